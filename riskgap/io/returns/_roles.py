"""Tell the columns that label a table's rows from those that hold its values."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from riskgap.io.returns._layout import DATE_NAME, Layout
from riskgap.io.tables import Grid, Times, is_missing, is_monotone, parse_number

# T, TS and DAY in capitals are tickers.
_TIME_NAME = re.compile(
    r"ts?|[Dd]ay|(?i:time|epoch|unix|week|month|quarter|year|period|data|tag|monat|jahr)"
)
_FIRST_ROWS = 20
_ZONE_AT_MIDNIGHT = re.compile(r"(?<=\d)[ T]00:00(:00(\.0+)?)? ?[+-]\d\d:?\d\d$")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.I)
_INDEX_NAME = re.compile(r"|Unnamed: [\d.]+|index|level_0")
_COUNTER_NAME = re.compile(r"index|id|#|n[or]?\.?|row|obs|scenario|t|day", re.I)


@dataclass
class Roles:
    """The columns of a table, by what they are for."""

    values: list[int] = field(default_factory=list)
    dates: list[int] = field(default_factory=list)
    # Time as a number: years, periods, or dates such as 20240131.
    clocks: list[int] = field(default_factory=list)
    # Row numbers, such as the index that pandas writes.
    counters: list[int] = field(default_factory=list)
    texts: list[int] = field(default_factory=list)

    @property
    def times(self) -> list[int]:
        """The columns that could order the rows, the best first."""
        return self.dates + self.clocks


def find_roles(grid: Grid, layout: Layout) -> Roles:
    """Return the role of each column that is not blank."""
    for j in layout.dates:
        _join_time_of_day(grid, layout.rows, j)
        _keep_local_days(grid, layout.rows, j)
    roles = Roles()
    for j, kind in enumerate(layout.kinds):
        if kind == "date":
            roles.dates.append(j)
        elif kind == "number":
            getattr(roles, _role_of_numbers(grid, layout, j)).append(j)
        elif any(cells := grid.column(j, layout.rows)) or grid.names[j]:
            getattr(roles, _role_of_text(grid.names[j], cells, layout)).append(j)
    if not roles.values:
        raise grid.error(None, None, "found row labels, but no column of prices or returns.")
    return roles


def _join_time_of_day(grid: Grid, rows: range, j: int) -> None:
    """Move a column of times of day into the column of dates, `j`, on its left."""
    if j + 1 < grid.width and _all_match(grid, rows, j + 1, _TIME_OF_DAY.fullmatch):
        moments = zip(grid.column(j, rows), grid.column(j + 1, rows), strict=True)
        grid.set_column(j, rows, [f"{day} {time}" for day, time in moments])
        grid.set_column(j + 1, rows, [""] * len(rows))
        grid.names[j + 1] = ""


def _keep_local_days(grid: Grid, rows: range, j: int) -> None:
    """Drop the zones of daily quotes. In UTC, an eastern exchange's midnight is the day before."""
    if _all_match(grid, rows, j, _ZONE_AT_MIDNIGHT.search):
        grid.set_column(j, rows, [_ZONE_AT_MIDNIGHT.sub("", day) for day in grid.column(j, rows)])


def _all_match(grid: Grid, rows: range, j: int, match: Callable[[str], object]) -> bool:
    # The first cell mostly spares a large table the making of the column.
    return bool(match(grid.cell(rows[0], j))) and all(map(match, grid.column(j, rows)))


def _role_of_text(name: str, cells: list[str], layout: Layout) -> str:
    if DATE_NAME.fullmatch(name) and any(cells) and not layout.dates:
        return "dates"
    if _are_consecutive(whole_numbers(cells)):
        return "counters"
    # Digits may be values that could not be read, and those must not be left out.
    only_words = not re.search(r"\d", "".join(cells)) and not all(map(is_missing, cells))
    return "texts" if only_words or name.lower() == "scenario" else "values"


def _role_of_numbers(grid: Grid, layout: Layout, j: int) -> str:
    name = grid.names[j]
    if not _may_be_labels(name, grid.column(j, layout.rows[:_FIRST_ROWS])):
        return "values"
    cells = grid.column(j, layout.rows)
    counts = whole_numbers(cells)
    leading = j == 0 and not layout.dates
    if (DATE_NAME.fullmatch(name) or _TIME_NAME.fullmatch(name)) and (leading or counts):
        return "clocks"
    if (leading or len(cells[0]) == 8) and compact_dates(cells) is not None:
        return "clocks"
    is_index = _INDEX_NAME.fullmatch(name) and _INDEX_NAME.fullmatch(grid.names[0]) and counts
    is_counter = _COUNTER_NAME.fullmatch(name) and _are_consecutive(counts)
    if layout.header is not None and (is_index or is_counter):
        return "counters"
    if _look_like_labels(counts, leading):
        raise grid.error(
            None,
            j,
            "these whole numbers look like row numbers or dates, not like an asset. Name the "
            "column 'Period' or 'Date' in a header, or write its prices with decimals.",
        )
    if len(cells) >= 20 and (leading or counts) and _never_turns(cells):
        grid.note(
            None,
            j,
            "it only rises or only falls, and is read as an asset. If it is time, name it 'Date'.",
        )
    return "values"


def _may_be_labels(name: str, first_cells: list[str]) -> bool:
    """Return whether a column's name or its first numbers call for a look at all of them."""
    names = (DATE_NAME, _TIME_NAME, _INDEX_NAME, _COUNTER_NAME)
    is_named = any(pattern.fullmatch(name) for pattern in names)
    return is_named or _never_turns(first_cells) or compact_dates(first_cells) is not None


def _are_consecutive(counts: list[int]) -> bool:
    return bool(counts) and sorted(counts) == list(range(min(counts), min(counts) + len(counts)))


def _look_like_labels(counts: list[int], leading: bool) -> bool:
    """Return whether whole numbers count rows, or count years in the first column."""
    if len(counts) < 5 or len(set(counts)) < len(counts) or not is_monotone(np.array(counts)):
        return False
    if min(counts) <= 1:
        return leading or _are_consecutive(counts)
    return leading and min(counts) >= 1900


def _never_turns(cells: list[str]) -> bool:
    values = [parse_number(cell, ".") or parse_number(cell, ",") or 0.0 for cell in cells]
    return len(set(values)) == len(values) and is_monotone(np.array(values))


def whole_numbers(cells: list[str]) -> list[int]:
    """Return the whole numbers in a column such as 1, 2, 3 or S1, S2, S3; else an empty list."""
    prefix = re.match(r"([^\W\d]+[ _]?)?", cells[0][:20])
    pattern = re.compile(rf"{prefix[0] if prefix else ''}(\d{{1,18}})")
    counts = []
    for cell in cells:
        found = pattern.fullmatch(cell)
        if not found:
            return []
        counts.append(int(found[1]))
    return counts


def compact_dates(cells: list[str]) -> Times | None:
    """Return the dates in a column such as 20240131 or 202401."""
    for digits, form in ((r"\d{4}", "%Y%m%d"), (r"\d\d", "%Y%m")):
        if all(re.fullmatch(rf"(18|19|20)\d\d{digits}", cell) for cell in cells):
            dates = pd.to_datetime(cells, format=form, errors="coerce")
            return None if dates.hasnans else dates.to_numpy()
    return None
