"""A portfolio from a table of prices or returns."""

import os
import re
from typing import Any

import numpy as np
import pandas as pd

from riskgap._validation import check_choice
from riskgap.exceptions import InputError
from riskgap.io._text import FilePath, read_bytes
from riskgap.io.returns._layout import Layout, find_layout
from riskgap.io.returns._plausible import check_prices, check_returns
from riskgap.io.returns._roles import find_roles
from riskgap.io.returns._timeline import check_labels, dated_timeline, undated_timeline
from riskgap.io.tables import Grid, check_options, is_missing, quote, read_cells, read_numbers
from riskgap.problems import Portfolio

_NO_ASSET = re.compile(r"(.*[._])?volumen?|prob|probability", re.I)
# The columns in an export of one asset's quotes, alone or after its ticker, as in SPY.Open.
_QUOTES = ("open high low", "close adjclose", "eröffnung hoch tief", "apertura máximo mínimo")


def read_table(
    path: FilePath,
    kind: str = "prices",
    *,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    **portfolio_options: Any,
) -> Portfolio:
    """Read a table of prices or returns as a portfolio that resamples its rows.

    The table has one column an asset and one row a date. Dates are optional; without them the
    first row is the oldest. A bound on this problem speaks only of the rows' empirical law.

    Parameters
    ----------
    path : str or path-like
        Delimited text (CSV, TSV) or an xlsx workbook, gzipped or not.
    kind : {"prices", "returns"}, default="prices"
        What the cells hold. Prices become the simple returns p_t / p_(t-1) - 1.
    decimal : {".", ","}, optional
        The decimal mark. Needed only where the file does not settle it.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February. Needed only where the order of the rows depends on it.
    encoding : str, optional
        The encoding of a text file that has no byte-order mark, such as "cp1251".
    sheet : str or int, optional
        The name of a sheet, or its position from 0. By default, the only one with numbers.
    **portfolio_options
        Passed to `Portfolio`: `bounds`, `budget`, `A_ub` and `b_ub`.

    Returns
    -------
    Portfolio
        Its `distribution` is a data frame of simple returns, oldest first, with the assets'
        names as columns.

    Raises
    ------
    FileFormatError
        If a cell is missing, ambiguous or not of the declared kind.
    LimitError
        If the file is larger than `riskgap.limits` allows.

    Warns
    -----
    RiskGapWarning
        If a row or column of text is left out, or the values are unlikely for their kind.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "prices.csv")
    ...     _ = path.write_text("Date;Ash;Elm\\n31.01.2024;12,5;19\\n30.01.2024;10;20\\n")
    ...     read_table(path).distribution.round(2).to_dict("list")
    {'Ash': [0.25], 'Elm': [-0.05]}
    """
    returns = read_returns(
        path, kind, decimal=decimal, dayfirst=dayfirst, encoding=encoding, sheet=sheet
    )
    return Portfolio(returns, **portfolio_options)


def read_returns(
    path: FilePath,
    kind: str = "prices",
    *,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Return the simple returns in a table, oldest first. See `read_table`."""
    check_choice(kind, "kind", ("prices", "returns"))
    if not isinstance(dayfirst, bool | None):
        raise InputError(f"dayfirst must be True, False or None, got {dayfirst!r}.")
    data, source = read_bytes(path), os.fspath(path)
    check_options(data, source, decimal, sheet)
    grid = read_cells(data, source, decimal, encoding, sheet)
    layout = find_layout(grid)
    roles = find_roles(grid, layout)
    check_labels(grid, roles, layout.rows)
    if roles.times:
        rows, labels = dated_timeline(grid, roles, layout.rows, decimal, dayfirst)
        if rows not in (list(layout.rows), list(reversed(layout.rows))):
            message = "the dates are out of order, and were sorted. Check them for typos."
            grid.note(None, roles.times[0], message)
    else:
        rows, labels = undated_timeline(grid, roles, layout.rows, order_matters=kind == "prices")
    assets = roles.values
    names = _asset_names(grid, layout, assets)
    if kind == "returns" and rows[1:] and all(is_missing(grid.cells[rows[0]][j]) for j in assets):
        grid.note(rows[0], None, "the oldest row has no returns, and is left out.")
        rows, labels = rows[1:], labels[1:]
    values = read_numbers(grid, rows, assets, decimal)
    if kind == "prices":
        check_prices(grid, rows, assets, values)
        with np.errstate(over="ignore"):
            values, labels = values[1:] / values[:-1] - 1, labels[1:]
        for i, j in np.argwhere(np.isinf(values))[:1]:
            raise grid.error(rows[i + 1], assets[j], "the return overflows. Correct the price.")
    else:
        check_returns(grid, rows, assets, values)
    grid.note_gaps(layout.rows)
    grid.warn(stacklevel=3)
    return pd.DataFrame(values, index=labels, columns=names)


def _asset_names(grid: Grid, layout: Layout, assets: list[int]) -> list[str] | None:
    if layout.header is None:
        first = layout.rows[0]
        if not layout.dates and all(grid.cells[first][j].isdecimal() for j in assets):
            grid.note(
                first,
                None,
                "this row is read as data. If these numbers name the assets, put a letter in each.",
            )
        return None
    for j in assets:
        if not grid.cells[layout.header][j]:
            raise grid.error(
                layout.header,
                j,
                "the header has no name for this column. Name or remove it, or look for "
                "unquoted commas inside numbers.",
            )
        if _NO_ASSET.fullmatch(grid.names[j]):
            raise grid.error(
                layout.header,
                j,
                "every column of numbers is read as an asset, and every row as equally likely. "
                "Remove this column, or rename it if it is an asset.",
            )
    _refuse_quotes(grid, layout.header, assets)
    return grid.read_names([(layout.header, j) for j in assets])


def _refuse_quotes(grid: Grid, header: int, assets: list[int]) -> None:
    names = {re.sub(r"[\W_]", "", grid.names[j].lower()): grid.names[j] for j in assets}
    for words in map(str.split, _QUOTES):
        for ticker in (name.removesuffix(words[0]) for name in names if name.endswith(words[0])):
            if all(ticker + word in names for word in words):
                raise grid.error(
                    header,
                    None,
                    f"{', '.join(quote(names[ticker + word]) for word in words)} are quotes of "
                    "one asset, not several assets. Make a table with one column of closing "
                    "prices for each asset.",
                )
