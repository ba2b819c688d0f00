"""What all bound procedures share: the steps of a run, and the results that it offers."""

import inspect
import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from riskgap._estimator import ShortRepr
from riskgap._typing import Array, Seed
from riskgap._validation import (
    check_choice,
    check_count,
    check_fitted,
    check_flag,
    check_jobs,
    check_number,
)
from riskgap.bounds._advice import Advice, advise, bias_removed_by_doubling
from riskgap.bounds._interval import GapInterval, check_confidence, table_rows
from riskgap.bounds._rules import (
    GAP,
    OPTIMUM_BIASED_LOW,
    RISK_BIASED_HIGH,
    RISK_BIASED_LOW,
    Pooled,
    Quantity,
    overflows,
)
from riskgap.bounds._subject import subject
from riskgap.bounds.guard._dependence import MAX_TESTED_ROWS, shuffled_series
from riskgap.bounds.guard._diagnostics import (
    SAMPLING_DIAGNOSTICS,
    Diagnostic,
    InfiniteRiskWarning,
    Run,
    solver_slack,
)
from riskgap.bounds.guard._effects import n_missed
from riskgap.bounds.guard._guard import STRATIFIED_SCHEMES, Guard
from riskgap.bounds.guard._rivals import candidate_won_every_sample, look_for_rivals
from riskgap.bounds.guard._warn import is_silenced, issue
from riskgap.bounds.plans._parallel import one_thread
from riskgap.bounds.plans._plans import DisjointParts, IndependentDraws, SamplingPlan, Schedule
from riskgap.bounds.plans._reuse import pilot_bases
from riskgap.bounds.plans._samples import given_chunks
from riskgap.bounds.plans._workers import Workers
from riskgap.bounds.procedures._progress import Progress
from riskgap.exceptions import ConvergenceWarning, InputError, RiskGapWarning
from riskgap.gap import GapEstimate, GapEstimator, check_problem
from riskgap.risk import HasWorstCase, RiskStatistic, quantiles
from riskgap.sampling import PROCEDURE_SCHEMES, Streams
from riskgap.solvers import reuse_bases

# The result of a replication does not depend on these, so a warm start may change them.
_FREE_IN_WARM_START = ("confidence_level", "n_jobs", "verbose", "warm_start")


class BoundProcedure(ShortRepr):
    """Turns gap estimates on independent samples into a confidence bound on the gap.

    A replication is one sample of scenarios, on which the problem is solved and the gap is
    estimated. A procedure has three parts, and `fit` runs them in turn:

    1. The sampling plan, `_plan`, says which samples to solve. The default one draws
       `_n_replications` of them from the problem, or cuts them from `X`.
    2. The interval rule, `_pool`, turns their results into an estimate and a standard error.
    3. The diagnostics, `_diagnostics`, warn if the bound should not be trusted.

    A subclass must give `_n_replications` and `_pool`, and may replace the other two parts.

    Parameters
    ----------
    estimator : GapEstimator
        It holds the problem, the risk measure and the candidate.
    n_samples : int, default=None
        The number n of scenarios in one replication. By default it puts 50 scenarios in the
        measure's tail, within 500 to 20,000. With `fit(X)`, the replications share the rows that
        the fresh sample leaves.
    n_fresh : int, default=None
        The number m of scenarios in the fresh sample, on which the measure's statistic is
        fitted. By default it is 20,000. With `fit(X)` it is the rest of X, or a quarter of X if
        `n_samples` is None too.
    confidence_level : float, default=0.95
        The chance that the bound holds.
    sampling : {"iid", "lhs", "sobol", "sobol-tail", "antithetic"}, default="iid"
        The scheme within each sample. The samples are always independent of each other.
    guard : bool or None, default=None
        Whether to widen the margin for what the samples may have missed, chiefly by the effect of
        three more scenarios like the most extreme one seen. This keeps the level under rare
        events and heavy tails. None turns it on for "lhs" and the Sobol schemes only.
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

    _diagnostics: tuple[Diagnostic, ...] = SAMPLING_DIAGNOSTICS
    # Whether the guard also solves the two halves of each sample.
    _guard_solves_halves = False
    # What `advice` calls the ways to get larger sample problems, and more of them.
    _larger_samples = "n_samples"
    _more_replications: str | None = None
    # The parameter that a warm start may raise to extend a run.
    _count_name = "n_replications"

    # For a procedure that was pickled without these, and a subclass that does not take them.
    warm_start: bool = False
    _progress: Progress | None = None
    _table_rows: int | None = None
    guard: bool | None = None
    _fitted_guard: Guard | None = None
    _law_notes: tuple[str, ...] = ()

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
        plan = self._plan(X)
        progress = self._progress = self._progress_to_continue(X)
        with one_thread():
            try:
                estimator = self._copy_estimator()
                with reuse_bases(None if self.is_exact else pilot_bases(estimator, X)):
                    schedule = self._replicate(plan, estimator, progress)
                self._conclude(schedule, list(progress.estimates), X)
            except KeyboardInterrupt as interrupt:
                self._keep_finished(progress, X, interrupt)
                raise
        issue(self.warnings_)
        return self

    def interval(self, confidence_level: float | None = None) -> GapInterval:
        """Return the interval at another level, without solving again."""
        level = self._level(confidence_level)
        gap = self._pooled(GAP)
        guard_terms = self._guard_terms(GAP, level)
        guard = sum(guard_terms.values(), 0.0)
        return GapInterval(
            low=0.0,
            high=gap.mean + gap.margin(level) + guard,
            estimate=gap.mean,
            standard_error=gap.standard_error,
            confidence_level=level,
            candidate_risk=self._candidate_risk(),
            procedure=type(self).__name__,
            sampling="exact" if self.is_exact else self.sampling,
            n_samples=min(len(estimate.losses) for estimate in self.estimates_),
            n_fresh=self._n_fresh,
            n_replications=len(self.estimates_),
            notes=self._notes(),
            guard=guard,
            solver_slack=solver_slack(self.estimates_),
            table_rows=self._table_rows,
            guard_terms=guard_terms,
            missable_probability=self._missable_probability(level),
            risk_looks_infinite=any(isinstance(w, InfiniteRiskWarning) for w in self.warnings_),
            **subject(self.estimator_, self.random_state),
        )

    def candidate_risk_limits(self, confidence_level: float | None = None) -> tuple[float, float]:
        """Return two-sided confidence limits on the candidate's risk.

        The lower limit rests on each sample's own value of the risk, which is biased low. The
        upper one rests on the statistic of the fresh sample, which biases the risk high.
        """
        return self._limits(RISK_BIASED_LOW, RISK_BIASED_HIGH, confidence_level)

    def optimal_value_limits(self, confidence_level: float | None = None) -> tuple[float, float]:
        """Return two-sided confidence limits on the least risk that any decision has.

        The lower limit rests on the optima of the samples, and the upper one is the candidate's.
        """
        return self._limits(OPTIMUM_BIASED_LOW, RISK_BIASED_HIGH, confidence_level)

    def advice(self) -> Advice:
        """Return how much of the bound is sampling error, and what would tighten it most.

        To measure the bias that comes from the sample size, this solves up to five more problems.
        """
        check_fitted(self, "interval_")
        bias = 0.0
        if not self.is_exact:
            workers = Workers(self.n_jobs)
            bias = bias_removed_by_doubling(
                self.estimator_, self._samples, self.estimates_, workers
            )
        return advise(
            self.estimates_, self.interval_, bias, self._larger_samples, self._more_replications
        )

    def loss_sample(self, max_size: int = 1_000_000) -> tuple[Array, RiskStatistic]:
        """Return about `max_size` of the candidate's sampled losses, and the fitted measure."""
        check_fitted(self, "interval_")
        if self.is_exact:
            raise InputError(
                f"An {type(self).__name__} has no sample to draw: pass the measure and losses."
            )
        estimates = self.estimates_[: 1 + max_size // self.interval_.n_samples]
        losses = np.concatenate([_equally_likely_losses(estimate) for estimate in estimates])
        if self.estimator_.needs_fresh:
            return losses, self.estimator_.risk_
        return losses, clone(self.estimator_.risk).fit(losses)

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

    # The sampling plan.

    def _plan(self, X: Any) -> SamplingPlan:
        """Return the plan for `fit(X)`, where X may be None."""
        k = self._n_replications()
        if X is None:
            sizes = (k, self.n_samples, self.n_fresh, self._n_third())
            return IndependentDraws(*sizes, self.sampling, guarded=self._wants_guard())
        return DisjointParts(X, k, self.n_samples, self.n_fresh, self._n_third())

    def _n_replications(self) -> int:
        """Return the number of sample problems."""
        raise NotImplementedError(f"{type(self).__name__} must define _n_replications().")

    def _n_third(self) -> int:
        """Return the size of the sample that picks a coherent measure's worst case, or 0."""
        return 0

    def _fewest_replications(self) -> int:
        """Return how many finished replications give an interval, in an interrupted run."""
        return self._n_replications()

    # What a run on given scenarios adds to the diagnostics.

    def _order_warnings(self, X: Any) -> list[RiskGapWarning]:
        """Return a warning if the order of the rows matters, which shuffling destroys."""
        estimator = self.estimator_
        chunks = given_chunks(estimator.problem.as_scenarios(X)[-MAX_TESTED_ROWS:])
        losses = Workers(self.n_jobs).losses(estimator.problem, estimator.candidate_, chunks, "")
        remedy = "For a time series, use CrossFitMRP (procedure='crossfit') without shuffling."
        return list(shuffled_series(losses, remedy))

    def _rows_needed(self, size: int, n_replications: int) -> int:
        """Return the rows of X that give every sample, the fresh one too, `size` scenarios."""
        return n_replications * size + self._fresh_rows_needed(size) + self._n_third()

    def _fresh_rows_needed(self, size: int) -> int:
        if not self.estimator.needs_fresh:
            return 0
        return 1 if self.estimator.risk.is_neutral() else size

    def _remedy_on_data(self, size: int, n_rows: int) -> str:
        """Return the settings that give samples of `size`, or how many rows those would take."""
        counts = range(self._n_replications(), self._fewest_replications() - 1, -1)
        count = next((k for k in counts if self._rows_needed(size, k) <= n_rows), None)
        if count is None:
            needed = self._rows_needed(size, counts[-1])
            return f"X has {n_rows:,} rows, and at least {needed:,} are needed. Give more rows"
        settings = {self._count_name: count} if count < counts[0] else {}
        settings["n_samples"] = size
        if self._fresh_rows_needed(size) > 1:
            settings["n_fresh"] = size + n_rows - self._rows_needed(size, count)
        return "Set " + ", ".join(f"{name}={value}" for name, value in settings.items())

    # The interval rule.

    def _pool(self, totals: Array, values: Sequence[Array]) -> Pooled:
        """Pool a quantity, such as the gap, into one estimate with its standard error.

        `totals` has the quantity's estimate from each replication, and `values` has an array for
        each replication with the quantity's value in each scenario.
        """
        raise NotImplementedError(f"{type(self).__name__} must define _pool().")

    def _values_to_pool(self, quantity: Quantity) -> list[Array]:
        """Return the `values` that `_pool` gets."""
        return quantity.values(self.estimates_)

    def _n_distinct_scenarios(self) -> int:
        """Return the number of scenarios behind all replications, for the guard."""
        return sum(len(estimate.losses) for estimate in self.estimates_)

    # The steps that every procedure takes alike.

    def _check_data(self, X: Any) -> None:
        name = type(self).__name__
        if X is None:
            if self.needs_data:
                raise InputError(f"{name} needs data: call fit(X). With a simulator, use MRP.")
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
            check_problem(estimator.problem)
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

    def _replicate(
        self, plan: SamplingPlan, estimator: GapEstimator, progress: Progress
    ) -> Schedule:
        """Solve the replications that `progress` lacks, and add each to it as it ends."""
        # An exact bound is one solve, which is not worth starting workers for.
        workers = Workers(1 if self.is_exact else self.n_jobs, self.verbose, progress.repeats)
        schedule = progress.prepare(plan, self._n_replications(), estimator, workers)
        remaining = schedule.replications[len(progress.estimates) :]
        with_halves = self._wants_guard() and self._guard_solves_halves
        with closing(workers.estimates(remaining, with_halves)) as estimates:
            for estimate in estimates:
                progress.estimates.append(estimate)
        return schedule

    def _keep_finished(self, progress: Progress, X: Any, interrupt: KeyboardInterrupt) -> None:
        """Set the fitted attributes that the finished part of an interrupted run can give."""
        for name in ("interval_", "estimator_", "warnings_"):
            self.__dict__.pop(name, None)  # They may be left from an earlier run.
        self.estimates_ = list(progress.estimates)
        self.gaps_ = GAP.totals(self.estimates_)
        if progress.schedule is None or len(self.estimates_) < self._fewest_replications():
            return
        progress.repeats.check()
        self._conclude(progress.schedule, self.estimates_, X)
        if not is_silenced():
            # A caller of `assess` never gets the procedure, but sees the traceback.
            interrupt.add_note(" ".join([str(self.interval_), *self.interval_.notes]))

    def _conclude(self, schedule: Schedule, estimates: list[GapEstimate], X: Any = None) -> None:
        """Set the fitted attributes from the finished replications."""
        n_planned = len(schedule.replications)
        schedule = replace(schedule, replications=schedule.replications[: len(estimates)])
        samples = (each.sample.scenarios(each.estimator.problem) for each in schedule.replications)
        schedule.estimator.check_across(samples, estimates)
        self.estimator_ = schedule.estimator
        self.estimates_ = estimates
        self.gaps_ = GAP.totals(estimates)
        self._samples = [replication.sample for replication in schedule.replications]
        self._n_fresh = len(schedule.fresh_losses)
        self._law_notes = schedule.notes
        self._table_rows = table_rows(schedule.estimator.problem) if X is None else None
        self._fitted_guard = None
        if self._wants_guard():
            self._fit_guard(schedule)

        self.warnings_: list[RiskGapWarning] = []
        self.warnings_ = self._diagnose(schedule, self.interval().high, X)
        if len(estimates) < n_planned:
            self.warnings_.append(_interrupted(len(estimates), n_planned))
        self.interval_ = self.interval()

    def _diagnose(self, schedule: Schedule, bound: float, X: Any) -> list[RiskGapWarning]:
        gap = self._pooled(GAP)
        remedy = None if X is None else partial(self._remedy_on_data, n_rows=len(X))
        run = Run(schedule, self.estimates_, gap, self._pooled(RISK_BIASED_HIGH), bound, remedy)
        found = [warning for diagnostic in self._diagnostics for warning in diagnostic(run)]
        if X is not None:
            found += self._order_warnings(X)
        # The estimator moves a rounded candidate to a feasible point in silence.
        moved = self.estimator.problem.candidate_notes(self.estimator.candidate)
        return found + [RiskGapWarning(note) for note in moved]

    def _fit_guard(self, schedule: Schedule) -> None:
        self._fitted_guard = Guard.fit(schedule, self.estimates_, self._n_distinct_scenarios())
        if candidate_won_every_sample(self.estimates_):
            self.estimates_ = look_for_rivals(schedule.replications, self.estimates_)

    def _notes(self) -> tuple[str, ...]:
        return (*map(str, self.warnings_), *self._law_notes)

    def _level(self, confidence_level: float | None) -> float:
        check_fitted(self, "estimator_")
        return check_confidence(
            self.confidence_level if confidence_level is None else confidence_level
        )

    def _pooled(self, quantity: Quantity) -> Pooled:
        totals = quantity.totals(self.estimates_)
        if overflows(totals):
            return Pooled(math.inf, math.inf, 1)
        return self._pool(totals, self._values_to_pool(quantity))

    def _guard_terms(self, quantity: Quantity, level: float) -> dict[str, float]:
        if self._fitted_guard is None:
            return {}
        return self._fitted_guard.terms(quantity, self.estimates_, level)

    def _missable_probability(self, level: float) -> float | None:
        """Return the probability below which an event may be absent from all samples."""
        if self.is_exact:
            return None
        n_seen = float(self._n_distinct_scenarios())
        weights = self.estimates_[0].weights
        if weights is not None:
            n_seen /= len(weights) * weights.max()  # It may lie where the sample is thinnest.
        if self._fitted_guard is not None:
            n_seen += self._n_fresh  # Only the guard looks for such events in the fresh sample.
        return min(n_missed(level) / n_seen, 1.0)

    def _margin(self, quantity: Quantity, level: float) -> float:
        """Return the distance from the pooled estimate to a one-sided limit, with the guard."""
        guard = sum(self._guard_terms(quantity, level).values())
        return self._pooled(quantity).margin(level) + guard

    def _limits(self, below: Quantity, above: Quantity, level: float | None) -> tuple[float, float]:
        """Return a lower limit on the quantity `below`, and an upper limit on `above`."""
        one_sided = (1 + self._level(level)) / 2
        low = self._pooled(below).mean - self._margin(below, one_sided)
        high = self._pooled(above).mean + self._margin(above, one_sided)
        return low, high

    def _candidate_risk(self) -> float:
        """Estimate it from the fresh sample or the replications, whichever has more scenarios."""
        if self._n_fresh >= sum(len(estimate.losses) for estimate in self.estimates_):
            return float(self.estimator_.risk_.risk_)
        return float(RISK_BIASED_HIGH.totals(self.estimates_).mean())


def _equally_likely_losses(estimate: GapEstimate) -> Array:
    """Return a replication's losses, or if they have weights, as many of their quantiles."""
    if estimate.weights is None:
        return estimate.losses
    n = len(estimate.losses)
    return quantiles(estimate.losses, estimate.weights, (np.arange(n) + 0.5) / n)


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
