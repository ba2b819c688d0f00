"""The inverse of the basis, held in full but visited only where it is not 0.

A second stage has a sparse basis whose inverse is sparse too. With a set of the nonzeros for each
row and each column, reading one costs only its nonzeros, and a pivot costs the product of those of
one row and one column. Unlike triangular factors, the inverse does not grow with each pivot, gives
the exact weights for steepest edge at no extra cost, and lets a row of A be replaced in place.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.simplex import _bits as bits
from riskgap.solvers.simplex._arrays import Compressed, Inverse, Vector
from riskgap.solvers.simplex._compile import signed, step

# An entry this small is what rounding left of a 0. Such entries would soon fill the inverse.
_ZERO = 1e-11


@step
def set_identity(inverse: Inverse, listed: Array) -> None:
    """Make it the inverse of the basis of all slacks."""
    for i in range(len(inverse.weights)):
        for k in range(bits.members(inverse.row_sets[i], listed)):
            inverse.entries[i, listed[k]] = 0.0
        inverse.entries[i, i] = 1.0
        inverse.weights[i] = 1.0
        bits.clear(inverse.row_sets[i])
        bits.clear(inverse.column_sets[i])
        bits.add(inverse.row_sets[i], i)
        bits.add(inverse.column_sets[i], i)
        bits.add(inverse.changed, i)


@step
def read_row(inverse: Inverse, position: int, row: Vector) -> int:
    """Put one row of the inverse into `row`, and return the number of its nonzeros."""
    entries = inverse.entries[position]
    bits.clear(row.support)
    count = 0
    for k in range(bits.members(inverse.row_sets[position], row.indices)):
        j = row.indices[k]
        count = _append(row, count, signed(j), entries[j])
    return count


@step
def solve_column(inverse: Inverse, columns: Compressed, j: int, out: Vector) -> int:
    """Put the inverse times column `j` of A into `out`, and return the number of its nonzeros."""
    first, end = signed(columns.starts[j]), signed(columns.starts[j + 1])
    bits.clear(out.support)
    for entry in range(first, end):
        bits.unite(out.support, inverse.column_sets[columns.indices[entry]])
    n_listed = bits.members(out.support, out.indices)
    for k in range(n_listed):
        out.values[k] = 0.0
    for entry in range(first, end):
        i, value = columns.indices[entry], columns.values[entry]
        for k in range(n_listed):
            out.values[k] += inverse.entries[out.indices[k], i] * value
    bits.clear(out.support)
    count = 0
    for k in range(n_listed):
        count = _append(out, count, signed(out.indices[k]), out.values[k])
    return count


@step
def exchange(
    inverse: Inverse,
    position: int,
    pivot: float,
    row: Vector,
    n_row: int,
    column: Vector,
    n_column: int,
) -> None:
    """Let the variable with this `column` take the `position` with this `row`.

    This is a step of Gauss-Jordan elimination: each row loses a multiple of the pivot's.
    """
    length = 0.0
    for k in range(n_row):
        length += row.values[k] ** 2
        bits.unite(inverse.column_sets[row.indices[k]], column.support)
    for c in range(n_column):
        i = column.indices[c]
        if i == position:
            continue
        entries = inverse.entries[i]
        multiple = column.values[c] / pivot
        overlap = 0.0
        for k in range(n_row):
            j = row.indices[k]
            overlap += entries[j] * row.values[k]
            entries[j] -= multiple * row.values[k]
        weight = inverse.weights[i] + multiple * (multiple * length - 2 * overlap)
        inverse.weights[i] = max(weight, _ZERO**2)
        bits.unite(inverse.row_sets[i], row.support)
    replace_row(inverse, position, row, n_row, 1 / pivot, column.indices)
    bits.unite(inverse.changed, column.support)


@step
def replace_row(
    inverse: Inverse, position: int, row: Vector, n_row: int, factor: float, listed: Array
) -> None:
    """Set one row of the inverse to `factor` times `row`. The column sets are left as they are."""
    entries = inverse.entries[position]
    nonzeros = inverse.row_sets[position]
    for k in range(bits.members(nonzeros, listed)):
        entries[listed[k]] = 0.0
    length = 0.0
    for k in range(n_row):
        entries[row.indices[k]] = factor * row.values[k]
        length += row.values[k] ** 2
    inverse.weights[position] = factor**2 * length
    bits.clear(nonzeros)
    bits.unite(nonzeros, row.support)


@step
def add_row_multiple(
    inverse: Inverse, position: int, multiple: float, sums: Array, listed: Array
) -> None:
    """Add a multiple of one row of the inverse to `sums`."""
    entries = inverse.entries[position]
    for k in range(bits.members(inverse.row_sets[position], listed)):
        sums[listed[k]] += multiple * entries[listed[k]]


@step
def copy_inverse(source: Inverse, target: Inverse, changed: Array, listed: Array) -> None:
    """Make `target` equal to `source`, from which it differs only in the `changed` rows."""
    n_rows, n_words = source.row_sets.shape
    for i in range(n_rows):
        for word in range(n_words):
            target.column_sets[i, word] = source.column_sets[i, word]
        if bits.has(changed, i):
            bits.unite(target.row_sets[i], source.row_sets[i])
            for k in range(bits.members(target.row_sets[i], listed)):
                target.entries[i, listed[k]] = source.entries[i, listed[k]]
            bits.clear(target.row_sets[i])
            bits.unite(target.row_sets[i], source.row_sets[i])
            target.weights[i] = source.weights[i]
    bits.clear(changed)


@step
def _append(vector: Vector, count: int, index: int, value: float) -> int:
    """Give a vector with `count` nonzeros one more, unless it is 0. Return the new count."""
    # Without a branch, since no processor can predict this one.
    is_nonzero = signed(abs(value) > _ZERO)
    vector.indices[np.uint64(count)] = index
    vector.values[np.uint64(count)] = value
    vector.support[index >> 6] |= is_nonzero << (index & 63)
    return count + is_nonzero
