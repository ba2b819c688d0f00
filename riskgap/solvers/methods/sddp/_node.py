"""A stage in training, with the cuts of each of its regimes, and its step of the backward pass."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError, UnboundedError
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.methods.sddp._cuts import Cuts, Target
from riskgap.solvers.methods.sddp._program import StageLayout
from riskgap.solvers.methods.sddp._stage import UNBOUNDED_MESSAGE, Actor, Choices, Valuer, by_regime
from riskgap.solvers.models._tree import Branching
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
    """The cost to go of one regime of the stage before, at some of its states.

    Attributes
    ----------
    values, slopes : ndarray
        A tangent at each state. Its value is -inf where an outcome has no optimum.
    walls : Cuts
        Feasibility cuts against the states in which an outcome is infeasible.
    """

    values: Array
    slopes: Array
    walls: Cuts


class Backup(NamedTuple):
    """All outcomes of a stage, solved at some states.

    Attributes
    ----------
    values : ndarray of shape (n_states, n_outcomes)
        The lower bounds, and 0 where there is none.
    tangents : dict of int to Tangents
        For each regime of the stage before.
    """

    values: Array
    tangents: dict[int, Tangents]

    def own_values(self, regimes: Array) -> Array:
        """Return the cost to go at each state, in that state's own regime."""
        return np.array([self.tangents[regime].values[k] for k, regime in enumerate(regimes)])


class Node:
    """One regime of one stage, with its cuts.

    Attributes
    ----------
    actor : Actor
    valuer : Valuer
        Both hold the same cuts. Each stays nearer its last basis than one solver would.
    """

    def __init__(
        self,
        layout: StageLayout,
        cuts: Mapping[Target, Cuts],
        params: Mapping[str, Any],
        n_jobs: int,
    ) -> None:
        self.actor = Actor(layout, cuts, params, n_jobs)
        self.valuer = Valuer(layout, cuts, params, n_jobs)
        self._target = Target.MEAN if layout.objective.is_neutral else Target.RISK
        self._n_given = len(self._cuts().intercepts)
        self._next_selection: float = self._n_given + _FEWEST_CUTS_TO_SELECT

    def add_cuts(self, target: Target, cuts: Cuts) -> None:
        """Add cuts on the state that this stage leaves."""
        self.actor.add_cuts(target, cuts)
        self.valuer.add_cuts(target, cuts)

    def learn(self, states: Array, is_boxed: Array, tangents: Tangents) -> None:
        """Add those tangents that lie above the cuts. `is_boxed` marks this node's boxed states."""
        values, slopes, walls = tangents
        margins = PRIMAL_TOLERANCE * np.maximum(np.abs(values), 1.0)
        is_new = values - margins > self._cuts().heights(states)
        self.add_cuts(Target.FEASIBILITY, walls)
        self.add_cuts(self._target, Cuts.tangents(values[is_new], slopes[is_new], states[is_new]))
        if (is_boxed & np.isfinite(values)).any() and not (is_boxed & is_new).any():
            self.actor.widen_box()  # The box holds nothing new, and the stage is still unbounded.

    def select_cuts(self, visited: list[Array]) -> None:
        """Now and then, keep only the cuts that are the highest at a visited state."""
        if len(self._cuts().intercepts) < self._next_selection:
            return
        is_kept = self._cuts().is_highest(np.concatenate(visited))
        is_kept[: self._n_given] = True  # The states at which they were made are not known.
        self.actor.keep_cuts(self._target, is_kept)
        self.valuer.keep_cuts(self._target, is_kept)
        self._next_selection = _GROWTH_BETWEEN_SELECTIONS * is_kept.sum() + _FEWEST_CUTS_TO_SELECT

    def walls(self, states: Array, observed: Array) -> Cuts:
        """Return a cut that keeps the stage before from a state in which these outcomes fail."""
        totals, slopes = self.valuer.violation(states, observed)
        if totals.max() <= PRIMAL_TOLERANCE:
            raise SolverError(_WRONGLY_INFEASIBLE)
        # A cut with small slopes would be met within the solver's tolerance without a move.
        worst = [totals.argmax()]
        size = min(np.abs(slopes[worst]).max(initial=0.0), 1.0)
        if size <= LP_TOLERANCE:
            raise InfeasibleError(INFEASIBLE_MESSAGE)
        return Cuts.tangents(totals[worst] / size, slopes[worst] / size, states[worst])

    def _cuts(self) -> Cuts:
        return self.actor.cuts[self._target]


class Layer:
    """A stage: its outcomes, and a node for each regime that can be reached.

    Attributes
    ----------
    layout : StageLayout
    branching : Branching
    nodes : dict of int to Node
    order : ndarray
        The outcomes by regime and by their latest values. Neighbours tend to share a basis.
    """

    def __init__(
        self,
        layout: StageLayout,
        branching: Branching,
        cuts: Mapping[int, Mapping[Target, Cuts]],
        params: Mapping[str, Any],
        n_jobs: int,
    ) -> None:
        self.layout = layout
        self.branching = branching
        self.nodes = {regime: Node(layout, own, params, n_jobs) for regime, own in cuts.items()}
        self.order = np.arange(len(branching.values))
        self._visited: list[Array] = []

    def decide(self, states: Array, outcomes: Array) -> Choices:
        """Return the policy's choice at each pair of a state and the number of an outcome."""
        observed = self.branching.values[outcomes]

        def decide(regime: int, rows: Array) -> Choices:
            return self.nodes[regime].actor.decide(states[rows], observed[rows])

        return Choices(*by_regime(decide, self.branching.regimes[outcomes]))

    def back_up(self, states: Array, before: "Layer") -> Backup:
        """Solve every outcome at each state, and return the tangents for the layer `before`."""
        values, slopes = self._evaluate_all(states)
        if self.layout.is_last and np.isneginf(values).any():
            raise UnboundedError(UNBOUNDED_MESSAGE)  # No cut is to come that could bound it.
        dead, outcomes = np.nonzero(np.isposinf(values))
        walls = self.walls(states[dead], outcomes, before)
        is_unknown = ~np.isfinite(values)
        values[is_unknown] = 0.0
        self.order = np.lexsort([values.sum(axis=0), self.branching.regimes])

        tangents = {}
        for regime in before.nodes:
            probabilities = self.branching.probabilities[regime]
            combined, weights = self.layout.objective.combine(values, probabilities)
            combined[is_unknown @ (probabilities > 0)] = -np.inf
            tangents[regime] = Tangents(
                combined, np.einsum("sk,skd->sd", weights, slopes), walls[regime]
            )
        return Backup(values, tangents)

    def walls(self, states: Array, outcomes: Array, before: "Layer") -> dict[int, Cuts]:
        """Return feasibility cuts for each regime `before`, from pairs that are infeasible."""
        walls = dict.fromkeys(before.nodes, Cuts.none(states.shape[1]))
        regimes = self.branching.regimes[outcomes]
        for regime in set(regimes.tolist()):
            rows = regimes == regime
            wall = self.nodes[regime].walls(states[rows], self.branching.values[outcomes[rows]])
            for earlier in walls:
                if self.branching.transitions[earlier, regime] > 0:
                    walls[earlier] = walls[earlier].joined(wall)
        return walls

    def learn(self, states: Array, regimes: Array, is_boxed: Array, backup: Backup) -> None:
        """Give each node its tangents, at states that this stage left in these regimes."""
        self._visited.append(states)
        for regime, node in self.nodes.items():
            node.learn(states, is_boxed & (regimes == regime), backup.tangents[regime])
            # The first stage keeps all its cuts: it is solved seldom, and it gives the bound.
            if not self.layout.is_first:
                node.select_cuts(self._visited)

    def _evaluate_all(self, states: Array) -> tuple[Array, Array]:
        """Return the bounds and the slopes, in tables by state and by outcome."""
        values = np.empty((len(states), len(self.order)))
        slopes = np.empty((*values.shape, states.shape[1]))
        for regime, node in self.nodes.items():
            order = self.order[self.branching.regimes == regime]
            turns = np.tile(order, (len(states), 1))
            turns[1::2] = order[::-1]  # Each state starts with the outcome that the last ended on.
            pairs = np.arange(len(states)).repeat(len(order)), turns.ravel()
            observed = self.branching.values[pairs[1]]
            values[pairs], slopes[pairs] = node.valuer.evaluate(states[pairs[0]], observed)
        return values, slopes
