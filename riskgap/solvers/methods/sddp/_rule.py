"""The policy that a set of cuts defines."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, InputError
from riskgap.solvers.methods.sddp._cuts import Cuts, Target
from riskgap.solvers.methods.sddp._objective import MEAN
from riskgap.solvers.methods.sddp._program import StageLayout
from riskgap.solvers.methods.sddp._stage import Actor, Choices, Valuer, by_regime
from riskgap.solvers.models._base import describe
from riskgap.solvers.models._multistage import MultistageModel, StageMatrices
from riskgap.solvers.models._tree import distinct_rows
from riskgap.solvers.multistage._rules import Advice, DecisionRule
from riskgap.solvers.simplex._arrays import OPTIMAL


@dataclass(frozen=True, eq=False)
class CutRule(DecisionRule):
    """Takes the decision that is best under a stage's cuts. It remembers the state.

    It is plain data, and builds a solver for each call. So it can be pickled, and nothing passes
    from one call to the next. `cuts[stage][regime]` exists for each regime that can be reached.
    """

    model: MultistageModel
    layouts: list[StageLayout]
    cuts: list[dict[int, dict[Target, Cuts]]]
    params: Mapping[str, Any]
    first_decision: Array
    first_state: Array
    n_jobs: int = 1

    def decide(
        self, stage: int, previous: Array, memory: Array, observed: Array
    ) -> tuple[Array, Array]:
        units = self.model.stages[stage].units
        if stage == 0:
            return units * self.first_decision[None], self.first_state[None]
        # Sorted nodes are solved sooner, because neighbours tend to share a basis.
        first, places = distinct_rows(np.column_stack([memory, observed]))
        choices = self.choose(stage, memory[first], observed[first])
        return units * choices.decisions[places], choices.states[places]

    def advise(
        self,
        index: int,
        previous: Array,
        observed: Array,
        spent: Array,
        stage: StageMatrices | None = None,
    ) -> Advice:
        own = self.model.stages[index] if stage is None else stage
        states = self.states(index, previous, spent)
        rule = self._with_stage(index, own)
        is_known = index == 0 and stage is None
        if own.integer.any():  # Only stage 0 can have any. Its duals are those of what remains.
            best = (
                self.first_decision if is_known else rule.choose(0, states, observed).decisions[0]
            )
            rule = self._with_stage(0, _with_integers_at(own, own.units * best))
        choices = rule.choose(index, states, observed)

        def price(regime: int, rows: Array) -> list[Array]:
            pricer = _Pricer(rule.layouts[index], self.cuts[index][regime], self.params)
            return [pricer.duals(states[rows], observed[rows])]

        [duals] = by_regime(price, self.model.regimes(observed))
        unit, layout = self.model.cost_unit, self.layouts[index]
        # Each CVaR counts its threshold, which is the cost so far less the overrun.
        overruns = choices.states[:, len(layout.passed_on) :]
        to_go = choices.promised - overruns @ layout.objective.shares
        future = unit * to_go + sum(later.offset for later in self.model.stages[index + 1 :])
        advice = Advice(own.units * choices.decisions, future, unit * own.row_factors * duals)
        if not is_known:
            return advice
        return advice.taking(own.units * self.first_decision[None], own, previous, observed)

    @property
    def heeds_cost_so_far(self) -> bool:
        return self.layouts[0].objective.n_levels > 0

    def states(self, index: int, previous: Array, spent: Array) -> Array:
        """Return the states in which a stage starts, after these decisions and costs so far."""
        if index == 0:
            return previous
        stages, nothing = self.model.stages, np.zeros((1, 0))
        first_cost = stages[0].costs(nothing, stages[0].units * self.first_decision[None], nothing)
        since_first = spent - first_cost - sum(stage.offset for stage in stages[1:index])
        first_overruns = self.first_state[len(self.layouts[0].passed_on) :]
        overruns = first_overruns + since_first[:, None] / self.model.cost_unit
        linked = (previous / stages[index - 1].units)[:, stages[index].state_columns]
        return np.hstack([linked, overruns])

    def on_threads(self, n_jobs: int) -> Self:
        return replace(self, n_jobs=n_jobs)

    def choose(self, stage: int, states: Array, observed: Array, on_mean: bool = False) -> Choices:
        """Return the choice at each pair, or raise `InfeasibleError` if any has none."""

        def decide(regime: int, rows: Array) -> Choices:
            return self.actor(stage, regime, on_mean).decide(states[rows], observed[rows])

        choices = Choices(*by_regime(decide, self.model.regimes(observed)))
        if not choices.is_feasible.all():
            raise InfeasibleError(
                f"The policy has no feasible decision in stage {stage}, after observing "
                f"{describe(observed[choices.is_feasible.argmin()])}. Its training did not prepare "
                "it for this path. Let the model miss the constraint at a price, or train on more "
                "branches and with a smaller tolerance."
            )
        return choices

    def actor(self, stage: int, regime: int = 0, on_mean: bool = False) -> Actor:
        """Return a new solver of a stage. With `on_mean` it minimises the mean by those cuts."""
        cuts = self.cuts_of(stage, regime, on_mean)
        return Actor(self.layout_of(stage, on_mean), cuts, self.params, self.n_jobs)

    def layout_of(self, stage: int, on_mean: bool) -> StageLayout:
        """Return a stage's layout, for its own objective or for the mean."""
        return self.layouts[stage]._replace(objective=MEAN) if on_mean else self.layouts[stage]

    def cuts_of(self, stage: int, regime: int, on_mean: bool) -> dict[Target, Cuts]:
        """Return the cuts that go with `layout_of`."""
        if regime not in self.cuts[stage]:
            raise InputError(
                f"The policy has no decision for the regime {regime} in stage {stage}. The chain "
                f"that it was trained on reaches only {sorted(self.cuts[stage])} there."
            )
        cuts = self.cuts[stage][regime]
        if not on_mean:
            return cuts
        n_linked = len(self.layouts[stage].passed_on)
        return {key: cuts[key].resized(n_linked) for key in (Target.MEAN, Target.FEASIBILITY)}

    def _with_stage(self, index: int, stage: StageMatrices) -> Self:
        layouts = list(self.layouts)
        scaled = stage.scaled(self.model.previous_units(index), self.model.cost_unit)
        layouts[index] = layouts[index]._replace(stage=scaled)
        return replace(self, layouts=layouts)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle whose cuts are those of one regime, as an earlier release wrote them."""
        cuts = [{0: own} if Target.MEAN in own else own for own in state["cuts"]]
        vars(self).update(state, cuts=cuts)


class _Pricer(Valuer):
    """Gives the duals of a stage's own rows. Those of an `Actor` would include its tie-breaks."""

    def duals(self, states: Array, observed: Array) -> Array:
        """Return the duals at each pair, or NaN where the cuts leave the stage unbounded."""
        rows = np.arange(self.layout.stage.n_rows)
        optima = self._solve(states, observed, rows[:0], rows)
        return np.where(optima.status[:, None] == OPTIMAL, optima.duals, np.nan)


def _with_integers_at(stage: StageMatrices, x: Array) -> StageMatrices:
    lower, upper = (np.where(stage.integer, x.round(), end) for end in (stage.lower, stage.upper))
    return replace(stage, lower=lower, upper=upper, integer=np.zeros_like(stage.integer))
