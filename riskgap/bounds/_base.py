"""What all bound procedures share: the steps of a run, and the results that it offers."""

import inspect
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone

from riskgap._typing import Array, Seed
from riskgap._validation import check_choice, check_count, check_fitted, check_number
from riskgap.bounds._advice import Advice, advise, bias_removed_by_doubling
from riskgap.bounds._diagnostics import SAMPLING_DIAGNOSTICS, Diagnostic, Run
from riskgap.bounds._guard import (
    STRATIFIED_SCHEMES,
    Guard,
    candidate_won_every_sample,
    look_for_rivals,
    unseen_tail,
)
from riskgap.bounds._interval import GapInterval, check_confidence
from riskgap.bounds._parallel import check_jobs, one_thread
from riskgap.bounds._plans import DisjointParts, IndependentDraws, SamplingPlan, Schedule
from riskgap.bounds._rules import (
    GAP,
    OPTIMUM_BIASED_LOW,
    RISK_BIASED_HIGH,
    RISK_BIASED_LOW,
    Pooled,
    Quantity,
    overflows,
)
from riskgap.bounds._warn import issue
from riskgap.bounds._workers import Workers
from riskgap.exceptions import InputError, RiskGapWarning
from riskgap.gap import GapEstimate, GapEstimator, check_problem
from riskgap.risk import HasWorstCase, RiskStatistic
from riskgap.sampling import SCHEMES, Streams


class BoundProcedure(BaseEstimator):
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
    sampling : {"iid", "lhs", "sobol", "antithetic"}, default="iid"
        The scheme within each sample. The samples are always independent of each other.
    guard : bool or None, default=None
        Whether to widen the margin for what the samples may have missed, chiefly by the effect of
        three more scenarios like the most extreme one seen. This keeps the level under rare
        events and heavy tails. None turns it on for "lhs" and "sobol" only.
    random_state : int, Generator, RandomState or None, default=None
        A seed gives the same interval for any `n_jobs` and any joblib backend.
    n_jobs : int, default=None
        The number of workers, as in joblib.
    verbose : bool, default=False
        Whether to show progress bars.
    time_limit : float, default=None
        Seconds for each solve, in place of the problem's `time_limit`.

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

    # A procedure that was pickled without these had no guard and no notes on its law.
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

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Bound the gap on samples from the problem, or on the given scenarios `X`.

        The rows of `X` must be independent of each other and of the data behind the candidate.
        `y` is ignored.
        """
        self.check_parameters()
        self._check_data(X)
        plan = self._plan(X)
        # An exact bound is one solve, which is not worth starting workers for.
        workers = Workers(1 if self.is_exact else self.n_jobs, self.verbose)
        with_halves = self._wants_guard() and self._guard_solves_halves
        with one_thread():
            schedule = plan.prepare(self._copy_estimator(), Streams(self.random_state), workers)
            estimates = list(workers.estimates(schedule.replications, with_halves))
            self._conclude(schedule, estimates)
        issue(self.warnings_)
        return self

    def interval(self, confidence_level: float | None = None) -> GapInterval:
        """Return the interval at another level, without solving again."""
        level = self._level(confidence_level)
        gap = self._pooled(GAP)
        guard = self._guard_term(GAP, level)
        return GapInterval(
            low=0.0,
            high=gap.mean + gap.margin(level) + guard,
            estimate=gap.mean,
            standard_error=gap.standard_error,
            confidence_level=level,
            candidate_risk=self._candidate_risk(),
            procedure=type(self).__name__,
            sampling="exact" if self.is_exact else self.sampling,
            n_samples=len(self.estimates_[0].losses),
            n_fresh=self._n_fresh,
            n_replications=len(self.estimates_),
            notes=self._notes(),
            guard=guard,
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
        losses = np.concatenate([estimate.losses for estimate in estimates])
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
        check_choice(self.sampling, "sampling", SCHEMES)
        if not isinstance(self.guard, bool | np.bool_ | None):
            raise InputError(f"guard must be True, False or None, got {self.guard!r}.")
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
            return IndependentDraws(k, self.n_samples, self.n_fresh, self._n_third(), self.sampling)
        return DisjointParts(X, k, self.n_samples, self.n_fresh, self._n_third())

    def _n_replications(self) -> int:
        """Return the number of sample problems."""
        raise NotImplementedError(f"{type(self).__name__} must define _n_replications().")

    def _n_third(self) -> int:
        """Return the size of the sample that picks a coherent measure's worst case, or 0."""
        return 0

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

    def _conclude(self, schedule: Schedule, estimates: list[GapEstimate]) -> None:
        """Set the fitted attributes from the finished replications."""
        self.estimator_ = schedule.estimator
        self.estimates_ = estimates
        self.gaps_ = GAP.totals(estimates)
        self._samples = [replication.sample for replication in schedule.replications]
        self._n_fresh = len(schedule.fresh_losses)
        self._law_notes = schedule.notes
        self._fitted_guard = None
        if self._wants_guard():
            self._fit_guard(schedule)

        self.warnings_: list[RiskGapWarning] = []
        interval = self.interval()
        gap = self._pooled(GAP)
        run = Run(schedule, self.estimates_, gap, self._pooled(RISK_BIASED_HIGH), interval.high)
        for diagnostic in self._diagnostics:
            self.warnings_ += diagnostic(run)
        self.interval_ = replace(interval, notes=self._notes())

    def _fit_guard(self, schedule: Schedule) -> None:
        n_scenarios = self._n_distinct_scenarios()
        if schedule.support is not None:
            losses, probabilities = schedule.support
        else:
            # One scenario of a tiny fresh sample is no likelier than one of the replications'.
            losses = schedule.fresh_losses
            probabilities = np.full(len(losses), 1 / max(len(losses), n_scenarios))
        tail = unseen_tail(schedule.estimator, losses, probabilities, self.estimates_)
        self._fitted_guard = Guard(n_scenarios, tail)
        if candidate_won_every_sample(self.estimates_):
            self.estimates_ = look_for_rivals(schedule.replications, self.estimates_)

    def _notes(self) -> tuple[str, ...]:
        return (*map(str, self.warnings_), *self._law_notes)

    def _level(self, confidence_level: float | None) -> float:
        check_fitted(self, "gaps_")
        return check_confidence(
            self.confidence_level if confidence_level is None else confidence_level
        )

    def _pooled(self, quantity: Quantity) -> Pooled:
        totals = quantity.totals(self.estimates_)
        if overflows(totals):
            return Pooled(math.inf, math.inf, 1)
        return self._pool(totals, self._values_to_pool(quantity))

    def _guard_term(self, quantity: Quantity, level: float) -> float:
        if self._fitted_guard is None:
            return 0.0
        return self._fitted_guard.term(quantity, self.estimates_, level)

    def _margin(self, quantity: Quantity, level: float) -> float:
        """Return the distance from the pooled estimate to a one-sided limit, with the guard."""
        return self._pooled(quantity).margin(level) + self._guard_term(quantity, level)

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


def refuse_coherent(procedure: BoundProcedure) -> None:
    """Raise unless the measure is a minimised mean over scenarios, as the procedure needs."""
    if isinstance(procedure.estimator.risk, HasWorstCase):
        raise InputError(
            f"{type(procedure).__name__} does not take a CoherentRisk. Its margin needs a risk "
            "that is a mean over scenarios, and this one is the worst of many such means. "
            "Use ThreeSampleMRP."
        )
