"""Gather the values of a table into a panel, whether the table is wide or long.

A wide table has one column for each asset. A long one has a row for each date and ticker.
"""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from riskgap import limits
from riskgap._typing import Array
from riskgap.io.returns._layout import Layout
from riskgap.io.returns._options import Options
from riskgap.io.returns._panel import NO_ROW, Panel
from riskgap.io.returns._quotes import Quote, choose_quotes, quotes_from_names, without_volumes
from riskgap.io.returns._roles import Roles, find_roles
from riskgap.io.returns._timeline import check_labels, in_order_of_time, read_times
from riskgap.io.returns._two_rows import TICKER_NAME
from riskgap.io.tables import Grid, quote, quote_some, read_numbers
from riskgap.sampling import PROBABILITY_NAME


def read_panel(grid: Grid, layout: Layout, options: Options) -> Panel:
    """Return the chosen field of the chosen assets, oldest date first."""
    roles = find_roles(grid, layout)
    tickers = _ticker_column(grid, layout, roles)
    roles.values = [j for j in roles.values if j != tickers]
    roles.texts = [j for j in roles.texts if j != tickers]
    check_labels(grid, roles, layout.rows)
    if tickers is None:
        return _read_wide(grid, layout, roles, options)
    return _read_long(grid, layout, roles, tickers, options)


def _ticker_column(grid: Grid, layout: Layout, roles: Roles) -> int | None:
    """Return the column that tells the rows of one date apart, if the table is long."""

    def n_distinct(*columns: int) -> int:
        return len(set(zip(*(grid.column(j, layout.rows) for j in columns), strict=True)))

    if not roles.times or n_distinct(roles.times[0]) == len(layout.rows):
        return None
    columns = sorted(roles.texts + roles.values)
    named = [j for j in columns if TICKER_NAME.fullmatch(grid.names[j])]
    words = [j for j in columns if layout.kinds[j] == "text" and n_distinct(j) < len(layout.rows)]
    filled = [j for j in named + words if len(set(grid.column(j, layout.rows)) - {""}) > 1]
    # A column of sectors or currencies does not tell all rows apart.
    complete = [j for j in filled if n_distinct(roles.times[0], j) == len(layout.rows)]
    best = next(iter(complete + filled), None)
    return None if roles.values == [best] else best


def _read_wide(grid: Grid, layout: Layout, roles: Roles, options: Options) -> Panel:
    rows = in_order_of_time(grid, roles, layout.rows, options)
    assets = _asset_columns(grid, layout, roles.values, options)
    columns = list(assets.values())
    for j in roles.values:
        if j not in columns and PROBABILITY_NAME.fullmatch(grid.names[j]):
            message = "it is left out, so the rows are equally likely. To weigh them by it, list it"
            grid.note(None, j, f"{message} in columns=... (--columns).")
    values = _numbers(grid, rows.to_numpy(), columns, options)
    is_named = layout.header is not None or options.columns
    frame = pd.DataFrame(
        values, index=rows.index, columns=list(assets) if is_named else None, copy=False
    )
    origins = np.broadcast_to(rows.to_numpy(np.int32)[:, None], values.shape)
    return Panel(grid, frame, origins, np.array(columns))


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


def _selected(grid: Grid, assets: dict[str, int], wanted: list[str] | None) -> dict[str, int]:
    if wanted is None:
        return assets
    # An accented letter can be stored in two ways, which look the same.
    columns = {unicodedata.normalize("NFC", name): column for name, column in assets.items()}
    found = {name: columns.get(unicodedata.normalize("NFC", name)) for name in wanted}
    unknown = [name for name, column in found.items() if column is None]
    if unknown:
        raise grid.error(
            None,
            None,
            f"columns (--columns) lists {quote_some(unknown)}, but the table's assets are "
            f"{quote_some(assets, limit=20)}.",
        )
    return {name: column for name, column in found.items() if column is not None}


def _read_long(grid: Grid, layout: Layout, roles: Roles, tickers: int, options: Options) -> Panel:
    fields = [Quote(j, "", grid.names[j] or grid.place(None, j)) for j in roles.values]
    column = choose_quotes(grid, fields, options.kind, options.field)[0].column
    keys = pd.DataFrame(
        {"date": _keys(grid, layout, roles.times[0]), "ticker": _keys(grid, layout, tickers)}
    )
    dates = keys["date"].drop_duplicates()
    times, labels = read_times(grid, roles, dates.index.tolist(), options)
    keys["time"] = keys["date"].map(pd.Series(times, index=dates))
    keys["ticker"] = _one_spelling(grid, keys, tickers)

    origins = _pivot(grid, keys, tickers)
    first_rows = keys["ticker"].drop_duplicates().index
    names = grid.read_names([(row, tickers) for row in first_rows])
    assets = _selected(grid, {name: a for a, name in enumerate(names)}, options.columns)
    origins = origins.iloc[:, list(assets.values())]
    origins = origins[(origins != NO_ROW).any(axis=1)]

    rows = origins.to_numpy()
    values = np.full(rows.shape, np.nan)
    values[rows != NO_ROW] = _numbers(grid, rows[rows != NO_ROW], [column], options)[:, 0]
    is_used = ~pd.Index(times).duplicated() & np.isin(times, origins.index)
    frame = pd.DataFrame(values, labels[is_used][np.argsort(times[is_used])], list(assets))
    return Panel(grid, frame, rows, np.full(len(assets), column))


def _keys(grid: Grid, layout: Layout, j: int) -> pd.Series:
    """Return a long table's dates or tickers by row. A workbook may merge those that repeat."""
    cells = pd.Series(grid.column(j, layout.rows), index=layout.rows)
    return cells if grid.delimiter else cells.mask(cells == "").ffill().fillna("")


def _one_spelling(grid: Grid, keys: pd.DataFrame, j: int) -> pd.Series:
    """Return the tickers, with those that differ only in case, spaces or Unicode form as one.

    Two that share a date stay apart, since BCPC and BCpC are different securities.
    """
    tickers = keys["ticker"]
    spellings = pd.Series(tickers.unique())
    plain = spellings.str.normalize("NFKC").str.casefold().str.split().str.join(" ")
    for _, group in spellings[plain.duplicated(keep=False)].groupby(plain):
        is_member = tickers.isin(group)
        if keys["time"][is_member].is_unique:
            tickers = tickers.mask(is_member, group.iloc[0])
            grid.note(None, j, f"{quote_some(group)} are read as spellings of one ticker.")
    return tickers


def _pivot(grid: Grid, keys: pd.DataFrame, j: int) -> pd.DataFrame:
    """Return the row of each time and ticker: the oldest time first, the tickers as they come."""
    faulty = keys[(keys["ticker"] == "") | keys.duplicated(["time", "ticker"])]
    if len(faulty):
        date, ticker, _ = faulty.iloc[0]
        message = f"{quote(ticker)} already has a row for {quote(date)}. Remove one."
        if not ticker:
            message = "the ticker is missing. Fill it in, or remove the row."
        raise grid.error(faulty.index[0], j, message)
    size = keys["time"].nunique() * keys["ticker"].nunique()
    limits.check("MAX_TABLE_CELLS", size, f"The number of dates times tickers in {grid.source}")
    rows = keys.reset_index().set_index(["time", "ticker"])["index"]
    return rows.unstack(fill_value=NO_ROW).sort_index()[keys["ticker"].unique()]


def _numbers(grid: Grid, rows: Any, columns: list[int], options: Options) -> Array:
    return read_numbers(
        grid, rows, columns, options.decimal, percent=options.percent, allow_missing=True
    )
