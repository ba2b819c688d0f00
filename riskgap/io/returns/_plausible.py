"""Catch prices that are declared as returns, and returns that are declared as prices."""

import numpy as np

from riskgap._typing import Array
from riskgap.io.tables import Grid, is_percent, quote

_AS_PRICES = "If the table holds prices, pass kind='prices' (--table prices)."
_AS_RETURNS = "If the table holds returns, pass kind='returns' (--table returns)."
_AS_PERCENT = "If it holds percentages, add the % sign or divide by 100."


def check_prices(grid: Grid, rows: list[int], columns: list[int], prices: Array) -> None:
    """Refuse values that cannot be prices, and warn of those that are unlikely to be."""
    wrong = prices <= 0
    wrong[0] |= [is_percent(grid.cells[rows[0]][j]) for j in columns]
    if wrong.any():
        i, j = _first(wrong, rows, columns)
        raise grid.error(
            i,
            j,
            f"{quote(grid.cells[i][j])} is not a price, which is a positive amount. {_AS_RETURNS}",
        )
    if len(rows) < 2:
        raise grid.error(rows[0], None, "one row of prices gives no return: two are needed.")
    levels = np.log(prices)
    steps = np.diff(levels, axis=0)
    # The steps of independent draws have twice the variance of the draws; a price's have far less.
    memoryless = len(rows) >= 30 and np.all(steps.var(axis=0) > levels.var(axis=0))
    if memoryless or np.median(np.abs(steps)) > 0.4 or prices.max() < 0.1 < np.abs(steps).mean():
        grid.note(None, None, f"the values jump about like returns, not prices. {_AS_RETURNS}")
    elif (jumps := np.abs(steps) > np.log(8)).any():
        i, j = _first(jumps, rows[1:], columns)
        grid.note(
            i,
            j,
            f"the price moves more than eightfold, to {quote(grid.cells[i][j])}. "
            "Check for a typo, a change of unit or a stock split.",
        )


def check_returns(grid: Grid, rows: list[int], columns: list[int], returns: Array) -> None:
    """Refuse values that cannot be simple returns, and warn of those that are unlikely to be."""
    if (ruin := returns < -1).any():
        i, j = _first(ruin, rows, columns)
        raise grid.error(
            i,
            j,
            f"{quote(grid.cells[i][j])} is a loss of more than 100%, which is not a simple return. "
            + _AS_PERCENT,
        )
    gains_only, warned = len(rows) >= 20 and returns.min() > 0, False
    for j, column in zip(columns, returns.T, strict=True):
        if is_percent(grid.cells[rows[column.argmax()]][j]):
            continue
        # Medians by rank cannot overflow.
        typical = np.quantile(np.abs(column), 0.5, method="higher")
        if column.min() > 0 and typical > 0.9:
            raise grid.error(
                None,
                j,
                f"every value is positive and a typical one is {typical:g}, so these are not "
                f"simple returns (0.01 for 1%). {_AS_PRICES} {_AS_PERCENT} "
                "If it holds gross returns, subtract 1.",
            )
        if (typical > 0.3 or gains_only) and not warned:
            loss = "" if column.min() < 0 else ", and none is a loss"
            grid.note(
                None,
                j,
                f"a typical return is a move of {100 * float(typical):.3g}%{loss}. "
                f"{_AS_PRICES} {_AS_PERCENT}",
            )
            warned = True


def _first(mask: np.ndarray, rows: list[int], columns: list[int]) -> tuple[int, int]:
    i, j = divmod(int(mask.argmax()), len(columns))
    return rows[i], columns[j]
