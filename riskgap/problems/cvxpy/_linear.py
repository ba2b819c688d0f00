"""Cut a linear form into the arguments of a `TwoStageProblem` or of a `Stage`."""

from typing import Any

import numpy as np
from scipy import sparse

from riskgap._entries import entry_names
from riskgap._typing import Array
from riskgap.problems._random_entries import RandomEntry
from riskgap.problems.cvxpy._form import Form
from riskgap.solvers.convex._linearize import Rows, split_bounds


def row_names(form: Form) -> Array:
    """Return the name of each row. One that defines an auxiliary variable begins with "_"."""
    names = np.array(entry_names("_definition", (form.n_rows,)), dtype=object)
    for name, rows in form.rows_of.items():
        names[rows.ravel()] = entry_names(name, rows.shape)
    return names


def is_random(form: Form) -> Array:
    """Return which rows of the constraints have a random entry."""
    return np.isin(np.arange(form.n_rows), form.terms.rows)


def take_bounds(form: Form, eligible: Array) -> tuple[Array, Array]:
    """Return the (lower, upper) bounds that `eligible` rows give, and the rows that remain."""
    fixed = form.fixed[:-1]
    is_equality = np.arange(form.n_rows) < form.cones.n_equalities
    rows = Rows(-fixed[:, :-1], fixed[:, [-1]].toarray().ravel(), is_equality)
    lower, upper, remaining = split_bounds(rows, eligible & ~is_random(form))
    return np.column_stack([lower, upper]), remaining


def second_stage(
    form: Form, rows: Array, sides: Array, sign: float, entry_type: type[RandomEntry]
) -> dict[str, Any]:
    """Return c, q, offset, T, W, h, row_sense and random, for the objective `sign` times the cost.

    Each of `rows` is multiplied by its entry of `sides`: 1 makes an inequality >=, and -1 <=.
    """
    factors = np.append(sides, sign)
    kept = np.append(rows, form.n_rows)
    matrix = sparse.csr_array(sparse.diags_array(factors) @ form.fixed[kept])
    costs = matrix[[-1]].toarray().ravel()
    x, y = slice(form.n_decision), slice(form.n_decision, form.n_variables)
    inequality = np.where(sides > 0, ">=", "<=")

    position = np.zeros(form.n_rows + 1, dtype=int)
    position[kept] = np.arange(len(kept))
    terms = form.terms
    return {
        "c": costs[x],
        "q": costs[y],
        "offset": float(costs[-1]),
        "T": matrix[:-1, x],
        "W": matrix[:-1, y],
        "h": -matrix[:-1, [-1]].toarray().ravel(),
        "row_sense": np.where(rows < form.cones.n_equalities, "==", inequality).tolist(),
        "random": _random_entries(form, position[terms.rows], matrix, factors, entry_type),
    }


def _random_entries(
    form: Form,
    rows: Array,
    matrix: sparse.csr_array,
    row_factors: Array,
    entry_type: type[RandomEntry],
) -> list[RandomEntry]:
    """Return an entry for each term, in its new row. The first at a place has the fixed part."""
    terms, cost_row = form.terms, matrix.shape[0] - 1
    fixed = dict(matrix.todok().items())
    entries = []
    for row, column, source, factor in zip(
        rows.tolist(), terms.columns.tolist(), terms.sources.tolist(), terms.factors, strict=True
    ):
        own = column - form.n_decision
        index: Any
        if column == form.n_variables:
            part, index = ("offset", None) if row == cost_row else ("h", row)
        elif own < 0:
            part, index = ("c", column) if row == cost_row else ("T", (row, column))
        else:
            part, index = ("q", own) if row == cost_row else ("W", (row, own))
        side = -1.0 if part == "h" else 1.0  # A limit stands on the other side of its row.
        shift = fixed.pop((row, column), 0.0)
        entries.append(
            entry_type(part, index, source, side * row_factors[row] * factor, side * shift)
        )
    return entries
