"""The scenarios worth evaluating under a measure that weighs only the largest losses.

CVaR at 0.9 ignores nine scenarios in ten. Leaving scenarios out can only understate a monotone
risk, so cuts from the rest stay valid.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.risk import RiskStatistic
from riskgap.solvers.methods._epigraph import small_mixture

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

    def __init__(self, weights: Array) -> None:
        self._weights = weights
        self._probability = 1.0
        self.scenarios: Array | None = None

    def narrow(self, risk: RiskStatistic, losses: Array) -> None:
        """Keep only the largest of `losses`, if the measure ignores the others."""
        mixture = small_mixture(risk)
        if mixture is None or mixture.mean_share > 0:
            return
        self._probability = _MARGIN * (1 - mixture.levels.min())
        if self._probability < _MAX_PROBABILITY:
            self.scenarios = self._largest(losses)

    def outside(self) -> Array:
        """Return the scenarios that are not in a narrowed set."""
        assert self.scenarios is not None
        return np.setdiff1d(np.arange(len(self._weights)), self.scenarios)

    def grow(self, losses: Array) -> Array:
        """Add the scenarios with the largest `losses`. Return which of those outside joined."""
        assert self.scenarios is not None
        outside = self.outside()
        self._probability *= _GROWTH
        joined = np.isin(outside, self._largest(losses))
        self.scenarios = None if joined.all() else np.union1d(self.scenarios, outside[joined])
        return joined

    def _largest(self, losses: Array) -> Array:
        order = np.argsort(-losses, kind="stable")
        count = np.searchsorted(np.cumsum(self._weights[order]), self._probability) + 1
        return np.sort(order[:count])
