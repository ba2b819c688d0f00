"""What each of three or more stages observes, and whether the stages are independent."""

import math
from typing import Any, NamedTuple

import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap.io.smps._lines import Source, show
from riskgap.io.smps._model import Core
from riskgap.io.smps._time import Stages
from riskgap.io.smps._variables import FROM_CORE, Element, Randomness, Variable
from riskgap.problems import ScenarioTree
from riskgap.sampling import Discrete, Independent


class Information(NamedTuple):
    """Either a law for each stage, or one tree.

    Each stage's `elements` count their columns among the values that this stage observes.
    """

    laws: list[Any]
    tree: ScenarioTree | None
    elements: list[list[Element]]


def stage_of(element: Element, randomness: Randomness, core: Core, stages: Stages) -> int:
    """Return the stage whose data an element is."""
    kind, row, column = element.place
    if row != core.objective:
        return stages.rows[row] if row >= 0 else stages.columns[column]
    # A price may become known after its decision, and one of the first stage can only do that.
    variable = randomness.variables[element.variable]
    if kind == "matrix":
        return max(stages.columns[column], variable.stage or 1)
    return variable.stage or len(stages.periods) - 1


def known_from(variable: Variable, first_affected: int) -> int:
    """Return the stage in which an element or a block becomes known.

    It is the one that the file names, unless that is the first or comes after its own entries.
    """
    return (
        min(max(variable.stage, 1), first_affected)
        if variable.stage is not None
        else first_affected
    )


def affected_stages(by_stage: list[list[Element]]) -> dict[int, list[int]]:
    """Return the stages, in order, in which each variable has elements."""
    affected: dict[int, list[int]] = {}
    for stage, elements in enumerate(by_stage):
        for position in sorted({element.variable for element in elements}):
            affected.setdefault(position, []).append(stage)
    return affected


def reveal(
    by_stage: list[list[Element]], randomness: Randomness, stages: Stages, stoch: Source
) -> Information:
    """Return a law for each stage if every value is used as soon as it is known, or else a tree."""
    revealed = {}
    are_independent = True
    for position, own in affected_stages(by_stage).items():
        variable = randomness.variables[position]
        revealed[position] = known_from(variable, own[0])
        _note_other_period(variable, revealed[position], stages, stoch)
        if variable.branches or own != [revealed[position]]:
            are_independent = False
    if are_independent:
        return _as_independent_stages(by_stage, randomness)
    return _as_tree(by_stage, randomness, revealed, stages, stoch)


def _note_other_period(variable: Variable, stage: int, stages: Stages, stoch: Source) -> None:
    if variable.stage not in (None, stage):
        named = show(stages.periods[variable.stage or 0])
        message = (
            f"{variable.what} cannot become known in the period {named}: it is read as "
            f"becoming known in {show(stages.periods[stage])}."
        )
        stoch.note("revealed", message, variable.line)


def _as_independent_stages(by_stage: list[list[Element]], randomness: Randomness) -> Information:
    widths = [law.values.shape[1] if isinstance(law, Discrete) else 1 for law in randomness.laws]
    owners = np.repeat(np.arange(len(widths)), widths)
    information = Information([], None, [])
    for elements in by_stage:
        positions = sorted({element.variable for element in elements})
        information.laws.append([randomness.laws[position] for position in positions] or None)
        information.elements.append(
            _renumbered(elements, np.flatnonzero(np.isin(owners, positions)))
        )
    return information


def _as_tree(
    by_stage: list[list[Element]],
    randomness: Randomness,
    revealed: dict[int, int],
    stages: Stages,
    stoch: Source,
) -> Information:
    """Return every path. A stage observes its own values, and then the number of its node.

    The number tells apart nodes that have the same values, and different futures.
    """
    outcomes, paths, probabilities = _all_paths(randomness, stoch)
    information = Information([None] * len(by_stage), None, [[]])
    tables = []
    for stage in range(1, len(by_stage)):
        known = [np.zeros(len(paths))]
        for position, start in revealed.items():
            variable = randomness.variables[position]
            known.append(_known_of(variable, stage, start)[outcomes[:, position]])
        _, first, nodes = np.unique(known, axis=1, return_index=True, return_inverse=True)
        nodes = nodes.ravel()
        for element in by_stage[stage]:
            if (paths[:, element.column] != paths[first[nodes], element.column]).any():
                raise stoch.error(
                    f"this element belongs to the period {show(stages.periods[stage])}, and a "
                    "scenario changes it although it branches only later.",
                    element.line,
                )
        columns = np.unique([element.column for element in by_stage[stage]]).astype(int)
        tables.append(np.column_stack([paths[:, columns], nodes]))
        information.elements.append(_renumbered(by_stage[stage], columns))
    return information._replace(tree=ScenarioTree(tables, probabilities))


def _all_paths(randomness: Randomness, stoch: Source) -> tuple[Array, Array, Array]:
    """Return each path's outcome of each variable, its values, and its probability."""
    numbered = []
    for variable in randomness.variables:
        if variable.law is not None:
            raise stoch.error(
                "the stages depend on each other, so they are read as a tree, and a tree cannot "
                "hold a continuous law.",
                variable.line,
            )
        # A law has dropped its outcomes of probability 0.
        numbered.append(np.flatnonzero(variable.probabilities))
    n_paths = math.prod(map(len, numbered))
    what = f"{stoch.path}: the stages depend on each other, and the number of paths in their tree"
    limits.check("MAX_SUPPORT_SIZE", n_paths, what)
    paths, probabilities = Independent(randomness.laws).support()
    outcomes, _ = Independent([Discrete(numbers) for numbers in numbered]).support()
    return outcomes.astype(int), paths, probabilities


def _known_of(variable: Variable, stage: int, revealed: int) -> Array:
    """Return a label for each outcome. A stage cannot tell outcomes with the same label apart."""
    labels = np.arange(len(variable.outcomes))
    if not variable.branches:
        return labels * (stage >= revealed)
    for scenario, (parent, _) in enumerate(variable.outcomes):
        if stage < variable.branches[scenario]:
            labels[scenario] = FROM_CORE if parent == FROM_CORE else labels[parent]
    return labels


def _renumbered(elements: list[Element], columns: Array) -> list[Element]:
    """Return the elements, with each one's column counted among the sorted `columns`."""
    return [each._replace(column=int(np.searchsorted(columns, each.column))) for each in elements]
