"""The dual of minimising a coherent risk of linear losses.

A coherent risk is the largest expected loss over a set of scenario weights, its *risk envelope*.
So for any weights in the envelope, the least expected loss over the feasible set is a lower bound
on the least risk. The dual program looks for the weights that make this bound largest.

References
----------
Ogryczak and Śliwiński (2011), "On solving the dual for portfolio selection by optimizing
conditional value at risk".
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.lp._slopes import follow_slopes_of_dual
from riskgap.solvers.models._polyhedron import Polyhedron


class DualProgram(LinearProgram):
    """Maximise over amounts t the minimum of (gradient + sum of t_c move_c) @ x over a region.

    `gradient` is the expected cost vector under some weights, and a *move* is what a shift of
    weight adds to it. While the shifts stay in the envelope, every optimum is a lower bound,
    whichever moves were added. The program has one row for each variable, however many scenarios
    there are, and further rows that fix sums of amounts at `totals`. The weights add up to
    `weight_scale`.
    """

    def __init__(
        self,
        region: Polyhedron,
        gradient: Array,
        totals: Array,
        params: Mapping[str, Any],
        weight_scale: float = 1.0,
    ) -> None:
        super().__init__(params, simplex_scale_strategy=0)  # It is scaled already.
        self.least_slope *= weight_scale
        self._units = region.units
        rhs = np.append(gradient * region.units, totals)
        self.add_sparse_rows(np.zeros(len(rhs)), np.zeros(0), np.zeros(0), rhs, rhs)
        # The multipliers of the region's limits. That of an infinite limit is fixed at 0.
        starts, rows, values, low, high = region.scaled.with_bounds()
        for sign, limits in ((1.0, low), (-1.0, high)):
            finite = np.isfinite(limits)
            costs = -sign * np.where(finite, limits, 0)
            upper = np.where(finite, np.inf, 0)
            self.add_columns(costs, 0.0, upper, (starts[:-1], rows, sign * values))

    def add_moves(self, moves: Array, lower: Any, upper: Array, total: int | None = None) -> Array:
        """Add each row of `moves` with limits on its amount, and return their columns.

        The amounts count towards the sum number `total`, if that is given.
        """
        values = moves * -self._units
        rows = np.flatnonzero(values.any(axis=0))
        values = values[:, rows]
        if total is not None:
            values = np.column_stack([values, np.ones(len(moves))])
            rows = np.append(rows, len(self._units) + total)
        entries = (np.arange(len(moves)) * len(rows), np.tile(rows, len(moves)), values.ravel())
        return self.add_columns(0.0, lower, upper, entries)

    def maximum(self) -> float:
        """Return the optimum. HiGHS minimises its negative."""
        return -self.objective()

    def primal(self) -> tuple[Array, Array]:
        """Return the decision, and the multiplier of each sum."""
        multipliers = -self.duals()
        d = len(self._units)
        return multipliers[:d] * self._units, multipliers[d:]

    def _follow_slopes(self) -> str:
        return follow_slopes_of_dual(self.highs, self._solve_lp, self.least_slope)
