"""The scenarios that a method holds under a measure that weighs only the largest losses.

CVaR at 0.9 ignores nine scenarios in ten. Leaving scenarios out can only understate it, so a model
of the others gives a valid lower bound after every solve. A method evaluates its decision in all
scenarios, and the set grows until it covers the tail of that decision. The bound is then exact.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.risk import RiskStatistic
from riskgap.solvers.methods._epigraph import small_mixture


def tail_probability(risk: RiskStatistic) -> float:
    """Return the probability of the largest losses, below which the measure ignores all."""
    mixture = small_mixture(risk)
    return 1.0 if mixture is None or mixture.mean_share else float(1 - mixture.levels.min())


class WorkingSet:
    """The scenarios that were near the `tail` at some point. It starts empty and only grows.

    `weights` are the probabilities of all scenarios, and `tail` is a probability.

    Attributes
    ----------
    is_held : ndarray of bool
    scenarios : ndarray
        The sorted indices of the held scenarios. It stays the same object until the set grows.
    """

    def __init__(self, weights: Array, tail: float) -> None:
        self._weights = weights
        self._tail = tail
        self.is_held: Array = np.zeros(len(weights), dtype=bool)
        self.scenarios: Array = np.zeros(0, dtype=int)

    def add(self, scenarios: Array | int) -> bool:
        """Hold these scenarios too. Return whether any of them is new."""
        if self.is_held[scenarios].all():
            return False
        self.is_held[scenarios] = True
        self.scenarios = np.flatnonzero(self.is_held)
        return True

    def add_tail(self, losses: Array, margin: float = 1.0) -> bool:
        """Hold the largest `losses`, up to `margin` tails' probability. Return if any is new."""
        return self.add(self._largest(losses, margin * self._tail))

    def covers(self, losses: Array) -> bool:
        """Return whether the tail of `losses` is held, so that the set alone gives their risk."""
        return bool(self.is_held[self._largest(losses, self._tail)].all())

    def _largest(self, losses: Array, probability: float) -> Array:
        order = np.lexsort((~self.is_held, -losses))  # Among equal losses, the held come first.
        return order[: np.searchsorted(np.cumsum(self._weights[order]), probability) + 1]


def spread_evenly(n_scenarios: int, count: int) -> Array:
    """Return about `count` scenarios from all over a sample, for a pilot solve."""
    return np.unique(np.linspace(0, n_scenarios - 1, count).astype(int))
