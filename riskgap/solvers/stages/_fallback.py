"""One outcome of a stage at a time, in HiGHS."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.simplex._arrays import (
    INFEASIBLE,
    OPTIMAL,
    PRIMAL_TOLERANCE,
    UNBOUNDED,
    CutPool,
    Optima,
    Outcomes,
)
from riskgap.solvers.stages._program import StageProgram

WARM_START_OPTIONS = {
    # Edge weights and perturbed costs take longer to set up and undo than a warm solve takes.
    "simplex_dual_edge_weight_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "primal_feasibility_tolerance": PRIMAL_TOLERANCE,
}
_STATUS = {"optimal": OPTIMAL, "infeasible": INFEASIBLE, "unbounded": UNBOUNDED}


class HighsStage(LinearProgram):
    """A stage with a row for every cut of its pool."""

    def __init__(
        self,
        stage: StageProgram,
        params: Mapping[str, Any] | None,
        defaults: Mapping[str, Any] = WARM_START_OPTIONS,
    ) -> None:
        super().__init__(params, **defaults)
        self._stage = stage
        self._rows, self._costs, self._bounds = (
            np.asarray(places, dtype=np.int32) for places in stage.varying[:3]
        )
        self._row_limits = np.array([stage.row_lower, stage.row_upper])[:, self._rows]
        self._entries = np.column_stack(stage.varying[3:]).tolist()
        self._n_own_rows = len(stage.row_lower)
        self.add_columns(stage.costs, stage.lower, stage.upper)
        rows, columns, values = stage.entries()
        order = rows.argsort(kind="stable")
        starts = rows[order].searchsorted(np.arange(self._n_own_rows))
        self.add_sparse_rows(
            starts, columns[order], values[order], stage.row_lower, stage.row_upper
        )

    def set_shifts(self, shifts: Array) -> None:
        """Shift the limits of all the stage's own rows."""
        rows = np.arange(len(shifts), dtype=np.int32)
        self.set_row_bounds(rows, self._stage.row_lower + shifts, self._stage.row_upper + shifts)

    def add_new_cuts(self, pool: CutPool) -> None:
        """Give a row to each of the pool's last cuts that has none yet."""
        new = slice(self.n_rows - self._n_own_rows, pool.size[0])
        if new.start < new.stop:
            self.add_rows(self._stage.cut_columns, pool.coefficients[:, new].T, pool.limits[new])

    def keep_cuts(self, is_kept: Array) -> None:
        """Delete the rows of the pool's other cuts."""
        dropped = np.flatnonzero(~is_kept[: self.n_rows - self._n_own_rows])
        if len(dropped):
            self.delete_rows((self._n_own_rows + dropped).astype(np.int32))

    def solve_outcome(self, outcomes: Outcomes, k: int, optima: Optima) -> None:
        """Solve outcome `k`, and enter its results."""
        self.load_outcome(outcomes, k)
        optima.status[k] = _STATUS[self.solve()]
        if optima.status[k] != OPTIMAL:
            return
        optima.values[k] = self.objective()
        optima.bounds[k] = self.lower_bound()
        if len(optima.columns):
            optima.points[k] = self.values()[optima.columns]
        if len(optima.rows):
            optima.duals[k] = self.duals()[optima.rows]

    def load_outcome(self, outcomes: Outcomes, k: int) -> None:
        """Set the numbers of outcome `k`."""
        self.set_row_bounds(self._rows, *(self._row_limits + outcomes.shifts[k]))
        if len(self._costs):
            self.set_costs(self._costs, outcomes.costs[k])
        if len(self._bounds):
            self.set_bounds(self._bounds, outcomes.lower[k], outcomes.upper[k])
        for (row, column), entry in zip(self._entries, outcomes.entries[k].tolist(), strict=True):
            self.highs.changeCoeff(row, column, entry)
