"""The quadratic programs of Newton steps, in Clarabel."""

import clarabel
import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers._budget import add_work
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.models._polyhedron import Polyhedron

# A step takes 10 to 20 iterations. Without one, the caller hands over to another method.
_MAX_ITERATIONS = 100
_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)


class QuadraticProgram:
    """Minimises one quadratic after another over a region, each to within `accuracy`.

    Its results only suggest where to look next. No lower bound rests on them.
    """

    def __init__(self, region: Polyhedron, accuracy: float) -> None:
        self._units = region.units
        self._matrix, self._limits, n_equalities = region.scaled.inequalities()
        cones = [
            clarabel.ZeroConeT(n_equalities),
            clarabel.NonnegativeConeT(len(self._limits) - n_equalities),
        ]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_iter = _MAX_ITERATIONS
        # The data change between solves, which rules out presolve and a fixed equilibration.
        settings.presolve_enable = False
        settings.equilibrate_enable = False
        settings.tol_gap_abs = accuracy
        settings.tol_gap_rel = accuracy
        settings.tol_feas = LP_TOLERANCE / 10

        # Clarabel takes the Hessian's upper triangle by columns: its lower triangle by rows.
        d = len(self._units)
        self._triangle = np.tril_indices(d)
        pattern = (np.ones(d * (d + 1) // 2), self._triangle[1], np.cumsum(np.arange(d + 1)))
        hessian = sparse.csc_array(pattern, shape=(d, d))
        self._solver = clarabel.DefaultSolver(
            hessian, np.ones(d), self._matrix.tocsc(), self._limits, cones, settings
        )

    def step(self, x: Array, gradient: Array, hessian: Array) -> Array | None:
        """Return the step from `x` to the quadratic's minimum, or None if none was found."""
        units = self._units
        self._solver.update(
            P=(hessian * units * units[:, None])[self._triangle].tolist(),
            q=(gradient * units).tolist(),
            b=(self._limits - self._matrix @ (x / units)).tolist(),
        )
        result = self._solver.solve()
        add_work(1e-4 + result.iterations * (1e-5 + 3e-8 * len(x) ** 2 + 2e-10 * len(x) ** 3))
        if result.status in _SOLVED and result.r_prim < LP_TOLERANCE:
            return np.array(result.x) * units
        return None
