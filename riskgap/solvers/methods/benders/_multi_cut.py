"""The master with a cut for each scenario.

References
----------
Birge and Louveaux (1988), "A multicut algorithm for two-stage stochastic linear programs".
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.risk import RiskStatistic
from riskgap.solvers._tolerances import LP_TOLERANCE, RELATIVE_TOLERANCE
from riskgap.solvers.methods._epigraph import RiskEpigraph
from riskgap.solvers.methods.benders._master import Master, Point
from riskgap.solvers.models._base import Tangents
from riskgap.solvers.models._polyhedron import Polyhedron

_MAX_REFINEMENTS = 9
_DEVEX_PRICING = 1  # Exact edge weights are dear to set up again after each batch of cuts.


class MultiCutMaster(Master):
    """Minimises the risk of one column for each scenario, which lies above that scenario's cuts.

    The cut of scenario i at a point p is: loss_i >= loss_i(p) + g_i @ (x - p). The columns lie
    below the true losses, so their risk lies below the true risk if the measure is monotone.
    """

    has_scenario_cuts = True

    def __init__(
        self,
        region: Polyhedron,
        params: Mapping[str, Any],
        origin: float,
        unit: float,
        risk: RiskStatistic,
        weights: Array,
    ) -> None:
        super().__init__(region, params, simplex_dual_edge_weight_strategy=_DEVEX_PRICING)
        self._epigraph = RiskEpigraph(self.lp, risk, weights, origin, unit)
        self._risk_and_slopes = risk.evaluator(weights)
        # The decision of `_solution`. It is empty if there is no solution for all the columns.
        self._solved_at = np.zeros(0)

    def add_optimality_cuts(self, point: Point, which: Array | None, tangents: Tangents) -> None:
        epigraph = self._epigraph
        if which is None:
            which = np.arange(len(point.losses))
        is_new = epigraph.columns[which] < 0
        if is_new.any():
            epigraph.add_scenarios(which[is_new])
            self._solved_at = np.zeros(0)
        if self._was_solved_at(point.x):
            # A scenario whose loss the model already has right needs no cut.
            modelled = epigraph.losses(self._solution)[which]
            understated = tangents.values > modelled + LP_TOLERANCE / 10 * epigraph.unit
            which = which[understated]
            tangents = tangents.select(understated)

        columns = np.column_stack(
            [np.tile(self._columns, (len(which), 1)), epigraph.columns[which]]
        )
        rows = np.column_stack(
            [tangents.slopes * self._units / -epigraph.unit, np.ones(len(which))]
        )
        limits = (tangents.values - epigraph.origin - tangents.slopes @ point.x) / epigraph.unit
        self._add_droppable_rows(columns, rows, limits)
        if not epigraph.exact:  # The master knows such a measure only by its tangents.
            epigraph.add_tangent(point.value, point.risk_slopes, point.losses)

    def solve(self, lower: Array, upper: Array, accuracy: float) -> tuple[str, Array]:
        status, x = super().solve(lower, upper, accuracy)
        # A tangent of the measure costs no recourse solve, so several go in for each evaluation.
        for _ in range(0 if self._epigraph.exact else _MAX_REFINEMENTS):
            if status != "optimal" or not self._refine_measure(accuracy):
                break
            status, x = super().solve(lower, upper, accuracy)
        self._solved_at = x
        return status, x

    def minimum(self) -> float:
        return self._epigraph.lower_bound()

    def _refine_measure(self, accuracy: float) -> bool:
        """Add a tangent of the measure if it understates the modelled losses. Return if it did."""
        losses = self._epigraph.losses(self._solution)
        value, slopes = self._risk_and_slopes(losses)
        if value - self.minimum() <= accuracy:
            return False
        self._epigraph.add_tangent(value, slopes, losses)
        return True

    def _was_solved_at(self, x: Array) -> bool:
        if not len(self._solved_at):
            return False
        return bool(np.abs((x - self._solved_at) / self._units).max() < RELATIVE_TOLERANCE)
