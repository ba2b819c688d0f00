"""Check and condition the expressions of a user's cvxpy model."""

from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.solvers._tolerances import FEASIBILITY_TOLERANCE

_LARGE_ARGUMENT = 16.0


def breach(constraint: Any, x: Any, whole: Array, floor: float) -> float:
    """Return by how much the variables' values break `constraint`, or 0 if by rounding only.

    Each row is judged by its own terms, and by what an error in the continuous part of `x` does.
    No term counts as smaller than `floor`.
    """
    import cvxpy as cp

    point = x.value
    try:
        excess = np.asarray(constraint.violation() if _is_cone(constraint) else constraint.residual)
    except cp.SolverError as error:
        raise SolverError(f"cvxpy could not check a {type(constraint).__name__}.") from error
    sizes = [np.abs(side.value) for side in constraint.args]
    size = max(map(np.max, sizes)) if _is_cone(constraint) else np.maximum(sizes[0], sizes[-1])
    allowed = FEASIBILITY_TOLERANCE * np.maximum(size, floor)
    if not (excess <= allowed).all() and not _is_cone(constraint):
        here, errors = constraint.expr.value, FEASIBILITY_TOLERANCE * np.abs(point) * ~whole
        # Errors in several patterns, since any one may cancel.
        for pattern in np.cos(np.outer([0, 1, 2], np.arange(len(point)))):
            x.value = point + errors * pattern
            allowed = np.fmax(allowed, np.abs(constraint.expr.value - here))
        x.value = point
    broken = ~(excess <= allowed) | np.isinf(excess)
    return float(np.where(broken, excess, 0).max())


def _is_cone(constraint: Any) -> bool:
    from cvxpy import constraints as kinds

    return not isinstance(constraint, kinds.Inequality | kinds.Equality | kinds.NonNeg | kinds.Zero)


def balance_powers(expression: Any) -> Any:
    """Return `expression` with t**p as k**p (t / k)**p, where t varies by a large k.

    cvxpy's cone for a power compares it with 1, which defeats the solvers once t is in the
    thousands. The variables must have values.
    """
    import cvxpy as cp

    if not expression.args or expression.is_affine():
        return expression
    arguments = [balance_powers(argument) for argument in expression.args]
    power = getattr(expression, "p", None) if isinstance(expression, cp.atoms.Power) else None
    if power is not None and power.value > 1:
        size = float(np.std(arguments[0].value))
        if _LARGE_ARGUMENT < size < np.inf:
            return size ** float(power.value) * expression.copy([arguments[0] / size])
    same = all(new is old for new, old in zip(arguments, expression.args, strict=True))
    return expression if same else expression.copy(arguments)
