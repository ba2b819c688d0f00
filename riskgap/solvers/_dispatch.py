"""Pick a method from what the measure and the model offer, and check its result."""

from collections.abc import Callable

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError, LimitError, SolverError, UnboundedError
from riskgap.risk import Expectation, RiskStatistic
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import Incumbent, SAASolution
from riskgap.solvers.certify._solution import certify
from riskgap.solvers.methods._epigraph import small_mixture
from riskgap.solvers.methods.benders._oracle import uses_multi_cuts
from riskgap.solvers.methods.benders._trust_region import minimize_by_cuts
from riskgap.solvers.methods.direct._extensive import ExtensiveProgram
from riskgap.solvers.methods.direct._method import minimize_directly
from riskgap.solvers.methods.linear._cvar_dual import minimize_tail
from riskgap.solvers.methods.linear._newton import minimize_smooth
from riskgap.solvers.methods.linear._spectral_dual import minimize_spectrum
from riskgap.solvers.models._base import SampleModel

Method = Callable[[SampleModel, RiskStatistic, Array, Array | None, SolverOptions], Incumbent]

# Single cuts need about d**2 steps in d variables, so past this a direct model is faster.
_MANY_VARIABLES = 60
# Decomposition does not pay for so few scenarios.
_FEW_SCENARIOS = 12


def minimize(
    model: SampleModel,
    risk: RiskStatistic,
    weights: Array,
    start: Array | None,
    options: SolverOptions,
) -> SAASolution:
    """Minimise the empirical risk (9c). A method that fails or stalls hands over to the next."""
    if not (model.affine or risk.monotone):
        raise InputError(
            f"{risk!r} is not monotone, so it can be minimised only where the loss is affine in "
            "the decision. Here a model holds just the loss's epigraph, and could lower the risk "
            "by overstating the loss of good scenarios. Use a monotone measure, such as "
            "MeanSemideviation."
        )
    solutions, failure = [], None
    for method in _methods(model, risk, options):
        try:
            solutions.append(_run(method, model, risk, weights, start, options))
        except (SolverError, LimitError) as error:
            failure = error
            continue
        if solutions[-1].status != "gap" or model.integer:
            break
    if not solutions:
        assert failure is not None
        raise failure
    return min(solutions, key=lambda solution: solution.value - solution.lower_bound)


def _methods(model: SampleModel, risk: RiskStatistic, options: SolverOptions) -> list[Method]:
    if not (risk.provides("gradient") or risk.provides("expression")):
        raise InputError(
            f"{type(risk).__name__} cannot be minimised: it must define gradient() or expression()."
        )
    can_cut = model.region is not None and risk.provides("gradient")
    if options.solver == "cuts":
        if not can_cut:
            raise InputError(
                "solver='cuts' needs subgradients of the losses and of the measure. A cvxpy "
                "model and integer recourse have none: use solver='auto'."
            )
        return [minimize_by_cuts]
    if options.solver != "auto" or not can_cut:
        return [minimize_directly]
    if not model.linear_program:
        return [minimize_by_cuts]
    mixture = small_mixture(risk) is not None
    if model.jacobian is None:
        few = mixture and model.n_scenarios <= _FEW_SCENARIOS
        return [minimize_directly] if few else [minimize_by_cuts, minimize_directly]
    if mixture:
        return [minimize_directly] if model.integer else [minimize_tail, minimize_directly]
    methods: list[Method] = [minimize_by_cuts, minimize_directly]
    if model.integer:
        return methods
    if model.n_variables > _MANY_VARIABLES and risk.provides("expression"):
        methods.reverse()
    if risk.provides("hessian"):
        return [minimize_smooth, *methods]
    return [minimize_spectrum, *methods] if risk.provides("distortion") else methods


def _run(
    method: Method,
    model: SampleModel,
    risk: RiskStatistic,
    weights: Array,
    start: Array | None,
    options: SolverOptions,
) -> SAASolution:
    guessed = start is None and method is minimize_by_cuts and uses_multi_cuts(model)
    found = method(model, risk, weights, _guess(model, options) if guessed else start, options)
    if guessed:
        found = found._replace(start_losses=None)
    return certify(found, model, risk, weights, options)


def _guess(model: SampleModel, options: SolverOptions) -> Array | None:
    """Return the best decision for a handful of scenarios, as a place to start."""
    which = np.unique(np.linspace(0, model.n_scenarios - 1, 5).astype(int))
    program = ExtensiveProgram(
        model, Expectation(), np.full(len(which), 1 / len(which)), options, which
    )
    try:
        return model.snap(program.solve().x)
    except UnboundedError:
        return None
