"""A user's function as a policy."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import as_floats
from riskgap.exceptions import InputError
from riskgap.problems._decisions import as_decision
from riskgap.problems.multistage._named import NamedArray
from riskgap.problems.multistage._outline import Outline
from riskgap.solvers.methods.sddp._completion import complete
from riskgap.solvers.multistage import Advice, DecisionRule, StageMatrices, Step, Tree

# So many paths are taken again, one at a time, to see whether a function keeps notes.
_REPLAYED_PATHS = 64
# A checked decision is the function's answer less its rounding errors, which are far below this.
_REPLAY_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class FunctionRule(DecisionRule):
    """A user's function of (stage, previous decision, observed values), asked node by node.

    It sees and gives the `sizes` visible variables of each stage. `outline` yields the others, and
    the names of its arguments. Under a Markov chain it also gets `regime`, if it takes that.
    """

    function: Callable[..., Any]
    sizes: list[int]
    names: list[list[str] | None]
    outline: Outline | None = None

    def decide(
        self, stage: int, previous: Array, memory: Array, observed: Array
    ) -> tuple[Array, Array]:
        nodes = zip(previous, observed, strict=True)
        decisions = np.array([self._ask(stage, before, values) for before, values in nodes])
        as_floats(decisions, f"The policy's decision in stage {stage}")
        # A function that keeps notes would carry them from one path into the next.
        if not np.allclose(self._ask(stage, previous[0], observed[0]), decisions[0], atol=0):
            raise _keeps_notes(stage)
        if self.outline is not None:
            decisions = complete(self.outline.model, stage, previous, decisions, observed)
        return decisions, memory

    def advise(
        self,
        index: int,
        previous: Array,
        observed: Array,
        spent: Array,
        stage: StageMatrices | None = None,
    ) -> Advice:
        if stage is not None or self.outline is None:
            raise InputError("A function puts no value on a state. Ask a policy from `train`.")
        decisions, _ = self.decide(index, previous, spent, observed)
        return Advice.without_values(decisions, self.outline.model.stages[index].n_rows)

    def check_replay(self, tree: Tree, steps: list[Step], units: list[Array]) -> None:
        """Raise unless the function takes the same `steps` when it is led along single paths.

        One that remembers an earlier stage was given another path's past in `decide`. What was
        scored is then not the policy that its user would run.
        """
        n_paths = len(tree.nodes[0])
        for path in np.linspace(0, n_paths - 1, min(n_paths, _REPLAYED_PATHS), dtype=int):
            previous = np.zeros(0)
            for stage, step in enumerate(steps):
                node = tree.nodes[stage][path]
                answer = self._ask(stage, previous, tree.observed[stage][node])
                visible = slice(self.sizes[stage])
                decision = step.decisions[node, visible]
                allowed = _REPLAY_TOLERANCE * np.maximum(np.abs(decision), units[stage][visible])
                if not (np.abs(answer - decision) <= allowed).all():
                    raise _keeps_notes(stage)
                previous = decision

    @cached_property
    def _takes_regime(self) -> bool:
        try:
            inspect.signature(self.function).bind(0, None, None, regime=0)
        except (TypeError, ValueError):
            return False
        return True

    def _call(self, stage: int, previous: Array, observed: Array) -> Any:
        """Call the function on copies. A view would give it a way to the other paths' rows."""
        if self.outline is None:
            return self.function(stage, previous.copy(), observed.copy())
        model, keywords = self.outline.model, {}
        if model.initial_regime is not None:
            if self._takes_regime:
                keywords["regime"] = int(model.regimes(observed[None])[0])
            observed = observed[:-1]
        if stage == 0:
            before = self.outline.initial_state.copy()
        else:
            names = self.outline.variable_names(stage - 1)
            before = NamedArray(previous[: len(names)], names)
        values = NamedArray(observed, self.outline.observed_names[stage])
        return self.function(stage, before, values, **keywords)

    def _ask(self, stage: int, previous: Array, observed: Array) -> Array:
        answer = self._call(stage, previous, observed)
        try:
            # The full check takes far longer than most functions do.
            if isinstance(answer, list | tuple | np.ndarray):
                vector = np.array(answer, dtype=float)
                if vector.shape == (self.sizes[stage],):
                    return vector
            return as_decision(answer, self.sizes[stage], self.names[stage]).copy()
        except (TypeError, ValueError) as error:
            raise InputError(f"The policy's answer in stage {stage} is wrong. {error}") from None


def _keeps_notes(stage: int) -> InputError:
    return InputError(
        f"The policy gave two different decisions for the same arguments in stage {stage}. It "
        "must depend on its arguments alone, since it is called for many paths in turn. To "
        "remember something, make it a variable of the stage."
    )
