"""Put the rows of a table in the order of time."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from riskgap.io.returns._options import Options
from riskgap.io.returns._roles import Roles, compact_dates, whole_numbers
from riskgap.io.tables import Grid, Times, is_monotone, quote, read_dates, read_numbers

_SUMMARY = re.compile(r"(grand |sub)?total|sum|mean|average|median|std(ev)?|min|max", re.I)


def check_labels(grid: Grid, roles: Roles, rows: range) -> None:
    """Refuse rows of totals and rows with two dates, and note the labels that are not used."""
    for j in roles.texts:
        for i, cell in zip(rows, grid.column(j, rows), strict=True):
            if _SUMMARY.fullmatch(cell):
                raise grid.error(i, j, f"{quote(cell)} marks a summary. Remove the row.")
    for j in roles.dates[1:]:
        for i in rows:
            if grid.cell(i, j) != grid.cell(i, roles.dates[0]):
                message = "this row has two different dates. Align the assets on one date column."
                raise grid.error(i, j, message)
    for j in sorted(roles.texts + roles.times[1:]):
        grid.note(None, j, "it holds no prices or returns, and is left out.")


def in_order_of_time(grid: Grid, roles: Roles, rows: range, options: Options) -> pd.Series:
    """Return the rows of a wide table, oldest first, indexed by their labels."""
    if not roles.times:
        return pd.Series(rows, index=_row_numbers(grid, roles, rows, options.kind == "prices"))
    j = roles.times[0]
    times, labels = read_times(grid, roles, rows, options)
    repeats = np.flatnonzero(pd.Index(times).duplicated())
    if repeats.size:
        first, second, *_ = np.array(rows)[times == times[repeats[0]]]
        raise grid.error(
            second,
            j,
            f"{quote(grid.cells[second][j])} is also in {grid.place(first, None)}. "
            "Each date needs one row, and each asset its own column.",
        )
    if not is_monotone(times):
        grid.note(None, j, "the dates are out of order, and were sorted. Check them for typos.")
    return pd.Series(rows, index=labels).iloc[np.argsort(times)]


def read_times(
    grid: Grid, roles: Roles, rows: Sequence[int], options: Options
) -> tuple[Times, pd.Index]:
    """Return the time of each row, and its label. Dates that are in doubt are labelled as text."""
    j = roles.times[0]
    if roles.dates:
        times, certain = read_dates(grid, rows, j, options.dayfirst)
    else:
        times = _read_clock(grid, rows, j, options.decimal)
        certain = True
    return times, pd.Index(times if certain else grid.column(j, rows), name=grid.names[j] or None)


def _row_numbers(grid: Grid, roles: Roles, rows: range, order_matters: bool) -> pd.Index:
    """Return the labels of rows without dates: their own numbers, if they have any."""
    if not roles.counters:
        return pd.RangeIndex(len(rows))
    cells = grid.column(roles.counters[0], rows)
    counts = whole_numbers(cells)
    if order_matters and counts != sorted(counts):
        raise grid.error(
            None,
            roles.counters[0],
            "the row numbers do not rise, so the order in time is unknown. Name the column "
            "'Period' if it counts time, or remove it if the oldest row is first.",
        )
    return pd.Index(cells)


def _read_clock(grid: Grid, rows: Sequence[int], j: int, decimal: str | None) -> Times:
    """Return times that are numbers: years, periods, serial numbers or compact dates."""
    dates = compact_dates(grid.column(j, rows))
    if dates is not None:
        return dates
    times = read_numbers(grid, rows, [j], decimal)[:, 0]
    if not is_monotone(times):
        raise grid.error(
            None,
            j,
            "the name says that these numbers are times, but they are out of order. Write dates "
            "as 2024-01-31, or rename the column if it is an asset.",
        )
    return times
