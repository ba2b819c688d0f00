"""A first stage with integer variables, which the simplex method cannot solve."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.simplex._arrays import INFEASIBLE, OPTIMAL, UNBOUNDED, Optima, Outcomes
from riskgap.solvers.stages._fallback import HighsStage
from riskgap.solvers.stages._program import StageProgram

_STATUS = {"optimal": OPTIMAL, "stopped": OPTIMAL, "infeasible": INFEASIBLE, "unbounded": UNBOUNDED}


class IntegerSolver:
    """Stands in for a `StageSolver`, for a program in which nothing varies. It gives no duals."""

    def __init__(self, stage: StageProgram, integer: Array, params: Mapping[str, Any]) -> None:
        self._cut_columns = stage.cut_columns
        self._highs = HighsStage(stage, params)
        self._highs.set_integer(integer)

    def add_cuts(self, coefficients: Array, limits: Array) -> None:
        """Add the rows `coefficients @ y[cut_columns] >= limits`."""
        self._highs.add_rows(self._cut_columns, coefficients, limits)

    def keep_cuts(self, is_kept: Array) -> None:
        """Delete the other cuts."""
        self._highs.keep_cuts(is_kept)

    def solve(self, outcomes: Outcomes, columns: Array, rows: Array, n_jobs: int) -> Optima:
        """Return a solution and the dual bound. They may lie apart once the budget is spent."""
        optima = Optima.empty(len(outcomes.shifts), columns, rows)
        optima.status[:] = _STATUS[self._highs.solve(may_stop=True)]
        if np.all(optima.status == OPTIMAL):
            optima.values[:] = self._highs.objective()
            optima.bounds[:] = self._highs.lower_bound()
            optima.points[:] = self._highs.values()[columns]
        return optima
