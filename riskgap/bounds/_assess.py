"""The one-call form."""

from typing import Any

from riskgap._validation import check_choice
from riskgap.bounds._bagging import Bagging
from riskgap.bounds._base import DEFAULT_FRESH, THINNEST_TAIL, BoundProcedure
from riskgap.bounds._doubts import support_losses, weighs_without_cap
from riskgap.bounds._exact import ExactBound
from riskgap.bounds._interval import GapInterval
from riskgap.bounds._mrp import MRP, ThreeSampleMRP
from riskgap.bounds._srp import SRP, TwoRP
from riskgap.exceptions import InputError
from riskgap.gap import ThreeSampleGap, TwoSampleGap, check_problem
from riskgap.problems import SAAProblem
from riskgap.risk import CoherentRisk, RiskStatistic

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
    procedure : {"mrp", "srp", "2rp", "bagging"}, default="mrp"
    X : array-like of shape (n_observations, q), default=None
        Independent scenarios to use in place of draws from the problem.
    **options
        The procedure's, such as `n_samples` and `random_state`. MRP draws Latin hypercube
        samples where the distribution allows; the interval's `sampling` says what ran. With
        the default sizes, a small support whose risk lies in scenarios too rare to sample is
        solved exactly: see `ExactBound`.

    Examples
    --------
    >>> import riskgap as rg
    >>> interval = rg.assess(rg.datasets.make_newsvendor(), rg.CVaR(0.9), [2.0], random_state=0)
    >>> round(interval.high, 3), interval.sampling
    (5.835, 'lhs')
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
    free = options.get("sampling", "auto") == "auto" and options.get("n_samples") is None
    if options.get("sampling", "auto") == "auto":
        options["sampling"] = best_scheme(problem) if kind is MRP else "iid"
    coherent = isinstance(risk, CoherentRisk)
    if coherent and kind is MRP:
        kind = ThreeSampleMRP
    known = kind.option_names()
    if unknown := [name for name in options if name not in known]:
        raise InputError(
            f"{kind.__name__} has no option {unknown[0]}. Its options are {', '.join(known)}."
        )
    estimator = (ThreeSampleGap if coherent else TwoSampleGap)(problem, risk, candidate)
    chosen = kind(estimator, **options)
    chosen.check_parameters()
    if free and kind is MRP and candidate is not None:
        x = estimator.check()
        whole = support_losses(problem, x, DEFAULT_FRESH) if weighs_without_cap(risk) else None
        if whole and risk.tail_share(*whole) < THINNEST_TAIL:
            return ExactBound(
                estimator, confidence_level=chosen.confidence_level, time_limit=chosen.time_limit
            )
    return chosen


def best_scheme(problem: SAAProblem) -> str:
    """Return "lhs" if uniform numbers can drive the problem's distribution, else "iid"."""
    return "iid" if problem.law().n_uniforms is None else "lhs"
