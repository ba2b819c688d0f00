"""The master for few decisions: a table with a lower bound for each."""

import math

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._tolerances import FEASIBILITY_TOLERANCE, ROUNDING_ERROR
from riskgap.solvers._work import add_work
from riskgap.solvers.methods.integer._relaxation import Cut
from riskgap.solvers.models._polyhedron import Polyhedron

_WORK_PER_ENTRY = 1.5e-9


def count_decisions(region: Polyhedron) -> float:
    """Return the number of integer points between the bounds."""
    return math.prod((np.floor(region.upper) - np.ceil(region.lower) + 1).clip(0).tolist())


class DecisionTable:
    """Lists the feasible decisions, so that one product applies a cut to all of them."""

    def __init__(self, region: Polyhedron) -> None:
        lower = np.ceil(region.lower)
        counts = (np.floor(region.upper) - lower + 1).astype(int)
        self._points = (
            lower
            + np.indices(counts[counts > 1]).reshape(-1, counts.prod()).T
            @ (np.eye(len(counts))[counts > 1])
        )
        self._bounds = np.full(len(self._points), -np.inf)
        self._reach = np.maximum(np.abs(region.lower), np.abs(region.upper))
        self._least_dropped = math.inf
        rows = zip(region.matrix.toarray(), region.row_lower, region.row_upper, strict=True)
        for row, low, high in rows:
            activity = self._points @ row
            slack = FEASIBILITY_TOLERANCE * (np.abs(self._points) @ np.abs(row))
            self._keep((activity >= low - slack) & (activity <= high + slack))

    def lower_bound(self) -> float:
        """Return the least bound of the decisions that have not been removed."""
        return float(self._bounds.min(initial=self._least_dropped))

    def propose(self, cutoff: float) -> Array | None:
        """Return the decision with the least bound, or None if that reaches `cutoff`."""
        if self._bounds.min(initial=math.inf) >= cutoff:
            return None
        return self._points[self._bounds.argmin()].copy()

    def any_decision(self) -> Array | None:
        """Return a decision with a low bound, or None if there is none."""
        return self.propose(math.inf)

    def discard_from(self, cutoff: float) -> None:
        """Note that decisions whose bound reaches `cutoff` will never be wanted."""
        is_open = self._bounds < cutoff
        if 2 * np.count_nonzero(is_open) < len(is_open):
            self._least_dropped = self._bounds[~is_open].min(initial=self._least_dropped)
            self._keep(is_open)

    def add_cut(self, cut: Cut) -> None:
        """Raise the bounds to an optimality cut, or drop what a feasibility cut excludes."""
        heights = self._points @ cut.slope + (cut.value - cut.slope @ cut.x)
        size = abs(cut.value) + np.abs(cut.slope) @ self._reach
        add_work(_WORK_PER_ENTRY * self._points.size)
        if cut.is_feasibility_cut:
            self._keep(heights <= FEASIBILITY_TOLERANCE * size)
        else:
            np.maximum(self._bounds, heights - ROUNDING_ERROR * size, out=self._bounds)

    def remove(self, x: Array) -> None:
        """Forget one decision."""
        self._bounds[(self._points == x).all(axis=1)] = math.inf
        add_work(_WORK_PER_ENTRY * self._points.size)

    def _keep(self, mask: Array) -> None:
        self._points = self._points[mask]
        self._bounds = self._bounds[mask]
