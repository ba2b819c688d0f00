"""Solve one outcome after another.

An outcome starts from the last one's basis, which suits outcomes in a sorted order. Or it starts
from the *anchor*, the optimal basis of a central outcome, which is nearer where many numbers vary
independently.

An answer that fails the check is tried again without the tie-breaks, then with a fresh inverse,
and then from the basis of all slacks.
"""

from riskgap._typing import Array
from riskgap.solvers.simplex import _bits as bits
from riskgap.solvers.simplex._arrays import (
    AGE,
    AS_ANCHOR,
    BASIS,
    FROM_ANCHOR,
    INVERSE,
    NOTHING,
    OPERATIONS,
    OPTIMAL,
    PIVOTS,
    SOLUTION,
    STALE,
    START,
    UNSOLVED,
    Basis,
    CutPool,
    Inverse,
    Optima,
    Outcomes,
    Places,
    Program,
    Scratch,
    Simplex,
)
from riskgap.solvers.simplex._basis import (
    absorb,
    copy_basis,
    correct_duals,
    enter_basis,
    find_residuals,
    is_far_out,
    place_nonbasic,
    price,
    record_basis,
    set_slack_basis,
)
from riskgap.solvers.simplex._check import dot, duality_gap, is_closed, is_feasible
from riskgap.solvers.simplex._compile import entry_point, phase, step
from riskgap.solvers.simplex._cuts import hold_cut, most_violated
from riskgap.solvers.simplex._dual import choose_leaving, iterate
from riskgap.solvers.simplex._inverse import copy_inverse

# An attempt ends after this many pivots for each variable, which means that it cycles, or after
# this many operations, so that the caller gets to look at the clock.
_MAX_PIVOTS_PER_VARIABLE = 10
_MAX_OPERATIONS = 300_000_000
# The inverse is built anew after this many pivots for each row, before its rounding errors add up.
_MAX_AGE_PER_ROW = 10
# What it takes to work out or to check both solutions, for each entry of A, and to begin at all.
_OPERATIONS_PER_ENTRY = 2
_OPERATIONS_PER_OUTCOME = 150


@entry_point
def solve_outcomes(
    simplex: Simplex,
    pool: CutPool,
    outcomes: Outcomes,
    optima: Optima,
    first: int,
    max_operations: int,
) -> int:
    """Solve the outcomes from `first` on, until they or the operations run out.

    Each one's status becomes `OPTIMAL` or `UNSOLVED`. The number of the next outcome is returned.
    """
    counts = simplex.counts
    last_operation = counts[OPERATIONS] + max_operations
    for outcome in range(first, len(optima.status)):
        counts[OPERATIONS] += _OPERATIONS_PER_OUTCOME
        _start(simplex, outcomes, outcome)
        is_solved = _solve(simplex, pool, optima, outcome)
        optima.status[outcome] = OPTIMAL if is_solved else UNSOLVED
        if is_solved and counts[START] == AS_ANCHOR:
            present = (simplex.basis, simplex.inverse)
            _copy(present, simplex.anchor, simplex.inverse.changed, simplex.scratch)
            counts[START] = FROM_ANCHOR
        if counts[OPERATIONS] >= last_operation:
            return outcome + 1
    return len(optima.status)


@phase
def _start(simplex: Simplex, outcomes: Outcomes, outcome: int) -> None:
    """Load an outcome, choose the basis that it starts from, and note what that makes stale."""
    counts = simplex.counts
    if counts[START] == FROM_ANCHOR:
        present = (simplex.basis, simplex.inverse)
        _copy(simplex.anchor, present, simplex.inverse.changed, simplex.scratch)
        counts[AGE] = 0
        counts[STALE] = NOTHING
    stale = _load(
        outcomes, outcome, simplex.program, simplex.places, simplex.basis.rhs, simplex.scratch.sums
    )
    if counts[AGE] > _MAX_AGE_PER_ROW * len(simplex.basis.basic):
        stale = INVERSE
    counts[STALE] = max(counts[STALE], stale)


@step
def _load(
    outcomes: Outcomes, outcome: int, program: Program, places: Places, rhs: Array, changes: Array
) -> int:
    """Write an outcome into the program, and the `changes` of b. Return what that makes stale."""
    for k in range(len(places.rows)):
        i = places.rows[k]
        changes[i] = outcomes.shifts[outcome, k] - rhs[i]
        rhs[i] = outcomes.shifts[outcome, k]
    for k in range(len(places.costs)):
        program.costs[places.costs[k]] = outcomes.costs[outcome, k]
    for k in range(len(places.bounds)):
        program.lower[places.bounds[k]] = outcomes.lower[outcome, k]
        program.upper[places.bounds[k]] = outcomes.upper[outcome, k]
    for k in range(len(places.entries)):
        program.columns.values[places.entries[k, 0]] = outcomes.entries[outcome, k]
        program.rows.values[places.entries[k, 1]] = outcomes.entries[outcome, k]
    if len(places.entries):
        return INVERSE
    return SOLUTION if len(places.costs) or len(places.bounds) else NOTHING


@phase
def _solve(simplex: Simplex, pool: CutPool, optima: Optima, outcome: int) -> bool:
    """Make ever more thorough attempts at the outcome. Return whether one passed the check."""
    counts = simplex.counts
    for attempt in range(BASIS + 1):
        stale = max(counts[STALE], attempt)
        if stale >= INVERSE:
            _rebuild_inverse(simplex, stale == INVERSE)
        if stale >= SOLUTION:
            _rebuild_solution(simplex, attempt == 0)
        absorb(simplex.scratch.sums, simplex.basis, simplex.inverse, simplex.scratch)
        counts[STALE] = NOTHING
        if not _optimise(simplex, pool):
            break
        if _check(simplex, optima, outcome):
            return True
    counts[STALE] = INVERSE
    return False


@phase
def _rebuild_inverse(simplex: Simplex, keeps_basis: bool) -> None:
    """Go back to the basis of the slacks, and from there to the present one if that is kept."""
    basis, inverse, scratch = simplex.basis, simplex.inverse, simplex.scratch
    record_basis(basis, simplex.wanted)
    set_slack_basis(basis, inverse, scratch.listed)
    simplex.counts[AGE] = 0
    if keeps_basis:
        operations = enter_basis(simplex.wanted, simplex.program.columns, basis, inverse, scratch)
        simplex.counts[OPERATIONS] += operations


@phase
def _rebuild_solution(simplex: Simplex, breaks_ties: bool) -> None:
    """Make the basis dual feasible, and leave what the basic variables must absorb in the sums."""
    program, basis, scratch = simplex.program, simplex.basis, simplex.scratch
    costs, tie_breaks = simplex.prices, simplex.tie_breaks
    for j in range(len(costs)):
        costs[j] = program.costs[j] + breaks_ties * tie_breaks[j]
    _correct(basis.steering_duals, costs, simplex)
    _correct(basis.duals, program.costs, simplex)
    price(program.rows, costs, basis.steering_duals, basis.reduced_costs)
    place_nonbasic(program, basis)
    for position in range(len(basis.basic)):
        bits.add(scratch.suspects, position)
    find_residuals(program.rows, basis, scratch.sums)
    simplex.counts[OPERATIONS] += _OPERATIONS_PER_ENTRY * len(program.rows.values)


@phase
def _correct(duals: Array, costs: Array, simplex: Simplex) -> None:
    """Make `duals` those of the basis at these costs."""
    columns, listed = simplex.program.columns, simplex.scratch.listed
    correct_duals(duals, costs, columns, simplex.basis.basic, simplex.inverse, listed)


@phase
def _optimise(simplex: Simplex, pool: CutPool) -> bool:
    """Pivot until no bound and no cut is violated. Return False if that is not reached."""
    program, places, counts = simplex.program, simplex.places, simplex.counts
    basis, inverse, scratch = simplex.basis, simplex.inverse, simplex.scratch
    last_operation = counts[OPERATIONS] + _MAX_OPERATIONS
    for _ in range(_MAX_PIVOTS_PER_VARIABLE * len(basis.values)):
        position = choose_leaving(program, basis, inverse.weights, scratch)
        if position < 0:
            cut = most_violated(pool, places.cut_columns, basis.values, simplex.violations)
            counts[OPERATIONS] += pool.size[0] * len(places.cut_columns) // 4
            if cut < 0:
                return True
            position = hold_cut(cut, pool, program, places, basis, inverse, scratch)
        operations = iterate(position, program, basis, inverse, scratch, simplex.pivot_row)
        counts[OPERATIONS] += operations
        counts[PIVOTS] += 1
        counts[AGE] += 1
        if not operations or counts[OPERATIONS] > last_operation:
            break
    return False


@phase
def _check(simplex: Simplex, optima: Optima, outcome: int) -> bool:
    """Check the basis's solutions at the true costs, and report them if they pass."""
    program, basis = simplex.program, simplex.basis
    residuals, reduced_costs = simplex.scratch.row.values, simplex.prices
    simplex.counts[OPERATIONS] += _OPERATIONS_PER_ENTRY * len(program.rows.values)
    find_residuals(program.rows, basis, residuals)
    if not is_feasible(program, basis.values, residuals) or is_far_out(program, basis):
        return False
    cost = dot(program.costs, basis.values)
    for n_refinements in range(2):
        if n_refinements:
            _correct(basis.duals, program.costs, simplex)
        price(program.rows, program.costs, basis.duals, reduced_costs)
        gap = duality_gap(program, basis, residuals, reduced_costs)
        if is_closed(gap, cost):
            optima.values[outcome] = cost
            optima.bounds[outcome] = cost - max(gap, 0.0)
            for k in range(len(optima.columns)):
                optima.points[outcome, k] = basis.values[optima.columns[k]]
            for k in range(len(optima.rows)):
                optima.duals[outcome, k] = basis.duals[optima.rows[k]]
            return True
    return False


@step
def _copy(
    source: tuple[Basis, Inverse], target: tuple[Basis, Inverse], changed: Array, scratch: Scratch
) -> None:
    """Copy the present basis to the anchor, or back."""
    copy_basis(source[0], target[0])
    copy_inverse(source[1], target[1], changed, scratch.listed)
    bits.clear(scratch.suspects)
