"""Refuse columns that are parallel but for their last few digits.

Between such columns lies a valley whose slope cannot be told from rounding, and whose end may be
far below the solver's optimum. Columns that depend on each other exactly leave a level valley, and
bounds end a valley before it matters. Neither does any harm.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.conic._certificate import variable_ranges
from riskgap.solvers.conic._form import ConicForm
from riskgap.solvers.lp._slopes import FlatValleyError

# Columns that cancel to a share between these two are refused. Below that lies only rounding.
_EXACT, _PARALLEL = 1e-14, 1e-12
# A row counts as cancelling if a direction moves it by less than this share of its terms.
_CANCELS = 1e-9
# A variable whose range is this many of its units can follow a valley too far.
_FAR = 1e6


def refuse_parallel_columns(form: ConicForm, columns: slice, units: Array) -> None:
    """Raise `FlatValleyError` if some of `columns`, which have these `units`, nearly cancel."""
    block = form.matrix[:, columns]
    # An inequality among these columns alone may be far from binding, and then fills no valley.
    may_be_slack = np.diff(block.indptr) == np.diff(form.matrix.indptr)
    may_be_slack[: form.cones.n_equalities] = may_be_slack[form.cones.n_linear :] = False
    block = block[np.flatnonzero(~may_be_slack & (np.diff(block.indptr) > 0))]
    is_loose = (form.quadratic.diagonal()[columns] == 0) & (abs(block).sum(axis=0) > 0)
    if is_loose.sum() < 2 or _are_far_from_parallel((block.T @ block).toarray(), is_loose):
        return
    lower, upper = variable_ranges(form)
    is_loose &= (upper - lower)[columns] > _FAR * units
    if is_loose.sum() >= 2 and _cancel_inexactly(block[:, is_loose].toarray()):
        raise FlatValleyError


def _are_far_from_parallel(gram: Array, chosen: Array) -> bool:
    """The quick test. A Gram matrix has lost half the digits, so it can only acquit."""
    gram = gram[chosen][:, chosen]
    norms = np.sqrt(gram.diagonal())
    eigenvalues = np.linalg.eigvalsh(gram / np.outer(norms, norms))
    return bool(eigenvalues[0] > _PARALLEL * eigenvalues[-1])


def _cancel_inexactly(block: Array) -> bool:
    """Rows in very different units also make columns look parallel, so each row is asked."""
    block = block / np.linalg.norm(block, axis=0)
    shares, directions = _singular_shares(block)
    flat = directions[shares <= _PARALLEL].T
    cancels = np.abs(block @ flat) < _CANCELS * (np.abs(block) @ np.abs(flat))
    rows = block[cancels.any(axis=1)]
    if not len(rows):
        return False
    shares, _ = _singular_shares(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    return bool(((shares > _EXACT) & (shares <= _PARALLEL)).any())


def _singular_shares(matrix: Array) -> tuple[Array, Array]:
    """Return the singular values as shares of the largest, and their directions as rows."""
    _, values, directions = np.linalg.svd(np.linalg.qr(matrix, mode="r"), full_matrices=False)
    return values / values[0], directions
