"""The direct formulation in a conic solver."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, InputError, SolverError, UnboundedError
from riskgap.risk import RiskStatistic
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import Incumbent, Relaxed
from riskgap.solvers.backends._conic import attempts
from riskgap.solvers.methods.direct._outer import minimize_tangents
from riskgap.solvers.models._base import SampleModel

# How far a solver's bound and the evaluated risk of its decision may disagree, relatively.
_AGREEMENT = 1e-5


def minimize_expression(
    model: SampleModel,
    risk: RiskStatistic,
    weights: Array,
    start: Array | None,
    options: SolverOptions,
) -> Incumbent:
    """Minimise the measure's cvxpy expression of the model's losses."""
    return _solve_in_own_unit(model, risk, weights, start, options, _minimize_expression)


def minimize_conic_tangents(
    model: SampleModel,
    risk: RiskStatistic,
    weights: Array,
    start: Array | None,
    options: SolverOptions,
) -> Incumbent:
    """Minimise an outer approximation of the measure over the model's conic form."""
    return _solve_in_own_unit(model, risk, weights, start, options, minimize_tangents)


class ConicProgram:
    """A cvxpy model whose losses are counted in `unit`."""

    def __init__(
        self, conic: tuple[Any, Any, list[Any]], affine: bool, unit: float, options: SolverOptions
    ) -> None:
        self._x, self._losses, self._constraints = conic
        self._affine, self._options = affine, options
        self.unit = self._first_unit = unit
        self._slopes: list[Array] = []
        self._intercepts: list[float] = []
        self._least = math.inf

    def solve_exactly(self, risk: RiskStatistic, weights: Array) -> Iterator[Relaxed]:
        """Yield each solver's minimum of the measure's own expression."""
        (losses, links), rescaled = self._scaled_losses(), risk.rescaled(self.unit)
        factor = self.unit if rescaled is None else 1.0
        model = (rescaled or risk).expression(factor * losses, weights)
        assert model is not None
        yield from self._minimize(model[0] / factor, links + model[1])

    def add_tangent(self, value: float, slopes: Array, losses: Array) -> None:
        """Add: risk >= value + slopes @ (Y - losses). The best losses so far set the unit."""
        self._slopes.append(slopes)
        self._intercepts.append(value - slopes @ losses)
        size = float(np.abs(losses).mean())
        if value < self._least and size > 1e-6 * self._first_unit:
            # A larger unit could push a slope below the solver's tolerance.
            self._least, self.unit = value, min(size, self._first_unit)

    def solve(self, radius: float = math.inf) -> Relaxed:
        """Minimise the largest tangent, with the decision in a box of `radius` about 0."""
        import cvxpy as cp

        losses, links = self._scaled_losses()
        tangents = np.array(self._slopes) @ losses + np.array(self._intercepts) / self.unit
        box = [self._x <= radius, self._x >= -radius] if radius < math.inf else []
        return next(self._minimize(cp.max(tangents), links + box))

    def _scaled_losses(self) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        if self._affine:
            return self._losses / self.unit, []
        # An epigraph is exact only for a monotone measure, and no other gets here.
        above = cp.Variable(self._losses.shape)
        return above, [self._losses / self.unit <= above]

    def _minimize(self, objective: Any, constraints: list[Any]) -> Iterator[Relaxed]:
        import cvxpy as cp

        problem = cp.Problem(cp.Minimize(objective), self._constraints + constraints)
        for lower in attempts(problem, self._options):
            yield Relaxed(np.array(self._x.value, dtype=float), lower * self.unit)


def has_expression(risk: RiskStatistic) -> bool:
    """Return whether the measure has a cvxpy model."""
    if not risk.provides("expression"):
        return False
    import cvxpy as cp

    return risk.expression(cp.Variable(1), np.ones(1)) is not None


def _conic(model: SampleModel) -> tuple:
    conic = model.conic_model()
    if conic is None:
        raise InputError(
            "This problem has no model for a direct solve. It needs solver='auto', and a measure "
            "that defines gradient()."
        )
    return conic


def _guess_unit(model: SampleModel, weights: Array, start: Array | None) -> float:
    """Return the size of the losses at `start`, or else where their mean is least."""
    try:
        if start is None:
            program = ConicProgram(_conic(model), model.affine, model.cost_unit, SolverOptions())
            program.add_tangent(0.0, weights, np.zeros(len(weights)))
            start = model.snap(program.solve(radius=1e4).x)
        size = float(weights @ np.abs(model.losses(start)))
    except (InfeasibleError, UnboundedError, SolverError):
        size = 0.0
    # Losses that are 0 up to rounding say nothing about the model's scale.
    return size if size > 1e-8 * model.cost_unit else model.cost_unit


def _solve_in_own_unit(
    model: SampleModel,
    risk: RiskStatistic,
    weights: Array,
    start: Array | None,
    options: SolverOptions,
    method: Callable[[ConicProgram, SampleModel, RiskStatistic, Array, SolverOptions], Incumbent],
) -> Incumbent:
    """Solve in the guessed unit, and again while the solution's losses are of another size."""
    conic, unit = _conic(model), _guess_unit(model, weights, start)

    def solve(unit: float) -> tuple[Incumbent, float]:
        program = ConicProgram(conic, model.affine, unit, options)
        found = method(program, model, risk, weights, options)
        losses = model.losses(model.snap(found.x)) if found.losses is None else found.losses
        return found._replace(losses=losses), float(weights @ np.abs(losses))

    found, size = solve(unit)
    if size > 1e2 * unit:
        with suppress(SolverError, InfeasibleError, UnboundedError):
            return solve(size)[0]
    # Too large a unit sinks slopes below the solver's tolerance and can hide that the problem is
    # unbounded. Losses that are truly 0 never settle: they use up the steps, or fail a solver. A
    # third step would scale them so far that solvers call them unbounded.
    with suppress(SolverError, InfeasibleError):
        for _ in range(2):
            if size >= 1e-2 * unit:
                break
            unit = max(size, 1e-3 * unit)
            found, size = solve(unit)
    return found


def _minimize_expression(
    program: ConicProgram,
    model: SampleModel,
    risk: RiskStatistic,
    weights: Array,
    options: SolverOptions,
) -> Incumbent:
    """Return the first solver's result that agrees with the evaluated risk of its decision."""
    for x, lower in program.solve_exactly(risk, weights):
        x = model.snap(x)
        try:
            losses = model.losses(x)
        except InfeasibleError:
            continue
        value = risk.value(losses, weights)
        allowed = _AGREEMENT * max(abs(value), program.unit)
        if lower <= value + allowed and (model.integer or value - lower <= 1e3 * allowed):
            # A bound above the value shows the solver's error: take that much off.
            return Incumbent(x, min(lower, 2 * value - lower), losses)
    raise AssertionError("The attempts end in an error.")
