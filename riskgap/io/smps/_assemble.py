"""Turn the content of the three files into the arguments of `TwoStageProblem`."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.io.smps._lines import Source, show
from riskgap.io.smps._model import Core
from riskgap.io.smps._time import Stages
from riskgap.io.smps._variables import Element
from riskgap.problems import RandomEntry


class _Constraint(NamedTuple):
    """One side of a row of the core: its right-hand side is the row's plus `extra`."""

    row: int
    sense: str
    extra: float


def assemble(core: Core, stages: Stages, elements: list[Element], stoch: Source) -> dict[str, Any]:
    """Return the problem's arguments. This changes `core` and `stages`."""
    elements = [element for element in elements if _stays_random(element, core, stages, stoch)]
    _add_switches(core, stages)
    # A problem needs a second-stage row. Failing one, the matrix's spare row gives 0 >= 0.
    recourse = _constraints(core, stages, 1) or [_Constraint(len(core.rows), ">=", 0.0)]
    matrix = _matrix(core)
    offset = 0.0 - core.value(("rhs", core.objective, -1))
    # A problem needs a random entry too. Failing one, the offset stands in, with the factor 0.
    fixed_offset = RandomEntry("offset", None, column=0, factor=0.0, shift=offset)
    return {
        **_first_stage(core, stages, matrix),
        **_second_stage(core, stages, matrix, recourse),
        "random": _random_entries(elements, core, stages, recourse) or [fixed_offset],
        "offset": offset,
        "sense": core.sense,
    }


def _first_stage(core: Core, stages: Stages, matrix: sparse.csr_array) -> dict[str, Any]:
    columns = _columns(stages, 0)
    constraints = _constraints(core, stages, 0)
    inequalities = [constraint for constraint in constraints if constraint.sense != "=="]
    equations = [constraint for constraint in constraints if constraint.sense == "=="]
    row_names = list(core.rows)
    column_names = list(core.columns)
    arguments = {
        "c": matrix[[core.objective]].toarray()[0, columns],
        "bounds": _bounds(core, columns),
        "integrality": _integrality(core, columns),
        "variable_names": [column_names[column] for column in columns],
        "constraint_names": [row_names[constraint.row] for constraint in inequalities + equations],
    }
    if inequalities:
        signs = np.array([1.0 if constraint.sense == "<=" else -1.0 for constraint in inequalities])
        arguments["A_ub"] = sparse.diags_array(signs) @ _left(matrix, inequalities, columns)
        arguments["b_ub"] = signs * _right(core, inequalities)
    if equations:
        arguments["A_eq"] = _left(matrix, equations, columns)
        arguments["b_eq"] = _right(core, equations)
    return arguments


def _second_stage(
    core: Core, stages: Stages, matrix: sparse.csr_array, recourse: list[_Constraint]
) -> dict[str, Any]:
    columns = _columns(stages, 1)
    return {
        "q": matrix[[core.objective]].toarray()[0, columns],
        "T": _left(matrix, recourse, _columns(stages, 0)),
        "W": _left(matrix, recourse, columns),
        "h": _right(core, recourse),
        "row_sense": [constraint.sense for constraint in recourse],
        "recourse_bounds": _bounds(core, columns),
        "recourse_integrality": _integrality(core, columns),
    }


def _columns(stages: Stages, stage: int) -> Array:
    return np.flatnonzero(np.equal(stages.columns, stage))


def _constraints(core: Core, stages: Stages, stage: int) -> list[_Constraint]:
    """Return two constraints for a ranged row, and none for one with an infinite limit."""
    return [
        _Constraint(row, sense, extra)
        for row, row_stage in enumerate(stages.rows)
        if row_stage == stage and math.isfinite(core.value(("rhs", row, -1)))
        for sense, extra in core.sides(row)
    ]


def _left(
    matrix: sparse.csr_array, constraints: list[_Constraint], columns: Array
) -> sparse.csr_array:
    return matrix[[constraint.row for constraint in constraints]][:, columns]


def _right(core: Core, constraints: list[_Constraint]) -> Array:
    return np.array([core.value(("rhs", row, -1)) + extra for row, _, extra in constraints])


def _bounds(core: Core, columns: Array) -> Array:
    return np.array([[core.value((side, -1, j)) for side in ("lower", "upper")] for j in columns])


def _integrality(core: Core, columns: Array) -> Array:
    return np.isin(columns, list(core.integers)).astype(int)


def _stays_random(element: Element, core: Core, stages: Stages, stoch: Source) -> bool:
    """Whether `element` is data of the recourse or the objective. If not, settle it here."""
    kind, row, column = element.place
    if row == core.objective:
        return True
    if row >= 0 and core.row_types[row] == "N":
        stoch.note("free", "values in N rows other than the objective are ignored.", element.line)
        return False
    stage = stages.rows[row] if row >= 0 else stages.columns[column]
    if stage == 1:
        if kind == "rhs" and math.isinf(core.value(element.place)):
            core.values[element.place] = 0.0  # Every scenario switches the row back on.
        return True
    # A first scenario often restates the first stage, and the others inherit that.
    if element.constant is None or (kind == "matrix" and stages.columns[column]):
        name = core.row_name(row) if row >= 0 else core.column_name(column)
        raise stoch.error(
            f"{show(name)} is in the first stage, whose constraints and bounds cannot depend on "
            "the scenario or on the second stage.",
            element.line,
        )
    core.values[element.place] = element.constant
    return False


def _add_switches(core: Core, stages: Stages) -> None:
    """Write each semi-continuous x as lower * z <= x <= upper * z, with a new binary z."""
    names = list(core.columns)
    for column in sorted(core.semicontinuous):
        switch = _append(core.columns, f"{names[column]}.on")
        stages.columns.append(stages.columns[column])
        core.integers.add(switch)
        core.values["upper", -1, switch] = 1.0
        for side, kind, widen in [("lower", "G", min), ("upper", "L", max)]:
            row = _append(core.rows, f"{names[column]}.{side}")
            bound = core.value((side, -1, column))
            core.row_types.append(kind)
            stages.rows.append(stages.columns[column])
            core.values["matrix", row, column] = 1.0
            core.values["matrix", row, switch] = -bound
            core.values[side, -1, column] = widen(bound, 0.0)


def _append(names: dict[str, int], name: str) -> int:
    """Add a row or a column under a name that is still free, and return its index."""
    while name in names:
        name += "_"
    return names.setdefault(name, len(names))


def _matrix(core: Core) -> sparse.csr_array:
    """Return all rows of the core, the objective too, and below them a spare row of zeros."""
    entries = [(i, j, value) for (kind, i, j), value in core.values.items() if kind == "matrix"]
    rows, columns, values = zip(*entries, strict=True)
    matrix = sparse.csr_array((values, (rows, columns)), (len(core.rows) + 1, len(core.columns)))
    matrix.eliminate_zeros()
    return matrix


def _random_entries(
    elements: list[Element], core: Core, stages: Stages, recourse: list[_Constraint]
) -> list[RandomEntry]:
    """Translate places in the core into places in c, q, T, W, h and the recourse's bounds."""
    constraints_of_row: dict[int, list[int]] = {}
    for i, constraint in enumerate(recourse):
        constraints_of_row.setdefault(constraint.row, []).append(i)
    position_in_stage = {
        int(column): j for stage in (0, 1) for j, column in enumerate(_columns(stages, stage))
    }
    entries = []
    for element in elements:
        kind, row, column = element.place
        source, factor, shift = element.column, element.factor, element.shift
        j = position_in_stage.get(column)
        is_recourse = kind == "matrix" and stages.columns[column] == 1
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
