"""The paths of the forward passes. Cuts are valid wherever they are made, so any path will do."""

from collections.abc import Sequence

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.multistage._tree import Outcomes


class PathSampler:
    """Draws every other path by the probabilities, and the rest by the weights of the measure.

    Under CVaR at 0.9, only one in ten paths of the first kind would reach the tail, where the cuts
    matter. The weights are those that the backward passes have found, summed over their states.
    """

    def __init__(self, outcomes: Sequence[Outcomes], rng: np.random.Generator) -> None:
        self._outcomes = outcomes
        self._rng = rng
        self._is_tilted = True
        self._insisted: dict[int, int] = {}
        self.forget()

    def forget(self) -> None:
        """Drop what was learnt, because the objective changes."""
        self._emphasis = [stage.probabilities.copy() for stage in self._outcomes]
        self._deviations = [np.zeros(len(stage.values)) for stage in self._outcomes]
        self._n_deviations = np.zeros(len(self._outcomes))

    def draw(self) -> list[int]:
        """Return an outcome for each stage."""
        self._is_tilted = not self._is_tilted
        path = []
        for index, uniform in enumerate(self._rng.random(len(self._outcomes))):
            stage = self._outcomes[index]
            edges = np.cumsum(self._emphasis[index] if self._is_tilted else stage.probabilities)
            drawn = int(np.searchsorted(edges, uniform * edges[-1]))
            path.append(self._insisted.pop(index, drawn))
        return path

    def insist_on(self, index: int, outcome: int) -> None:
        """Make the next path take this outcome of a stage."""
        self._insisted[index] = outcome

    def learn(self, index: int, emphasis: Array, deviations: Array) -> None:
        """Note each outcome's weight in the risk, and its cost to go less that of the stage."""
        self._emphasis[index] += np.maximum(emphasis, 0)
        if not self._is_tilted:
            self._deviations[index] += deviations
            self._n_deviations[index] += 1

    def largest_influence(self) -> float:
        """Return the largest mean deviation of an outcome of any sampled stage, or 0."""
        stages = zip(self._outcomes, self._deviations, self._n_deviations, strict=True)
        means = [np.abs(sums).max() / n for stage, sums, n in stages if stage.sampled and n]
        return float(max(means, default=0.0))
