"""The numbers of a linear two-stage model, as they were read from Pyomo."""

from collections.abc import Iterator
from typing import Any, NamedTuple

# HiGHS takes a limit of this size for no limit.
INFINITE = 1e20

# A float, or a `Formula` where the coefficient depends on random Params.
Coefficient = Any


class Row(NamedTuple):
    """A constraint on first-stage variables only. `terms` pairs their places with coefficients."""

    name: str
    sense: str
    terms: tuple[tuple[int, Coefficient], ...]
    limit: Coefficient

    def coefficients(self) -> list[Coefficient]:
        """Return the limit and the coefficient of each term."""
        return [self.limit, *(value for _, value in self.terms)]


class Column(NamedTuple):
    """A recourse variable. One whose kind changes between scenarios is a column for each kind."""

    name: str
    integer: bool
    has_lower: bool
    has_upper: bool


class ModelData(NamedTuple):
    """A model, stated as a minimisation.

    Attributes
    ----------
    sense : {"min", "max"}
        The sense that the model was written in.
    names, integer, bounds : list
        The name, the integrality and the bounds of each first-stage variable.
    rows : list of Row
        The constraints on first-stage variables only.
    entries : dict
        The objective and the second stage, in the letters of `TwoStageProblem`. The keys are
        ("offset",), ("c", j), ("q", column), ("lower", column), ("upper", column), ("h", row),
        ("T", row, j) and ("W", row, column), where j is the place of a first-stage variable and
        a row is a name and a sense. An entry that is absent is 0.
    """

    sense: str
    names: list[str]
    integer: list[bool]
    bounds: list[tuple[Coefficient, Coefficient]]
    rows: list[Row]
    entries: dict[tuple, Coefficient]

    def coefficients(self) -> Iterator[tuple[str, Coefficient]]:
        """Yield every coefficient, limit and bound, after the name of the component that has it."""
        for (part, *place), value in self.entries.items():
            is_cost = part in ("offset", "c", "q")
            # A row and a column both begin with their name.
            yield "the objective" if is_cost else place[0][0], value
        for row in self.rows:
            yield from ((row.name, value) for value in row.coefficients())
        for name, bounds in zip(self.names, self.bounds, strict=True):
            yield from ((name, bound) for bound in bounds)
