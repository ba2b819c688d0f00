"""Put the rows of a table in the order of time."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskgap.io.returns._roles import Roles, compact_dates, whole_numbers
from riskgap.io.tables import Grid, Times, is_monotone, quote, read_dates, read_numbers

_SUMMARY = re.compile(r"(grand |sub)?total|sum|mean|average|median|std(ev)?|min|max", re.I)


class Timeline(NamedTuple):
    """The data rows, oldest first, and their labels."""

    rows: list[int]
    labels: pd.Index


def check_labels(grid: Grid, roles: Roles, rows: range) -> None:
    """Refuse rows of totals and rows with two dates, and note the labels that are not used."""
    for j in roles.texts:
        for i in rows:
            if _SUMMARY.fullmatch(grid.cells[i][j]):
                message = f"{quote(grid.cells[i][j])} marks a summary. Remove the row."
                raise grid.error(i, j, message)
    for j in roles.dates[1:]:
        for i in rows:
            if grid.cells[i][j] != grid.cells[i][roles.dates[0]]:
                message = "this row has two different dates. Align the assets on one date column."
                raise grid.error(i, j, message)
    for j in sorted(roles.texts + roles.times[1:]):
        grid.note(None, j, "it holds no prices or returns, and is left out.")


def dated_timeline(
    grid: Grid, roles: Roles, rows: Sequence[int], decimal: str | None, dayfirst: bool | None
) -> Timeline:
    """Sort the rows by their first column of times. Dates that are in doubt stay text."""
    j = roles.times[0]
    if roles.dates:
        times, certain = read_dates(grid, rows, j, dayfirst)
    else:
        times = _read_clock(grid, rows, j, decimal)
        certain = True
    order = _sort(grid, rows, j, times)
    labels = pd.Index(times if certain else grid.column(j, rows), name=grid.names[j] or None)
    return Timeline([rows[k] for k in order], labels[order])


def undated_timeline(grid: Grid, roles: Roles, rows: range, order_matters: bool) -> Timeline:
    """Keep the rows as they are, under their numbers if they have any."""
    if not roles.counters:
        return Timeline(list(rows), pd.RangeIndex(len(rows)))
    cells = grid.column(roles.counters[0], rows)
    counts = whole_numbers(cells)
    if order_matters and counts != sorted(counts):
        raise grid.error(
            None,
            roles.counters[0],
            "the row numbers do not rise, so the order in time is unknown. Name the column "
            "'Period' if it counts time, or remove it if the oldest row is first.",
        )
    return Timeline(list(rows), pd.Index(cells))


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


def _sort(grid: Grid, rows: Sequence[int], j: int, times: Times) -> list[int]:
    order = np.argsort(times, kind="stable")
    repeats = np.flatnonzero(times[order][1:] == times[order][:-1])
    if repeats.size:
        first = rows[order[repeats[0]]]
        second = rows[order[repeats[0] + 1]]
        raise grid.error(
            second,
            j,
            f"{quote(grid.cells[second][j])} is also in {grid.place(first, None)}. "
            "Each date needs one row, and each asset its own column.",
        )
    return order.tolist()
