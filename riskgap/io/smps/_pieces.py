"""Cut one stage's columns, constraints and random entries out of the core."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.io.smps._lines import Source, show
from riskgap.io.smps._model import Core
from riskgap.io.smps._time import Stages
from riskgap.io.smps._variables import Element
from riskgap.problems import RandomEntry


class Constraint(NamedTuple):
    """One side of a row of the core: its right-hand side is the row's plus `extra`."""

    row: int
    sense: str
    extra: float


def columns_of(stages: Stages, stage: int) -> Array:
    """Return the core's columns that belong to a stage."""
    return np.flatnonzero(np.equal(stages.columns, stage))


def constraints_of(core: Core, stages: Stages, stage: int) -> list[Constraint]:
    """Return two constraints for a ranged row, and none for one with an infinite limit."""
    return [
        Constraint(row, sense, extra)
        for row, row_stage in enumerate(stages.rows)
        if row_stage == stage and math.isfinite(core.value(("rhs", row, -1)))
        for sense, extra in core.sides(row)
    ]


def left_sides(
    matrix: sparse.csr_array, constraints: list[Constraint], columns: Array
) -> sparse.csr_array:
    """Return the coefficients of these columns in these constraints."""
    return matrix[[constraint.row for constraint in constraints]][:, columns]


def right_sides(core: Core, constraints: list[Constraint]) -> Array:
    """Return the right-hand side of each constraint."""
    return np.array([core.value(("rhs", row, -1)) + extra for row, _, extra in constraints])


def bounds_of(core: Core, columns: Array) -> Array:
    """Return a (lower, upper) pair for each column."""
    return np.array([[core.value((side, -1, j)) for side in ("lower", "upper")] for j in columns])


def integrality_of(core: Core, columns: Array) -> Array:
    """Return 1 for each integer column, and 0 for the others."""
    return np.isin(columns, list(core.integers)).astype(int)


def stays_random(element: Element, core: Core, stages: Stages, stoch: Source) -> bool:
    """Whether `element` is data of the recourse or the objective. If not, settle it here."""
    kind, row, column = element.place
    if row == core.objective:
        return True
    if row >= 0 and core.row_types[row] == "N":
        stoch.note("free", "values in N rows other than the objective are ignored.", element.line)
        return False
    stage = stages.rows[row] if row >= 0 else stages.columns[column]
    if stage >= 1:
        if kind == "rhs" and math.isinf(core.value(element.place)):
            core.values[element.place] = 0.0  # Every scenario switches the row back on.
        return True
    # A first scenario often restates the first stage, and the others inherit that.
    if element.constant is None or (kind == "matrix" and stages.columns[column]):
        name = core.row_name(row) if row >= 0 else core.column_name(column)
        raise stoch.error(
            f"{show(name)} is in the first stage, whose constraints and bounds cannot depend on "
            "the scenario or on a later stage.",
            element.line,
        )
    core.values[element.place] = element.constant
    return False


def add_switches(core: Core, stages: Stages) -> None:
    """Write each semi-continuous x as lower * z <= x <= upper * z, with a new binary z."""
    names = list(core.columns)
    for column in sorted(core.semicontinuous):
        switch = append_name(core.columns, f"{names[column]}.on")
        stages.columns.append(stages.columns[column])
        core.integers.add(switch)
        core.values["upper", -1, switch] = 1.0
        for side, kind, widen in [("lower", "G", min), ("upper", "L", max)]:
            row = append_name(core.rows, f"{names[column]}.{side}")
            bound = core.value((side, -1, column))
            core.row_types.append(kind)
            stages.rows.append(stages.columns[column])
            core.values["matrix", row, column] = 1.0
            core.values["matrix", row, switch] = -bound
            core.values[side, -1, column] = widen(bound, 0.0)


def append_name(names: dict[str, int], name: str) -> int:
    """Add a row or a column under a name that is still free, and return its index."""
    while name in names:
        name += "_"
    return names.setdefault(name, len(names))


def matrix_of(core: Core) -> sparse.csr_array:
    """Return all rows of the core, the objective too, and below them a spare row of zeros."""
    entries = [(i, j, value) for (kind, i, j), value in core.values.items() if kind == "matrix"]
    rows, columns, values = zip(*entries, strict=True)
    matrix = sparse.csr_array((values, (rows, columns)), (len(core.rows) + 1, len(core.columns)))
    matrix.eliminate_zeros()
    return matrix


def random_entries(
    elements: list[Element], core: Core, stages: Stages, stage: int, recourse: list[Constraint]
) -> list[RandomEntry]:
    """Translate places in the core into places in a stage's c, q, T, W, h and bounds."""
    constraints_of_row: dict[int, list[int]] = {}
    for i, constraint in enumerate(recourse):
        constraints_of_row.setdefault(constraint.row, []).append(i)
    position_in_stage = {
        int(column): j
        for owner in (stage - 1, stage)
        for j, column in enumerate(columns_of(stages, owner))
    }
    entries = []
    for element in elements:
        kind, row, column = element.place
        source, factor, shift = element.column, element.factor, element.shift
        j = position_in_stage.get(column)
        is_recourse = kind == "matrix" and stages.columns[column] == stage
        if kind in ("lower", "upper"):
            entries.append(RandomEntry(kind, j, source, factor, shift))
        elif row == core.objective and kind == "rhs":
            entries.append(RandomEntry("offset", None, source, -factor, -shift))
        elif row == core.objective:
            entries.append(RandomEntry("q" if is_recourse else "c", j, source, factor, shift))
        for i in constraints_of_row.get(row, ()):
            if kind == "rhs":
                entries.append(RandomEntry("h", i, source, factor, shift + recourse[i].extra))
            else:
                part = "W" if is_recourse else "T"
                entries.append(RandomEntry(part, (i, j), source, factor, shift))
    return entries
