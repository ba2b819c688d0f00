"""The policy whose nested risk the inner approximation bounds."""

from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._tolerances import FEASIBILITY_TOLERANCE
from riskgap.solvers.methods.nested._hull import on_hull
from riskgap.solvers.methods.sddp._rule import CutRule
from riskgap.solvers.methods.sddp._stage import Actor, by_regime
from riskgap.solvers.models._multistage import StageMatrices
from riskgap.solvers.models._tree import distinct_rows
from riskgap.solvers.multistage._rules import Advice


@dataclass(frozen=True, eq=False)
class InnerRule(CutRule):
    """Takes the decision that is best if its state is paid for as a combination of `points`.

    The points say nothing of what the tree cannot reach. There it follows the cuts. Those also
    give its duals, which at the edge of the points would price the edge, and not the model.

    Attributes
    ----------
    points : list of ndarray of shape (n_points, n_states)
        States that each stage may leave, in the solvers' units.
    values : list of ndarray of shape (n_points, n_regimes)
        A bound on the risk to go from each of them, or inf.
    ranges : list of ndarray of shape (2, n_observed)
        The least and the largest values that each stage observes on the tree.
    """

    points: list[Array] = field(default_factory=list)
    values: list[Array] = field(default_factory=list)
    ranges: list[Array] = field(default_factory=list)

    @classmethod
    def beside(
        cls, cuts: CutRule, points: list[Array], values: list[Array], ranges: list[Array]
    ) -> Self:
        """Return the rule that has these points beside the cuts."""
        inherited = {each.name: getattr(cuts, each.name) for each in fields(CutRule)}
        return cls(**inherited, points=points, values=values, ranges=ranges)

    def decide(
        self, stage: int, previous: Array, memory: Array, observed: Array
    ) -> tuple[Array, Array]:
        if stage == 0:
            return super().decide(stage, previous, memory, observed)
        first, places = distinct_rows(np.column_stack([memory, observed]))
        states, observed = memory[first], observed[first]
        decisions, is_found = self._on_hull(stage, states, observed)
        if not is_found.all():
            decisions[~is_found] = self.choose(
                stage, states[~is_found], observed[~is_found]
            ).decisions
        decisions = decisions[places]
        return self.model.stages[stage].units * decisions, decisions[
            :, self.layouts[stage].passed_on
        ]

    def advise(
        self,
        index: int,
        previous: Array,
        observed: Array,
        spent: Array,
        stage: StageMatrices | None = None,
    ) -> Advice:
        by_cuts = super().advise(index, previous, observed, spent, stage)
        if index == 0 or stage is not None:
            return by_cuts
        decisions, _ = self.decide(index, previous, self.states(index, previous, spent), observed)
        return by_cuts.taking(decisions, self.model.stages[index], previous, observed)

    def _on_hull(self, stage: int, states: Array, observed: Array) -> tuple[Array, Array]:
        """Return a decision for each pair, and whether the points have found one."""
        layout = self.layouts[stage]
        size = layout.stage.n_variables

        def decide(regime: int, rows: Array) -> tuple[Array, Array]:
            hull = on_hull(layout, self.points[stage], self.values[stage][:, regime])
            choices = Actor(hull, {}, self.params, self.n_jobs).decide(states[rows], observed[rows])
            return choices.decisions[:, :size], choices.is_feasible

        decisions, is_found = np.zeros((len(states), size)), np.zeros(len(states), dtype=bool)
        is_near = _within(states, self.points[stage - 1]) & _within(observed, self.ranges[stage])
        if is_near.any():
            states, observed = states[is_near], observed[is_near]
            decisions[is_near], is_found[is_near] = by_regime(decide, self.model.regimes(observed))
        return decisions, is_found


def _within(rows: Array, table: Array) -> Array:
    """Return whether each row lies in the box around a table's rows, but for rounding."""
    slack = FEASIBILITY_TOLERANCE * np.maximum(np.abs(table).max(axis=0), 1.0)
    return ((rows >= table.min(axis=0) - slack) & (rows <= table.max(axis=0) + slack)).all(axis=1)
