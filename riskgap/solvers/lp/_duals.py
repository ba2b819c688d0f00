"""Check a linear program's claim of optimality against its own data.

HiGHS calls a point optimal once no reduced cost has the wrong sign by more than a tolerance. In a
deep tree the costs carry probabilities as small as that tolerance. Whole branches are then left
unoptimised, and together they can put the objective well above the optimum.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.lp._slopes import constraint_matrix


def overlooked_gain(lp: LinearProgram) -> float:
    """Return how far the objective of a solved program may lie above its optimum.

    It is the distance to the Lagrangian bound of the solver's duals, with the reduced costs
    recomputed. Rounding alone would make that bound infinite wherever a limit is, so no variable
    or row is taken to move by more than twice the largest value in the solution.
    """
    data = lp.highs.getLp()
    matrix = constraint_matrix(data)
    values = lp.values()
    duals = lp.duals()
    activities = matrix @ values
    reduced_costs = np.asarray(data.col_cost_) - matrix.T @ duals
    reach = 2 * max(1.0, np.abs(values).max())
    of_columns = _gain(reduced_costs, values - data.col_lower_, data.col_upper_ - values, reach)
    of_rows = _gain(duals, activities - data.row_lower_, data.row_upper_ - activities, reach)
    return of_columns + of_rows


def _gain(slopes: Array, room_below: Array, room_above: Array, reach: float) -> float:
    """Return what the objective would lose if each quantity moved downhill as far as it can."""
    room = np.where(slopes > 0, room_below, room_above)
    return float(np.abs(slopes) @ np.clip(room, 0, reach))
