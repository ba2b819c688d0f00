"""A whole training under nested risk: SDDP, and then rounds that tighten the upper bound."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from riskgap.risk import Nested
from riskgap.solvers._budget import Budget, OutOfTime, budget_share, deadline
from riskgap.solvers._options import SolverOptions
from riskgap.solvers.methods.nested._approximation import Approximation
from riskgap.solvers.methods.nested._points import box_corners, more_points
from riskgap.solvers.methods.sddp import CutRule, StoppingRule, train_sddp
from riskgap.solvers.models._multistage import MultistageModel
from riskgap.solvers.models._tree import Branching
from riskgap.solvers.multistage._rules import Trained

# The upper bound closes in more slowly than the lower. So the cuts get these shares of a limit, and
# of the tolerance.
_BUDGET_OF_CUTS = 0.4
_TOLERANCE_OF_CUTS = 0.5
# By default the rounds may do the work that the cuts took, and at least this much.
_LEAST_WORK = 3.0
_FIRST_POINTS = 32
# A round has between so many times the points of the last. Its cost grows with their square.
_LEAST_GROWTH = 1.2
_GROWTH = 2.5
# The rounds end once so many in a row have each left this share of the gap.
_IDLE_ROUNDS = 2
_IDLE_SHARE = 0.95
# A round that finds no bound at all is not idle until it has so many points.
_POINTS_WITHOUT_BOUND = 500


def train_nested(
    model: MultistageModel,
    branchings: Sequence[Branching],
    risk: Any,
    stopping: StoppingRule,
    options: SolverOptions,
    rng: np.random.Generator,
    n_jobs: int,
    report: Callable[[float, int], None],
    start: Any,
) -> Trained:
    """Do as `train_sddp` does, and return a policy that has an upper bound if one is found."""
    job = (options, rng, n_jobs, report, start)
    if any(stage.sampled for stage in branchings):  # A bound on a sample says nothing of the law.
        return train_sddp(model, branchings, risk, stopping, *job)
    with Budget() as whole, budget_share(_BUDGET_OF_CUTS):
        finer = replace(stopping, tolerance=_TOLERANCE_OF_CUTS * stopping.tolerance)
        trained = train_sddp(model, branchings, risk, finer, *job)
    if trained.status == "interrupted":
        return trained

    cuts = cast(CutRule, trained.rule).on_threads(n_jobs)
    rounds = _Rounds(cuts, branchings, risk, trained.lower_bound, rng)
    work = max(whole.work, _LEAST_WORK) if stopping.may_widen else math.inf
    status = "time_limit"
    try:
        with options.budget() as budget, suppress(OutOfTime), deadline():
            status = rounds.run(stopping, work)
    except KeyboardInterrupt:
        status = "interrupted"
    if status in ("time_limit", "iteration_limit"):
        budget.record("training", "iterations" if status == "iteration_limit" else None)
    if status != "settled":
        trained = replace(trained, status=status)
    if rounds.best is None or math.isinf(rounds.gap()):
        return trained
    rule = rounds.best.rule().on_threads(1)
    upper_bound = rounds.best.upper_bound()
    return replace(trained, rule=rule, upper_bound=upper_bound, estimated_gap=rounds.gap())


class _Rounds:
    """Each round adds points, and values all of them again. `best` is the last one that ended."""

    def __init__(
        self,
        cuts: CutRule,
        branchings: Sequence[Branching],
        risk: Nested,
        lower_bound: float,
        rng: np.random.Generator,
    ) -> None:
        self.best: Approximation | None = None
        self._job = (cuts, branchings, risk)
        self._lower_bound = lower_bound
        self._rng = rng

    def gap(self) -> float:
        """Return the distance between the two bounds."""
        return math.inf if self.best is None else self.best.upper_bound() - self._lower_bound

    def run(self, stopping: StoppingRule, work: float) -> str:
        """Add points until there is a reason to stop, such as the end of the `work`. Return it."""
        cuts, branchings, _ = self._job
        allowed = stopping.tolerance * max(abs(self._lower_bound), 1e-2 * cuts.model.cost_unit)
        n_points, wanted, n_idle, is_limited = 0, _FIRST_POINTS, 0, False
        with Budget() as whole:
            self.best = Approximation(*self._job, box_corners(cuts, branchings))
            while (before := self.gap()) > allowed:
                if n_idle == _IDLE_ROUNDS:
                    return "settled" if stopping.may_widen else "gap"
                if n_points >= stopping.max_iterations:
                    return "iteration_limit"
                if wanted < min(_LEAST_GROWTH * n_points, stopping.max_iterations):
                    return "time_limit" if is_limited else "settled"
                with Budget() as last:
                    points = more_points(self.best, wanted - n_points, self._rng)
                    self.best = Approximation(*self._job, points)
                n_points = wanted
                is_searching = math.isinf(self.gap()) and n_points < _POINTS_WITHOUT_BOUND
                n_idle = 0 if is_searching or self.gap() < _IDLE_SHARE * before else n_idle + 1

                growth, is_limited = _next_growth(whole, last, work)
                wanted = min(int(growth * n_points), stopping.max_iterations)
        return "settled"


def _next_growth(whole: Budget, last: Budget, work: float) -> tuple[float, bool]:
    """Return the growth in points that fits after the `last` round, and whether a limit sets it."""

    def fitting(left: float, spent: float) -> float:
        return math.sqrt(max(left, 0.0) / spent) if spent else math.inf

    by_default = min(fitting(work - whole.work, last.work), _GROWTH)
    by_time = fitting(whole.seconds_left(), last.seconds)
    by_limits = min(by_time, fitting(whole.work_left(), last.work))
    return min(by_default, by_limits), by_limits < by_default
