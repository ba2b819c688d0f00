"""Where the statistic of a fitted risk measure lies among the losses, and what to call it."""

from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.plot._labels import number, percent
from riskgap.risk import EVaR, QuantileFunction, RiskStatistic

# A statistic that is a whole quantile function is marked at these levels.
_MARKED_LEVELS = np.array([0.5, 0.9, 0.99])
_MAX_NAMED_LEVELS = 3


class Marks(NamedTuple):
    """The places of a statistic on the axis of losses, and its entry in the legend, if any."""

    places: list[float]
    label: str = ""


def statistic_marks(risk: RiskStatistic) -> Marks:
    """Return the marks of a fitted measure. A quantile is called a VaR."""
    statistic = risk.statistic_
    if risk.is_neutral():
        return Marks([])
    if isinstance(statistic, QuantileFunction):
        return _value_at_risk(_MARKED_LEVELS, statistic(_MARKED_LEVELS))
    if not isinstance(statistic, float | int | np.number | np.ndarray | list | tuple):
        return Marks([])

    parts = np.ravel(statistic)
    levels, weights = risk.mixture() or (np.empty(0), np.empty(0))
    used = (levels > 0) & (weights > 0)  # The term at level 0 is a mean, and needs no quantile.
    if len(parts) == len(levels):
        return _value_at_risk(levels[used], parts[used])
    if len(parts) == used.sum():
        return _value_at_risk(levels[used], parts)
    if isinstance(risk, EVaR):
        place, scale = parts
        return Marks([place], f"Statistic: s = {number(place)}, t = {number(scale)}")
    if len(parts) == 1:
        return Marks([float(parts[0])], f"Statistic: {number(parts[0], 6)}")
    # Nothing says that the parts of a user's own statistic are losses.
    return Marks([], f"Statistic: ({', '.join(map(number, parts))})")


def _value_at_risk(levels: Array, quantiles: Array) -> Marks:
    if len(levels) == 1:
        label = f"{percent(levels[0])} VaR: {number(quantiles[0], 6)}"
    elif len(levels) <= _MAX_NAMED_LEVELS:
        label = f"VaR at {', '.join(map(percent, np.sort(levels)))}"
    else:
        label = f"VaR at {len(levels)} levels"
    return Marks(quantiles.tolist(), label)
