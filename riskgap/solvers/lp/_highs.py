"""A linear or mixed-integer program in HiGHS that can grow between solves.

Solvers' tolerances are absolute, so every program comes scaled, with its numbers near 1. A linear
one counts only with the status "optimal". It then follows the slopes that HiGHS took for level
(`_slopes`), and its duals are checked where they are in doubt (`_duals`). Whatever fails is tried
again on the `_ladder`.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import highspy
import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.solvers._budget import OutOfTime, current_budget
from riskgap.solvers._tolerances import (
    AGREEMENT_TOLERANCE,
    LEAST_SLOPE,
    LP_TOLERANCE,
    ROUNDING_ERROR,
)
from riskgap.solvers.lp._duals import overlooked_gain
from riskgap.solvers.lp._highs_options import LP_DEFAULTS, MIP_DEFAULTS
from riskgap.solvers.lp._highs_runner import Runner
from riskgap.solvers.lp._highs_work import Size
from riskgap.solvers.lp._ladder import UNPROVED, climb
from riskgap.solvers.lp._rounding import (
    Rounded,
    complete,
    fix_integers,
    relaxation_gains_beyond,
    rounding_moves_a_row,
)
from riskgap.solvers.lp._slopes import FlatValleyError, check_ray, follow_slopes
from riskgap.solvers.models._polyhedron import Polyhedron

# A slope that a MIP ignores can matter over this scaled distance, if its solution is much nearer.
FAR = 1e6
_FAR_BEYOND = 1e3
# A coefficient above this, as a cut has under a large penalty, can make HiGHS lose the small ones.
_STEEP = 1e6
# Duals prove an optimum if their bound misses it by no more than this share.
_DUAL_ERROR = 1e-6
_WRONG_DUALS = (
    "HiGHS cannot solve a linear program accurately, so no lower bound can be proved. Costs that "
    "differ by many orders of magnitude cause that: lower any penalty, or use solver='direct'."
)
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
        self.least_slope: float = defaults.get("dual_feasibility_tolerance", LEAST_SLOPE)
        self._nonzeros = 0
        self._integers = _NO_INDEX
        self._suggestion: Array | None = None
        self._rounded: Rounded | None = None
        self._is_from_scratch = "presolve" in defaults
        self._is_steep = False
        self._overlooked_gain = 0.0
        self._is_unproved = False
        user_options = dict(params or {})
        if "presolve" not in defaults:
            user_options.pop("solver", None)
        self._runner = Runner(self.highs, user_options)
        self._runner.configure({**LP_DEFAULTS, **defaults, **user_options})

    @property
    def is_mip(self) -> bool:
        """Whether any column is integer."""
        return self._runner.is_mip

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
        if not self._is_steep and np.abs(values).max(initial=0.0) > _STEEP:
            self._is_steep = True
            # Updated factors of such a basis drift, and their errors look like slopes.
            self._runner.configure({"no_unnecessary_rebuild_refactor": False})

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
            self._runner.is_mip = True
            self._integers = columns.astype(np.int32)
            self.highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
            self._runner.configure(MIP_DEFAULTS)

    def suggest(self, values: Array) -> None:
        """Offer values for the first columns. They count only if those hold all the integers."""
        if self.is_mip and self._integers.max() < len(values):
            self._suggestion = np.round(values[self._integers])

    def solve(self, may_stop: bool = False, is_feasible: bool = False) -> str:
        """Return "optimal", "infeasible", "unbounded" or, for a MIP only, "stopped".

        Parameters
        ----------
        may_stop : bool
            Whether a MIP stops once the budget is spent, with a solution and a `lower_bound`.
        is_feasible : bool
            Whether the caller knows the program to be feasible but for rounding. "infeasible" then
            counts as a failure of HiGHS.

        Raises
        ------
        SolverError
            If every rung of the ladder fails, or a slope is too gentle to follow to its end.
        OutOfTime
            At the solve's deadline, if there is no result.
        """
        if self.is_mip:
            return self._solve_mip(may_stop, is_feasible)
        status = climb(self._runner, self._attempt_lp, is_feasible)
        if status == "unbounded":
            check_ray(self.highs)
        self._is_unproved = status == UNPROVED
        return "optimal" if self._is_unproved else status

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
        """Return the dual bound of a MIP, or the optimum less any gain that its duals allow.

        It is -inf for a MIP that the deadline broke off before its relaxation was solved.
        """
        if self.is_mip:
            return self.highs.getInfo().mip_dual_bound if self._runner.has_root_bound else -np.inf
        return self.objective() - self._overlooked_gain

    def values(self) -> Array:
        """Return the solution."""
        if self._rounded:
            return self._rounded.values
        return np.array(self.highs.getSolution().col_value)

    def duals(self) -> Array:
        """Return the derivative of the optimum with respect to each row's limit."""
        return np.array(self._proved_solution().row_dual)

    def reduced_costs(self) -> Array:
        """Return the derivative of the optimum with respect to each column's active bound."""
        return np.array(self._proved_solution().col_dual)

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

    def _proved_solution(self) -> Any:
        if self._is_unproved:
            raise SolverError(_WRONG_DUALS)
        return self.highs.getSolution()

    def _attempt_lp(self) -> str:
        """Run HiGHS once, and check an optimum."""
        status = self._runner.run_lp(self._size())
        if status == "optimal":
            status = self._follow_slopes()
        self._overlooked_gain = 0.0
        if status == "optimal" and self._doubts_duals():
            self._overlooked_gain = overlooked_gain(self.highs)
            if self._overlooked_gain > _DUAL_ERROR * max(abs(self.objective()), 1.0):
                return UNPROVED
        return status

    def _doubts_duals(self) -> bool:
        """Return whether to check the duals, which costs more than a warm solve does."""
        if self._is_from_scratch and not self._is_steep:
            return self.highs.getInfoValue("max_dual_infeasibility")[1] > ROUNDING_ERROR
        return self._is_steep

    def _solve_lp(self) -> str:
        """Solve without the checks of an optimum."""
        return climb(self._runner, partial(self._runner.run_lp, self._size()))

    def _solve_mip(self, may_stop: bool, is_feasible: bool) -> str:
        incumbent = self._completed_suggestion() if may_stop else None
        attempt = partial(self._runner.run_mip, self._size(), may_stop, incumbent)
        self._rounded = None
        status = climb(self._runner, attempt, is_feasible)
        if self._depends_on_fractions(status):
            self.highs.setOptionValue("mip_feasibility_tolerance", LP_TOLERANCE)
            self.highs.clearSolver()
            status = climb(self._runner, attempt, is_feasible)
            if self._depends_on_fractions(status):
                self._rounded = fix_integers(self.highs, self._integers, self.least_slope)
        return status

    def _completed_suggestion(self) -> Array | None:
        """Return the best solution with the suggested integers, if a limit may call for one."""
        if self._suggestion is None or not current_budget().is_limited():
            return None
        try:
            completed = complete(self.highs, self._integers, self._suggestion, self.least_slope)
        except SolverError:
            return None
        return None if completed is None else completed.values

    def _follow_slopes(self) -> str:
        """Go on from an optimum that is one only within the tolerance, and return the verdict."""
        follow_slopes(self.highs, self._solve_lp, self.least_slope)
        return "optimal"

    def _depends_on_fractions(self, status: str) -> bool:
        """Return whether a MIP's solution is feasible only because its integers are not exact."""
        return status in ("optimal", "stopped") and rounding_moves_a_row(self.highs, self._integers)

    def _grow(self, nonzeros: int) -> None:
        self._nonzeros += nonzeros
        limits.check(
            "MAX_MODEL_NONZEROS", self._nonzeros, "The number of coefficients in the model"
        )

    @staticmethod
    def _check(status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model: some of its numbers are too large.")
