"""The independent random variables of a stoch file, and the laws that they become."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap.io.smps._laws import NEGLIGIBLE, miss_of_one, rescale
from riskgap.io.smps._lines import Source
from riskgap.io.smps._model import Core, Place
from riskgap.sampling import Discrete

# The parent of an outcome that takes the core's values where it lists none.
FROM_CORE = -1


@dataclass
class Variable:
    """An INDEP element, a block or all the scenarios: independent of every other one."""

    what: str
    mode: str
    line: int
    # For each place, its column in this variable and the line that first names it.
    places: dict[Place, tuple[int, int]] = field(default_factory=dict)
    # For each outcome, the one that it inherits from and its own values by column.
    outcomes: list[tuple[int, dict[int, float]]] = field(default_factory=list)
    probabilities: list[float] = field(default_factory=list)
    # A continuous variable has this in place of outcomes.
    law: Any = None
    # The stage that the file names for an element or a block, if it names one.
    stage: int | None = None
    # For scenarios only: the stage in which each leaves its parent.
    branches: list[int] = field(default_factory=list)


class Element(NamedTuple):
    """The number at `place` is `shift + factor * scenario[column]`."""

    place: Place
    column: int
    factor: float
    shift: float
    # The number, if it is the same in every scenario.
    constant: float | None
    line: int
    # The position of its variable among the file's.
    variable: int


class Randomness(NamedTuple):
    """Independent laws, whose columns side by side make a scenario, and the numbers they set."""

    laws: list[Any]
    elements: list[Element]
    variables: list[Variable]


def to_laws(variables: list[Variable], core: Core, source: Source) -> Randomness:
    """Return the law of each variable, and the elements of the core that it sets."""
    if not any(variable.places for variable in variables):
        source.note("certain", "no entry is random, so the core is read as the only scenario.")
        # A scenario needs a column, and no element reads this one.
        return Randomness([Discrete([0.0])], [], [])
    size = sum(len(variable.outcomes) * len(variable.places) for variable in variables)
    limits.check("MAX_SAMPLE_VALUES", size, f"{source.path}: outcomes times random elements")
    laws = []
    elements = []
    first_column = 0
    for position, variable in enumerate(variables):
        law = _law(variable, core, source)
        laws.append(law)
        elements += _elements(variable, position, law, first_column, core, source)
        first_column += law.values.shape[1] if isinstance(law, Discrete) else 1
    _note_rescaling(variables, source)
    return Randomness(laws, elements, variables)


def _note_rescaling(variables: list[Variable], source: Source) -> None:
    """Tell of the largest rescaling of probabilities, and count the others."""
    discrete = [variable for variable in variables if variable.probabilities]
    rescaled = [each for each in discrete if miss_of_one(each.probabilities) > NEGLIGIBLE]
    if not rescaled:
        return
    worst = max(rescaled, key=lambda variable: miss_of_one(variable.probabilities))
    message = (
        f"the probabilities of {worst.what} sum to {math.fsum(worst.probabilities):.10g}. "
        "They are taken as rounded, and rescaled to sum to 1."
    )
    if len(rescaled) > 1:
        message += f" So are those of {len(rescaled) - 1} more, which miss 1 by no more than this."
    source.note("rescaled", message, worst.line)


def _law(variable: Variable, core: Core, source: Source) -> Any:
    if not variable.places:
        raise source.error(f"no value is given for {variable.what}.", variable.line)
    if variable.law is not None:
        return variable.law
    probabilities = rescale(source, variable.probabilities, variable.what, variable.line)
    return Discrete(_outcome_table(variable, core, source), probabilities)


def _outcome_table(variable: Variable, core: Core, source: Source) -> Array:
    """Return the outcomes in full, one a row."""
    neutral = {"ADD": 0.0, "MULTIPLY": 1.0}
    unchanged = {
        column: neutral.get(variable.mode, core.value(place))
        for place, (column, _) in variable.places.items()
    }
    root = np.array(list(unchanged.values()))
    table = np.empty((len(variable.outcomes), len(root)))
    for row, (parent, values) in enumerate(variable.outcomes):
        table[row] = root if parent == FROM_CORE else table[parent]
        table[row, list(values)] = list(values.values())
    for column, line in variable.places.values():
        if np.isinf(table[:, column]).any():
            raise source.error(
                f"some outcomes of {variable.what} leave this element at the core's value, "
                "which is infinite. Give it a finite value there.",
                line,
            )
    return table


def _elements(
    variable: Variable, position: int, law: Any, first_column: int, core: Core, source: Source
) -> list[Element]:
    elements = []
    for place, (column, line) in variable.places.items():
        factor = core.value(place) if variable.mode == "MULTIPLY" else 1.0
        shift = core.value(place) if variable.mode == "ADD" else 0.0
        if math.isinf(factor + shift):
            raise source.error(f"{variable.mode} needs a finite value in the core.", line)
        constant = None
        if isinstance(law, Discrete) and np.ptp(law.values[:, column]) == 0:
            constant = shift + factor * float(law.values[0, column])
        elements.append(
            Element(place, first_column + column, factor, shift, constant, line, position)
        )
    return elements
