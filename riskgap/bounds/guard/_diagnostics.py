"""Diagnostics: reasons to distrust a bound, or to expect a tighter one.

A diagnostic is a function from a finished `Run` to warnings. Each warning names its remedy.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from riskgap._typing import Array
from riskgap.bounds._rules import GAP, OPTIMUM_BIASED_LOW, RISK_BIASED_HIGH, Pooled
from riskgap.bounds.guard._contradiction import BEYOND_CHANCE
from riskgap.bounds.guard._heavy_tails import INFINITE_MEAN, INFINITE_VARIANCE, pareto_index
from riskgap.bounds.plans._plans import Schedule
from riskgap.bounds.plans._tail import tail_share_with_replications
from riskgap.exceptions import ConvergenceWarning, CoverageWarning, RiskGapWarning
from riskgap.gap import GapEstimate
from riskgap.sampling import find_rare_outcomes

# The normal approximation needs about this many scenarios in the tail of a sample.
_FEWEST_IN_TAIL = 10
# A sampled risk that is too low counts only if the shortfall is at least this share of the bound.
_MATERIAL_SHARE = 0.01
# Relative differences below these are a solver's error, and that of floating point.
_SOLVER_NOISE = 1e-6
_ROUNDING_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class Run:
    """What a diagnostic may look at.

    Attributes
    ----------
    schedule : Schedule
        What the sampling plan prepared.
    estimates : list of GapEstimate
        The result of each replication.
    gap, candidate_risk : Pooled
        The interval rule's results for the gap and for the candidate's risk.
    bound : float
        The upper end of the interval.
    remedy_on_data : callable or None
        If the run has given scenarios, this says how to get samples of some size from them.
    """

    schedule: Schedule
    estimates: Sequence[GapEstimate]
    gap: Pooled
    candidate_risk: Pooled
    bound: float
    remedy_on_data: Callable[[int], str] | None = None

    def to_enlarge(self, name: str) -> str:
        """Return how to get more scenarios, where `name` would be the parameter to raise."""
        return f"raise {name}" if self.remedy_on_data is None else "give more rows"


Diagnostic: TypeAlias = Callable[[Run], Iterator[RiskGapWarning]]


def plug_in_bias(run: Run) -> Iterator[RiskGapWarning]:
    """Warn if a risk-averse measure was estimated without a fresh sample."""
    estimator = run.schedule.estimator
    if not estimator.needs_fresh and not estimator.risk.is_neutral():
        yield CoverageWarning(
            "The plug-in estimator is biased low under risk aversion, so this bound may be too "
            "small. Use TwoSampleGap, or ThreeSampleGap for a coherent measure."
        )


def thin_tail(run: Run) -> Iterator[RiskGapWarning]:
    """Warn if a replication or the fresh sample has too few scenarios in the tail."""
    risk = run.schedule.estimator.tail_risk
    fresh_losses = run.schedule.fresh_losses
    share = tail_share_with_replications(risk, fresh_losses, run.estimates)
    share = min(share, run.schedule.tail_share)
    needed = size_for_tail(share)

    sizes = {"n_samples": min(len(estimate.losses) for estimate in run.estimates)}
    if len(fresh_losses) and not risk.is_neutral():
        sizes["n_fresh"] = len(fresh_losses)
    too_small = {name: size for name, size in sizes.items() if size < needed}
    if run.remedy_on_data is None:
        for name, size in too_small.items():
            yield thin_tail_warning(size, share, f"Raise {name} to at least {needed}")
    elif too_small:
        # The samples compete for the same rows, so one remedy must serve them all.
        yield thin_tail_warning(min(too_small.values()), share, run.remedy_on_data(needed))


def size_for_tail(share: float) -> int:
    """Return the smallest sample that has enough scenarios in a tail of this share."""
    return math.ceil(_FEWEST_IN_TAIL / share - 1e-6)  # Rounding must not add one.


def thin_tail_warning(size: int, share: float, remedy: str) -> RiskGapWarning:
    """Return the warning that a sample of this size is too small for a tail of this share."""
    return CoverageWarning(
        f"The risk is carried by a handful of scenarios: in effect {size * share:.2g} of {size} "
        f"are in the tail, too few for the normal approximation. {remedy}, or use a less extreme "
        "measure."
    )


def overflow(run: Run) -> Iterator[RiskGapWarning]:
    """Warn if the measure overflowed, as an exponential one can."""
    if not all(math.isfinite(estimate.gap) for estimate in run.estimates):
        yield CoverageWarning(
            "The bound is infinite: a loss far above all fresh ones overflowed the measure. "
            f"Use a less extreme measure, or {run.to_enlarge('n_fresh')}."
        )


class InfiniteRiskWarning(CoverageWarning):
    """The risk looks infinite, so that a bound on a difference of two risks means nothing."""


def heavy_tail(run: Run) -> Iterator[RiskGapWarning]:
    """Warn if what is averaged looks to have an infinite variance, or an infinite mean."""
    estimator = run.schedule.estimator
    estimates = run.estimates
    is_drawn = run.remedy_on_data is None
    if is_drawn and estimator.problem.law().support_size() is not None:
        return  # A finite law has every moment.
    if estimates[0].candidate_values is None or not estimator.needs_fresh:
        return
    sampled, weights = _all_scenarios([each.losses for each in estimates], estimates)
    fresh = run.schedule.fresh_losses
    if weights is None:
        sampled = np.concatenate([sampled, fresh])
    index = pareto_index(sampled, weights, estimator.candidate_values)
    # A limit is on the candidate's own risk, in which nothing cancels.
    if index < INFINITE_MEAN and not estimator.limits and _tail_cancels(estimates):
        index = 0.0
    # A solution's gains raise the gap as the candidate's losses do.
    gains = _all_scenarios([-values for values in OPTIMUM_BIASED_LOW.values(estimates)], estimates)
    yield from heavy_tail_warnings(max(index, pareto_index(*gains)))


def _all_scenarios(
    values: Sequence[Array], estimates: Sequence[GapEstimate]
) -> tuple[Array, Array | None]:
    """Return the drawn values of all replications as one sample, with its weights if any."""
    drawn = np.concatenate([part[each.drawn] for part, each in zip(values, estimates, strict=True)])
    weights = [each.weights[each.drawn] for each in estimates if each.weights is not None]
    return drawn, np.concatenate(weights) / len(estimates) if weights else None


def _tail_cancels(estimates: Sequence[GapEstimate]) -> bool:
    """Return whether the solutions suffer the candidate's worst losses too."""
    differences = max(np.ptp(each) for each in GAP.values(estimates))
    own_values = max(np.ptp(each) for each in RISK_BIASED_HIGH.values(estimates))
    return bool(differences <= _MATERIAL_SHARE * own_values)


def heavy_tail_warnings(index: float) -> Iterator[RiskGapWarning]:
    """Yield the warning for a mean of values with this Pareto index, if it needs one."""
    if index >= INFINITE_MEAN:
        yield InfiniteRiskWarning(
            "The losses have so heavy a tail that their risk looks infinite, and a bound then "
            "means nothing. Cap the losses where they end in reality, or use a measure that "
            "weighs the tail less. Entropic and EVaR need a tail that falls exponentially."
        )
    elif index > INFINITE_VARIANCE:
        yield CoverageWarning(
            f"The tail is so heavy that the estimate's variance looks infinite (a Pareto k of "
            f"{index:.2f} or more, where 0.5 is the limit), so the bound may be too small. Cap "
            "the losses where they end in reality, or use a measure that weighs the tail less."
        )


def early_stops(run: Run) -> Iterator[RiskGapWarning]:
    """Warn once for each reason that solves stopped early."""
    solutions = [estimate.solution for estimate in run.estimates]
    is_trained = run.schedule.estimator.trees is not None
    further = "A smaller MIP gap, or another solver, may tighten it."
    if is_trained:
        further = "Raise max_iterations, or lower tolerance, to tighten it."
    for status, cause, remedy in (
        ("time_limit", "at the time limit", "Raise time_limit or time_budget to tighten it."),
        ("gap", "short of the optimum", further),
    ):
        stopped = [solution for solution in solutions if solution.status == status]
        if stopped:
            slack = sum(solution.value - solution.lower_bound for solution in stopped)
            yield ConvergenceWarning(
                f"{len(stopped)} of {len(solutions)} solves stopped {cause}. The bound is still "
                f"valid, but wider by up to {slack / len(solutions):.3g}. {remedy}"
            )


def solver_slack(estimates: Sequence[GapEstimate]) -> float:
    """Return the most by which solves that stopped early can have raised the gap estimate."""
    stopped = [estimate for estimate in estimates if estimate.solution.status != "optimal"]
    # The candidate is a feasible decision too, and may be better than the solver's.
    slacks = [min(e.solution.value, e.plug_in_term) - e.optimal_term for e in stopped]
    return max(float(sum(slacks)), 0.0) / len(estimates)


def missed_scenarios(run: Run) -> Iterator[RiskGapWarning]:
    """Warn if no sample holds the worst loss of a small support, and the risk is too low."""
    support = run.schedule.support
    if support is None:
        return
    true_risk = run.schedule.estimator.risk.value(*support)
    sampled_risk = np.mean([estimate.candidate_term for estimate in run.estimates])
    noise = _SOLVER_NOISE * abs(true_risk)
    worst_sampled = max(estimate.losses.max() for estimate in run.estimates)
    missed_the_worst = support.losses.max() > worst_sampled + noise
    tolerated = max(run.candidate_risk.margin(BEYOND_CHANCE), _MATERIAL_SHARE * run.bound)
    if missed_the_worst and true_risk - sampled_risk > tolerated + noise:
        yield CoverageWarning(
            f"The samples missed rare, costly scenarios: they put the candidate's risk at "
            f"{sampled_risk:.6g}, and on the whole support it is {true_risk:.6g}. The bound may be "
            "too small. Use ExactBound, or raise n_samples."
        )


def weights_refused(run: Run) -> Iterator[RiskGapWarning]:
    """Warn if the law lists rare outcomes that a subclass's methods keep out of the samples."""
    estimator = run.schedule.estimator
    if run.remedy_on_data is not None or estimator.takes_weights():
        return
    if find_rare_outcomes(estimator.problem.law(), len(run.estimates[0].losses)) is not None:
        yield CoverageWarning(
            "The law lists rare outcomes that the samples may have missed, because "
            f"{type(estimator).__name__} takes no weights. Give its own fit_losses, estimate and "
            "score the parameter sample_weight, and pass that on."
        )


def zero_variance(run: Run) -> Iterator[RiskGapWarning]:
    """Warn if a standard error that was taken from within the samples is 0."""
    losses = run.estimates[0].losses
    deviation = run.gap.standard_error * math.sqrt(len(losses))
    if deviation <= _SOLVER_NOISE * losses.std() + _ROUNDING_NOISE * np.abs(losses).max():
        yield CoverageWarning(
            "The differences have zero variance, as when the sample's solution is the "
            "candidate, so the bound has no margin and may be too small. Use MRP, or "
            f"{run.to_enlarge('n_samples')}."
        )


def unusable_halves(run: Run) -> Iterator[RiskGapWarning]:
    """Warn if the guard solved the halves of a sample, and could use neither solution."""
    if any(estimate.half_sample_values == () for estimate in run.estimates):
        yield CoverageWarning(
            "Neither half of a sample has a solution that is feasible in the other half, so the "
            "guard could not check the variance, and the bound may be too small. Use MRP."
        )


SAMPLING_DIAGNOSTICS: tuple[Diagnostic, ...] = (
    plug_in_bias,
    thin_tail,
    heavy_tail,
    overflow,
    early_stops,
    missed_scenarios,
    weights_refused,
)
