"""`compare`: check the arguments, pick the scenarios, and assemble the result."""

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
    check_weights,
    drop_weightless,
)
from riskgap.bounds._interval import check_confidence, table_rows
from riskgap.bounds.comparing._comparison import Comparison
from riskgap.bounds.comparing._evidence import (
    DEFAULT_FRESH,
    DEFAULT_REPLICATIONS,
    SMALLEST_DEFAULT_SAMPLE,
    Contest,
    Evidence,
    Problem,
)
from riskgap.bounds.comparing._limits import upper_limits
from riskgap.bounds.guard._warn import issue
from riskgap.bounds.plans._parallel import one_thread
from riskgap.bounds.plans._samples import given_chunks
from riskgap.bounds.plans._workers import Workers
from riskgap.bounds.procedures._crossfit import DEFAULT_BATCHES
from riskgap.exceptions import CoverageWarning, InputError, RiskGapWarning
from riskgap.gap import check_problem
from riskgap.problems import MultistageProblem, check_risk
from riskgap.risk import RiskStatistic
from riskgap.sampling import MAX_SOBOL_DIMENSION, SCHEMES, Streams

# Each way to compare, and the options about scenarios that it takes.
COMPARISONS = {
    "exact": (),
    "mrp": ("n_samples", "n_fresh", "n_replications", "sampling"),
    "crossfit": ("X", "n_replications", "shuffle"),
}
# A support of this size costs no more to evaluate than the default samples.
_LARGEST_EXACT_SUPPORT = DEFAULT_REPLICATIONS * SMALLEST_DEFAULT_SAMPLE + DEFAULT_FRESH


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
        `X`. Without `X`, "auto" is exact if the support is no larger than the default samples
        together, and no size or scheme is given.
    confidence_level : float, default=0.95
        The chance that all limits hold.
    n_samples : int, default=None
        The size of one sample. By default it is 2,048, or more for a measure with a thin tail.
    n_fresh : int, default=None
        The size of the sample that fits each candidate's statistic. By default it is 20,000.
    n_replications : int, default=None
        The number of samples, by default 16, or of the batches of `X`, by default 5.
    sampling : {"auto", "iid", "lhs", "sobol", "antithetic"}, default="auto"
        "auto" takes scrambled Sobol points where the distribution allows.
    shuffle : bool, default=False
        Whether to shuffle the rows of `X` first.
    guard : bool, default=True
        Whether to widen the limits for scenarios that the samples may have missed.
    random_state, n_jobs, verbose
        See `BoundProcedure`.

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
    check_risk(risk)
    level = check_confidence(confidence_level)
    check_jobs(n_jobs)
    guarded = guard is None or check_flag(guard, "guard")
    given = _given_options(X, n_samples, n_fresh, n_replications, sampling, shuffle)
    procedure = _choose_procedure(procedure, problem, given)

    problem = _with_exact_losses(problem)
    streams = Streams(random_state)
    named = _as_named(candidates)
    with one_thread():
        decisions = [_checked(problem, risk, name, x, streams) for name, x in named.items()]
        contest = Contest(problem, risk, decisions, streams, Workers(n_jobs, verbose))
        found: list[RiskGapWarning] = []
        if procedure == "exact":
            sampling = "iid"
            result = _on_support(contest, tuple(named), level)
        else:
            if procedure == "crossfit":
                sampling = "iid"
                evidence = contest.on_batches(X, n_replications or DEFAULT_BATCHES, shuffle)
            else:
                sampling = _best_scheme(problem) if sampling == "auto" else sampling
                count = n_replications or DEFAULT_REPLICATIONS
                evidence = contest.on_draws(count, n_samples, n_fresh, sampling)
            result = _from_evidence(evidence, risk, tuple(named), level, guarded)
            result = replace(result, procedure=procedure, sampling=sampling)
            found = evidence.warnings

    found += _remarks(result, problem, named)
    issue(found)
    notes = tuple(map(str, found))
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


def _choose_procedure(name: str, problem: Problem, given: list[str]) -> str:
    if check_choice(name, "procedure", ("auto", *COMPARISONS)) == "auto":
        if "X" in given:
            name = "crossfit"
        else:
            size = problem.law().support_size()
            is_small = size is not None and size <= _LARGEST_EXACT_SUPPORT
            name = "exact" if is_small and not given else "mrp"
    if name == "crossfit" and "X" not in given:
        raise InputError("procedure='crossfit' needs a history of scenarios: pass X.")
    for option in given:
        if option not in COMPARISONS[name]:
            source = {"exact": "the whole support", "mrp": "drawn samples", "crossfit": "X"}[name]
            raise InputError(f"{option} does not apply to a comparison on {source}.")
    return name


def _best_scheme(problem: Problem) -> str:
    dimension = problem.law().n_uniforms
    if dimension is None:
        return "iid"
    return "sobol" if dimension <= MAX_SOBOL_DIMENSION else "lhs"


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
    problem: Problem, risk: RiskStatistic, name: Any, candidate: Any, streams: Streams
) -> Any:
    """Return the candidate in the form that `problem.losses` takes. An error gives its name."""
    try:
        if isinstance(problem, MultistageProblem):
            return problem.as_policy(candidate, risk, streams.seed("candidate"))
        return problem.check_candidate(candidate)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from error


def _on_support(contest: Contest, names: tuple[Any, ...], level: float) -> Comparison:
    scenarios, probabilities = drop_weightless(*contest.problem.support())
    losses = contest.losses(given_chunks(scenarios), "All scenarios")
    risks = np.array([contest.risk.value(own, probabilities) for own in losses])
    return Comparison(
        names=names,
        risks=tuple(risks.tolist()),
        upper_limits=_as_tuples(np.subtract.outer(risks, risks)),
        confidence_level=level,
        procedure="exact",
        sampling="exact",
        n_samples=len(scenarios),
        n_fresh=0,
        n_replications=1,
    )


def _from_evidence(
    evidence: Evidence, risk: RiskStatistic, names: tuple[Any, ...], level: float, guard: bool
) -> Comparison:
    weights = check_weights(None, evidence.losses.shape[1])
    return Comparison(
        names=names,
        risks=tuple(float(risk.value(own, weights)) for own in evidence.losses),
        upper_limits=_as_tuples(upper_limits(evidence.scores, evidence.unseen_tails, level, guard)),
        confidence_level=level,
        procedure="mrp",
        sampling="iid",
        n_samples=evidence.n_samples,
        n_fresh=evidence.n_fresh,
        n_replications=len(evidence.scores[0]),
    )


def _remarks(
    result: Comparison, problem: Problem, named: Mapping[Any, Any]
) -> list[RiskGapWarning]:
    """Return the warnings about rounded candidates and infinite limits."""
    found = [
        RiskGapWarning(f"{name}: {note}")
        for name, candidate in named.items()
        for note in problem.candidate_notes(candidate)
    ]
    if not np.isfinite(result.upper_limits).all():
        found.append(
            CoverageWarning(
                "A limit is infinite: a loss far above those that fitted the statistic overflowed "
                "the measure. Use a less extreme measure, or more scenarios."
            )
        )
    return found


def _as_tuples(matrix: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, matrix.tolist()))
