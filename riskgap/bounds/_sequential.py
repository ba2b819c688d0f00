"""Find a solution and certify it."""

import math
from dataclasses import replace
from typing import Any, Self

from sklearn.base import BaseEstimator, clone

from riskgap._typing import Seed
from riskgap._validation import check_count, check_number
from riskgap.bounds._assess import best_scheme, make_procedure
from riskgap.bounds._base import BoundProcedure
from riskgap.bounds._interval import check_confidence, round_up
from riskgap.bounds._parallel import one_thread
from riskgap.bounds._plans import DEFAULT_FRESH
from riskgap.bounds._warn import issue, silenced
from riskgap.exceptions import ConvergenceWarning, CoverageWarning, InfeasibleError
from riskgap.gap import check_problem
from riskgap.problems import SAAProblem, SAASolution
from riskgap.risk import RiskStatistic
from riskgap.sampling import Streams

# With a relative tolerance, this part of a round's error pays for limits on the risk itself.
_RISK_SHARE = 0.2
# By default a round's fresh sample is this many times its n.
_FRESH_PER_SAMPLE = 20


class SequentialSAA(BaseEstimator):
    """Solves on ever larger samples until the solution's gap is certified within a tolerance.

    Each round solves for a candidate on n scenarios, and bounds its gap by `MRP` on new samples
    of that size. If the bound is above the tolerance, n doubles. The possible rounds share the
    chance of error, 1 - `confidence_level`, equally. So all their bounds hold together (the
    Bonferroni inequality), and stopping at the first success keeps the level. A round that has a
    `CoverageWarning` is no success.

    Parameters
    ----------
    problem : SAAProblem
    risk : RiskStatistic
    tolerance : float
        The gap to certify.
    relative : bool, default=False
        Whether `tolerance` is a fraction of the size of the solution's risk. That size is taken
        at its lower confidence limit, so a risk near 0 needs an absolute tolerance.
    confidence_level : float, default=0.95
    max_samples : int, default=12_800
        The n of the last round.
    initial_samples : int, default=200
        The n of the first.
    n_replications : int, default=30
        The number of sample problems behind each round's bound.
    n_fresh : int, default=None
        The size of each round's fresh sample. By default it is 20 n, and at least 20,000.
    sampling : {"auto", "iid", "lhs", "sobol", "antithetic"}, default="auto"
        "auto" is "lhs" where the distribution allows.
    guard : bool or None, default=True
        Whether each round's bound, and its limits on the risk, have the guard of `BoundProcedure`.
    random_state, n_jobs, verbose, time_limit
        See `BoundProcedure`.

    Attributes
    ----------
    solution_ : SAASolution
        The last round's candidate is `solution_.x`.
    interval_ : GapInterval
        The bound on its gap at `confidence_level`. It is valid whether or not it is small enough.
    converged_ : bool
        Whether the tolerance was certified.
    history_ : list of dict
        For each round: "n_samples", "x", "value", "estimate", "bound", "target" and the round's
        own "confidence_level". The bound is infinite if the candidate's recourse was infeasible
        in a new scenario; in the last round that is an error.
    procedure_ : BoundProcedure
        The last round's fitted procedure.

    Examples
    --------
    >>> import riskgap as rg
    >>> problem = rg.datasets.make_newsvendor()
    >>> search = rg.SequentialSAA(problem, rg.CVaR(0.9), tolerance=0.05, random_state=0).fit()
    >>> search.converged_, search.solution_.x.round(1)
    (True, array([0.7]))
    """

    guard: bool | None = True  # For a search that was pickled without it.

    def __init__(
        self,
        problem: SAAProblem,
        risk: RiskStatistic,
        *,
        tolerance: float,
        relative: bool = False,
        confidence_level: float = 0.95,
        max_samples: int = 12_800,
        initial_samples: int = 200,
        n_replications: int = 30,
        n_fresh: int | None = None,
        sampling: str = "auto",
        guard: bool | None = True,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        time_limit: float | None = None,
    ) -> None:
        self.problem = problem
        self.risk = risk
        self.tolerance = tolerance
        self.relative = relative
        self.confidence_level = confidence_level
        self.max_samples = max_samples
        self.initial_samples = initial_samples
        self.n_replications = n_replications
        self.n_fresh = n_fresh
        self.sampling = sampling
        self.guard = guard
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.time_limit = time_limit

    def fit(self) -> Self:
        """Run rounds until one succeeds or `max_samples` is reached."""
        check_problem(self.problem)
        check_number(self.tolerance, "tolerance", 0, 1 if self.relative else math.inf)
        level = check_confidence(self.confidence_level)
        sizes = self._sizes()
        round_error = (1 - level) / len(sizes)
        risk_error = _RISK_SHARE * round_error if self.relative else 0.0
        round_level = 1 - round_error + risk_error
        problem = clone(self.problem)
        if self.time_limit is not None:
            problem.time_limit = self.time_limit
        streams = Streams(self.random_state)

        history: list[dict[str, Any]] = []
        for n in sizes:
            start = history[-1]["x"] if history else None
            solution = self._find_candidate(problem, n, start, streams)
            record = self._record_without_bound(n, solution, round_level)
            history.append(record)
            try:
                procedure = self._bound(problem, solution.x, n, round_level, streams)
            except InfeasibleError:
                # The candidate has no recourse in a scenario that a larger sample may hold.
                if n == sizes[-1]:
                    raise
                continue
            interval = procedure.interval_
            target = self._target(procedure, risk_error)
            record.update(estimate=interval.estimate, bound=interval.high, target=target)
            converged = interval.high <= target and _is_trusted(procedure)
            if converged:
                break

        found = list(procedure.warnings_)
        notes = interval.notes
        if not converged:
            found.append(_not_certified(n, interval.high, target))
            notes += (str(found[-1]),)
        self.solution_ = solution
        self.procedure_ = procedure
        self.history_ = history
        self.converged_ = bool(converged)
        self.interval_ = replace(interval, confidence_level=level, notes=notes)
        issue(found)
        return self

    def _sizes(self) -> list[int]:
        largest = check_count(self.max_samples, "max_samples", 2)
        sizes = [min(check_count(self.initial_samples, "initial_samples", 2), largest)]
        while sizes[-1] < largest:
            sizes.append(min(2 * sizes[-1], largest))
        return sizes

    def _scheme(self, problem: SAAProblem) -> str:
        return best_scheme(problem) if self.sampling == "auto" else self.sampling

    def _find_candidate(
        self, problem: SAAProblem, n: int, start: Any, streams: Streams
    ) -> SAASolution:
        rng = streams.next("candidate").generator()
        with one_thread():
            scenarios = problem.law().sample(n, rng, self._scheme(problem))
            return problem.solve(self.risk, scenarios, start=start)

    def _record_without_bound(self, n: int, solution: SAASolution, level: float) -> dict[str, Any]:
        return {
            "n_samples": n,
            "x": solution.x,
            "value": solution.value,
            "estimate": math.inf,
            "bound": math.inf,
            "target": 0.0 if self.relative else float(self.tolerance),
            "confidence_level": level,
        }

    def _target(self, procedure: BoundProcedure, risk_error: float) -> float:
        """Return the bound that would certify the tolerance in this round."""
        if not self.relative:
            return float(self.tolerance)
        low, high = procedure.candidate_risk_limits(1 - risk_error)
        smallest_size = max(low, -high, 0.0)
        return float(self.tolerance) * smallest_size

    def _bound(
        self, problem: SAAProblem, x: Any, n: int, level: float, streams: Streams
    ) -> BoundProcedure:
        n_fresh = self.n_fresh
        if n_fresh is None and not self.risk.is_neutral():
            n_fresh = max(_FRESH_PER_SAMPLE * n, DEFAULT_FRESH)
        procedure = make_procedure(
            problem,
            self.risk,
            x,
            n_samples=n,
            n_fresh=n_fresh,
            n_replications=self.n_replications,
            confidence_level=level,
            sampling=self._scheme(problem),
            guard=self.guard,
            random_state=streams.seed("run"),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )
        with silenced():  # Only the last round's warnings concern the result.
            return procedure.fit()


def _is_trusted(procedure: BoundProcedure) -> bool:
    return not any(isinstance(warning, CoverageWarning) for warning in procedure.warnings_)


def _not_certified(n: int, bound: float, target: float) -> ConvergenceWarning:
    if bound <= target:
        remedy = "The bound is in doubt, as the other warning says."
    elif target == 0:
        remedy = "The risk cannot be told from 0: use an absolute tolerance."
    else:
        remedy = "Raise max_samples or the tolerance."
    return ConvergenceWarning(
        f"The tolerance was not certified by max_samples = {n}: the bound is "
        f"{round_up(bound, 4)}, against a target of {target:.4g}. {remedy}"
    )
