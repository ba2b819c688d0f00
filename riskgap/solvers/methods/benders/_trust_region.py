"""The cutting-plane method for any convex measure, stabilised by a trust region.

Every cut lies below the risk, so the master's minimum without the trust region is a lower bound
at any moment.
"""

import math

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError, UnboundedError
from riskgap.risk import RiskStatistic
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import UNBOUNDED, Incumbent
from riskgap.solvers._tolerances import tolerance
from riskgap.solvers.methods.benders._branch_and_cut import branch_and_cut
from riskgap.solvers.methods.benders._oracle import Oracle
from riskgap.solvers.models._base import SampleModel
from riskgap.solvers.models._polyhedron import Polyhedron

_MAX_ITERATIONS = 5000
_MAX_GROWTH = 1e6


def minimize_by_cuts(
    model: SampleModel,
    risk: RiskStatistic,
    weights: Array,
    start: Array | None,
    options: SolverOptions,
) -> Incumbent:
    """Minimise the risk of a model that has a region and tangents."""
    assert model.region is not None
    oracle = Oracle(model, risk, weights, start, options)
    first, lower = oracle.best, _descend(oracle, model.region, options)
    if model.integer:
        fractional = model.region.violation(first.x, tolerance=1e-12)
        oracle.best = first._replace(value=math.inf) if fractional else first
        lower = branch_and_cut(oracle, model.region, lower, options)
    return Incumbent(oracle.best.x, lower, oracle.best.losses, oracle.start_losses)


def _descend(oracle: Oracle, region: Polyhedron, options: SolverOptions) -> float:
    """Minimise over the region without its integrality, and return a lower bound."""
    master, centre, radius = oracle.master, oracle.best, 0.1 * oracle.size
    lower, modelled, repeats, x = -math.inf, -math.inf, 0, centre.x

    def global_bound(slack: float) -> float:
        status, _ = master.solve(region.lower, region.upper, slack)
        return master.lower_bound() if status == "optimal" else -math.inf

    for iteration in range(_MAX_ITERATIONS + 100):
        if radius > _MAX_GROWTH * oracle.size and global_bound(0.0) == -math.inf:
            raise UnboundedError(UNBOUNDED)
        allowed, previous = tolerance(centre.value, oracle.unit), x
        slack = max(0.1 * min(centre.value - modelled, oracle.unit), 0.3 * allowed)
        low, high = centre.x - radius * region.units, centre.x + radius * region.units
        status, x = master.solve(
            np.maximum(low, region.lower), np.minimum(high, region.upper), slack
        )
        if status != "optimal":
            raise SolverError(f"Rounding errors made the master program {status}.")
        modelled = master.lower_bound()
        predicted, distance = centre.value - modelled, np.abs((x - centre.x) / region.units).max()
        at_edge = distance > 0.999 * radius
        if not at_edge:
            lower = max(lower, modelled)
        # A point that comes back has cuts too weak for the solver's tolerance.
        repeats = repeats + 1 if np.array_equal(x, previous) else 0
        hurry = repeats > 20 or iteration >= _MAX_ITERATIONS or not options.remaining()

        if hurry or predicted <= 0.9 * allowed:
            stands = oracle.verify(centre)
            centre = oracle.best
            if not (stands or hurry):
                continue
            if at_edge:
                lower = max(lower, global_bound(allowed))
            if centre.value - lower <= allowed or (hurry and lower > -math.inf):
                return lower
            if at_edge:
                radius *= 4
            if not hurry:
                continue
        else:
            master.drop_idle_cuts()

        point = oracle.evaluate(x)
        if point is None:
            continue
        gain = centre.value - point.value
        if gain > 1e-4 * max(predicted, 0):
            centre = point
            if at_edge and gain > 0.5 * predicted:
                radius *= 2
                # The working set alone may be unbounded where the whole sample is not.
                if radius > 10 * oracle.size and not oracle.verify(centre):
                    centre, radius = oracle.best, radius / 4
        elif gain < -predicted and not hurry:
            radius = min(radius, distance or radius) / 2
    raise SolverError("The cutting-plane method found no lower bound.")
