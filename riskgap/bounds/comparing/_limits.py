"""From the losses of decisions on common scenarios to an upper limit on each difference.

A candidate's risk is estimated twice on each sample. With a statistic that was fitted without the
sample, the estimate is biased high. With the sample's own statistic it is biased low. So the high
estimate of a, less the low one of b, is too high on average for the difference of their risks.
"""

import math
from collections.abc import Sequence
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


class Scorer:
    """Scores a candidate's losses in samples that are independent of its `fresh` losses."""

    def __init__(self, risk: RiskStatistic, fresh: Array) -> None:
        weights = check_weights(None, len(fresh))
        self._risk = risk
        self._statistic = risk.statistic(fresh, weights)
        self._member = risk
        self._member_statistic = self._statistic
        if isinstance(risk, HasWorstCase):
            # The worst of a family on the sample itself may be biased high. One member is not.
            self._member = risk.worst_case(fresh)
            self._member_statistic = self._member.statistic(fresh, weights)

    def score(self, losses: Array) -> Score:
        """Return the estimates on one sample."""
        weights = check_weights(None, len(losses))
        own_statistic = self._member.statistic(losses, weights)
        high = self._risk.value_at(losses, weights, self._statistic)
        low = self._member.value_at(losses, weights, own_statistic)
        if not isinstance(self._member, HasIntegrand):
            return Score(high, low)
        high_values = self._member.integrand(losses, self._member_statistic)
        return Score(high, low, high_values, self._member.integrand(losses, own_statistic))

    def unseen_tail(self, fresh: Array, sampled: Array) -> float:
        """Return the part of the risk that the `fresh` losses show beyond all `sampled` ones."""
        if fresh.max() <= sampled.max():
            return 0.0
        # One scenario of a tiny fresh sample is no likelier than one of the other samples.
        seen = np.concatenate([fresh, sampled[: max(len(sampled) - len(fresh), 0)]])
        weights = check_weights(None, len(seen))
        capped = np.minimum(seen, sampled.max())
        whole = self._risk.value_at(seen, weights, self._statistic)
        if not math.isfinite(whole):
            return math.inf
        return max(whole - self._risk.value_at(capped, weights, self._statistic), 0.0)


def upper_limits(
    scores: Sequence[Sequence[Score]], unseen_tails: Sequence[float], level: float, guard: bool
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
        limits[a, b] = _upper_limit(both, pair_level, guard)
        if guard:
            limits[a, b] += unseen_tails[a]
    return limits


def _upper_limit(both: Sequence[tuple[Score, Score]], level: float, guard: bool) -> float:
    totals = np.array([a.high - b.low for a, b in both])
    if overflows(totals):
        return math.inf
    pooled = pool_replications(totals)
    limit = pooled.mean + pooled.margin(level)
    if not guard:
        return limit
    values = [
        a.high_values - b.low_values
        for a, b in both
        if a.high_values is not None and b.low_values is not None
    ]
    # Without values by scenario, whole samples have to stand in for them.
    values = values or [totals]
    return limit + extreme_scenario_effect(values, sum(map(len, values)), level)
