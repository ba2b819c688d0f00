"""The gap of a policy under nested risk, which no sample of paths estimates."""

import math
import sys
from dataclasses import replace
from typing import Any, Self

import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap._validation import drop_weightless
from riskgap.gap._estimate import GapEstimate, PolicyEstimate
from riskgap.gap._trees import Trees
from riskgap.gap.multistage import ExactPolicyGap
from riskgap.problems import Policy, SAASolution
from riskgap.problems.multistage import (
    NestedOnPaths,
    check_can_be_proven,
    has_few_paths,
    proven_limits,
)
from riskgap.risk import Nested
from riskgap.solvers import NoBoundInTime, check_lower_bound


class NestedGap(ExactPolicyGap):
    """`ExactPolicyGap` under nested risk. Without any paths, it takes the policy's upper bound."""

    risk: Nested

    def support(self) -> tuple[Array, Array]:
        """Return all paths if they are few, and otherwise none."""
        if has_few_paths(self.problem, self.risk):
            return super().support()
        return np.zeros((0, 1)), np.zeros(0)

    def fit(self, fresh: Any = None, y: Any = None) -> Self:
        """Complete the candidate and bound the optimum, for the paths `fresh` of `support`."""
        has_few_paths(self.problem, self.risk)  # This refuses a law that is not finite.
        if fresh is None:
            n_paths = self.problem.law().support_size()
            remedy = "Use assess, which bounds a trained policy without listing them."
            limits.check("MAX_SUPPORT_SIZE", n_paths, "The number of paths", remedy)
        if fresh is None or len(fresh):
            return super().fit()
        check_can_be_proven(self.problem, self.risk, self.candidate)
        trees = Trees(self.problem, self.risk, None, self.tolerance, self.max_iterations)
        policy = self.candidate
        if self._needs_completion():
            policy = trees.complete(self.candidate, 0)
            if policy.status == "time_limit" and math.isinf(policy.upper_bound):
                raise NoBoundInTime(
                    "The time ran out before the policy that completes this decision had an upper "
                    "bound. Raise time_limit."
                )
        self.candidate_ = self._shared_optimum = self.problem.check_candidate(policy)
        self._proven = proven_limits(self.problem, self.risk, self.candidate_)
        if not self._proven.is_free or (self.tolerance, self.max_iterations) != (None, None):
            # No stage may be sampled.
            self._shared_optimum = replace(trees, n_branches=sys.maxsize).solve(0)
        return self

    def estimate(self, scenarios: Any, sample_weight: Any = None) -> GapEstimate:
        """Return the gap on all paths with their probabilities, or its bound on none."""
        best = self._shared_optimum
        assert best is not None, "The estimator has been fitted."
        if not len(scenarios):
            return self._from_limits(best)

        paths, weights = drop_weightless(self.problem.as_scenarios(scenarios), sample_weight)
        on_paths = NestedOnPaths(self.problem, self.risk, paths, weights)
        losses = self.problem.losses(self.candidate_, paths)
        optimum = replace(self.trees, risk=on_paths).optimum(best, paths, weights, losses, None)
        value = on_paths.value(losses, weights)
        return _estimate(optimum.solution, value, value, losses, weights)

    def _from_limits(self, best: Policy) -> GapEstimate:
        low, high, is_free = self._proven
        lower_bound = max(best.lower_bound, low) if is_free else best.lower_bound
        lower_bound = check_lower_bound(lower_bound, high, abs(high))
        # How the candidate's own training ended is a trait of the candidate, and no early stop.
        is_cut_short = best is not self.candidate_ and best.status == "time_limit"
        solution = SAASolution(
            best.x,
            min(best.upper_bound, high),
            lower_bound,
            "time_limit" if is_cut_short else "optimal",
            variable_names=best.variable_names,
            method=best.method,
        )
        return _estimate(solution, max(low, lower_bound), high, np.zeros(0), np.zeros(0))


def _estimate(
    solution: SAASolution, low: float, high: float, losses: Array, weights: Array
) -> GapEstimate:
    """Return the gap of a candidate whose risk lies between `low` and `high`."""
    return PolicyEstimate(
        gap=max(high - solution.lower_bound, 0.0),
        candidate_term=high,
        optimal_term=solution.lower_bound,
        plug_in_term=low,
        solution=solution,
        losses=losses,
        candidate_values=None,
        optimal_values=None,
        weights=weights,
    )
