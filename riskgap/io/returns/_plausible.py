"""Catch prices that are declared as returns, and returns that are declared as prices."""

import numpy as np

from riskgap._typing import Array
from riskgap.io.returns._panel import Panel, first
from riskgap.io.tables import is_percent, quote

_SAMPLED_ROWS = 10_000
_AS_PRICES = "If the table holds prices, pass kind='prices' (--table prices)."
_AS_RETURNS = "If the table holds returns, pass kind='returns' (--table returns)."
_AS_PERCENT = "If it holds percentages, pass percent=True (--percent) to divide by 100."
_NO_ASSET = "If this column is no asset, list the assets in columns=... (--columns)."


def check_prices(panel: Panel) -> None:
    """Refuse values that cannot be prices."""
    prices = panel.values.to_numpy()
    wrong = prices <= 0
    wrong[0] |= [is_percent(panel.cell(0, a)) for a in range(prices.shape[1])]
    if wrong.any():
        t, a = first(wrong)
        fault = f"{quote(panel.cell(t, a))} is not a price, which is a positive amount."
        raise panel.error(t, a, f"{fault} {_AS_RETURNS} {_NO_ASSET}")
    if len(prices) < 2:
        raise panel.error(0, None, "one row of prices gives no return: two are needed.")


def note_unlikely_prices(panel: Panel) -> None:
    """Warn of values that move as prices seldom do."""
    prices = panel.values.to_numpy()
    # One asset at a time, since a table may take much of the memory.
    jumps = np.array([_moves(each) > np.log(8) for each in prices.T]).T
    if _jump_like_returns(prices):
        panel.note(None, None, f"the values jump about like returns, not prices. {_AS_RETURNS}")
    elif jumps.any():
        before, a = first(jumps)
        panel.note(
            before + 1,
            a,
            f"the price moves more than eightfold, to {quote(panel.cell(before + 1, a))}. "
            "Check for a typo, a change of unit or a stock split.",
        )


def _sample(rows: Array) -> Array:
    """Return evenly spaced rows, enough to show what is typical."""
    return rows[:: 1 + len(rows) // _SAMPLED_ROWS]


def _moves(prices: Array) -> Array:
    return np.abs(np.diff(np.log(prices)))


def _jump_like_returns(prices: Array) -> bool:
    # The steps of independent draws have twice the variance of the draws; a price's have far less.
    levels = map(np.log, prices.T)
    memoryless = len(prices) >= 30 and all(np.diff(each).var() > each.var() for each in levels)
    small_and_restless = prices.max() < 0.1 and np.mean(list(map(_moves, prices.T))) > 0.1
    typical = np.median(np.abs(np.log(_sample(prices[1:])) - np.log(_sample(prices[:-1]))))
    return bool(memoryless or small_and_restless or typical > 0.4)


def check_returns(panel: Panel, percent: bool | None) -> None:
    """Refuse values that cannot be simple returns, and warn of those that are unlikely to be."""
    returns = panel.values.to_numpy()
    as_percent = "" if percent else f" {_AS_PERCENT}"
    if (returns < -1).any():
        t, a = first(returns < -1)
        fault = "is a loss of more than 100%, which is not a simple return."
        raise panel.error(t, a, f"{quote(panel.cell(t, a))} {fault}{as_percent}")
    # Medians by rank cannot overflow.
    typical = np.quantile(np.abs(_sample(returns)), 0.5, axis=0, method="higher")
    never_loses = returns.min(axis=0) > 0
    # A percent sign leaves no doubt about what a number is.
    is_bare = np.array(
        [not is_percent(panel.cell(int(each.argmax()), a)) for a, each in enumerate(returns.T)]
    )
    impossible = is_bare & never_loses & (typical > 0.9)
    if impossible.any():
        a = int(impossible.argmax())
        raise panel.error(
            None,
            a,
            f"every value is positive and a typical one is {typical[a]:g}, so these are not "
            f"simple returns (0.01 for 1%). {_AS_PRICES}{as_percent} "
            f"If it holds gross returns, subtract 1. {_NO_ASSET}",
        )
    gains_only = len(returns) >= 20 and never_loses.all()
    unlikely = is_bare & ((typical > 0.3) | gains_only)
    if unlikely.any():
        a = int(unlikely.argmax())
        loss = "" if returns[:, a].min() < 0 else ", and none is a loss"
        doubt = f"a typical return is a move of {100 * float(typical[a]):.3g}%{loss}."
        panel.note(None, a, f"{doubt} {_AS_PRICES}{as_percent}")
