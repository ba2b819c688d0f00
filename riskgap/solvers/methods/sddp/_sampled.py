"""What the guard of a bound must know about a tree whose stages are samples."""

from collections.abc import Sequence

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.methods.sddp._node import Node
from riskgap.solvers.methods.sddp._walk import Visits, walk
from riskgap.solvers.methods.sddp._windfalls import mean_windfall

_WIDTH = 16
# The probes of a stage are shared out among this many of its states.
_PROBED_STATES = 8


def sampling_effects(nodes: Sequence[Node], rng: np.random.Generator) -> tuple[float, float]:
    """Return the `largest_influence` and the `unseen_gain` that `Trained` describes."""
    influence = typical_gain = preferred_gain = 0.0
    if not any(node.outcomes.sampled for node in nodes):
        return influence, typical_gain
    for before, node, visits in zip(nodes, nodes[1:], walk(nodes, _WIDTH, rng), strict=False):
        if not node.outcomes.sampled:
            continue
        influence = max(influence, _largest_influence(node, visits))
        typical_gain += mean_windfall(before, node, _draw(visits.states, visits.weights, rng))
        # A few typical states often all miss the tail, where a measure counts a gain. Those that
        # the walk prefers reach it, but they lack the true law, so they may only raise the gain.
        if node.layout.objective.n_levels:
            weights = visits.weights + visits.weights.mean()
            preferred_gain += mean_windfall(before, node, _draw(visits.states, weights, rng))
    return influence, max(typical_gain, preferred_gain)


def _largest_influence(node: Node, visits: Visits) -> float:
    """Return the largest mean deviation of an outcome from the cost to go."""
    outcomes = node.outcomes
    assert outcomes.draws is not None
    deviations = np.average(node.tangents(visits.states).deviations, axis=0, weights=visits.weights)
    # A rare outcome that is in the tree on purpose has only a small part of one draw's weight.
    shares_of_draw = np.minimum(outcomes.probabilities * len(outcomes.draws), 1.0)
    return float(np.abs(shares_of_draw * deviations).max())


def _draw(states: Array, weights: Array, rng: np.random.Generator) -> Array:
    marks = (rng.random() + np.arange(_PROBED_STATES)) / _PROBED_STATES
    return states[np.cumsum(weights / weights.sum())[:-1].searchsorted(marks)]
