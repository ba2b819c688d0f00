"""Read and check what a user's cvxpy model returns."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError, SolverError
from riskgap.solvers._budget import add_work
from riskgap.solvers._tolerances import FEASIBILITY_TOLERANCE
from riskgap.solvers.convex._constructs import rule_breaker, spell_out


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
        self.losses, self.constraints = spell_out(*_unpack(built, len(scenarios), sign))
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

    @cached_property
    def constraints_and_bounds(self) -> list[Any]:
        """The constraints, and then those that the variables' attribute `bounds` stands for."""
        bounded = (v for v in self.recourse_variables if v.attributes["bounds"] is not None)
        return self.constraints + [bound for variable in bounded for bound in variable.domain]

    @property
    def has_integers(self) -> bool:
        """Whether the model adds integer variables, or a constraint that compiles to some."""
        import cvxpy as cp

        if any(isinstance(constraint, cp.FiniteSet) for constraint in self.constraints):
            return True
        return any(
            v.attributes["boolean"] or v.attributes["integer"] for v in self.recourse_variables
        )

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
    if losses.is_complex():
        raise InputError("The model's objective must be real, and is complex.")
    if not losses.is_convex():
        shape = "convex" if sign > 0 else "concave"
        raise InputError(
            f"The model's objective must be {shape} by cvxpy's DCP rules, which "
            f"{rule_breaker(built[0])} breaks."
        )
    return losses, [_as_constraint(item, number) for number, item in enumerate(constraints)]


def _as_constraint(item: Any, number: int) -> Any:
    import cvxpy as cp

    if isinstance(item, bool | np.bool_):  # Python has already compared two numbers.
        return cp.Constant(0.0) <= (1.0 if item else -1.0)
    if not (isinstance(item, cp.Constraint) and item.is_dcp()):
        culprit = rule_breaker(item) if isinstance(item, cp.Constraint) else type(item).__name__
        raise InputError(
            f"The model's constraint {number} is not a convex cvxpy constraint: {culprit}."
        )
    return item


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

    inequalities = kinds.Inequality | kinds.NonNeg | kinds.NonPos
    return isinstance(constraint, inequalities | kinds.Equality | kinds.Zero)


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
            allowed = FEASIBILITY_TOLERANCE * max(np.max(side, initial=0) for side in sides)
        if not (excess <= allowed).all():
            point = decision.value
            # Errors in several patterns, since any one may cancel.
            for pattern in np.cos(np.outer([0, 1, 2], np.arange(len(point)))):
                decision.value = point + errors * pattern
                allowed = np.fmax(allowed, np.abs(_excess(constraint)[1] - level))
            decision.value = point
    broken = ~(excess <= allowed) | np.isinf(excess)
    return float(np.where(broken, excess, 0).max(initial=0))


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
