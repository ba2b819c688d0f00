"""The core file: a linear or mixed-integer model in MPS format.

HiGHS is not used here. It reports success after turning a misspelt name in BOUNDS into a new
variable, dropping a repeated coefficient or merging two RHS sets, and it gives no line numbers.
"""

import math

from riskgap import limits
from riskgap.io.smps._lines import Source, bare, show
from riskgap.io.smps._model import Core

_SECTIONS = dict.fromkeys(["OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"], 1)
_SENSES = {word + end: word for word in ("min", "max") for end in ("", "imize", "imise")}
# The bounds that need no value, and the sides that each of the others sets to its value.
_PLAIN_BOUNDS = {
    "FR": {"lower": -math.inf, "upper": math.inf},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "BV": {"lower": 0.0, "upper": 1.0},
}
SIDES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["LO", "LI"], ("lower",)),
    **dict.fromkeys(["UP", "UI", "SC", "SI"], ("upper",)),
    "FX": ("lower", "upper"),
}
BOUND_TYPES = (*SIDES, *_PLAIN_BOUNDS)


def read_core(source: Source, sense: str | None) -> Core:
    """Read a core file. `sense`, if given, overrides its OBJSENSE."""
    return _Parser(source).read(sense)


class _Parser:
    """Reads the file line by line, then checks what only the whole file can show."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.core = Core()
        # The line of each section's header, and the values of OBJSENSE and OBJNAME.
        self.headers: dict[str, int] = {}
        self.settings: dict[str, str] = {}
        # The line of the open INTORG marker, or 0 outside the integer markers.
        self.marker_line = 0
        # The line that an error about each row or column should name.
        self.row_lines: dict[int, int] = {}
        self.column_lines: dict[int, int] = {}

    def read(self, sense: str | None) -> Core:
        source = self.source
        readers = {"ROWS": self.row, "COLUMNS": self.column, "BOUNDS": self.bound}
        for section, fields, is_header in source.records(_SECTIONS):
            if is_header and self.headers.setdefault(section, source.line) != source.line:
                raise source.error(f"a second {section} section.")
            if section.startswith("OBJ"):
                self.setting(section, fields)
            elif not is_header and section in readers:
                readers[section](fields)
            elif not is_header:
                self.vector(section, fields)
        if not self.core.columns:
            raise source.error("the core file has no columns.")
        if self.marker_line:
            message = "no INTEND closes this marker, so all later columns are integer."
            source.note("marker", message, self.marker_line)
        self.finish_sense(sense)
        self.finish_objective()
        self.finish_rows()
        self.finish_bounds()
        return self.core

    def setting(self, section: str, fields: list[str]) -> None:
        if len(fields) > 1 or (fields and section in self.settings):
            raise self.source.malformed(f"one value for {section}")
        if fields:
            self.settings[section] = fields[0]

    def row(self, fields: list[str]) -> None:
        core = self.core
        if len(fields) != 2 or fields[0].upper() not in ("N", "E", "L", "G"):
            raise self.source.malformed("a row's type (N, E, L or G) and its name")
        if fields[1] in core.rows:
            raise self.source.error(f"a second row is called {show(fields[1])}.")
        self.row_lines[len(core.rows)] = self.source.line
        core.rows[fields[1]] = len(core.rows)
        core.row_types.append(fields[0].upper())

    def marker(self, word: str) -> None:
        """Open or close a run of integer columns."""
        expected = "INTEND" if self.marker_line else "INTORG"
        if bare(word) != expected:
            raise self.source.malformed(f"the marker '{expected}'")
        self.marker_line = 0 if self.marker_line else self.source.line

    def column(self, fields: list[str]) -> None:
        core, source = self.core, self.source
        if len(fields) > 1 and fields[-2] not in core.rows and bare(fields[-2]) == "MARKER":
            self.marker(fields[-1])
            return
        name = fields[0]
        pairs = source.pairs(fields[1:], "a column, then pairs of a row and a value")
        if name not in core.columns:
            if name[0] in "*#":
                source.note("star", f"{show(name)} is read as a column: comments are not indented.")
            if self.marker_line:
                core.integers.add(len(core.columns))
            self.column_lines[len(core.columns)] = source.line
            core.columns[name] = len(core.columns)
        column = core.columns[name]
        if (column in core.integers) != bool(self.marker_line):
            raise source.error(f"{show(name)} is both inside and outside the integer markers.")
        for row, word in pairs:
            place = ("matrix", source.find(core.rows, row, "row"), column)
            if place in core.values:
                raise source.error(f"{show(name)} has a second coefficient in row {show(row)}.")
            core.values[place] = source.number(word)
        limits.check("MAX_MODEL_NONZEROS", len(core.values), "The core's number of coefficients")

    def vector(self, section: str, fields: list[str]) -> None:
        """Read a line of RHS or RANGES, on which the name of the set is optional."""
        core, source = self.core, self.source
        named = len(fields) % 2
        pairs = source.pairs(fields[named:], "a set's name, then pairs of a row and a value")
        in_use = self.in_use(section, fields[0] if named else "")
        for name, word in pairs:
            row = source.find(core.rows, name, "row")
            value = source.number(word, infinite=True)
            if not in_use:
                continue
            if section == "RHS":
                kept = core.values.setdefault(("rhs", row, -1), value)
            else:
                kept = core.ranges.setdefault(row, value)
                if core.row_types[row] == "N":
                    source.note("range", f"the range of the N row {show(name)} is ignored.")
            if kept != value:
                raise source.error(f"row {show(name)} has a second value in {section}.")
            if math.isinf(value):
                self.row_lines[row] = source.line

    def bound_fields(self, kind: str, rest: list[str]) -> tuple[str, str, str | None]:
        """Return the set's name, the column's name and the value on a line of BOUNDS."""
        needs_value = kind not in _PLAIN_BOUNDS
        is_column = [word in self.core.columns for word in rest]
        # The set's name is optional, and a bound that needs no value often has one all the same.
        starts_with_column = len(rest) == 1 or is_column == [True, False]
        lacks_set = len(rest) == 2 if needs_value else starts_with_column
        if lacks_set:
            rest = ["", *rest]
        if kind not in BOUND_TYPES or len(rest) not in ((3,) if needs_value else (2, 3)):
            types = ", ".join(BOUND_TYPES)
            expected = f"a bound's type ({types}), a set's name, a column and a value"
            raise self.source.malformed(expected)
        if needs_value and is_column == [False, True]:
            raise self.source.error(f"the {kind} bound of {show(rest[2])} has no value.")
        return rest[0], rest[1], rest[2] if len(rest) == 3 else None

    def bound(self, fields: list[str]) -> None:
        core, source = self.core, self.source
        kind = fields[0].upper()
        set_name, name, word = self.bound_fields(kind, fields[1:])
        column = source.find(core.columns, name, "column")
        value = math.nan if word is None else source.number(word, infinite=True)
        if not self.in_use("BOUNDS", set_name):
            return
        sides = _PLAIN_BOUNDS.get(kind) or dict.fromkeys(SIDES[kind], value)
        for side, value in sides.items():
            if core.values.get((side, -1, column), value) != value:
                message = f"this replaces an earlier {side} bound of {show(name)}."
                source.note("replaced", message)
            core.values[side, -1, column] = value
        if kind in ("BV", "LI", "UI", "SI"):
            core.integers.add(column)
        if kind in ("SC", "SI"):
            core.semicontinuous.add(column)
        self.column_lines[column] = source.line

    def in_use(self, section: str, name: str) -> bool:
        """Whether a line belongs to the first set of its section, the only one that MPS uses."""
        sets = self.core.sets[section]
        if name and not sets.setdefault(name, not sets):
            first = show(next(iter(sets)))
            message = (
                f"the {section} set {show(name)} is ignored: only the first, {first}, is used."
            )
            self.source.note(section, message)
            return False
        return True

    def finish_sense(self, sense: str | None) -> None:
        core, source = self.core, self.source
        for section in ("OBJSENSE", "OBJNAME"):
            if section in self.headers and section not in self.settings:
                raise source.error(f"{section} has no value.", self.headers[section])
        written = self.settings.get("OBJSENSE", "min")
        if written.lower() not in _SENSES:
            message = f"OBJSENSE must be MIN or MAX, got {show(written)}."
            raise source.error(message, self.headers["OBJSENSE"])
        core.sense = sense or _SENSES[written.lower()]
        # PuLP records a maximisation in a comment only.
        remark = source.lines[0].upper().startswith("*SENSE:MAX")
        if remark and sense is None and "OBJSENSE" not in self.settings:
            message = (
                "a comment is no OBJSENSE, so this is minimised. To maximise, pass sense='max' "
                "(--sense max)."
            )
            source.note("sense", message, 1)

    def finish_objective(self) -> None:
        """Choose the objective among the free rows, those of type N."""
        core, source = self.core, self.source
        free = [name for name, row in core.rows.items() if core.row_types[row] == "N"]
        if not free:
            raise source.error("no row has the objective's type, N.", self.headers["ROWS"])
        objective = self.settings.get("OBJNAME", free[0])
        if objective not in free:
            raise source.error(f"no N row is called {show(objective)}.", self.headers["OBJNAME"])
        core.objective = core.rows[objective]
        free.remove(objective)
        if free:
            source.note(
                "free",
                f"the objective is {show(objective)}; the N row {show(free[0])} is ignored"
                + (f", and so are {len(free) - 1} more." if free[1:] else "."),
                self.row_lines[core.rows[free[0]]],
            )

    def finish_rows(self) -> None:
        """An infinite RHS is fine where it only switches a one-sided row off."""
        core = self.core
        for name, row in core.rows.items():
            value = core.value(("rhs", row, -1))
            if math.isinf(value) and core.sides(row) != [("<=" if value > 0 else ">=", 0)]:
                message = f"row {show(name)} cannot have the right-hand side {value}."
                raise self.source.error(message, self.row_lines[row])

    def finish_bounds(self) -> None:
        """Apply the conventions for bounds that the file leaves out, and check the result."""
        core, source = self.core, self.source
        for name, column in core.columns.items():
            lower = ("lower", -1, column)
            upper = ("upper", -1, column)
            line = self.column_lines[column]
            if column in core.integers and lower not in core.values and upper not in core.values:
                core.values[upper] = 1.0
                message = (
                    f"integer columns without bounds, such as {show(name)}, are read as binary. "
                    "Give a general integer a PL or UP bound."
                )
                source.note("binary", message, line)
            if core.value(upper) < 0 and lower not in core.values:
                core.values[lower] = -math.inf
                message = (
                    f"columns with a negative upper bound and no lower one, such as {show(name)}, "
                    "are read as unbounded below."
                )
                source.note("negative", message, line)
            low, high = core.value(lower), core.value(upper)
            if low > high or low == math.inf or high == -math.inf:
                raise source.error(f"{show(name)} has the bounds {low:g} and {high:g}.", line)
            if column in core.semicontinuous:
                self.finish_semicontinuous(name, low, high)

    def finish_semicontinuous(self, name: str, low: float, high: float) -> None:
        column = self.core.columns[name]
        # To some readers an SC bound of 0 means no upper bound, to others it means 0.
        if high == 0 or (not low <= 0 <= high and math.isinf(high - low)):
            message = f"the semi-continuous {show(name)} needs finite bounds, the upper one not 0."
            raise self.source.error(message, self.column_lines[column])
        if low <= 0 <= high:
            self.core.semicontinuous.remove(column)
