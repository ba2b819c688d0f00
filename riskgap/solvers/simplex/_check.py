"""Check an answer against the program's own numbers, however it was found.

A point is feasible if it meets the rows and the bounds, and its cost is then an upper bound. Any
duals p give the lower bound p b + min d z, where d = c - p A and z ranges over its bounds. The
answer counts if the two agree.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.simplex._arrays import PRIMAL_TOLERANCE, Basis, Program
from riskgap.solvers.simplex._basis import slope_rounding
from riskgap.solvers.simplex._compile import step


@step
def is_feasible(program: Program, values: Array, residuals: Array) -> bool:
    """Return whether a point with these `residuals`, b - A z, is feasible. NaN is not."""
    n_met = 0
    for i in range(len(residuals)):
        n_met += abs(residuals[i]) <= PRIMAL_TOLERANCE
    for j in range(len(values)):
        n_met += values[j] >= program.lower[j] - PRIMAL_TOLERANCE
        n_met += values[j] <= program.upper[j] + PRIMAL_TOLERANCE
    return n_met == len(residuals) + 2 * len(values)


@step
def duality_gap(program: Program, basis: Basis, residuals: Array, reduced_costs: Array) -> float:
    """Return the cost of the point less the lower bound of the duals, which may be infinite."""
    values = basis.values
    rounding = slope_rounding(basis.duals)
    gap = -dot(basis.duals, residuals)
    for j in range(len(values)):
        slope = reduced_costs[j]
        lower, upper = program.lower[j], program.upper[j]
        gain = slope * (values[j] - (lower if slope > 0 else upper))
        gap += 0.0 if abs(slope) <= rounding else gain
    return gap


@step
def dot(left: Array, right: Array) -> float:
    """Return the inner product of two vectors."""
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@step
def is_closed(gap: float, cost: float) -> bool:
    """Return whether a duality gap is small enough to call the point optimal."""
    return abs(gap) <= LP_TOLERANCE * max(abs(cost), 1.0) < np.inf
