"""Outer approximation: the problem is exact in the solver, and the measure is its tangents.

The measure is convex in the losses, so the largest of some tangents lies below it, and each
solve gives a lower bound. The solve's decision is then evaluated, and tangents at its losses are
added. Unlike Benders decomposition, this needs no subgradients of the losses themselves.

References
----------
Duran and Grossmann (1986), "An outer-approximation algorithm for a class of mixed-integer
nonlinear programs".

Ben-Ameur and Neto (2007), "Acceleration of cutting-plane and column generation algorithms:
applications to network design", for the tangents between the solution and the best point.
"""

import math
from typing import Protocol

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError, UnboundedError
from riskgap.risk import RiskStatistic
from riskgap.solvers._budget import OutOfTime, current_budget, overtime
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import UNBOUNDED, Incumbent, Relaxed
from riskgap.solvers._tolerances import RELATIVE_TOLERANCE, loss_unit, tolerance
from riskgap.solvers.certify._solution import feasible_losses
from riskgap.solvers.models._base import SampleModel

_MAX_ROUNDS = 1000
_MAX_STALLS = 15
_MAX_RADIUS = 1e9
# Tangents are taken at these shares of the way from the best point to the solver's solution.
_SHARES = 0.4 ** np.arange(15)
# The first few always go in, and the others only where the risk is within the gap of the best.
_CERTAIN_TANGENTS = 4


class TangentProgram(Protocol):
    """A model in a solver, whose objective is the largest of some tangents of the measure."""

    def add_tangent(self, value: float, slopes: Array, losses: Array) -> None:
        """Add: risk >= value + slopes @ (Y - losses), where Y are the model's losses."""

    def solve(self, radius: float = math.inf) -> Relaxed:
        """Minimise with the decision in a box of `radius` about 0."""


def minimize_tangents(
    program: TangentProgram,
    model: SampleModel,
    risk: RiskStatistic,
    weights: Array,
    options: SolverOptions,
) -> Incumbent:
    """Add tangents of the measure to `program` until its minimum meets the best decision."""
    search = _Search(program, model, risk, weights)
    relative_gap = max(RELATIVE_TOLERANCE, options.mip_gap() if model.integer else 0.0)
    stalls = 0
    for _ in range(_MAX_ROUNDS):
        previous_gap = search.gap()
        try:
            x = model.snap(search.solve_program())
            with overtime():
                losses = feasible_losses(model, x)
        except OutOfTime:
            if search.gap() == math.inf:
                raise
            break
        search.add_tangents(x, losses, previous_gap)
        stalls = stalls + 1 if search.gap() >= previous_gap else 0
        finished = search.is_within(relative_gap) or stalls > _MAX_STALLS
        if search.lower_bound > -math.inf and (finished or current_budget().is_spent()):
            break
    if search.lower_bound == -math.inf:
        raise SolverError("The measure's tangents gave no lower bound.")
    return Incumbent(search.best_x, search.lower_bound)


class _Search:
    """The best decision and the best lower bound so far, and the steps that improve them."""

    def __init__(
        self, program: TangentProgram, model: SampleModel, risk: RiskStatistic, weights: Array
    ) -> None:
        self._program = program
        self._weights = weights
        self._integer = model.integer
        self._risk_and_slopes = risk.evaluator(weights)
        self._radius = 1.0
        self._best_value = math.inf
        self._best_losses = np.zeros(len(weights))
        self.best_x = np.zeros(model.n_variables)
        self.lower_bound = -math.inf
        program.add_tangent(*self._risk_and_slopes(self._best_losses), self._best_losses)

    def gap(self) -> float:
        """Return the distance between the bounds."""
        return self._best_value - self.lower_bound

    def is_within(self, relative_gap: float) -> bool:
        """Return whether the bounds have met."""
        unit = loss_unit(self._best_losses, self._weights)
        return self.gap() <= tolerance(self._best_value, unit, relative_gap)

    def solve_program(self) -> Array:
        """Return the decision that minimises the tangents, and raise the lower bound."""
        try:
            x, bound = self._program.solve()
        except UnboundedError:
            return self._solve_in_growing_box()
        self.lower_bound = max(self.lower_bound, bound)
        return x

    def add_tangents(self, x: Array, losses: Array, gap: float) -> None:
        """Add tangents at `x` and on the way back to the best point, and keep any better point.

        Tangents at `x` alone would make the solutions zigzag. By convexity a point on the way is
        feasible, and its losses are at most the same mix of the losses at the two ends.
        """
        anchor_x = self.best_x
        anchor_losses = self._best_losses
        shares = _SHARES if self._best_value < math.inf else _SHARES[:1]
        last_value = math.inf
        for count, share in enumerate(shares, start=1):
            mixed_losses = anchor_losses + share * (losses - anchor_losses)
            value, slopes = self._risk_and_slopes(mixed_losses)
            if value > last_value:
                return  # The least risk on the way has been passed.
            if count <= _CERTAIN_TANGENTS or value - self._best_value < gap:
                self._program.add_tangent(value, slopes, mixed_losses)
            is_decision = share == 1 or not self._integer
            if is_decision and value < self._best_value:
                self.best_x = anchor_x + share * (x - anchor_x)
                self._best_losses = mixed_losses
                self._best_value = value
            if count >= _CERTAIN_TANGENTS and value - self._best_value < 1e-2 * gap:
                return
            last_value = value

    def _solve_in_growing_box(self) -> Array:
        """Find a point for new tangents while the old ones are too few to bound the program."""
        while self._radius < _MAX_RADIUS:
            self._radius *= 1.5
            try:
                return self._program.solve(self._radius).x
            except InfeasibleError:
                self._radius *= 4
        raise UnboundedError(UNBOUNDED)
