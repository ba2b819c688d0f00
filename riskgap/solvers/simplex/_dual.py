"""One iteration of the dual simplex method, with steepest edge and bound flipping.

The basis is dual feasible throughout. An iteration takes a basic variable that is out of bounds,
and lets it leave at the bound that it breaks. The variable that enters is the one whose reduced
cost reaches 0 first as the duals move.

References
----------
Forrest and Goldfarb (1992), "Steepest-edge simplex algorithms for linear programming".
Harris (1973), "Pivot selection methods of the Devex LP code".
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._tolerances import LEAST_SLOPE, LP_TOLERANCE
from riskgap.solvers.simplex import _bits as bits
from riskgap.solvers.simplex._arrays import (
    BASIC,
    FIXED,
    FREE,
    MAY_FALL,
    MAY_RISE,
    Basis,
    Compressed,
    Inverse,
    PivotRow,
    Program,
    Scratch,
    Vector,
)
from riskgap.solvers.simplex._basis import absorb, line_times, subtract_line
from riskgap.solvers.simplex._compile import signed, step
from riskgap.solvers.simplex._inverse import exchange, read_row, solve_column

_LEAST_PIVOT = 1e-9


@step
def choose_leaving(program: Program, basis: Basis, weights: Array, scratch: Scratch) -> int:
    """Return the position that is farthest out of bounds for the length of its row, or -1."""
    leaving = -1
    best = 0.0
    for k in range(bits.members(scratch.suspects, scratch.listed)):
        position = scratch.listed[k]
        j = basis.basic[position]
        excess = max(program.lower[j] - basis.values[j], basis.values[j] - program.upper[j])
        is_within = signed(excess <= LP_TOLERANCE)
        scratch.suspects[position >> 6] &= ~(is_within << (position & 63))
        score = (1 - is_within) * max(excess, 0.0) ** 2
        if score > best * weights[position]:
            leaving = signed(position)
            best = score / weights[position]
    return leaving


@step
def iterate(
    position: int,
    program: Program,
    basis: Basis,
    inverse: Inverse,
    scratch: Scratch,
    pivot_row: PivotRow,
) -> int:
    """Pivot the variable in `position` out. Return the operations, or 0 if nothing can enter."""
    leaving = basis.basic[position]
    is_above = basis.values[leaving] > program.upper[leaving]
    target = program.upper[leaving] if is_above else program.lower[leaving]
    sign = 1.0 if is_above else -1.0

    n_row = read_row(inverse, position, scratch.row)
    n_entries = _form_pivot_row(program.rows, scratch.row, n_row, sign, pivot_row.entries)
    n_candidates = _list_candidates(basis.status, pivot_row)
    if not n_candidates:
        return 0
    excess = abs(basis.values[leaving] - target)
    entering, n_flips = _choose_entering(
        program, basis, pivot_row, n_candidates, excess, scratch.sums
    )
    if n_flips:
        absorb(scratch.sums, basis, inverse, scratch)

    pivot = sign * pivot_row.entries[entering]
    _move_duals(program, basis, entering, pivot, scratch.row, n_row)
    _move_reduced_costs(basis.reduced_costs, entering, pivot_row.entries)
    n_column = solve_column(inverse, program.columns, entering, scratch.column)
    _move_values(
        basis, entering, scratch.column, n_column, (basis.values[leaving] - target) / pivot
    )
    bits.unite(scratch.suspects, scratch.column.support)
    exchange(inverse, position, pivot, scratch.row, n_row, scratch.column, n_column)

    is_fixed = program.lower[leaving] == program.upper[leaving]
    basis.status[leaving] = FIXED if is_fixed else MAY_FALL if is_above else MAY_RISE
    basis.values[leaving] = target
    basis.status[entering] = BASIC
    basis.basic[position] = entering
    return (n_row + 10) * (n_column + 10) + n_entries + 2 * (n_flips + 1) * n_candidates


@step
def _form_pivot_row(rows: Compressed, row: Vector, n_row: int, sign: float, entries: Array) -> int:
    """Write `sign` times a `row` of the inverse times A, and return the operations."""
    for j in range(len(entries)):
        entries[j] = 0.0
    operations = len(entries) // 4
    for k in range(n_row):
        i = signed(row.indices[k])
        subtract_line(rows, i, -sign * row.values[k], entries)
        operations += signed(rows.starts[i + 1]) - signed(rows.starts[i])
    return operations


@step
def _list_candidates(status: Array, pivot_row: PivotRow) -> int:
    """List the variables that may move so as to bring the leaving one back, and count them."""
    # Filling the set a word at a time vectorises, which a growing list would not.
    for word in range(len(pivot_row.eligible)):
        entries = pivot_row.entries[64 * word : 64 * word + 64]
        freedoms = status[64 * word : 64 * word + 64]
        eligible = 0
        for k in range(len(entries)):
            needed = MAY_RISE if entries[k] > 0 else MAY_FALL
            is_eligible = (freedoms[k] & needed != 0) & (abs(entries[k]) > _LEAST_PIVOT)
            eligible |= signed(is_eligible) << k
        pivot_row.eligible[word] = eligible
    return bits.members(pivot_row.eligible, pivot_row.candidates)


@step
def _choose_entering(
    program: Program, basis: Basis, pivot_row: PivotRow, count: int, excess: float, changes: Array
) -> tuple[int, int]:
    """Return the entering variable, and the number of those that flip to their other bound.

    A candidate flips if its whole range does not remove the `excess`, which saves a pivot. What
    the basic variables must make up for the flips is added to `changes`.
    """
    n_flips = 0
    while True:
        k = _ratio_test(basis.reduced_costs, pivot_row, count)
        j = signed(pivot_row.candidates[k])
        entry = pivot_row.entries[j]
        other_bound = program.upper[j] if entry > 0 else program.lower[j]
        distance = other_bound - basis.values[j]
        excess -= entry * distance
        is_boxed = program.upper[j] - program.lower[j] < np.inf
        if count == 1 or not is_boxed or excess <= LP_TOLERANCE:
            return j, n_flips
        subtract_line(program.columns, j, distance, changes)
        basis.values[j] = other_bound
        basis.status[j] ^= FREE
        n_flips += 1
        count -= 1
        pivot_row.candidates[k] = pivot_row.candidates[count]


@step
def _ratio_test(reduced_costs: Array, pivot_row: PivotRow, count: int) -> int:
    """Return which candidate's reduced cost reaches 0 first. The largest pivot wins a near tie."""
    least = ratio = np.inf
    chosen = 0
    largest = 0.0
    for k in range(count):
        j = pivot_row.candidates[k]
        size = abs(pivot_row.entries[j])
        room = reduced_costs[j] * np.copysign(1.0, pivot_row.entries[j])
        # Few candidates come near the least ratio so far, and only those cost a division.
        if room <= least * size:
            is_clearly_less = room + LEAST_SLOPE < ratio * size
            least = min(least, (room + LEAST_SLOPE) / size)
            if size > largest or is_clearly_less:
                chosen = k
                largest = size
                ratio = room / size
    return chosen


@step
def _move_duals(
    program: Program, basis: Basis, entering: int, pivot: float, row: Vector, n_row: int
) -> None:
    """Move both duals along a `row` of the inverse until the entering variable is priced at 0."""
    slope = program.costs[entering] - line_times(program.columns, entering, basis.duals)
    length = slope / pivot
    steering_length = basis.reduced_costs[entering] / pivot
    for k in range(n_row):
        basis.duals[row.indices[k]] += length * row.values[k]
        basis.steering_duals[row.indices[k]] += steering_length * row.values[k]


@step
def _move_reduced_costs(reduced_costs: Array, entering: int, entries: Array) -> None:
    """Subtract the multiple of the pivot row that takes the entering variable's to 0."""
    length = reduced_costs[entering] / entries[entering]
    for j in range(len(entries)):
        reduced_costs[j] -= length * entries[j]


@step
def _move_values(basis: Basis, entering: int, column: Vector, n_column: int, length: float) -> None:
    """Move the entering variable by this length, and the basic ones so that the rows hold."""
    basis.values[entering] += length
    for k in range(n_column):
        basis.values[basis.basic[column.indices[k]]] -= length * column.values[k]
