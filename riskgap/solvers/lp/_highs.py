"""A linear or mixed-integer program in HiGHS that can grow between solves."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import highspy
import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap.exceptions import InputError, SolverError
from riskgap.solvers._budget import OutOfTime
from riskgap.solvers._tolerances import (
    AGREEMENT_TOLERANCE,
    FLOAT_NOISE,
    LEAST_SLOPE,
    LP_TOLERANCE,
    MIP_GAP,
)
from riskgap.solvers.lp._highs_runner import Runner
from riskgap.solvers.lp._highs_work import Size
from riskgap.solvers.lp._rounding import (
    Rounded,
    complete,
    fix_integers,
    relaxation_gains_beyond,
    rounding_moves_a_row,
)
from riskgap.solvers.lp._slopes import FlatValleyError, check_ray, follow_slopes
from riskgap.solvers.models._polyhedron import Polyhedron

_LP_DEFAULTS = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": LP_TOLERANCE,
    "dual_feasibility_tolerance": LP_TOLERANCE,
    "small_matrix_value": FLOAT_NOISE,
}
_MIP_DEFAULTS = {
    "presolve": "choose",
    "mip_rel_gap": MIP_GAP,
    "mip_abs_gap": LP_TOLERANCE,
    # The MIP solver derives its own tolerances from these two. Tighter ones only make it fail.
    "primal_feasibility_tolerance": 100 * LP_TOLERANCE,
    "small_matrix_value": LP_TOLERANCE,
}
# A slope that a MIP ignores can matter over this scaled distance, if its solution is much nearer.
FAR = 1e6
_FAR_BEYOND = 1e3
_NO_INDEX = np.zeros(0, dtype=np.int32)
_NO_VALUE = np.zeros(0)


class LinearProgram:
    """A minimisation in HiGHS. Each solve starts from the basis of the last.

    Parameters
    ----------
    params : mapping or None
        The user's options for HiGHS.
    **defaults
        The options that suit this program, unless the user sets them. A program that turns
        `presolve` on is one that is solved from scratch. Any other lives on its basis, so it keeps
        to the simplex method whichever `solver` the user asks for.

    Attributes
    ----------
    least_slope : float
        The slope of the objective that counts as rounding. It suits costs whose terms are near 1.
        A program that chooses its own `dual_feasibility_tolerance` keeps to that.
    """

    def __init__(self, params: Mapping[str, Any] | None = None, **defaults: Any) -> None:
        self.highs = highspy.Highs()
        self.n_columns = 0
        self.n_rows = 0
        self.is_mip = False
        self.least_slope: float = defaults.get("dual_feasibility_tolerance", LEAST_SLOPE)
        self._nonzeros = 0
        self._integers = _NO_INDEX
        self._rounded: Rounded | None = None
        self._user_options = dict(params or {})
        if "presolve" not in defaults:
            self._user_options.pop("solver", None)
        self._configure({**_LP_DEFAULTS, **defaults})
        self._runner = Runner(self.highs, self._user_options)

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
        table[0] = costs
        table[1] = lower
        table[2] = upper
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
        self._nonzeros = self.highs.getNumNz()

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
            self.is_mip = True
            self._integers = columns.astype(np.int32)
            self.highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
            self._configure(_MIP_DEFAULTS)

    def solve(self, may_stop: bool = False) -> str:
        """Return "optimal", "infeasible", "unbounded" or, for a MIP only, "stopped".

        A MIP that `may_stop` does so once the budget is spent and it has a solution and a finite
        `lower_bound`. Any other outcome is tried again from scratch, and then is a `SolverError`.
        At the solve's deadline, a program without a result raises `OutOfTime`. A linear program
        with a slope too gentle to follow to its end raises `FlatValleyError`.
        """
        if not self.is_mip:
            status = self._solve_lp()
            if status == "unbounded":
                check_ray(self.highs)
            return self._follow_slopes() if status == "optimal" else status
        size = self._size()
        self._rounded = None
        status = self._runner.solve_mip(size, may_stop)
        if self._depends_on_fractions(status):
            self.highs.setOptionValue("mip_feasibility_tolerance", LP_TOLERANCE)
            self.highs.clearSolver()
            status = self._runner.solve_mip(size, may_stop)
            if self._depends_on_fractions(status):
                self._rounded = fix_integers(self.highs, self._integers, self.least_slope)
        return status

    def polish(self) -> None:
        """Make the rows of a MIP's solution hold as tightly as a linear program's, if possible.

        HiGHS lets a MIP miss a row by 1e-6. A decision that falls so little short of a step of its
        integer recourse costs a whole step more when it is evaluated. The bound is not affected.

        A MIP also takes small slopes for level. If following them leads below its bound, this
        raises `FlatValleyError`.
        """
        if not self.is_mip:
            return
        if self._rounded is None:
            nearest = np.round(self.values()[self._integers])
            try:
                self._rounded = complete(self.highs, self._integers, nearest, self.least_slope)
            except FlatValleyError:
                raise
            except (OutOfTime, SolverError):
                return
        bound = self.lower_bound()
        if self.objective() < bound - AGREEMENT_TOLERANCE * max(abs(bound), 1.0):
            raise FlatValleyError

    def check_relaxation(self, columns: Array) -> None:
        """Raise `FlatValleyError` if a MIP's relaxation gains by moving `columns` very far.

        `polish` follows the slopes at one choice of the integers, and another may open a valley.
        """
        if not self.is_mip or not len(columns):
            return
        reach = max(FAR, _FAR_BEYOND * np.abs(self.values()[columns]).max())
        with suppress(OutOfTime):
            if relaxation_gains_beyond(self.highs, columns, reach, self.least_slope):
                raise FlatValleyError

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

    def reduced_costs(self) -> Array:
        """Return the derivative of the optimum with respect to each column's active bound."""
        return np.array(self.highs.getSolution().col_dual)

    def basic_variables(self) -> Array | None:
        """Return the basis, if there is one: j for column j, and -1 - i for the slack of row i."""
        if not self.highs.getNumNz():
            return None  # HiGHS solves such a program without a basis, and crashes if asked.
        if self._runner.has_factors:
            status, basic = self.highs.getBasicVariables()
            return basic if status == highspy.HighsStatus.kOk else None
        # The quick call above can crash without factors, so each variable's status is read.
        basis = self.highs.getBasis()
        if not basis.valid:
            return None
        is_basic = highspy.HighsBasisStatus.kBasic
        columns = np.flatnonzero([status == is_basic for status in basis.col_status])
        rows = np.flatnonzero([status == is_basic for status in basis.row_status])
        return np.append(columns, -1 - rows)

    def _size(self) -> Size:
        return Size(self.n_rows, self.n_columns, self._nonzeros)

    def _solve_lp(self) -> str:
        return self._runner.solve_lp(self._size())

    def _follow_slopes(self) -> str:
        """Go on from an optimum that is one only within the tolerance, and return the verdict."""
        follow_slopes(self.highs, self._solve_lp, self.least_slope)
        return "optimal"

    def _depends_on_fractions(self, status: str) -> bool:
        """Return whether a MIP's solution is feasible only because its integers are not exact."""
        return status in ("optimal", "stopped") and rounding_moves_a_row(self.highs, self._integers)

    def _configure(self, defaults: Mapping[str, Any]) -> None:
        for name, value in {**defaults, **self._user_options}.items():
            if self.highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise InputError(f"solver_params: HiGHS does not accept {name}={value!r}.")

    def _grow(self, nonzeros: int) -> None:
        self._nonzeros += nonzeros
        limits.check(
            "MAX_MODEL_NONZEROS", self._nonzeros, "The number of coefficients in the model"
        )

    @staticmethod
    def _check(status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model: some of its numbers are too large.")
