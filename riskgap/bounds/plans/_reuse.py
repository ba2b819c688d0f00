"""Learn optimal bases in one tiny solve, from which all samples of a run then start."""

from contextlib import suppress
from typing import Any

from riskgap._typing import Array
from riskgap.exceptions import RiskGapError
from riskgap.gap import GapEstimator
from riskgap.problems import TwoStageProblem
from riskgap.solvers import KnownBases

_PILOT_SCENARIOS = 256


def pilot_bases(estimator: GapEstimator, X: Any) -> KnownBases | None:
    """Return bases for a run on the rows `X`, or on drawn samples, if its problem gains by them.

    They depend on no seed and no replication, so a run that is continued finds the same ones.
    """
    problem = estimator.problem
    if isinstance(problem, TwoStageProblem):
        # The pilot's sample may be unbounded. Any other fault will be met again by the run.
        with suppress(RiskGapError):
            scenarios = _pilot_sample(problem, X) if problem.reuses_bases() else None
            if scenarios is not None:
                return problem.learn_bases(estimator.risk, scenarios, estimator.check())
    return None


def _pilot_sample(problem: TwoStageProblem, X: Any) -> Array | None:
    if X is not None:
        return problem.as_scenarios(X)[:_PILOT_SCENARIOS]
    law = problem.law()
    # A user's own sampler may be slow, or keep a state that another draw would change.
    return None if law.opaque else problem.sample(_PILOT_SCENARIOS, random_state=0)
