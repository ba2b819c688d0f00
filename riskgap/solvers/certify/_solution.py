"""The checks that every result of a method passes."""

import math

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError
from riskgap.risk import RiskStatistic
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import Incumbent, SAASolution
from riskgap.solvers._tolerances import loss_unit
from riskgap.solvers.models._base import SampleModel


def certify(
    found: Incumbent,
    model: SampleModel,
    risk: RiskStatistic,
    weights: Array,
    options: SolverOptions,
) -> SAASolution:
    """Evaluate a method's decision, and check its lower bound against that value."""
    x = model.snap(found.x)
    if model.region is not None and model.region.violation(x):
        raise SolverError("The solver's decision is infeasible.")
    try:
        losses = model.losses(x) if found.losses is None else found.losses
    except InfeasibleError as error:
        raise SolverError(f"The solver's decision is infeasible. {error}") from error
    value, lower = risk.value(losses, weights), float(found.lower_bound)
    size = max(abs(value), loss_unit(losses, weights))
    if not -math.inf < lower <= value + 1e-5 * size + 1e-12:
        raise SolverError(
            f"The solver's lower bound {lower:.9g} does not fit the risk {value:.9g} of its own "
            "decision. Check that the measure and the losses are convex."
        )
    status = "optimal"
    if value - lower > 2e-5 * size + 1e-12:
        status = "gap" if options.remaining() else "time_limit"
    # A bound above the decision's value is off by at least the excess: allow as much again.
    lower = min(lower, 2 * value - lower)
    # Solvers work to a tolerance of 1e-9 in scaled units, and may be wrong by as much.
    lower -= 1e-9 * min(size, 1e2 * loss_unit(losses, weights)) * losses.any()
    return SAASolution(x, value, float(lower), status, losses, found.start_losses)
