"""What the guard of a bound must know about a tree whose stages are samples."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.methods.sddp._node import Layer
from riskgap.solvers.methods.sddp._walk import walk
from riskgap.solvers.methods.sddp._windfalls import mean_windfall
from riskgap.solvers.models._tree import Outcomes

_WIDTH = 16
# The probes of a stage are shared out among this many of its states.
_PROBED_STATES = 8


def sampling_effects(layers: Sequence[Layer], rng: np.random.Generator) -> tuple[float, float]:
    """Return the `largest_influence` and the `unseen_gain` that `Trained` describes."""
    influence = typical_gain = preferred_gain = 0.0
    if not any(layer.branching.sampled for layer in layers):
        return influence, typical_gain
    [chances] = layers[0].branching.transitions  # Those of the regimes, stage after stage.
    for before, layer, visits in zip(layers, layers[1:], walk(layers, _WIDTH, rng), strict=False):
        chances = chances @ layer.branching.transitions
        if not layer.branching.sampled:
            continue
        values = layer.back_up(visits.states, before).values
        for regime, outcomes in layer.branching.outcomes.items():
            if not outcomes.sampled:
                continue
            weights = visits.weights * layer.branching.transitions[visits.regimes, regime]
            weights = weights if weights.any() else visits.weights  # No state leads to a rare one.
            weights = chances[regime] * weights / weights.sum()
            own = values[:, layer.branching.regimes == regime]
            influence = max(influence, _largest_influence(layer, outcomes, own, weights))
            search = partial(mean_windfall, before.layout, layer.nodes[regime].valuer, outcomes)
            typical_gain += weights.sum() * search(_draw(visits.states, weights, rng))
            # A few typical states often all miss the tail, where a measure counts a gain. Those
            # that the walk prefers reach it, but they lack the true law, so they only raise it.
            if layer.layout.objective.n_levels:
                preferred = _draw(visits.states, weights + weights.mean(), rng)
                preferred_gain += weights.sum() * search(preferred)
    return influence, max(typical_gain, preferred_gain)


def _largest_influence(layer: Layer, outcomes: Outcomes, values: Array, weights: Array) -> float:
    """Return the largest mean deviation of one regime's outcomes, from their `values` by state."""
    assert outcomes.draws is not None
    combined, _ = layer.layout.objective.combine(values, outcomes.probabilities)
    deviations = weights @ (values - combined[:, None])
    # A rare outcome that is in the tree on purpose has only a small part of one draw's weight.
    shares_of_draw = np.minimum(outcomes.probabilities * len(outcomes.draws), 1.0)
    return float(np.abs(shares_of_draw * deviations).max())


def _draw(states: Array, weights: Array, rng: np.random.Generator) -> Array:
    marks = (rng.random() + np.arange(_PROBED_STATES)) / _PROBED_STATES
    return states[np.cumsum(weights / weights.sum())[:-1].searchsorted(marks)]
