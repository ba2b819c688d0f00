"""Gather the values of a table into a panel, whether the table is wide or long.

A wide table has one column for each asset. A long one has a row for each date and ticker.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from riskgap import limits
from riskgap._typing import Array
from riskgap.io.returns._layout import Layout
from riskgap.io.returns._options import Options
from riskgap.io.returns._panel import NO_ROW, Panel
from riskgap.io.returns._quotes import Quote, choose_quotes, quotes_from_names, without_volumes
from riskgap.io.returns._roles import Roles, find_roles
from riskgap.io.returns._timeline import Timeline, check_labels, dated_timeline, undated_timeline
from riskgap.io.returns._two_rows import TICKER_NAME
from riskgap.io.tables import Grid, quote, quote_some, read_numbers

_PROBABILITY = re.compile("prob|probability", re.I)


def read_panel(grid: Grid, layout: Layout, options: Options) -> Panel:
    """Return the chosen field of the chosen assets, oldest date first."""
    roles = find_roles(grid, layout)
    tickers = _ticker_column(grid, layout, roles)
    if tickers is None:
        return _read_wide(grid, layout, roles, options)
    others = replace(
        roles,
        values=[j for j in roles.values if j != tickers],
        texts=[j for j in roles.texts if j != tickers],
    )
    return _read_long(grid, layout, others, tickers, options)


def _ticker_column(grid: Grid, layout: Layout, roles: Roles) -> int | None:
    """Return the column that tells the rows of one date apart, if the table is long."""

    def repeats(j: int) -> bool:
        return len(set(grid.column(j, layout.rows))) < len(layout.rows)

    if not roles.times or not repeats(roles.times[0]):
        return None
    columns = sorted(roles.texts + roles.values)
    named = [j for j in columns if TICKER_NAME.fullmatch(grid.names[j])]
    words = [j for j in columns if layout.kinds[j] == "text" and repeats(j)]
    filled = [j for j in named + words if len(set(grid.column(j, layout.rows)) - {""}) > 1]
    return filled[0] if filled and roles.values != filled[:1] else None


def _read_wide(grid: Grid, layout: Layout, roles: Roles, options: Options) -> Panel:
    check_labels(grid, roles, layout.rows)
    rows, labels = _wide_timeline(grid, layout, roles, options)
    assets = _asset_columns(grid, layout, roles.values, options)
    columns = list(assets.values())
    values = _numbers(grid, rows, columns, options)
    is_named = layout.header is not None or options.columns
    frame = pd.DataFrame(values, index=labels, columns=list(assets) if is_named else None)
    origins = np.broadcast_to(np.array(rows)[:, None], values.shape)
    return Panel(grid, frame, origins, np.array(columns))


def _wide_timeline(grid: Grid, layout: Layout, roles: Roles, options: Options) -> Timeline:
    if not roles.times:
        return undated_timeline(grid, roles, layout.rows, order_matters=options.kind == "prices")
    timeline = dated_timeline(grid, roles, layout.rows, options.decimal, options.dayfirst)
    if timeline.rows not in (list(layout.rows), list(reversed(layout.rows))):
        message = "the dates are out of order, and were sorted. Check them for typos."
        grid.note(None, roles.times[0], message)
    return timeline


def _asset_columns(
    grid: Grid, layout: Layout, columns: list[int], options: Options
) -> dict[str, int]:
    """Return the column to read for each asset."""
    if layout.quotes:
        quotes = [each for each in layout.quotes if each.column in columns]
    else:
        names = _column_names(grid, layout, columns)
        if options.columns and not options.field and set(options.columns) <= set(names.values()):
            return _selected(grid, {name: j for j, name in names.items()}, options.columns)
        quotes = quotes_from_names(names, options.field)
    chosen = choose_quotes(grid, quotes, options.kind, options.field)
    if not options.field and not options.columns:
        chosen = without_volumes(grid, chosen)
        _refuse_probabilities(grid, layout, chosen)
    assets = {each.asset or each.field: each.column for each in chosen}
    if len(assets) < len(chosen):
        message = "two columns hold the same field of one asset. Rename or remove one."
        raise grid.error(layout.header, None, message)
    return _selected(grid, assets, options.columns)


def _column_names(grid: Grid, layout: Layout, columns: list[int]) -> dict[int, str]:
    """Return the header's names, or else the positions 0, 1, 2, ... as names."""
    if layout.header is None:
        top = layout.rows[0]
        if not layout.dates and all(grid.cells[top][j].isdecimal() for j in columns):
            advice = "If these numbers name the assets, put a letter in each."
            grid.note(top, None, f"this row is read as data. {advice}")
        return {j: str(position) for position, j in enumerate(columns)}
    for j in columns:
        if not grid.cells[layout.header][j]:
            raise grid.error(
                layout.header,
                j,
                "the header has no name for this column. Name or remove it, or look for "
                "unquoted commas inside numbers.",
            )
    names = grid.read_names([(layout.header, j) for j in columns])
    return dict(zip(columns, names, strict=True))


def _refuse_probabilities(grid: Grid, layout: Layout, quotes: list[Quote]) -> None:
    for each in quotes:
        if _PROBABILITY.fullmatch(each.asset):
            raise grid.error(
                layout.header,
                each.column,
                "every column of numbers is read as an asset, and every row as equally likely. "
                "List the assets in columns=... (--columns).",
            )


def _selected(grid: Grid, assets: dict[str, int], wanted: list[str] | None) -> dict[str, int]:
    if wanted is None:
        return assets
    unknown = [name for name in wanted if name not in assets]
    if unknown:
        raise grid.error(
            None,
            None,
            f"columns (--columns) lists {quote_some(unknown)}, but the table's assets are "
            f"{quote_some(assets, limit=20)}.",
        )
    return {name: assets[name] for name in wanted}


def _read_long(grid: Grid, layout: Layout, roles: Roles, tickers: int, options: Options) -> Panel:
    check_labels(grid, roles, layout.rows)
    fields = [Quote(j, "", grid.names[j] or grid.place(None, j)) for j in roles.values]
    column = choose_quotes(grid, fields, options.kind, options.field)[0].column
    origins = _pivot(grid, layout.rows, roles.times[0], tickers)
    positions = {name: position for position, name in enumerate(origins.columns)}
    origins = origins[list(_selected(grid, positions, options.columns))]
    origins = origins[(origins != NO_ROW).any(axis=1)]

    # Any one row of a date serves to read that date.
    origins.index = origins.max(axis=1)
    rows, labels = dated_timeline(
        grid, roles, list(origins.index), options.decimal, options.dayfirst
    )
    by_date = origins.loc[rows].to_numpy()
    present = by_date != NO_ROW
    values = np.full(by_date.shape, np.nan)
    values[present] = _numbers(grid, by_date[present].tolist(), [column], options)[:, 0]
    names = grid.read_names([(row, tickers) for row in by_date.max(axis=0)])
    frame = pd.DataFrame(values, index=labels, columns=names)
    return Panel(grid, frame, by_date, np.full(frame.shape[1], column))


def _pivot(grid: Grid, rows: range, dates: int, tickers: int) -> pd.DataFrame:
    """Return the row of each date and ticker, with both in the order of their first mention."""
    pairs = pd.MultiIndex.from_arrays([grid.column(dates, rows), grid.column(tickers, rows)])
    for i, (date, ticker), is_repeat in zip(rows, pairs, pairs.duplicated(), strict=True):
        if not ticker:
            raise grid.error(i, tickers, "the ticker is missing. Fill it in, or remove the row.")
        if is_repeat:
            message = f"{quote(ticker)} already has a row for {quote(date)}. Remove one."
            raise grid.error(i, tickers, message)
    size = len(pairs.unique(0)) * len(pairs.unique(1))
    limits.check("MAX_TABLE_CELLS", size, f"The number of dates times tickers in {grid.source}")
    table = pd.Series(rows, index=pairs).unstack(fill_value=NO_ROW)
    return table.loc[pairs.unique(0), pairs.unique(1)]


def _numbers(grid: Grid, rows: list[int], columns: list[int], options: Options) -> Array:
    return read_numbers(
        grid, rows, columns, options.decimal, percent=options.percent, allow_missing=True
    )
