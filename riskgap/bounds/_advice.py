"""What would tighten a bound most."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskgap._results import Result
from riskgap.bounds._interval import GapInterval
from riskgap.bounds.plans._samples import Replication, Rows, Sample
from riskgap.bounds.plans._workers import Workers
from riskgap.gap import GapEstimate, GapEstimator

# The bias of the sample size is measured on at most this many joined pairs of samples.
_MAX_PAIRS = 5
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
    estimates: Sequence[GapEstimate],
    interval: GapInterval,
    bias: float,
    larger: str,
    more: str | None,
) -> Advice:
    """Weigh the remedies against each other.

    `larger` names the parameter that makes the sample problems larger, and doubling it removes
    `bias`. `more` names the parameter that adds replications, if the procedure has one.
    """
    if math.isinf(interval.high):
        return Advice(0.0, {"n_fresh": math.inf}, "n_fresh")
    margin = interval.high - interval.estimate
    # Twice the scenarios divide a standard error by the root of 2, and the guard by 2.
    margin_gain = (margin - interval.guard) * (1 - math.sqrt(0.5)) + interval.guard / 2
    gains = {larger: margin_gain + bias, "n_fresh": _fresh_sample_gain(estimates, interval)}
    if any(estimate.solution.status != "optimal" for estimate in estimates):
        gains["solver"] = float(np.mean([e.solution.value - e.optimal_term for e in estimates]))
    contenders = dict(gains)
    if more:
        gains[more] = contenders[more] = margin_gain
        # A larger problem costs more than further ones, so it must pay through its bias.
        contenders[larger] = bias
    step = next_step(estimates, interval, gains, contenders)
    return Advice(margin / interval.high if interval.high else 0.0, gains, step)


def next_step(
    estimates: Sequence[GapEstimate],
    interval: GapInterval,
    gains: dict[str, float],
    contenders: dict[str, float],
) -> str:
    """Return the best of the `contenders`, unless none of the `gains` is worth having."""
    spread = max(float(estimate.losses.std()) for estimate in estimates)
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
    return observed * n / (n + interval.n_fresh) / 2


def bias_removed_by_doubling(
    estimator: GapEstimator,
    samples: Sequence[Sample],
    estimates: Sequence[GapEstimate],
    workers: Workers,
) -> float:
    """Return how much the gap estimate would fall if each sample were twice as large."""

    def mean_gap(parts: Sequence[Rows]) -> float:
        replications = [Replication(estimator, part) for part in parts]
        return float(np.mean([estimate.gap for estimate in workers.estimates(replications)]))

    if not all(math.isfinite(estimate.gap) for estimate in estimates):
        return 0.0
    tables = [sample.scenarios(estimator.problem) for sample in samples[: 2 * _MAX_PAIRS]]
    if len(tables) == 1:
        # The bias falls like 1 / n, so the next doubling gains half of what the last one did.
        halves = [Rows(half) for half in np.array_split(tables[0], 2)]
        return max(mean_gap(halves) - estimates[0].gap, 0.0) / 2
    weights = samples[0].weights  # The replications of a run share them.
    joined_weights = None if weights is None else np.tile(weights / 2, 2)
    pairs = zip(tables[::2], tables[1::2], strict=False)
    joined = [Rows(np.vstack(pair), weights=joined_weights) for pair in pairs]
    before = float(np.mean([estimate.gap for estimate in estimates[: 2 * len(joined)]]))
    return max(before - mean_gap(joined), 0.0)
