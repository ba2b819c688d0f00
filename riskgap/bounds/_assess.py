"""The one-call form."""

from typing import Any

from riskgap._validation import check_choice
from riskgap.bounds._bagging import Bagging
from riskgap.bounds._base import BoundProcedure
from riskgap.bounds._exact import ExactBound
from riskgap.bounds._interval import GapInterval
from riskgap.bounds._mrp import MRP, ThreeSampleMRP
from riskgap.bounds._plans import DEFAULT_FRESH
from riskgap.bounds._srp import SRP, TwoRP
from riskgap.bounds._tail import THINNEST_SAMPLED_TAIL, support_losses, weighs_without_cap
from riskgap.exceptions import InputError
from riskgap.gap import GapEstimator, ThreeSampleGap, TwoSampleGap, check_problem
from riskgap.problems import SAAProblem
from riskgap.risk import HasWorstCase, RiskStatistic

PROCEDURES: dict[str, type[BoundProcedure]] = {
    "mrp": MRP,
    "srp": SRP,
    "2rp": TwoRP,
    "bagging": Bagging,
}


def assess(
    problem: SAAProblem,
    risk: RiskStatistic,
    candidate: Any,
    *,
    procedure: str = "mrp",
    X: Any = None,
    **options: Any,
) -> GapInterval:
    """Bound the optimality gap of `candidate`, by a method that is valid for `risk`.

    Parameters
    ----------
    problem : SAAProblem
    risk : RiskStatistic
    candidate : array-like, mapping or series
        The decision to assess. It must not depend on `X`.
    procedure : {"mrp", "srp", "2rp", "bagging"}, default="mrp"
        The names stand for `MRP`, `SRP`, `TwoRP` and `Bagging`. For a coherent measure, "mrp"
        is `ThreeSampleMRP`.
    X : array-like of shape (n_observations, q), default=None
        Independent scenarios to use in place of draws from the problem.
    **options
        The procedure's parameters, such as `n_samples` and `random_state`. Two defaults differ
        from those of the classes: the guard is on, and MRP draws Latin hypercube samples where
        the distribution allows.

    Returns
    -------
    GapInterval
        Its `procedure` and `sampling` say what ran. With the default sizes, a small support whose
        risk lies in scenarios too rare to sample is solved exactly: see `ExactBound`.

    Examples
    --------
    >>> import riskgap as rg
    >>> interval = rg.assess(rg.datasets.make_newsvendor(), rg.CVaR(0.9), [2.0], random_state=0)
    >>> round(interval.high, 3), interval.sampling
    (5.845, 'lhs')
    """
    if X is not None and options.get("sampling", "auto") == "auto":
        options["sampling"] = "iid"
    return make_procedure(problem, risk, candidate, procedure=procedure, **options).fit(X).interval_


def make_procedure(
    problem: SAAProblem,
    risk: RiskStatistic,
    candidate: Any,
    *,
    procedure: str = "mrp",
    **options: Any,
) -> BoundProcedure:
    """Return the unfitted procedure that `assess` runs, for its limits, advice and plots."""
    check_problem(problem)
    kind = PROCEDURES[check_choice(procedure, "procedure", PROCEDURES)]
    picks_scheme = options.get("sampling", "auto") == "auto"
    if picks_scheme:
        options["sampling"] = best_scheme(problem) if kind is MRP else "iid"
    estimator: GapEstimator
    if isinstance(risk, HasWorstCase):
        estimator = ThreeSampleGap(problem, risk, candidate)
        kind = ThreeSampleMRP if kind is MRP else kind
    else:
        estimator = TwoSampleGap(problem, risk, candidate)
    chosen = _build(kind, estimator, options)

    is_default = kind is MRP and picks_scheme and chosen.n_samples is None
    # The command checks its options with no candidate, before it solves for one.
    if is_default and candidate is not None and _risk_is_too_rare_to_sample(estimator):
        return ExactBound(
            estimator, confidence_level=chosen.confidence_level, time_limit=chosen.time_limit
        )
    return chosen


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


def _risk_is_too_rare_to_sample(estimator: GapEstimator) -> bool:
    """Return whether a small support shows a tail that the default sizes would not reach."""
    candidate = estimator.check()
    if not weighs_without_cap(estimator.risk):
        return False
    support = support_losses(estimator.problem, candidate, budget=DEFAULT_FRESH)
    return support is not None and estimator.risk.tail_share(*support) < THINNEST_SAMPLED_TAIL


def best_scheme(problem: SAAProblem) -> str:
    """Return "lhs" if uniform numbers can drive the problem's distribution, else "iid"."""
    return "iid" if problem.law().n_uniforms is None else "lhs"
