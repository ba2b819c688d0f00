"""A portfolio from a table of prices or returns."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from riskgap._files import FilePath
from riskgap._validation import sums_to_one
from riskgap.exceptions import InputError
from riskgap.io._text import read_bytes
from riskgap.io.returns._by_values import check_distinct_assets, without_volume_values
from riskgap.io.returns._layout import find_layout
from riskgap.io.returns._missing import without_missing
from riskgap.io.returns._options import Options, as_names
from riskgap.io.returns._panel import Panel, first
from riskgap.io.returns._plausible import check_prices, check_returns, note_unlikely_prices
from riskgap.io.returns._sections import choose_section, find_sections, is_from_french
from riskgap.io.returns._shapes import read_panel
from riskgap.io.tables import Grid, check_options, read_cells
from riskgap.problems import Portfolio
from riskgap.sampling import check_assets, probability_column


def read_table(
    path: FilePath,
    kind: str = "prices",
    *,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    field: str | None = None,
    columns: Iterable[str] | None = None,
    percent: bool | None = None,
    missing: str = "error",
    **portfolio_options: Any,
) -> Portfolio:
    """Read a table of prices or returns as a portfolio that resamples its rows.

    The table has a row for each date and a column for each asset, or else a row for each date and
    ticker. Dates are optional, and without them the first row is the oldest. Downloads from
    yfinance, Bloomberg, FRED and Kenneth French's library are read as they come.

    The portfolio draws the table's rows, so a bound on it speaks only of those rows. They are
    equally likely, unless a table of returns has a column of probabilities.

    Parameters
    ----------
    path : str or path-like
        Delimited text (CSV, TSV) or an xlsx workbook. It may be gzipped, or alone in a zip file.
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
    field : str, optional
        Which of an asset's several columns to read, such as "Open". By default it is the adjusted
        close, or else the close. In a file of several tables, it is a part of one table's title.
    columns : list of str, optional
        The assets to keep, in this order. By default all are kept.
    percent : bool, optional
        Whether returns without a percent sign are percentages. By default they are fractions,
        except in Kenneth French's files.
    missing : {"error", "drop-rows", "drop-assets"}, default="error"
        What to do about a missing value: refuse the table, leave out its date, or leave out its
        asset. A holiday, on which no asset has a value, is always left out.
    **portfolio_options
        Passed to `Portfolio`, such as `bounds` and `budget`.

    Returns
    -------
    Portfolio
        Its `distribution` is a data frame of simple returns, oldest first, with the assets'
        names as columns. Its index holds the date on which each return ends, if there are dates.

    Raises
    ------
    FileFormatError
        If a cell is missing, ambiguous or not of the declared kind.
    LimitError
        If the file is larger than `riskgap.limits` allows.

    Warns
    -----
    RiskGapWarning
        If a row or a column is left out, a field or a unit is chosen for you, or
        the values are unlikely for their kind.

    Notes
    -----
    Text may be in UTF-8, UTF-16, UTF-32 or Windows-1252, parted by commas, semicolons, tabs, bars
    or spaces. Titles above the header, blank rows and a pandas index are skipped. A workbook gives
    its stored values, hidden ones too, so one whose formulas were never computed is refused.

    One decimal mark holds for the whole table, and any number that has only one reading settles
    it. Month names may be in English, German, French, Spanish, Italian, Dutch or Portuguese. A time
    with an offset becomes UTC, unless all rows are at midnight. If it is open whether the day comes
    first, but the rows' order does not depend on it, the dates stay text.

    Unless `columns` or `field` is given, a column that behaves like a volume is left out, and
    three that behave like the low, the close and the high of one asset are refused. In a long
    table, tickers that differ only in case or spacing are one asset, unless they share a date.

    A cell is missing if it is blank, or holds a mark such as n/a, NaN, #DIV/0!, inf, -99.99, -999
    or -0.9999. Of Kenneth French's files the first table is read, as percentages.

    In a table of returns, a column that sums to 1 under a name such as "probability", "p" or
    "weight" weighs the rows. A column that has only such a sum, or only a clear name, is refused.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "prices.csv")
    ...     _ = path.write_text("Date;Ash;Elm\\n31.01.2024;12,5;19\\n30.01.2024;10;20\\n")
    ...     read_table(path).distribution.round(2).to_dict("list")
    {'Ash': [0.25], 'Elm': [-0.05]}
    """
    options = Options(kind, decimal, dayfirst, field, as_names(columns), percent, missing)
    data = read_bytes(path)
    source = os.fspath(path)
    check_options(data, source, decimal, sheet)
    grid = read_cells(data, source, decimal, encoding, sheet, bulk=True)
    grid, options = _cut_to_one_table(grid, options)
    layout = find_layout(grid, options.field)
    panel = read_panel(grid, layout, options)
    weights = _find_probabilities(panel, options)
    if kind == "prices":
        returns = _returns_from_prices(panel, options)
    else:
        panel = without_missing(panel, options)
        check_returns(panel.keep_assets(panel.values.columns != weights), options.percent)
        returns = panel.values
    if weights is not None:
        returns[weights] /= returns[weights].sum()  # Rows may have been dropped.
    grid.note_gaps(layout.rows)
    grid.warn(stacklevel=2)
    return Portfolio(returns, **portfolio_options)


def _cut_to_one_table(grid: Grid, options: Options) -> tuple[Grid, Options]:
    """Return the grid without any preamble and further tables, and the options for it."""
    french = is_from_french(grid)
    if french and grid.delimiter == " ":
        message = "spaces part both the columns and the words of names. Download the CSV file."
        raise grid.error(None, None, message)
    sections = find_sections(grid, french)
    if sections:
        grid = grid.part(choose_section(grid, sections, options.field, french).rows)
        options = replace(options, field=None)
    if french and options.kind == "returns" and options.percent is None:
        grid.note(
            None,
            None,
            "the returns are read as percentages, as Kenneth French's library writes them. "
            "Confirm or correct that with percent=... (--percent, --no-percent).",
        )
        options = replace(options, percent=True)
    return grid, options


def _find_probabilities(panel: Panel, options: Options) -> str | None:
    """Return the name of the column of probabilities, and refuse one that is in doubt."""
    table = panel.values
    if options.percent:
        # Beside returns in percent, probabilities may still be fractions.
        is_scaled = np.isclose(table.sum(), 0.01, rtol=0.02) & (table.min() >= 0)
        if is_scaled.any():
            table = table * np.where(is_scaled, 100, 1)
    try:
        check_assets(table)
    except InputError as error:
        raise panel.error(
            None, None, f"{error} Or leave it out of columns=... (--columns)."
        ) from None
    position = probability_column(table)
    if position is None:
        return None
    if options.kind == "prices":
        message = "probabilities go with returns. Pass kind='returns' (--table returns)."
        raise panel.error(None, position, message)
    column = table.iloc[:, position]
    if column.hasnans or not sums_to_one(column.to_numpy()):
        message = f"every row needs a probability, and they must sum to 1, not {column.sum():.10g}."
        raise panel.error(None, position, message)
    return str(table.columns[position])


def _returns_from_prices(panel: Panel, options: Options) -> pd.DataFrame:
    # The user's own list of assets is not questioned.
    is_chosen = options.columns is not None or options.field is not None
    if not is_chosen:
        panel = without_volume_values(panel)
    panel = without_missing(panel, options)
    check_prices(panel)
    if not is_chosen:
        check_distinct_assets(panel)
    note_unlikely_prices(panel)
    prices = panel.values.to_numpy()
    with np.errstate(over="ignore"):
        returns = prices[1:] / prices[:-1]
    returns -= 1
    overflows = np.isinf(returns)
    if overflows.any():
        before, a = first(overflows)
        raise panel.error(before + 1, a, "the return overflows. Correct the price.")
    return pd.DataFrame(returns, panel.values.index[1:], panel.values.columns, copy=False)
