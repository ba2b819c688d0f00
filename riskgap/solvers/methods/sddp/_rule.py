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
from riskgap.solvers.methods.sddp._stage import Actor, Choices, by_regime
from riskgap.solvers.models._base import describe
from riskgap.solvers.models._multistage import MultistageModel
from riskgap.solvers.models._tree import distinct_rows
from riskgap.solvers.multistage._rules import DecisionRule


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
        if regime not in self.cuts[stage]:
            raise InputError(
                f"The policy has no decision for the regime {regime} in stage {stage}. The chain "
                f"that it was trained on reaches only {sorted(self.cuts[stage])} there."
            )
        layout, cuts = self.layouts[stage], self.cuts[stage][regime]
        if on_mean:
            layout = layout._replace(objective=MEAN)
            targets = (Target.MEAN, Target.FEASIBILITY)
            cuts = {target: cuts[target].resized(layout.n_states) for target in targets}
        return Actor(layout, cuts, self.params, self.n_jobs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle whose cuts are those of one regime, as an earlier release wrote them."""
        cuts = [{0: own} if Target.MEAN in own else own for own in state["cuts"]]
        vars(self).update(state, cuts=cuts)
