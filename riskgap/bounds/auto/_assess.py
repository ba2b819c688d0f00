"""The one-call form."""

from typing import Any

from riskgap._validation import check_choice
from riskgap.bounds._interval import GapInterval
from riskgap.bounds.auto._auto import DEFAULT_REPLICATIONS, AutoBound, best_scheme
from riskgap.bounds.plans._tail import risk_is_too_rare_to_sample
from riskgap.bounds.procedures._bagging import Bagging
from riskgap.bounds.procedures._base import BoundProcedure
from riskgap.bounds.procedures._crossfit import CrossFitMRP
from riskgap.bounds.procedures._exact import ExactBound, exact_kind
from riskgap.bounds.procedures._mrp import MRP, mrp_kind
from riskgap.bounds.procedures._srp import SRP, TwoRP
from riskgap.exceptions import InputError
from riskgap.gap import (
    GapEstimator,
    LimitedGap,
    PolicyGap,
    ThreeSampleGap,
    TwoSampleGap,
    check_problem,
)
from riskgap.problems import MultistageProblem, SAAProblem
from riskgap.risk import HasWorstCase, RiskStatistic, check_limits

PROCEDURES: dict[str, type[BoundProcedure]] = {
    "auto": AutoBound,
    "mrp": MRP,
    "srp": SRP,
    "2rp": TwoRP,
    "crossfit": CrossFitMRP,
    "bagging": Bagging,
    "exact": ExactBound,
}
_SIZES = ("n_samples", "n_fresh", "n_replications", "n_third")
_ONLY_FOR_AUTO = ("time_budget", "max_samples", "allow_exact")
_TREE_OPTIONS = ("n_branches", "tolerance", "max_iterations")


def assess(
    problem: SAAProblem | MultistageProblem,
    risk: RiskStatistic,
    candidate: Any,
    *,
    procedure: str = "auto",
    X: Any = None,
    limits: Any = None,
    **options: Any,
) -> GapInterval:
    """Bound the optimality gap of `candidate`, by a method that is valid for `risk`.

    Parameters
    ----------
    problem : SAAProblem or MultistageProblem
    risk : RiskStatistic
    candidate : array-like, mapping, series or SAASolution
        The decision to assess. It must not depend on `X`. For a multistage problem it is a
        `Policy`, a function or a first-stage decision: see `PolicyGap`.
    procedure : {"auto", "mrp", "srp", "2rp", "crossfit", "bagging", "exact"}, default="auto"
        The names stand for `AutoBound`, `MRP`, `SRP`, `TwoRP`, `CrossFitMRP`, `Bagging` and
        `ExactBound`. "auto" picks the procedure and its sizes. If you name a size or a sampling
        scheme, it is "mrp". For a coherent measure, "mrp" is `ThreeSampleMRP`.
    X : array-like of shape (n_observations, q), default=None
        Observed scenarios to use in place of draws from the problem.
    limits : list of RiskLimit, default=None
        The gap is then that to the best decision which keeps these limits, and the interval's
        `limits` say whether the candidate keeps them: see `LimitedGap`.
    **options
        The procedure's parameters, such as `random_state`, `time_budget` or `n_samples`, and for a
        coherent measure the `worst_case` of `ThreeSampleGap`. A multistage problem also takes the
        `n_branches`, `tolerance` and `max_iterations` of `PolicyGap`. Some defaults differ from
        those of the classes: the guard is on, "mrp" draws Latin hypercube samples where the
        distribution allows and gives a policy 10 replications, and "auto" takes
        `worst_case="saddle"`.

    Returns
    -------
    GapInterval
        It says what ran, and with which sizes.

    Examples
    --------
    >>> import riskgap as rg
    >>> interval = rg.assess(rg.datasets.make_newsvendor(), rg.CVaR(0.9), [2.0], random_state=0)
    >>> round(interval.high, 3), interval.sampling  # The true gap is 5.8333.
    (5.834, 'sobol')
    """
    is_automatic = procedure == "auto" and all(options.get(name) is None for name in _SIZES)
    if X is not None and not is_automatic and options.get("sampling", "auto") == "auto":
        options["sampling"] = "iid"
    chosen = make_procedure(problem, risk, candidate, procedure=procedure, limits=limits, **options)
    return chosen.fit(X).interval_


def make_procedure(
    problem: SAAProblem | MultistageProblem,
    risk: RiskStatistic,
    candidate: Any,
    *,
    procedure: str = "auto",
    limits: Any = None,
    **options: Any,
) -> BoundProcedure:
    """Return the unfitted procedure that `assess` runs, for its limits, advice and plots."""
    kind = PROCEDURES[check_choice(procedure, "procedure", PROCEDURES)]
    options = {name: value for name, value in options.items() if not _is_unset(name, value)}
    picks_scheme = "sampling" not in options
    asks_for_auto = any(name in options for name in _ONLY_FOR_AUTO)
    names_a_size = any(name in options for name in (*_SIZES, "n_branches"))
    if kind is AutoBound and not asks_for_auto and (names_a_size or not picks_scheme):
        kind = MRP

    estimator: GapEstimator
    if limits := check_limits(limits, risk):
        estimator = LimitedGap(problem, risk, candidate, limits)
        estimator.check_options()
        options.pop("worst_case", None)  # As for any measure that has no family.
    elif isinstance(problem, MultistageProblem):
        estimator = _policy_gap(problem, risk, candidate, kind, options)
    else:
        estimator = _gap(problem, risk, candidate, kind, options)
    if picks_scheme:
        options["sampling"] = _default_scheme(kind, problem)
    named_kinds = {MRP: mrp_kind(estimator), ExactBound: exact_kind(estimator)}
    chosen = _build(named_kinds.get(kind, kind), estimator, options)

    has_default_samples = type(chosen) is MRP and picks_scheme and chosen.n_samples is None
    # The command checks its options with no candidate, before it solves for one.
    if has_default_samples and candidate is not None and risk_is_too_rare_to_sample(estimator):
        return ExactBound(
            estimator, confidence_level=chosen.confidence_level, time_limit=chosen.time_limit
        )
    return chosen


def _gap(
    problem: SAAProblem, risk: RiskStatistic, candidate: Any, kind: type, options: dict[str, Any]
) -> GapEstimator:
    """Return the estimator that is valid for the measure, and take its option out of `options`."""
    check_problem(problem)
    worst_case = options.pop("worst_case", "saddle" if kind is AutoBound else "candidate")
    if isinstance(risk, HasWorstCase):
        return ThreeSampleGap(problem, risk, candidate, worst_case=worst_case)
    return TwoSampleGap(problem, risk, candidate)


def _policy_gap(
    problem: MultistageProblem,
    risk: RiskStatistic,
    candidate: Any,
    kind: type,
    options: dict[str, Any],
) -> GapEstimator:
    """Return the estimator of a policy's gap, and leave the procedure's own `options`."""
    if kind not in (AutoBound, ExactBound, MRP):
        raise InputError(
            "A multistage problem takes the procedure 'auto', 'exact' or 'mrp', and not "
            f"{kind.__name__}."
        )
    if kind is MRP:
        options.setdefault("n_replications", DEFAULT_REPLICATIONS)
    elif kind is ExactBound:
        options.pop("n_replications", None)
    of_trees = {name: options.pop(name) for name in _TREE_OPTIONS if name in options}
    scheme = options.get("sampling", "auto")
    return PolicyGap(problem, risk, candidate, tree_sampling=scheme, **of_trees)


def _is_unset(name: str, value: Any) -> bool:
    if name == "sampling":
        return value == "auto"
    return value is None and name in (*_SIZES, *_ONLY_FOR_AUTO, *_TREE_OPTIONS, "worst_case")


def _default_scheme(kind: type[BoundProcedure], problem: Any) -> str:
    if kind is AutoBound:
        return "auto"
    return best_scheme(problem) if kind is MRP else "iid"


def _build(
    kind: type[BoundProcedure], estimator: GapEstimator, options: dict[str, Any]
) -> BoundProcedure:
    """Return the checked procedure, with its guard on unless the options say otherwise."""
    known = kind.option_names()
    for name in options:
        if name not in known:
            raise InputError(
                f"{kind.__name__} has no option {name}. Its options are {', '.join(known)}."
            )
    procedure = kind(estimator, **options)
    if "guard" not in options:
        procedure.guard = True  # The constructor of a user's subclass may not take it.
    procedure.check_parameters()
    return procedure
