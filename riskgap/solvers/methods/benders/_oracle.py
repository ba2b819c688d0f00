"""Evaluate decisions for the cutting-plane method, and hand their cuts to its master."""

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.risk import RiskStatistic
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._tolerances import loss_unit
from riskgap.solvers.methods._epigraph import small_mixture
from riskgap.solvers.methods.benders._masters import (
    Master,
    MultiCutMaster,
    Point,
    Projection,
    SingleCutMaster,
    nearest_point,
)
from riskgap.solvers.models._base import SampleModel, Tangents

# With this few variables single cuts converge in few steps, and their master stays small.
_FEW_VARIABLES = 8
# The working set holds this multiple of the tail's probability.
_TAIL_MARGIN = 1.6
# A set that missed part of the tail shows that ranks move, so the next one reaches further.
_TAIL_GROWTH = 1.5
_MAX_FEASIBILITY_ROUNDS = 200


def uses_multi_cuts(model: SampleModel) -> bool:
    """Return whether an evaluation is dear enough to be worth a cut for each scenario."""
    return model.linear_program and not model.affine and model.n_variables > _FEW_VARIABLES


class Oracle:
    """Starts from a feasible point near `start`, and keeps the `best` one.

    For a measure that weighs only a tail, it evaluates just a working set of scenarios. That can
    only understate the risk, so the cuts stay valid; `verify` brings in the rest.

    Attributes
    ----------
    best : Point
        The best decision that was evaluated in all scenarios.
    master : Master
    size, unit : float
        The scale of the decision, in the region's units, and that of the losses.
    start_losses : ndarray or None
    """

    def __init__(
        self,
        model: SampleModel,
        risk: RiskStatistic,
        weights: Array,
        start: Array | None,
        options: SolverOptions,
    ) -> None:
        assert model.region is not None
        self._model, self._weights, self._evaluate = model, weights, risk.evaluator(weights)
        region, params = model.region, options.highs_params()
        x, projection = nearest_point(region, start, params), None
        violations: list[tuple[Array, Tangents]] = []
        while (tangents := model.tangents(x)).infeasible.any():
            if len(violations) == _MAX_FEASIBILITY_ROUNDS:
                raise SolverError("Feasibility cuts found no decision with a feasible recourse.")
            violations.append((x, tangents))
            projection = projection or Projection(region, x, params)
            projection.exclude(x, tangents)
            x = projection.solve()

        self.best = self.point(x, tangents.values)
        unmoved = start is not None and np.array_equal(x, start)
        self.start_losses = tangents.values if unmoved else None
        self.size = max(float(np.abs(x / region.units).max()), 1.0)
        reach = np.abs(self.best.risk_slopes @ tangents.slopes * region.units).max() * self.size
        self.unit = loss_unit(tangents.values, weights, reach)
        scaled = (region, params, self.best.value, self.unit)
        multi = uses_multi_cuts(model)
        self.master: Master = (
            MultiCutMaster(*scaled, risk, weights) if multi else SingleCutMaster(*scaled)
        )
        for violation in violations:
            self.master.exclude(*violation)

        self._active: Array | None = None
        mixture = small_mixture(risk)
        if multi and mixture is not None and mixture[0] == 0:
            self._mass = _TAIL_MARGIN * (1 - mixture[1].min())
            if self._mass < 0.7:
                self._active = self._tail(tangents.values)
                tangents = Tangents(*(part[self._active] for part in tangents))
        self.master.add_cuts(self.best, self._active, tangents)

    def point(self, x: Array, losses: Array) -> Point:
        """Return `x` with the risk of `losses`."""
        value, slopes = self._evaluate(losses)
        return Point(x, value, losses, slopes)

    def evaluate(self, x: Array) -> Point | None:
        """Evaluate the working set and add its cuts. None means that `x` is infeasible."""
        tangents = self._model.tangents(x, self._active)
        if tangents.infeasible.any():
            self.master.exclude(x, tangents)
            return None
        losses = tangents.values
        if self._active is not None:
            losses = np.full(len(self._weights), losses.min() - self.unit)
            losses[self._active] = tangents.values
        point = self.point(x, losses)
        self.master.add_cuts(point, self._active, tangents)
        if self._active is None and point.value < self.best.value:
            self.best = point
        return point

    def verify(self, point: Point) -> bool:
        """Evaluate `point` outside the working set. Return whether its risk stands.

        If it does not, the scenarios that were missing join the set.
        """
        if self._active is None or point is self.best:
            return True
        others = np.setdiff1d(np.arange(len(self._weights)), self._active)
        tangents = self._model.tangents(point.x, others)
        if tangents.infeasible.any():
            self.master.exclude(point.x, tangents)
            return False
        losses = point.losses.copy()
        losses[others] = tangents.values
        full = self.point(point.x, losses)
        if full.value <= self.best.value:
            self.best = full
        if full.value <= point.value + 1e-12 * (self.unit + abs(point.value)):
            return True
        self._mass *= _TAIL_GROWTH
        new = np.isin(others, self._tail(losses))
        self.master.add_cuts(full, others[new], Tangents(*(part[new] for part in tangents)))
        self._active = None if new.all() else np.union1d(self._active, others[new])
        return False

    def _tail(self, losses: Array) -> Array:
        order = np.argsort(-losses, kind="stable")
        return np.sort(order[: np.searchsorted(np.cumsum(self._weights[order]), self._mass) + 1])
