"""The paper's three estimators of the gap."""

from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags

from riskgap._typing import Array
from riskgap._validation import check_choice
from riskgap.exceptions import InputError
from riskgap.gap._base import GapEstimator, check_problem
from riskgap.gap._fresh import FreshSample
from riskgap.gap._saddle import saddle_member
from riskgap.gap._trees import has_controls
from riskgap.problems import SAAProblem
from riskgap.risk import HasWorstCase, RiskStatistic


class TwoSampleGap(GapEstimator):
    """A gap estimate that errs on the high side, because its statistic comes from a fresh sample.

    A measure such as CVaR is the minimum, over a statistic u, of a mean of r(loss, u). Fitting u
    to the sample that is scored would flatter the candidate. So `fit` takes u from a fresh
    sample, and `score` keeps it fixed. This is the estimator (9d) of the paper.

    It takes the parameters of `GapEstimator`, and any measure but a `CoherentRisk`. For a
    multistage problem, a tree takes the place of the sample problem: see `PolicyGap`.

    Attributes
    ----------
    risk_ : RiskStatistic
        The measure, fitted to the candidate's losses in the fresh sample, (9a).

    Examples
    --------
    >>> import riskgap as rg
    >>> problem = rg.datasets.make_newsvendor()
    >>> gap = rg.TwoSampleGap(problem, rg.CVaR(0.9), [2.0])
    >>> gap = gap.fit(problem.sample(10_000, random_state=0))
    >>> round(gap.score(problem.sample(100_000, random_state=1)))
    6
    """

    def check(self) -> Any:
        # A multistage problem solves such a measure on its true tree only, which is no sample.
        if isinstance(self.risk, HasWorstCase) and self.trees is None:
            raise InputError(
                f"{type(self.risk).__name__} is the worst of a family of measures, so the optimum "
                "of a sample may lie above the true one, and the bound could be too small. "
                "Use ThreeSampleGap with ThreeSampleMRP."
            )
        return super().check()

    def fit_losses(self, fresh: Any, third: Any = None, sample_weight: Any = None) -> Self:
        candidate = self.check()
        self.risk_ = _fitted(self.risk, fresh, sample_weight)
        self._is_controlled = has_controls(self.problem, self.risk, candidate)
        self.candidate_ = candidate
        return self

    def _statistic(self, losses: Array, weights: Array) -> Any:
        return self.risk_.statistic_


class ThreeSampleGap(GapEstimator):
    """A gap estimate for a `CoherentRisk` that errs on the high side.

    Such a measure is the worst of a family of spectral measures. The candidate is scored with the
    quantiles of a fresh sample, which biases its risk high. The sample problem minimises only one
    fixed member of the family, which biases the optimum low. This is the estimator of section 6
    of the paper.

    Parameters
    ----------
    worst_case : {"candidate", "saddle"}, default="candidate"
        Which member is minimised. Both choices are valid. "candidate" is the paper's rule: the
        member that is worst for the candidate. It can leave the estimate far above the gap,
        however large the samples are. "saddle" spends up to eight solves on the weighted mean of
        members whose optimum is highest. For a convex problem the estimate then converges to the
        gap. For the other parameters, see `GapEstimator`.

    Attributes
    ----------
    risk_ : CoherentRisk
        The measure, fitted to the candidate's losses in the fresh sample, for (13).
    worst_case_ : RiskStatistic
        The spectral measure that the sample problems minimise, (14).
    candidate_worst_case_ : RiskStatistic
        The member that is worst for the candidate.
    worst_case_statistic_ : float, ndarray or QuantileFunction
        That member's statistic on the fresh sample.
    """

    worst_case = "candidate"  # For an estimator that was pickled without it.

    def __init__(
        self,
        problem: SAAProblem,
        risk: RiskStatistic,
        candidate: Any,
        *,
        worst_case: str = "candidate",
    ) -> None:
        super().__init__(problem, risk, candidate)
        self.worst_case = worst_case

    @property
    def needs_pilot(self) -> bool:
        return self.worst_case == "saddle"

    def check(self) -> Any:
        check_choice(self.worst_case, "worst_case", ("candidate", "saddle"))
        check_problem(self.problem)
        candidate = super().check()
        if not isinstance(self.risk, HasWorstCase):
            raise InputError(
                f"ThreeSampleGap needs a CoherentRisk. Use TwoSampleGap for {self.risk!r}."
            )
        return candidate

    def fit(self, fresh: Any, third: Any = None) -> Self:
        """Fit the quantiles to `fresh`, and pick the worst case on `third`, or else on `fresh`."""
        sample = self._evaluated(fresh)
        third_losses = None if third is None else self._evaluated(third).losses
        self.fit_losses(sample.losses, third_losses, **sample.weight_option)
        if isinstance(fresh, FreshSample):
            return self  # A procedure gives the pilot a sample that is small enough to solve.
        return self.fit_pilot(fresh if third is None else third)

    def fit_losses(self, fresh: Any, third: Any = None, sample_weight: Any = None) -> Self:
        candidate = self.check()
        self.risk_ = _fitted(self.risk, fresh, sample_weight)
        if third is None:
            self.worst_case_ = self.risk_.worst_case(fresh, sample_weight)
        else:
            self.worst_case_ = self.risk_.worst_case(third)
        self.candidate_worst_case_ = self.worst_case_
        self.worst_case_statistic_ = _fitted(self.worst_case_, fresh, sample_weight).statistic_
        self.candidate_ = candidate
        return self

    def fit_pilot(self, scenarios: Any) -> Self:
        if self.needs_pilot:
            scenarios = self.problem.as_scenarios(scenarios)
            self.worst_case_ = saddle_member(self.problem, self.risk_, self.candidate_, scenarios)
        return self

    def fit_law(self, losses: Array, probabilities: Array) -> Self:
        super().fit_law(losses, probabilities)
        member = self.risk_.worst_case(losses, probabilities)
        self.worst_case_ = self.candidate_worst_case_ = member
        self.worst_case_statistic_ = member.statistic(losses, probabilities)
        return self

    def _statistic(self, losses: Array, weights: Array) -> Any:
        return self.risk_.statistic_

    def solved_risk(self) -> RiskStatistic:
        return self.worst_case_

    def _plug_in_term(self, losses: Array, weights: Array) -> float:
        return self.candidate_worst_case_.value(losses, weights)

    def _candidate_values(self, losses: Array, statistic: Any) -> Array:
        return self.candidate_worst_case_.integrand(losses, self.worst_case_statistic_)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "worst_case_" in state and "candidate_worst_case_" not in state:
            self.candidate_worst_case_ = self.worst_case_
        if "worst_case_" in state and "worst_case_statistic_" not in state:
            # An older pickle lacks it, but its quantile function is the fresh sample, sorted.
            fresh = self.risk_.statistic_.values
            self.worst_case_statistic_ = clone(self.worst_case_).fit(fresh).statistic_


class PlugInGap(GapEstimator):
    """The classical gap estimate, which fits the statistic to the sample that it scores.

    Under risk aversion it can be biased low, so a bound on it can be too small. It is here for
    comparison, and for a sample that is the whole law. It is the estimator (4) of the paper.

    It takes the parameters of `GapEstimator`, and needs no `fit`.
    """

    needs_fresh = False

    def fit(self, fresh: Any = None, y: Any = None) -> Self:
        """Check the parameters. There is nothing to fit."""
        return super().fit(FreshSample(np.empty(0), lambda: fresh))

    def fit_losses(self, fresh: Any, third: Any = None, sample_weight: Any = None) -> Self:
        self.candidate_ = self.check()
        return self

    def _statistic(self, losses: Array, weights: Array) -> Any:
        return self.risk.statistic(losses, weights)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags


def _fitted(risk: RiskStatistic, losses: Any, sample_weight: Any) -> Any:
    # The `fit` of a user's measure need not take weights.
    options = {} if sample_weight is None else {"sample_weight": sample_weight}
    return clone(risk).fit(losses, **options)
