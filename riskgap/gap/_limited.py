"""The gap of a candidate against the best decision that keeps some limits on risk."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_losses, check_weights
from riskgap.exceptions import InfeasibleError, InputError
from riskgap.gap._base import GapEstimator
from riskgap.gap._estimate import GapEstimate, Optimum
from riskgap.gap._estimators import PlugInGap, TwoSampleGap
from riskgap.gap._fresh import FreshSample
from riskgap.problems import LimitSearch, SAASolution
from riskgap.risk import Lagrangian, RiskLimit, RiskStatistic, check_limits
from riskgap.solvers import NoBoundInTime

# The pilot's multipliers may widen the gap by this share of it.
_ROUGHNESS = 0.003


class LimitedEstimate(GapEstimate):
    """The parts of one estimate of a gap under limits."""

    @property
    def signed_gap(self) -> float:
        """It is no contradiction that a candidate which breaks a limit beats the optimum."""
        return self.gap


class UnderLimits(GapEstimator):
    """An estimator whose candidate competes only with the decisions that keep the `limits`."""

    infeasibility_: str | None = None

    def __init__(
        self, problem: Any, risk: RiskStatistic, candidate: Any, limits: Sequence[RiskLimit]
    ) -> None:
        super().__init__(problem, risk, candidate)
        self.limits = limits

    def check_options(self) -> None:
        if self.trees is not None:
            raise InputError("Limits on risk are for problems of one or two stages.")
        super().check_options()
        check_limits(self.limits, self.risk)

    @property
    def tail_risk(self) -> RiskStatistic:
        self.check_options()
        return Lagrangian(self.risk, self.limits, np.ones(len(self.limits))).blended

    def of_limit(self, index: int) -> GapEstimator:
        """Return the fitted estimator that scores the candidate by the measure of one limit."""
        return PlugInGap(self.problem, self.limits[index].measure, self.candidate)

    def rescored(self, index: int, estimate: GapEstimate) -> GapEstimate:
        """Return `estimate` with the candidate's terms under the measure of one limit."""
        scorer = self.of_limit(index)
        losses = estimate.losses
        weights = check_weights(estimate.weights, len(losses))
        statistic = scorer._statistic(losses, weights)
        return replace(
            estimate,
            candidate_term=scorer.risk.value_at(losses, weights, statistic),
            plug_in_term=scorer.risk.value(losses, weights),
            candidate_values=scorer.risk.integrand(losses, statistic),
        )


class LimitedGap(UnderLimits, TwoSampleGap):
    """A `TwoSampleGap` against the best decision that keeps some limits on risk.

    A pilot solve gives each limit a multiplier. The sample problems then minimise the objective
    plus each limit's excess times its multiplier, which is a multiple of a `Spectral` measure less
    a constant. For any multipliers that do not depend on the sample, that minimum is biased low
    for the constrained optimum. So the estimate errs on the high side. For a convex problem it
    converges to the gap. With integers it may stay above it.

    Parameters
    ----------
    limits : list of RiskLimit
        For the other parameters, see `GapEstimator`.

    Attributes
    ----------
    multipliers_ : ndarray
        How much the best objective falls for each unit by which a limit is loosened.
    infeasibility_ : str or None
        If no decision keeps the limits on the pilot's sample, the sentence that says so.
    """

    @property
    def needs_pilot(self) -> bool:
        return True

    def fit(self, fresh: Any, y: Any = None) -> Self:
        """Fit the statistics and the multipliers to the fresh scenarios. `y` is ignored."""
        super().fit(fresh)
        if isinstance(fresh, FreshSample):
            return self  # A procedure gives the pilot a sample that is small enough to solve.
        return self.fit_pilot(fresh)

    def fit_losses(self, fresh: Any, third: Any = None, sample_weight: Any = None) -> Self:
        super().fit_losses(fresh, third, sample_weight)
        self._fit_limits(fresh, sample_weight)
        return self

    def fit_law(self, losses: Array, probabilities: Array) -> Self:
        super().fit_law(losses, probabilities)
        self._fit_limits(losses, probabilities)
        return self

    def fit_pilot(self, scenarios: Any) -> Self:
        scenarios = self.problem.as_scenarios(scenarios)
        try:
            self._fit_multipliers(self.limits, scenarios)
        except InfeasibleError as error:
            # That may be the luck of this sample. The candidate shows which limits it allows.
            losses = self.problem.losses(self.candidate_, scenarios)
            self._fit_multipliers([_loosened(limit, losses) for limit in self.limits], scenarios)
            self.infeasibility_ = str(error)
        return self

    def of_limit(self, index: int) -> GapEstimator:
        return self._of_limits[index]

    def solved_risk(self) -> Lagrangian:
        return Lagrangian(self.risk, self.limits, self.multipliers_)

    def solve(self, scenarios: Any, sample_weight: Any = None) -> SAASolution:
        start = self._checked_candidate()
        lagrangian = self.solved_risk()
        solution = self.problem.solve(
            lagrangian.blended, scenarios, sample_weight=sample_weight, start=start
        )
        value, lower_bound = map(lagrangian.from_blended, (solution.value, solution.lower_bound))
        return replace(solution, value=value, lower_bound=lower_bound)

    def _optimum(self, scenarios: Array, given_weights: Array | None) -> Optimum:
        return super()._optimum(scenarios, given_weights)._replace(kind=LimitedEstimate)

    def _fit_limits(self, losses: Any, weights: Any) -> None:
        self._of_limits = [
            TwoSampleGap(self.problem, limit.measure, self.candidate_).fit_losses(
                losses, sample_weight=weights
            )
            for limit in self.limits
        ]
        # Any multipliers are valid, and these make a trial solve as costly as a later one.
        self.multipliers_ = np.ones(len(self.limits))
        self.infeasibility_ = None

    def _fit_multipliers(self, limits: Sequence[RiskLimit], scenarios: Array) -> None:
        search = LimitSearch(self.problem, self.risk, limits, scenarios)
        with suppress(NoBoundInTime):
            search.search(self.candidate_, _ROUGHNESS)
        if search.multipliers is not None:
            self.multipliers_ = search.multipliers


class ExactLimitedGap(UnderLimits, PlugInGap):
    """The gap under limits on a sample that is the whole law, where they are simply imposed."""

    def solve(self, scenarios: Any, sample_weight: Any = None) -> SAASolution:
        search = LimitSearch(self.problem, self.risk, self.limits, scenarios, sample_weight)
        return search.solve(self._checked_candidate())

    def _optimum(self, scenarios: Array, given_weights: Array | None) -> Optimum:
        # The search has checked its bound. A candidate that breaks a limit may lie below that.
        solution = self.solve(scenarios, given_weights)
        losses = check_losses(self.problem.losses(self._checked_candidate(), scenarios))
        return Optimum(solution, solution.lower_bound, losses, solution.losses)


def _loosened(limit: RiskLimit, losses: Array) -> RiskLimit:
    """Return the limit, raised if need be until these losses keep it."""
    own = limit.measure.value(losses, check_weights(None, len(losses)))
    return RiskLimit(limit.measure, max(limit.at_most, own))
