"""The model of a whole sample, as the function of (x, scenarios) that a `ConvexProblem` takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from riskgap import limits
from riskgap._typing import Array
from riskgap.problems.cvxpy._dpp import Inputs
from riskgap.problems.cvxpy._form import Form
from riskgap.problems.cvxpy._plain import PlainModel
from riskgap.problems.cvxpy._simplify import Squares, find_squares
from riskgap.problems.cvxpy._trees import cut, substitute
from riskgap.solvers.conic._form import Cones, triangle_places


@dataclass(frozen=True, eq=False, repr=False)
class SampleBuilder:
    """Builds a sample's objective values and constraints.

    Attributes
    ----------
    first : PlainModel
        What holds the decision alone. It is written once, and stays a formula.
    later : Form, PlainModel or None
        The rest, which each scenario repeats. A model that has no form is rebuilt for each.
    sign : float
        The factor that turns a cost into the objective.
    """

    first: PlainModel
    later: Form | PlainModel | None
    inputs: Inputs
    sign: float = 1.0

    # Each scenario gets its own copy of the recourse, so a `ConvexProblem` need not look for links.
    is_separable = True

    def __call__(self, x: Any, scenarios: Array) -> tuple[Any, list[Any]]:
        cost, constraints = _at(self.first, x, [])
        costs = np.zeros(len(scenarios))
        if isinstance(self.later, Form):
            costs, own = _stack(self.later, self._squares, x, self.inputs(scenarios))
            constraints += own
        elif self.later is not None:
            parts = [_scenario(self.later, x, values) for values in self.inputs(scenarios)]
            costs = cp.hstack([own_cost for own_cost, _ in parts])
            constraints += [constraint for _, own in parts for constraint in own]
        return self.sign * (cost + costs), constraints

    @cached_property
    def _squares(self) -> Squares:
        assert isinstance(self.later, Form)
        return find_squares(self.later)

    def __repr__(self) -> str:
        return f"<cvxpy model of {self.inputs.n_columns} random values>"


class Copies:
    """One copy of a form for each row of `table`.

    They share their first variables, `shared`, and leave out the variables `absent`.
    """

    def __init__(self, form: Form, shared: Any, table: Array, absent: Any = ()) -> None:
        n_copies, n_shared = len(table), shared.size
        rows, columns = form.places
        limits.check("MAX_MODEL_NONZEROS", n_copies * len(rows), "The number of coefficients")
        own = np.setdiff1d(np.arange(n_shared, form.n_variables), absent)
        self._form = form
        self._shared = shared
        self._has_own = np.isin(np.arange(form.n_rows + 1), rows[np.isin(columns, own)])
        self._first_rows = (form.n_rows + 1) * np.arange(n_copies)[:, None]
        self.own, own_columns = _own_variables(form, own, n_copies)

        width = n_shared + own_columns.size + 1
        column_of = np.full((n_copies, form.n_variables + 1), width - 1)
        column_of[:, :n_shared] = np.arange(n_shared)
        column_of[:, own] = n_shared + own_columns
        kept = ~np.isin(columns, absent)
        places = (self._first_rows + rows[kept]).ravel(), column_of[:, columns[kept]].ravel()
        shape = (n_copies * (form.n_rows + 1), width)
        self._matrix = sparse.csr_array((form.entries(table)[:, kept].ravel(), places), shape)

    def rows(self, which: Array) -> Any:
        """Return the vector of the form's rows `which`, for one copy after another."""
        matrix = self._matrix[(self._first_rows + np.ravel(which)).ravel()]
        n_shared = self._shared.size
        vector = matrix[:, :n_shared] @ self._shared + matrix[:, [-1]].toarray().ravel()
        return vector + matrix[:, n_shared:-1] @ self.own if self._has_own[which].any() else vector

    def constraints(self, is_kept: Array | None = None) -> list[Any]:
        """Return the constraints of all copies, or of the cones whose rows are under a mask."""
        form = self._form
        is_kept = np.ones(form.n_rows, dtype=bool) if is_kept is None else is_kept
        return self._linear(is_kept) + self._conic(form.cones, is_kept)

    def _linear(self, is_kept: Array) -> list[Any]:
        cones = self._form.cones
        is_left = is_kept & (np.arange(cones.n_rows) < cones.n_linear)
        # A candidate is checked against the rows without recourse, so those keep their names.
        groups: list[tuple[str | None, Array]] = []
        for name, rows in self._form.rows_of.items():
            rows = rows[is_left[rows] & ~self._has_own[rows]]
            groups.append((name, rows))
            is_left[rows] = False
        left = np.flatnonzero(is_left)
        groups += [(None, rows) for rows in np.split(left, left.searchsorted([cones.n_equalities]))]
        constraints = []
        for label, rows in groups:
            if len(rows):
                vector = self.rows(rows)
                constraint = vector == 0 if rows[0] < cones.n_equalities else vector >= 0
                constraints.append(constraint.set_label(label))
        return constraints

    def _conic(self, cones: Cones, is_kept: Array) -> list[Any]:
        n_copies = len(self._first_rows)
        constraints = []
        for size in np.unique(cones.second_order).tolist():
            heads = cones.second_order_heads[cones.second_order == size]
            if len(heads := heads[is_kept[heads]]):
                tails = self.rows(heads[:, None] + np.arange(1, size))
                tails = tails.reshape((size - 1, n_copies * len(heads)), order="F")
                constraints.append(cp.SOC(self.rows(heads), tails))
        if (kept := is_kept[cones.exponential_rows[0]]).any():
            constraints.append(cp.ExpCone(*map(self.rows, cones.exponential_rows[:, kept])))
        if (kept := is_kept[cones.power_rows[0]]).any():
            powers = np.tile(cones.powers[kept], n_copies)
            constraints.append(cp.PowCone3D(*map(self.rows, cones.power_rows[:, kept]), powers))
        for order, rows in zip(cones.semidefinite, cones.semidefinite_rows, strict=True):
            if is_kept[rows[0]]:
                constraints += [matrix >> 0 for matrix in self._matrices(order, rows)]
        return constraints

    def _matrices(self, order: int, rows: Array) -> list[Any]:
        """Return each copy's symmetric matrix, from the rows that hold its scaled triangle."""
        row_at = np.zeros((order, order), dtype=int)
        upper = triangle_places(order)
        row_at[upper] = row_at[upper[::-1]] = rows
        scales = np.where(np.eye(order), 1.0, np.sqrt(0.5))
        stacked = self.rows(row_at).reshape((len(self._first_rows) * order, order), order="C")
        starts = range(0, stacked.shape[0], order)
        return [cp.multiply(scales, stacked[start : start + order]) for start in starts]


def _stack(form: Form, squares: Squares, x: Any, table: Array) -> tuple[Any, list[Any]]:
    """Return the costs and the constraints of a copy of the form for each row of `table`."""
    copies = Copies(form, x, table, absent=squares.columns)
    costs = copies.rows(np.array([form.n_rows]))
    if len(squares.rows):
        weights = form.costs(table)[:, squares.columns] * squares.factors
        copy_of_term = np.repeat(np.arange(len(table)), len(squares.rows))
        sums = sparse.csr_array((weights.ravel(), (copy_of_term, np.arange(weights.size))))
        costs += sums @ cp.square(copies.rows(squares.rows))
    return costs, copies.constraints(~np.isin(np.arange(form.n_rows), squares.cone_rows))


def _own_variables(form: Form, own: Array, n_copies: int) -> tuple[Any, Array]:
    """Return the vector of the copies' own variables, and where each copy's stand in it."""
    ages, integer = form.ages[own], form.integer[own]
    if not len(ages):
        return None, np.zeros((n_copies, 0), dtype=int)
    # The order in which variables were made tells a logarithm's cone from an exponential's.
    ages = ages * bool(len(form.cones.logarithmic))
    blocks = np.split(np.arange(len(ages)), np.flatnonzero(np.diff(ages)) + 1)
    variables = [_variable(np.tile(integer[block], n_copies)) for block in blocks]
    columns = [
        n_copies * block[0] + np.arange(n_copies * len(block)).reshape(n_copies, -1)
        for block in blocks
    ]
    return cp.hstack(variables), np.hstack(columns)


def _variable(integer: Array) -> Any:
    return cp.Variable(len(integer), integer=np.nonzero(integer) if integer.any() else False)


def _scenario(model: PlainModel, x: Any, values: Array) -> tuple[Any, list[Any]]:
    """Return the cost and the constraints of one scenario, on recourse variables of its own."""
    pairs = [(parameter, cp.Constant(values[columns])) for parameter, columns in model.sources]
    if model.recourse:
        own = _variable(model.integer[model.n_decision :])
        pairs += zip(model.recourse, cut(own, model.recourse), strict=True)
    return _at(model, x, pairs)


def _at(model: PlainModel, x: Any, pairs: list[tuple[Any, Any]]) -> tuple[Any, list[Any]]:
    """Return the cost and the constraints in the vector `x`, with further leaves replaced."""
    pairs = [*zip(model.decision, cut(x, model.decision), strict=True), *pairs]
    cost, *constraints = substitute([model.cost, *model.constraints.values()], pairs)
    return cost.reshape((), order="C"), constraints
