"""Build a basis, and work out its primal and its dual solution."""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._tolerances import LEAST_SLOPE, LP_TOLERANCE
from riskgap.solvers.simplex import _bits as bits
from riskgap.solvers.simplex._arrays import (
    BASIC,
    FAR,
    FIXED,
    FREE,
    MAY_FALL,
    MAY_RISE,
    Basis,
    Compressed,
    Inverse,
    Program,
    Scratch,
)
from riskgap.solvers.simplex._compile import signed, step
from riskgap.solvers.simplex._inverse import (
    add_row_multiple,
    exchange,
    read_row,
    set_identity,
    solve_column,
)

# A column whose best pivot is smaller depends on those that are in the basis already.
_LEAST_PIVOT = 1e-9
# An error of a row or of a reduced cost that is not worth correcting.
_NEGLIGIBLE = 1e-14


@step
def set_slack_basis(basis: Basis, inverse: Inverse, listed: Array) -> None:
    """Make the slacks the basis, and forget the old solutions with their errors."""
    first_slack = len(basis.status) - len(basis.basic)
    for j in range(first_slack):
        basis.status[j] &= FREE
    for i in range(len(basis.basic)):
        basis.basic[i] = first_slack + i
        basis.status[first_slack + i] = BASIC
        basis.duals[i] = basis.steering_duals[i] = 0.0
    for j in range(len(basis.values)):
        basis.values[j] = 0.0
    set_identity(inverse, listed)


@step
def enter_basis(
    wanted: Array, columns: Compressed, basis: Basis, inverse: Inverse, scratch: Scratch
) -> int:
    """Pivot the `wanted` set of variables into the basis, and return the operations.

    Each takes the position with the largest pivot among those that are not wanted. If they are
    linearly dependent, some stay out, so the result is always a basis.
    """
    column = scratch.column
    operations = 0
    for j in range(len(basis.status)):
        if not bits.has(wanted, j) or basis.status[j] == BASIC:
            continue
        n_column = solve_column(inverse, columns, j, column)
        position = -1
        pivot = _LEAST_PIVOT
        for k in range(n_column):
            i = signed(column.indices[k])
            if abs(column.values[k]) > abs(pivot) and not bits.has(wanted, signed(basis.basic[i])):
                position = i
                pivot = column.values[k]
        if position >= 0:
            n_row = read_row(inverse, position, scratch.row)
            exchange(inverse, position, pivot, scratch.row, n_row, column, n_column)
            basis.status[basis.basic[position]] = FIXED
            basis.status[j] = BASIC
            basis.basic[position] = j
            operations += (n_row + 10) * (n_column + 10)
    return operations


@step
def record_basis(basis: Basis, variables: Array) -> None:
    """Write the set of the basic variables."""
    bits.clear(variables)
    for i in range(len(basis.basic)):
        bits.add(variables, signed(basis.basic[i]))


@step
def copy_basis(source: Basis, target: Basis) -> None:
    """Make `target` equal to `source`."""
    for i in range(len(source.basic)):
        target.basic[i] = source.basic[i]
        target.rhs[i] = source.rhs[i]
        target.duals[i] = source.duals[i]
        target.steering_duals[i] = source.steering_duals[i]
    for j in range(len(source.status)):
        target.status[j] = source.status[j]
    copy(source.values, target.values)
    copy(source.reduced_costs, target.reduced_costs)


@step
def copy(source: Array, target: Array) -> None:
    """Copy a vector of floats."""
    for k in range(len(source)):
        target[k] = source[k]


@step
def slope_rounding(duals: Array) -> float:
    """Return the reduced cost that counts as 0. Rounding grows with the duals, as A is near 1."""
    largest = 1.0
    for i in range(len(duals)):
        largest = max(largest, abs(duals[i]))
    return min(LEAST_SLOPE * largest, LP_TOLERANCE)


@step
def correct_duals(
    duals: Array, costs: Array, columns: Compressed, basic: Array, inverse: Inverse, listed: Array
) -> None:
    """Move the duals so that each basic variable's reduced cost is 0.

    That is cheap where few costs or basic variables have changed. A second call refines the duals.
    """
    for position in range(len(basic)):
        j = signed(basic[position])
        error = costs[j] - line_times(columns, j, duals)
        if abs(error) > _NEGLIGIBLE:
            add_row_multiple(inverse, position, error, duals, listed)


@step
def price(rows: Compressed, costs: Array, duals: Array, reduced_costs: Array) -> None:
    """Write the reduced costs of all variables."""
    copy(costs, reduced_costs)
    for i in range(len(duals)):
        if duals[i] != 0:
            subtract_line(rows, i, duals[i], reduced_costs)


@step
def place_nonbasic(program: Program, basis: Basis) -> None:
    """Put each nonbasic variable at the bound to which its reduced cost pushes it.

    That makes any basis dual feasible. Where the bound is infinite, the variable goes `FAR` out.
    If the program has an optimum nearer than that, the pivots bring the variable back.
    """
    rounding = slope_rounding(basis.steering_duals)
    for j in range(len(basis.status)):
        if basis.status[j] == BASIC:
            continue
        lower, upper = program.lower[j], program.upper[j]
        slope = basis.reduced_costs[j]
        if lower == upper:
            status, value = FIXED, lower
        elif slope > rounding:
            status, value = MAY_RISE, lower if lower > -np.inf else min(upper, 0.0) - FAR
        elif slope < -rounding:
            status, value = MAY_FALL, upper if upper < np.inf else max(lower, 0.0) + FAR
        elif upper < np.inf and (basis.status[j] == MAY_FALL or abs(upper) < abs(lower)):
            status, value = MAY_FALL, upper
        elif lower > -np.inf:
            status, value = MAY_RISE, lower
        else:
            status, value = FREE, 0.0
        basis.status[j] = status
        basis.values[j] = value


@step
def is_far_out(program: Program, basis: Basis) -> bool:
    """Return whether a variable is still where `place_nonbasic` put it for want of a bound."""
    count = 0
    for j in range(len(basis.status)):
        count += (basis.status[j] == MAY_RISE) & (program.lower[j] == -np.inf)
        count += (basis.status[j] == MAY_FALL) & (program.upper[j] == np.inf)
    return count > 0


@step
def find_residuals(rows: Compressed, basis: Basis, residuals: Array) -> None:
    """Write b - A z."""
    for i in range(len(residuals)):
        residuals[i] = basis.rhs[i] - line_times(rows, i, basis.values)


@step
def absorb(changes: Array, basis: Basis, inverse: Inverse, scratch: Scratch) -> None:
    """Move the basic variables so that A z grows by `changes`, which are then set to 0."""
    listed = scratch.listed
    for j in range(len(changes)):
        change = changes[j]
        changes[j] = 0.0
        if abs(change) > _NEGLIGIBLE:
            for k in range(bits.members(inverse.column_sets[j], listed)):
                basis.values[basis.basic[listed[k]]] += change * inverse.entries[listed[k], j]
            bits.unite(scratch.suspects, inverse.column_sets[j])


@step
def line_times(matrix: Compressed, line: int, vector: Array) -> float:
    """Return the inner product of one row or column of a matrix with `vector`."""
    total = 0.0
    for entry in range(signed(matrix.starts[line]), signed(matrix.starts[line + 1])):
        total += matrix.values[entry] * vector[matrix.indices[entry]]
    return total


@step
def subtract_line(matrix: Compressed, line: int, multiple: float, target: Array) -> None:
    """Subtract a multiple of one row or column of a matrix from `target`."""
    for entry in range(signed(matrix.starts[line]), signed(matrix.starts[line + 1])):
        target[matrix.indices[entry]] -= multiple * matrix.values[entry]
