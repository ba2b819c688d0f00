"""The estimators under the names that a policy has for them, with the options of its trees."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from riskgap._typing import Seed
from riskgap.gap._estimate import PolicyEstimate
from riskgap.gap._estimators import PlugInGap, TwoSampleGap
from riskgap.gap._trees import Trees
from riskgap.problems import MultistageProblem
from riskgap.risk import RiskStatistic

__all__ = ["ExactPolicyGap", "PolicyEstimate", "PolicyGap"]


class PolicyGap(TwoSampleGap):
    """`TwoSampleGap` for a multistage problem, with options for the trees that bound the optimum.

    The policy's risk is scored on simulated paths with a statistic from a fresh sample, which
    biases it high. From that is taken a lower bound on the optimum of a tree. If each stage has
    few outcomes, that is the true tree. Otherwise it is a sampled tree, whose optimum is biased
    low. A policy from SDDP is scored with its control variate, which removes most of the noise.

    Parameters
    ----------
    problem : MultistageProblem
    risk : RiskStatistic
    candidate : Policy, callable, or a first-stage decision
    n_branches, tolerance, max_iterations
        As for `MultistageProblem.train`, but a sampled tree's default tolerance is 1%.
    tree_sampling : {"auto", "iid", "lhs", "sobol", "antithetic"}, default="auto"
        The scheme that draws the branches of each stage.
    random_state : int, Generator, RandomState or None, default=None
        It draws the trees. A procedure gives each replication its own.
    """

    def __init__(
        self,
        problem: MultistageProblem,
        risk: RiskStatistic,
        candidate: Any,
        *,
        n_branches: int | None = None,
        tolerance: float | None = None,
        max_iterations: int | None = None,
        tree_sampling: str = "auto",
        random_state: Seed = None,
    ) -> None:
        super().__init__(problem, risk, candidate)
        self.n_branches = n_branches
        self.tolerance = tolerance
        self.max_iterations = max_iterations
        self.tree_sampling = tree_sampling
        self.random_state = random_state

    @property
    def trees(self) -> Trees:
        options = (self.n_branches, self.tolerance, self.max_iterations, self.tree_sampling)
        return Trees(self.problem, self.risk, *options)

    def samples_trees(self) -> bool:
        """Return whether the optimum is bounded on sampled trees, rather than on the true one."""
        return self.trees.are_sampled()

    def share_optimum(self, verbose: bool = False) -> None:
        """Solve the tree now, once for all later estimates. That suits the true tree only."""
        self._shared_optimum = self.trees.solve(self.random_state, verbose)

    def joined_lower_bound(self, estimates: Sequence[PolicyEstimate]) -> float:
        """Return a lower bound on the optimum of the tree with the branches of all `estimates`."""
        return self.trees.joined_lower_bound(estimates)


class ExactPolicyGap(PlugInGap, PolicyGap):
    """`PlugInGap` on all paths of a finite law, which are what `estimate` must be given.

    It takes the parameters of `PolicyGap`, and needs no fresh paths. No stage is sampled.
    """

    @property
    def trees(self) -> Trees:
        return replace(super().trees, is_whole=True)

    def fit(self, fresh: Any = None, y: Any = None) -> Self:
        """Complete the candidate, and solve the tree."""
        self.check_options()
        self.problem.support()  # This refuses a law that cannot be listed.
        # The seed only steers the search of SDDP. A fixed one makes an exact result repeat.
        self.candidate_ = self.completed(0).check()
        self._shared_optimum = self.trees.solve_once(self.candidate_, 0)
        return self
