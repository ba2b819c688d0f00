"""A stage whose state must be a convex combination of points, and which pays their values.

To the stage's decision y it adds a weight w for each point, with the rows

    state of y = sum of w times the point,    sum of w = 1,

and the cost: sum of w times the value. That makes it a last stage like any other.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from riskgap._typing import Array
from riskgap.solvers.methods.sddp._objective import MEAN
from riskgap.solvers.methods.sddp._program import StageLayout
from riskgap.solvers.methods.sddp._stage import Valuer


def on_hull(layout: StageLayout, points: Array, values: Array) -> StageLayout:
    """Return the stage with a weight for each of the points whose value is finite.

    Its cost leaves out the least of the values, which would only cost digits.
    """
    is_finite = np.isfinite(values)
    points, values = points[is_finite], values[is_finite] - values.min()
    stage = layout.stage
    n_points, n_states = points.shape
    n_rows, constant = stage.n_rows, stage.fixed.shape[1] - 1

    def moved(rows: Array, columns: Array) -> tuple[Array, Array]:
        """Keep the cost in the last row, and the constant in the last column."""
        return rows + (n_states + 1) * (rows == n_rows), columns + n_points * (columns == constant)

    weights = sparse.coo_array(np.vstack([-points.T, np.ones(n_points), values]))
    entries = [
        (stage.fixed.data, *moved(stage.fixed.row, stage.fixed.col)),
        (weights.data, n_rows + weights.row, constant + weights.col),
        (np.ones(n_states), n_rows + np.arange(n_states), stage.n_previous + layout.passed_on),
        ([-1.0], [n_rows + n_states], [constant + n_points]),
    ]
    data, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    shape = (n_rows + n_states + 2, constant + n_points + 1)
    random_rows, random_columns = moved(stage.random.rows, stage.random.columns)
    enlarged = replace(
        stage,
        fixed=sparse.coo_array((data, (rows, columns)), shape),
        random=stage.random._replace(rows=random_rows, columns=random_columns),
        row_lower=np.append(stage.row_lower, np.zeros(n_states + 1)),
        row_upper=np.append(stage.row_upper, np.zeros(n_states + 1)),
        lower=np.append(stage.lower, np.zeros(n_points)),
        upper=np.append(stage.upper, np.full(n_points, np.inf)),
        integer=np.append(stage.integer, np.zeros(n_points, dtype=bool)),
    )
    return StageLayout(enlarged, MEAN, np.zeros(0, dtype=np.intp), is_first=False, is_last=True)


class HullValuer(Valuer):
    """Values a stage on a hull. It has no prices for ties, which could lower the value."""

    def values(self, states: Array, observed: Array) -> Array:
        """Return the optimum at each pair, or inf where there is none."""
        # Each point that is passed on the way costs a pivot, so alike programs go in a row.
        outcomes, _ = self._form.outcomes(states, observed)
        numbers = np.hstack([np.zeros((len(states), 1)), outcomes.shifts, outcomes.costs])
        order = KDTree(numbers, leafsize=2, balanced_tree=False, compact_nodes=False).indices
        values = np.empty(len(states))
        values[order], _ = self.evaluate(states[order], observed[order])
        return np.where(np.isfinite(values), values, np.inf)
