"""The direct formulation: every scenario in one model."""

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.risk import RiskStatistic
from riskgap.solvers._options import NAMED_SOLVERS, SolverOptions
from riskgap.solvers._result import Incumbent
from riskgap.solvers.methods._epigraph import small_mixture
from riskgap.solvers.methods.direct._conic import (
    has_expression,
    minimize_conic_tangents,
    minimize_expression,
)
from riskgap.solvers.methods.direct._extensive import ExtensiveProgram
from riskgap.solvers.methods.direct._outer import minimize_tangents
from riskgap.solvers.models._base import SampleModel


def minimize_directly(
    model: SampleModel,
    risk: RiskStatistic,
    weights: Array,
    start: Array | None,
    options: SolverOptions,
) -> Incumbent:
    """Minimise the measure's exact model; where there is none or it fails, its tangents."""
    named = options.solver in NAMED_SOLVERS
    in_highs = model.linear_program and (options.solver == "HIGHS" or not named)
    has_tangents = risk.provides("gradient")
    if in_highs and small_mixture(risk):
        return Incumbent(*ExtensiveProgram(model, risk, weights, options).solve())
    if has_expression(risk) and not (has_tangents and model.integer and not small_mixture(risk)):
        try:
            return minimize_expression(model, risk, weights, start, options)
        except SolverError:
            # A solver that the user chose must not be replaced behind their back.
            if not has_tangents or named and options.solver != "HIGHS":
                raise
    if in_highs:
        return minimize_tangents(
            ExtensiveProgram(model, risk, weights, options), model, risk, weights, options
        )
    return minimize_conic_tangents(model, risk, weights, start, options)
