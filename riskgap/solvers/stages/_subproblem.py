"""The second stage of one scenario at a time, in HiGHS."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.models._scaling import Scaling
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices
from riskgap.solvers.stages._tie_breaks import tie_breaks

# Looser than in the master, so that a point on a feasibility cut counts as feasible.
PRIMAL_TOLERANCE = 10 * LP_TOLERANCE
_WARM_START_OPTIONS = {
    # Edge weights and perturbed costs take longer to set up and undo than a warm solve takes.
    "simplex_dual_edge_weight_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "primal_feasibility_tolerance": PRIMAL_TOLERANCE,
}


class Subproblem(LinearProgram):
    """Minimise q y subject to W y against r, in the units of the second stage's `scaling`.

    The `phase_one` form minimises the total violation of the rows instead, and is never infeasible.
    With `breaks_ties` the costs include the tie-breaks, so only the basis is of use.
    """

    def __init__(
        self,
        data: TwoStageMatrices,
        scaling: Scaling,
        params: Mapping[str, Any],
        phase_one: bool = False,
        breaks_ties: bool = False,
    ) -> None:
        has_integers = data.integer.any() and not phase_one
        super().__init__(params, **({} if has_integers else _WARM_START_OPTIONS))
        row_factors, units, cost_unit = scaling
        cost_factors = np.zeros(len(units)) if phase_one else units / cost_unit
        self._row_slack = data.row_slack
        self._all_rows = np.arange(len(data.h), dtype=np.int32)
        self._q = data.random["q"]
        self._q_factors = cost_factors[self._q.rows]
        self._W = data.random["W"]
        self._W_factors = row_factors[self._W.rows] * units[self._W.columns]
        self._W_places = list(zip(self._W.rows.tolist(), self._W.columns.tolist(), strict=True))

        costs = data.q * cost_factors + (tie_breaks(data) if breaks_ties else 0.0)
        self.add_columns(costs, data.lower / units, data.upper / units)
        rows, columns, values = data.W
        starts = np.searchsorted(rows, self._all_rows)
        scaled_values = values * row_factors[rows] * units[columns]
        self.add_sparse_rows(starts, columns, scaled_values, *self._row_slack)
        if phase_one:
            self._add_violation_columns()
        if has_integers:
            self.set_integer(data.integer)

    def load(self, scenario: Array, rhs: Array, rows: Array | None = None) -> None:
        """Set a scenario's q and W, and its `rhs` in `rows`, by default in all."""
        if rows is None:
            rows = self._all_rows
        below, above = self._row_slack
        values = rhs[rows]
        self.set_row_bounds(rows, values + below[rows], values + above[rows])
        if len(self._q_factors):
            self.set_costs(self._q.rows, self._q.values(scenario[None])[0] * self._q_factors)
        if self._W_places:
            entries = self._W.values(scenario[None])[0] * self._W_factors
            for (row, column), entry in zip(self._W_places, entries.tolist(), strict=True):
                self.highs.changeCoeff(row, column, entry)

    def basis(self) -> object:
        """Return the optimal basis, in the form that `start_from` takes."""
        return self.highs.getBasis()

    def start_from(self, basis: object) -> None:
        """Start the next solve from an earlier basis."""
        self.highs.setBasis(basis)

    def _add_violation_columns(self) -> None:
        """Let each row be missed on either side, at a cost of 1."""
        m = len(self._all_rows)
        for sign in (1.0, -1.0):
            entries = (self._all_rows, self._all_rows, np.full(m, sign))
            self.add_columns(np.ones(m), 0.0, np.inf, entries)
