"""The linear program of one stage, and which of its numbers vary from outcome to outcome."""

from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array

_NONE = np.zeros(0, dtype=np.int64)


class Varying(NamedTuple):
    """What the columns of each table of `Outcomes` stand for. No place may be listed twice.

    Attributes
    ----------
    rows : ndarray
        The rows whose limits are shifted.
    costs, bounds : ndarray
        The columns whose costs are replaced, and those whose two bounds are.
    entry_rows, entry_columns : ndarray
        The entries of the matrix that are replaced.
    """

    rows: Array = _NONE
    costs: Array = _NONE
    bounds: Array = _NONE
    entry_rows: Array = _NONE
    entry_columns: Array = _NONE


class StageProgram(NamedTuple):
    """Minimise `costs` y with y between its bounds, and `matrix` y between the shifted row limits.

    The numbers should be scaled to be near 1, since the tolerances are absolute.

    Attributes
    ----------
    matrix : sparse array of shape (n_rows, n_columns)
    cut_columns : ndarray
        The columns that cuts may involve.
    tie_breaks : ndarray
        Tiny extra costs of the first columns, which steer the pivots and change no result.
    """

    costs: Array
    matrix: Any
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    varying: Varying = Varying()
    cut_columns: Array = _NONE
    tie_breaks: Array = _NONE

    def entries(self) -> tuple[Array, Array, Array]:
        """Return the rows, columns and values of the fixed entries and then the varying ones."""
        matrix = self.matrix.tocoo()
        n_columns = len(self.costs)
        rows, columns = self.varying.entry_rows, self.varying.entry_columns
        is_fixed = matrix.data != 0
        if len(rows):
            keys = matrix.row.astype(np.int64) * n_columns + matrix.col
            is_fixed &= ~np.isin(keys, np.asarray(rows, dtype=np.int64) * n_columns + columns)
        return (
            np.append(matrix.row[is_fixed], rows).astype(np.int64),
            np.append(matrix.col[is_fixed], columns).astype(np.int64),
            np.append(matrix.data[is_fixed], np.ones(len(rows))),
        )
