"""Find the long, almost flat valleys in which a solver stops far from the optimum.

Along a valley, the variables' effects nearly cancel in every row that has a price. The objective
still falls, but by less than the solver's tolerance for each unit. So the residuals look like
rounding, while the optimum may be a billion units away. Rows without a price hide this from any
test of the data alone, so the search weighs each row by its multiplier at the solver's point.

A valley becomes a variable of its own, in a unit as long as the valley, so its slope shows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from riskgap._typing import Array
from riskgap.solvers._budget import add_work
from riskgap.solvers._tolerances import LEAST_SLOPE
from riskgap.solvers.conic._form import ConicAnswer, ConicForm

# A direction is flat if the priced rows cancel to this share of their terms.
_FLAT = 1e-6
# Inverse iteration keeps the directions whose squared cancellation is below this shift.
_SHIFT = 1e-13
_N_ITERATIONS = 3
_LONG_ROW = 200
# A row or a square holds a variable in place if it makes up this share of the variable's column.
_FIRM = 0.03
_N_PINNING_ROUNDS = 4
# An entry of a direction below this share of the largest is left to the variable itself.
_NEGLIGIBLE = 1e-7


class Valleys(NamedTuple):
    """The variables are `basis @ w`. `lengths` holds the size of each w that is a valley, or 0."""

    basis: sparse.csr_array
    lengths: Array


def find_valleys(form: ConicForm, answer: ConicAnswer) -> Valleys | None:
    """Return variables in which each valley at `answer` is an axis, or None if there is none."""
    add_work(0.002 + 2e-7 * form.size)
    gradient = form.costs + form.quadratic @ answer.values
    size = max(float(np.abs(gradient) @ np.abs(answer.values)), 1.0)
    prices = _cone_prices(form, answer.duals)
    rows = sparse.diags_array(prices) @ form.matrix
    curvature = size * form.quadratic

    # A solver leaves a trace of a price on a slack row, which would give a level direction a slope.
    is_slack = prices < _NEGLIGIBLE * prices.max(initial=0)
    residuals = gradient + np.where(is_slack, 0, answer.duals) @ form.matrix

    # Each variable is counted in the unit that moves the priced rows by 1.
    norms = np.sqrt(rows.power(2).sum(axis=0) + curvature.diagonal())
    units = 1 / np.where(norms > 0, norms, 1.0)
    loose = _loose_columns(rows, curvature, units)
    if not len(loose):
        return None
    to_columns = sparse.diags_array(units, format="csc")[:, loose]
    rows = sparse.csr_array(rows @ to_columns)
    curvature = sparse.csr_array(to_columns.T @ curvature @ to_columns)
    residuals = residuals @ to_columns

    descent = _flat_descent(rows, curvature, residuals)
    if np.abs(descent).max() < _NEGLIGIBLE * LEAST_SLOPE:
        return None
    directions, pivots = _split(descent, rows, curvature)
    bending = np.abs((directions * (curvature @ directions)).sum(axis=0))
    changes = np.sqrt((rows @ directions).power(2).sum(axis=0) + bending)
    slopes = np.abs(residuals @ directions)
    is_valley = (changes < _FLAT) & (slopes > LEAST_SLOPE * abs(directions).sum(axis=0))
    if not is_valley.any():
        return None
    lengths = size / np.maximum(changes, slopes)[is_valley]
    directions = to_columns @ directions[:, is_valley]
    extents = abs(directions).max(axis=0).toarray().ravel()
    directions = directions @ sparse.diags_array(1 / extents)
    return _as_axes(directions, loose[pivots[is_valley]], lengths * extents)


def _cone_prices(form: ConicForm, duals: Array) -> Array:
    """Return for each row the largest price in its cone."""
    sizes = form.cones.sizes
    if not len(sizes):
        return duals
    return np.repeat(np.maximum.reduceat(np.abs(duals), np.cumsum(sizes) - sizes), sizes)


def _loose_columns(rows: sparse.csr_array, curvature: sparse.csr_array, units: Array) -> Array:
    """Return the columns that may take part in a valley. In most models they are few.

    A variable cannot if it has a square of its own, or a priced row in which none may cancel it.
    """
    is_loose = (np.diff(curvature.indptr) != 1) | (curvature.diagonal() * units**2 < _FIRM**2)
    entries = rows.tocoo()
    row, column = entries.row, entries.col
    is_firm = np.abs(entries.data) * units[column] >= _FIRM
    for _ in range(_N_PINNING_ROUNDS):
        in_play = is_loose[column]
        row, column, is_firm = row[in_play], column[in_play], is_firm[in_play]
        is_alone = np.bincount(row)[row] == 1
        is_loose[column[is_alone & is_firm]] = False
    return np.flatnonzero(is_loose)


def _flat_descent(rows: sparse.csr_array, curvature: sparse.csr_array, gradient: Array) -> Array:
    """Return the part of the steepest descent that changes `rows` least, by inverse iteration."""
    solve = _shifted_inverse(rows, curvature)
    descent = -gradient
    for _ in range(_N_ITERATIONS):
        descent = _SHIFT * solve(descent)
    # The same step, taken from the rows themselves, restores the digits that squaring has lost.
    for _ in range(_N_ITERATIONS):
        descent = descent - solve((rows @ descent) @ rows + curvature @ descent)
    return descent


def _shifted_inverse(
    rows: sparse.csr_array, curvature: sparse.csr_array
) -> Callable[[Array], Array]:
    """Return the function that solves with `rows.T @ rows + curvature`, shifted off singularity.

    A few long rows, such as a sum over all scenarios, would fill that matrix. They border it.
    """
    n_columns = rows.shape[1]
    lengths = np.diff(rows.indptr)
    is_long = lengths > max(_LONG_ROW, np.count_nonzero(lengths > _LONG_ROW))
    short, long = rows[~is_long], rows[is_long]
    normal = short.T @ short + curvature + _SHIFT * sparse.eye_array(n_columns)
    border = -sparse.eye_array(long.shape[0])
    system = sparse.block_array([[normal, long.T], [long, border]], format="csc")
    factors = splu(system, diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lambda side: factors.solve(np.pad(side, (0, long.shape[0])))[:n_columns]


def _split(
    descent: Array, rows: sparse.csr_array, curvature: sparse.csr_array
) -> tuple[sparse.csc_array, Array]:
    """Return the parts of `descent` that share no row, and the largest entry's place in each.

    The recourse of each scenario may have a valley of its own. Each part's largest entry is 1.
    """
    moved = np.flatnonzero(np.abs(descent) > _NEGLIGIBLE * np.abs(descent).max(initial=0))
    links = rows[:, moved]
    no_links = sparse.csr_array((rows.shape[0],) * 2)
    graph = sparse.block_array([[curvature[moved][:, moved], None], [links, no_links]])
    component = connected_components(graph, directed=False)[1][: len(moved)]
    part = np.unique(component, return_inverse=True)[1]
    by_size = np.argsort(-np.abs(descent[moved]), kind="stable")
    pivots = moved[by_size[np.unique(part[by_size], return_index=True)[1]]]
    entries = descent[moved] / descent[pivots][part]
    return sparse.csc_array((entries, (moved, part)), shape=(len(descent), len(pivots))), pivots


def _as_axes(directions: sparse.csc_array, pivots: Array, lengths: Array) -> Valleys:
    """Return the identity matrix with the column of each pivot replaced by its direction."""
    n_columns = directions.shape[0]
    all_lengths = np.zeros(n_columns)
    all_lengths[pivots] = lengths
    kept = sparse.diags_array(1.0 * (all_lengths == 0))
    to_pivots = sparse.eye_array(n_columns, format="csr")[pivots]
    return Valleys(sparse.csr_array(kept + directions @ to_pivots), all_lengths)
