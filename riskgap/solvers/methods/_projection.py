"""Linear programs over the feasible set, and the nearest feasible point to a given one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError
from riskgap.solvers._result import INFEASIBLE
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.models._base import Tangents
from riskgap.solvers.models._polyhedron import Polyhedron


class RegionProgram:
    """A linear program whose first columns are the scaled decision, without its integrality."""

    def __init__(self, region: Polyhedron, params: Mapping[str, Any], **defaults: Any) -> None:
        self.lp = LinearProgram(params, **defaults)
        self.lp.add_region(region)
        self._region = region
        self._units = region.units
        self._columns = np.arange(len(region.units), dtype=np.int32)

    def add_feasibility_cuts(self, x: Array, tangents: Tangents) -> None:
        """Cut off `x`, by one row for each scenario in which it has no feasible recourse.

        The row says that the tangent of the scenario's violation is at most 0. Every feasible
        decision meets it, because the violation is convex.
        """
        violations, slopes, _ = tangents.select(tangents.infeasible)
        sizes = np.abs(slopes * self._units).max(axis=1)
        # A violation that no decision changes gives the row 0 >= 1, which is rightly infeasible.
        is_flat = sizes <= LP_TOLERANCE * violations
        sizes = np.where(is_flat, np.abs(violations) + np.finfo(float).tiny, sizes)
        rows = -slopes * self._units / sizes[:, None]
        limits = (violations - slopes @ x) / sizes
        # Scenarios often give parallel cuts, of which only the deepest matters.
        deepest_first = np.argsort(-limits)
        _, distinct = np.unique(rows[deepest_first].round(12), axis=0, return_index=True)
        kept = deepest_first[distinct]
        self.lp.add_rows(self._columns, rows[kept], limits[kept])


class Projection(RegionProgram):
    """Finds the point of a region that is nearest to `anchor`, in the 1-norm."""

    def __init__(self, region: Polyhedron, anchor: Array, params: Mapping[str, Any]) -> None:
        super().__init__(region, params)
        d = len(anchor)
        distances = self.lp.add_columns(np.ones(d), 0.0, np.inf)
        columns = np.column_stack([distances, self._columns])
        for sign in (1.0, -1.0):
            self.lp.add_rows(columns, np.tile([1.0, sign], (d, 1)), sign * anchor / self._units)

    def solve(self) -> Array:
        """Return the point."""
        if self.lp.solve() != "optimal":
            raise InfeasibleError(INFEASIBLE)
        x = self.lp.values()[self._columns] * self._units
        return np.clip(x, self._region.lower, self._region.upper)


def nearest_point(region: Polyhedron, x: Array | None, params: Mapping[str, Any]) -> Array:
    """Return `x` if it is in the region without its integrality, or else the nearest point.

    Without an `x`, the search starts from equal shares of one unit.
    """
    if x is None:
        x = region.units / len(region.units)
    x = np.clip(x, region.lower, region.upper)
    if region.violation(x, integrality=False, tolerance=LP_TOLERANCE / 10) is None:
        return x
    return Projection(region, x, params).solve()
