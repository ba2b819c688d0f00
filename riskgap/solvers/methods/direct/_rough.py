"""A rough optimum of losses that are a formula, to tell which scenarios will carry the risk.

Each step replaces the losses by their finite-difference tangents, minimises the risk of those over
the linear constraints, and searches the line to that point. This is successive linear programming.
It proves nothing, and nothing but the speed of the later solves depends on it.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError
from riskgap.solvers._budget import add_work, check_deadline
from riskgap.solvers._task import Task
from riskgap.solvers.convex._linearize import affine_model
from riskgap.solvers.convex._model import ConvexModel
from riskgap.solvers.methods.linear._cvar_dual import CVaRDual

_N_STEPS = 4
_STEP_LENGTHS = (0.1, 0.2, 0.35, 0.5, 0.7, 1.0)
_DIFFERENCE = 1e-7
# A tangent costs an evaluation for each variable.
_MAX_VARIABLES = 100


def rough_losses(task: Task, x: Array) -> Array | None:
    """Return the losses of a nearly optimal decision, or None if the method does not apply.

    The search starts from the feasible decision `x`.
    """
    model = task.model
    assert isinstance(model, ConvexModel)
    if model.has_recourse or not model.constraints.are_linear or len(x) > _MAX_VARIABLES:
        return None
    region, losses = model.constraints.linear_region(), model.formula(x)
    for _ in range(_N_STEPS):
        check_deadline()
        jacobian = _differences(model, x, losses)
        if not np.isfinite(jacobian).all():
            return None
        tangents = affine_model(jacobian, losses - jacobian @ x, region)
        start = np.append(x, 1.0)[: tangents.n_variables]
        try:
            target = CVaRDual().minimize(task._replace(model=tangents, start=start)).x[: len(x)]
        except (InfeasibleError, SolverError):
            return None  # The tangents may be unbounded where the losses are not.
        x, losses = _search_line(task, model, x, losses, target)
        add_work(5e-4 * (len(x) + len(_STEP_LENGTHS)))
    return losses


def _differences(model: ConvexModel, x: Array, losses: Array) -> Array:
    steps = _DIFFERENCE * np.maximum(np.abs(x), np.abs(x).mean() or 1.0)
    with np.errstate(all="ignore"):
        return np.array([model.formula(x + move) - losses for move in np.diag(steps)]).T / steps


def _search_line(
    task: Task, model: ConvexModel, x: Array, losses: Array, target: Array
) -> tuple[Array, Array]:
    """Return the best of a few points from `x`, which has `losses`, to `target`, and its losses."""
    best, least = (x, losses), task.risk.value(losses, task.weights)
    for length in _STEP_LENGTHS:
        point = x + length * (target - x)
        trial = model.formula(point)
        value = task.risk.value(trial, task.weights) if np.isfinite(trial).all() else np.inf
        if value >= least:
            break  # The risk is convex along the line, so no longer step is better.
        best, least = (point, trial), value
    return best
