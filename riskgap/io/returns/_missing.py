"""Refuse or drop the missing values of a panel. Nothing is filled in."""

import numpy as np
import pandas as pd

from riskgap._typing import Array
from riskgap.io.returns._options import Options
from riskgap.io.returns._panel import NO_ROW, Panel, first
from riskgap.io.tables import is_number, quote, quote_some

# Kenneth French writes -99.99 or -999 for a missing percentage. These are the codes as fractions,
_CODES_IN_PERCENT = (-0.9999, -9.99)
# and these are the codes where the table is not read as percentages.
_CODES = (-99.99, -999, -0.9999)
_CODE_TOLERANCE = 1e-12
# What FRED writes on a day when the markets are closed.
_HOLIDAY_MARKS = {".", ""}
_ROWS_NAMED = 5


def without_missing(panel: Panel, options: Options) -> Panel:
    """Return a panel with no missing value, as `options.missing` says."""
    codes = _CODES_IN_PERCENT if options.percent else _CODES
    values = panel.values.to_numpy()
    is_code = values <= max(codes) + _CODE_TOLERANCE
    if is_code.any():
        is_code[is_code] = (np.abs(values[is_code][:, None] - codes) < _CODE_TOLERANCE).any(axis=1)
        panel = Panel(panel.grid, panel.values.mask(is_code), panel.rows, panel.columns)
    panel = _without_empty_dates(panel, options)
    missing = panel.values.isna().to_numpy()
    if not missing.any():
        return panel
    if options.missing == "drop-rows" and not missing.any(axis=1).all():
        return _drop_dates(panel, missing.any(axis=1), "a value is missing", options)
    if options.missing == "drop-assets" and not missing.any(axis=0).all():
        dropped = missing.any(axis=0)
        names = quote_some(panel.names(dropped), limit=20)
        panel.note(None, None, f"left out for missing values: {names}.")
        return panel.keep_assets(~dropped)
    t, a = first(missing)
    raise panel.error(t, a, f"{_describe(panel, t, a)}. {_remedy(missing, options)}")


def _without_empty_dates(panel: Panel, options: Options) -> Panel:
    """Drop the dates that have no value at all, where that is no fault or the user allows it."""
    empty = panel.values.isna().all(axis=1).to_numpy()
    if empty.all():
        return panel
    if options.kind == "returns" and empty[0] and not is_number(panel.cell(0, 0)):
        panel.note(0, None, "the oldest row has no returns, and is left out.")
        panel = panel.keep_dates(np.arange(len(empty)) > 0)
        empty = empty[1:]
    if options.missing == "error":
        empty = empty.copy()
        empty[empty] = [_is_holiday(panel, t) for t in np.flatnonzero(empty).tolist()]
    if not empty.any():
        return panel
    return _drop_dates(panel, empty, "no asset has a value, as on a holiday", options)


def _is_holiday(panel: Panel, t: int) -> bool:
    cells = {panel.cell(t, a) for a in range(len(panel.columns))}
    is_dated = isinstance(panel.values.index, pd.DatetimeIndex)
    return cells == {"."} or (is_dated and cells <= _HOLIDAY_MARKS)


def _drop_dates(panel: Panel, dropped: Array, cause: str, options: Options) -> Panel:
    numbers = sorted(panel.grid.row_numbers[row] for row in panel.rows[dropped].max(axis=1))
    listed = ", ".join(map(str, numbers[:_ROWS_NAMED])) + " and more" * (len(numbers) > _ROWS_NAMED)
    message = f"{len(numbers):,} of {len(dropped):,} rows left out, because {cause}: row {listed}."
    kept = np.flatnonzero(~dropped)
    if options.kind == "prices" and dropped[kept[0] : kept[-1]].any():
        message += " The return after a gap is taken from the last price before it."
    panel.note(None, None, message)
    return panel.keep_dates(~dropped)


def _describe(panel: Panel, t: int, a: int) -> str:
    cell = panel.cell(t, a)
    if panel.rows[t, a] == NO_ROW:
        return f"the value of {quote(str(panel.values.columns[a]))} is missing for this date"
    if is_number(cell):
        return f"the value is missing, since {quote(cell)} is a code for that"
    return f"the value is missing or not finite ({quote(cell)})" if cell else "the value is missing"


def _remedy(missing: Array, options: Options) -> str:
    """Offer the settings of `missing` that would leave something."""
    offers = []
    for name, what, axis in (("drop-rows", "rows", 1), ("drop-assets", "assets", 0)):
        lost = np.asarray(missing.any(axis=axis))
        if not lost.all():
            offers.append(
                f"pass missing={name!r} (--missing {name}) to leave out {lost.sum():,} of "
                f"{len(lost):,} {what}"
            )
    if not offers:
        offers.append("pick the assets with columns=... (--columns)")
    failed = "" if options.missing == "error" else f"missing={options.missing!r} leaves nothing. "
    return f"{failed}Fill it in, or {', or '.join(offers)}."
