"""Master programs: linear models that lie below the risk of a decision."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError
from riskgap.risk import RiskStatistic
from riskgap.solvers._result import INFEASIBLE
from riskgap.solvers.backends._highs import LinearProgram
from riskgap.solvers.methods._epigraph import RiskEpigraph
from riskgap.solvers.models._base import Tangents
from riskgap.solvers.models._polyhedron import Polyhedron


class Point(NamedTuple):
    """A decision with its risk, its losses and the risk's slopes in those losses."""

    x: Array
    value: float
    losses: Array
    risk_slopes: Array


class RegionProgram:
    """A program over a region, in its scaled variables, which feasibility cuts can narrow."""

    def __init__(self, region: Polyhedron, params: Mapping[str, Any], **defaults: Any) -> None:
        self.lp = LinearProgram(params, **defaults)
        self.lp.add_region(region)
        self._region, self._units = region, region.units
        self._columns = np.arange(len(region.units), dtype=np.int32)

    def exclude(self, x: Array, tangents: Tangents) -> None:
        """Add the feasibility cuts of the scenarios in which `x` is infeasible."""
        values, slopes = tangents.values[tangents.infeasible], tangents.slopes[tangents.infeasible]
        sizes = np.abs(slopes * self._units).max(axis=1)
        sizes = np.where(sizes > 1e-9 * values, sizes, np.abs(values) + 1e-300)
        rows, limits = -slopes * self._units / sizes[:, None], (values - slopes @ x) / sizes
        # Scenarios often give parallel cuts, of which only the deepest matters.
        order = np.argsort(-limits)
        kept = order[np.unique(rows[order].round(12), axis=0, return_index=True)[1]]
        self.lp.add_rows(self._columns, rows[kept], limits[kept])


class Projection(RegionProgram):
    """Finds the point of a region that is nearest to `anchor`, in the 1-norm."""

    def __init__(self, region: Polyhedron, anchor: Array, params: Mapping[str, Any]) -> None:
        super().__init__(region, params)
        d, z = len(anchor), anchor / self._units
        columns = np.column_stack([self.lp.add_columns(np.ones(d), 0.0, np.inf), self._columns])
        for sign in (1.0, -1.0):
            self.lp.add_rows(columns, np.tile([1.0, sign], (d, 1)), sign * z)

    def solve(self) -> Array:
        """Return the point."""
        if self.lp.solve() != "optimal":
            raise InfeasibleError(INFEASIBLE)
        x = self.lp.values()[self._columns] * self._units
        return np.clip(x, self._region.lower, self._region.upper)


def nearest_point(region: Polyhedron, x: Array | None, params: Mapping[str, Any]) -> Array:
    """Return `x` if it is in the region without its integrality, or else the nearest point."""
    x = np.clip(region.units / len(region.units) if x is None else x, region.lower, region.upper)
    inside = region.violation(x, integrality=False, tolerance=1e-10) is None
    return x if inside else Projection(region, x, params).solve()


class Master(RegionProgram):
    """A lower model of the risk. A subclass counts the risk in a `unit` about a `centre`."""

    def __init__(self, region: Polyhedron, params: Mapping[str, Any], **defaults: Any) -> None:
        super().__init__(region, params, **defaults)
        self._solution = np.zeros(0)
        self._idle = np.zeros(0)
        self._steps, self._sweep_period, self._patience = 0, 1, 8

    def add_cuts(self, point: Point, which: Array | None, tangents: Tangents) -> None:
        """Raise the model to the `tangents` of the scenarios `which` at `point`."""
        raise NotImplementedError

    def lower_bound(self) -> float:
        """Return the least risk that the model allows, after `solve`."""
        raise NotImplementedError

    def solve(self, lower: Array, upper: Array, slack: float) -> tuple[str, Array]:
        """Minimise the model to within `slack` between bounds. Return the status and the point."""
        self.lp.set_bounds(self._columns, lower / self._units, upper / self._units)
        status = self.lp.solve()
        if status != "optimal":
            return status, np.zeros(0)
        self._solution = self.lp.values()
        return status, np.minimum(
            np.maximum(self._solution[: len(lower)] * self._units, lower), upper
        )

    def drop_idle_cuts(self) -> None:
        """Delete the cuts that have long been slack. Call it once for each step."""
        self._steps += 1
        due = self._steps % self._sweep_period == 0 and self.lp.n_rows >= 40
        if not due or (basic := self.lp.basic_variables()) is None:
            return
        slack = np.zeros(self.lp.n_rows, dtype=bool)
        slack[-1 - basic[basic < 0]] = True
        idle = np.append(self._idle, np.full(self.lp.n_rows - len(self._idle), -np.inf))
        idle = np.where(slack, idle + 1, np.minimum(idle, 0))
        stale = idle >= self._patience
        if stale.sum() > 0.2 * len(idle):
            self.lp.delete_rows(np.flatnonzero(stale))
            idle = idle[~stale]
        self._idle = idle

    def _add_cut_rows(self, columns: Array, rows: Array, limits: Array) -> None:
        """Add rows that `drop_idle_cuts` may delete. All others stay."""
        permanent = np.full(self.lp.n_rows - len(self._idle), -np.inf)
        self._idle = np.concatenate([self._idle, permanent, np.zeros(len(rows))])
        self.lp.add_rows(columns, rows, limits)


class SingleCutMaster(Master):
    """One cut for each evaluation: the chain rule through the risk measure."""

    def __init__(
        self, region: Polyhedron, params: Mapping[str, Any], centre: float, unit: float
    ) -> None:
        super().__init__(region, params, simplex_scale_strategy=0)
        self._centre, self._unit = centre, unit
        self._sweep_period, self._patience = 5, 2 + len(self._units) // 2
        self._row_columns = np.append(self._columns, self.lp.add_columns(1.0, -np.inf, np.inf))

    def add_cuts(self, point: Point, which: Array | None, tangents: Tangents) -> None:
        weights = point.risk_slopes if which is None else point.risk_slopes[which]
        slope = weights @ tangents.slopes
        row = np.append(slope * self._units / -self._unit, 1.0)
        limit = (point.value - self._centre - slope @ point.x) / self._unit
        self._add_cut_rows(self._row_columns, row[None], np.array([limit]))

    def lower_bound(self) -> float:
        return self._centre + self._unit * self.lp.lower_bound()


class MultiCutMaster(Master):
    """A model of each scenario's loss, under a model of the measure, which must be monotone."""

    def __init__(
        self,
        region: Polyhedron,
        params: Mapping[str, Any],
        centre: float,
        unit: float,
        risk: RiskStatistic,
        weights: Array,
    ) -> None:
        super().__init__(region, params, simplex_dual_edge_weight_strategy=1)
        self._epigraph = RiskEpigraph(self.lp, risk, weights, centre, unit)
        self._evaluate = risk.evaluator(weights)
        self._solved_at = np.zeros(0)

    def add_cuts(self, point: Point, which: Array | None, tangents: Tangents) -> None:
        epigraph = self._epigraph
        which = np.arange(len(point.losses)) if which is None else which
        new = epigraph.columns[which] < 0
        useful = np.ones(len(which), dtype=bool)
        same = (
            len(self._solved_at) and np.abs((point.x - self._solved_at) / self._units).max() < 1e-7
        )
        if same and not new.any():
            useful = (
                tangents.values > epigraph.losses(self._solution)[which] + 1e-10 * epigraph.unit
            )
        if new.any():
            epigraph.add_scenarios(which[new])
            self._solved_at = np.zeros(0)
        slopes, count = tangents.slopes[useful], int(useful.sum())
        columns = np.column_stack(
            [np.tile(self._columns, (count, 1)), epigraph.columns[which[useful]]]
        )
        rows = np.column_stack([slopes * self._units / -epigraph.unit, np.ones(count)])
        limits = (tangents.values[useful] - epigraph.centre - slopes @ point.x) / epigraph.unit
        self._add_cut_rows(columns, rows, limits)
        if not epigraph.exact:
            epigraph.add_tangent(point.value, point.risk_slopes, point.losses)

    def solve(self, lower: Array, upper: Array, slack: float) -> tuple[str, Array]:
        # A tangent of the measure costs no recourse solve, so several go in for each evaluation.
        for remaining in reversed(range(1 if self._epigraph.exact else 10)):
            status, self._solved_at = super().solve(lower, upper, slack)
            if status != "optimal" or not remaining:
                break
            losses = self._epigraph.losses(self._solution)
            value, slopes = self._evaluate(losses)
            if value - self.lower_bound() <= slack:
                break
            self._epigraph.add_tangent(value, slopes, losses)
        return status, self._solved_at

    def lower_bound(self) -> float:
        return self._epigraph.lower_bound()
