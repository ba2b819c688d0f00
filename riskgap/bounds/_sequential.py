"""Find a solution and certify it."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

from sklearn.base import clone

from riskgap._estimator import ShortRepr
from riskgap._typing import Seed
from riskgap._validation import check_count, check_number
from riskgap.bounds._interval import GapInterval, check_confidence, round_up
from riskgap.bounds._subject import origin
from riskgap.bounds.auto._assess import make_procedure
from riskgap.bounds.auto._auto import (
    DEFAULT_REPLICATIONS,
    AutoBound,
    best_scheme,
    least_work,
    scheme_for_large_samples,
)
from riskgap.bounds.guard._warn import issue, silenced
from riskgap.bounds.plans._listed import rare_outcomes
from riskgap.bounds.plans._parallel import one_thread
from riskgap.bounds.plans._plans import DEFAULT_FRESH
from riskgap.bounds.plans._samples import Draw, Sample
from riskgap.bounds.plans._workers import Workers
from riskgap.bounds.procedures._base import BoundProcedure
from riskgap.bounds.procedures._mrp import MRP
from riskgap.exceptions import ConvergenceWarning, CoverageWarning, InfeasibleError
from riskgap.gap import check_problem
from riskgap.problems import SAAProblem, SAASolution
from riskgap.risk import RiskStatistic
from riskgap.sampling import RareOutcomes, Streams, without_focus
from riskgap.solvers import Budget, NoBoundInTime, budget_share, current_budget

# With a relative tolerance, this part of a round's error pays for limits on the risk itself.
_RISK_SHARE = 0.2
# Under a time limit, finding a round's candidate may take this share of what is left. A round costs
# about twice as much as the one before, and is begun only if that much is left.
_CANDIDATE_SHARE = 0.25
_GROWTH_OF_ROUNDS = 2


@dataclass(frozen=True)
class _Design:
    """The sizes of a search. A round's fresh sample is `fresh_factor` times its n, or more."""

    initial_samples: int
    max_samples: int
    n_replications: int
    fresh_factor: int
    fewest_fresh: int


_AUTOMATIC = _Design(256, 32_768, DEFAULT_REPLICATIONS, fresh_factor=8, fewest_fresh=4096)
_TIMED = replace(_AUTOMATIC, initial_samples=32, fewest_fresh=128)
_CLASSIC = _Design(200, 12_800, 30, fresh_factor=20, fewest_fresh=DEFAULT_FRESH)


class SequentialSAA(ShortRepr):
    """Solves on ever larger samples until the solution's gap is certified within a tolerance.

    Each round solves for a candidate on n scenarios, and bounds its gap by `MRP` on new samples
    of that size. If the bound is above the tolerance, n doubles. The possible rounds share the
    chance of error, 1 - `confidence_level`, equally. So all their bounds hold together (the
    Bonferroni inequality), and stopping at the first success keeps the level. A round that has a
    `CoverageWarning` is no success.

    With the guard, a success must pass two more checks. The candidate is tried on the samples of
    all earlier rounds, and a loss that the round missed widens its bound. And if a default `assess`
    would take more scenarios than the round did, that is run, and gives the round's bound. Naming
    `n_replications` or `n_fresh` leaves the amount of evidence to you, and turns the latter off.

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
    time_budget : float, default=None
        Seconds for the whole search, which then starts at n = 32 unless you name a size. When they
        run out, the result is that of the last finished round.
    limits : list of RiskLimit, default=None
        Each candidate keeps them on its own sample, and so may lie slightly beyond them in truth.
        A round that finds a limit broken is no success, but the last verdict may be "undecided".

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

    interval_: GapInterval
    # For a search that was pickled without these.
    guard: bool | None = True
    time_budget: float | None = None
    limits: Any = None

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
        time_budget: float | None = None,
        limits: Any = None,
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
        self.time_budget = time_budget
        self.limits = limits

    def fit(self) -> Self:
        """Run rounds until one succeeds, `max_samples` is reached, or the time is up."""
        check_problem(self.problem)
        check_number(self.tolerance, "tolerance", 0, 1 if self.relative else math.inf)
        if self.time_budget is not None:
            check_number(self.time_budget, "time_budget", 0)
        sizes = self._sizes()
        round_error = (1 - check_confidence(self.confidence_level)) / len(sizes)
        risk_error = _RISK_SHARE * round_error if self.relative else 0.0
        problem = clone(self.problem)
        if self.time_limit is not None:
            problem.time_limit = self.time_limit
        search = _Search(
            problem, Streams(self.random_state), 1 - round_error + risk_error, risk_error
        )

        # An interrupted search must not show the result of an earlier one.
        self.__dict__.pop("interval_", None)
        with silenced():  # Only the last round's warnings concern the result.
            with Budget(self.time_budget):
                self._run_rounds(search, sizes)
            if "interval_" not in vars(self):
                # The time was too short for any bound. A late one is better than none.
                with least_work():
                    self._run_round(search, sizes[0])

        found = list(self.procedure_.warnings_)
        if not self.converged_:
            found.append(
                _not_certified(self.procedure_, self.history_[-1]["target"], search.is_late)
            )
            self.interval_ = replace(self.interval_, notes=(*self.interval_.notes, str(found[-1])))
        issue(found)
        return self

    def _run_rounds(self, search: "_Search", sizes: list[int]) -> None:
        budget = current_budget()
        for n in sizes:
            began = budget.seconds
            is_exact = self._support_is_cheaper(search.problem, n)
            try:
                self._run_round(search, None if is_exact else n)
            except InfeasibleError:
                # The candidate has no recourse in a scenario that a larger sample may hold.
                if is_exact or n == sizes[-1] or not search.has_candidate:
                    raise
                continue
            except NoBoundInTime:
                if self.time_budget is None:
                    raise
                search.is_late = True
                return
            if self.converged_ or is_exact or n == sizes[-1]:
                return
            if budget.seconds_left() < _GROWTH_OF_ROUNDS * (budget.seconds - began):
                search.is_late = True
                return

    def _run_round(self, search: "_Search", n: int | None) -> None:
        """Find a candidate on n scenarios, or on all if n is None, bound its gap, and keep both."""
        search.has_candidate = False
        solution = self._find_candidate(search, n)
        search.has_candidate = True
        n_solved = n or search.problem.law().support_size() or 0
        record = self._record_without_bound(n_solved, solution, search.level)
        search.history.append(record)

        procedure = self._procedure(
            search, solution.x, self._round_options(search.problem, n)
        ).fit()
        search.remember(procedure, Workers(self.n_jobs))
        is_certified = self._certifies(procedure, search)
        if is_certified and search.is_late:
            is_certified = procedure.is_exact  # There is no time to confirm it.
        elif is_certified:
            with Budget() as confirming:
                procedure = self._with_default_evidence(procedure, search, solution.x)
            is_hurried = any(limit == "time" for _, limit in confirming.cut_short)
            if is_hurried and current_budget().max_seconds < math.inf:
                search.is_late = True
                is_certified = False
            is_certified = is_certified and self._certifies(procedure, search)

        interval = procedure.interval_
        target = self._target(procedure, search.risk_error)
        record.update(estimate=interval.estimate, bound=interval.high, target=target)
        # The results are set in every round, so that Ctrl-C leaves those of the last one.
        self.solution_ = solution
        self.procedure_ = procedure
        self.history_ = list(search.history)
        self.converged_ = is_certified
        level = check_confidence(self.confidence_level)
        self.interval_ = replace(
            interval, confidence_level=level, **origin(self.risk, self.random_state)
        )

    def _certifies(self, procedure: BoundProcedure, search: "_Search") -> bool:
        is_trusted = not any(isinstance(each, CoverageWarning) for each in procedure.warnings_)
        target = self._target(procedure, search.risk_error)
        return bool(
            is_trusted and not _breaks_a_limit(procedure) and procedure.interval_.high <= target
        )

    def _with_default_evidence(
        self, procedure: BoundProcedure, search: "_Search", x: Any
    ) -> BoundProcedure:
        """Return the fitted procedure of a default `assess`, if it takes more scenarios."""
        is_users_choice = self.n_replications is not None or self.n_fresh is not None
        if procedure.is_exact or is_users_choice or self.guard is False:
            return procedure
        auto = self._procedure(search, x, {"sampling": self.sampling, "allow_exact": True})
        assert isinstance(auto, AutoBound)
        default = auto.choose()
        if isinstance(default, MRP):
            own = procedure.interval_
            if (
                default.n_samples or 0
            ) * default.n_replications <= own.n_samples * own.n_replications:
                return procedure
        with auto.limit_on_work():
            default.fit()
        search.remember(default, Workers(self.n_jobs))
        return default

    def _design(self) -> _Design:
        named = {
            "initial_samples": self.initial_samples,
            "max_samples": self.max_samples,
            "n_replications": self.n_replications,
        }
        named = {name: size for name, size in named.items() if size is not None}
        if named or self.n_fresh is not None or self.sampling != "auto":
            return replace(_CLASSIC, **named)  # type: ignore[arg-type]
        return _AUTOMATIC if self.time_budget is None else _TIMED

    def _is_automatic(self) -> bool:
        return self._design() is _AUTOMATIC or self._design() is _TIMED

    def _sizes(self) -> list[int]:
        design = self._design()
        largest = check_count(design.max_samples, "max_samples", 2)
        sizes = [min(check_count(design.initial_samples, "initial_samples", 2), largest)]
        while sizes[-1] < largest:
            sizes.append(min(2 * sizes[-1], largest))
        return sizes

    def _scheme(self, problem: SAAProblem) -> str:
        if self._is_automatic():
            return scheme_for_large_samples(problem)
        return best_scheme(problem) if self.sampling == "auto" else self.sampling

    def _support_is_cheaper(self, problem: SAAProblem, n: int) -> bool:
        """Return whether a round of this size would solve on more scenarios than there are."""
        size = problem.law().support_size()
        if size is None or not self._is_automatic():
            return False
        return size <= _AUTOMATIC.n_replications * n

    def _find_candidate(self, search: "_Search", n: int | None) -> SAASolution:
        """Solve on a sample of size n, or on the whole support if n is None."""
        problem = search.problem
        starts = [record["x"] for record in search.history[-1:]]
        stream = search.streams.next("candidate", n or 0)
        scheme = without_focus(self._scheme(problem))
        with one_thread(), _candidate_budget(bool(starts)):
            weights = None
            if n is None:
                scenarios, weights = problem.support()
            elif self.guard is not False and (rare := self._rare_outcomes(problem, starts, n)):
                sample = Draw(stream, scheme, rare=rare)
                scenarios, weights = sample.scenarios(problem), sample.weights
            else:
                scenarios = problem.law().sample(n, stream.generator(), scheme)
            options = {} if weights is None else {"sample_weight": weights}
            solve: Any = problem.solve
            if self.limits:  # A subclass's own `solve` need not take them.
                solve = partial(SAAProblem.solve, problem, limits=self.limits)
            return solve(self.risk, scenarios, start=starts[0] if starts else None, **options)

    def _rare_outcomes(self, problem: SAAProblem, starts: list[Any], n: int) -> RareOutcomes | None:
        try:
            return rare_outcomes(problem, starts, n)
        except InfeasibleError:  # The last candidate has no recourse in one of them.
            return rare_outcomes(problem, [], n)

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

    def _procedure(self, search: "_Search", x: Any, options: dict[str, Any]) -> BoundProcedure:
        return make_procedure(
            search.problem,
            self.risk,
            x,
            limits=self.limits,
            confidence_level=search.level,
            guard=self.guard,
            random_state=search.streams.seed("run"),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            **options,
        )

    def _round_options(self, problem: SAAProblem, n: int | None) -> dict[str, Any]:
        """Return the options of a bound on samples of size n, or of an exact one if n is None."""
        if n is None:
            return {"procedure": "exact"}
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
            "worst_case": "saddle" if self._is_automatic() else "candidate",
        }


@dataclass
class _Search:
    """The state of one search.

    Attributes
    ----------
    level, risk_error : float
        The confidence level of a round's bound, and the chance that its limits on the risk fail.
    samples : list of Sample
        Those of all bounds so far. Each is a recipe, which takes no memory.
    has_candidate : bool
        Whether the present round has found its candidate.
    is_late : bool
        Whether time has ended the search, or kept a success from being confirmed.
    """

    problem: SAAProblem
    streams: Streams
    level: float
    risk_error: float
    history: list[dict[str, Any]] = field(default_factory=list)
    samples: list[Sample] = field(default_factory=list)
    has_candidate: bool = False
    is_late: bool = False

    def remember(self, procedure: BoundProcedure, workers: Workers) -> None:
        """Hold the earlier samples against a fitted procedure's candidate, and add its own."""
        if not procedure.is_exact:
            procedure._recall(self.samples, workers)
            self.samples += procedure._all_samples()


def _candidate_budget(has_start: bool) -> Budget:
    """Return the limit on finding a round's candidate.

    The clock breaks off a solve that has no decision yet, so one without a start gets longer. A
    limit on work ends it sooner, once it has a decision.
    """
    if has_start:
        return budget_share(_CANDIDATE_SHARE)
    seconds = _CANDIDATE_SHARE * current_budget().seconds_left()
    return Budget(2 * seconds, work_per_solve=seconds)


def _breaks_a_limit(procedure: BoundProcedure) -> bool:
    return any(each.verdict == "broken" for each in procedure.interval_.limits)


def _not_certified(procedure: BoundProcedure, target: float, is_late: bool) -> ConvergenceWarning:
    bound = procedure.interval_.high
    effort = f"by max_samples = {procedure.interval_.n_samples}"
    if is_late:
        effort = "before the time was up"
        remedy = "Raise time_budget."
    elif procedure.is_exact:
        effort = "on all scenarios"
        remedy = "Raise the tolerance or time_limit, or lower the MIP gap."
    elif _breaks_a_limit(procedure):
        remedy = "The candidate breaks a limit on risk. Raise max_samples."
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
