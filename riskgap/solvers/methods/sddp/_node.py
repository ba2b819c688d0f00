"""A stage in training: its outcomes, its cuts, and the states at which those were made."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError, UnboundedError
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.methods.sddp._cuts import Cuts, Target
from riskgap.solvers.methods.sddp._program import StageLayout
from riskgap.solvers.methods.sddp._stage import UNBOUNDED_MESSAGE, Actor, Valuer
from riskgap.solvers.models._tree import Outcomes
from riskgap.solvers.simplex._arrays import PRIMAL_TOLERANCE

INFEASIBLE_MESSAGE = (
    "The problem is infeasible: no first decision meets its constraints and leaves a feasible "
    "decision in every later stage of every path."
)
_WRONGLY_INFEASIBLE = (
    "HiGHS calls a stage infeasible that has a feasible decision, so no lower bound can be proved. "
    "Costs that differ by many orders of magnitude cause that: lower any penalty, or use "
    "solver='direct'."
)
# The cuts are sifted whenever they have grown by this factor, once there are enough to matter.
_GROWTH_BETWEEN_SELECTIONS = 1.25
_FEWEST_CUTS_TO_SELECT = 64


class Tangents(NamedTuple):
    """The cost to go of the stage before, at some of its states.

    Attributes
    ----------
    values, slopes : ndarray
        A tangent at each state. Its value is -inf where an outcome has no optimum.
    deviations : ndarray of shape (n_states, n_outcomes)
        How far each outcome's value lies above the tangent's.
    walls : Cuts
        Feasibility cuts against the states in which an outcome is infeasible.
    """

    values: Array
    slopes: Array
    deviations: Array
    walls: Cuts


class Node:
    """The place where a stage observes one of its `outcomes`, and then decides by its cuts.

    Attributes
    ----------
    layout : StageLayout
    outcomes : Outcomes
    order : ndarray
        The outcomes by their latest values. Neighbours in this order tend to share a basis.
    actor : Actor
    valuer : Valuer
        Both hold the same cuts. Each stays nearer its last basis than one solver would.
    """

    def __init__(
        self,
        layout: StageLayout,
        outcomes: Outcomes,
        cuts: Mapping[Target, Cuts],
        params: Mapping[str, Any],
        n_jobs: int,
    ) -> None:
        self.layout = layout
        self.outcomes = outcomes
        self.order = np.arange(len(outcomes.values))
        self.actor = Actor(layout, cuts, params, n_jobs)
        self.valuer = Valuer(layout, cuts, params, n_jobs)
        self._target = Target.MEAN if layout.objective.is_neutral else Target.RISK
        self._n_given = len(self.actor.cuts[self._target].intercepts)
        self._visited: list[Array] = []
        self._next_selection: float = _FEWEST_CUTS_TO_SELECT

    def tangents(self, states: Array) -> Tangents:
        """Solve every outcome at each state of the stage before."""
        observed, probabilities, *_ = self.outcomes
        values, slopes = self._evaluate_all(states)
        if self.layout.is_last and np.isneginf(values).any():
            raise UnboundedError(UNBOUNDED_MESSAGE)  # No cut is to come that could bound it.
        dead, outcome = np.nonzero(np.isposinf(values))
        walls = self.walls(states[dead], observed[outcome])

        is_known = np.isfinite(values).all(axis=1)
        values[~is_known] = 0.0
        combined, weights = self.layout.objective.combine(values, probabilities)
        self.order = values.sum(axis=0).argsort(kind="stable")
        return Tangents(
            values=np.where(is_known, combined, -np.inf),
            slopes=np.einsum("sk,skd->sd", weights, slopes),
            deviations=values - combined[:, None],
            walls=walls,
        )

    def walls(self, states: Array, observed: Array) -> Cuts:
        """Return cuts that keep the stage before from states in which these outcomes fail."""
        if not len(states):
            return Cuts.none(states.shape[1])
        totals, slopes = self.valuer.violation(states, observed)
        if totals.max() <= PRIMAL_TOLERANCE:
            raise SolverError(_WRONGLY_INFEASIBLE)
        # A cut with small slopes would be met within the solver's tolerance without a move.
        worst = [totals.argmax()]
        size = min(np.abs(slopes[worst]).max(initial=0.0), 1.0)
        if size <= LP_TOLERANCE:
            raise InfeasibleError(INFEASIBLE_MESSAGE)
        return Cuts.tangents(totals[worst] / size, slopes[worst] / size, states[worst])

    def add_cuts(self, target: Target, cuts: Cuts) -> None:
        """Add cuts on the state that this stage leaves."""
        self.actor.add_cuts(target, cuts)
        self.valuer.add_cuts(target, cuts)

    def learn(self, states: Array, promised: Array, is_boxed: Array, tangents: Tangents) -> None:
        """Add those tangents, at states that this stage left, that beat what it had promised."""
        values, slopes, _, walls = tangents
        is_known = np.isfinite(values)
        is_new = values - PRIMAL_TOLERANCE * np.maximum(np.abs(values), 1.0) > promised
        self.add_cuts(Target.FEASIBILITY, walls)
        self.add_cuts(self._target, Cuts.tangents(values[is_new], slopes[is_new], states[is_new]))
        if (is_boxed & is_known).any() and not (is_boxed & is_new).any():
            self.actor.widen_box()  # The box holds nothing new, and the stage is still unbounded.
        self._visited.append(states)
        # The first stage keeps all its cuts: it is solved seldom, and it gives the bound.
        n_cuts = len(self.actor.cuts[self._target].intercepts)
        if n_cuts >= self._next_selection and not self.layout.is_first:
            self._select_cuts()

    def _evaluate_all(self, states: Array) -> tuple[Array, Array]:
        """Return the bounds and the slopes, in tables by state and by outcome."""
        turns = np.tile(self.order, (len(states), 1))
        turns[1::2] = self.order[::-1]  # Each state starts with the outcome that the last ended on.
        rows, columns = np.arange(len(states)).repeat(len(self.order)), turns.ravel()
        values, slopes = np.empty(turns.shape), np.empty((*turns.shape, states.shape[1]))
        found = self.valuer.evaluate(states[rows], self.outcomes.values[columns])
        values[rows, columns], slopes[rows, columns] = found
        return values, slopes

    def _select_cuts(self) -> None:
        """Keep the cuts that are the highest at a visited state. Fewer cuts are still valid."""
        is_kept = self.actor.cuts[self._target].is_highest(np.concatenate(self._visited))
        is_kept[: self._n_given] = True
        self.actor.keep_cuts(self._target, is_kept)
        self.valuer.keep_cuts(self._target, is_kept)
        self._next_selection = _GROWTH_BETWEEN_SELECTIONS * is_kept.sum() + _FEWEST_CUTS_TO_SELECT
