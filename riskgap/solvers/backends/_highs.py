"""A linear or mixed-integer program in HiGHS that can grow between solves."""

import math
import threading
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap.exceptions import InputError, SolverError
from riskgap.solvers._tolerances import MIP_GAP
from riskgap.solvers.backends._interrupt import interruptibly
from riskgap.solvers.backends._rounding import Rounded, fix_integers, leaks
from riskgap.solvers.models._polyhedron import Polyhedron

_Status = highspy.HighsModelStatus
_VERDICTS = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
}
_EARLY_STOPS = (_Status.kTimeLimit, _Status.kSolutionLimit)
_DEFAULTS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_LONG_SOLVE_NONZEROS = 200_000
_NO_INDEX, _NO_VALUE = np.zeros(0, dtype=np.int32), np.zeros(0)


class LinearProgram:
    """A minimisation in HiGHS. Each solve starts from the basis of the last."""

    def __init__(self, params: Mapping[str, Any] | None = None, **defaults: Any) -> None:
        self.highs = highspy.Highs()
        self.n_columns = self.n_rows = 0
        self.is_mip = False
        self._size, self._whole = 0, _NO_INDEX
        self._rounded: Rounded | None = None
        self._params = {**_DEFAULTS, "presolve": "off", **defaults, **(params or {})}
        self._own = params or {}
        for name, value in self._params.items():
            if self.highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise InputError(f"solver_params: HiGHS does not accept {name}={value!r}.")

    def add_region(self, region: Polyhedron) -> None:
        """Add the scaled variables and rows of `region`, before any others. Integers wait."""
        scaled = region.scaled
        self.add_columns(0.0, scaled.lower, scaled.upper)
        matrix = scaled.matrix
        self.add_sparse_rows(
            matrix.indptr[:-1], matrix.indices, matrix.data, scaled.row_lower, scaled.row_upper
        )

    def add_columns(self, costs: Any, lower: Any, upper: Any, entries: Any = None) -> Array:
        """Add columns and return their indices. `entries` is (starts, rows, values)."""
        table = np.empty((3, np.broadcast(costs, lower, upper).size))
        table[0], table[1], table[2] = costs, lower, upper
        count = table.shape[1]
        starts, rows, values = entries or (_NO_INDEX, _NO_INDEX, _NO_VALUE)
        self._grow(len(values))
        self._check(self.highs.addCols(count, *table, len(values), starts, rows, values))
        self.n_columns += count
        return np.arange(self.n_columns - count, self.n_columns, dtype=np.int32)

    def add_rows(self, columns: Array, values: Array, lower: Array) -> None:
        """Add the rows sum(values[i] * v[columns[i]]) >= lower[i]. `columns` may be one row."""
        count, width = values.shape
        indices = np.empty(values.shape, dtype=np.int32)
        indices[:] = columns
        starts = np.arange(0, count * width, width, dtype=np.int32)
        self.add_sparse_rows(starts, indices.ravel(), values.ravel(), lower, np.full(count, np.inf))

    def add_sparse_rows(
        self, starts: Array, columns: Array, values: Array, lower: Array, upper: Array
    ) -> None:
        """Add rows in compressed form."""
        self._grow(len(values))
        count = len(lower)
        self._check(self.highs.addRows(count, lower, upper, len(values), starts, columns, values))
        self.n_rows += count

    def delete_rows(self, rows: Array) -> None:
        """Delete rows; the later ones move up."""
        self._check(self.highs.deleteRows(len(rows), rows))
        self.n_rows -= len(rows)
        self._size = self.highs.getNumNz()

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        """Change the bounds of columns."""
        self._check(self.highs.changeColsBounds(len(columns), columns, lower, upper))

    def set_row_bounds(self, rows: Array, lower: Array, upper: Array) -> None:
        """Change the limits of rows."""
        self._check(self.highs.changeRowsBounds(len(rows), rows, lower, upper))

    def set_costs(self, columns: Array, costs: Array) -> None:
        """Change the costs of columns."""
        self._check(self.highs.changeColsCost(len(columns), columns, costs))

    def set_integer(self, mask: Array) -> None:
        """Make the columns of `mask` integer."""
        columns = np.flatnonzero(mask)
        if len(columns):
            self.is_mip, self._whole = True, columns.astype(np.int32)
            self.highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
            settings = {"presolve": "choose", "mip_rel_gap": MIP_GAP, "mip_abs_gap": 1e-9}
            # The MIP solver derives its own tolerances; tighter ones only make it fail.
            settings |= {"primal_feasibility_tolerance": 1e-7, "small_matrix_value": 1e-9}
            for name, value in {**settings, **self._own}.items():
                self.highs.setOptionValue(name, value)

    def solve(self, time_limit: float = math.inf) -> str:
        """Return "optimal", "infeasible", "unbounded" or, for a MIP only, "stopped".

        A stopped MIP has a solution and a finite `lower_bound`: it runs past `time_limit` until
        it does. Any other outcome is tried again from scratch, and then is an error.
        """
        status, self._rounded = self._solve(time_limit), None
        if self.is_mip and status in ("optimal", "stopped") and leaks(self.highs, self._whole):
            self.highs.setOptionValue("mip_feasibility_tolerance", 1e-9)
            self.highs.clearSolver()
            status = self._solve(time_limit)
            if status in ("optimal", "stopped") and leaks(self.highs, self._whole):
                self._rounded = fix_integers(self.highs, self._whole)
        return status

    def _solve(self, time_limit: float) -> str:
        status = self._run_mip(time_limit) if self.is_mip else self._run()
        if status == _Status.kOptimal:
            return "optimal"
        if self.is_mip and status in _EARLY_STOPS and self._has_both_bounds():
            return "stopped"
        # Presolve can mistake unbounded for infeasible, and a long-used basis can go bad.
        presolved = self.is_mip or self._params["presolve"] != "off"
        retries: list[dict[str, Any]] = [
            {"presolve": "off"},
            {"presolve": "off", "simplex_strategy": 4},
        ]
        for settings in [*retries, {"presolve": "on"}]:
            if status in _VERDICTS and not presolved:
                break
            status, presolved = self._run_afresh(settings), False
        if status == _Status.kUnboundedOrInfeasible and self.is_mip:
            return "unbounded"
        if status not in _VERDICTS:
            raise SolverError(
                f"HiGHS stopped with the status '{self.highs.modelStatusToString(status)}', "
                "which proves no lower bound."
            )
        return _VERDICTS[status]

    def objective(self) -> float:
        """Return the objective value of the solution."""
        return self._rounded.objective if self._rounded else self.highs.getObjectiveValue()

    def lower_bound(self) -> float:
        """Return the optimum of a linear program, or the dual bound of a MIP."""
        return self.highs.getInfo().mip_dual_bound if self.is_mip else self.objective()

    def values(self) -> Array:
        """Return the solution."""
        if self._rounded:
            return self._rounded.values
        return np.array(self.highs.getSolution().col_value)

    def duals(self) -> Array:
        """Return the derivative of the optimum with respect to each row's limit."""
        return np.array(self.highs.getSolution().row_dual)

    def basic_variables(self) -> Array | None:
        """Return the basis, if there is one: j for column j, and -1 - i for the slack of row i."""
        if not self.highs.getNumNz():
            return None  # HiGHS solves such a program without a basis, and crashes if asked.
        status, basic = self.highs.getBasicVariables()
        return basic if status == highspy.HighsStatus.kOk else None

    def _run_mip(self, time_limit: float) -> Any:
        time_limit = min(time_limit, self._own.get("time_limit", math.inf))
        while True:
            self.highs.setOptionValue("time_limit", float(time_limit))
            status = self._run()
            if status != _Status.kTimeLimit or self._has_both_bounds():
                self.highs.setOptionValue("time_limit", math.inf)
                return status
            time_limit = max(2 * time_limit, 0.02)

    def _has_both_bounds(self) -> bool:
        info = self.highs.getInfo()
        return math.isfinite(info.mip_dual_bound) and info.primal_solution_status == 2

    def _run_afresh(self, settings: dict[str, Any]) -> Any:
        before = {name: self.highs.getOptionValue(name)[1] for name in settings}
        self.highs.clearSolver()
        for name, value in settings.items():
            self.highs.setOptionValue(name, value)
        status = self._run()
        for name, value in before.items():
            self.highs.setOptionValue(name, value)
        return status

    def _run(self) -> Any:
        if self._size < _LONG_SOLVE_NONZEROS and not self.is_mip:
            self.highs.run()
        else:
            self._run_interruptibly()
        return self.highs.getModelStatus()

    def _run_interruptibly(self) -> None:
        cancel, highs = threading.Event(), self.highs

        def watch(event: Any) -> None:
            if cancel.is_set():
                event.interrupt()

        def run() -> None:
            highs.run()
            highspy.Highs.resetGlobalScheduler(False)  # It belongs to this short-lived thread.

        hook = highs.cbMipInterrupt if self.is_mip else highs.cbSimplexInterrupt
        hook.subscribe(watch)
        interruptibly(run, cancel)
        hook.unsubscribe(watch)

    def _grow(self, nonzeros: int) -> None:
        self._size += nonzeros
        limits.check("MAX_MODEL_NONZEROS", self._size, "The number of coefficients in the model")

    @staticmethod
    def _check(status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model: some of its numbers are too large.")
