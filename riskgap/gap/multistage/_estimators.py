"""A policy's risk on paths, less a lower bound on the optimum of a tree.

References
----------
Chiralaksanakul and Morton (2004), "Assessing policy quality in multi-stage stochastic
programming", for the mean.
"""

import copy
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from riskgap._typing import Array, Seed
from riskgap._validation import check_fitted, drop_weightless
from riskgap.exceptions import InputError
from riskgap.gap._base import GapEstimate, GapEstimator
from riskgap.problems import MultistageProblem, Policy, SAASolution, check_risk
from riskgap.problems.multistage import DEFAULT_BRANCHES, stopping_rule
from riskgap.risk import HasIntegrand, RiskStatistic
from riskgap.sampling import Discrete, Streams
from riskgap.solvers import check_lower_bound

# The noise and the bias of sampled trees are of this order, and each further digit costs far more.
_SAMPLED_TREE_TOLERANCE = 7e-3
_TRUE_TREE_TOLERANCE = 1e-4
# An exact gap trains further, and counts as closed within the second share of the losses' size.
_EXACT_TOLERANCE = 1e-6
_CLOSED = 2e-5


@dataclass(frozen=True, eq=False)
class PolicyEstimate(GapEstimate):
    """The parts of one estimate of a policy's gap.

    Attributes
    ----------
    extreme_branch_effect : float
        How far one more branch like the most extreme one would move the optimum of the sampled
        tree. It is 0 for the true tree.
    unseen_gain : float
        How far that optimum would fall through rare outcomes that are far better than every branch.
    late_rise : float
        How far the lower bound rose in the last third of SDDP's iterations.
    branches : tuple of ndarray
        Those of the tree, as in `Policy`.
    """

    extreme_branch_effect: float = 0.0
    unseen_gain: float = 0.0
    late_rise: float = 0.0
    branches: tuple[Array, ...] = field(default=(), repr=False)


class PolicyGap(GapEstimator):
    """An estimate of a policy's gap that errs on the high side.

    The policy's risk is scored on simulated paths with a statistic from a fresh sample, as in
    `TwoSampleGap`, which biases it high. From that is taken a lower bound on the optimum of a
    tree. If each stage has few outcomes, that is the true tree. Otherwise it is a sampled tree,
    whose optimum is biased low.

    Parameters
    ----------
    problem : MultistageProblem
    risk : RiskStatistic
    candidate : Policy, callable, or a first-stage decision
        A first-stage decision is completed by a policy that is trained with it fixed.
    n_branches, max_iterations
        As for `MultistageProblem.train`. They apply to the trees that bound the optimum.
    tolerance : float, default=None
        The same. By default it is 1e-4 on the true tree, and 0.007 on a sampled one.
    tree_sampling : {"auto", "iid", "lhs", "sobol", "antithetic"}, default="auto"
        The scheme that draws the branches of each stage.
    random_state : int, Generator, RandomState or None, default=None
        It draws the trees. A procedure gives each replication its own.

    Attributes
    ----------
    candidate_ : Policy
    risk_ : RiskStatistic
        The measure, fitted to the policy's losses on the fresh paths.
    """

    problem: MultistageProblem
    # The solution of the true tree, which all replications share.
    _shared_optimum: Policy | None = None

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
        self.problem = problem
        self.risk = risk
        self.candidate = candidate
        self.n_branches = n_branches
        self.tolerance = tolerance
        self.max_iterations = max_iterations
        self.tree_sampling = tree_sampling
        self.random_state = random_state

    def check_options(self) -> None:
        """Raise `InputError` unless the optimum can be bounded with these parameters."""
        if not isinstance(self.problem, MultistageProblem):
            raise InputError(
                f"problem must be a MultistageProblem, got {type(self.problem).__name__}."
            )
        check_risk(self.risk)
        self.problem.solves_exactly(self.risk, self.n_branches)
        stopping_rule(self._tolerance(), self.max_iterations)

    def check(self) -> Policy:
        self.check_options()
        return self.problem.check_candidate(self.candidate)

    def completed(self, random_state: Seed) -> Self:
        """Return an unfitted copy whose candidate is a `Policy`."""
        self.check_options()
        twin = clone(self)
        twin.candidate = self.problem.as_policy(self.candidate, self.risk, random_state)
        return twin

    def fit(self, fresh: Any, y: Any = None) -> Self:
        """Fit to the fresh paths, of shape (m, q). `y` is ignored."""
        # A seed would draw the same tree for the policy as for the bound on the optimum.
        own_stream = Streams(self.random_state).seed("candidate")
        self.candidate_ = self.completed(own_stream).candidate
        self.risk_ = clone(self.risk).fit(self.problem.losses(self.candidate_, fresh))
        return self

    def fit_losses(self, fresh: Any, third: Any = None) -> Self:
        self.candidate_ = self.check()
        self.risk_ = clone(self.risk).fit(fresh)
        return self

    def samples_trees(self) -> bool:
        """Return whether the optimum is bounded on sampled trees, rather than on the true one."""
        is_exact = self.problem.solves_exactly(self.risk, self.n_branches)
        return not is_exact and self.problem.samples_tree(self.n_branches)

    def share_optimum(self, verbose: bool = False) -> None:
        """Solve the tree now, once for all later estimates. That suits the true tree only."""
        self._shared_optimum = self._solve_tree(verbose)

    def estimate(self, scenarios: Any, sample_weight: Any = None) -> PolicyEstimate:
        """Return the estimate with its parts, on paths that are independent of the fitted ones."""
        check_fitted(self, "candidate_")
        paths, weights = drop_weightless(self.problem.as_scenarios(scenarios), sample_weight)
        losses = self.problem.losses(self.candidate_, paths)
        optimum = self._shared_optimum or self._solve_tree()
        plug_in_term = self.risk.value(losses, weights)
        solution = self._solution(optimum, paths, weights, losses)
        statistic = self._statistic(losses, weights)
        candidate_term = self.risk.value_at(losses, weights, statistic)

        candidate_values = optimal_values = None
        if isinstance(self.risk, HasIntegrand):
            candidate_values = self.risk.integrand(losses, statistic)
            optimal_values = np.full(len(losses), solution.lower_bound)
        return PolicyEstimate(
            gap=max(candidate_term - solution.lower_bound, 0.0),
            candidate_term=candidate_term,
            optimal_term=solution.lower_bound,
            plug_in_term=plug_in_term,
            solution=solution,
            losses=losses,
            candidate_values=candidate_values,
            optimal_values=optimal_values,
            weights=None if sample_weight is None else weights,
            extreme_branch_effect=optimum.largest_influence / (self.n_branches or DEFAULT_BRANCHES),
            unseen_gain=optimum.unseen_gain,
            late_rise=float(optimum.history[-1] - optimum.history[2 * len(optimum.history) // 3]),
            branches=optimum.branches,
        )

    def joined_lower_bound(self, estimates: Sequence[PolicyEstimate]) -> float:
        """Return a lower bound on the optimum of the tree with the branches of all `estimates`."""
        stages = [copy.copy(stage) for stage in self.problem.stages]
        for index, stage in enumerate(stages):
            draws = np.concatenate([estimate.branches[index] for estimate in estimates])
            if len(draws):
                stage.distribution = Discrete(draws)
        joined = clone(self.problem).set_params(stages=stages, solver="cuts")
        return joined.train(
            self.risk,
            n_branches=sys.maxsize,  # No stage is sampled again.
            tolerance=self._tolerance(),
            max_iterations=stopping_rule(0, self.max_iterations, is_sample=True).max_iterations,
            random_state=0,
        ).lower_bound

    def _solve_tree(self, verbose: bool = False) -> Policy:
        return self.problem.train(
            self.risk,
            n_branches=self.n_branches,
            sampling=self.tree_sampling,
            tolerance=self._tolerance(),
            max_iterations=self.max_iterations,
            # A policy that was trained with the same seed has another tree than this one.
            random_state=Streams(self.random_state).seed("replication"),
            verbose=verbose,
        )

    def _tolerance(self) -> float:
        if self.tolerance is not None:
            return self.tolerance
        return _SAMPLED_TREE_TOLERANCE if self.samples_trees() else _TRUE_TREE_TOLERANCE

    def _solution(
        self, optimum: Policy, paths: Array, weights: Array, losses: Array
    ) -> SAASolution:
        """Return the tree's solution. The candidate's risk stands in for its unknown value."""
        value = max(self.risk.value(losses, weights), optimum.lower_bound)
        status = {"settled": "optimal", "iteration_limit": "gap"}.get(
            optimum.status, optimum.status
        )
        names = optimum.variable_names
        return SAASolution(
            optimum.x,
            value,
            optimum.lower_bound,
            status,
            variable_names=names,
            method=optimum.method,
        )

    def _statistic(self, losses: Array, weights: Array) -> Any:
        return self.risk_.statistic_


class ExactPolicyGap(PolicyGap):
    """A policy's gap on all paths of a finite law, which are what `estimate` must be given.

    It takes the parameters of `PolicyGap`, and needs no fresh paths. No stage is sampled.
    """

    needs_fresh = False

    def completed(self, random_state: Seed) -> Self:
        twin = clone(self)
        self.problem.support()  # This refuses a law that cannot be listed.
        twin.n_branches = self.problem.law().support_size() if self.problem.tree is None else None
        twin.check_options()
        if not (isinstance(self.candidate, Policy) or callable(self.candidate)):
            twin.candidate = self.problem.train(
                self.risk,
                first_stage=self.candidate,
                n_branches=twin.n_branches,
                tolerance=self._tolerance(),
                random_state=random_state,
            )
        return twin

    def fit(self, fresh: Any = None, y: Any = None) -> Self:
        """Complete the candidate, and solve the tree."""
        # The seed only steers the search of SDDP. A fixed one makes an exact result repeat.
        whole = self.completed(0).set_params(random_state=0)
        self.candidate_ = whole.check()
        self._shared_optimum = whole._solve_tree()
        return self

    def _tolerance(self) -> float:
        return _EXACT_TOLERANCE if self.tolerance is None else self.tolerance

    def _solution(
        self, optimum: Policy, paths: Array, weights: Array, losses: Array
    ) -> SAASolution:
        """Return the tree's solution, unless one of two feasible policies refutes its bound."""
        own_losses = self.problem.losses(optimum, paths)
        value = self.risk.value(own_losses, weights)
        size = float(max(np.abs(own_losses).max(), np.abs(losses).max()))
        least = min(value, self.risk.value(losses, weights))
        lower_bound = check_lower_bound(optimum.lower_bound, least, size)
        solution = super()._solution(optimum, paths, weights, losses)
        status = solution.status
        if least - lower_bound <= _CLOSED * size:
            status = "optimal"
        elif status == "optimal":
            status = "gap"
        return replace(
            solution, value=value, lower_bound=lower_bound, status=status, losses=own_losses
        )

    def _statistic(self, losses: Array, weights: Array) -> Any:
        return self.risk.statistic(losses, weights)
