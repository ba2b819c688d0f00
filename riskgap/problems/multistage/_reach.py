"""The states that a policy's own paths leave, near which alone SDDP's cuts are tight."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, RiskGapWarning
from riskgap.solvers.multistage import DecisionRule, MultistageModel, Tree, follow

# The paths are a sample, so a box is widened by this share of its width, and of a variable's unit.
_SHARE_OF_WIDTH = 0.1
_SHARE_OF_UNIT = 1e-3


@dataclass(frozen=True, eq=False)
class Reach:
    """For each stage but the last, a box around those states. It is found when first needed.

    Cuts lie below the cost to go. So a decision that leaves a state where they are tight is the
    best one, whatever state it came from, and one that leaves any other may be poor.
    """

    find_boxes: Callable[[], list[Array]]

    @staticmethod
    def along(model: MultistageModel, rule: DecisionRule, paths: Array) -> "Reach":
        """Return the reach of a rule on these paths."""
        return Reach(partial(_boxes, model, rule, paths))

    @cached_property
    def boxes(self) -> list[Array]:
        """The least and the largest value of each state variable, in two rows."""
        return self.find_boxes()

    def warn_beyond(self, model: MultistageModel, index: int, decisions: Array) -> None:
        """Warn if any of a stage's decisions, one a row, leaves a state outside its box."""
        if index >= len(self.boxes):
            return
        stage, linked = model.stages[index], model.stages[index + 1].state_columns
        (low, high), states = self.boxes[index], decisions[:, linked]
        margin = _SHARE_OF_WIDTH * (high - low) + _SHARE_OF_UNIT * stage.units[linked]
        beyond = np.argwhere((states < low - margin) | (states > high + margin))
        if len(beyond):
            row, k = beyond[0]
            warnings.warn(
                f"This answer may be poor: it has {stage.variable_names[linked[k]]} at "
                f"{states[row, k]:.6g} after stage {index}, where the policy's own paths have "
                f"{low[k]:.6g} to {high[k]:.6g}. Training has not valued that state. Train with "
                "explore=True, or with today's state as the initial one.",
                RiskGapWarning,
                stacklevel=4,
            )


def _boxes(model: MultistageModel, rule: DecisionRule, paths: Array) -> list[Array]:
    boxes = []
    steps = follow(model, rule, Tree.of(paths, model.widths))
    with suppress(InfeasibleError):  # The stages after a dead end go unchecked.
        for after, step in zip(model.stages[1:], steps, strict=False):
            states = step.decisions[:, after.state_columns]
            boxes.append(np.array([states.min(axis=0), states.max(axis=0)]))
    return boxes
