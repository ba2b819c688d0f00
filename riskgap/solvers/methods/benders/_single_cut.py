"""The master with one cut for each evaluation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.methods.benders._master import Master, Point
from riskgap.solvers.models._base import Tangents
from riskgap.solvers.models._polyhedron import Polyhedron


class SingleCutMaster(Master):
    """Minimises one column, (risk - `origin`) / `unit`, which lies above every cut.

    The cut at a point p is: risk >= risk(p) + g @ (x - p). By the chain rule, the subgradient g
    is the sum of the scenarios' subgradients, each times the derivative of the risk in that loss.
    """

    _sweep_period = 5

    def __init__(
        self, region: Polyhedron, params: Mapping[str, Any], origin: float, unit: float
    ) -> None:
        super().__init__(region, params, simplex_scale_strategy=0)  # It is scaled already.
        self._origin = origin
        self._unit = unit
        # A minimum in d variables rests on d + 1 cuts, so more variables need a longer memory.
        self._patience = 2 + len(self._units) // 2
        risk_column = self.lp.add_columns(1.0, -np.inf, np.inf)
        self._cut_columns = np.append(self._columns, risk_column)

    def add_optimality_cuts(self, point: Point, which: Array | None, tangents: Tangents) -> None:
        risk_slopes = point.risk_slopes if which is None else point.risk_slopes[which]
        subgradient = risk_slopes @ tangents.slopes
        row = np.concatenate([subgradient * self._units / -self._unit, [1.0]])
        limit = (point.value - self._origin - subgradient @ point.x) / self._unit
        self._add_droppable_rows(self._cut_columns, row[None], np.array([limit]))

    def minimum(self) -> float:
        return self._origin + self._unit * self.lp.lower_bound()
