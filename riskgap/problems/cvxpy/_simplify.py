"""Undo two of cvxpy's reformulations, which cost time when a model is solved many times."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.problems.cvxpy._form import Form


def without_aliases(form: Form) -> Form:
    """Replace each auxiliary variable that an equation makes a multiple of a declared one.

    A balance such as stock == cumsum(flow) has those. The equations are left as empty rows.
    """
    fixed, width = form.fixed, form.n_variables + 1
    equations = np.setdiff1d(np.arange(form.cones.n_equalities), form.terms.rows)
    starts = fixed.indptr[equations[np.diff(fixed.indptr)[equations] == 2]]
    declared, alias = fixed.indices[starts], fixed.indices[starts + 1]
    is_alias = (declared < form.n_declared) & (alias >= form.n_declared) & (alias < width - 1)
    # Only a ratio of 1 or -1 cancels without a rounding error.
    is_alias &= np.abs(fixed.data[starts]) == np.abs(fixed.data[starts + 1])
    alias, first = np.unique(alias[is_alias], return_index=True)
    starts = starts[is_alias][first]

    kept = np.delete(np.arange(width), alias)
    columns, factors = kept.searchsorted(np.arange(width)), np.ones(width)
    columns[alias] = fixed.indices[starts]
    factors[alias] = -fixed.data[starts] / fixed.data[starts + 1]
    change = sparse.csr_array((factors, (np.arange(width), columns)), (width, len(kept)))
    changed = (fixed @ change).sorted_indices()
    changed.eliminate_zeros()
    terms = form.terms
    return replace(
        form,
        fixed=changed,
        terms=terms._replace(
            columns=columns[terms.columns], factors=terms.factors * factors[terms.columns]
        ),
        integer=form.integer[kept[:-1]],
        ages=form.ages[kept[:-1]],
    )


class Squares(NamedTuple):
    """Variables that only the cost holds, and that are at least a sum of squares of rows.

    The square of `rows[k]`, times `factors[k]`, is a term of the variable `columns[k]`.
    `cone_rows` are all rows of the cones that say so.
    """

    rows: Array
    columns: Array
    factors: Array
    cone_rows: Array


def find_squares(form: Form) -> Squares:
    """Find the cones (t + b, t - b, w), which say that t >= |w|^2 / (4 b), for a t of the cost.

    A solver is several times faster on the squares. Without other recourse, they are a formula.
    """
    rows, columns = form.places
    uses = np.bincount(columns[rows < form.n_rows], minlength=form.n_variables + 1)
    random_rows = set(form.terms.rows.tolist())
    fixed = form.fixed
    found: list[tuple[int, int, float]] = []
    cone_rows: list[int] = []
    for head, size in zip(form.cones.second_order_heads, form.cones.second_order, strict=True):
        start, middle, end = fixed.indptr[head : head + 3]
        if size < 3 or (middle - start, end - middle) != (2, 2) or random_rows & {head, head + 1}:
            continue
        column = fixed.indices[start]
        slope, level, other_slope, other_level = fixed.data[start:end]
        is_square = (
            fixed.indices[start:end].tolist() == [column, form.n_variables] * 2
            and (other_slope, other_level) in ((slope, -level), (-slope, level))
            and min(slope, level) > 0
        )
        if is_square and column >= form.n_declared and uses[column] == 2:
            found += [(row, column, 0.25 / (slope * level)) for row in range(head + 2, head + size)]
            cone_rows += range(head, head + size)
    rows, columns, factors = np.reshape(found, (-1, 3)).T
    return Squares(rows.astype(int), columns.astype(int), factors, np.array(cone_rows, dtype=int))
