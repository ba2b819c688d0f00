"""A policy: what training found, and how to ask it and keep it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from riskgap._files import FilePath, write_file
from riskgap._results import html_view
from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.problems.multistage import _saved
from riskgap.problems.multistage._decision import Decision, decide, marginal_values
from riskgap.problems.multistage._function import FunctionRule
from riskgap.problems.multistage._outline import Outline
from riskgap.problems.multistage._reach import Reach
from riskgap.solvers.multistage import DecisionRule, TableRule


@dataclass(frozen=True, eq=False)
class Policy:
    """A rule that takes each stage's decision from what has been observed so far.

    `MultistageProblem.train` returns one. `save` keeps it in a file. It can also be pickled.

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
    upper_bound : float
        Under `Nested`, a certain bound on the policy's own nested risk. It is inf under other
        measures, and on a sampled tree.
    source : str or None
        The file that `read_policy` read it from.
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
    upper_bound: float = field(default=math.inf, repr=False)
    outline: Outline | None = field(default=None, repr=False)
    source: str | None = field(default=None, repr=False)
    reach: Reach | None = field(default=None, repr=False)

    def decide(
        self,
        stage: int,
        previous: Any = None,
        observed: Any = None,
        *,
        cost_so_far: float = 0,
        regime: int | None = None,
    ) -> Decision:
        """Return the decision of one stage from any state, with its cost, future and duals.

        SDDP values only the states near its own paths, unless it was trained with `explore=True`.
        A decision that leaves a state outside their range may be poor, and gets a warning.

        Parameters
        ----------
        stage : int
        previous : array-like, mapping, series or Decision, default=None
            The decision of the stage before. The variables on which this stage depends are enough.
            In stage 0 it replaces the `initial_state`, or the entries of it that it names.
        observed : array-like, mapping or series, default=None
            The stage's random values. Stage 0 has none, and takes new right-hand sides instead, as
            a mapping from the names of constraints.
        cost_so_far : float, default=0
            The sum of `cost` over the earlier stages. A policy for CVaR or a mixture of CVaRs needs
            it, since it takes more care on a path that has been costly.
        regime : int, default=None
            The regime of this stage, under a `MarkovChain`.

        Examples
        --------
        >>> import riskgap as rg
        >>> model = {"W": [[1, -1]], "h": [0], "row_sense": "==", "variable_names": ["buy", "keep"]}
        >>> first = rg.Stage(q=[1, 0], **model)
        >>> later = rg.Stage([0, 10], q=[3, 0], T=[[0, 1]], random=[("h", 0)], **model)
        >>> policy = rg.MultistageProblem([first, later, later]).train(rg.Expectation())
        >>> policy.decide(1, {"keep": 4}, 10)
        Decision(x={'buy': 6, 'keep': 0}, cost=18.0, future=15.0, duals={'h[0]': 3})
        """
        question = (stage, previous, observed, cost_so_far, regime)
        return decide(self._outline(), self.rule, self.reach, *question)

    def marginal_values(
        self,
        variable: str,
        stage: int = 0,
        levels: Any = None,
        *,
        others: Mapping[str, Any] | None = None,
        cost_so_far: float = 0,
        regime: int | None = None,
    ) -> Any:
        """Return what one more unit of a state at the end of a stage saves later, by its level.

        For a reservoir this is the value of water. For levels that the policy's own paths do not
        reach, train with `explore=True`.

        Parameters
        ----------
        variable : str
            A variable of `stage` on which the next stage depends.
        stage : int, default=0
        levels : array-like, default=None
            By default 41 levels span the variable's bounds, or else twice its first decision.
        others : mapping, default=None
            The levels of the other states. By default they are those of the first decision.
        cost_so_far, regime
            As in `decide`, but the cost includes that of `stage`.

        Returns
        -------
        pandas.Series
            The fall in `future` for a unit more. It is NaN at a level that the policy knows to
            leave a later stage infeasible.
        """
        question = (variable, stage, levels, others or {}, cost_so_far, regime)
        return marginal_values(self._outline(), self.rule, self.reach, self.x, *question)

    def save(self, path: FilePath) -> None:
        """Write the policy and its model to a JSON file, which `read_policy` reads.

        A write that fails leaves an earlier file as it was.
        """
        self._outline()
        write_file(path, _saved.encode(self))

    def _outline(self) -> Outline:
        if self.outline is None:
            raise InputError(
                "This policy was pickled by an earlier release, without the names and the sense of "
                "its model. Use problem.check_candidate(policy), which returns it with them."
            )
        return self.outline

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


def for_problem(policy: Policy, outline: Outline) -> Policy:
    """Return a policy for use on the problem of this outline, or raise if it is for another."""
    if policy.shape != outline.shape:
        raise InputError(
            "The policy was trained for another problem. Its stages have the (observed values, "
            f"variables) {policy.shape}, and this problem's {outline.shape}."
        )
    if policy.outline is None:  # An earlier release pickled it.
        rule = policy.rule
        if isinstance(rule, TableRule):
            rule = replace(rule, model=outline.model)
        elif isinstance(rule, FunctionRule):
            rule = replace(rule, outline=outline)
        return replace(policy, outline=outline, rule=rule)
    if policy.source is not None and (difference := policy.outline.difference(outline)):
        raise InputError(
            f"The policy in {policy.source} was trained for another model: the two differ in "
            f"{difference}. Train one for this model."
        )
    return policy
