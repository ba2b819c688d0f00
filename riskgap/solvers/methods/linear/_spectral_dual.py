"""A continuous spectrum of linear losses, exactly and without an n x n model.

The risk has a kink wherever two scenarios swap ranks. Seen from afar those kinks are curvature,
so Newton steps come close to the optimum. From there only a few pairs of scenarios can still
swap. The dual program over the weight that those pairs can exchange finds the optimum and proves
it.

References
----------
Acerbi and Simonetti (2002), "Portfolio optimization with spectral measures of risk", for the
n x n model that this method avoids.
"""

import math

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.risk import HasDistortion
from riskgap.solvers._budget import check_deadline, current_budget, finishing
from riskgap.solvers._merge import merge_duplicates
from riskgap.solvers._result import Incumbent
from riskgap.solvers._task import Task
from riskgap.solvers._tolerances import loss_unit, tolerance
from riskgap.solvers.conic._clarabel import QuadraticProgram
from riskgap.solvers.methods._base import Method
from riskgap.solvers.methods._epigraph import small_mixture
from riskgap.solvers.methods._projection import nearest_point
from riskgap.solvers.methods.linear._base import count_pass, linear_parts, suits_dual_program
from riskgap.solvers.methods.linear._dual_program import DualProgram
from riskgap.solvers.methods.linear._ranking import Ranking

_MAX_NEWTON_STEPS = 20
_MAX_DUAL_PROGRAMS = 12
_PAIRS_PER_VARIABLE = 8
_BACKTRACKING = 0.4
_MAX_WEIGHT_SCALE = 1e6


class SpectralDual(Method):
    """Newton steps and then the dual program, for a continuous spectrum of linear losses."""

    name = "spectral-dual"

    def accepts(self, task: Task) -> bool:
        is_continuous = isinstance(task.risk, HasDistortion) and small_mixture(task.risk) is None
        return is_continuous and suits_dual_program(task)

    def minimize(self, task: Task) -> Incumbent:
        search = _Search(task)
        n_pairs = _PAIRS_PER_VARIABLE * task.model.n_variables
        search.approach_by_newton(until_swaps=n_pairs / 2)
        lower_bound = -math.inf
        for _ in range(_MAX_DUAL_PROGRAMS):
            with finishing():  # This small program is what makes a point a result.
                lower_bound = max(lower_bound, search.solve_dual(n_pairs))
            out_of_time = lower_bound > -math.inf and current_budget().is_spent()
            if search.is_close_to(lower_bound) or out_of_time:
                return Incumbent(search.best.x, lower_bound * task.model.cost_unit)
            if lower_bound == -math.inf:
                check_deadline()
            n_pairs += n_pairs // 2
        raise SolverError("Swapping ranks certified no optimum.")


class _Search:
    """The `best` point so far, and the steps that improve it. Losses count in the cost unit."""

    def __init__(self, task: Task) -> None:
        jacobian, self._region = linear_parts(task)
        self._options = task.options
        self._distortion = task.risk.distortion()
        # Copies of a scenario never swap, and would hide the pairs that do.
        first, place = merge_duplicates(jacobian)
        self._jacobian = jacobian[first] / task.model.cost_unit
        self._probabilities = np.bincount(place, task.weights)
        x = nearest_point(self._region, task.start, task.options.highs_params())
        self.best = self._rank(x, self._jacobian @ x)

    def approach_by_newton(self, until_swaps: float) -> None:
        """Take Newton steps on the smoothed risk, until one changes only a few ranks."""
        n, d = self._jacobian.shape
        if n <= d:
            return  # So few kinks do not look like curvature.
        # The last useful step crosses a few kinks, and what that gains falls with the cube of n.
        quadratic = QuadraticProgram(self._region, accuracy=float(np.clip(n**-3.0, 1e-14, 1e-6)))
        for _ in range(_MAX_NEWTON_STEPS):
            here = self.best
            rows = self._jacobian.take(here.order, axis=0)
            step = quadratic.step(here.x, here.risk_weights @ rows, here.smoothed_hessian(rows))
            if step is not None:
                self._line_search(step, shortest=0.1)
            swaps = np.count_nonzero(self.best.order != here.order)
            if swaps <= until_swaps or current_budget().is_spent():
                return

    def solve_dual(self, n_pairs: int) -> float:
        """Let the closest pairs exchange weight. Return the bound, and move to a better point."""
        here = self.best
        rows = self._jacobian[here.order]
        low, high = here.closest_pairs(n_pairs)
        gains = here.swap_gains(low, high)
        # All weights are multiplied by this, which brings the gains near 1.
        scale = 1 / max(gains.max(initial=0), 1 / _MAX_WEIGHT_SCALE)
        gradient = scale * here.risk_weights @ rows
        params = self._options.highs_params()
        program = DualProgram(self._region, gradient, np.zeros(0), params, scale)
        columns = program.add_moves(rows[low] - rows[high], 0.0, scale * gains)
        if program.solve() != "optimal":
            return -math.inf

        # Each exchange alone stays in the risk envelope. The bound needs all of them together to.
        amounts = np.clip(program.values()[columns] / scale, 0, gains)
        received = np.bincount(low, amounts, len(rows))
        given = np.bincount(high, amounts, len(rows))
        if not here.is_in_envelope(here.risk_weights + received - given):
            raise SolverError("Swapping ranks gave weights that the spectrum does not allow.")
        x, _ = program.primal()
        self._line_search(x - here.x, shortest=1e-3)
        return program.maximum() / scale

    def is_close_to(self, lower_bound: float) -> bool:
        """Return whether `lower_bound` proves the best point optimal."""
        unit = loss_unit(self.best.losses, self._probabilities, reach=1.0)
        return self.best.value - lower_bound <= tolerance(self.best.value, unit)

    def _line_search(self, step: Array, shortest: float) -> None:
        """Move by the longest part of `step` that lowers the risk, if one of `shortest` does."""
        change = self._jacobian @ step
        length = 1.0
        while length >= shortest:
            trial = self._rank(self.best.x + length * step, self.best.losses + length * change)
            if trial.value < self.best.value:
                self.best = trial
                return
            length *= _BACKTRACKING

    def _rank(self, x: Array, losses: Array) -> Ranking:
        count_pass(self._jacobian)
        return Ranking(x, losses, self._probabilities, self._distortion)
