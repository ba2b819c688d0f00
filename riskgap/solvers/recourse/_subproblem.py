"""The second stage of one scenario at a time, in HiGHS."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.backends._highs import LinearProgram
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices

_WARM = {
    # Edge weights and perturbed costs take longer to set up and undo than a warm solve takes.
    "simplex_dual_edge_weight_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    # Looser than in the master, so that a point on a feasibility cut counts as feasible.
    "primal_feasibility_tolerance": 1e-8,
}


class RecourseProgram(LinearProgram):
    """Minimise q y subject to W y against r, in scaled units.

    The `elastic` form minimises the total violation of the rows instead.
    """

    def __init__(
        self,
        data: TwoStageMatrices,
        scales: tuple[Array, Array, float],
        params: Mapping[str, Any],
        elastic: bool = False,
    ) -> None:
        super().__init__(params, **({} if data.integer.any() and not elastic else _WARM))
        row_factors, units, cost_unit = scales
        m, (rows, columns, values) = len(data.h), data.W
        self._slack = data.row_slack
        self._all_rows = np.arange(m, dtype=np.int32)
        self._q, self._W = data.random["q"], data.random["W"]
        self._q_scales = units[self._q.rows] / cost_unit * (not elastic)
        self._W_scales = row_factors[self._W.rows] * units[self._W.columns]
        self._W_places = list(zip(self._W.rows.tolist(), self._W.columns.tolist(), strict=True))
        costs = data.q * units / cost_unit * (not elastic)
        self.add_columns(costs, data.lower / units, data.upper / units)
        scaled = values * row_factors[rows] * units[columns]
        self.add_sparse_rows(np.searchsorted(rows, self._all_rows), columns, scaled, *self._slack)
        if elastic:
            for sign in (1.0, -1.0):
                entries = (self._all_rows, self._all_rows, np.full(m, sign))
                self.add_columns(np.ones(m), 0.0, np.inf, entries)
        else:
            self.set_integer(data.integer)

    def load(self, scenario: Array, rhs: Array, rows: Array | None = None) -> None:
        """Set a scenario's q and W, and its `rhs` in `rows`, by default in all."""
        if rows is None:
            rows = self._all_rows
        values = rhs[rows]
        self.set_row_bounds(rows, values + self._slack[0][rows], values + self._slack[1][rows])
        if len(self._q_scales):
            self.set_costs(self._q.rows, self._q.values(scenario[None])[0] * self._q_scales)
        if self._W_places:
            entries = self._W.values(scenario[None])[0] * self._W_scales
            for (row, column), entry in zip(self._W_places, entries.tolist(), strict=True):
                self.highs.changeCoeff(row, column, entry)
