"""Newton's method for a smooth measure of linear losses.

Each step minimises the risk's quadratic model over the feasible set, and a line search shortens
it until the risk falls. The tangent at any point lies below a convex risk, so the tangent's
minimum over the feasible set is a lower bound, however that point was found. This is the bound of
the Frank-Wolfe method.

References
----------
Frank and Wolfe (1956), "An algorithm for quadratic programming".

Nocedal and Wright (2006), "Numerical Optimization", chapters 3 and 18.
"""

import math

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.risk import HasHessian
from riskgap.solvers._budget import check_deadline, current_budget, finishing
from riskgap.solvers._result import Incumbent
from riskgap.solvers._task import Task
from riskgap.solvers._tolerances import FLOAT_NOISE, LEAST_SLOPE, LP_TOLERANCE, loss_unit, tolerance
from riskgap.solvers.conic._clarabel import QuadraticProgram
from riskgap.solvers.lp._slopes import FlatValleyError
from riskgap.solvers.methods._base import Method
from riskgap.solvers.methods._projection import RegionProgram, nearest_point
from riskgap.solvers.methods.linear._base import count_pass, is_linear_and_continuous, linear_parts

_MAX_STEPS = 25
_STEP_LENGTHS = 0.5 ** np.arange(20)
# Armijo's rule: a step must achieve this share of the decrease that the tangent predicts.
_SUFFICIENT_DECREASE = 1e-4


class Newton(Method):
    """Newton's method, for a measure with a Hessian and linear losses."""

    name = "newton"

    def accepts(self, task: Task) -> bool:
        return is_linear_and_continuous(task) and isinstance(task.risk, HasHessian)

    def minimize(self, task: Task) -> Incumbent:
        iterate = _Iterate(task)
        lower_bound = -math.inf
        for _ in range(_MAX_STEPS):
            with finishing():  # This small program is what makes a point a result.
                lower_bound = max(lower_bound, iterate.minimum_of_tangent())
            converged = iterate.value - lower_bound <= iterate.allowed_gap
            if converged or (lower_bound > -math.inf and current_budget().is_spent()):
                return Incumbent(iterate.x, lower_bound, iterate.losses)
            if lower_bound == -math.inf:
                check_deadline()
            step = iterate.newton_step()
            if step is None or not iterate.line_search(step):
                break
        raise SolverError("Newton's method certified no optimum.")


class _Iterate:
    """The current point of Newton's method, with its losses, its risk and the gap it may leave."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._jacobian, region = linear_parts(task)
        self._units = region.units
        # The gradient is a sum of terms of this size, which cancel at an optimum.
        self._gradient_terms = (task.weights @ np.abs(self._jacobian) * self._units).max()
        self._risk_and_slopes = task.risk.evaluator(task.weights)
        params = task.options.highs_params()
        self._quadratic = QuadraticProgram(region, accuracy=FLOAT_NOISE)
        self._linear = RegionProgram(region, params).lp
        x = nearest_point(region, task.start, params)
        losses = self._jacobian @ x
        self._move_to(x, losses, *self._risk_and_slopes(losses))

    def minimum_of_tangent(self) -> float:
        """Return the least value of the risk's tangent over the feasible set."""
        # In this unit the solver's tolerance is a ten-thousandth of the allowed gap.
        cost_unit = 1e-4 * self.allowed_gap / LP_TOLERANCE
        self._linear.set_costs(np.arange(len(self.x)), self._gradient * self._units / cost_unit)
        self._linear.least_slope = LEAST_SLOPE * (self._gradient_terms / cost_unit or 1.0)
        try:
            if self._linear.solve() != "optimal":
                return -math.inf
        except FlatValleyError:
            return -math.inf  # Another step may level the tangent.
        return self.value - self._gradient @ self.x + self._linear.objective() * cost_unit

    def newton_step(self) -> Array | None:
        """Return the step to the minimum of the risk's quadratic model, if one was found."""
        hessian = self._task.risk.hessian(self.losses, self._task.weights, self._jacobian)
        return self._quadratic.step(self.x, self._gradient / self._unit, hessian / self._unit)

    def line_search(self, step: Array) -> bool:
        """Move by the longest part of `step` that lowers the risk enough. Return if one does."""
        change = self._jacobian @ step
        slope = self._gradient @ step
        for length in _STEP_LENGTHS:
            losses = self.losses + length * change
            value, risk_slopes = self._risk_and_slopes(losses)
            # Near the optimum the gradient still improves where the value no longer shows it.
            if value <= self.value + _SUFFICIENT_DECREASE * (length * slope + self.allowed_gap):
                self._move_to(self.x + length * step, losses, value, risk_slopes)
                return True
        return False

    def _move_to(self, x: Array, losses: Array, value: float, risk_slopes: Array) -> None:
        count_pass(self._jacobian)
        self.x = x
        self.losses = losses
        self.value = value
        self._gradient = risk_slopes @ self._jacobian
        reach = np.abs(self._gradient * self._units).max()
        self._unit = loss_unit(losses, self._task.weights, reach)
        self.allowed_gap = tolerance(value, self._unit)
