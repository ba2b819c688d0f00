"""Products of many vectors with one matrix."""

from typing import Any

import numpy as np
from scipy import sparse

from riskgap._typing import Array

# A sparse product beats a dense one only if the matrix is large, and few of its entries are not 0.
_MIN_SPARSE_SIZE = 20_000
_MAX_SPARSE_SHARE = 0.04


def is_sparse(matrix: Array) -> bool:
    """Return whether it pays to skip a matrix's zeros."""
    is_large = matrix.size >= _MIN_SPARSE_SIZE
    return is_large and bool(np.count_nonzero(matrix) <= _MAX_SPARSE_SHARE * matrix.size)


class LinearMap:
    """Multiplies one matrix with each row of a table, in the form that is faster."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix
        self._sparse: Any = None
        if is_sparse(matrix):
            self._sparse = sparse.csr_array(matrix)

    def __call__(self, vectors: Array) -> Array:
        if self._sparse is None:
            return vectors @ self._matrix.T
        return np.ascontiguousarray((self._sparse @ vectors.T).T)
