"""Check an answer against the program's own numbers, however it was found.

A point is feasible if it meets the rows and the bounds, and its cost is then an upper bound. Any
duals p give the lower bound p b + min d z, where d = c - p A and z ranges over its bounds. The
answer counts if the two agree.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._tolerances import LEAST_SLOPE, LP_TOLERANCE
from riskgap.solvers.simplex._arrays import PRIMAL_TOLERANCE, Prices, Program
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
def duality_gap(program: Program, values: Array, residuals: Array, prices: Prices) -> float:
    """Return the cost of a point less the lower bound of the duals, which may be infinite."""
    gap = 0.0
    largest_dual = 0.0
    for i in range(len(residuals)):
        gap -= prices.duals[i] * residuals[i]
        largest_dual = max(largest_dual, abs(prices.duals[i]))
    # The rounding of a reduced cost grows with the duals, and the scaled matrix is near 1.
    rounding = min(LEAST_SLOPE * largest_dual, LP_TOLERANCE)
    for j in range(len(values)):
        slope = prices.reduced_costs[j]
        lower, upper = program.lower[j], program.upper[j]
        gain = slope * (values[j] - (lower if slope > 0 else upper))
        gap += 0.0 if abs(slope) <= rounding else gain
    return gap


@step
def cost_of(costs: Array, values: Array) -> float:
    """Return c z."""
    total = 0.0
    for j in range(len(values)):
        total += costs[j] * values[j]
    return total


@step
def is_closed(gap: float, cost: float) -> bool:
    """Return whether a duality gap is small enough to call the point optimal."""
    return abs(gap) <= LP_TOLERANCE * max(abs(cost), 1.0) < np.inf
