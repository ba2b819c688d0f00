"""What all gap estimators share."""

import copy
import inspect
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from riskgap._estimator import ShortRepr
from riskgap._typing import Array, Seed
from riskgap._validation import (
    check_fitted,
    check_losses,
    check_weights,
    drop_weightless,
    in_order_of,
)
from riskgap.exceptions import InfeasibleError, InputError
from riskgap.gap._estimate import GapEstimate, Optimum
from riskgap.gap._fresh import FreshSample
from riskgap.gap._trees import Trees, proven_risk
from riskgap.problems import MultistageProblem, Policy, SAAProblem, SAASolution, check_risk
from riskgap.risk import CostScoreMixin, HasIntegrand, RiskLimit, RiskStatistic
from riskgap.sampling import Streams
from riskgap.solvers import check_lower_bound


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

    A procedure calls `fit` on the fresh sample, and `estimate` on each replication. A subclass may
    override those, or `score`. Its `estimate` and `score` should take `sample_weight`: without it,
    they get only equally likely scenarios, which may miss the rare outcomes that a law lists.

    Parameters
    ----------
    problem : SAAProblem or MultistageProblem
    risk : RiskStatistic
    candidate : array-like, mapping, series or SAASolution
        The decision to assess. It must not depend on any sample that the estimator gets. For a
        multistage problem it is a `Policy`, a function, or a first-stage decision, which is
        completed by a policy that is trained with it fixed.

    Attributes
    ----------
    candidate_ : ndarray or Policy
        The checked candidate.
    needs_fresh : bool
        Whether `fit` uses its sample.
    needs_pilot : bool
        Whether `fit_losses` should be followed by `fit_pilot`.
    proven_risk : float
        The candidate's risk is at least this, as the training that completed it has proved.
    """

    needs_fresh = True
    limits: Sequence[RiskLimit] = ()
    proven_risk = -math.inf
    # It draws the trees of a multistage problem. A procedure gives each replication its own.
    random_state: Seed = None
    # The solution of the true tree, which all replications share.
    _shared_optimum: Policy | None = None
    # Whether `fit` found a control variate, which needs a statistic that is fixed beforehand.
    _is_controlled = False

    def __init__(self, problem: Any, risk: RiskStatistic, candidate: Any) -> None:
        self.problem = problem
        self.risk = risk
        self.candidate = candidate

    # The paper's method.

    def fit(self, fresh: Any, y: Any = None) -> Self:
        """Fit to the fresh scenarios, of shape (m, q). `y` is ignored."""
        if self._needs_completion():
            # A seed would draw the same tree for the policy as for the bound on the optimum.
            whole = self.completed(Streams(self.random_state).seed("candidate"))
            return self._adopt(GapEstimator.fit(whole, fresh))
        sample = self._evaluated(fresh)
        return self.fit_losses(sample.losses, **sample.weight_option)

    def fit_losses(self, fresh: Any, third: Any = None, sample_weight: Any = None) -> Self:
        """Fit to the candidate's losses in place of the scenarios. The weights are `fresh`'s."""
        raise NotImplementedError

    def score(self, scenarios: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the gap estimate on scenarios that are independent of the fitted ones."""
        if sample_weight is None:
            return self.estimate(scenarios).gap
        return self.estimate(scenarios, sample_weight).gap

    def estimate(self, scenarios: Any, sample_weight: Any = None) -> GapEstimate:
        """Return the gap estimate with its parts, for the scenarios of positive weight."""
        sample_weight = in_order_of(scenarios, sample_weight)
        scenarios, weights = drop_weightless(self.problem.as_scenarios(scenarios), sample_weight)
        given_weights = None if sample_weight is None else weights
        optimum = self._optimum(scenarios, given_weights)  # (9c)
        losses = optimum.candidate_losses
        statistic = self._statistic(losses, weights)  # (9a), as `fit` found it.
        candidate_term = self.risk.value_at(losses, weights, statistic)  # (9b)
        plug_in_term = self._plug_in_term(losses, weights)

        candidate_values = optimal_values = None
        if isinstance(self.solved_risk(), HasIntegrand):
            candidate_values = self._candidate_values(losses, statistic)
            optimal_values = np.full(len(losses), optimum.lower_bound)
            if optimum.losses is not None:
                optimal_values = self._own_values(optimum.losses, weights)
        if optimum.controls is not None:  # Their mean is 0, so they change only the variance.
            candidate_values = candidate_values - optimum.controls
            candidate_term -= float(weights @ optimum.controls)
            plug_in_term -= float(weights @ optimum.controls)
        return optimum.kind(
            gap=max(candidate_term - optimum.lower_bound, 0.0),  # (9d)
            candidate_term=candidate_term,
            optimal_term=optimum.lower_bound,
            plug_in_term=plug_in_term,
            solution=optimum.solution,
            losses=losses,
            candidate_values=candidate_values,
            optimal_values=optimal_values,
            weights=given_weights,
            is_controlled=optimum.controls is not None,
        )

    # What a procedure asks beside those.

    @property
    def needs_pilot(self) -> bool:
        return False

    @property
    def tail_risk(self) -> RiskStatistic:
        """The measure whose tail the samples must reach. It includes those of any limits."""
        return self.risk

    @property
    def trees(self) -> Trees | None:
        """The trees that bound the optimum of a multistage problem. Other problems have None."""
        is_multistage = isinstance(self.problem, MultistageProblem)
        return Trees(self.problem, self.risk) if is_multistage else None

    def check_options(self) -> None:
        """Raise `InputError` unless the optimum can be bounded, whatever the candidate is."""
        trees = self.trees
        if trees is None:
            check_problem(self.problem)
        check_risk(self.risk, problem_has_stages=trees is not None)
        if trees is not None:
            trees.check()

    def check(self) -> Any:
        """Check the parameters, and return the candidate in the problem's own form."""
        self.check_options()
        return self.problem.check_candidate(self.candidate)

    def overrides(self, *methods: str) -> bool:
        """Return whether a user's subclass has its own version of any of these methods."""
        return any(_is_foreign(getattr(self, name)) for name in methods)

    def takes_weights(self) -> bool:
        """Return whether its samples may have weights, which a subclass may not have foreseen."""
        own = [name for name in ("fit_losses", "estimate", "score") if self.overrides(name)]
        parameters = [inspect.signature(getattr(self, name)).parameters for name in own]
        return all("sample_weight" in names for names in parameters)

    def completed(self, random_state: Seed) -> Self:
        """Return this estimator, or a copy with a policy in place of a first-stage decision."""
        self.check_options()
        trees = self.trees
        if trees is None or not self._needs_completion():
            return self
        twin = clone(self)
        twin.candidate = trees.complete(self.candidate, random_state)
        twin.proven_risk = proven_risk(self.candidate, twin.candidate)
        return twin

    def replicas(self, count: int, streams: Streams, verbose: bool = False) -> list[Self]:
        """Return a fitted estimator for each of `count` replications.

        For a policy each has its own seed, and they share the solution of the true tree.
        """
        trees = self.trees
        if trees is None:
            return [self] * count
        seed = streams.seed("pilot")
        if self._shared_optimum is None and not trees.are_sampled():
            self._shared_optimum = trees.solve_once(self.candidate_, seed, verbose)
        twins = [copy.copy(self) for _ in range(count)]
        for twin in twins:
            twin.random_state = streams.seed("run")
        return twins

    def controls(self, scenarios: Array) -> Array | None:
        """Return a trained policy's control variate in each scenario, or else None."""
        if not self._is_controlled:
            return None
        statistic = self.risk_.statistic_
        return self.problem.controls(
            self.candidate_, scenarios, self.risk, statistic, self.random_state
        )

    def support(self) -> tuple[Array, Array]:
        """Return the scenarios on which an exact bound calls `estimate`, and their weights."""
        self.check_options()
        return self.problem.support()

    def fit_pilot(self, scenarios: Any) -> Self:
        """Learn what needs solves, on scenarios that are independent of those to be scored."""
        return self

    def fit_law(self, losses: Array, probabilities: Array) -> Self:
        """Fit to the candidate's losses in all scenarios of a finite law."""
        self.candidate_ = self.problem.check_candidate(self.candidate)
        self.risk_ = clone(self.risk).fit(losses, sample_weight=probabilities)
        return self

    def solve(self, scenarios: Any, sample_weight: Any = None) -> SAASolution:
        """Solve the sample problem that `estimate` compares the candidate with."""
        start = self._checked_candidate()
        return self.problem.solve(
            self.solved_risk(), scenarios, sample_weight=sample_weight, start=start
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
        risk = self.solved_risk()
        best, losses = min(feasible, key=lambda rival: risk.value(rival[1], weights))
        self._checked_lower_bound(lower_bound, {"another sample's solution": losses}, weights)
        return [best]

    def candidate_values(self, losses: Array) -> Array:
        """Return what each of these losses contributes to the estimate of the candidate's risk."""
        statistic = self._statistic(losses, check_weights(None, len(losses)))
        return self._candidate_values(losses, statistic)

    def decision_values(self, x: Any, scenarios: Any, sample_weight: Any = None) -> Array:
        """Return what each scenario contributes to the risk of any decision `x` on this sample."""
        sample_weight = in_order_of(scenarios, sample_weight)
        losses = check_losses(self.problem.losses(x, scenarios), "The decision's losses")
        return self._own_values(losses, check_weights(sample_weight, len(losses)))

    def _needs_completion(self) -> bool:
        is_policy = isinstance(self.candidate, Policy) or callable(self.candidate)
        return isinstance(self.problem, MultistageProblem) and not is_policy

    def _adopt(self, fitted: "GapEstimator") -> Self:
        """Take over what a copy of this estimator has learnt."""
        parameters = self.get_params(deep=False)
        for name in vars(fitted).keys() - parameters.keys():
            setattr(self, name, getattr(fitted, name))
        return self

    def _evaluated(self, scenarios: Any) -> FreshSample:
        """Return the scenarios with the candidate's losses, which a procedure brings along."""
        if isinstance(scenarios, FreshSample):
            return scenarios
        candidate = self.check()
        return FreshSample(self.problem.losses(candidate, scenarios), lambda: scenarios)

    def _optimum(self, scenarios: Array, given_weights: Array | None) -> Optimum:
        """Return a checked lower bound on the least risk: that of this sample, or of a tree."""
        candidate = self._checked_candidate()
        weights = check_weights(None, len(scenarios)) if given_weights is None else given_weights
        trees = self.trees
        if trees is not None:
            losses = self.problem.losses(candidate, scenarios)
            policy = self._shared_optimum or trees.solve(self.random_state)
            return trees.optimum(policy, scenarios, weights, losses, self.controls(scenarios))

        solution = self.solve(scenarios, given_weights)
        losses = solution.start_losses
        if losses is None:
            losses = self.problem.losses(candidate, scenarios)
            losses = check_losses(losses, "The candidate's losses")
        optimal_losses = self._losses_of(solution, scenarios)
        known = {"the candidate": losses, "its own solution": optimal_losses}
        lower_bound = self._checked_lower_bound(solution.lower_bound, known, weights)
        return Optimum(solution, lower_bound, losses, optimal_losses)

    def _has_own_solver(self) -> bool:
        """Return whether a user's code solves the problem, so that nothing it claims is proven."""
        return isinstance(self.problem, SAAProblem) and _is_foreign(self.problem.solve)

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
        risks = {name: self.solved_risk().value(losses, weights) for name, losses in known.items()}
        best = min(risks, key=risks.__getitem__)
        loss_size = max(float(np.abs(losses).max()) for losses in known.values())
        return check_lower_bound(lower_bound, risks[best], loss_size, best)

    def _checked_candidate(self) -> Any:
        if not self.needs_fresh and not self._needs_completion():
            return self.check()
        check_fitted(self, "candidate_")
        return self.candidate_

    def _statistic(self, losses: Array, weights: Array) -> Any:
        """Return the statistic with which the candidate's `losses` are scored."""
        raise NotImplementedError

    def solved_risk(self) -> RiskStatistic:
        """Return the measure that the sample problem minimises."""
        return self.risk

    def _plug_in_term(self, losses: Array, weights: Array) -> float:
        """Return the candidate's risk with this sample's own statistic."""
        return self.risk.value(losses, weights)

    def _candidate_values(self, losses: Array, statistic: Any) -> Array:
        """Return the integrand of the candidate's losses, which were scored with `statistic`."""
        return self.risk.integrand(losses, statistic)

    def _own_values(self, losses: Array, weights: Array) -> Array:
        """Return the solved measure's integrand, at the statistic of these same losses."""
        risk = self.solved_risk()
        return risk.integrand(losses, risk.statistic(losses, weights))


def _is_foreign(method: Any) -> bool:
    return not getattr(method, "__module__", "").startswith("riskgap.")


def check_problem(problem: Any) -> None:
    """Raise `InputError` unless `problem` is one."""
    if isinstance(problem, MultistageProblem):
        raise InputError(
            "problem must be an SAAProblem, got a MultistageProblem. To bound a policy's gap, use "
            "assess, or MRP with a TwoSampleGap. To find a policy, use problem.train."
        )
    if not isinstance(problem, SAAProblem):
        raise InputError(f"problem must be an SAAProblem, got {type(problem).__name__}.")
