"""The policy that a set of cuts defines."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError
from riskgap.solvers.methods.sddp._cuts import Cuts
from riskgap.solvers.methods.sddp._stage import NoOptimum, StageLayout, StageProgram, Target
from riskgap.solvers.models._base import describe
from riskgap.solvers.models._multistage import MultistageModel
from riskgap.solvers.models._tree import distinct_rows
from riskgap.solvers.multistage._rules import DecisionRule


@dataclass(frozen=True, eq=False)
class CutRule(DecisionRule):
    """Takes the decision that is best under a stage's cuts. It remembers the state.

    It holds no solver, and builds one for each call. So it can be pickled, and nothing passes
    from one call to the next.
    """

    model: MultistageModel
    layouts: list[StageLayout]
    cuts: list[dict[Target, Cuts]]
    target: Target
    params: Mapping[str, Any]
    first_decision: Array
    first_state: Array

    def decide(
        self, stage: int, previous: Array, memory: Array, observed: Array
    ) -> tuple[Array, Array]:
        units = self.model.stages[stage].units
        if stage == 0:
            return units * self.first_decision[None], self.first_state[None]
        program = StageProgram(self.layouts[stage], self.params)
        for target, cuts in self.cuts[stage].items():
            program.add_cuts(target, cuts)
        # Sorted nodes are solved sooner, because neighbours tend to share a basis.
        first, places = distinct_rows(np.column_stack([memory, observed]))
        try:
            points = program.act(self.target, memory[first], observed[first])[places]
        except NoOptimum as failure:
            raise InfeasibleError(
                f"The policy has no feasible decision in stage {stage}, after observing "
                f"{describe(observed[first[failure.outcome]])}. Its training did not prepare it "
                "for this path. Let the model miss the constraint at a price, or train on more "
                "branches and with a smaller tolerance."
            ) from None
        return units * points[:, : len(units)], points[:, program.state_columns]
