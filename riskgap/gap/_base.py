"""What all gap estimators share."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from riskgap._estimator import ShortRepr
from riskgap._results import Result
from riskgap._typing import Array
from riskgap._validation import check_fitted, check_losses, check_weights, drop_weightless
from riskgap.exceptions import InfeasibleError, InputError
from riskgap.problems import MultistageProblem, SAAProblem, SAASolution, check_risk
from riskgap.risk import CostScoreMixin, HasIntegrand, RiskStatistic
from riskgap.solvers import check_lower_bound


@dataclass(frozen=True, eq=False)
class GapEstimate(Result):
    """The parts of one gap estimate.

    Attributes
    ----------
    gap : float
        `candidate_term` less `optimal_term`, and never negative.
    candidate_term : float
        The estimate of the candidate's risk. With a statistic from a fresh sample it is biased
        high: (9b) in the paper, or (13) for a coherent measure.
    optimal_term : float
        The solver's lower bound on the least risk that any decision has on this sample, (9c).
    plug_in_term : float
        The candidate's risk with this sample's own statistic. It is biased low.
    solution : SAASolution
        The best decision for this sample.
    losses : ndarray of shape (n,)
        The candidate's losses.
    candidate_values, optimal_values : ndarray of shape (n,) or None
        What each scenario contributes to the risk of the candidate and of the solution: the
        measure's integrand r(loss, statistic). For a coherent measure they are those of its
        worst-case spectral measure. They are None if the measure has no integrand.
    half_sample_values : tuple of ndarray, or None
        The same for the solutions of the sample's two halves, if the guard has solved those.
        A solution that is infeasible in the other half is left out.
    rival_values : tuple of ndarray
        The same for the solutions of smaller parts of the sample. The guard solves those in one
        replication, if the candidate is the solution of every replication.
    weights : ndarray of shape (n,) or None
        The probability of each scenario. None means that they are equally likely.
    n_listed : int
        The last so many scenarios hold rare outcomes that the law lists, drawn on purpose.
    """

    gap: float
    candidate_term: float
    optimal_term: float
    plug_in_term: float
    solution: SAASolution
    losses: Array = field(repr=False)
    candidate_values: Array | None = field(repr=False)
    optimal_values: Array | None = field(repr=False)
    half_sample_values: tuple[Array, ...] | None = field(default=None, repr=False)
    rival_values: tuple[Array, ...] = field(default=(), repr=False)
    weights: Array | None = field(default=None, repr=False)
    n_listed: int = field(default=0, repr=False)

    @property
    def drawn(self) -> slice:
        """The scenarios that chance picked, which are all but the `n_listed` last ones."""
        return slice(len(self.losses) - self.n_listed)

    @property
    def differences(self) -> Array | None:
        """`candidate_values` less `optimal_values`, whose spread SRP, TwoRP and the guard use."""
        if self.candidate_values is None or self.optimal_values is None:
            return None
        return self.candidate_values - self.optimal_values


class HoldsCandidate(ShortRepr):
    """An estimator whose clones share its candidate.

    A copy of one of a `FiniteProblem`'s alternatives need not equal any of them.
    """

    candidate: Any

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        twin.candidate = self.candidate
        return twin


class GapEstimator(CostScoreMixin, HoldsCandidate):
    """Estimates the optimality gap of `candidate` from one sample.

    Parameters
    ----------
    problem : SAAProblem
    risk : RiskStatistic
    candidate : array-like, mapping or series
        The decision to assess. It must not depend on any sample that the estimator gets.

    Attributes
    ----------
    candidate_ : ndarray
        The checked candidate.
    needs_fresh : bool
        Whether `fit` uses its sample.
    needs_pilot : bool
        Whether `fit_losses` should be followed by `fit_pilot`.
    """

    needs_fresh = True

    def __init__(self, problem: SAAProblem, risk: RiskStatistic, candidate: Any) -> None:
        self.problem = problem
        self.risk = risk
        self.candidate = candidate

    @property
    def needs_pilot(self) -> bool:
        return False

    def check(self) -> Any:
        """Check the parameters, and return the candidate in the problem's own form."""
        check_problem(self.problem)
        check_risk(self.risk)
        return self.problem.check_candidate(self.candidate)

    def fit(self, fresh: Any, y: Any = None) -> Self:
        """Fit to the fresh scenarios, of shape (m, q). `y` is ignored."""
        candidate = self.check()
        return self.fit_losses(self.problem.losses(candidate, fresh))

    def fit_losses(self, fresh: Any, third: Any = None) -> Self:
        """Fit to the candidate's losses in place of the scenarios, which may not fit in memory."""
        raise NotImplementedError

    def fit_pilot(self, scenarios: Any) -> Self:
        """Learn what needs solves, on scenarios that are independent of those to be scored."""
        return self

    def fit_law(self, losses: Array, probabilities: Array) -> Self:
        """Fit to the candidate's losses in all scenarios of a finite law."""
        self.candidate_ = self.problem.check_candidate(self.candidate)
        self.risk_ = clone(self.risk).fit(losses, sample_weight=probabilities)
        return self

    def score(self, scenarios: Any, y: Any = None) -> float:
        """Return the gap estimate on scenarios that are independent of the fitted ones."""
        return self.estimate(scenarios).gap

    def estimate(self, scenarios: Any, sample_weight: Any = None) -> GapEstimate:
        """Return the gap estimate with its parts, for the scenarios of positive weight."""
        candidate = self._checked_candidate()
        scenarios, weights = drop_weightless(self.problem.as_scenarios(scenarios), sample_weight)
        solution = self.solve(scenarios, None if sample_weight is None else weights)
        losses = solution.start_losses
        if losses is None:
            losses = self.problem.losses(candidate, scenarios)
            losses = check_losses(losses, "The candidate's losses")

        solved_risk = self._solved_risk()
        solved_value = solved_risk.value(losses, weights)
        optimal_losses = self._losses_of(solution, scenarios)
        known = {"the candidate": losses, "its own solution": optimal_losses}
        optimal_term = self._checked_lower_bound(solution.lower_bound, known, weights)
        statistic = self._statistic(losses, weights)
        candidate_term = self.risk.value_at(losses, weights, statistic)

        candidate_values = optimal_values = None
        if isinstance(solved_risk, HasIntegrand):
            candidate_values = self._candidate_values(losses, statistic)
            optimal_values = self._own_values(optimal_losses, weights)
        return GapEstimate(
            gap=max(candidate_term - optimal_term, 0.0),
            candidate_term=candidate_term,
            optimal_term=optimal_term,
            plug_in_term=self._plug_in_term(losses, weights, solved_value),
            solution=solution,
            losses=losses,
            candidate_values=candidate_values,
            optimal_values=optimal_values,
            weights=None if sample_weight is None else weights,
        )

    def solve(self, scenarios: Any, sample_weight: Any = None) -> SAASolution:
        """Solve the sample problem that `estimate` compares the candidate with."""
        start = self._checked_candidate()
        return self.problem.solve(
            self._solved_risk(), scenarios, sample_weight=sample_weight, start=start
        )

    def check_across(self, samples: Iterable[Array], estimates: Sequence[GapEstimate]) -> None:
        """Raise `SolverError` if a replication's solution refutes another one's lower bound.

        Only a user's own solver is checked. All solutions are tried on the first of the `samples`,
        and the best of them on the others.
        """
        if not self._has_own_solver():
            return
        rivals = [estimate.solution.x for estimate in estimates]
        for scenarios, estimate in zip(samples, estimates, strict=True):
            scenarios = self.problem.as_scenarios(scenarios)
            weights = check_weights(estimate.weights, len(estimate.losses))
            if len(scenarios) == len(weights):
                rivals = self._try_rivals(rivals, scenarios, weights, estimate.optimal_term)

    def _try_rivals(
        self, rivals: list[Any], scenarios: Array, weights: Array, lower_bound: float
    ) -> list[Any]:
        """Check a sample's lower bound against these decisions, and return the best as a list."""
        feasible = []
        for x in rivals:
            with suppress(InfeasibleError):  # It need not have a recourse in another sample.
                feasible.append((x, check_losses(self.problem.losses(x, scenarios))))
        if not feasible:
            return rivals
        risk = self._solved_risk()
        best, losses = min(feasible, key=lambda rival: risk.value(rival[1], weights))
        self._checked_lower_bound(lower_bound, {"another sample's solution": losses}, weights)
        return [best]

    def candidate_values(self, losses: Array) -> Array:
        """Return what each of these losses contributes to the estimate of the candidate's risk."""
        statistic = self._statistic(losses, check_weights(None, len(losses)))
        return self._candidate_values(losses, statistic)

    def decision_values(self, x: Any, scenarios: Any, sample_weight: Any = None) -> Array:
        """Return what each scenario contributes to the risk of any decision `x` on this sample."""
        losses = check_losses(self.problem.losses(x, scenarios), "The decision's losses")
        return self._own_values(losses, check_weights(sample_weight, len(losses)))

    def _has_own_solver(self) -> bool:
        """Return whether a user's code solves the problem, so that nothing it claims is proven."""
        solve = getattr(self.problem, "solve", GapEstimator.solve)
        return not getattr(solve, "__module__", "").startswith("riskgap.")

    def _losses_of(self, solution: SAASolution, scenarios: Array) -> Array:
        if solution.losses is not None and not self._has_own_solver():
            return solution.losses
        return check_losses(self.problem.losses(solution.x, scenarios), "The solution's losses")

    def _checked_lower_bound(
        self, lower_bound: float, known: dict[str, Array], weights: Array
    ) -> float:
        """Return a solver's lower bound, unless the losses of a `known` decision refute it.

        Every solver passes here. No true lower bound lies above the risk of a feasible decision.
        """
        risks = {name: self._solved_risk().value(losses, weights) for name, losses in known.items()}
        best = min(risks, key=risks.__getitem__)
        loss_size = max(float(np.abs(losses).max()) for losses in known.values())
        return check_lower_bound(lower_bound, risks[best], loss_size, best)

    def _checked_candidate(self) -> Any:
        if not self.needs_fresh:
            return self.check()
        check_fitted(self, "candidate_")
        return self.candidate_

    def _statistic(self, losses: Array, weights: Array) -> Any:
        """Return the statistic with which the candidate's `losses` are scored."""
        raise NotImplementedError

    def _solved_risk(self) -> RiskStatistic:
        """Return the measure that the sample problem minimises."""
        return self.risk

    def _plug_in_term(self, losses: Array, weights: Array, solved_value: float) -> float:
        """Return the candidate's plug-in risk, given its value under the solved measure."""
        return solved_value

    def _candidate_values(self, losses: Array, statistic: Any) -> Array:
        """Return the integrand of the candidate's losses, which were scored with `statistic`."""
        return self.risk.integrand(losses, statistic)

    def _own_values(self, losses: Array, weights: Array) -> Array:
        """Return the solved measure's integrand, at the statistic of these same losses."""
        risk = self._solved_risk()
        return risk.integrand(losses, risk.statistic(losses, weights))


def check_problem(problem: Any) -> None:
    """Raise `InputError` unless `problem` is one."""
    if isinstance(problem, MultistageProblem):
        raise InputError(
            "problem must be an SAAProblem, got a MultistageProblem. To bound a policy's gap, use "
            "assess, or PolicyMRP with a PolicyGap. To find a policy, use problem.train."
        )
    if not isinstance(problem, SAAProblem):
        raise InputError(f"problem must be an SAAProblem, got {type(problem).__name__}.")
