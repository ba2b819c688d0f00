"""The checks that the result of every method passes before it becomes a solution."""

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError
from riskgap.solvers._budget import current_budget
from riskgap.solvers._result import Incumbent, SAASolution
from riskgap.solvers._task import Task
from riskgap.solvers._tolerances import (
    AGREEMENT_TOLERANCE,
    FLOAT_NOISE,
    LP_TOLERANCE,
    loss_unit,
)
from riskgap.solvers.certify._bound import check_lower_bound
from riskgap.solvers.models._base import SampleModel


def certify(found: Incumbent, task: Task, method: str) -> SAASolution:
    """Evaluate a method's decision, and check its lower bound against that value.

    Raises
    ------
    SolverError
        If the decision is infeasible or refutes the bound.
    """
    model = task.model
    x = model.snap(found.x)
    losses = feasible_losses(model, x, found.losses)
    value = task.risk.value(losses, task.weights)

    noise = FLOAT_NOISE * model.cost_unit
    unit = loss_unit(losses, task.weights) if losses.any() else model.cost_unit
    size = max(abs(value), unit, noise / AGREEMENT_TOLERANCE)
    lower = check_lower_bound(found.lower_bound, value, size)

    status = "optimal"
    if value - lower > 2 * AGREEMENT_TOLERANCE * size:
        status = "gap" if current_budget().seconds_left() else "time_limit"
    if status == "gap" and not model.integer and value - lower <= model.resolution():
        status = "optimal"
    if losses.any():
        # A solver works to its tolerance in scaled units, and may be wrong by as much.
        allowance = LP_TOLERANCE * min(size, 1e2 * unit)
        lower -= max(allowance, noise) if model.scaled else allowance
    return SAASolution(x, value, lower, status, losses, found.start_losses, method=method)


def feasible_losses(model: SampleModel, x: Array, known: Array | None = None) -> Array:
    """Return the losses of a solver's decision. If it is infeasible, the solver is at fault."""
    if model.region is not None and model.region.violation(x):
        raise SolverError("The solver's decision is infeasible.")
    try:
        return model.losses(x) if known is None else known
    except InfeasibleError as error:
        raise SolverError(f"The solver's decision is infeasible. {error}") from error
