"""The steps of a run, which all bound procedures share."""

import inspect
import math
from collections.abc import Iterator
from contextlib import closing
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from riskgap._estimator import ShortRepr
from riskgap._typing import Seed
from riskgap._validation import check_choice, check_count, check_flag, check_jobs, check_number
from riskgap.bounds._interval import check_confidence
from riskgap.bounds._rules import GAP
from riskgap.bounds.guard._guard import STRATIFIED_SCHEMES
from riskgap.bounds.guard._rivals import solve_halves
from riskgap.bounds.guard._warn import is_silenced, issue
from riskgap.bounds.plans._parallel import one_thread
from riskgap.bounds.plans._plans import DisjointParts, IndependentDraws, SamplingPlan, Schedule
from riskgap.bounds.plans._workers import Workers
from riskgap.bounds.procedures._conclusions import Conclusions
from riskgap.bounds.procedures._progress import Progress
from riskgap.exceptions import ConvergenceWarning, InputError, RiskGapWarning
from riskgap.gap import GapEstimator
from riskgap.risk import HasWorstCase, Nested
from riskgap.sampling import PROCEDURE_SCHEMES, Streams
from riskgap.solvers import Budget, budget_share

# Under a limit, the samples get this share of it, and the guard's own solves get the rest.
_SHARE_OF_SAMPLES = 0.9
# So many replications share a limit equally. With fewer, Student's quantile is large.
NEEDED_IN_TIME = 4
# The result of a replication does not depend on these, so a warm start may change them.
_FREE_IN_WARM_START = ("confidence_level", "n_jobs", "verbose", "warm_start")


class BoundProcedure(Conclusions, ShortRepr):
    """Turns gap estimates on independent samples into a confidence bound on the gap.

    A replication is one sample of scenarios, on which the problem is solved and the gap is
    estimated. `fit` takes the steps of the paper's recipe:

    1. The sampling plan, `_plan`, calls the estimator's `fit` on a fresh sample, and lists the
       replications. The default one draws `_n_replications` of them, or cuts them from `X`.
    2. The workers call the estimator's `estimate` on each replication.
    3. The interval rule, `_pool`, turns the results into an estimate and a standard error.
    4. The guard widens the margin, and `_diagnostics` warn if the bound should not be trusted.

    A subclass must give `_n_replications` and `_pool`, and may replace the other parts.

    Parameters
    ----------
    estimator : GapEstimator
        It holds the problem, the risk measure and the candidate.
    n_samples : int, default=None
        The number n of scenarios in one replication. By default it puts 50 scenarios in the
        measure's tail, within 500 to 20,000, and a policy gets at least 2,000 paths, or 200
        with a control variate. With `fit(X)`, the replications share the rows that the fresh sample
        leaves.
    n_fresh : int, default=None
        The number m of scenarios in the fresh sample, on which the measure's statistic is
        fitted. By default it is 20,000, and for a policy at least 4,000. With `fit(X)` it is the
        rest of X, or a quarter of X if `n_samples` is None too.
    confidence_level : float, default=0.95
        The chance that the bound holds.
    sampling : {"iid", "lhs", "sobol", "sobol-tail", "antithetic"}, default="iid"
        The scheme within each sample. The samples are always independent of each other.
    guard : bool or None, default=None
        Whether to widen the margin for what the samples may have missed, chiefly by the effect of
        three more scenarios like the most extreme one seen, and to draw the rare outcomes that the
        law lists on purpose. This keeps the level under rare events and heavy tails. None turns
        it on for "lhs" and the Sobol schemes only.
    random_state : int, Generator, RandomState or None, default=None
        A seed gives the same interval for any `n_jobs` and any joblib backend.
    n_jobs : int, default=None
        The number of workers, as in joblib.
    verbose : bool, default=False
        Whether to show progress bars.
    time_limit : float, default=None
        Seconds for each solve, in place of the problem's `time_limit`.
    warm_start : bool, default=False
        Whether `fit` continues the last run, after Ctrl-C or with more replications. The interval
        is that of an unbroken run, even without a seed. If anything else has changed but the
        confidence level or the workers, `fit` warns and starts again.

    Attributes
    ----------
    interval_ : GapInterval
        The bound at `confidence_level`.
    gaps_ : ndarray
        The gap estimate of each replication.
    estimates_ : list of GapEstimate
        The same estimates with their parts.
    estimator_ : GapEstimator
        The fitted estimator, which all replications share.
    warnings_ : list of RiskGapWarning
        The warnings that `fit` issued.
    replication_name : str
        What plots and reports call one replication.
    needs_data : bool
        Whether the procedure runs only as `fit(X)`.
    is_exact : bool
        Whether it solves on all scenarios, so that the bound has no sampling error.

    References
    ----------
    Mak, Morton and Wood (1999), "Monte Carlo bounding techniques for determining solution quality
    in stochastic programs", Operations Research Letters 24.
    """

    replication_name = "replication"
    needs_data = False
    is_exact = False

    # Whether the guard also solves the two halves of each sample.
    _guard_solves_halves = False

    # For a procedure that was pickled without these, and a subclass that does not take them.
    warm_start: bool = False
    _progress: Progress | None = None
    guard: bool | None = None

    def __init__(
        self,
        estimator: GapEstimator,
        *,
        n_samples: int | None = None,
        n_fresh: int | None = None,
        confidence_level: float = 0.95,
        sampling: str = "iid",
        guard: bool | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        time_limit: float | None = None,
        warm_start: bool = False,
    ) -> None:
        self.estimator = estimator
        self.n_samples = n_samples
        self.n_fresh = n_fresh
        self.confidence_level = confidence_level
        self.sampling = sampling
        self.guard = guard
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.time_limit = time_limit
        self.warm_start = warm_start

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Bound the gap on samples from the problem, or on the given scenarios `X`.

        The rows of `X` must be independent of the data behind the candidate and, except for
        `CrossFitMRP`, of each other. `y` is ignored.

        At Ctrl-C, the procedure keeps the replications that were finished in order, and their
        interval if they are enough for one, before `KeyboardInterrupt` goes on to the caller.
        """
        self.check_parameters()
        self._check_data(X)
        progress = self._progress = self._progress_to_continue(X)
        with one_thread(), Budget() as budget:
            try:
                with budget_share(_SHARE_OF_SAMPLES):
                    schedule = self._replicate(X, progress)
                self._conclude(
                    schedule, list(progress.estimates), X, is_guarded=self._wants_guard()
                )
                self._warn(list(self._cut_short(budget)))
            except KeyboardInterrupt as interrupt:
                self._keep_finished(progress, X, interrupt)
                raise
        issue(self.warnings_)
        return self

    @classmethod
    def option_names(cls) -> list[str]:
        """Return the names of the constructor's options, which `assess` passes on."""
        return list(inspect.signature(cls).parameters)[1:]

    def check_parameters(self) -> None:
        """Raise `InputError` if a parameter is not valid."""
        if not isinstance(self.estimator, GapEstimator):
            raise InputError(
                "estimator must be a gap estimator, such as TwoSampleGap(problem, risk, "
                f"candidate), got {type(self.estimator).__name__}."
            )
        if self.estimator.trees is not None:
            self.estimator.check_options()
        check_confidence(self.confidence_level)
        check_choice(self.sampling, "sampling", PROCEDURE_SCHEMES)
        if not isinstance(self.guard, bool | np.bool_ | None):
            raise InputError(f"guard must be True, False or None, got {self.guard!r}.")
        check_flag(self.warm_start, "warm_start")
        self._n_replications()
        self._n_third()
        if self.time_limit is not None:
            check_number(self.time_limit, "time_limit", 0, ends="(]")
        check_jobs(self.n_jobs)
        if self.n_samples is not None:
            check_count(self.n_samples, "n_samples", 2)
        if self.n_fresh is not None:
            check_count(self.n_fresh, "n_fresh", int(self.estimator.needs_fresh))

    def _plan(self, X: Any) -> SamplingPlan:
        """Return the plan for `fit(X)`, where X may be None."""
        k = self._n_replications()
        if X is None:
            sizes = (k, self.n_samples, self.n_fresh, self._n_third())
            return IndependentDraws(*sizes, self.sampling, guarded=self._wants_guard())
        return DisjointParts(X, k, self.n_samples, self.n_fresh, self._n_third())

    def _check_data(self, X: Any) -> None:
        name = type(self).__name__
        if isinstance(self.estimator.risk, Nested) and X is None and not self.is_exact:
            raise InputError(
                f"{name} draws paths, and no sample of paths bounds nested risk. Use assess "
                "without a procedure, sizes or a sampling scheme: its bound is certain."
            )
        if X is None:
            if self.needs_data:
                raise InputError(f"{name} needs data: call fit(X). With a simulator, use MRP.")
        elif self.estimator.trees is not None:
            raise InputError(
                "A policy's gap is bounded on the problem's own law, so it takes no X. To use "
                "data, make each stage's rows its distribution. That drops any dependence between "
                "the stages: to keep it, make what carries over, such as the last inflow, a "
                "variable of the stage."
            )
        elif self.is_exact:
            raise InputError(f"{name} uses the problem's support: call fit() without X.")
        elif self.sampling != "iid":
            raise InputError(
                f"sampling={self.sampling!r} draws its own scenarios: call fit() without X."
            )

    def _copy_estimator(self) -> GapEstimator:
        """Return an unfitted copy of the estimator, under this procedure's time limit."""
        estimator = clone(self.estimator)
        if self.time_limit is not None:
            estimator.check_options()
            estimator.problem.time_limit = self.time_limit
        return estimator

    def _wants_guard(self) -> bool:
        if self.is_exact:
            return False
        return self.sampling in STRATIFIED_SCHEMES if self.guard is None else bool(self.guard)

    def _progress_to_continue(self, X: Any) -> Progress:
        """Return the last run's progress if a warm start can use it, and else a new one."""
        # A subclass that takes `**options` may hold parameters that its signature does not name.
        names = {*BoundProcedure.option_names(), *self.option_names(), "estimator"}
        names -= {*_FREE_IN_WARM_START, self._count_name}
        settings = {name: getattr(self, name, None) for name in sorted(names)} | {"X": X}
        if self.warm_start and self._progress is not None:
            changes = self._progress.changes(settings)
            if not changes:
                return self._progress
            message = f"The run starts again, because {' and '.join(changes)} changed."
            issue([RiskGapWarning(f"warm_start cannot continue the last run. {message}")])
        return Progress(settings, Streams(self.random_state))

    def _replicate(self, X: Any, progress: Progress) -> Schedule:
        """Fit the estimator, and add the replications that `progress` lacks to it as they end."""
        # An exact bound is one solve, which is not worth starting workers for.
        workers = Workers(1 if self.is_exact else self.n_jobs, self.verbose, progress.repeats)
        plan = self._plan(X)
        schedule = progress.prepare(plan, self._n_replications(), self._copy_estimator(), workers)

        n_finished = len(progress.estimates)
        n_needed = self._fewest_replications()
        n_sharing = min(max(n_needed, NEEDED_IN_TIME), len(schedule.replications))
        refine = solve_halves if self._wants_guard() and self._guard_solves_halves else None
        results = workers.estimates(
            schedule.replications[n_finished:],
            refine,
            n_needed - n_finished,
            n_sharing - n_finished,
        )
        with closing(results) as estimates:
            for estimate in estimates:
                progress.estimates.append(estimate)
        return schedule

    def _cut_short(self, budget: Budget) -> Iterator[RiskGapWarning]:
        """Say which of the run's own steps a limit has shortened. Solves speak for themselves."""
        steps = sorted({f"the {what}" for what, _ in budget.cut_short if what != "solve"})
        n_finished, n_planned = len(self.estimates_), self._n_replications()
        if n_finished < n_planned:
            steps.append(f"the replications, after {n_finished} of {n_planned}")
        if steps and min(budget.max_seconds, budget.max_work) < math.inf:
            yield ConvergenceWarning(
                f"The budget cut short {', and '.join(steps)}. The bound rests on less evidence, "
                "and may be wider. Raise time_budget."
            )

    def _keep_finished(self, progress: Progress, X: Any, interrupt: KeyboardInterrupt) -> None:
        """Set the fitted attributes that the finished part of an interrupted run can give."""
        for name in ("interval_", "estimator_", "warnings_"):
            self.__dict__.pop(name, None)  # They may be left from an earlier run.
        self.estimates_ = list(progress.estimates)
        self.gaps_ = GAP.totals(self.estimates_)
        if progress.schedule is None or len(self.estimates_) < self._fewest_replications():
            return
        progress.repeats.check()
        self._conclude(progress.schedule, self.estimates_, X, is_guarded=self._wants_guard())
        n_planned = len(progress.schedule.replications)
        if len(self.estimates_) < n_planned:
            self._warn([_interrupted(len(self.estimates_), n_planned)])
        if not is_silenced():
            # A caller of `assess` never gets the procedure, but sees the traceback.
            interrupt.add_note(" ".join([str(self.interval_), *self.interval_.notes]))


def _interrupted(n_finished: int, n_planned: int) -> RiskGapWarning:
    return ConvergenceWarning(
        f"The run was interrupted, so the bound rests on the first {n_finished:,} of "
        f"{n_planned:,} replications."
    )


def refuse_coherent(procedure: BoundProcedure) -> None:
    """Raise unless the measure is a minimised mean over scenarios, as the procedure needs."""
    if isinstance(procedure.estimator.risk, HasWorstCase):
        raise InputError(
            f"{type(procedure).__name__} does not take a CoherentRisk. Its margin needs a risk "
            "that is a mean over scenarios, and this one is the worst of many such means. "
            "Use ThreeSampleMRP."
        )
