"""Cuts: affine functions of the state that a stage leaves.

References
----------
de Matos, Philpott and Finardi (2015), "Improving the performance of stochastic dual dynamic
programming", for the selection, which they call Level 1 dominance.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array

# The heights of the cuts are compared in tables of about this size, which stay in the cache.
_TABLE_SIZE = 2**16


class Target(Enum):
    """What a cut bounds from below."""

    MEAN = "the mean cost to go"
    RISK = "the risk to go"
    FEASIBILITY = "the violation of later stages"


class Cuts(NamedTuple):
    """The affine functions `intercepts + slopes @ state`."""

    intercepts: Array
    slopes: Array

    @staticmethod
    def none(n_states: int) -> "Cuts":
        """Return an empty set of cuts."""
        return Cuts(np.zeros(0), np.zeros((0, n_states)))

    @staticmethod
    def floor(height: float, n_states: int) -> "Cuts":
        """Return one level cut."""
        return Cuts(np.array([height]), np.zeros((1, n_states)))

    @staticmethod
    def tangents(values: Array, slopes: Array, states: Array) -> "Cuts":
        """Return the cuts that have these values and these slopes at `states`, one a row."""
        return Cuts(values - (slopes * states).sum(axis=1), slopes)

    def joined(self, other: "Cuts") -> "Cuts":
        """Return both sets as one."""
        return Cuts(*(np.concatenate(parts) for parts in zip(self, other, strict=True)))

    def select(self, which: Array) -> "Cuts":
        """Return some of the cuts."""
        return Cuts(self.intercepts[which], self.slopes[which])

    def resized(self, n_states: int) -> "Cuts":
        """Return the cuts on a longer or a shorter state, whose last entries they ignore."""
        slopes = np.zeros((len(self.intercepts), n_states))
        slopes[:, : self.slopes.shape[1]] = self.slopes[:, :n_states]
        return Cuts(self.intercepts, slopes)

    def heights(self, states: Array) -> Array:
        """Return the height of the highest cut at each state."""
        return (states @ self.slopes.T + self.intercepts).max(axis=1, initial=-np.inf)

    def is_highest(self, states: Array) -> Array:
        """Return whether each cut is the highest at any of the states."""
        planes = np.vstack([self.slopes.T, self.intercepts])
        points = np.column_stack([states, np.ones(len(states))])
        found = np.zeros(len(self.intercepts), dtype=bool)
        step = max(_TABLE_SIZE // len(found), 1)
        for first in range(0, len(points), step):
            found[(points[first : first + step] @ planes).argmax(axis=1)] = True
        return found
