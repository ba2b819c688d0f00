"""The dual of minimising a coherent risk of linear losses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.backends._highs import LinearProgram
from riskgap.solvers.models._polyhedron import Polyhedron


class DualProgram(LinearProgram):
    """Maximise over moves t the minimum of (gradient + sum of t_c move_c) @ x over a region.

    A coherent risk is the largest expected loss over a set of scenario weights. `gradient` is
    the expected cost vector under one such weighting, and a move shifts weight within the set.
    So every optimum is a lower bound, whichever moves were added. The program has one row for
    each variable, and further rows that fix sums of moves at `totals`.
    """

    def __init__(
        self, region: Polyhedron, gradient: Array, totals: Array, params: Mapping[str, Any]
    ) -> None:
        super().__init__(params, simplex_scale_strategy=0)
        self._units, rhs = region.units, np.append(gradient * region.units, totals)
        self.add_sparse_rows(np.zeros(len(rhs)), np.zeros(0), np.zeros(0), rhs, rhs)
        # The multipliers of the region's limits. That of an infinite limit is fixed at 0.
        starts, rows, values, low, high = region.scaled.with_bounds()
        for sign, limits in ((1.0, low), (-1.0, high)):
            finite = np.isfinite(limits)
            costs, upper = -sign * np.where(finite, limits, 0), np.where(finite, np.inf, 0)
            self.add_columns(costs, 0.0, upper, (starts[:-1], rows, sign * values))

    def add_moves(self, moves: Array, lower: Any, upper: Array, total: int | None = None) -> Array:
        """Add one move a row, optionally to the sum number `total`. Return their columns."""
        values, rows = moves * -self._units, np.arange(len(self._units))
        if total is not None:
            values = np.column_stack([values, np.ones(len(moves))])
            rows = np.append(rows, len(rows) + total)
        entries = (np.arange(len(moves)) * len(rows), np.tile(rows, len(moves)), values.ravel())
        return self.add_columns(0.0, lower, upper, entries)

    def primal(self) -> tuple[Array, Array]:
        """Return the decision, and the multiplier of each sum."""
        duals, d = -self.duals(), len(self._units)
        return duals[:d] * self._units, duals[d:]
