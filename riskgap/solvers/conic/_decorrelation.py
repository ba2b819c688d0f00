"""Change the decision's coordinates where scaling them one by one cannot help.

Columns that are nearly parallel, as those of a year and of its square are, hide a long and almost
flat valley. A solver stops in it with a tiny residual, far from the optimum. Limits that nearly
cancel against the decision, as in x - 1e6, bury the model in their last digits. Measuring the
decision from a new origin, along orthogonal columns, removes both.
"""

from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.conic._form import ConicForm

# Up to this condition number, or this cancellation, the solvers and the certificate need no help.
_WELL_CONDITIONED = 1e3
# A direction whose columns cancel to this share is flat in fact, and only rounding says otherwise.
_FLAT = 1e-13


class Coordinates(NamedTuple):
    """The decision is `origin + basis @ w`, for new variables w."""

    origin: Array
    basis: Array


def better_coordinates(form: ConicForm, units: Array, columns: slice) -> Coordinates | None:
    """Return coordinates for the variables `columns`, or None if theirs are good.

    `form` counts its variables in `units`, and the coordinates are in the user's own.
    """
    units = units[columns]
    block = form.matrix[:, columns]
    n_entries = np.diff(block.indptr)
    # An inequality among the decision's entries may be far from binding, and then fills no valley.
    may_be_slack = (n_entries > 1) & (n_entries == np.diff(form.matrix.indptr))
    may_be_slack[: form.cones.n_equalities] = may_be_slack[form.cones.n_linear :] = False
    rows = np.flatnonzero((n_entries > 0) & ~may_be_slack)
    if form.integer.any() or not len(rows):
        return None
    block, limits = block[rows], form.limits[rows]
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
    origin = least_squares * cancels
    return Coordinates(
        units * origin, units[:, None] * (np.eye(len(units)) if basis is None else basis)
    )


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
