"""Hold, of a large pool of cuts, only those that bind.

No more cuts bind at a vertex than they have variables, so a few rows, the *slots*, are enough. Once
the program is optimal with the cuts in its slots, the pool's most violated cut replaces a slack
one. That keeps the basis dual feasible, so the dual method goes on.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.simplex import _bits as bits
from riskgap.solvers.simplex._arrays import (
    BASIC,
    PRIMAL_TOLERANCE,
    Basis,
    CutPool,
    Inverse,
    Places,
    Program,
    Scratch,
)
from riskgap.solvers.simplex._basis import copy
from riskgap.solvers.simplex._compile import signed, step
from riskgap.solvers.simplex._inverse import add_row_multiple, replace_row


@step
def most_violated(pool: CutPool, cut_columns: Array, values: Array, violations: Array) -> int:
    """Return the cut that the `values` violate most, or -1. `violations` is room for a block."""
    worst = -1
    largest = PRIMAL_TOLERANCE
    for first in range(0, pool.size[0], len(violations)):
        end = min(first + len(violations), pool.size[0])
        copy(pool.limits[first:end], violations)
        for k in range(len(cut_columns)):
            value = values[cut_columns[k]]
            coefficients = pool.coefficients[k, first:end]
            for cut in range(end - first):
                violations[cut] -= value * coefficients[cut]
        # Counting vectorises, and spares most blocks the search.
        n_larger = 0
        for cut in range(end - first):
            n_larger += violations[cut] > largest
        for cut in range(end - first if n_larger else 0):
            if violations[cut] > largest:
                worst = first + cut
                largest = violations[cut]
    return worst


@step
def hold_cut(
    cut: int,
    pool: CutPool,
    program: Program,
    places: Places,
    basis: Basis,
    inverse: Inverse,
    scratch: Scratch,
) -> int:
    """Put a cut into the slackest slot, and return the position of that slot's slack."""
    n_slots = len(places.slots)
    first_slack = len(basis.values) - n_slots
    position = _slackest(basis, first_slack)
    slack = signed(basis.basic[position])
    slot = slack - first_slack
    row = len(basis.basic) - n_slots + slot

    # The row is: slack - coefficients z = -limit. Only the slack's row of the inverse changes.
    basis.rhs[row] = -pool.limits[cut]
    basis.values[slack] = -pool.limits[cut]
    scratch.sums[row] = 1.0
    for k in range(len(places.cut_columns)):
        j = places.cut_columns[k]
        coefficient = pool.coefficients[k, cut]
        program.columns.values[places.slots[slot, k, 0]] = -coefficient
        program.rows.values[places.slots[slot, k, 1]] = -coefficient
        basis.values[slack] += coefficient * basis.values[j]
        if basis.status[j] == BASIC:
            held = _position_of(basis.basic, signed(j))
            add_row_multiple(inverse, held, coefficient, scratch.sums, scratch.listed)
    _set_row(inverse, position, scratch)
    return position


@step
def _slackest(basis: Basis, first_slack: int) -> int:
    """Return the position of the largest basic slack of a slot. There always is one."""
    slackest = 0
    largest = -np.inf
    for position in range(len(basis.basic)):
        j = basis.basic[position]
        if j >= first_slack and not basis.values[j] < largest:
            slackest = position
            largest = basis.values[j]
    return slackest


@step
def _position_of(basic: Array, variable: int) -> int:
    """Return the position of a basic variable."""
    position = 0
    while basic[position] != variable:
        position += 1
    return position


@step
def _set_row(inverse: Inverse, position: int, scratch: Scratch) -> None:
    """Move `scratch.sums` into one row of the inverse."""
    row = scratch.row
    bits.clear(row.support)
    count = 0
    for j in range(len(scratch.sums)):
        if scratch.sums[j] != 0:
            row.indices[count] = j
            row.values[count] = scratch.sums[j]
            bits.add(row.support, j)
            bits.add(inverse.column_sets[j], position)
            scratch.sums[j] = 0.0
            count += 1
    replace_row(inverse, position, row, count, 1.0, scratch.listed)
    bits.add(inverse.changed, position)
