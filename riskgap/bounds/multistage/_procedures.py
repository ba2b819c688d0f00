"""The two procedures for a policy: on samples, and on all paths."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np
from sklearn.base import clone

from riskgap._typing import Array
from riskgap.bounds._advice import Advice
from riskgap.bounds._rules import GAP, Pooled
from riskgap.bounds.guard._diagnostics import SAMPLING_DIAGNOSTICS, Run, early_stops
from riskgap.bounds.guard._guard import Guard
from riskgap.bounds.multistage._advice import TreeGuard, advise_on_policy
from riskgap.bounds.multistage._plans import AllPaths, PathsAndTrees
from riskgap.bounds.plans._plans import IndependentDraws, SamplingPlan, Schedule
from riskgap.bounds.plans._tail import default_n_samples
from riskgap.bounds.procedures._base import BoundProcedure
from riskgap.bounds.procedures._mrp import MRP
from riskgap.exceptions import ConvergenceWarning, InputError, RiskGapWarning
from riskgap.gap import GapEstimate, GapEstimator
from riskgap.gap.multistage import ExactPolicyGap, PolicyEstimate, PolicyGap

# A path costs a solve for each stage, and no tree grows with the number of paths.
_DEFAULT_PATHS = 2_000
_FRESH_PER_REPLICATION = 2


def unfinished_training(run: Run) -> Iterator[RiskGapWarning]:
    """Warn once for each reason that the optimum's lower bound stopped rising early."""
    statuses = [estimate.solution.status for estimate in run.estimates]
    for status, cause, remedy in (
        ("time_limit", "at the time limit", "Raise time_limit"),
        ("gap", "short of the optimum", "Raise max_iterations, or lower tolerance,"),
    ):
        if status in statuses:
            yield ConvergenceWarning(
                f"The lower bound on the optimum stopped {cause} in {statuses.count(status)} of "
                f"{len(statuses)} replications. The bound on the gap is still valid, but wider. "
                f"{remedy} to tighten it."
            )


class _PolicyProcedure(BoundProcedure):
    """What both procedures for a policy do alike."""

    estimator: PolicyGap
    _estimator_kind: type[PolicyGap]

    def check_parameters(self) -> None:
        kind = self._estimator_kind
        if not isinstance(self.estimator, kind) or self.estimator.needs_fresh != kind.needs_fresh:
            raise InputError(
                f"{type(self).__name__} needs a {kind.__name__}, got "
                f"{type(self.estimator).__name__}."
            )
        super().check_parameters()
        self.estimator.check_options()

    def _check_data(self, X: Any) -> None:
        if X is not None:
            raise InputError(
                "A policy's gap is bounded on the problem's own law, so it takes no X. To use "
                "data, make each stage's rows its distribution."
            )

    def _copy_estimator(self) -> GapEstimator:
        estimator = clone(self.estimator)
        if self.time_limit is not None:
            estimator.problem.time_limit = self.time_limit
        return estimator


class PolicyMRP(_PolicyProcedure, MRP):
    """`MRP` for a policy, whose estimator is a `PolicyGap`.

    Each replication simulates the policy on `n_samples` paths. Unless the true tree serves them
    all, it also bounds the optimum on a sampled tree of its own. It takes the parameters of `MRP`.
    By default `n_samples` is 2,000, or more for a thin tail, and `n_fresh` is twice that.

    The guard also allows for three more branches like the most extreme one in any tree, and for
    rare gains that a tree lacks.
    """

    _estimator_kind = PolicyGap
    _diagnostics = tuple(
        unfinished_training if check is early_stops else check for check in SAMPLING_DIAGNOSTICS
    )

    def advice(self) -> Advice:
        """Return how much of the bound is sampling error, and what would tighten it most.

        To measure the bias of sampled trees, this solves up to three trees of twice the branches.
        """
        terms = self._guard_terms(GAP, self._level(None))
        tree_guard = TreeGuard(terms.get("extreme branch", 0.0), terms.get("unseen gain", 0.0))
        estimator = cast(PolicyGap, self.estimator_)
        estimates = cast(list[PolicyEstimate], self.estimates_)
        return advise_on_policy(estimator, estimates, self.interval_, tree_guard, self.sampling)

    def _plan(self, X: Any) -> SamplingPlan:
        n_samples = self.n_samples or self._default_paths()
        n_fresh = self.n_fresh
        # The mean has no statistic to fit, but the guard looks at the fresh paths too.
        if n_fresh is None and (self._wants_guard() or not self.estimator.risk.is_neutral()):
            n_fresh = _FRESH_PER_REPLICATION * max(n_samples, _DEFAULT_PATHS)
        paths = IndependentDraws(self._n_replications(), n_samples, n_fresh, 0, self.sampling)
        return PathsAndTrees(paths, self.verbose)

    def _default_paths(self) -> int:
        risk = self.estimator.risk
        # Only a mixture of CVaRs knows its tail before it has seen any loss.
        share = 1.0 if risk.mixture() is None else risk.tail_share(np.zeros(1))
        return max(default_n_samples(share), _DEFAULT_PATHS)

    def _fit_guard(self, schedule: Schedule) -> None:
        # Unlike a sample's solution, a lower bound never is the candidate: no rivals are needed.
        self._fitted_guard = Guard.fit(schedule, self.estimates_, self._n_distinct_scenarios())


class ExactPolicyBound(_PolicyProcedure):
    """Follows a policy along all paths of a finite law, so the bound has no sampling error.

    Its estimator is an `ExactPolicyGap`. It takes the parameters of `BoundProcedure`, and ignores
    those about samples.
    """

    is_exact = True
    _estimator_kind = ExactPolicyGap
    _diagnostics = (unfinished_training,)

    def _plan(self, X: Any) -> SamplingPlan:
        return AllPaths()

    def _n_replications(self) -> int:
        return 1

    def _pool(self, totals: Array, values: Sequence[Array]) -> Pooled:
        return Pooled(float(totals[0]), 0.0, math.inf)

    def _conclude(self, schedule: Schedule, estimates: list[GapEstimate], X: Any = None) -> None:
        [estimate] = estimates
        risk = clone(self.estimator.risk)
        schedule.estimator.risk_ = risk.fit(estimate.losses, sample_weight=estimate.weights)
        super()._conclude(schedule, estimates, X)
