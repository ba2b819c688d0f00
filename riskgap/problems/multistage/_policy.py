"""A policy, and what it does along paths."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from riskgap._results import html_view
from riskgap._typing import Array
from riskgap._validation import as_floats
from riskgap.exceptions import InputError
from riskgap.problems._decisions import as_decision
from riskgap.solvers.methods.sddp._completion import complete
from riskgap.solvers.multistage import DecisionRule, MultistageModel, Step, Tree

# So many paths are taken again, one at a time, to see whether a function keeps notes.
_REPLAYED_PATHS = 64
# A checked decision is the function's answer less its rounding errors, which are far below this.
_REPLAY_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Policy:
    """A rule that takes each stage's decision from what has been observed so far.

    `MultistageProblem.train` returns one. It can be pickled.

    Attributes
    ----------
    x : ndarray
        The first-stage decision.
    lower_bound : float
        No policy has a lower risk on the tree that this one was trained on. If the first stage
        was fixed, that holds for the policies with this first stage. It is -inf for a function.
    status : {"optimal", "settled", "time_limit", "iteration_limit", "interrupted", "gap", "given"}
        Why training ended. An exact solve ends as "optimal", and SDDP as "settled".
    method : {"extensive-form", "sddp", "function"}
    history : ndarray
        The lower bound after each iteration.
    sampled : bool
        Whether the tree was a sample. If not, `lower_bound` bounds the true optimum.
    variable_names : list of str or None
        The names of the entries of `x`.
    shape : tuple
        The number of observed values and of variables in each stage.
    largest_influence : float
        How strongly the most extreme outcome of a sampled stage moves `lower_bound`, per unit of
        its probability. The guard of a bound uses it.
    unseen_gain : float
        How far `lower_bound` would fall through rare outcomes that are far better than all those
        of a sampled stage. The guard uses it too.
    branches : tuple of ndarray
        For each stage of SDDP's tree, the draws that stood in for its law, one a row. A stage that
        was not sampled has none. Rare outcomes that the tree held on purpose are not among them.
    estimated_gap : float
        About how far the policy's risk on that tree lies above `lower_bound`. Training stops on
        it. It is no bound: `assess` gives that. It is NaN for a function.
    tolerance : float or None
        What `train` was given for SDDP.
    fingerprint : str or None
        A digest of the model, the tree and the measure for which SDDP made the cuts.
    tree_options : dict or None
        The `random_state`, `n_branches` and `sampling` that draw SDDP's tree again.
    """

    x: Array
    lower_bound: float
    status: str
    method: str
    rule: DecisionRule = field(repr=False)
    shape: tuple[tuple[int, int], ...] = field(repr=False)
    history: Array = field(default_factory=lambda: np.zeros(0), repr=False)
    sampled: bool = field(default=False, repr=False)
    variable_names: list[str] | None = field(default=None, repr=False)
    largest_influence: float = field(default=0.0, repr=False)
    unseen_gain: float = field(default=0.0, repr=False)
    branches: tuple[Array, ...] = field(default=(), repr=False)
    estimated_gap: float = field(default=math.nan, repr=False)
    tolerance: float | None = field(default=None, repr=False)
    fingerprint: str | None = field(default=None, repr=False)
    tree_options: dict[str, Any] | None = field(default=None, repr=False)

    def to_series(self) -> Any:
        """Return `x` as a pandas series, indexed by the variables' names."""
        return pd.Series(self.x, index=self.variable_names)

    def _repr_html_(self) -> str:
        rows: list[tuple[str, Any]] = [("Method", self.method)]
        if self.method != "function":
            tree = "a sampled tree" if self.sampled else "the whole tree"
            rows += [(f"Lower bound on {tree}", self.lower_bound), ("Status", self.status)]
        if self.method == "sddp":
            rows.append(("Iterations", f"{len(self.history):,}"))
        if self.method == "sddp" and math.isfinite(self.estimated_gap):
            rows.append(("Estimated gap on that tree", self.estimated_gap))
        names = self.variable_names or [f"x[{index}]" for index in range(len(self.x))]
        rows += [(f"First stage: {name}", x) for name, x in zip(names, self.x, strict=True)]
        return html_view(f"A policy for {len(self.shape)} stages", rows)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The decisions and the costs of a policy along n paths.

    Attributes
    ----------
    paths : ndarray of shape (n, q)
        The observed values of all stages, side by side.
    decisions : list of ndarray
        For each stage, the decision on each path, one a row.
    costs : ndarray of shape (n, n_stages)
        The cost of each stage. Under `sense="max"` it is minus the objective.
    variable_names : list of list of str
        The names of each stage's variables.
    """

    paths: Array
    decisions: list[Array]
    costs: Array
    variable_names: list[list[str]]

    @property
    def losses(self) -> Array:
        """The total cost of each path."""
        return self.costs.sum(axis=1)

    def to_frame(self) -> Any:
        """Return the decisions as a data frame, with a row for each path and stage."""
        stages = zip(self.decisions, self.variable_names, strict=True)
        frames = [pd.DataFrame(decisions, columns=names) for decisions, names in stages]
        table = pd.concat(frames, keys=range(len(frames)), names=["stage", "path"])
        return table.swaplevel().sort_index()

    def __repr__(self) -> str:
        n_paths, n_stages = self.costs.shape
        return f"Simulation({n_paths:,} paths through {n_stages} stages)"

    def _repr_html_(self) -> str:
        n_paths, n_stages = self.costs.shape
        columns = {"Total": self.losses}
        columns |= {f"Stage {stage}": costs for stage, costs in enumerate(self.costs.T)}
        rows = [
            (label, costs.mean(), *np.quantile(costs, [0.05, 0.5, 0.95]))
            for label, costs in columns.items()
        ]
        heading = f"The costs of {n_paths:,} paths through {n_stages} stages"
        return html_view(heading, rows, header=["", "Mean", "5%", "Median", "95%"])


@dataclass(frozen=True, eq=False)
class FunctionRule(DecisionRule):
    """A user's function of (stage, previous decision, observed values), asked node by node.

    It sees and gives the `sizes` visible variables of each stage. `model` yields the others.
    Under a Markov chain it also gets `regime`, if it takes that.
    """

    function: Callable[..., Any]
    sizes: list[int]
    names: list[list[str] | None]
    model: MultistageModel | None = None

    def decide(
        self, stage: int, previous: Array, memory: Array, observed: Array
    ) -> tuple[Array, Array]:
        nodes = zip(previous, observed, strict=True)
        decisions = np.array([self._ask(stage, before, values) for before, values in nodes])
        as_floats(decisions, f"The policy's decision in stage {stage}")
        # A function that keeps notes would carry them from one path into the next.
        if not np.allclose(self._ask(stage, previous[0], observed[0]), decisions[0], atol=0):
            raise _keeps_notes(stage)
        if self.model is not None:
            decisions = complete(self.model, stage, previous, decisions, observed)
        return decisions, memory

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

    def _ask(self, stage: int, previous: Array, observed: Array) -> Array:
        keywords = {}
        if self.model is not None and self.model.initial_regime is not None:
            if self._takes_regime:
                keywords["regime"] = int(self.model.regimes(observed[None])[0])
            observed = observed[:-1]
        # A view would give the function a way to the other paths' rows.
        previous = previous[: self.sizes[stage - 1]] if stage else previous
        answer = self.function(stage, previous.copy(), observed.copy(), **keywords)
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
