"""`compare`: check the arguments, pick the scenarios, and assemble the result."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from riskgap._typing import Array, Seed
from riskgap._validation import (
    check_choice,
    check_count,
    check_flag,
    check_jobs,
    check_number,
    drop_weightless,
)
from riskgap.bounds._interval import check_confidence, table_rows
from riskgap.bounds._subject import contest_subject
from riskgap.bounds.auto._auto import scheme_for_large_samples
from riskgap.bounds.comparing._comparison import Comparison
from riskgap.bounds.comparing._evidence import (
    DEFAULT_REPLICATIONS,
    DEFAULT_ROWS,
    Contest,
    Evidence,
    Problem,
    check_n_losses,
)
from riskgap.bounds.comparing._limits import upper_limits
from riskgap.bounds.comparing._nested import check_nested_contest, nested_risks
from riskgap.bounds.guard._contradiction import ContradictionWarning
from riskgap.bounds.guard._diagnostics import InfiniteRiskWarning
from riskgap.bounds.guard._effects import missable_probability
from riskgap.bounds.guard._warn import issue
from riskgap.bounds.plans._cost import is_cheap_to_evaluate
from riskgap.bounds.plans._parallel import one_thread
from riskgap.bounds.plans._samples import check_sizes, given_chunks
from riskgap.bounds.plans._workers import Workers
from riskgap.bounds.procedures._crossfit import DEFAULT_BATCHES
from riskgap.exceptions import CoverageWarning, InputError, RiskGapWarning
from riskgap.gap import check_problem, proven_risk, uninterrupted
from riskgap.problems import MultistageProblem, check_risk
from riskgap.risk import Nested, RiskStatistic
from riskgap.sampling import SCHEMES, Streams
from riskgap.solvers import Budget

# Each way to compare, and the options about scenarios that it takes.
COMPARISONS = {
    "exact": (),
    "mrp": ("n_samples", "n_fresh", "n_replications", "sampling"),
    "crossfit": ("X", "n_replications", "shuffle"),
}
# Beyond the size of the default samples, a support is evaluated only for so many losses in all.
_MAX_EXACT_LOSSES = 2**22
# However short the time, the probes and the samples would evaluate about so many scenarios.
_FEWEST_SAMPLED_ROWS = 32
# Under a time limit, completing the first-stage decisions takes up to this share of it.
_SHARE_OF_TRAINING = 0.5


def compare(
    problem: Problem,
    risk: RiskStatistic,
    candidates: Mapping[Any, Any],
    *,
    X: Any = None,
    procedure: str = "auto",
    confidence_level: float = 0.95,
    n_samples: int | None = None,
    n_fresh: int | None = None,
    n_replications: int | None = None,
    sampling: str = "auto",
    shuffle: bool = False,
    guard: bool | None = True,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    time_limit: float | None = None,
    time_budget: float | None = None,
) -> Comparison:
    """Put limits on the difference in risk of every pair of decisions. All limits hold together.

    All candidates are evaluated on the same scenarios, and no problem is solved.

    Parameters
    ----------
    problem : SAAProblem or MultistageProblem
    risk : RiskStatistic
    candidates : mapping
        Two or more decisions by name. None of them may depend on `X`. For a multistage problem
        each is a policy, a function, or a first-stage decision, which training then completes.
    X : array-like of shape (n_observations, q), default=None
        A stationary history to use in place of draws. It is cut as `CrossFitMRP` cuts it.
    procedure : {"auto", "exact", "mrp", "crossfit"}, default="auto"
        "exact" evaluates the whole support, "mrp" draws independent samples, and "crossfit" uses
        `X`. Without `X`, "auto" is exact if no size or scheme is given, and the support is cheap to
        evaluate or no larger than the default samples together.
    confidence_level : float, default=0.95
        The chance that all limits hold.
    n_samples : int, default=None
        The size of one sample. By default it is 2,048, or more for a measure with a thin tail.
        Policies that all have a control variate get 128 or more.
    n_fresh : int, default=None
        The size of the sample that fits each candidate's statistic. By default it is 20,000.
    n_replications : int, default=None
        The number of samples, by default 16, or of the batches of `X`, by default 5.
    sampling : {"auto", "iid", "lhs", "sobol", "antithetic"}, default="auto"
        "auto" takes scrambled Sobol points where the distribution allows.
    shuffle : bool, default=False
        Whether to shuffle the rows of `X` first.
    guard : bool, default=True
        Whether to widen the limits for scenarios that the samples may have missed, and to draw the
        rare outcomes that the law lists on purpose.
    random_state, n_jobs, verbose
        See `BoundProcedure`.
    time_limit : float, default=None
        Seconds for each training that completes a first-stage decision.
    time_budget : float, default=None
        Seconds for the whole comparison. The samples shrink to fit them.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import riskgap as rg
    >>> orders = {"small": [0.7], "large": [2.0]}
    >>> result = rg.compare(rg.datasets.make_newsvendor(), rg.CVaR(0.9), orders, random_state=0)
    >>> result.best, round(result.difference("large", "small").low, 1)
    (['small'], 5.8)
    """
    if not isinstance(problem, MultistageProblem):
        check_problem(problem)
    check_risk(risk, problem_has_stages=isinstance(problem, MultistageProblem))
    level = check_confidence(confidence_level)
    check_jobs(n_jobs)
    guarded = guard is None or check_flag(guard, "guard")
    given = _given_options(X, n_samples, n_fresh, n_replications, sampling, shuffle)
    procedure = _check_procedure(procedure, given)
    named = _as_named(candidates)
    if isinstance(risk, Nested):
        check_nested_contest(problem, risk, named, procedure)
    count = n_replications or (DEFAULT_REPLICATIONS if X is None else DEFAULT_BATCHES)
    check_n_losses(len(named), count, n_samples or 0)
    check_sizes(problem, n_samples or 0, count, n_fresh or 0)
    clock = Budget(_checked_seconds(time_budget, X, procedure))

    streams = Streams(random_state)
    with one_thread():
        decisions, floors = _checked(problem, risk, named, streams, time_limit, clock)
        problem = _with_exact_losses(problem)
        workers = Workers(n_jobs, verbose)
        contest = Contest(problem, risk, tuple(named), decisions, floors, streams, workers, clock)
        if procedure == "auto":
            procedure = "exact" if isinstance(risk, Nested) or _can_be_exact(contest) else "mrp"
        found: list[RiskGapWarning] = []
        if procedure == "exact":
            sampling = "iid"
            result = _on_support(contest, level)
        else:
            if procedure == "crossfit":
                sampling = "iid"
                evidence = contest.on_batches(X, count, shuffle)
            else:
                sampling = scheme_for_large_samples(problem) if sampling == "auto" else sampling
                evidence = contest.on_draws(count, n_samples, n_fresh, sampling, guarded)
            result = _from_evidence(evidence, contest, level, guarded)
            result = replace(result, procedure=procedure, sampling=sampling)
            found = evidence.warnings

    found += _remarks(result, problem, named, found)
    issue(found)
    notes = tuple(map(str, found))
    result = replace(result, **contest_subject(problem, risk, decisions, random_state))
    if X is not None:
        return replace(result, notes=notes)
    notes += tuple(problem.law().notes(sampling))
    return replace(result, notes=notes, table_rows=table_rows(problem))


def _given_options(
    X: Any, n_samples: Any, n_fresh: Any, n_replications: Any, sampling: str, shuffle: bool
) -> list[str]:
    """Check the options about scenarios, and return the names of those that the user set."""
    given = [] if X is None else ["X"]
    counts = (("n_samples", n_samples, 2), ("n_fresh", n_fresh, 1))
    for name, count, minimum in (*counts, ("n_replications", n_replications, 2)):
        if count is not None:
            check_count(count, name, minimum)
            given.append(name)
    check_choice(sampling, "sampling", ("auto", *SCHEMES))
    # "iid" beside X says nothing new, and `CrossFitMRP` takes it too.
    if sampling != "auto" and (X is None or sampling != "iid"):
        given.append("sampling")
    if check_flag(shuffle, "shuffle"):
        given.append("shuffle")
    return given


def _check_procedure(name: str, given: list[str]) -> str:
    """Return the way to compare, or "auto" if no option has decided it."""
    if check_choice(name, "procedure", ("auto", *COMPARISONS)) == "auto" and given:
        name = "crossfit" if "X" in given else "mrp"
    if name == "crossfit" and "X" not in given:
        raise InputError("procedure='crossfit' needs a history of scenarios: pass X.")
    for option in given:
        if option not in COMPARISONS[name]:
            source = {"exact": "the whole support", "mrp": "drawn samples", "crossfit": "X"}[name]
            raise InputError(f"{option} does not apply to a comparison on {source}.")
    return name


def _checked_seconds(time_budget: Any, X: Any, procedure: str) -> float | None:
    if time_budget is None:
        return None
    if X is not None or procedure == "exact":
        raise InputError(
            "time_budget picks the sizes of drawn samples, and this comparison has none."
        )
    return check_number(time_budget, "time_budget", 0)


def _can_be_exact(contest: Contest) -> bool:
    size = contest.problem.law().support_size()
    if size is None or (size > _FEWEST_SAMPLED_ROWS and contest.rows_in_time(size) < size):
        return False
    if size <= DEFAULT_ROWS:
        return True
    is_listable = size * len(contest.decisions) <= _MAX_EXACT_LOSSES
    return is_listable and is_cheap_to_evaluate(contest.problem, contest.decisions[0], size)


def _with_exact_losses(problem: Problem) -> Problem:
    """Return the problem without the settings that let a recourse solve stop early.

    A loss that is too high only widens a bound on a gap. Here it would flatter the rivals.
    """
    if problem.time_limit is None and problem.solver_params is None:
        return problem
    problem = clone(problem)
    problem.time_limit = None
    problem.solver_params = _without_mip_gaps(problem.solver_params)
    return problem


def _without_mip_gaps(options: Any) -> Any:
    if not isinstance(options, Mapping):
        return options
    return {
        name: _without_mip_gaps(value)
        for name, value in options.items()
        if name not in ("mip_rel_gap", "mip_abs_gap")
    }


def _as_named(candidates: Any) -> dict[Any, Any]:
    if not hasattr(candidates, "items"):
        raise InputError(
            "candidates must map names to decisions, such as {'old': x, 'new': y}, "
            f"got a {type(candidates).__name__}."
        )
    named = dict(candidates.items())
    if len(named) < 2:
        raise InputError(f"A comparison needs at least two candidates, got {len(named)}.")
    return named


def _checked(
    problem: Problem,
    risk: RiskStatistic,
    named: Mapping[Any, Any],
    streams: Streams,
    time_limit: float | None,
    clock: Budget,
) -> tuple[list[Any], list[float]]:
    """Return the candidates in the form that `problem.losses` takes, and floors under their risks.

    An error gives the candidate's name.
    """
    if time_limit is not None:
        problem = clone(problem)
        problem.time_limit = check_number(time_limit, "time_limit", 0, ends="(]")
    seconds = _SHARE_OF_TRAINING * clock.seconds_left() / len(named)
    decisions, floors = [], []
    for name, candidate in named.items():
        try:
            seed = streams.seed("candidate")
            floor = -math.inf
            if isinstance(problem, MultistageProblem):
                with Budget(seconds):
                    policy = problem.as_policy(candidate, risk, seed)
                if policy is not candidate:
                    uninterrupted(policy)
                floor, candidate = proven_risk(candidate, policy), policy
            decisions.append(problem.check_candidate(candidate))
            floors.append(floor)
        except InputError as error:
            raise type(error)(f"{name}: {error}") from error
    return decisions, floors


def _on_support(contest: Contest, level: float) -> Comparison:
    if isinstance(contest.risk, Nested):
        lows, risks, n_scenarios = nested_risks(contest)
    else:
        scenarios, probabilities = drop_weightless(*contest.problem.support())
        losses = contest.losses(given_chunks(scenarios), "All scenarios")
        lows = risks = np.array([contest.risk.value(own, probabilities) for own in losses])
        n_scenarios = len(scenarios)
    limits = np.subtract.outer(risks, lows)
    np.fill_diagonal(limits, 0.0)
    return Comparison(
        names=tuple(contest.names),
        risks=tuple(risks.tolist()),
        upper_limits=_as_tuples(limits),
        confidence_level=level,
        procedure="exact",
        sampling="exact",
        n_samples=n_scenarios,
        n_fresh=0,
        n_replications=1,
    )


def _from_evidence(evidence: Evidence, contest: Contest, level: float, guard: bool) -> Comparison:
    n_replications = len(evidence.scores[0])
    n_scenarios = n_replications * evidence.n_samples
    each = evidence.weights
    limits = upper_limits(evidence.scores, each, level, guard)
    if guard:
        limits += np.array(evidence.unseen_tails)[:, None]
    limits[evidence.refuted] = math.inf
    np.fill_diagonal(limits, 0.0)
    n_searched = evidence.n_fresh if guard else 0
    return Comparison(
        names=tuple(contest.names),
        risks=tuple(evidence.risks.tolist()),
        upper_limits=_as_tuples(limits),
        confidence_level=level,
        procedure="mrp",
        sampling="iid",
        n_samples=evidence.n_samples,
        n_fresh=evidence.n_fresh,
        n_replications=n_replications,
        missable_probability=missable_probability(n_scenarios, each, n_searched, level),
        risk_looks_infinite=any(isinstance(w, InfiniteRiskWarning) for w in evidence.warnings),
    )


def _remarks(
    result: Comparison, problem: Problem, named: Mapping[Any, Any], earlier: list[RiskGapWarning]
) -> list[RiskGapWarning]:
    """Return the warnings about rounded candidates and infinite limits."""
    found = [
        RiskGapWarning(f"{name}: {note}")
        for name, candidate in named.items()
        for note in problem.candidate_notes(candidate)
    ]
    is_explained = any(isinstance(warning, ContradictionWarning) for warning in earlier)
    if not np.isfinite(result.upper_limits).all() and not is_explained:
        found.append(
            CoverageWarning(
                "A limit is infinite: a loss far above those that fitted the statistic overflowed "
                "the measure. Use a less extreme measure, or more scenarios."
            )
        )
    return found


def _as_tuples(matrix: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, matrix.tolist()))
