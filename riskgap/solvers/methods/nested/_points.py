"""Where the points of the inner approximation are put. No choice here can spoil the bound.

A point has a finite value only if every outcome lets it reach a combination of the next stage's
points. The corners of boxes see to that, where they are feasible. All other points are states that
the cuts choose, on paths that go where the two bounds are far apart.

References
----------
Baucke, Downward and Zakeri (2017), "A deterministic algorithm for solving multistage stochastic
programming problems", for the paths.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.methods.nested._approximation import Approximation, all_pairs
from riskgap.solvers.methods.sddp._rule import CutRule
from riskgap.solvers.methods.sddp._stage import Choices, by_regime
from riskgap.solvers.methods.sddp._thinning import thin
from riskgap.solvers.models._tree import Branching, distinct_rows

# A box with more sides gets only its two extreme corners, and the neighbours of the lowest.
_MAX_SIDES = 8
# A walk tries so many pairs of a state and an outcome for each point that it adds.
_PAIRS_PER_POINT = 8
# An outcome keeps this share of its own probability, whatever weight the measure gives it.
_PLAIN_SHARE = 0.1
# Where there is no upper bound yet, it counts as so many times the widest distance of the bounds.
_UNKNOWN_DISTANCE = 1e3
# States that agree in so many decimals of their units are one point.
_DECIMALS = 9


def box_corners(cuts: CutRule, branchings: Sequence[Branching]) -> list[Array]:
    """Return, for each stage, the corners of the box that the cuts reach from the box before.

    By convexity, any state in one box can then reach the next, even if the states have no bounds.
    """
    corners = [cuts.first_state[None]]
    for stage in range(1, len(branchings)):
        choices = _choices(cuts, stage, *all_pairs(corners[-1], branchings[stage].values))
        reached = choices.states[choices.is_feasible]
        corners.append(_corners(reached if len(reached) else np.zeros_like(choices.states)))
    return corners


class _Visits(NamedTuple):
    """States that one stage leaves, with its regime and the probability that each stands for."""

    states: Array
    regimes: Array
    weights: Array


def more_points(known: Approximation, count: int, rng: np.random.Generator) -> list[Array]:
    """Return the known points of each stage, and up to `count` new ones."""
    points = list(known.points)
    visits = _Visits(points[0], np.array(list(known.cuts.cuts[0])), np.ones(1))
    for stage in range(1, len(points) - 1):
        visits, appeal = _successors(known, stage, visits)
        if not len(appeal):
            break
        chosen, _ = thin(appeal, count, rng)
        points[stage] = _distinct(np.vstack([points[stage], visits.states[chosen]]))
        n_outcomes = (known.branchings[stage + 1].probabilities > 0).sum(axis=1).max()
        width = min(math.ceil(_PAIRS_PER_POINT * count / n_outcomes), count)
        kept, chances = thin(appeal, width, rng)
        visits = _Visits(visits.states[kept], visits.regimes[kept], visits.weights[kept] / chances)
    return points


def _successors(known: Approximation, stage: int, visits: _Visits) -> tuple[_Visits, Array]:
    """Return the states that the cuts choose after `visits`, and how much each needs a point."""
    branching = known.branchings[stage]
    parents, outcomes = np.nonzero(branching.probabilities[visits.regimes])
    chances = branching.probabilities[visits.regimes[parents], outcomes]
    states, observed = visits.states[parents], branching.values[outcomes]
    choices = _choices(known.cuts, stage, states, observed)
    lower = np.where(choices.is_feasible, choices.values, 0.0)
    distances = np.maximum(known.optima(stage, states, observed) - lower, 10.0**-_DECIMALS)
    is_known = np.isfinite(distances)
    distances[~is_known] = _UNKNOWN_DISTANCE * distances[is_known].max(initial=1.0)

    upper = known.cuts.model.cost_unit * (lower + distances)
    families = np.split(np.arange(len(parents)), np.flatnonzero(np.diff(parents)) + 1)
    slopes = [known.measures[stage].evaluator(chances[own])(upper[own])[1] for own in families]
    chances = _PLAIN_SHARE * chances + (1 - _PLAIN_SHARE) * np.concatenate(slopes)
    weights = visits.weights[parents] * chances

    # Paths that meet in a state go on as one.
    alive = np.flatnonzero(choices.is_feasible)
    if not len(alive):
        return visits, np.zeros(0)
    states, regimes = choices.states[alive], known.cuts.model.regimes(observed[alive])
    first, places = distinct_rows(np.column_stack([regimes, states.round(_DECIMALS)]))
    weights = weights[alive] / weights[alive].sum()
    merged = _Visits(states[first], regimes[first], np.bincount(places, weights))
    return merged, np.bincount(places, weights * distances[alive])


def _choices(cuts: CutRule, stage: int, states: Array, observed: Array) -> Choices:
    def decide(regime: int, rows: Array) -> Choices:
        return cuts.actor(stage, regime).decide(states[rows], observed[rows])

    return Choices(*by_regime(decide, cuts.model.regimes(observed)))


def _corners(states: Array) -> Array:
    low, high = states.min(axis=0), states.max(axis=0)
    sides = np.flatnonzero(high - low > 10.0**-_DECIMALS)
    if len(sides) <= _MAX_SIDES:
        is_high = np.array(list(itertools.product([0, 1], repeat=len(sides))))
    else:
        is_high = np.vstack([np.zeros(len(sides)), np.eye(len(sides)), np.ones(len(sides))])
    corners = np.tile(low, (len(is_high), 1))
    corners[:, sides] = np.where(is_high, high[sides], low[sides])
    return corners


def _distinct(states: Array) -> Array:
    return states[distinct_rows(states.round(_DECIMALS))[0]]
