"""A continuous spectrum of linear losses, exactly and without an n x n model.

The risk has a kink wherever two scenarios swap ranks. Seen from afar those kinks are curvature,
and Newton steps come close to the optimum. From there only a few pairs can swap, and the dual
program over those pairs finds the optimum and proves it.
"""

import math
from collections.abc import Callable

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.risk import RiskStatistic
from riskgap.solvers._merge import merge_duplicates
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import Incumbent
from riskgap.solvers._tolerances import loss_unit, tolerance
from riskgap.solvers.methods.benders._masters import nearest_point
from riskgap.solvers.methods.linear._dual_program import DualProgram
from riskgap.solvers.methods.linear._newton import NewtonSteps
from riskgap.solvers.models._base import SampleModel

_MAX_STEPS, _MAX_PROGRAMS = 20, 12
_MAX_DISTANCE = 5  # In ranks, between the two scenarios of a pair.


class _Ranking:
    """The scenarios in the order of their losses at `x`, with the weights that the risk gives."""

    def __init__(self, x: Array, losses: Array, weights: Array, cumulative: Callable) -> None:
        self.x, self.losses, self.order, self._cumulative = x, losses, losses.argsort(), cumulative
        self.sorted, self.weights = losses[self.order], weights[self.order]
        self.edges = np.minimum(np.concatenate([[0.0], self.weights.cumsum()]), 1)
        self.slopes = np.diff(cumulative(self.edges))
        self.value = float(self.slopes @ self.sorted)

    def swap_gains(self, low: Array, high: Array) -> Array:
        """Return the weight that the rank `low` gains from `high` by overtaking it.

        That depends on where between the two they meet; the lesser end is taken.
        """
        a, b = self.weights[low], self.weights[high]
        t = np.array([self.edges[low], self.edges[high + 1] - a - b])
        corners = np.clip([t + a + b, t + a, t + b, t], 0, 1)
        both, first, second, neither = self._cumulative(corners.ravel()).reshape(corners.shape)
        return np.maximum((both - first - second + neither).min(axis=0), 0)

    def admits(self, slopes: Array) -> bool:
        """Return whether no set of scenarios has more of `slopes` than the risk can give it."""
        order = np.argsort(slopes / self.weights)
        least = self._cumulative(np.minimum(self.weights[order].cumsum(), 1))
        return bool((slopes[order].cumsum() >= least - 1e-11).all())


def minimize_spectrum(
    model: SampleModel,
    risk: RiskStatistic,
    weights: Array,
    start: Array | None,
    options: SolverOptions,
) -> Incumbent:
    """Minimise a measure that has a `distortion`, of the losses `model.jacobian @ x`."""
    region, cumulative = model.region, risk.distortion()
    assert region is not None and model.jacobian is not None
    # Copies of a scenario never swap, and would hide the pairs that do.
    first, place = merge_duplicates(model.jacobian)
    jacobian, weights = model.jacobian[first] / model.cost_unit, np.bincount(place, weights)
    n, d = jacobian.shape

    def advance(here: _Ranking, step: Array, shortest: float) -> _Ranking:
        """Return the first point on the way back from `step` that is better than `here`."""
        change, length = jacobian @ step, 1.0
        while length >= shortest:
            there = _Ranking(
                here.x + length * step, here.losses + length * change, weights, cumulative
            )
            if there.value < here.value:
                return there
            length *= 0.4
        return here

    x = nearest_point(region, start, options.highs_params())
    here = _Ranking(x, jacobian @ x, weights, cumulative)
    # The last useful step crosses a few kinks, and what that gains falls with the cube of n.
    newton = NewtonSteps(region, float(np.clip(n**-3.0, 1e-14, 1e-6)))
    batch, lower = 8 * d, -math.inf
    for _ in range(_MAX_STEPS if n > d else 0):
        rows = jacobian.take(here.order, axis=0)
        step = newton.step(here.x, here.slopes @ rows, _curvature(here, rows))
        before, here = here, here if step is None else advance(here, step, 0.1)
        moved = np.count_nonzero(here.order != before.order)
        if moved <= batch / 2 or not options.remaining():
            break

    for _ in range(_MAX_PROGRAMS):
        rows, (low, high) = jacobian[here.order], _closest_pairs(here.sorted, batch)
        gains = here.swap_gains(low, high)
        boost = 1 / max(gains.max(initial=0), 1e-6)  # It brings the gains near 1.
        lp = DualProgram(region, boost * here.slopes @ rows, np.zeros(0), options.highs_params())
        columns = lp.add_moves(rows[low] - rows[high], 0.0, boost * gains)
        if lp.solve() == "optimal":
            moves = np.clip(lp.values()[columns] / boost, 0, gains)
            if not here.admits(
                here.slopes + np.bincount(low, moves, n) - np.bincount(high, moves, n)
            ):
                break
            lower = max(lower, -lp.objective() / boost)
            here = advance(here, lp.primal()[0] - here.x, 1e-3)
        allowed = tolerance(here.value, loss_unit(here.losses, weights, 1.0))
        if here.value - lower <= allowed or (lower > -math.inf and not options.remaining()):
            return Incumbent(here.x, lower * model.cost_unit)
        batch += batch // 2
    raise SolverError("Swapping ranks certified no optimum.")


def _curvature(here: _Ranking, rows: Array) -> Array:
    """Return the Hessian that results from spreading each kink over the nearby losses' spacing."""
    n = len(rows)
    ranks, reach = np.arange(n - 1), 1 + int(math.sqrt(n)) // 2
    below, above = np.maximum(ranks - reach, 0), np.minimum(ranks + 1 + reach, n - 1)
    spacing = (here.sorted[above] - here.sorted[below]) / (above - below) + 1e-9
    root = (
        np.diff(rows, axis=0) * np.sqrt(here.swap_gains(ranks, ranks + 1) / (2 * spacing))[:, None]
    )
    return root.T @ root


def _closest_pairs(losses: Array, count: int) -> tuple[Array, Array]:
    """Return the lower and the higher rank of the `count` closest pairs of sorted losses."""
    distances = np.full((_MAX_DISTANCE, len(losses)), np.inf)
    for k in range(1, min(_MAX_DISTANCE + 1, len(losses))):
        distances[k - 1, :-k] = losses[k:] - losses[:-k]
    count = min(count, int(np.isfinite(distances).sum()))
    apart, low = np.divmod(np.argpartition(distances, count, axis=None)[:count], len(losses))
    return low, low + apart + 1
