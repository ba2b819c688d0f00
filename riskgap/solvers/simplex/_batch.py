"""Solve one outcome after another.

An outcome starts from the last one's basis, which suits outcomes in a sorted order. Or it starts
from the *anchor*, the optimal basis of a central outcome, which is nearer where many numbers vary
independently. It may also bring a basis of its own.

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
    Prices,
    Program,
    Simplex,
)
from riskgap.solvers.simplex._basis import (
    absorb,
    copy_basis,
    correct_prices,
    enter_basis,
    find_residuals,
    is_far_out,
    place_nonbasic,
    record_basis,
    reset_prices,
    set_slack_basis,
)
from riskgap.solvers.simplex._check import cost_of, duality_gap, is_closed, is_feasible
from riskgap.solvers.simplex._compile import entry_point, step
from riskgap.solvers.simplex._cuts import hold_cut, most_violated
from riskgap.solvers.simplex._dual import choose_leaving, iterate
from riskgap.solvers.simplex._inverse import copy_inverse

# An attempt ends after this many pivots for each variable, which means that it cycles, or after
# this many operations, so that the caller gets to look at the clock.
_MAX_PIVOTS_PER_VARIABLE = 10
_MAX_OPERATIONS = 300_000_000
# The inverse is built anew after this many pivots for each row, before its rounding errors add up.
_MAX_AGE_PER_ROW = 10
# What it takes to work out both solutions of a basis, for each entry of A.
_OPERATIONS_PER_ENTRY = 3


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
        _start(simplex, outcomes, outcome)
        is_solved = _solve(simplex, pool, optima, outcome)
        optima.status[outcome] = OPTIMAL if is_solved else UNSOLVED
        if is_solved and outcomes.bases.shape[1]:
            record_basis(simplex.basis, outcomes.bases[outcome])
        if is_solved and counts[START] == AS_ANCHOR:
            _copy(simplex.basis, simplex.inverse, simplex.anchor, simplex.anchor_inverse, simplex)
            counts[START] = FROM_ANCHOR
        if counts[OPERATIONS] >= last_operation:
            return outcome + 1
    return len(optima.status)


@step
def _start(simplex: Simplex, outcomes: Outcomes, outcome: int) -> None:
    """Load an outcome, choose the basis that it starts from, and note what that makes stale."""
    counts = simplex.counts
    if counts[START] == FROM_ANCHOR:
        _copy(simplex.anchor, simplex.anchor_inverse, simplex.basis, simplex.inverse, simplex)
        counts[AGE] = 0
        counts[STALE] = NOTHING
    stale = _load(
        outcomes, outcome, simplex.program, simplex.places, simplex.basis.rhs, simplex.scratch.sums
    )
    if counts[AGE] > _MAX_AGE_PER_ROW * len(simplex.basis.basic):
        stale = INVERSE
    bits.clear(simplex.wanted)
    if outcomes.bases.shape[1] and not bits.is_empty(outcomes.bases[outcome]):
        bits.unite(simplex.wanted, outcomes.bases[outcome])
        stale = max(stale, SOLUTION)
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


@step
def _solve(simplex: Simplex, pool: CutPool, optima: Optima, outcome: int) -> bool:
    """Make ever more thorough attempts at the outcome. Return whether one passed the check."""
    counts = simplex.counts
    for attempt in range(BASIS + 1):
        stale = max(counts[STALE], attempt)
        if stale >= SOLUTION:
            _rebuild_basis(simplex, stale)
            _rebuild_solution(simplex, attempt == 0)
        absorb(simplex.scratch.sums, simplex.basis, simplex.inverse, simplex.scratch)
        counts[STALE] = NOTHING
        if not _optimise(simplex, pool):
            break
        if _check(simplex, optima, outcome):
            return True
    counts[STALE] = INVERSE
    return False


@step
def _rebuild_basis(simplex: Simplex, stale: int) -> None:
    """Move to the wanted basis, or stay at the present one, with a fresh inverse if need be."""
    basis, inverse, counts = simplex.basis, simplex.inverse, simplex.counts
    if bits.is_empty(simplex.wanted):
        record_basis(basis, simplex.wanted)
    if stale >= INVERSE:
        set_slack_basis(basis, inverse, simplex.scratch.listed)
        counts[AGE] = 0
    if stale < BASIS:
        columns = simplex.program.columns
        counts[OPERATIONS] += enter_basis(simplex.wanted, columns, basis, inverse, simplex.scratch)
    bits.clear(simplex.wanted)


@step
def _rebuild_solution(simplex: Simplex, breaks_ties: bool) -> None:
    """Make the basis dual feasible, and leave what the basic variables must absorb in the sums."""
    program, basis, scratch = simplex.program, simplex.basis, simplex.scratch
    steering = Prices(simplex.prices.duals, basis.reduced_costs)
    costs = simplex.steering_costs
    for j in range(len(costs)):
        costs[j] = program.costs[j] + breaks_ties * simplex.tie_breaks[j]
    reset_prices(steering, costs)
    for _ in range(1 if breaks_ties else 2):
        correct_prices(steering, costs, program.rows, basis.basic, simplex.inverse, scratch.listed)
    place_nonbasic(program, basis)
    for position in range(len(basis.basic)):
        basis.values[basis.basic[position]] = 0.0
        bits.add(scratch.suspects, position)
    find_residuals(program.columns, basis, scratch.sums)
    simplex.counts[OPERATIONS] += _OPERATIONS_PER_ENTRY * len(program.rows.values)


@step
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


@step
def _check(simplex: Simplex, optima: Optima, outcome: int) -> bool:
    """Check the basis's solutions at the true costs, and report them if they pass."""
    program, basis, prices = simplex.program, simplex.basis, simplex.prices
    residuals, listed = simplex.scratch.residuals, simplex.scratch.listed
    simplex.counts[OPERATIONS] += _OPERATIONS_PER_ENTRY * len(program.rows.values)
    find_residuals(program.columns, basis, residuals)
    if not is_feasible(program, basis.values, residuals) or is_far_out(program, basis):
        return False
    cost = cost_of(program.costs, basis.values)
    reset_prices(prices, program.costs)
    for _ in range(2):
        correct_prices(prices, program.costs, program.rows, basis.basic, simplex.inverse, listed)
        gap = duality_gap(program, basis.values, residuals, prices)
        if is_closed(gap, cost):
            optima.values[outcome] = cost
            optima.bounds[outcome] = cost - max(gap, 0.0)
            for k in range(len(optima.columns)):
                optima.points[outcome, k] = basis.values[optima.columns[k]]
            for k in range(len(optima.rows)):
                optima.duals[outcome, k] = prices.duals[optima.rows[k]]
            return True
    return False


@step
def _copy(
    basis: Basis, inverse: Inverse, to_basis: Basis, to_inverse: Inverse, simplex: Simplex
) -> None:
    """Copy the present basis to the anchor, or back."""
    copy_basis(basis, to_basis)
    copy_inverse(inverse, to_inverse, simplex.inverse.changed, simplex.scratch.listed)
    bits.clear(simplex.scratch.suspects)
