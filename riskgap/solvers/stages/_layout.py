"""Lay a stage's program out in the arrays of the simplex method.

Each row becomes an equation, `matrix` y + slack = shift, whose slack is bounded by the row's
limits. The slots for cuts are further rows, with an entry for each of the cuts' columns.
"""

from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.simplex._arrays import (
    BASIS,
    FAR,
    FROM_LAST,
    STALE,
    START,
    Basis,
    Compressed,
    Inverse,
    PivotRow,
    Places,
    Program,
    Scratch,
    Simplex,
    Vector,
)
from riskgap.solvers.stages._program import StageProgram

# The slots beyond one for each of the cuts' columns. They keep cuts that may soon bind again.
_SPARE_SLOTS = 3
# The pool is searched in blocks of this many cuts, which stay in the fastest cache.
_BLOCK_OF_CUTS = 256


def _n_words(n_members: int) -> int:
    """Return the length of a set that has room for this many members."""
    return (n_members + 63) // 64


def n_slots(stage: StageProgram) -> int:
    """Return the number of rows that can hold a cut."""
    return len(stage.cut_columns) + _SPARE_SLOTS if len(stage.cut_columns) else 0


def lay_out(stage: StageProgram) -> Simplex:
    """Return the arrays for a program. They hold no basis yet."""
    program, places = _equations(stage)
    m = len(program.rows.starts) - 1
    n = len(program.costs)
    simplex = Simplex(
        program=program,
        places=places,
        basis=_basis(m, n),
        inverse=_inverse(m),
        anchor=(_basis(m, n), _inverse(m)),
        scratch=Scratch(_vector(m), _vector(m), np.zeros(m), _indices(m), _set(m)),
        pivot_row=PivotRow(np.zeros(n), _set(n), _indices(n)),
        tie_breaks=np.append(stage.tie_breaks, np.zeros(n - len(stage.tie_breaks))),
        prices=np.zeros(n),
        violations=np.zeros(_BLOCK_OF_CUTS),
        wanted=_set(n),
        counts=np.zeros(START + 1, dtype=np.int64),
    )
    _start_from_slacks(simplex)
    return simplex


def _start_from_slacks(simplex: Simplex) -> None:
    """Let the first outcome start from the slacks, with no cut held."""
    slots = simplex.places.slots
    simplex.program.columns.values[slots[..., 0]] = 0.0
    simplex.program.rows.values[slots[..., 1]] = 0.0
    # An empty slot is the slackest, so it is the first to be filled.
    simplex.basis.rhs[len(simplex.basis.rhs) - len(slots) :] = FAR
    simplex.counts[STALE] = BASIS
    simplex.counts[START] = FROM_LAST


def copy_of(simplex: Simplex) -> Simplex:
    """Return a copy that another thread can solve with. It must make no use of the anchor."""
    shared = (simplex.places, simplex.anchor, simplex.tie_breaks)

    def copy(part: Any) -> Any:
        return part.copy() if isinstance(part, np.ndarray) else part._make(map(copy, part))

    return Simplex._make(part if any(part is s for s in shared) else copy(part) for part in simplex)


def _equations(stage: StageProgram) -> tuple[Program, Places]:
    n_rows, n_columns = stage.matrix.shape
    width = len(stage.cut_columns)
    slots = n_slots(stage)
    m = n_rows + slots
    own_rows, own_columns, own_values = stage.entries()
    # The stage's own entries, the varying ones last, then those of the slots and of the slacks.
    rows = np.concatenate([own_rows, np.arange(n_rows, m).repeat(width), np.arange(m)])
    cut_columns = np.asarray(stage.cut_columns, dtype=np.int64)
    columns = np.concatenate([own_columns, np.tile(cut_columns, slots), n_columns + np.arange(m)])
    values = np.concatenate([own_values, np.zeros(slots * width), np.ones(m)])
    by_column, column_places = _compress(columns, rows, values, n_columns + m)
    by_row, row_places = _compress(rows, columns, values, m)
    places = np.column_stack([column_places, row_places])
    n_own = len(own_rows)
    program = Program(
        columns=by_column,
        rows=by_row,
        costs=np.concatenate([stage.costs, np.zeros(m)]),
        lower=np.concatenate([stage.lower, -stage.row_upper, np.zeros(slots)]),
        upper=np.concatenate([stage.upper, -stage.row_lower, np.full(slots, np.inf)]),
    )
    varying = stage.varying
    return program, Places(
        rows=np.array(varying.rows, dtype=np.uint32),
        costs=np.array(varying.costs, dtype=np.uint32),
        bounds=np.array(varying.bounds, dtype=np.uint32),
        entries=places[n_own - len(varying.entry_rows) : n_own],
        cut_columns=cut_columns.astype(np.uint32),
        slots=places[n_own : len(places) - m].reshape(slots, width, 2),
    )


def _compress(
    lines: Array, indices: Array, values: Array, n_lines: int
) -> tuple[Compressed, Array]:
    """Return the matrix with these entries, and the place of each entry among its values."""
    order = lines.argsort(kind="stable")
    starts = lines[order].searchsorted(np.arange(n_lines + 1))
    places = _indices(len(order))
    places[order] = np.arange(len(order))
    matrix = Compressed(starts.astype(np.uint32), indices[order].astype(np.uint32), values[order])
    return matrix, places


def _basis(m: int, n: int) -> Basis:
    rhs, duals, steering_duals = np.zeros((3, m))
    values, reduced_costs = np.zeros((2, n))
    status = np.zeros(n, dtype=np.int8)
    return Basis(_indices(m), rhs, status, values, duals, steering_duals, reduced_costs)


def _inverse(m: int) -> Inverse:
    row_sets, column_sets = np.zeros((2, m, _n_words(m)), dtype=np.int64)
    return Inverse(np.zeros((m, m)), row_sets, column_sets, np.zeros(m), _set(m))


def _vector(m: int) -> Vector:
    return Vector(_indices(m), np.zeros(m), _set(m))


def _indices(length: int) -> Array:
    return np.zeros(length, dtype=np.uint32)


def _set(n_members: int) -> Array:
    return np.zeros(_n_words(n_members), dtype=np.int64)
