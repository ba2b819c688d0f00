"""Signs that the rows of given data depend on each other, from a decision's losses in order."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from riskgap._typing import Array
from riskgap.exceptions import CoverageWarning, RiskGapWarning

# So many rows show any dependence that matters, so no more are evaluated for the test.
MAX_TESTED_ROWS = 20_000
# The share of independent data sets that may be warned about.
_FALSE_ALARMS = 0.001
# Each row is compared with the one before it, and with the sum of a month of trading days.
_WINDOWS = (1, 20)
# A batch must be as long as this many stretches over which the losses stay correlated.
_FEWEST_STRETCHES = 10


def shuffled_series(losses: Array, remedy: str) -> Iterator[RiskGapWarning]:
    """Warn if rows that are about to be treated as independent are a time series."""
    # Ranks make the test hold under heavy tails.
    series = {"level": _ranks(losses), "size": _ranks(np.abs(losses - np.median(losses)))}
    threshold = -special.ndtri(_FALSE_ALARMS / (len(series) * len(_WINDOWS)))
    for kind, ranks in series.items():
        if max(_persistence(ranks, window) for window in _WINDOWS) > threshold:
            yield CoverageWarning(
                f"The losses show serial dependence: the {kind} of each follows that of the "
                "rows before it. Shuffling treats the rows of X as independent, so the result "
                f"may claim more than the data show. {remedy}"
            )
            return


def short_batches(losses: Array, n_batches: int) -> Iterator[RiskGapWarning]:
    """Warn if the losses wander so slowly that neighbouring batches are alike."""
    ranks = _ranks(losses)
    if _persistence(ranks, 1) <= -special.ndtri(_FALSE_ALARMS):
        return
    correlation = float(ranks[1:] @ ranks[:-1] / (ranks @ ranks))
    # In an autoregression, so many rows tell as much about the mean as one independent row.
    stretch = (1 + correlation) / (1 - correlation)
    batch = len(losses) // n_batches
    if batch < _FEWEST_STRETCHES * stretch:
        yield CoverageWarning(
            f"Successive losses have a rank correlation of {correlation:.2f}, too high for "
            f"batches of {batch:,} rows to be independent, so the result may claim more than the "
            "data show. X must be a stationary series, such as returns, and neither prices nor "
            "sorted rows. If it is one, a longer history is needed."
        )


def _ranks(values: Array) -> Array:
    """Return the ranks less their mean."""
    return stats.rankdata(values) - (len(values) + 1) / 2


def _persistence(centred: Array, window: int) -> float:
    """Return a z-score for the correlation of each value with the sum of the `window` before it.

    The products are scaled by their own size. The usual scale, the root of n, would take two
    neighbouring outages in an otherwise constant series for proof of dependence.
    """
    if len(centred) < 2:
        return 0.0
    before = np.convolve(centred[:-1], np.ones(window))[: len(centred) - 1]
    products = centred[1:] * before
    scale = math.sqrt(products @ products)
    return float(products.sum() / scale) if scale else 0.0
