"""From the losses of decisions on common scenarios to an upper limit on each difference.

A candidate's risk is estimated twice on each sample. With a statistic that was fitted without the
sample, the estimate is biased high. With the sample's own statistic it is biased low. So the high
estimate of a, less the low one of b, is too high on average for the difference of their risks.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_weights
from riskgap.bounds._rules import overflows, pool_replications
from riskgap.bounds.guard._effects import extreme_scenario_effect
from riskgap.risk import HasIntegrand, HasWorstCase, RiskStatistic


@dataclass(frozen=True, eq=False)
class Score:
    """A candidate's two estimates on one sample, and what each scenario adds to them.

    The values are None if the measure has no integrand.
    """

    high: float
    low: float
    high_values: Array | None = None
    low_values: Array | None = None

    def less(self, controls: Array, weights: Array | None) -> "Score":
        """Return the score less a control variate, whose mean of 0 keeps both biases."""
        mean = float(np.average(controls, weights=weights))
        values = (self.high_values - controls, self.low_values - controls)
        return Score(self.high - mean, self.low - mean, *values)


class Scorer:
    """Scores a candidate's losses in samples that are independent of its `fresh` losses."""

    def __init__(self, risk: RiskStatistic, fresh: Array, weights: Array | None = None) -> None:
        weights = check_weights(weights, len(fresh))
        self._risk = risk
        self.statistic = risk.statistic(fresh, weights)
        self._member = risk
        self._member_statistic = self.statistic
        if isinstance(risk, HasWorstCase):
            # The worst of a family on the sample itself may be biased high. One member is not.
            self._member = risk.worst_case(fresh, weights)
            self._member_statistic = self._member.statistic(fresh, weights)

    @property
    def integrand(self) -> Callable[[Array], Array] | None:
        """What a loss adds to the high estimate, if the measure has an integrand."""
        if not isinstance(self._member, HasIntegrand):
            return None
        return lambda losses: self._member.integrand(losses, self._member_statistic)

    def score(self, losses: Array, weights: Array | None = None) -> Score:
        """Return the estimates on one sample."""
        weights = check_weights(weights, len(losses))
        own_statistic = self._member.statistic(losses, weights)
        high = self._risk.value_at(losses, weights, self.statistic)
        low = self._member.value_at(losses, weights, own_statistic)
        if self.integrand is None:
            return Score(high, low)
        low_values = self._member.integrand(losses, own_statistic)
        return Score(high, low, self.integrand(losses), low_values)


def upper_limits(
    scores: Sequence[Sequence[Score]], weights: Array | None, level: float, guard: bool
) -> Array:
    """Return the upper limit on the risk of each candidate less that of each other one.

    `scores` has a list for each candidate, with a score for each sample. The ordered pairs share
    the chance of error equally, so all limits hold together by the Bonferroni inequality.
    """
    pairs = list(permutations(range(len(scores)), 2))
    pair_level = 1 - (1 - level) / len(pairs)
    limits = np.zeros((len(scores), len(scores)))
    for a, b in pairs:
        both = list(zip(scores[a], scores[b], strict=True))
        totals = np.array([own.high - other.low for own, other in both])
        values = [
            own.high_values - other.low_values
            for own, other in both
            if own.high_values is not None and other.low_values is not None
        ]
        limits[a, b] = upper_limit(totals, values, weights, pair_level, guard)
    return limits


def upper_limit(
    totals: Array, values: Sequence[Array], weights: Array | None, level: float, guard: bool
) -> float:
    """Return MRP's upper limit from each sample's total, and its values by scenario if any."""
    if overflows(totals):
        return math.inf
    pooled = pool_replications(totals)
    limit = pooled.mean + pooled.margin(level)
    if not guard:
        return limit
    if not values:  # Whole samples have to stand in for the scenarios.
        return limit + extreme_scenario_effect([totals], len(totals), level)
    return limit + extreme_scenario_effect(values, sum(map(len, values)), level, weights)
