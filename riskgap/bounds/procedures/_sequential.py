"""Find a solution and certify it."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

from sklearn.base import clone

from riskgap._estimator import ShortRepr
from riskgap._typing import Seed
from riskgap._validation import check_count, check_number
from riskgap.bounds._interval import check_confidence, round_up
from riskgap.bounds.auto._assess import best_scheme, make_procedure
from riskgap.bounds.auto._auto import DEFAULT_REPLICATIONS, scheme_for_large_samples
from riskgap.bounds.guard._warn import issue, silenced
from riskgap.bounds.plans._parallel import one_thread
from riskgap.bounds.plans._plans import DEFAULT_FRESH
from riskgap.bounds.procedures._base import BoundProcedure
from riskgap.exceptions import ConvergenceWarning, CoverageWarning, InfeasibleError
from riskgap.gap import check_problem
from riskgap.problems import SAAProblem, SAASolution
from riskgap.risk import RiskStatistic
from riskgap.sampling import Streams, without_focus

# With a relative tolerance, this part of a round's error pays for limits on the risk itself.
_RISK_SHARE = 0.2


@dataclass(frozen=True)
class _Design:
    """The sizes of a search. A round's fresh sample is `fresh_factor` times its n, or more."""

    initial_samples: int
    max_samples: int
    n_replications: int
    fresh_factor: int
    fewest_fresh: int


_AUTOMATIC = _Design(256, 32_768, DEFAULT_REPLICATIONS, fresh_factor=8, fewest_fresh=4096)
_CLASSIC = _Design(200, 12_800, 30, fresh_factor=20, fewest_fresh=DEFAULT_FRESH)


class SequentialSAA(ShortRepr):
    """Solves on ever larger samples until the solution's gap is certified within a tolerance.

    Each round solves for a candidate on n scenarios, and bounds its gap by `MRP` on new samples
    of that size. If the bound is above the tolerance, n doubles. The possible rounds share the
    chance of error, 1 - `confidence_level`, equally. So all their bounds hold together (the
    Bonferroni inequality), and stopping at the first success keeps the level. A round that has a
    `CoverageWarning` is no success.

    If you name no size and no scheme, the search works as `AutoBound` does. Each bound rests on 10
    samples of Sobol points, and n runs from 256 to 32,768. As soon as those samples would hold as
    many scenarios as the distribution has, the round solves on all of them and is the last.
    If you name any, the others take the values that are given below.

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
    max_samples : int, default=None
        The n of the last round: 12,800.
    initial_samples : int, default=None
        The n of the first: 200.
    n_replications : int, default=None
        The number of sample problems behind each round's bound: 30.
    n_fresh : int, default=None
        The size of each round's fresh sample: 20 n, and at least 20,000.
    sampling : {"auto", "iid", "lhs", "sobol", "sobol-tail", "antithetic"}, default="auto"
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
        max_samples: int | None = None,
        initial_samples: int | None = None,
        n_replications: int | None = None,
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
        # An interrupted search must not show the result of an earlier one.
        self.__dict__.pop("interval_", None)
        for n in sizes:
            start = history[-1]["x"] if history else None
            is_exact = self._support_is_cheaper(problem, n)
            n_sampled = None if is_exact else n
            solution = self._find_candidate(problem, n_sampled, start, streams)
            n_solved = n_sampled or problem.law().support_size() or 0
            record = self._record_without_bound(n_solved, solution, round_level)
            history.append(record)
            try:
                procedure = self._bound(problem, solution.x, n_sampled, round_level, streams)
            except InfeasibleError:
                # The candidate has no recourse in a scenario that a larger sample may hold.
                if is_exact or n == sizes[-1]:
                    raise
                continue
            interval = procedure.interval_
            target = self._target(procedure, risk_error)
            record.update(estimate=interval.estimate, bound=interval.high, target=target)
            # The results are set in every round, so that Ctrl-C leaves those of the last one.
            self.solution_ = solution
            self.procedure_ = procedure
            self.history_ = list(history)
            self.converged_ = bool(interval.high <= target and _is_trusted(procedure))
            self.interval_ = replace(interval, confidence_level=level)
            if self.converged_ or is_exact:
                break

        found = list(procedure.warnings_)
        if not self.converged_:
            found.append(_not_certified(procedure, target))
            self.interval_ = replace(self.interval_, notes=(*interval.notes, str(found[-1])))
        issue(found)
        return self

    def _design(self) -> _Design:
        named = {
            "initial_samples": self.initial_samples,
            "max_samples": self.max_samples,
            "n_replications": self.n_replications,
        }
        named = {name: size for name, size in named.items() if size is not None}
        if named or self.n_fresh is not None or self.sampling != "auto":
            return replace(_CLASSIC, **named)  # type: ignore[arg-type]
        return _AUTOMATIC

    def _sizes(self) -> list[int]:
        design = self._design()
        largest = check_count(design.max_samples, "max_samples", 2)
        sizes = [min(check_count(design.initial_samples, "initial_samples", 2), largest)]
        while sizes[-1] < largest:
            sizes.append(min(2 * sizes[-1], largest))
        return sizes

    def _scheme(self, problem: SAAProblem) -> str:
        if self._design() is _AUTOMATIC:
            return scheme_for_large_samples(problem)
        return best_scheme(problem) if self.sampling == "auto" else self.sampling

    def _support_is_cheaper(self, problem: SAAProblem, n: int) -> bool:
        """Return whether a round of this size would solve on more scenarios than there are."""
        size = problem.law().support_size()
        if size is None or self._design() is not _AUTOMATIC:
            return False
        return size <= _AUTOMATIC.n_replications * n

    def _find_candidate(
        self, problem: SAAProblem, n: int | None, start: Any, streams: Streams
    ) -> SAASolution:
        """Solve on a sample of size n, or on the whole support if n is None."""
        rng = streams.next("candidate").generator()
        with one_thread():
            if n is None:
                return problem.solve(self.risk, *problem.support(), start=start)
            scenarios = problem.law().sample(n, rng, without_focus(self._scheme(problem)))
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
        self, problem: SAAProblem, x: Any, n: int | None, level: float, streams: Streams
    ) -> BoundProcedure:
        """Bound the gap of `x` on samples of size n, or exactly if n is None."""
        options: dict[str, Any] = {"procedure": "exact"}
        if n is not None:
            options = self._sampling_options(problem, n)
        procedure = make_procedure(
            problem,
            self.risk,
            x,
            confidence_level=level,
            guard=self.guard,
            random_state=streams.seed("run"),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            **options,
        )
        with silenced():  # Only the last round's warnings concern the result.
            return procedure.fit()

    def _sampling_options(self, problem: SAAProblem, n: int) -> dict[str, Any]:
        design = self._design()
        n_fresh = self.n_fresh
        # The mean has no statistic to fit, so only the guard has a use for its fresh sample.
        if n_fresh is None and (self.guard is not False or not self.risk.is_neutral()):
            n_fresh = max(design.fresh_factor * n, design.fewest_fresh)
        return {
            "procedure": "mrp",
            "n_samples": n,
            "n_fresh": n_fresh,
            "n_replications": design.n_replications,
            "sampling": self._scheme(problem),
            "worst_case": "saddle" if design is _AUTOMATIC else "candidate",
        }


def _is_trusted(procedure: BoundProcedure) -> bool:
    return not any(isinstance(warning, CoverageWarning) for warning in procedure.warnings_)


def _not_certified(procedure: BoundProcedure, target: float) -> ConvergenceWarning:
    bound = procedure.interval_.high
    effort = f"by max_samples = {procedure.interval_.n_samples}"
    if procedure.is_exact:
        effort = "on all scenarios"
        remedy = "Raise the tolerance or time_limit, or lower the MIP gap."
    elif bound <= target:
        remedy = "The bound is in doubt, as the other warning says."
    elif target == 0:
        remedy = "The risk cannot be told from 0: use an absolute tolerance."
    else:
        remedy = "Raise max_samples or the tolerance."
    return ConvergenceWarning(
        f"The tolerance was not certified {effort}: the bound is "
        f"{round_up(bound, 4)}, against a target of {target:.4g}. {remedy}"
    )
