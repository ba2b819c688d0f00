"""A user's cvxpy model on a sample."""

from collections.abc import Callable
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, InputError, SolverError, UnboundedError
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._tolerances import FEASIBILITY_TOLERANCE, MAX_LEAK
from riskgap.solvers.backends._conic import attempts
from riskgap.solvers.backends._rounding import BIG_M
from riskgap.solvers.models._base import SampleModel, describe
from riskgap.solvers.models._expressions import balance_powers, breach


class ConvexModel(SampleModel):
    """The losses and constraints that `build(x, scenarios)` returns, times `sign`."""

    def __init__(
        self,
        build: Callable[[Any, Array], Any],
        scenarios: Array,
        integer: Array,
        sign: float,
        options: SolverOptions,
        first_index: int = 0,
    ) -> None:
        import cvxpy as cp

        self._arguments = (integer, sign, options)
        self._build, self._scenarios, self._options = build, scenarios, options
        self._whole, self._first_index = integer, first_index
        self.n_scenarios, self.n_variables = len(scenarios), len(integer)
        self._x = cp.Variable(len(integer), name="x")
        self._losses, self._constraints = _unpack(build(self._x, scenarios), len(scenarios), sign)
        self._linked = [c for c in self._constraints if self._has_recourse(c)]
        self._explicit = not self._has_recourse(self._losses)
        self.affine = self._explicit and self._losses.is_affine()
        everything = cp.Problem(cp.Minimize(cp.sum(self._losses)), self._constraints)
        self.integer = bool(integer.any()) or everything.is_mixed_integer()
        for parameter in everything.parameters():
            if parameter.value is None:
                raise InputError(f"The model's cvxpy Parameter {parameter.name()} has no value.")
        # Outside its domain cvxpy evaluates a function all the same: inv_pos(-1) is -1.
        parts = [self._losses, *(side for c in self._constraints for side in c.args)]
        self._domain = [c for part in parts for c in part.domain if not self._has_recourse(c)]
        self._recourse = [v for v in everything.variables() if v is not self._x]
        for variable in (self._x, *self._recourse):
            variable.save_value(np.zeros(variable.shape))
        with np.errstate(all="ignore"):
            self._balanced = balance_powers(self._losses)
            if self._balanced is not self._losses:
                self.cost_unit = float(np.fmax(np.std(self._losses.value), 1.0))

    def violation(self, x: Array, floor: float | None = None) -> str | None:
        """Return a description of a constraint on the decision alone that `x` breaks."""
        self._x.value = x
        floor = floor or float(np.clip(np.abs(x).max(), 1e-2, 1))
        named = [(f"constraint {number}", c) for number, c in enumerate(self._constraints)]
        for name, constraint in named + [("a function's domain", c) for c in self._domain]:
            if not self._has_recourse(constraint) and (excess := self._breach(constraint, floor)):
                text = " ".join(str(constraint).split())
                shown = text if len(text) <= 80 else text[:77] + "..."
                return f"{name} ({shown}) by {excess:.3g}"
        return None

    def losses(self, x: Array) -> Array:
        # A constraint on the decision alone may still depend on the scenarios. The floor is
        # that of a solver's absolute tolerance, since its points come here too.
        if broken := self.violation(x, floor=1.0):
            raise InfeasibleError(f"The decision is infeasible: it violates {broken}.")
        if self._linked or not self._explicit:
            try:
                self._solve_recourse(x)
            except (InfeasibleError, UnboundedError) as error:
                self._blame(x, error)
        self._x.value = x
        with np.errstate(all="ignore"):
            losses = np.array(self._losses.value, dtype=float)
        if not np.isfinite(losses).all():
            raise InfeasibleError(
                f"The loss is not finite in {self._name(int(np.isfinite(losses).argmin()))}: the "
                "decision is outside its domain."
            )
        return losses

    def conic_model(self) -> tuple[Any, Any, list[Any]]:
        import cvxpy as cp

        whole, constraints = np.flatnonzero(self._whole), list(self._constraints)
        if len(whole):
            constraints.append(self._x[whole] == cp.Variable(len(whole), integer=True))
        # A variable that appears nowhere would be left without a value.
        return self._x, self._balanced + 0 * cp.sum(self._x), constraints

    def snap(self, x: Array) -> Array:
        self._x.value = x = np.where(self._whole, np.round(x), x)
        with np.errstate(all="ignore"):
            inside = all(np.all(constraint.residual <= 0) for constraint in self._domain)
        # Domains mostly end at 0, which a solver misses by a hair on either side.
        return x if inside else np.where((x < 0) & (x > -FEASIBILITY_TOLERANCE), 0.0, x)

    def _solve_recourse(self, x: Array) -> None:
        """Give the recourse variables their best values. The scenarios share none of them."""
        import cvxpy as cp

        unit = 1.0
        for _ in range(3):
            objective = cp.Minimize(cp.sum(self._losses) / unit)
            problem = cp.Problem(objective, [*self._linked, self._x == x])
            next(attempts(problem, self._options, accurate=True))
            size = float(np.abs(self._losses.value).mean())
            if 1e-2 <= size / unit <= 1e4 or size <= 1e-9 * unit:
                break
            unit = size
        if problem.is_mixed_integer():
            self._x.value = x
            for variable in self._recourse:
                if variable.attributes["boolean"] is True or variable.attributes["integer"] is True:
                    variable.save_value(np.round(variable.value))
            if any(self._breach(constraint, 1.0) > MAX_LEAK for constraint in self._linked):
                raise SolverError(BIG_M)

    def _breach(self, constraint: Any, floor: float) -> float:
        with np.errstate(all="ignore"):
            return breach(constraint, self._x, self._whole, floor)

    def _blame(self, x: Array, error: Exception) -> None:
        """Raise `error` again for one scenario, which halving the sample finds."""
        kind = "infeasible" if isinstance(error, InfeasibleError) else "unbounded"
        if self.n_scenarios == 1:
            raise type(error)(f"The recourse is {kind} in {self._name(0)}.") from error
        half = self.n_scenarios // 2
        for start, part in ((0, self._scenarios[:half]), (half, self._scenarios[half:])):
            ConvexModel(self._build, part, *self._arguments, self._first_index + start).losses(x)
        raise InputError(
            f"The recourse is {kind}, though in no scenario alone: the model must not link them."
        ) from error

    def _name(self, index: int) -> str:
        return f"scenario {self._first_index + index}, {describe(self._scenarios[index])}"

    def _has_recourse(self, item: Any) -> bool:
        return any(variable is not self._x for variable in item.variables())


def _unpack(built: Any, n: int, sign: float) -> tuple[Any, list[Any]]:
    """Check what a user's model returned."""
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
