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
from riskgap.solvers.methods.sddp._node import INFEASIBLE_MESSAGE, Node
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
    weights : ndarray
        The probability that each state stands for.
    surprises : ndarray
        How far the path's value has moved from what the first stage expected.
    """

    states: Array
    promised: Array
    is_boxed: Array
    weights: Array
    surprises: Array


def walk(
    nodes: Sequence[Node], width: int, rng: np.random.Generator, n_tries: int = _TRIES
) -> list[Visits]:
    """Return up to `width` states of each stage but the last. Each tries `n_tries` outcomes.

    A state that leads to a dead end is cut off. The list ends early if no other is left.
    """
    first = first_choice(nodes[0])
    visits = [Visits(first.states, first.promised, first.is_boxed, np.ones(1), np.zeros(1))]
    for before, node in zip(nodes[:-2], nodes[1:-1], strict=True):
        following = _step(before, node, visits[-1], width, n_tries, rng)
        if following is None:
            break
        visits.append(following)
    return visits


def first_choice(node: Node) -> Choices:
    """Return the choice of the first stage, or raise if it has none."""
    nothing = np.zeros((1, 0))
    choice = node.actor.decide(nothing, nothing)
    if not choice.is_feasible[0]:
        node.walls(nothing, nothing)  # This raises if the solver is at fault.
        raise InfeasibleError(INFEASIBLE_MESSAGE)
    return choice


def _step(
    before: Node, node: Node, visits: Visits, width: int, n_tries: int, rng: np.random.Generator
) -> Visits | None:
    """Return the states that follow on `visits`, or None if all their tries are infeasible."""
    tried, probabilities = _tries(node, len(visits.states), n_tries, rng)
    parents = np.arange(len(tried)).repeat(tried.shape[1])
    states, observed = visits.states[parents], node.outcomes.values[tried.ravel()]
    choices = node.actor.decide(states, observed)
    failed = ~choices.is_feasible
    if failed.any():
        before.add_cuts(Target.FEASIBILITY, node.walls(states[failed], observed[failed]))
    if failed.all():
        return None

    objective = node.layout.objective
    values = choices.values.reshape(tried.shape)
    expected, reweighed = objective.combine(values, probabilities)
    probabilities = _PLAIN_SHARE * probabilities + (1 - _PLAIN_SHARE) * reweighed
    weights = (visits.weights[:, None] * probabilities).ravel()
    surprises = ((visits.surprises - expected)[:, None] + values).ravel()
    appeal = weights * objective.emphasis(choices.overrun_slopes) * _unusualness(surprises, weights)

    # Paths that meet in a state go on as one.
    alive = np.flatnonzero(choices.is_feasible)
    first, places = distinct_rows(choices.states[alive])
    weights, appeal = np.bincount(places, weights[alive]), np.bincount(places, appeal[alive])
    appeal += _EVEN_SHARE * appeal.mean() or 1.0
    kept, chances = thin(appeal, width, rng)
    rows = alive[first[kept]]
    return Visits(
        states=choices.states[rows],
        promised=choices.promised[rows],
        is_boxed=choices.is_boxed[rows],
        weights=weights[kept] / chances,
        surprises=surprises[rows],
    )


def _tries(
    node: Node, n_states: int, n_tries: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the outcomes that each state tries, and the probabilities that they stand for."""
    probabilities = node.outcomes.probabilities[node.order]
    if len(probabilities) <= n_tries:
        return np.tile(node.order, (n_states, 1)), probabilities
    chances = (probabilities + 1 / len(probabilities)) / 2  # A rare outcome gets its turn too.
    marks = (rng.random((n_states, n_tries)) + np.arange(n_tries)) / n_tries
    tried = np.cumsum(chances)[:-1].searchsorted(marks)
    ratios = (probabilities / chances)[tried]
    return node.order[tried], ratios / ratios.sum(axis=1, keepdims=True)


def _unusualness(surprises: Array, weights: Array) -> Array:
    """Return 1 plus the size of each surprise in units of the mean size."""
    sizes = np.abs(surprises)
    return 1 + sizes / (np.average(sizes, weights=weights) or 1.0)
