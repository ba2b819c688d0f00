"""The steps of one solve by Benders decomposition."""

import logging
import math

from riskgap.exceptions import SolverError, UnboundedError
from riskgap.risk import HasExpression, HasGradient
from riskgap.solvers._budget import budget_share
from riskgap.solvers._result import Incumbent
from riskgap.solvers._task import Task
from riskgap.solvers._tolerances import FLOAT_NOISE, RELATIVE_TOLERANCE
from riskgap.solvers.lp._slopes import FlatValleyError
from riskgap.solvers.methods._base import Method
from riskgap.solvers.methods._epigraph import small_mixture
from riskgap.solvers.methods._many_integers import suits_one_mip
from riskgap.solvers.methods.benders._branch_and_cut import BranchAndCut
from riskgap.solvers.methods.benders._oracle import Oracle, uses_multi_cuts
from riskgap.solvers.methods.benders._start import guess_start
from riskgap.solvers.methods.benders._trust_region import TrustRegion
from riskgap.solvers.methods.benders._units import (
    oracle_in_better_units,
    oracle_in_units_of_best_point,
)

logger = logging.getLogger("riskgap.solvers")

# Single cuts need about d**2 steps in d variables, so past this a direct model is faster.
_MANY_VARIABLES = 60
# Decomposition does not pay for so few scenarios.
_FEW_SCENARIOS = 12
_MAX_RESTARTS = 4


class Benders(Method):
    """Cutting planes, for any convex measure and any model with subgradients."""

    name = "benders"
    solvers = ("auto", "cuts")

    def accepts(self, task: Task) -> bool:
        return task.model.has_subgradients and isinstance(task.risk, HasGradient)

    def is_slow_on(self, task: Task) -> bool:
        model = task.model
        linear_losses = model.jacobian is not None
        # A mixture of a few CVaRs fits in one linear program with all scenarios.
        if small_mixture(task.risk) is not None:
            return linear_losses or model.n_scenarios <= _FEW_SCENARIOS or suits_one_mip(task)
        conic_is_possible = isinstance(task.risk, HasExpression) and not model.integer
        return linear_losses and conic_is_possible and model.n_variables > _MANY_VARIABLES

    def minimize(self, task: Task) -> Incumbent:
        region = task.model.region
        assert region is not None
        start = task.start
        if start is None and uses_multi_cuts(task.model):
            start = guess_start(task)
        oracle = Oracle(task, region, start)
        first_point = oracle.best
        start_losses = None if task.start is None else oracle.start_losses

        if not task.model.integer_first_stage:
            oracle, lower_bound = _solve_relaxation(task, oracle)
            return Incumbent(oracle.best.x, lower_bound, oracle.best.losses, start_losses)

        # Without a decision to return, branch and cut needs time of its own to find one.
        has_decision = not region.violation(first_point.x, tolerance=FLOAT_NOISE)
        with budget_share(1.0 if has_decision else 0.5):
            oracle, lower_bound = _solve_relaxation(task, oracle)
        # The relaxation's best point is fractional.
        oracle.best = first_point if has_decision else first_point._replace(value=math.inf)
        lower_bound = BranchAndCut(oracle, task.options.mip_gap(), lower_bound).search()
        return Incumbent(oracle.best.x, lower_bound, oracle.best.losses, start_losses)


def _solve_relaxation(task: Task, oracle: Oracle) -> tuple[Oracle, float]:
    """Minimise without integrality. Return the oracle that holds the result, and a lower bound.

    The master's units come from the start. If they do not suit the result, its tolerances were
    too coarse to trust the bound, and the solve starts again from that result.
    """
    try:
        lower_bound = TrustRegion(oracle).minimize()
    except (UnboundedError, FlatValleyError):
        # The units may have been far too small, so that the optimum just lies further out.
        oracle = oracle_in_units_of_best_point(task, oracle)
        lower_bound = TrustRegion(oracle).minimize()
    for _ in range(_MAX_RESTARTS):
        rescaled = oracle_in_better_units(task, oracle)
        if rescaled is None:
            return oracle, lower_bound
        logger.debug("benders starts again in the units of its result.")
        try:
            lower_bound = TrustRegion(rescaled).minimize()
        except SolverError:
            if rescaled.region is not oracle.region:
                raise
            break
        oracle = rescaled
    # Losses whose optimum is exactly 0 never settle on a unit. Allow for the coarser one.
    return oracle, lower_bound - RELATIVE_TOLERANCE * oracle.unit
