"""Refuse columns that cancel so nearly that no solver can tell them from duplicates.

Such columns form a valley whose slope passes for rounding, and whose end may lie far below the
"optimum". `_slopes` follows a valley while its columns differ in about the first twelve digits.
Columns that differ only by rounding are duplicates, as a split free variable is, and do no harm.
What lies between is refused here, from the model's data, before any method starts.

Two kinds of group can cancel over a long distance: the free variables, and columns that are
nearly proportional. The singular values of a group tell how nearly it does.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.lp._slopes import FlatValleyError

# A scaled variable must be free to move this far for a slope that passes for rounding to matter.
FAR = 1e4
# Singular values, as shares of the largest: that of rounding, and the least that a solver can see.
_ROUNDING = 3e-15
_VISIBLE = 1e-12
# A value at the level of rounding shows duplicates only if a gap parts it from all below this.
_CLEAR = 1e-10
# Proportional columns have fingerprints that differ by less than this.
_SAME_FINGERPRINT = 1e-8
_MIN_OUTCOMES = 32
# The free variables are tested together while their dense block has at most this many entries.
_MAX_BLOCK = 1_000_000


# Rows, columns and values. One number may stand for all rows, and values that are random have a
# row for each outcome.
Block = tuple[Array | int, Array, Array]


class _Matrix(NamedTuple):
    """The entries in each outcome, as shares of the largest in their row."""

    rows: Array
    columns: Array
    values: Array


def telling_outcomes(outcomes: Array, n_variables: int) -> Array:
    """Return as many evenly spaced rows as it takes to tell so many variables apart."""
    return outcomes[:: max(len(outcomes) // max(_MIN_OUTCOMES, min(2 * n_variables, 256)), 1)]


def reaches_far(lower: Array, upper: Array) -> bool:
    """Return whether two variables with these scaled bounds have the room to cancel."""
    return int(np.count_nonzero((lower < -FAR) | (upper > FAR))) >= 2


def check_columns(blocks: Sequence[Block], lower: Array, upper: Array, units: Array) -> None:
    """Raise `FlatValleyError` if columns almost cancel. The costs must be one of the rows."""
    matrix = _assemble(blocks, units)
    falls, rises = _directions(lower, upper, units)
    for group in (np.flatnonzero(falls & rises), *_proportional_groups(matrix, falls, rises)):
        if len(group) >= 2 and _almost_cancels(matrix, group):
            raise FlatValleyError


def could_cancel(blocks: Sequence[Block], lower: Array, upper: Array, units: Array) -> bool:
    """Return whether further rows, whatever they hold, could make `check_columns` raise."""
    matrix = _assemble(blocks, units)
    falls, rises = _directions(lower, upper, units)
    is_empty = np.bincount(matrix.columns, minlength=len(units)) == 0
    groups = [np.flatnonzero(falls & rises), np.flatnonzero(is_empty & (falls | rises))]
    return any(len(group) >= 2 for group in (*groups, *_proportional_groups(matrix, falls, rises)))


def _directions(lower: Array, upper: Array, units: Array) -> tuple[Array, Array]:
    """Return which variables can fall far, and which can rise far."""
    return lower < -FAR * units, upper > FAR * units


def _assemble(blocks: Sequence[Block], units: Array) -> _Matrix:
    tables = [np.atleast_2d(values) for _, _, values in blocks]
    n_outcomes = max(len(table) for table in tables)
    values = np.hstack([np.broadcast_to(table, (n_outcomes, table.shape[1])) for table in tables])
    rows = np.concatenate([np.broadcast_to(i, len(j)) for i, j, _ in blocks])
    columns = np.concatenate([j for _, j, _ in blocks])
    sizes = np.abs(values).max(axis=0) * units[columns]
    largest = np.zeros(rows.max(initial=0) + 1)
    np.maximum.at(largest, rows, sizes)
    rows, columns, values = rows[sizes > 0], columns[sizes > 0], values[:, sizes > 0]
    return _Matrix(rows, columns, values * (units[columns] / largest[rows]))


def _proportional_groups(matrix: _Matrix, falls: Array, rises: Array) -> Iterator[Array]:
    """Yield the groups of nearly proportional columns that can move against each other."""
    fingerprints, signs = _fingerprints(matrix, len(falls))
    order = np.flatnonzero((falls | rises) & (signs != 0))
    order = order[fingerprints[order].argsort()]
    group_of = np.cumsum(np.diff(fingerprints[order], prepend=-np.inf) > _SAME_FINGERPRINT)
    adds = np.bincount(group_of, np.where(signs > 0, rises, falls)[order])
    takes = np.bincount(group_of, np.where(signs > 0, falls, rises)[order])
    for group in np.flatnonzero((adds > 0) & (takes > 0) & (np.bincount(group_of) >= 2)):
        yield order[group_of == group]


def _fingerprints(matrix: _Matrix, n_columns: int) -> tuple[Array, Array]:
    """Return for each column a number that no factor changes, and a sign that follows the factor's.

    The number is a sum of the logarithms of its entries, less their mean, under arbitrary weights.
    So the units of the rows do not matter either.
    """
    rows, columns, values = matrix
    is_entry = values != 0
    weights = is_entry * np.sin(np.add.outer(np.sqrt(2 + np.arange(len(values))), rows) ** 2)
    logs = np.log(np.abs(values), out=np.zeros(values.shape), where=is_entry)

    def by_column(terms: Array) -> Array:
        return np.bincount(columns, terms.sum(axis=0), n_columns)

    means = by_column(logs) / np.maximum(by_column(is_entry), 1)
    fingerprints = by_column(weights * (1 + logs - means[columns]))
    return fingerprints, np.sign(by_column(weights * np.sign(values)))


def _almost_cancels(matrix: _Matrix, group: Array) -> bool:
    """Return whether some combination of the columns is hidden from a solver, and is not 0."""
    block = _dense_block(matrix, group)
    if not block.size:
        return False
    singular_values = np.linalg.svd(block / np.linalg.norm(block, axis=0), compute_uv=False)
    shares = singular_values / singular_values[0]
    return bool(shares[-1] < _VISIBLE and ((shares > _ROUNDING) & (shares < _CLEAR)).any())


def _dense_block(matrix: _Matrix, group: Array) -> Array:
    """Return the group's columns, without any that is 0, with one outcome below another."""
    rows, columns, values = matrix
    own = np.flatnonzero(np.isin(columns, group))
    own_rows, row_places = np.unique(rows[own], return_inverse=True)
    own_columns, column_places = np.unique(columns[own], return_inverse=True)
    shape = (len(values), len(own_rows), len(own_columns))
    if not 0 < np.prod(shape) <= _MAX_BLOCK:
        return np.zeros((0, 0))
    block = np.zeros(shape)
    block[:, row_places, column_places] = values[:, own]
    return block.reshape(-1, shape[2])
