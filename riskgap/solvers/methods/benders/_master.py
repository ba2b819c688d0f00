"""The master program: a linear model that lies below the risk of every decision."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.solvers.methods._projection import RegionProgram
from riskgap.solvers.models._base import Tangents
from riskgap.solvers.models._polyhedron import Polyhedron

# Deleting rows costs a new factorisation. It pays only in a master with this many rows, and only
# once this share of them can go.
_MIN_ROWS_TO_SWEEP = 40
_MIN_SHARE_TO_DROP = 0.2
# The idle count of a row that is never dropped: a constraint, or a feasibility cut.
_PERMANENT = -np.inf


class Point(NamedTuple):
    """A decision with its risk, its losses, and the derivative of the risk in each loss.

    If `evaluated` is given, only those scenarios have their true loss, so the risk may be too low.
    """

    x: Array
    value: float
    losses: Array
    risk_slopes: Array
    evaluated: Array | None = None


class Master(RegionProgram, ABC):
    """Minimises the cuts collected so far over the feasible set.

    An optimality cut bounds the risk from below. A feasibility cut excludes decisions that leave
    some scenario without a recourse. Dropping a cut only lowers the model, so it stays valid.
    """

    # Whether each scenario has cuts of its own.
    has_scenario_cuts = False
    # Idle cuts are counted every `_sweep_period` steps, and go after `_patience` counts in a row.
    _sweep_period = 1
    _patience = 8

    def __init__(self, region: Polyhedron, params: Mapping[str, Any], **defaults: Any) -> None:
        super().__init__(region, params, **defaults)
        self._solution = np.zeros(0)
        self._idle_counts = np.zeros(0)
        self._steps = 0

    @abstractmethod
    def add_optimality_cuts(self, point: Point, which: Array | None, tangents: Tangents) -> None:
        """Raise the model to the `tangents` at `point` of the scenarios `which`, or of all."""

    @abstractmethod
    def minimum(self) -> float:
        """Return the least risk that the model allowed in the last `solve`."""

    def lower_bound(self) -> float:
        """Return a proved bound on the risk, after a `solve` that its bounds did not hold back."""
        return self.minimum()

    def solve(self, lower: Array, upper: Array, accuracy: float) -> tuple[str, Array]:
        """Minimise the model over the decisions between two bounds. Return the status and point.

        A master that refines itself while it solves may stop once it is within `accuracy`.
        """
        self.lp.set_bounds(self._columns, lower / self._units, upper / self._units)
        status = self.lp.solve()
        if status != "optimal":
            return status, np.zeros(0)
        self._solution = self.lp.values()
        x = self._solution[: len(lower)] * self._units
        return status, np.minimum(np.maximum(x, lower), upper)

    def relax(self, lower: Array, upper: Array, accuracy: float) -> tuple[float, Array] | None:
        """Return the minimum and its point in a node of a tree, or None if it is infeasible."""
        status, x = self.solve(lower, upper, accuracy)
        if status == "unbounded":
            raise SolverError("Rounding errors made the master program unbounded.")
        return None if status == "infeasible" else (self.minimum(), x)

    def drop_idle_cuts(self) -> None:
        """Delete the optimality cuts that have long been slack. Call it once for each step."""
        self._steps += 1
        if self._steps % self._sweep_period or self.lp.n_rows < _MIN_ROWS_TO_SWEEP:
            return
        basic = self.lp.basic_variables()
        if basic is None:
            return
        is_slack = np.zeros(self.lp.n_rows, dtype=bool)
        is_slack[-1 - basic[basic < 0]] = True
        counts = self._counts_of_all_rows()
        counts = np.where(is_slack, counts + 1, np.minimum(counts, 0))
        stale = counts >= self._patience
        if stale.sum() > _MIN_SHARE_TO_DROP * len(counts):
            self.lp.delete_rows(np.flatnonzero(stale))
            counts = counts[~stale]
        self._idle_counts = counts

    def _add_droppable_rows(self, columns: Array, rows: Array, limits: Array) -> None:
        self._idle_counts = np.concatenate([self._counts_of_all_rows(), np.zeros(len(rows))])
        self.lp.add_rows(columns, rows, limits)

    def _counts_of_all_rows(self) -> Array:
        """Return each row's idle count. Rows that were added in any other way are permanent."""
        n_new = self.lp.n_rows - len(self._idle_counts)
        if not n_new:
            return self._idle_counts
        return np.append(self._idle_counts, np.full(n_new, _PERMANENT))
