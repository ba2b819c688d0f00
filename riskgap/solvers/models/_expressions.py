"""Read and check what a user's cvxpy model returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError, SolverError
from riskgap.solvers._budget import add_work
from riskgap.solvers._tolerances import FEASIBILITY_TOLERANCE


class Expressions:
    """The expressions that `build(decision, scenarios)` returns.

    Attributes
    ----------
    decision : cvxpy.Variable
    losses : cvxpy.Expression
        The objective values times `sign`.
    constraints : list of cvxpy.Constraint
    recourse_variables : list of cvxpy.Variable
        All variables that the model added.
    """

    def __init__(
        self, build: Callable[[Any, Array], Any], scenarios: Array, decision: Any, sign: float
    ) -> None:
        self.decision = decision
        built = build(self.decision, scenarios)
        self.losses, self.constraints = _unpack(built, len(scenarios), sign)
        add_work(0.002 + 3e-4 * len(self.constraints) + 2e-8 * scenarios.size)
        if not any(variable is decision for variable in self.losses.variables()):
            # cvxpy gives no value to a variable that appears nowhere.
            self.losses = self.losses + 0 * decision[0]
        parts = [self.losses, *self.constraints]
        variables = {variable.id: variable for part in parts for variable in part.variables()}
        variables.pop(self.decision.id, None)
        self.recourse_variables = list(variables.values())
        for parameter in (parameter for part in parts for parameter in part.parameters()):
            if parameter.value is None:
                raise InputError(f"The model's cvxpy Parameter {parameter.name()} has no value.")

    def has_recourse(self, item: Any) -> bool:
        """Return whether an expression or a constraint holds any variable but the decision."""
        return any(variable is not self.decision for variable in item.variables())


def _unpack(built: Any, n: int, sign: float) -> tuple[Any, list[Any]]:
    import cvxpy as cp

    if not (
        isinstance(built, tuple | list) and len(built) == 2 and isinstance(built[1], list | tuple)
    ):
        raise InputError("model(x, scenarios) must return (losses, list of constraints).")
    losses, constraints = built
    if not isinstance(losses, cp.Expression) or losses.shape not in ((n,), (n, 1), (1, n)):
        raise InputError(
            f"model must return a cvxpy vector of shape ({n},), one loss a scenario, got "
            f"{type(losses).__name__} of shape {getattr(losses, 'shape', None)}."
        )
    losses = sign * cp.reshape(losses, (n,), order="C")
    if not losses.is_convex():
        shape = "convex" if sign > 0 else "concave"
        raise InputError(f"The model's objective must be {shape} by cvxpy's DCP rules.")
    for number, constraint in enumerate(constraints):
        if not (isinstance(constraint, cp.constraints.Constraint) and constraint.is_dcp()):
            raise InputError(f"The model's constraint {number} is not a convex cvxpy constraint.")
    return losses, list(constraints)


def constant_level(losses: Any) -> float:
    """Return the constant that is common to the cvxpy `losses`, or 0 if there is none.

    A solver is better off without it: beside a large constant, all else looks like rounding.
    """

    def constant_part(expression: Any) -> Any:
        if expression.is_constant():
            return expression.value
        if not (expression.args and expression.is_atom_affine()):
            return np.zeros(expression.shape)
        return expression.numeric([constant_part(argument) for argument in expression.args])

    constants = np.real(constant_part(losses))
    level = float(np.median(constants))
    return level if np.median(np.abs(constants - level)) < 0.01 * abs(level) else 0.0


def is_elementwise(constraint: Any) -> bool:
    """Return whether a constraint is an array of equalities or inequalities, and not a cone."""
    from cvxpy import constraints as kinds

    return isinstance(constraint, kinds.Inequality | kinds.Equality | kinds.NonNeg | kinds.Zero)


def shorten(constraint: Any) -> str:
    """Return the start of a constraint's text, for an error message."""
    text = " ".join(str(constraint).split())
    return text if len(text) <= 80 else text[:77] + "..."


def breach(constraint: Any, decision: Any, errors: Array) -> float:
    """Return by how much the variables' values break `constraint`, or 0 if by rounding only.

    Each row is judged by the size of its two sides, and by what `errors` in the decision can do.
    Both change with the row's unit, so the verdict does not.
    """
    with np.errstate(all="ignore"):
        excess, level = _excess(constraint)
        sides = [np.abs(side.value) for side in constraint.args]
        if is_elementwise(constraint):
            allowed = FEASIBILITY_TOLERANCE * np.maximum(sides[0], sides[-1])
        else:
            allowed = FEASIBILITY_TOLERANCE * max(map(np.max, sides))
        if not (excess <= allowed).all():
            point = decision.value
            # Errors in several patterns, since any one may cancel.
            for pattern in np.cos(np.outer([0, 1, 2], np.arange(len(point)))):
                decision.value = point + errors * pattern
                allowed = np.fmax(allowed, np.abs(_excess(constraint)[1] - level))
            decision.value = point
    broken = ~(excess <= allowed) | np.isinf(excess)
    return float(np.where(broken, excess, 0).max())


def _excess(constraint: Any) -> tuple[Array, Array]:
    """Return a constraint's violation, and a value that moves as the violation does."""
    import cvxpy as cp

    if is_elementwise(constraint):
        return np.asarray(constraint.residual), np.asarray(constraint.expr.value)
    try:
        violation = np.asarray(constraint.violation())
    except cp.SolverError as error:
        raise SolverError(f"cvxpy could not check a {type(constraint).__name__}.") from error
    return violation, violation
