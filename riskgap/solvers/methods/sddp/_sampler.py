"""The paths of the forward passes. Cuts are valid wherever they are made, so any path will do."""

from collections.abc import Sequence

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.methods.sddp._cuts import Cuts
from riskgap.solvers.models._tree import Outcomes

# Every other path is plain until there are enough of them to measure the outcomes' influence.
# From then on, one in so many is.
_FIRST_PLAIN_PATHS = 20
_PATHS_PER_PLAIN = 5
# A steered path takes this share of its steps by the probabilities all the same.
_PLAIN_SHARE = 0.05
_REMEMBERED_TANGENTS = 200


class _Guide:
    """How much each outcome of one stage mattered, at the states of the latest backward passes."""

    def __init__(self, probabilities: Array) -> None:
        self._probabilities = probabilities
        self._tangents: Cuts | None = None
        self._emphases: list[Array] = []

    def learn(self, tangent: Cuts, emphasis: Array) -> None:
        """Note the emphasis that was found together with a tangent of the cost to go."""
        tangents = tangent if self._tangents is None else self._tangents.joined(tangent)
        self._tangents = Cuts(*(part[-_REMEMBERED_TANGENTS:] for part in tangents))
        self._emphases = [*self._emphases, emphasis][-_REMEMBERED_TANGENTS:]

    def chances(self, state: Array) -> Array:
        """Return the chances of a steered step. The highest tangent was made at a similar state."""
        if self._tangents is None:
            return self._probabilities
        heights = self._tangents.intercepts + self._tangents.slopes @ state
        emphasis = self._emphases[heights.argmax()]
        if not emphasis.any():
            return self._probabilities
        return _PLAIN_SHARE * self._probabilities + (1 - _PLAIN_SHARE) * emphasis / emphasis.sum()


class PathSampler:
    """Draws plain paths by the probabilities, and steers the others to where cuts matter.

    Under CVaR at 0.9, most plain paths are soon sure to miss the tail, and their later cuts teach
    nothing. A steered path takes each step by the emphasis that the measure gave to the outcomes
    at a similar state. It also favours outcomes whose cost to go is unusual: a rare disaster can
    hold much of the risk, and plain paths would leave the stages after it without cuts.
    """

    def __init__(self, outcomes: Sequence[Outcomes], rng: np.random.Generator) -> None:
        self._outcomes = outcomes
        self._rng = rng
        self._insisted: dict[int, int] = {}
        self._is_plain = True
        self.forget()

    def forget(self) -> None:
        """Drop what was learnt, because the objective changes."""
        self._guides = [_Guide(stage.probabilities) for stage in self._outcomes]
        self._deviations = [np.zeros(len(stage.values)) for stage in self._outcomes]
        self._n_deviations = np.zeros(len(self._outcomes))
        self._n_paths = 0

    def start_path(self, is_plain: bool | None = None) -> None:
        """Begin a plain or a steered path. By default they take turns."""
        period = 2 if self._n_paths < 2 * _FIRST_PLAIN_PATHS else _PATHS_PER_PLAIN
        self._is_plain = self._n_paths % period == 0 if is_plain is None else is_plain
        self._n_paths += 1

    def draw(self, index: int, state: Array) -> int:
        """Return the outcome of a stage, which the path enters with `state`."""
        plain = self._outcomes[index].probabilities
        edges = np.cumsum(plain if self._is_plain else self._guides[index].chances(state))
        drawn = int(np.searchsorted(edges, self._rng.random() * edges[-1]))
        return self._insisted.pop(index, drawn)

    def insist_on(self, index: int, outcome: int) -> None:
        """Make the next path take this outcome of a stage."""
        self._insisted[index] = outcome

    def learn(self, index: int, tangent: Cuts, emphasis: Array, deviations: Array) -> None:
        """Note a tangent, each outcome's emphasis there, and its cost to go less the stage's."""
        sizes = np.abs(deviations)
        mean_size = self._outcomes[index].probabilities @ sizes
        self._guides[index].learn(tangent, emphasis * (mean_size + sizes if mean_size else 1.0))
        if self._is_plain:
            self._deviations[index] += deviations
            self._n_deviations[index] += 1

    def largest_influence(self) -> float:
        """Return the largest mean deviation of an outcome of any sampled stage, or 0."""
        stages = zip(self._outcomes, self._deviations, self._n_deviations, strict=True)
        means = [np.abs(sums).max() / n for stage, sums, n in stages if stage.sampled and n]
        return float(max(means, default=0.0))
