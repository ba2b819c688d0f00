"""What would tighten a bound most."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from riskgap._results import Result
from riskgap._validation import check_weights
from riskgap.bounds._interval import GapInterval
from riskgap.bounds.guard._guard import STRATIFIED_SCHEMES
from riskgap.bounds.guard._warn import issue
from riskgap.bounds.plans._parallel import one_thread
from riskgap.bounds.plans._samples import Replication, Rows, Sample
from riskgap.bounds.plans._workers import replicate
from riskgap.exceptions import ConvergenceWarning, InfeasibleError
from riskgap.gap import GapEstimate, GapEstimator, PolicyEstimate
from riskgap.solvers import Budget, NoBoundInTime

# The bias of the sample size is measured on a third of the replications, within these numbers.
_FEWEST_TRIES = 2
_MOST_TRIES = 10
# That of sampled trees is measured on up to so many joined pairs. Each costs two replications, so
# another is tried only while the work so far is below the second number.
_MOST_PAIRS = 3
_WORK_OF_CHEAP_PAIRS = 0.5
# A remedy is worth naming if it takes this share off the bound.
_WORTHWHILE_SHARE = 0.05
# A bound below this share of the losses' standard deviation is the solver's tolerance.
_NEGLIGIBLE_SHARE = 1e-6


@dataclass(frozen=True)
class Advice(Result):
    """Where a bound comes from, and what to do next. The figures are rough estimates.

    Attributes
    ----------
    sampling_share : float
        The part of the bound that is sampling error: the margin above the estimate.
    gains : dict
        How much the bound would fall if "n_replications", "n_samples" or "n_fresh" were doubled.
        `Bagging` has its data, "X", in place of the first two. If solves stopped early, "solver"
        is what finishing them could gain. A policy's bound also has "n_branches" if its trees are
        sampled, and "tolerance", which is to be halved, if they are solved by SDDP.
    next_step : str
        The best of those, or "candidate" if none would take 5% off the bound, or "nothing" if
        the bound is 0 within the solver's tolerance.
    """

    sampling_share: float
    gains: dict[str, float]
    next_step: str

    def __str__(self) -> str:
        if self.next_step == "nothing":
            return "The bound is 0 within the solver's tolerance: there is nothing to tighten."
        text = f"Sampling error is {self.sampling_share:.0%} of the bound. "
        if self.next_step == "candidate":
            return text + "Larger samples would hardly lower it: look for a better candidate."
        gain = self.gains[self.next_step]
        if self.next_step == "solver":
            return text + f"Letting the solves finish would help most, by up to {gain:.2g}."
        change = "Halving" if self.next_step == "tolerance" else "Doubling"
        return text + f"{change} {self.next_step} would help most, by about {gain:.2g}."


def advise(
    estimator: GapEstimator,
    samples: Sequence[Sample],
    estimates: Sequence[GapEstimate],
    interval: GapInterval,
    larger: str,
    more: str | None,
) -> Advice:
    """Weigh the remedies against each other.

    `larger` names the parameter that makes the samples larger, and `more` the one that adds
    replications, if the procedure has one.
    """
    if math.isinf(interval.high):
        return Advice(0.0, {"n_fresh": math.inf}, "n_fresh")
    trees = estimator.trees
    has_sampled_trees = trees is not None and not interval.is_exact and trees.are_sampled()
    tree_share = _share_of_trees_in_variance(estimates) if has_sampled_trees else 0.0
    terms = interval.guard_terms or {}
    extreme_branch, unseen_gain = terms.get("extreme branch", 0.0), terms.get("unseen gain", 0.0)
    scenario_guard = interval.guard - extreme_branch - unseen_gain
    margin = interval.high - interval.estimate

    def gain(variance_removed: float, halved_guard: float) -> float:
        return (margin - interval.guard) * (1 - math.sqrt(1 - variance_removed)) + halved_guard / 2

    bias = 0.0
    if trees is None and not interval.is_exact:
        bias = _mean_of(_bias_probes(estimator, samples, estimates))
    gains = {
        larger: gain((1 - tree_share) / 2, scenario_guard) + bias,
        "n_fresh": _fresh_sample_gain(estimates, interval),
    }
    if has_sampled_trees:
        # Twice the strata are also half as wide, so their variance falls to a quarter.
        removed = 0.75 if interval.sampling in STRATIFIED_SCHEMES else 0.5
        tree_bias = _mean_of(_tree_bias_probes(estimator, estimates), _WORK_OF_CHEAP_PAIRS)
        gains["n_branches"] = gain(removed * tree_share, extreme_branch + unseen_gain) + tree_bias
    gains |= _solver_gain(estimates)
    contenders = dict(gains)
    if more:
        gains[more] = contenders[more] = gain(0.5, scenario_guard + extreme_branch)
        # A larger problem costs more than further ones, so it must pay through its bias.
        contenders[larger] = bias
    step = _next_step(estimates, interval, gains, contenders)
    return Advice(margin / interval.high if interval.high else 0.0, gains, step)


def _next_step(
    estimates: Sequence[GapEstimate],
    interval: GapInterval,
    gains: dict[str, float],
    contenders: dict[str, float],
) -> str:
    """Return the best of the `contenders`, unless none of the `gains` is worth having."""
    spread = max((float(e.losses.std()) for e in estimates if len(e.losses)), default=0.0)
    if interval.high <= _NEGLIGIBLE_SHARE * spread:
        return "nothing"
    if max(gains.values()) <= _WORTHWHILE_SHARE * interval.high:
        return "candidate"
    return max(contenders, key=contenders.__getitem__)


def _fresh_sample_gain(estimates: Sequence[GapEstimate], interval: GapInterval) -> float:
    """Return the bias that twice the fresh sample would remove.

    A statistic that is fitted to a replication's own n scenarios puts the risk too low by about
    C / n, and one from m fresh scenarios puts it too high by about C / m. Their sum is observed.
    """
    observed = max(float(np.mean([e.candidate_term - e.plug_in_term for e in estimates])), 0.0)
    n = interval.n_samples
    return observed * n / (n + interval.n_fresh) / 2 if n else 0.0


def _solver_gain(estimates: Sequence[GapEstimate]) -> dict[str, float]:
    if any(estimate.solution.status != "optimal" for estimate in estimates):
        return {"solver": float(np.mean([e.solution.value - e.optimal_term for e in estimates]))}
    if estimates[0].solution.method != "sddp":
        return {}
    # What training has left falls like 1 / iterations, so it is twice the rise of their last
    # third. Half the tolerance takes half of that.
    return {"tolerance": float(np.mean([cast(PolicyEstimate, e).late_rise for e in estimates]))}


def _share_of_trees_in_variance(estimates: Sequence[GapEstimate]) -> float:
    """Return the trees' share of the gaps' variance. The paths are independent of the trees."""
    of_trees = np.var([estimate.optimal_term for estimate in estimates])
    of_paths = np.var([estimate.candidate_term for estimate in estimates])
    return float(of_trees / (of_trees + of_paths)) if of_trees else 0.0


# A probe is one measurement of the bias that doubling a size would remove.


def _mean_of(probes: Sequence[Callable[[], float]], enough_work: float = math.inf) -> float:
    """Return the mean of as many probes as the budget and `enough_work` allow, or 0 without any."""
    found = []
    with one_thread(), Budget() as budget:
        for probe in probes:
            if budget.is_spent() or budget.work > enough_work:
                break
            # A solution need not have a recourse in another sample.
            with suppress(InfeasibleError, NoBoundInTime):
                found.append(probe())
    if budget.is_spent() and len(found) < len(probes):
        message = (
            f"The budget cut short the advice, after {len(found)} of {len(probes)} measurements of "
            "the bias. It may underrate larger samples."
        )
        issue([ConvergenceWarning(message)])
    return max(float(np.mean(found)), 0.0) if found else 0.0


def _bias_probes(
    estimator: GapEstimator, samples: Sequence[Sample], estimates: Sequence[GapEstimate]
) -> list[Callable[[], float]]:
    if len(samples) == 1:
        return [partial(_bias_from_halves, estimator, samples[0], estimates[0])]
    # The solutions go round in a ring, so that the luck of each sample cancels.
    count = min(max(len(samples) // 3, _FEWEST_TRIES), _MOST_TRIES)
    return [
        partial(_bias_from_regret, estimator, estimates[i - 1 if i else count - 1], *own)
        for i, own in enumerate(zip(samples[:count], estimates, strict=False))
    ]


def _bias_from_regret(
    estimator: GapEstimator, other: GapEstimate, sample: Sample, estimate: GapEstimate
) -> float:
    """Return a quarter of what the solution of an `other` sample loses on this one.

    That solution's own gap explains half of the loss, and the bias of this sample's optimum the
    other half. Doubling the size removes half of the bias.
    """
    losses = estimator.problem.losses(other.solution.x, sample.scenarios(estimator.problem))
    risk = estimator.solved_risk().value(losses, check_weights(sample.weights, len(losses)))
    return (risk - estimate.solution.value) / 4


def _bias_from_halves(estimator: GapEstimator, sample: Sample, estimate: GapEstimate) -> float:
    """The bias falls like 1 / n, so the next doubling gains half of what the last one did."""
    scenarios = sample.scenarios(estimator.problem)
    weights = sample.weights
    halves = [
        Rows(scenarios[first::2], weights=None if weights is None else weights[first::2])
        for first in (0, 1)
    ]
    gaps = [replicate(Replication(estimator, half))[0].gap for half in halves]
    return (float(np.mean(gaps)) - estimate.gap) / 2


def _tree_bias_probes(
    estimator: GapEstimator, estimates: Sequence[GapEstimate]
) -> list[Callable[[], float]]:
    """Each says how far the optimum rises if the branches of two trees are joined in one."""
    trees = estimator.trees
    assert trees is not None

    def rise(*pair: PolicyEstimate) -> float:
        return trees.joined_lower_bound(pair) - float(np.mean([e.optimal_term for e in pair]))

    # A result of an earlier version has no branches.
    usable = [e for e in estimates if isinstance(e, PolicyEstimate) and e.branches]
    pairs = list(zip(usable[::2], usable[1::2], strict=False))
    return [partial(rise, *pair) for pair in pairs[:_MOST_PAIRS]]
