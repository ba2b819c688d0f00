"""Newton's method for a smooth measure of linear losses.

The tangent at any point lies below a convex risk, so its minimum over the region is a certified
lower bound, however that point was found.
"""

import math

import clarabel
import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.risk import RiskStatistic
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import Incumbent
from riskgap.solvers._tolerances import loss_unit, tolerance
from riskgap.solvers.methods.benders._masters import RegionProgram, nearest_point
from riskgap.solvers.models._base import SampleModel
from riskgap.solvers.models._polyhedron import Polyhedron

_MAX_STEPS = 25


class NewtonSteps:
    """Minimises quadratic models over a region."""

    def __init__(self, region: Polyhedron, accuracy: float) -> None:
        self._units, d = region.units, len(region.units)
        self._matrix, self._limits, k = region.scaled.inequalities()
        cones = [clarabel.ZeroConeT(k), clarabel.NonnegativeConeT(len(self._limits) - k)]
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = settings.equilibrate_enable = False
        settings.tol_gap_abs = settings.tol_gap_rel = accuracy
        settings.tol_feas = 1e-10
        self._triangle = np.tril_indices(d)
        pattern = (np.ones(d * (d + 1) // 2), self._triangle[1], np.cumsum(np.arange(d + 1)))
        quadratic, rows = sparse.csc_array(pattern, shape=(d, d)), self._matrix.tocsc()
        self._solver = clarabel.DefaultSolver(
            quadratic, np.ones(d), rows, self._limits, cones, settings
        )

    def step(self, x: Array, gradient: Array, hessian: Array) -> Array | None:
        """Return the step from `x` to the model's minimum, or None if none was found."""
        units = self._units
        self._solver.update(
            P=(hessian * units * units[:, None])[self._triangle].tolist(),
            q=(gradient * units).tolist(),
            b=(self._limits - self._matrix @ (x / units)).tolist(),
        )
        result = self._solver.solve()
        solved = result.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
        return np.array(result.x) * units if solved and result.r_prim < 1e-9 else None


def minimize_smooth(
    model: SampleModel,
    risk: RiskStatistic,
    weights: Array,
    start: Array | None,
    options: SolverOptions,
) -> Incumbent:
    """Minimise a measure that has a Hessian, of the losses `model.jacobian @ x`."""
    region, jacobian = model.region, model.jacobian
    assert region is not None and jacobian is not None
    evaluate, newton = risk.evaluator(weights), NewtonSteps(region, 1e-12)
    tangent = RegionProgram(region, options.highs_params()).lp
    x = nearest_point(region, start, options.highs_params())
    losses, lower = jacobian @ x, -math.inf
    value, slopes = evaluate(losses)
    for _ in range(_MAX_STEPS):
        gradient = slopes @ jacobian
        unit = loss_unit(losses, weights, np.abs(gradient * region.units).max())
        allowed = tolerance(value, unit)
        cost_unit = 1e5 * allowed  # It keeps the solver's own tolerance far below ours.
        tangent.set_costs(np.arange(len(x)), gradient * region.units / cost_unit)
        if tangent.solve() == "optimal":
            lower = max(lower, value - gradient @ x + tangent.objective() * cost_unit)
        if value - lower <= allowed or (lower > -math.inf and not options.remaining()):
            return Incumbent(x, lower, losses)

        step = newton.step(x, gradient / unit, risk.hessian(losses, weights, jacobian) / unit)
        if step is None:
            break
        change = jacobian @ step
        for length in 0.5 ** np.arange(20):
            trial, trial_slopes = evaluate(losses + length * change)
            # Near the optimum the gradient still improves where the value no longer shows it.
            if trial <= value + 1e-4 * (length * (gradient @ step) + allowed):
                break
        else:
            break
        x, losses, value, slopes = x + length * step, losses + length * change, trial, trial_slopes
    raise SolverError("Newton's method certified no optimum.")
