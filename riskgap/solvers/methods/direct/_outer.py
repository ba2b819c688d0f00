"""Outer approximation: the problem is exact in the solver, and the measure is its tangents."""

import math
from typing import Protocol

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError, UnboundedError
from riskgap.risk import RiskStatistic
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import UNBOUNDED, Incumbent, Relaxed
from riskgap.solvers._tolerances import RELATIVE_TOLERANCE, loss_unit, tolerance
from riskgap.solvers.models._base import SampleModel

_MAX_ROUNDS = 1000
_MAX_STALLS = 15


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
    evaluate, flat = risk.evaluator(weights), np.zeros(len(weights))
    program.add_tangent(*evaluate(flat), flat)
    best_x, best_losses, best = np.zeros(model.n_variables), flat, math.inf
    lower, radius, stalls = -math.inf, 1.0, 0
    relative = max(RELATIVE_TOLERANCE, options.mip_gap() * model.integer)
    for _ in range(_MAX_ROUNDS):
        gap = best - lower
        try:
            x, bound = program.solve()
            lower = max(lower, bound)
        except UnboundedError:
            x, radius = _solve_in_a_box(program, radius)
        x = model.snap(x)
        try:
            losses, last = model.losses(x), math.inf
        except InfeasibleError as error:
            raise SolverError(f"The solver's decision is infeasible. {error}") from error
        # Tangents on the way back to the best point damp the zigzag of plain cuts. By convexity
        # a point on that way is feasible, and its losses are at most the mixed ones.
        origin, base = best_x, best_losses
        for step, share in enumerate(0.4 ** np.arange(15 if best < math.inf else 1)):
            mixed = base + share * (losses - base)
            value, slopes = evaluate(mixed)
            if value > last:
                break
            if step < 4 or value - best < gap:
                program.add_tangent(value, slopes, mixed)
            if value < best and not (step and model.integer):
                best_x, best_losses, best = origin + share * (x - origin), mixed, value
            if step >= 3 and value - best < 1e-2 * gap:
                break
            last = value
        stalls = stalls + 1 if best - lower >= gap else 0
        closed = best - lower <= tolerance(best, loss_unit(best_losses, weights), relative)
        if lower > -math.inf and (closed or stalls > _MAX_STALLS or not options.remaining()):
            break
    if lower == -math.inf:
        raise SolverError("The measure's tangents gave no lower bound.")
    return Incumbent(best_x, lower)


def _solve_in_a_box(program: TangentProgram, radius: float) -> tuple[Array, float]:
    """Find a point for new tangents while the old ones are too few to bound the program."""
    while radius < 1e9:
        radius *= 1.5
        try:
            return program.solve(radius).x, radius
        except InfeasibleError:
            radius *= 4
    raise UnboundedError(UNBOUNDED)
