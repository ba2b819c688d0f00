"""The constraints that a cvxpy model puts on the decision alone."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._tolerances import FEASIBILITY_TOLERANCE
from riskgap.solvers.conic._compile import CompiledProblem
from riskgap.solvers.convex._constructs import shorten
from riskgap.solvers.convex._expressions import Expressions, breach, is_elementwise
from riskgap.solvers.convex._linearize import as_polyhedron
from riskgap.solvers.models._polyhedron import Polyhedron

# A decision whose entries are all below this size does not tell its own scale.
_SMALLEST_SCALE = 1e-2


class DecisionConstraints:
    """Judges a decision, allowing for the errors of the solver that found it.

    `integer` marks the decision's integer entries. `fit_units` returns the size that the model's
    data suggest for each entry. It costs a compilation, so it is called only when needed.
    """

    def __init__(self, model: Expressions, integer: Array, fit_units: Callable[[], Array]) -> None:
        self._model = model
        self._is_integer = integer
        self._fit_units = fit_units

    def snap(self, x: Array) -> Array:
        """Return a solver's `x` with its integers rounded, inside the functions' domains."""
        self._model.decision.value = x = np.where(self._is_integer, np.round(x), x)
        with np.errstate(all="ignore"):
            if all(np.all(constraint.residual <= 0) for constraint in self._domain):
                return x
        # Domains mostly end at 0, which a solver misses by a hair on either side.
        return np.where((x < 0) & (x > -self.solver_errors(x)), 0.0, x)

    def violation(self, x: Array, floor: float | None = None) -> str | None:
        """Return a description of a constraint that `x` breaks, or None."""
        model = self._model
        named = [(f"constraint {number}", c) for number, c in enumerate(model.constraints)]
        named += [("a function's domain", constraint) for constraint in self._domain]
        for name, constraint in named:
            if model.has_recourse(constraint):
                continue
            model.decision.value = x
            # Most decisions pass the stricter test, which needs no units.
            if not breach(constraint, model.decision, self.solver_errors(x, 0.0)):
                continue
            if excess := breach(constraint, model.decision, self.solver_errors(x, floor)):
                label = constraint.label and f"the constraint {constraint.label}"
                return f"{label or f'{name} ({shorten(constraint)})'} by {excess:.3g}"
        return None

    def solver_errors(self, x: Array, floor: float | None = None) -> Array:
        """Return how far a solver may have missed each entry of `x`.

        That is a millionth of the entry's size, and nothing for an integer. No size counts as less
        than `floor`, which by default the model's own units give.
        """
        sizes: Any = floor
        if sizes is None:
            sizes = np.minimum(self._units, max(np.abs(x).max(), _SMALLEST_SCALE))
        return FEASIBILITY_TOLERANCE * np.maximum(np.abs(x), sizes) * ~self._is_integer

    @property
    def are_linear(self) -> bool:
        """Whether `linear_region` holds every constraint of the model."""
        return all(map(self._is_linear, self._model.constraints))

    def linear_region(self) -> Polyhedron:
        """Return the set that the linear constraints on the decision alone give."""
        import cvxpy as cp

        constraints = list(filter(self._is_linear, self._model.constraints))
        problem = cp.Problem(cp.Minimize(cp.sum(self._model.decision)), constraints)
        return as_polyhedron(CompiledProblem(problem, keep_quadratic=False).form, self._is_integer)

    def _is_linear(self, constraint: Any) -> bool:
        is_linear = is_elementwise(constraint) and constraint.expr.is_affine()
        return is_linear and not self._model.has_recourse(constraint)

    @cached_property
    def _domain(self) -> list[Any]:
        """Where the decision's functions are defined. cvxpy gives -1 for inv_pos(-1)."""
        model = self._model
        parts = [model.losses, *(side for c in model.constraints for side in c.args)]
        return [c for part in parts for c in part.domain if not model.has_recourse(c)]

    @cached_property
    def _units(self) -> Array:
        return self._fit_units()
