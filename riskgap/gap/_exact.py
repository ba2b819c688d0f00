"""The true gap on a finite support."""

import warnings
from typing import Any

from riskgap.exceptions import ConvergenceWarning, RiskGapWarning
from riskgap.gap._base import GapEstimator
from riskgap.gap._estimators import PlugInGap
from riskgap.gap.multistage import ExactPolicyGap
from riskgap.problems import MultistageProblem, SAAProblem
from riskgap.risk import RiskStatistic


def on_whole_law(estimator: GapEstimator) -> GapEstimator:
    """Return the estimator of the same gap for a sample that is the whole law.

    There the plug-in value is the true risk, so no fresh sample is needed.
    """
    job = (estimator.problem, estimator.risk, estimator.candidate)
    trees = estimator.trees
    if trees is None:
        return PlugInGap(*job)
    if trees.is_whole:
        return estimator
    return ExactPolicyGap(*job, tolerance=trees.tolerance, max_iterations=trees.max_iterations)


def exact_gap(
    problem: SAAProblem | MultistageProblem, risk: RiskStatistic, candidate: Any
) -> float:
    """Return the true optimality gap of `candidate`, by solving on the whole finite support.

    It errs only upward, by the solver's tolerance of about 1e-7 of the optimal value.

    Examples
    --------
    >>> import riskgap as rg
    >>> round(rg.exact_gap(rg.datasets.make_apl1p(), rg.CVaR(0.9), [1111.11, 2300]), 1)
    2479.3
    """
    estimator = on_whole_law(PlugInGap(problem, risk, candidate)).fit(None)
    estimate = estimator.estimate(*problem.support())
    for note in problem.candidate_notes(candidate):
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
