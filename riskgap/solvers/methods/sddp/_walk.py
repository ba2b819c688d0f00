"""The forward pass: follow the policy along many weighted paths at once.

Each state tries several outcomes of the next stage, and the states that result are thinned out
again. Their weights keep the policy's own law, whichever states are preferred. Cuts are valid
wherever they are made, so the walk prefers those where they matter:

- Under CVaR at 0.9, most paths are soon sure to miss the tail, and their cuts teach nothing. The
  risk to go bends most where the tail is in doubt.
- A rare disaster can hold much of the risk, and the stages after it need cuts too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError
from riskgap.solvers.methods.sddp._cuts import Target
from riskgap.solvers.methods.sddp._node import INFEASIBLE_MESSAGE, Layer
from riskgap.solvers.methods.sddp._stage import Choices
from riskgap.solvers.methods.sddp._thinning import thin
from riskgap.solvers.models._tree import distinct_rows

_TRIES = 6
# The cuts may be wrong about what matters, so this share of the interest goes to all states alike.
_EVEN_SHARE = 0.2
# For the same reason, a measure that reweighs the outcomes leaves them this share of their own.
_PLAIN_SHARE = 0.05


class Visits(NamedTuple):
    """The states that a walk kept after one stage, one a row.

    Attributes
    ----------
    states, promised, is_boxed : ndarray
        As in `Choices`.
    regimes : ndarray
    weights : ndarray
        The probability that each state stands for.
    surprises : ndarray
        How far the path's value has moved from what the first stage expected.
    """

    states: Array
    regimes: Array
    promised: Array
    is_boxed: Array
    weights: Array
    surprises: Array


def walk(
    layers: Sequence[Layer], width: int, rng: np.random.Generator, n_tries: int = _TRIES
) -> list[Visits]:
    """Return up to `width` states of each stage but the last. Each tries `n_tries` outcomes.

    A state that leads to a dead end is cut off. The list ends early if no other is left.
    """
    first = first_choice(layers[0])
    regimes = layers[0].branching.regimes
    visits = [
        Visits(first.states, regimes, first.promised, first.is_boxed, np.ones(1), np.zeros(1))
    ]
    for before, layer in zip(layers[:-2], layers[1:-1], strict=True):
        following = _step(before, layer, visits[-1], width, n_tries, rng)
        if following is None:
            break
        visits.append(following)
    return visits


def first_choice(layer: Layer) -> Choices:
    """Return the choice of the first stage, or raise if it has none."""
    [node] = layer.nodes.values()
    nothing = np.zeros((1, 0))
    choice = node.actor.decide(nothing, nothing)
    if not choice.is_feasible[0]:
        node.walls(nothing, nothing)  # This raises if the solver is at fault.
        raise InfeasibleError(INFEASIBLE_MESSAGE)
    return choice


def _step(
    before: Layer, layer: Layer, visits: Visits, width: int, n_tries: int, rng: np.random.Generator
) -> Visits | None:
    """Return the states that follow on `visits`, or None if all their tries are infeasible."""
    tried, probabilities = _tries(layer, visits.regimes, n_tries, rng)
    pairs = probabilities.nonzero()
    parents, outcomes = pairs[0], tried[pairs]
    choices = layer.decide(visits.states[parents], outcomes)
    failed = ~choices.is_feasible
    if failed.any():
        walls = layer.walls(visits.states[parents[failed]], outcomes[failed], before)
        for regime, node in before.nodes.items():
            node.add_cuts(Target.FEASIBILITY, walls[regime])
    if failed.all():
        return None

    objective = layer.layout.objective
    values = np.zeros(tried.shape)
    values[pairs] = choices.values
    expected, reweighed = objective.combine(values, probabilities)
    probabilities = _PLAIN_SHARE * probabilities + (1 - _PLAIN_SHARE) * reweighed
    weights = visits.weights[parents] * probabilities[pairs]
    surprises = (visits.surprises - expected)[parents] + choices.values
    appeal = weights * objective.emphasis(choices.overrun_slopes) * _unusualness(surprises, weights)

    # Paths that meet in a state and a regime go on as one.
    regimes = layer.branching.regimes[outcomes]
    alive = np.flatnonzero(choices.is_feasible)
    first, places = distinct_rows(np.column_stack([regimes, choices.states])[alive])
    joint_weights = np.bincount(places, weights[alive])
    joint_appeal = np.bincount(places, appeal[alive])
    kept, chances = thin(joint_appeal + (_EVEN_SHARE * joint_appeal.mean() or 1.0), width, rng)
    rows = alive[first[kept]]
    return Visits(
        states=choices.states[rows],
        regimes=regimes[rows],
        promised=choices.promised[rows],
        is_boxed=choices.is_boxed[rows],
        weights=joint_weights[kept] / chances,
        surprises=surprises[rows],
    )


def _tries(
    layer: Layer, regimes: Array, n_tries: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the outcomes that each state tries, and the probabilities that they stand for."""
    probabilities = layer.branching.probabilities[regimes][:, layer.order]
    if len(layer.order) <= n_tries:
        return np.tile(layer.order, (len(regimes), 1)), probabilities
    is_possible = probabilities > 0
    # A rare outcome gets its turn too.
    chances = probabilities + is_possible / is_possible.sum(axis=1, keepdims=True)
    edges = chances.cumsum(axis=1)
    marks = (rng.random((len(regimes), n_tries)) + np.arange(n_tries)) / n_tries * edges[:, -1:]
    tried = (marks[:, :, None] >= edges[:, None, :-1]).sum(axis=2)
    rows = np.arange(len(regimes))[:, None]
    ratios = probabilities[rows, tried] / chances[rows, tried]
    return layer.order[tried], ratios / ratios.sum(axis=1, keepdims=True)


def _unusualness(surprises: Array, weights: Array) -> Array:
    """Return 1 plus the size of each surprise in units of the mean size."""
    sizes = np.abs(surprises)
    return 1 + sizes / (np.average(sizes, weights=weights) or 1.0)
