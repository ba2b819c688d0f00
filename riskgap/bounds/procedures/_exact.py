"""The gap itself, for a problem with few enough scenarios to solve on all of them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from riskgap._typing import Array
from riskgap.bounds._rules import Pooled
from riskgap.bounds.guard._diagnostics import early_stops
from riskgap.bounds.plans._plans import SamplingPlan, Schedule, WholeSupport
from riskgap.bounds.procedures._base import BoundProcedure
from riskgap.gap import GapEstimate, GapEstimator
from riskgap.risk import Nested


class ExactBound(BoundProcedure):
    """Solves once on all scenarios of a finite law, so the bound has no sampling error.

    `assess` turns to it where that costs no more than sampling. If the solve stops early, the
    bound rests on the solver's lower bound: it is then above the gap, and still certain. The
    interval's `sampling` is "exact". It takes the parameters of `BoundProcedure`, and ignores
    those about samples.
    """

    is_exact = True
    _diagnostics = (early_stops,)

    def _plan(self, X: Any) -> SamplingPlan:
        return WholeSupport()

    def _n_replications(self) -> int:
        return 1

    def _pool(self, totals: Array, values: Sequence[Array]) -> Pooled:
        return Pooled(float(totals[0]), 0.0, math.inf)

    def _conclude(
        self, schedule: Schedule, estimates: list[GapEstimate], X: Any = None, **options: bool
    ) -> None:
        # The solve needed no statistic, but a user may ask the estimator for the true one.
        [estimate] = estimates
        assert estimate.weights is not None
        estimator = self._copy_estimator()
        if estimator.trees is not None:
            estimator.candidate = schedule.estimator.candidate_  # It may have been completed.
        if isinstance(estimator.risk, Nested):  # It has no statistic.
            estimator = schedule.estimator
        else:
            estimator.fit_law(estimate.losses, estimate.weights)
        super()._conclude(replace(schedule, estimator=estimator), estimates, X)


class ExactPolicyBound(ExactBound):
    """`ExactBound` under the name that it has for a policy, which it follows along all paths."""


def exact_kind(estimator: GapEstimator) -> type[ExactBound]:
    """Return the name under which this estimator's exact bound runs."""
    return ExactBound if estimator.trees is None else ExactPolicyBound
