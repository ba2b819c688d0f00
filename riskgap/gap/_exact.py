"""The true gap on a finite support."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from riskgap._validation import check_weights
from riskgap.exceptions import ConvergenceWarning, RiskGapWarning
from riskgap.gap._base import GapEstimator
from riskgap.gap._estimate import GapEstimate
from riskgap.gap._estimators import PlugInGap
from riskgap.gap._limited import ExactLimitedGap
from riskgap.gap._nested import NestedGap
from riskgap.gap.multistage import ExactPolicyGap
from riskgap.problems import MultistageProblem, SAAProblem, allowed_excess
from riskgap.risk import Nested, RiskLimit, RiskStatistic, check_limits


def on_whole_law(estimator: GapEstimator) -> GapEstimator:
    """Return the estimator of the same gap for a sample that is the whole law.

    There the plug-in value is the true risk, so no fresh sample is needed.
    """
    job = (estimator.problem, estimator.risk, estimator.candidate)
    trees = estimator.trees
    if estimator.limits:
        return ExactLimitedGap(*job, estimator.limits)
    if trees is None:
        return PlugInGap(*job)
    kind = NestedGap if isinstance(estimator.risk, Nested) else ExactPolicyGap
    if trees.is_whole and isinstance(estimator, kind):
        return estimator
    return kind(*job, tolerance=trees.tolerance, max_iterations=trees.max_iterations)


def exact_gap(
    problem: SAAProblem | MultistageProblem,
    risk: RiskStatistic,
    candidate: Any,
    *,
    limits: Any = None,
) -> float:
    """Return the true optimality gap of `candidate`, by solving on the whole finite support.

    It errs only upward, by the solver's tolerance of about 1e-7 of the optimal value. With
    `limits`, a list of `RiskLimit`, the gap is that to the best decision which keeps them. A
    candidate that breaks one gets a warning.

    Examples
    --------
    >>> import riskgap as rg
    >>> round(rg.exact_gap(rg.datasets.make_apl1p(), rg.CVaR(0.9), [1111.11, 2300]), 1)
    2479.3
    """
    limits = check_limits(limits, risk)
    job: tuple[Any, RiskStatistic, Any] = (problem, risk, candidate)
    estimator = ExactLimitedGap(*job, limits) if limits else on_whole_law(PlugInGap(*job))
    estimate = estimator.fit(None).estimate(*problem.support())
    for note in [*_broken(limits, estimate), *problem.candidate_notes(candidate)]:
        warnings.warn(note, RiskGapWarning, stacklevel=2)
    solution = estimate.solution
    if solution.status != "optimal":
        warnings.warn(
            "The solve stopped early, so this is an upper bound on the gap: it may be too high "
            f"by {solution.value - solution.lower_bound:.3g}.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return estimate.gap


def _broken(limits: Sequence[RiskLimit], estimate: GapEstimate) -> Iterator[str]:
    """Yield a sentence for each limit that the candidate breaks on the whole law."""
    weights = check_weights(estimate.weights, len(estimate.losses))
    for limit in limits:
        value = limit.measure.value(estimate.losses, weights)
        if value > limit.at_most + allowed_excess(limit.at_most, estimate.losses, weights):
            yield f"The candidate breaks the limit {limit}: its value is {value:.8g}."
