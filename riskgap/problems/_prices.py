"""Notice prices where a portfolio expects returns."""

from collections.abc import Sequence

import numpy as np

from riskgap._typing import Array

# Fewer rows than this may all be gains by chance.
ENOUGH_ROWS = 20
# No asset gains this much in a typical period and never loses. Gross returns lie near 1.
_IMPLAUSIBLE_GAIN = 0.9
_ROWS_CHECKED = 250


def doubt_about_returns(returns: Array, names: Sequence[str] | None) -> str | None:
    """Return a warning's text if the values look like prices, and otherwise None."""
    never_loses = returns[:_ROWS_CHECKED].min(axis=0) > 0
    if not never_loses.any():
        return None
    never_loses = returns.min(axis=0) > 0
    typical = np.median(returns[:_ROWS_CHECKED], axis=0)
    suspect = never_loses & (typical > _IMPLAUSIBLE_GAIN)
    if never_loses.all() and _move_slowly(returns):
        suspect = never_loses
    if not suspect.any():
        return None
    column = int(suspect.argmax())
    name = repr(names[column]) if names else f"column {column}"
    return (
        f"The returns look like prices: every value of {name} is positive, and a typical one is "
        f"{typical[column]:.4g}. A Portfolio takes simple returns, 0.01 for 1%. Turn prices into "
        "returns with prices.pct_change().dropna(), and subtract 1 from gross returns. For payoffs "
        "that are not returns, use LinearProblem with sense='max'."
    )


def _move_slowly(values: Array) -> bool:
    """Return whether each row lies near the one before, as small prices do and returns do not."""
    if len(values) < ENOUGH_ROWS:
        return False
    # The steps between independent draws have twice the variance of the draws.
    steps = np.diff(values, axis=0)
    return bool(np.all(steps.var(axis=0) < 0.5 * values.var(axis=0)))
