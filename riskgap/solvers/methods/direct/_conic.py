"""The direct formulation in a conic solver."""

import math
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.risk import HasExpression, RiskStatistic
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import Relaxed
from riskgap.solvers.conic._solve import ConicProblem
from riskgap.solvers.convex._expressions import constant_level
from riskgap.solvers.models._base import SampleModel

_ROUNDING = 1e-14


def has_expression(risk: RiskStatistic) -> bool:
    """Return whether the measure has a cvxpy model."""
    if not isinstance(risk, HasExpression):
        return False
    import cvxpy as cp

    return risk.expression(cp.Variable(1), np.ones(1)) is not None


class ConicProgram:
    """A model in cvxpy, under the measure's exact expression or under its tangents."""

    def __init__(self, model: SampleModel, risk: RiskStatistic, options: SolverOptions) -> None:
        import cvxpy as cp

        conic = model.conic_model()
        if conic is None:
            raise InputError(
                "This problem has no model for a direct solve. It needs solver='auto', and a "
                "measure that defines gradient()."
            )
        decision, losses, constraints = conic
        self._options = options
        self._decision = decision
        self._constraints = list(constraints)
        if not isinstance(decision, cp.Variable):
            self._decision = cp.Variable(decision.shape)
            self._constraints.append(self._decision == decision)

        # The program counts the losses from their constant, if that only shifts their risk.
        level = constant_level(losses)
        self._level = level if _shifts_risk(risk, level) else 0.0
        self._losses = losses - self._level
        if not model.affine:
            # An epigraph is exact only for a monotone measure, and no other gets here.
            epigraph = cp.Variable(losses.shape)
            self._constraints.append(self._losses <= epigraph)
            self._losses = epigraph
        self._slopes: list[Array] = []
        self._intercepts: list[float] = []

    def solve_exactly(self, risk: RiskStatistic, weights: Array) -> Relaxed:
        """Minimise the measure's own expression."""
        assert isinstance(risk, HasExpression)
        expression = risk.expression(self._losses, weights)
        assert expression is not None
        return self._minimize(*expression)

    def add_tangent(self, value: float, slopes: Array, losses: Array) -> None:
        """Add: risk >= value + slopes @ (Y - losses), where Y are the model's losses."""
        intercept = value - self._level - float(slopes @ (losses - self._level))
        # A homogeneous measure's intercept is 0, and its rounding would pass for a scale.
        terms = np.abs(slopes) @ np.abs(losses) + abs(self._level)
        self._slopes.append(slopes)
        self._intercepts.append(0.0 if abs(intercept) <= _ROUNDING * terms else intercept)

    def solve(self, radius: float = math.inf) -> Relaxed:
        """Minimise the largest tangent, with the decision within `radius` of its units of 0."""
        import cvxpy as cp

        largest = cp.max(np.array(self._slopes) @ self._losses + np.array(self._intercepts))
        if math.isinf(radius):
            return self._minimize(largest, [])
        limits = radius * self._problem(largest, []).units()
        return self._minimize(largest, [self._decision <= limits, self._decision >= -limits])

    def _minimize(self, objective: Any, constraints: list[Any]) -> Relaxed:
        lower_bound = self._level + self._problem(objective, constraints).solve()
        return Relaxed(np.array(self._decision.value, dtype=float), lower_bound)

    def _problem(self, objective: Any, constraints: list[Any]) -> ConicProblem:
        import cvxpy as cp

        problem = cp.Problem(cp.Minimize(objective), self._constraints + constraints)
        return ConicProblem(problem, self._decision, self._options)


def _shifts_risk(risk: RiskStatistic, level: float) -> bool:
    """Return whether adding `level` to the losses adds as much to their risk, as it mostly does."""
    losses, weights = abs(level) * np.array([-0.01, 0.0, 0.02]), np.full(3, 1 / 3)
    with np.errstate(all="ignore"):
        shift = risk.value(losses + level, weights) - risk.value(losses, weights) if level else 0.0
    return math.isclose(shift, level, rel_tol=1e-9)
