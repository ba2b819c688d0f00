"""The cuts of one cost to go, and the choice of those that are worth a row.

References
----------
de Matos, Philpott and Finardi (2015), "Improving the performance of stochastic dual dynamic
programming", for the selection, which they call Level 1 dominance.
"""

from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._tolerances import LP_TOLERANCE


class Cuts(NamedTuple):
    """The affine functions `intercepts + slopes @ state`."""

    intercepts: Array
    slopes: Array

    @staticmethod
    def none(n_states: int) -> "Cuts":
        """Return an empty set of cuts."""
        return Cuts(np.zeros(0), np.zeros((0, n_states)))

    @staticmethod
    def tangent(value: float, slopes: Array, state: Array) -> "Cuts":
        """Return the one cut that has this value and these slopes at `state`."""
        return Cuts(np.array([value - slopes @ state]), slopes[None])

    def joined(self, other: "Cuts") -> "Cuts":
        """Return both sets as one."""
        intercepts = np.append(self.intercepts, other.intercepts)
        return Cuts(intercepts, np.vstack([self.slopes, other.slopes]))

    def select(self, which: Array) -> "Cuts":
        """Return some of the cuts."""
        return Cuts(self.intercepts[which], self.slopes[which])


class CutPool:
    """Every cut that was found, and the highest of them at each state where one was found.

    Only those highest ones are selected. Leaving out a cut only lowers the approximation, so it
    stays valid, and the cut returns if it is the highest at a later state.
    """

    def __init__(self, n_states: int) -> None:
        self.cuts = Cuts.none(n_states)
        self._states = np.zeros((0, n_states))
        self._heights = np.zeros(0)
        self._highest = np.zeros(0, dtype=np.intp)

    def offer(self, value: float, slopes: Array, state: Array) -> int:
        """Keep the tangent at `state` if it beats all cuts there. Return the highest cut there."""
        heights = self.cuts.intercepts + self.cuts.slopes @ state
        if heights.max(initial=-np.inf) >= value - LP_TOLERANCE * max(abs(value), 1.0):
            highest = int(heights.argmax())
            if highest not in self._highest:
                self._visit(state, heights[highest], highest)
            return highest

        new = len(heights)
        self.cuts = self.cuts.joined(Cuts.tangent(value, slopes, state))
        at_states = value + (self._states - state) @ slopes
        self._highest[at_states >= self._heights] = new
        self._heights = np.maximum(self._heights, at_states)
        self._visit(state, value, new)
        return new

    def selected(self) -> Array:
        """Return the indices of the cuts that are the highest somewhere."""
        return np.unique(self._highest)

    def _visit(self, state: Array, height: float, highest: int) -> None:
        self._states = np.vstack([self._states, state])
        self._heights = np.append(self._heights, height)
        self._highest = np.append(self._highest, highest)
