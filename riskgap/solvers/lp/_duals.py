"""The one check of a linear program's duals, against the program's own data.

HiGHS calls a point optimal once no reduced cost has the wrong sign by more than a tolerance. That
can hide a gain in two ways. In a deep tree the costs carry probabilities as small as the tolerance,
so whole branches are left unoptimised. And beside a very large coefficient, the reduced costs that
HiGHS reports may not be those that its row duals imply.

Any row duals give a lower bound, the Lagrangian one. So the check recomputes the reduced costs, and
measures how far that bound lies below the objective.
"""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from riskgap._typing import Array


def overlooked_gain(highs: Any) -> float:
    """Return how far the objective of a solved program may lie above its optimum.

    Rounding alone would make the Lagrangian bound infinite wherever a limit is, so no variable or
    row is taken to move by more than twice the largest value in the solution.
    """
    model = highs.getLp()
    matrix = constraint_matrix(model)
    solution = highs.getSolution()
    values = np.array(solution.col_value)
    duals = np.array(solution.row_dual)
    activities = matrix @ values
    reduced_costs = np.asarray(model.col_cost_) - duals @ matrix
    reach = 2 * np.abs(values).max(initial=1.0)
    of_columns = _gain(reduced_costs, values - model.col_lower_, model.col_upper_ - values, reach)
    of_rows = _gain(duals, activities - model.row_lower_, model.row_upper_ - activities, reach)
    return of_columns + of_rows


def constraint_matrix(model: Any) -> Any:
    """Return the matrix of a HiGHS model, which stores it by row or by column."""
    matrix = model.a_matrix_
    by_column = matrix.format_ == highspy.MatrixFormat.kColwise
    layout = sparse.csc_array if by_column else sparse.csr_array
    entries = (matrix.value_, matrix.index_, matrix.start_)
    return layout(entries, shape=(model.num_row_, model.num_col_))


def _gain(slopes: Array, room_below: Array, room_above: Array, reach: float) -> float:
    """Return what the objective would lose if each quantity moved downhill as far as it can."""
    room = np.where(slopes > 0, room_below, room_above)
    return float(np.abs(slopes) @ np.clip(room, 0, reach))
