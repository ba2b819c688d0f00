"""From the replications' estimates to the interval, its warnings, and the other results."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from sklearn.base import clone

from riskgap._typing import Array, Seed
from riskgap._validation import check_fitted, check_number
from riskgap.bounds._advice import Advice, advise
from riskgap.bounds._interval import GapInterval, check_confidence, table_rows
from riskgap.bounds._rules import (
    GAP,
    OPTIMUM_BIASED_LOW,
    RISK_BIASED_HIGH,
    RISK_BIASED_LOW,
    SIGNED_GAP,
    Pooled,
    Quantity,
    overflows,
)
from riskgap.bounds._subject import subject
from riskgap.bounds._verdict import LimitVerdict
from riskgap.bounds.guard._contradiction import BEYOND_CHANCE, ContradictionWarning, contradictions
from riskgap.bounds.guard._diagnostics import (
    SAMPLING_DIAGNOSTICS,
    Diagnostic,
    InfiniteRiskWarning,
    Run,
    solver_slack,
)
from riskgap.bounds.guard._effects import missable_probability
from riskgap.bounds.guard._guard import Guard
from riskgap.bounds.guard._rivals import candidate_won_every_sample, look_for_rivals
from riskgap.bounds.plans._plans import Schedule
from riskgap.bounds.plans._samples import Sample
from riskgap.bounds.plans._workers import Workers
from riskgap.bounds.procedures._given_rows import GivenRows
from riskgap.exceptions import InfeasibleError, InputError, RiskGapWarning
from riskgap.gap import GapEstimate, UnderLimits
from riskgap.risk import RiskStatistic, quantiles
from riskgap.solvers import Budget


class Conclusions(GivenRows):
    """The part of `BoundProcedure` that pools the finished replications."""

    confidence_level: float
    sampling: str
    random_state: Seed
    is_exact: bool

    _diagnostics: tuple[Diagnostic, ...] = SAMPLING_DIAGNOSTICS
    # What `advice` calls the ways to get larger sample problems, and more of them.
    _larger_samples = "n_samples"
    _more_replications: str | None = None

    # For a procedure that was pickled without these.
    _table_rows: int | None = None
    _fitted_guard: Guard | None = None
    _law_notes: tuple[str, ...] = ()
    _samples: Sequence[Sample] = ()
    _runs_of_limits: Sequence["Conclusions"] = ()

    def interval(self, confidence_level: float | None = None) -> GapInterval:
        """Return the interval at another level, without solving again."""
        level = self._level(confidence_level)
        gap = self._pooled(GAP)
        guard_terms = self._guard_terms(GAP, level)
        guard = sum(guard_terms.values(), 0.0)
        high = gap.mean + gap.margin(level) + guard
        return GapInterval(
            low=0.0,
            high=math.inf if self._has_warning(ContradictionWarning) else max(high, 0.0),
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
            risk_looks_infinite=self._has_warning(InfiniteRiskWarning),
            limits=self._verdicts(level),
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
        That is infinite unless the candidate is known to keep all limits on risk.
        """
        low, high = self._limits(OPTIMUM_BIASED_LOW, RISK_BIASED_HIGH, confidence_level)
        verdicts = self._verdicts(self._level(confidence_level))
        return low, high if all(each.verdict == "holds" for each in verdicts) else math.inf

    def advice(self, time_budget: float | None = None) -> Advice:
        """Return how much of the bound is sampling error, and what would tighten it most.

        To measure the bias that comes from the sample size, this tries a few solutions on other
        samples, for at most about `time_budget` seconds.
        """
        check_fitted(self, "interval_")
        if time_budget is not None:
            check_number(time_budget, "time_budget", 0)
        names = (self._larger_samples, self._more_replications)
        with Budget(time_budget):
            return advise(self.estimator_, self._samples, self.estimates_, self.interval(), *names)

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

    # The steps from the estimates to `interval_`.

    def _conclude(
        self,
        schedule: Schedule,
        estimates: list[GapEstimate],
        X: Any = None,
        *,
        is_guarded: bool = False,
    ) -> None:
        """Set the fitted attributes from the finished replications."""
        schedule = replace(schedule, replications=schedule.replications[: len(estimates)])
        samples = (each.sample.scenarios(each.estimator.problem) for each in schedule.replications)
        schedule.estimator.check_across(samples, estimates)
        self.estimator_ = schedule.estimator
        self.estimates_ = estimates
        self.gaps_ = GAP.totals(estimates)
        self._samples = [replication.sample for replication in schedule.replications]
        self._fresh = schedule.fresh
        self._n_fresh = len(schedule.fresh_losses)
        self._law_notes = schedule.notes
        self._table_rows = table_rows(schedule.estimator.problem) if X is None else None
        self._fitted_guard = None
        if is_guarded:
            self._fitted_guard = Guard.fit(schedule, estimates, self._n_distinct_scenarios())
            # A tree's lower bound never is the candidate, so a policy needs no rivals.
            if schedule.estimator.trees is None and candidate_won_every_sample(estimates):
                self.estimates_ = self._with_rivals(schedule, estimates)
        self.warnings_: list[RiskGapWarning] = []
        self._runs_of_limits = ()
        if schedule.estimator.limits:
            self._judge_limits(schedule)

        self._warn(self._diagnose(schedule, X))

    def _with_rivals(self, schedule: Schedule, estimates: list[GapEstimate]) -> list[GapEstimate]:
        return look_for_rivals(schedule.replications, estimates)

    def _judge_limits(self, schedule: Schedule) -> None:
        """Score the same samples under each limit's measure, with a guard of its own."""
        estimator = cast(UnderLimits, schedule.estimator)
        own_estimators = [cast(UnderLimits, each.estimator) for each in schedule.replications]
        pairs = list(zip(own_estimators, self.estimates_, strict=True))
        runs = []
        for index in range(len(estimator.limits)):
            run = copy.copy(self)
            run.estimates_ = [own.rescored(index, estimate) for own, estimate in pairs]
            if self._fitted_guard is not None:
                of_limit = replace(schedule, estimator=estimator.of_limit(index))
                n_scenarios = self._n_distinct_scenarios()
                run._fitted_guard = Guard.fit(of_limit, run.estimates_, n_scenarios)
            runs.append(run)
        self._runs_of_limits = runs

        # A pilot's sample alone is weak evidence that nothing keeps the limits.
        is_broken = any(each.verdict == "broken" for each in self._verdicts(self._level(None)))
        if is_broken and all(own.infeasibility_ for own in own_estimators):
            raise InfeasibleError(own_estimators[0].infeasibility_)

    def _verdicts(self, level: float) -> tuple[LimitVerdict, ...]:
        # A verdict can be wrong in only one direction, and the limits share the chance of that.
        own_level = 1 - (1 - level) / max(len(self._runs_of_limits), 1)
        has_no_end = any(map(self._has_warning, (ContradictionWarning, InfiniteRiskWarning)))
        verdicts = []
        for limit, run in zip(self.estimator_.limits, self._runs_of_limits, strict=True):
            low, high = run._one_sided_limits(RISK_BIASED_LOW, RISK_BIASED_HIGH, own_level)
            high = math.inf if has_no_end else high
            verdicts.append(LimitVerdict.of(limit, low, high, run.estimates_[0]))
        return tuple(verdicts)

    def _warn(self, found: Sequence[RiskGapWarning]) -> None:
        """Add to the warnings, and set the interval, whose notes hold them."""
        self.warnings_ = [*self.warnings_, *found]
        self.interval_ = self.interval()

    def _diagnose(self, schedule: Schedule, X: Any) -> list[RiskGapWarning]:
        remedy = None if X is None else partial(self._remedy_on_data, n_rows=len(X))
        pooled = (self._pooled(GAP), self._pooled(RISK_BIASED_HIGH))
        run = Run(schedule, self.estimates_, *pooled, self.interval().high, remedy)
        found = [warning for diagnostic in self._diagnostics for warning in diagnostic(run)]
        if not self.is_exact:
            found += self._contradictions()
        if X is not None:
            found += self._order_warnings(X)
        # The estimator moves a rounded candidate to a feasible point in silence.
        moved = self.estimator.problem.candidate_notes(self.estimator.candidate)
        return found + [RiskGapWarning(note) for note in moved]

    def _contradictions(self) -> list[RiskGapWarning]:
        """Hold the candidate's risk against what has been proved to lie below it."""
        risk = self._pooled(RISK_BIASED_HIGH).mean
        gap = self._pooled(SIGNED_GAP)
        gap_margin = gap.margin(BEYOND_CHANCE) + sum(self._guard_terms(GAP, BEYOND_CHANCE).values())
        risk_margin = self._margin(RISK_BIASED_HIGH, BEYOND_CHANCE)
        floors = [(risk - gap.mean, gap_margin), (self.estimator_.proven_risk, risk_margin)]
        return list(contradictions(risk, floors, self.estimates_[0].losses))

    def _all_samples(self) -> list[Sample]:
        return [*self._fresh, *self._samples]

    def _recall(self, earlier: Sequence[Sample], workers: Workers) -> None:
        """Widen the guard by what the candidate suffers in the samples of earlier runs."""
        if self._fitted_guard is not None and earlier:
            estimator = self.estimator_
            label = "Earlier samples"
            losses = workers.losses(estimator.problem, estimator.candidate_, earlier, label)
            guard = self._fitted_guard.recalling(earlier, losses, estimator, self.estimates_)
            self._fitted_guard = guard
            self.interval_ = self.interval()

    def _has_warning(self, kind: type[RiskGapWarning]) -> bool:
        return any(isinstance(warning, kind) for warning in self.warnings_)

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
        # Only the guard looks for such events in the fresh sample.
        n_fresh = 0 if self._fitted_guard is None else self._n_fresh
        weights = self.estimates_[0].weights
        return missable_probability(self._n_distinct_scenarios(), weights, n_fresh, level)

    def _margin(self, quantity: Quantity, level: float) -> float:
        """Return the distance from the pooled estimate to a one-sided limit, with the guard."""
        guard = sum(self._guard_terms(quantity, level).values())
        return self._pooled(quantity).margin(level) + guard

    def _limits(self, below: Quantity, above: Quantity, level: float | None) -> tuple[float, float]:
        """Return a lower limit on the quantity `below`, and an upper limit on `above`."""
        low, high = self._one_sided_limits(below, above, (1 + self._level(level)) / 2)
        return low, math.inf if self._has_warning(ContradictionWarning) else high

    def _one_sided_limits(
        self, below: Quantity, above: Quantity, level: float
    ) -> tuple[float, float]:
        low = self._pooled(below).mean - self._margin(below, level)
        return low, self._pooled(above).mean + self._margin(above, level)

    def _candidate_risk(self) -> float:
        """Estimate it from the fresh sample or the replications, whichever has more scenarios."""
        first = self.estimates_[0]
        n_replicated = sum(len(estimate.losses) for estimate in self.estimates_)
        if self._n_fresh >= n_replicated > 0 and not (first.n_listed or first.is_controlled):
            return float(self.estimator_.risk_.risk_)
        return float(RISK_BIASED_HIGH.totals(self.estimates_).mean())


def _equally_likely_losses(estimate: GapEstimate) -> Array:
    """Return a replication's losses, or if they have weights, as many of their quantiles."""
    if estimate.weights is None:
        return estimate.losses
    n = len(estimate.losses)
    return quantiles(estimate.losses, estimate.weights, (np.arange(n) + 0.5) / n)
