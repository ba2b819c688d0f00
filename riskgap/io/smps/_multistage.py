"""Turn the content of the three files into a `MultistageProblem`."""

import math

from scipy import sparse

from riskgap.io.smps._information import Information, affected_stages, known_from, reveal, stage_of
from riskgap.io.smps._lines import Source
from riskgap.io.smps._model import Core, Place
from riskgap.io.smps._pieces import (
    Constraint,
    add_switches,
    append_name,
    bounds_of,
    columns_of,
    constraints_of,
    integrality_of,
    left_sides,
    matrix_of,
    random_entries,
    right_sides,
    stays_random,
)
from riskgap.io.smps._time import Stages
from riskgap.io.smps._variables import Element, Randomness
from riskgap.problems import MultistageProblem, Stage


def assemble_stages(
    core: Core, stages: Stages, randomness: Randomness, stoch: Source
) -> MultistageProblem:
    """Return the problem. This changes `core` and `stages`."""
    by_stage: list[list[Element]] = [[] for _ in stages.periods]
    for element in randomness.elements:
        if stays_random(element, core, stages, stoch):
            by_stage[stage_of(element, randomness, core, stages)].append(element)
    _store_early_limits(by_stage, randomness, core, stages)
    information = reveal(by_stage, randomness, stages, stoch)
    add_switches(core, stages)
    _Carrier(core, stages).shorten_links(information.elements)
    matrix = matrix_of(core)
    built = [_stage(index, core, stages, matrix, information) for index in range(len(by_stage))]
    return MultistageProblem(built, tree=information.tree, sense=core.sense)


def _store_early_limits(
    by_stage: list[list[Element]], randomness: Randomness, core: Core, stages: Stages
) -> None:
    """Keep each right-hand side that is known before its stage in a column, named "ROW.rhs".

    The stages then stay independent of each other, because the value has become a state.
    """
    affected = affected_stages(by_stage)
    for stage, elements in enumerate(by_stage):
        for element in list(elements):
            kind, row, _ = element.place
            variable = randomness.variables[element.variable]
            start = known_from(variable, affected[element.variable][0])
            if start == stage or kind != "rhs" or row == core.objective or variable.branches:
                continue
            name = f"{core.row_name(row)}.rhs"
            column = append_name(core.columns, name)
            definition = append_name(core.rows, name)
            stages.columns.append(start)
            stages.rows.append(start)
            core.row_types.append("E")
            core.values["lower", -1, column] = -math.inf
            core.values["matrix", definition, column] = 1.0
            core.values["matrix", row, column] = -1.0
            core.values[element.place] = 0.0
            elements.remove(element)
            by_stage[start].append(element._replace(place=("rhs", definition, -1)))


def _stage(
    index: int, core: Core, stages: Stages, matrix: sparse.csr_array, information: Information
) -> Stage:
    columns = columns_of(stages, index)
    # A stage without constraints gets the matrix's spare row, which gives 0 >= 0.
    constraints = constraints_of(core, stages, index) or [Constraint(len(core.rows), ">=", 0.0)]
    column_names = list(core.columns)
    row_names = [*core.rows, "none"]
    has_two_sides = {row for row, _, extra in constraints if extra}
    offset = 0.0 - core.value(("rhs", core.objective, -1))
    return Stage(
        information.laws[index],
        q=matrix[[core.objective]].toarray()[0, columns],
        T=left_sides(matrix, constraints, columns_of(stages, index - 1)) if index else None,
        W=left_sides(matrix, constraints, columns),
        h=right_sides(core, constraints),
        random=random_entries(information.elements[index], core, stages, index, constraints),
        row_sense=[constraint.sense for constraint in constraints],
        bounds=bounds_of(core, columns),
        integrality=integrality_of(core, columns),
        offset=0.0 if index else offset,
        variable_names=[column_names[column] for column in columns],
        constraint_names=[
            f"{row_names[row]} ({sense})" if row in has_two_sides else row_names[row]
            for row, sense, _ in constraints
        ],
    )


class _Carrier:
    """Hands copies of a column on from stage to stage, up to the one before its use.

    The copy of X in the period P is called "X@P".
    """

    def __init__(self, core: Core, stages: Stages) -> None:
        self._core = core
        self._stages = stages
        self._names = list(core.columns)
        self._copies: dict[tuple[int, int], int] = {}

    def shorten_links(self, elements: list[list[Element]]) -> None:
        """Let each stage use no column from before the last one, in the core and in `elements`."""
        core = self._core
        for place in list(core.values):
            kind, row, _ = place
            if kind == "matrix" and core.row_types[row] != "N" and core.values[place]:
                moved = self._within_reach(place, self._stages.rows[row])
                core.values[moved] = core.values.pop(place)
        for stage, own in enumerate(elements):
            for position, element in enumerate(own):
                self._clear_if_added_later(element.place, stage)
                own[position] = element._replace(place=self._within_reach(element.place, stage))

    def _clear_if_added_later(self, place: Place, stage: int) -> None:
        """Remove a cost from the core if a later stage charges its random value instead."""
        kind, row, column = place
        owner = self._stages.columns[column] if kind == "matrix" else 0
        if row == self._core.objective and owner < stage:
            self._core.values[place] = 0.0

    def _within_reach(self, place: Place, stage: int) -> Place:
        kind, row, column = place
        return (kind, row, self._copy(column, stage - 1)) if kind == "matrix" else place

    def _copy(self, column: int, stage: int) -> int:
        """Return the column that holds the value of `column` in `stage`, or in its own if later."""
        for later in range(self._stages.columns[column] + 1, stage + 1):
            if (column, later) not in self._copies:
                self._add_copy(column, later)
        return self._copies.get((column, stage), column)

    def _add_copy(self, column: int, stage: int) -> None:
        core = self._core
        name = f"{self._names[column]}@{self._stages.periods[stage]}"
        copy = append_name(core.columns, name)
        row = append_name(core.rows, name)
        self._stages.columns.append(stage)
        self._stages.rows.append(stage)
        core.row_types.append("E")
        core.values["lower", -1, copy] = -math.inf
        core.values["matrix", row, copy] = 1.0
        core.values["matrix", row, self._copies.get((column, stage - 1), column)] = -1.0
        self._copies[column, stage] = copy
