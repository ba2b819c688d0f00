"""The scenarios worth evaluating under a measure that weighs only the largest losses.

CVaR at 0.9 ignores nine scenarios in ten. Leaving scenarios out can only understate a monotone
risk, so cuts from the rest stay valid.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.risk import RiskStatistic
from riskgap.solvers.methods._epigraph import small_mixture
from riskgap.solvers.methods.benders._master import Point

# The set starts with this multiple of the tail's probability.
_MARGIN = 1.6
# A set that missed part of the tail shows that ranks move, so the next one reaches further.
_GROWTH = 1.5
# A set with more probability than this saves too little.
_MAX_PROBABILITY = 0.7


class WorkingSet:
    """The scenarios that were near the tail at some point. It starts as all of them.

    Attributes
    ----------
    scenarios : ndarray or None
        Their sorted indices, or None for all.
    """

    def __init__(self, risk: RiskStatistic, weights: Array) -> None:
        self._risk = risk
        self._weights = weights
        self._tail_probability = 1.0
        self._probability = 1.0
        self.scenarios: Array | None = None

    def narrow(self, losses: Array) -> None:
        """Keep only the largest of `losses`, if the measure ignores the others."""
        mixture = small_mixture(self._risk)
        # Only a mixture of CVaRs, without any share of the mean, is known to ignore the rest.
        if mixture is None or mixture.mean_share > 0:
            return
        self._tail_probability = 1 - mixture.levels.min()
        self._probability = _MARGIN * self._tail_probability
        if self._probability < _MAX_PROBABILITY:
            self._choose(self._largest(losses, self._probability))

    def evaluate(self, x: Array, losses: Array, outside_loss: float) -> Point:
        """Return the point with the `losses` of a narrowed set, and `outside_loss` elsewhere.

        That loss must lie below the others. The scenarios that have it count as a single one.
        """
        value, slopes = self._risk_and_slopes(np.append(losses, outside_loss))
        all_losses = np.full(len(self._weights), outside_loss)
        all_losses[self.scenarios] = losses
        all_slopes = np.zeros(len(self._weights))
        all_slopes[self.scenarios] = slopes[:-1]
        return Point(x, value, all_losses, all_slopes, self.scenarios)

    def others(self, scenarios: Array) -> Array:
        """Return the scenarios that are not among these."""
        is_other = np.ones(len(self._weights), dtype=bool)
        is_other[scenarios] = False
        return np.flatnonzero(is_other)

    def grow(self, losses: Array) -> None:
        """Reach further, and add the scenarios with the largest `losses`."""
        self._probability *= _GROWTH
        self._add(self._largest(losses, self._probability))

    def admit(self, losses: Array) -> None:
        """Add the scenarios that are in the tail of `losses`, which may be estimates."""
        self._add(self._largest(losses, self._tail_probability))

    def _add(self, scenarios: Array) -> None:
        if self.scenarios is not None and not np.isin(scenarios, self.scenarios).all():
            self._choose(np.union1d(self.scenarios, scenarios))

    def _choose(self, scenarios: Array) -> None:
        self.scenarios = None if len(scenarios) == len(self._weights) else scenarios
        if self.scenarios is not None:
            outside_weight = self._weights[self.others(scenarios)].sum()
            weights = np.append(self._weights[scenarios], outside_weight)
            self._risk_and_slopes = self._risk.evaluator(weights)

    def _largest(self, losses: Array, probability: float) -> Array:
        order = np.argsort(-losses)
        count = np.searchsorted(np.cumsum(self._weights[order]), probability) + 1
        return np.sort(order[:count])
