"""The policy that a set of cuts defines."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError
from riskgap.solvers.methods.sddp._cuts import Cuts, Target
from riskgap.solvers.methods.sddp._objective import MEAN
from riskgap.solvers.methods.sddp._program import StageLayout
from riskgap.solvers.methods.sddp._stage import Actor, Choices
from riskgap.solvers.models._base import describe
from riskgap.solvers.models._multistage import MultistageModel
from riskgap.solvers.models._tree import distinct_rows
from riskgap.solvers.multistage._rules import DecisionRule


@dataclass(frozen=True, eq=False)
class CutRule(DecisionRule):
    """Takes the decision that is best under a stage's cuts. It remembers the state.

    It is plain data, and builds a solver for each call. So it can be pickled, and nothing passes
    from one call to the next.
    """

    model: MultistageModel
    layouts: list[StageLayout]
    cuts: list[dict[Target, Cuts]]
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
        choices = choose(self.actor(stage), stage, memory[first], observed[first])
        return units * choices.decisions[places], choices.states[places]

    def on_threads(self, n_jobs: int) -> Self:
        return replace(self, n_jobs=n_jobs)

    def actor(self, stage: int, on_mean: bool = False) -> Actor:
        """Return a new solver of a stage. With `on_mean` it minimises the mean by those cuts."""
        layout, cuts = self.layouts[stage], self.cuts[stage]
        if on_mean:
            layout = layout._replace(objective=MEAN)
            targets = (Target.MEAN, Target.FEASIBILITY)
            cuts = {target: cuts[target].resized(layout.n_states) for target in targets}
        return Actor(layout, cuts, self.params, self.n_jobs)


def choose(actor: Actor, stage: int, states: Array, observed: Array) -> Choices:
    """Return a policy's choices, or raise `InfeasibleError` if any pair has none."""
    choices = actor.decide(states, observed)
    if not choices.is_feasible.all():
        raise InfeasibleError(
            f"The policy has no feasible decision in stage {stage}, after observing "
            f"{describe(observed[choices.is_feasible.argmin()])}. Its training did not prepare it "
            "for this path. Let the model miss the constraint at a price, or train on more "
            "branches and with a smaller tolerance."
        )
    return choices
