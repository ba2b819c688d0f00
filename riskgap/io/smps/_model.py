"""What a core file holds: the rows, columns and numbers of a linear model."""

import math
from dataclasses import dataclass, field

# A number of the model: ("matrix", row, column), ("rhs", row, -1), ("lower", -1, column) or
# ("upper", -1, column). The objective is a row like any other.
Place = tuple[str, int, int]


@dataclass
class Core:
    """The content of a core file. Rows and columns are numbered in the file's order."""

    sense: str = "min"
    objective: int = -1
    rows: dict[str, int] = field(default_factory=dict)
    row_types: list[str] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    values: dict[Place, float] = field(default_factory=dict)
    ranges: dict[int, float] = field(default_factory=dict)
    integers: set[int] = field(default_factory=set)
    semicontinuous: set[int] = field(default_factory=set)
    # The names of the RHS, RANGES and BOUNDS sets, each with whether it is the one in use.
    sets: dict[str, dict[str, bool]] = field(
        default_factory=lambda: {"RHS": {}, "RANGES": {}, "BOUNDS": {}}
    )

    def value(self, place: Place) -> float:
        """Return the number at `place`, or the default of MPS."""
        return self.values.get(place, math.inf if place[0] == "upper" else 0.0)

    def sides(self, row: int) -> list[tuple[str, float]]:
        """Return the constraints of a row, each as (sense, what it adds to the right-hand side).

        A row with a range has two constraints, and a row of type N has none.
        """
        kind = self.row_types[row]
        width = self.ranges.get(row, 0.0 if kind == "E" else math.inf)
        if kind == "N":
            return []
        if width == 0:
            return [("==", 0.0)]
        if kind == "G" or (kind == "E" and width > 0):
            both = [(">=", 0.0), ("<=", abs(width))]
        else:
            both = [(">=", -abs(width)), ("<=", 0.0)]
        return [(sense, extra) for sense, extra in both if math.isfinite(extra)]

    def row_name(self, row: int) -> str:
        """Return the name of a row, for a message."""
        return list(self.rows)[row]

    def column_name(self, column: int) -> str:
        """Return the name of a column, for a message."""
        return list(self.columns)[column]
