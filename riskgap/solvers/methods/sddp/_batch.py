"""Solve one linear program for many right-hand sides, with as few calls of HiGHS as will do.

A basis that is optimal for one right-hand side is optimal for every other for which it is
feasible. So after each solve the basis is tried on the right-hand sides that are still pending,
which is called bunching.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.lp._highs import LinearProgram

PRIMAL_TOLERANCE = 10 * LP_TOLERANCE
_OPTIONS = {
    # Edge weights and perturbed costs take longer to set up and undo than a warm solve takes.
    "simplex_dual_edge_weight_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "primal_feasibility_tolerance": PRIMAL_TOLERANCE,
}
# Bunching keeps an account in units of one solve, and pauses while it is in debt. It counts work
# and not time, so that a run repeats. These are its first and its largest balance, what it earns
# by waiting for a solve, and what it pays for a basis, for a varying row and for one comparison.
_FIRST_CREDIT = 10.0
_MAX_CREDIT = 50.0
_INTEREST = 0.03
_PRICE_OF_BASIS = 0.6
_PRICE_OF_ROW = 0.05
_PRICE_OF_COMPARISON = 4e-5
_FIRST_BLOCK = 64


class Bunch(NamedTuple):
    """The pending right-hand sides, by position, that the last basis solves too."""

    members: Array
    # What a unit more in each varying row adds to each variable.
    response: Array


class BatchProgram(LinearProgram):
    """A program whose `varying_rows` have limits that move with a right-hand side.

    It keeps its own copy of all limits, as they are at a right-hand side of 0.
    """

    def __init__(self, params: Mapping[str, Any], varying_rows: Array) -> None:
        super().__init__(params, **_OPTIONS)
        self.varying_rows = varying_rows
        self.column_limits = np.zeros((2, 0))
        self.row_limits = np.zeros((2, 0))
        self._credit = _FIRST_CREDIT

    def add_variables(self, lower: Array, upper: Array) -> Array:
        """Add columns without a cost, and return their indices."""
        self.column_limits = np.hstack([self.column_limits, [lower, upper]])
        return self.add_columns(0.0, lower, upper)

    def add_sparse_rows(
        self, starts: Array, columns: Array, values: Array, lower: Array, upper: Array
    ) -> None:
        self.row_limits = np.hstack([self.row_limits, [lower, upper]])
        super().add_sparse_rows(starts, columns, values, lower, upper)

    def delete_rows(self, rows: Array) -> None:
        self.row_limits = np.delete(self.row_limits, rows, axis=1)
        super().delete_rows(rows)

    def limits_at(self, sides: Array) -> tuple[Array, Array]:
        """Return the lower and the upper limits of the varying rows for each right-hand side."""
        lower, upper = self.row_limits[:, self.varying_rows]
        return sides + lower, sides + upper

    def bunch(self, sides: Array, solved: int, pending: Array) -> Bunch | None:
        """Return those of `sides[pending]` that share the basis just found for `sides[solved]`."""
        self._credit = min(self._credit + _INTEREST, _MAX_CREDIT)
        if self._credit <= 0 or len(pending) < 2 or not self._runner.has_factors:
            return None
        self._credit -= _PRICE_OF_BASIS + _PRICE_OF_ROW * len(self.varying_rows)
        basic = self.basic_variables()
        if basic is None:
            return None
        inverse = np.array([self.highs.getBasisInverseCol(row)[1] for row in self.varying_rows])
        # A slack is the right-hand side less the row's value. Slacks follow the columns here.
        basic = np.where(basic < 0, self.n_columns - 1 - basic, basic)
        room_below, room_above = self._room(sides[solved])[:, basic]

        members = []
        start = 0
        size = _FIRST_BLOCK
        while start < len(pending):
            changes = (sides[pending[start : start + size]] - sides[solved]) @ inverse
            fits = np.flatnonzero(((changes >= room_below) & (changes <= room_above)).all(axis=1))
            members.append(start + fits)
            price = _PRICE_OF_COMPARISON * changes.size
            self._credit += len(fits) - price
            if len(fits) <= 2 * price:
                break  # Neighbours come first, so the later blocks would pay even less.
            start += size
            size *= 4

        is_column = basic < self.n_columns
        response = np.zeros((len(self.varying_rows), self.n_columns))
        response[:, basic[is_column]] = inverse[:, is_column]
        return Bunch(np.concatenate(members), response)

    def _room(self, side: Array) -> Array:
        """Return how far each column and each slack may fall, and how far it may rise."""
        solution = self.highs.getSolution()
        slacks = -np.array(solution.row_value)
        slacks[self.varying_rows] += side
        limits = np.hstack([self.column_limits, -self.row_limits[::-1]])
        room = limits - np.append(solution.col_value, slacks)
        room[0] -= LP_TOLERANCE
        room[1] += LP_TOLERANCE
        return room
