"""Change the decision's coordinates where scaling them one by one cannot help.

Columns that are nearly parallel, as those of a year and of its square are, hide a long and almost
flat valley. A solver stops in it with a tiny residual, far from the optimum. Limits that nearly
cancel against the decision, as in x - 1e6, bury the model in their last digits. Measuring the
decision from a new origin, along orthogonal columns, removes both.

Columns that differ only after their twelfth digit are beyond help, and are refused.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers.conic._certificate import variable_ranges
from riskgap.solvers.conic._form import ConicForm
from riskgap.solvers.lp._parallel import check_columns

# Up to this condition number, or this cancellation, the solvers and the certificate need no help.
_WELL_CONDITIONED = 1e3
# A direction whose columns cancel to this share is flat in fact, and only rounding says otherwise.
_FLAT = 1e-13
# The factors below are dense, and no time limit can break them off. A larger decision, such as that
# of a whole tree, keeps its coordinates, and `_valleys` refuses it if they hide the optimum.
_MOST_VARIABLES = 1000


class Coordinates(NamedTuple):
    """The decision is `origin + basis @ w`, for new variables w."""

    origin: Array
    basis: Array


def check_decision_columns(form: ConicForm, columns: slice, units: Array) -> None:
    """Raise `FlatValleyError` if some of `columns` almost cancel. `units` are those of all."""
    rows = _filling_rows(form, columns)
    matrix = sparse.vstack([form.matrix[rows], form.quadratic[columns], form.costs[None, :]])
    entries = matrix.tocoo()
    lower, upper = np.zeros((2, len(units)))  # The other variables count as fixed.
    lower[columns], upper[columns] = (np.array(variable_ranges(form)) / units)[:, columns]
    check_columns([(entries.row, entries.col, entries.data)], lower, upper, np.ones(len(units)))


def better_coordinates(
    form: ConicForm, columns: slice, units: Array | float = 1.0
) -> Coordinates | None:
    """Return coordinates for the variables `columns`, or None if theirs are good.

    `form` counts these variables in `units`, and the coordinates are in the user's own.
    """
    rows = _filling_rows(form, columns, with_bounds=True)
    if form.integer.any() or not len(rows):
        return None
    block, limits = form.matrix[rows][:, columns], form.limits[rows]
    if block.shape[1] > _MOST_VARIABLES:
        return None
    curvature = form.quadratic[columns][:, columns].toarray()
    gram = (block.T @ block).toarray() + curvature
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    eigenvalues, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
    if eigenvalues[0] * _WELL_CONDITIONED**2 > eigenvalues[-1]:
        axes, lengths = vectors / norms[:, None], np.sqrt(eigenvalues)
        basis = None
    else:
        axes, lengths = _principal_axes(block.toarray(), curvature, norms)
        basis = axes / lengths

    least_squares = (axes / lengths**2) @ (axes.T @ (limits @ block))
    left = np.linalg.norm(limits - block @ least_squares)
    cancels = left * _WELL_CONDITIONED < np.linalg.norm(limits)
    if basis is None and not cancels:
        return None
    basis = np.eye(len(norms)) if basis is None else basis
    return Coordinates(units * least_squares * cancels, (units * basis.T).T)


def _filling_rows(form: ConicForm, columns: slice, with_bounds: bool = False) -> Array:
    """Return the rows in which `columns` stand, and that can fill a valley between them."""
    n_entries = np.diff(form.matrix[:, columns].indptr)
    # An inequality among the decision's entries may be far from binding.
    may_be_slack = n_entries == np.diff(form.matrix.indptr)
    if with_bounds:
        may_be_slack &= n_entries > 1
    may_be_slack[: form.cones.n_equalities] = may_be_slack[form.cones.n_linear :] = False
    return np.flatnonzero((n_entries > 0) & ~may_be_slack)


def _principal_axes(block: Array, curvature: Array, norms: Array) -> tuple[Array, Array]:
    """Return directions in which the columns are orthogonal, and their lengths in each.

    This factors the columns themselves. Their Gram matrix has lost half the digits.
    """
    eigenvalues, vectors = np.linalg.eigh(curvature)
    root = np.sqrt(np.maximum(eigenvalues, 0))[:, None] * vectors.T
    triangle = np.linalg.qr(np.vstack([block, root]) / norms, mode="r")
    _, lengths, directions = np.linalg.svd(triangle)
    return directions.T / norms[:, None], np.where(
        lengths > _FLAT * lengths[0], lengths, lengths[0]
    )
