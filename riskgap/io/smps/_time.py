"""The time file: the stage of each row and column."""

from bisect import bisect_right
from dataclasses import dataclass

from riskgap.io.smps._lines import Source, show
from riskgap.io.smps._model import Core

_SECTIONS = {"PERIODS": 1, "ROWS": 0, "COLUMNS": 0, "COLS": 0}


@dataclass
class Stages:
    """The names of the periods, and the stage, from 0, of each row and column of the core."""

    periods: list[str]
    rows: list[int]
    columns: list[int]


def read_time(source: Source, core: Core) -> Stages:
    """Read a time file.

    An implicit file gives the first column and row of each period. An explicit one gives the
    period of every row and column.
    """
    return _Parser(source, core).read()


class _Parser:
    def __init__(self, source: Source, core: Core) -> None:
        self.source = source
        self.core = core
        self.periods: dict[str, int] = {}
        self.period_lines: list[int] = []
        # The number of periods and its line, if the header gives it.
        self.announced: tuple[int, int] | None = None
        # An implicit file fills `starts`, with (column, row). An explicit one fills the other two.
        self.starts: list[tuple[int, int]] = []
        self.row_stages: dict[int, int] = {}
        self.column_stages: dict[int, int] = {}

    def read(self) -> Stages:
        source, core = self.source, self.core
        # Only what follows PERIODS tells for sure which kind of file it is.
        records = [(source.line, *record) for record in source.records(_SECTIONS)]
        explicit = any(section != "PERIODS" for _, section, _, _ in records)
        for line, section, fields, is_header in records:
            source.line = line
            if is_header:
                self.header(fields)
            elif section == "ROWS":
                self.member(fields, "row", core.rows, self.row_stages)
            elif section != "PERIODS":
                self.member(fields, "column", core.columns, self.column_stages)
            elif explicit:
                self.period(fields)
            else:
                self.start(fields)
        if len(self.periods) < 2:
            raise source.error(f"a problem needs at least two periods, got {len(self.periods)}.")
        if self.announced and self.announced[0] != len(self.periods):
            count, line = self.announced
            raise source.error(
                f"{count} periods are announced, and {len(self.periods)} follow.", line
            )
        stages = self.stages_as_listed() if explicit else self.stages_from_starts()
        self.check_staircase(stages)
        return stages

    def header(self, fields: list[str]) -> None:
        """Note the number of periods, which some files write after PERIODS."""
        if fields and fields[0].isdecimal():
            self.announced = (int(self.source.number(fields[0])), self.source.line)

    def start(self, fields: list[str]) -> None:
        """Read a line of an implicit file."""
        if len(fields) < 3:
            raise self.source.malformed("a period's first column, its first row and its name")
        column = self.source.find(self.core.columns, fields[0], "column")
        row = self.source.find(self.core.rows, fields[1], "row")
        self.starts.append((column, row))
        self.period(fields[2:])

    def period(self, words: list[str]) -> None:
        name = " ".join(words)
        if name in self.periods:
            raise self.source.error(f"a second period is called {show(name)}.")
        self.periods[name] = len(self.periods)
        self.period_lines.append(self.source.line)

    def member(
        self, fields: list[str], what: str, names: dict[str, int], stages: dict[int, int]
    ) -> None:
        """Read the period of one row or column from an explicit file."""
        stage = self.periods.get(" ".join(fields[1:]))
        if stage is None:
            raise self.source.malformed(f"a {what} and one of the periods that PERIODS lists")
        index = self.source.find(names, fields[0], what)
        if stages.setdefault(index, stage) != stage:
            raise self.source.error(f"{what} {show(fields[0])} is in two periods.")

    def stages_from_starts(self) -> Stages:
        """Split the core where each period begins."""
        source, core = self.source, self.core
        first_column, first_row = self.starts[0]
        # The objective stands in for the first row, wherever it is and even if the stage has none.
        if core.row_types[first_row] == "N":
            first_row = 0
        columns, rows = zip((first_column, first_row), *self.starts[1:], strict=True)
        for stage in range(1, len(self.starts)):
            if columns[stage] <= columns[stage - 1] or rows[stage] < rows[stage - 1]:
                raise source.error(
                    "each period must begin after the one before it in the core file. "
                    "For a core in another order, use PERIODS EXPLICIT.",
                    self.period_lines[stage],
                )
        if first_column > 0 or set(core.row_types[:first_row]) - {"N"}:
            message = "what the core lists before the first period is put in that period."
            source.note("early", message)
        return Stages(
            periods=list(self.periods),
            rows=[bisect_right(rows, row, 1) - 1 for row in core.rows.values()],
            columns=[bisect_right(columns, column, 1) - 1 for column in core.columns.values()],
        )

    def stages_as_listed(self) -> Stages:
        for row, kind in enumerate(self.core.row_types):
            if kind == "N":
                self.row_stages.setdefault(row, 0)
        rows = self.in_core_order("row", self.core.rows, self.row_stages)
        columns = self.in_core_order("column", self.core.columns, self.column_stages)
        if len(set(columns)) < len(self.periods):
            raise self.source.error("each period needs a column.")
        return Stages(list(self.periods), rows, columns)

    def in_core_order(self, what: str, names: dict[str, int], stages: dict[int, int]) -> list[int]:
        for name, index in names.items():
            if index not in stages:
                raise self.source.error(f"{what} {show(name)} of the core file has no period.")
        return [stages[index] for index in names.values()]

    def check_staircase(self, stages: Stages) -> None:
        """Refuse a constraint that holds a column of a later stage."""
        core = self.core
        for (kind, row, column), value in core.values.items():
            looks_ahead = kind == "matrix" and stages.rows[row] < stages.columns[column]
            if looks_ahead and value and core.row_types[row] != "N":
                # Such a row may be meant to hold in every scenario or on average: we do not guess.
                raise self.source.error(
                    f"the row {show(core.row_name(row))} holds the column "
                    f"{show(core.column_name(column))} of a later period. If it must hold in every "
                    "scenario, put it in that period.",
                    self.period_lines[stages.columns[column]],
                )
