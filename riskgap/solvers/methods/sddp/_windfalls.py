"""Measure the rare gains that a sampled tree lacks, and that would lower its optimum.

A *probe* is a further draw of a stage's law. It is a *windfall* if it beats the tree's best branch
by more than that beats the worst. The spread between trees stands for all other probes.

A windfall may need an earlier decision, as a price spike needs stock, and a tree without it takes
no such decision. The probe's slope in the state gives it away, so it is also tried where it points.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._tolerances import RELATIVE_TOLERANCE
from riskgap.solvers.methods.sddp._program import StageLayout
from riskgap.solvers.methods.sddp._stage import Valuer
from riskgap.solvers.models._tree import Outcomes

# An entry of the state without a bound is moved by this many times its value, or else its unit.
_REACH = 10.0
# A windfall may need several things at once, of which a slope shows one at a time.
_MAX_MOVES = 4
_MAX_HALVINGS = 4


def mean_windfall(before: StageLayout, stage: Valuer, outcomes: Outcomes, states: Array) -> float:
    """Return the mean saving of a stage's probes, which are shared out among `states`."""
    _, _, _, probes, draws = outcomes
    assert probes is not None and draws is not None
    limits = np.array([before.stage.lower, before.stage.upper])[:, before.passed_on]
    search = _Search(stage, draws, limits)
    parts = [search.savings(state, probes[k :: len(states)]) for k, state in enumerate(states)]
    savings = np.concatenate(parts)
    # Stratified probes may hold a windfall once too seldom, so the largest counts twice.
    return float(savings.sum() + savings.max()) / len(probes)


class _Search:
    """Compares probes with the `branches` of a stage.

    `limits` holds the lower and the upper bounds of the decisions that lead the stage's state.
    """

    def __init__(self, stage: Valuer, branches: Array, limits: Array) -> None:
        self._stage = stage
        self._branches = branches[np.lexsort(branches.T[::-1])]
        self._limits = limits

    def savings(self, state: Array, probes: Array) -> Array:
        """Return the most that each probe saves as a windfall, in `state` or where it points."""
        savings, pulls = self._compare(state, probes)
        unusual = np.flatnonzero(pulls.any(axis=1))
        if not len(unusual):
            return savings
        pulls = pulls[unusual]
        box = self._box_about(state)
        for _ in range(_MAX_MOVES):
            move = _most_tempting_move(pulls, box - state[: box.shape[1]])
            if not move.any():
                break
            state = self._feasible_step(state, np.pad(move, (0, len(state) - len(move))))
            saved, pulls = self._compare(state, probes[unusual])
            savings[unusual] = np.maximum(savings[unusual], saved)
        return savings

    def _compare(self, state: Array, probes: Array) -> tuple[Array, Array]:
        """Return each probe's saving, and how much faster than any branch it gains by a move."""
        n_usual = len(self._branches)
        values, slopes = self._evaluate(state, np.concatenate([self._branches, probes]))
        usual_values, values = values[:n_usual], values[n_usual:]
        usual_slopes, slopes = slopes[:n_usual], slopes[n_usual:]
        is_feasible = np.isfinite(usual_values)
        n_decisions = self._limits.shape[1]
        if not is_feasible.any():
            return np.zeros(len(probes)), np.zeros((len(probes), n_decisions))
        savings = np.maximum(-_far_excess(values, usual_values[is_feasible]), 0)
        pulls = -_far_excess(slopes, usual_slopes[is_feasible])[:, :n_decisions]
        return savings, pulls

    def _evaluate(self, state: Array, observed: Array) -> tuple[Array, Array]:
        """Return the stage's optimum and its slopes in each outcome, or NaN where it has none."""
        values, slopes = self._stage.evaluate(np.tile(state, (len(observed), 1)), observed)
        is_known = np.isfinite(values)
        return np.where(is_known, values, np.nan), np.where(is_known[:, None], slopes, np.nan)

    def _box_about(self, state: Array) -> Array:
        decisions = state[: self._limits.shape[1]]
        reach = _REACH * np.maximum(np.abs(decisions), 1.0)
        return np.where(np.isfinite(self._limits), self._limits, decisions + [-reach, reach])

    def _feasible_step(self, state: Array, move: Array) -> Array:
        """Return the state after `move`, or after a part of it if the stage is infeasible there."""
        for _ in range(_MAX_HALVINGS):
            if np.isfinite(self._evaluate(state + move, self._branches[:1])[0]).all():
                break
            move = move / 2
        return state + move


def _far_excess(values: Array, usual: Array) -> Array:
    """Return how far `values` lie outside the range of `usual`, if by more than its width, or 0."""
    excess = values - np.clip(values, usual.min(axis=0), usual.max(axis=0))
    width = np.ptp(usual, axis=0) + RELATIVE_TOLERANCE * np.abs(usual).max(axis=0)
    return np.where(np.abs(excess) > width, excess, 0.0)


def _most_tempting_move(pulls: Array, room: Array) -> Array:
    """Return the move within `room`, down and up, by which some probe promises to gain most."""
    moves = np.where(pulls > 0, room[1], room[0]) * (pulls != 0)
    promises = (pulls * moves).sum(axis=1)
    return moves[promises.argmax()]
