"""The least risk of a multistage problem, bounded from below on a tree.

If each stage has few outcomes, that is the true tree. Otherwise it is a sampled tree, whose optimum
is biased low as that of a sample problem is.

References
----------
Chiralaksanakul and Morton (2004), "Assessing policy quality in multi-stage stochastic
programming", for the mean.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from riskgap._typing import Array, Seed
from riskgap.exceptions import InputError
from riskgap.gap._estimate import Optimum, PolicyEstimate
from riskgap.problems import MultistageProblem, Policy, SAASolution, ScenarioTree
from riskgap.problems.multistage import DEFAULT_BRANCHES, stopping_rule
from riskgap.risk import HasIntegrand, RiskStatistic
from riskgap.sampling import Streams
from riskgap.solvers import budget_share, check_lower_bound

# The noise and the bias of sampled trees are of this order, and each further digit costs far more.
_SAMPLED_TREE_TOLERANCE = 0.01
# An exact gap trains further, and counts as closed within the second share of the losses' size.
_EXACT_TOLERANCE = 1e-6
_CLOSED = 2e-5
# Under a limit, these trainings get so much of what is left when they begin.
_SHARE_OF_COMPLETION = 0.3
_SHARE_OF_TRUE_TREE = 0.6
_STATUSES = {"settled": "optimal", "iteration_limit": "gap"}


@dataclass(frozen=True, eq=False)
class Trees:
    """Says which trees bound the optimum, and solves them. `PolicyGap` explains the options.

    With `is_whole`, no stage is sampled, and the paths of an estimate are all that there are.
    """

    problem: MultistageProblem
    risk: RiskStatistic
    n_branches: int | None = None
    tolerance: float | None = None
    max_iterations: int | None = None
    sampling: str = "auto"
    is_whole: bool = False

    def check(self) -> None:
        """Raise `InputError` unless the optimum can be bounded with these options."""
        if not isinstance(self.problem, MultistageProblem):
            raise InputError(
                f"problem must be a MultistageProblem, got {type(self.problem).__name__}."
            )
        self.problem.solves_exactly(self.risk, self._branches())
        stopping_rule(self._tolerance(), self.max_iterations)

    def are_sampled(self) -> bool:
        """Return whether the optimum is bounded on sampled trees, rather than on the true one."""
        is_exact = self.problem.solves_exactly(self.risk, self._branches())
        return not is_exact and self.problem.samples_tree(self._branches())

    def complete(self, first_stage: Any, random_state: Seed) -> Policy:
        """Return a policy that is trained with this first decision fixed."""
        options: dict[str, Any] = {}
        if self.is_whole:
            options = {"n_branches": self._branches(), "tolerance": self._tolerance()}
        with budget_share(_SHARE_OF_COMPLETION):
            return uninterrupted(
                self.problem.train(
                    self.risk, first_stage=first_stage, random_state=random_state, **options
                )
            )

    def solve(self, random_state: Seed, verbose: bool = False) -> Policy:
        """Return the best policy for one tree, with its lower bound."""
        return uninterrupted(
            self.problem.train(
                self.risk,
                n_branches=self._branches(),
                sampling=self.sampling,
                tolerance=self._tolerance(),
                max_iterations=self.max_iterations,
                # A policy that was trained with the same seed has another tree than this one.
                random_state=Streams(random_state).seed("replication"),
                verbose=verbose,
            )
        )

    def solve_once(self, candidate: Policy, random_state: Seed, verbose: bool = False) -> Policy:
        """Return the solution of the true tree, which serves all replications."""
        is_default = (self._branches(), self._tolerance(), self.max_iterations) == (None,) * 3
        if is_default and self.problem.bounds_optimum(candidate, self.risk):
            return candidate  # Training it again would prove the same bound.
        with budget_share(_SHARE_OF_TRUE_TREE):
            return self.solve(random_state, verbose)

    def optimum(
        self, policy: Policy, paths: Array, weights: Array, losses: Array, controls: Array | None
    ) -> Optimum:
        """Return what a tree's `policy` says of the optimum, beside the candidate's `losses`."""
        risk = self.risk.value(losses, weights) - (0.0 if controls is None else weights @ controls)
        solution = SAASolution(
            policy.x,
            # The candidate's risk stands in for the policy's unknown one.
            max(float(risk), policy.lower_bound),
            policy.lower_bound,
            _STATUSES.get(policy.status, policy.status),
            variable_names=policy.variable_names,
            method=policy.method,
        )
        if self.is_whole:
            solution = self._verified(solution, self.problem.losses(policy, paths), losses, weights)
        kind = partial(
            PolicyEstimate,
            extreme_branch_effect=policy.largest_influence / (self.n_branches or DEFAULT_BRANCHES),
            unseen_gain=policy.unseen_gain,
            late_rise=float(policy.history[-1] - policy.history[2 * len(policy.history) // 3]),
            branches=policy.branches,
        )
        return Optimum(solution, solution.lower_bound, losses, None, controls, kind)

    def joined_lower_bound(self, estimates: Sequence[PolicyEstimate]) -> float:
        """Return a lower bound on the optimum of the tree with the branches of all `estimates`."""
        joined = self.problem.on_branches([estimate.branches for estimate in estimates])
        policy = joined.set_params(solver="cuts").train(
            self.risk,
            n_branches=sys.maxsize,  # No stage is sampled again.
            tolerance=self._tolerance(),
            max_iterations=self.max_iterations,
            random_state=0,
        )
        return uninterrupted(policy).lower_bound

    def _verified(
        self, solution: SAASolution, own_losses: Array, losses: Array, weights: Array
    ) -> SAASolution:
        """Return the true tree's solution, unless one of two feasible policies refutes it."""
        value = self.risk.value(own_losses, weights)
        size = float(max(np.abs(own_losses).max(), np.abs(losses).max()))
        least = min(value, self.risk.value(losses, weights))
        lower_bound = check_lower_bound(solution.lower_bound, least, size)
        status = solution.status
        if least - lower_bound <= _CLOSED * size:
            status = "optimal"
        elif status == "optimal":
            status = "gap"
        return replace(
            solution, value=value, lower_bound=lower_bound, status=status, losses=own_losses
        )

    def _branches(self) -> int | None:
        if not self.is_whole:
            return self.n_branches
        is_listed = isinstance(self.problem.tree, ScenarioTree)
        return None if is_listed else self.problem.law().support_size()

    def _tolerance(self) -> float | None:
        if self.tolerance is not None:
            return self.tolerance
        if self.is_whole:
            return _EXACT_TOLERANCE
        return _SAMPLED_TREE_TOLERANCE if self.are_sampled() else None


def uninterrupted(policy: Policy) -> Policy:
    """Return a policy that was just trained, or pass on the Ctrl-C that ended its training."""
    if policy.status == "interrupted":
        raise KeyboardInterrupt
    return policy


def proven_risk(given: Any, policy: Policy) -> float:
    """Return a lower bound on the risk of the `policy` that stands for a `given` candidate.

    There is one if it was just trained for that measure, on the true tree.
    """
    was_trained = not isinstance(given, Policy) and not policy.sampled
    return policy.lower_bound if was_trained else -math.inf


def has_controls(problem: Any, risk: RiskStatistic, candidate: Any) -> bool:
    """Return whether a candidate is scored with a control variate, as a trained policy is."""
    is_multistage = isinstance(problem, MultistageProblem)
    return is_multistage and isinstance(risk, HasIntegrand) and problem.has_controls(candidate)
