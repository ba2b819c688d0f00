"""A weighted mean of spectral measures, which is again a spectral measure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.risk._base import HomogeneousRisk, RiskStatistic
from riskgap.risk._contract import Evaluator
from riskgap.risk._spectral import Spectral


def blend(measures: Sequence[RiskStatistic], shares: Array) -> RiskStatistic:
    """Return the mean of spectral measures with these shares, in its simplest form."""
    used = [measure for measure, share in zip(measures, shares, strict=True) if share > 0]
    shares = shares[shares > 0] / shares[shares > 0].sum()
    if len(used) == 1:
        return used[0]
    all_levels = []
    all_weights = []
    for measure, share in zip(used, shares, strict=True):
        mixture = measure.mixture()
        if mixture is None:
            return Blend(used, shares)
        all_levels.append(mixture[0])
        all_weights.append(share * mixture[1])
    levels, places = np.unique(np.concatenate(all_levels), return_inverse=True)
    return Spectral(levels, np.bincount(places, np.concatenate(all_weights)))


class Blend(HomogeneousRisk):
    """A weighted mean of measures. Its statistic is the list of theirs."""

    def __init__(self, measures: Sequence[RiskStatistic], shares: Array) -> None:
        self.measures = measures
        self.shares = shares

    def statistic(self, losses: Array, weights: Array) -> list[Any]:
        return [measure.statistic(losses, weights) for measure in self.measures]

    def integrand(self, losses: Array, statistic: Any) -> Array:
        pairs = zip(self.measures, statistic, strict=True)
        return self.shares @ np.array([measure.integrand(losses, own) for measure, own in pairs])

    def evaluator(self, weights: Array) -> Evaluator:
        parts = [measure.evaluator(weights) for measure in self.measures]

        def evaluate(losses: Array) -> tuple[float, Array]:
            values, gradients = zip(*(part(losses) for part in parts), strict=True)
            return float(self.shares @ values), self.shares @ np.array(gradients)

        return evaluate

    def gradient(self, losses: Array, weights: Array) -> Array:
        return self.evaluator(weights)(losses)[1]
