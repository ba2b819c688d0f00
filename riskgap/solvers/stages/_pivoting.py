"""The simplex method on many scenarios in step: each NumPy call does one part of a pivot for all.

Nothing here is trusted. A scenario that meets any trouble just stops where it is, and the caller
tests every vertex for optimality.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._budget import add_work
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.stages._core import Core, CoreVertices
from riskgap.solvers.stages._standard_form import AT_LOWER, AT_UPPER, BASIC
from riskgap.solvers.stages._tableaux import Line, Tableaux

# A ratio test lets a variable pass its limit by this much, so that the largest pivot wins a tie.
_LEEWAY = LP_TOLERANCE / 10
_MIN_PIVOT = 1e-7
# After this many pivots the tableaux are factorised afresh, which is done a few times at most.
_MAX_PIVOTS = 80
_MAX_ROUNDS = 4

# Work: for each step; for each variable in a pivot; and for each entry of a scenario's k by k
# matrix, in a pivot and at the start.
_WORK_PER_STEP = 2.5e-4
_WORK_PER_VALUE = 1.5e-8
_WORK_PER_ENTRY = 1e-9
_WORK_PER_FIRST_ENTRY = 3e-8


class Run(NamedTuple):
    """Where the scenarios stopped, their pivots in all, and the variables that took part in any."""

    vertices: CoreVertices
    n_pivots: int
    has_pivoted: Array


def run_simplex(core: Core, status: Array, rhs: Array, costs: Array) -> Run:
    """Pivot from the bases in `status` towards each scenario's optimum in the core.

    The dual method makes a basis feasible. Where that basis does not suit the costs, the primal
    method then makes it optimal.
    """
    vertices = CoreVertices(status.copy(), np.zeros(status.shape), np.zeros(status.shape))
    costs = np.broadcast_to(costs, (len(rhs), costs.shape[1]))
    n_pivots = 0
    has_pivoted = np.zeros(status.shape[1], dtype=bool)
    needs = {
        DualSimplex: np.ones(len(rhs), dtype=bool),
        PrimalSimplex: np.zeros(len(rhs), dtype=bool),
    }
    for method in (DualSimplex, PrimalSimplex) * _MAX_ROUNDS:
        which = np.flatnonzero(needs[method])
        if not len(which):
            continue
        try:
            simplex = method(core, vertices, which, rhs[which], costs[which])
        except np.linalg.LinAlgError:
            break
        needs[method][which] = False
        needs[method][simplex.run()] = True
        if method is DualSimplex:
            may_gain = _may_gain(core, vertices, which)
            needs[PrimalSimplex][which] = may_gain & ~needs[DualSimplex][which]
        n_pivots += simplex.n_pivots
        has_pivoted |= simplex.has_pivoted
    return Run(vertices, n_pivots, has_pivoted)


def _may_gain(core: Core, vertices: CoreVertices, which: Array) -> Array:
    """Return whether some variable would lower the cost, for each of the vertices `which`."""
    directions = vertices.status[which] * core.bounds.movable
    return (vertices.reduced_costs[which] * directions < -LP_TOLERANCE).any(axis=1)


class Simplex(ABC):
    """What the dual and the primal method share. It moves the `vertices` of the scenarios `which`.

    Attributes
    ----------
    n_pivots : int
        The pivots in all scenarios together.
    has_pivoted : ndarray of bool
        The variables of the core that took part in any of them.
    """

    def __init__(
        self, core: Core, vertices: CoreVertices, which: Array, rhs: Array, costs: Array
    ) -> None:
        n, n_rows = rhs.shape
        status = vertices.status[which]
        self._bounds = core.bounds
        self._vertices = vertices
        self._max_steps = min(_MAX_PIVOTS, 2 * n_rows + 8)
        self._tableaux = Tableaux(core, status)
        self._add_work(n, _WORK_PER_FIRST_ENTRY)
        self.n_pivots = 0
        self.has_pivoted = np.zeros(status.shape[1], dtype=bool)

        # The scenarios that still pivot: their number here, and their place in `vertices`.
        self._each = np.arange(n)
        self._places = which.copy()
        self._is_stuck = np.zeros(n, dtype=bool)
        # By row: each basic variable's value and its bounds.
        if not core.bounds.rest_at_zero:
            resting = core.bounds.nonbasic_values(status)
            rhs = rhs - resting[:, :n_rows] - resting[:, n_rows:] @ core.transposed
        self._values = self._tableaux.basic_values(rhs)
        self._lower = core.bounds.lower[self._tableaux.basic]
        self._upper = core.bounds.upper[self._tableaux.basic]
        # By column: the direction in which each variable may move, and its reduced cost.
        nonbasic = self._tableaux.nonbasic
        self._directions = np.take_along_axis(status, nonbasic, 1) * core.bounds.movable[nonbasic]
        self._reduced_costs = self._tableaux.reduced_costs(costs)

    def run(self) -> Array:
        """Pivot until no scenario can go on. Return those that only ran out of pivots."""
        n_steps = 0
        while True:
            violations = self._violations()
            choices = violations.argmax(axis=1)
            goes_on = (violations[self._each, choices] > 0) & ~self._is_stuck
            if n_steps == self._max_steps or not goes_on.any():
                self._record(self._each)
                return self._places[goes_on]
            if not goes_on.all():
                choices = choices[self._keep(goes_on)]
            self._step(choices)
            self._add_work(len(choices), _WORK_PER_ENTRY)
            self.n_pivots += len(choices)
            n_steps += 1

    @abstractmethod
    def _violations(self) -> Array:
        """Return how much each row or column needs a pivot. It is positive if it does at all."""

    @abstractmethod
    def _step(self, choices: Array) -> None:
        """Pivot on each scenario's chosen row or column, and note the scenarios that cannot."""

    def _pivot(self, row: Line, column: Line, to_upper: Array, skip: Array) -> None:
        """Send the variable of each `row` to a bound, and make that of the `column` basic.

        The scenarios to `skip` stay as they are.
        """
        bounds = self._bounds
        at_row = (self._each, row.place)
        at_column = (self._each, column.place)
        leaving = self._tableaux.basic[at_row]
        entering = self._tableaux.nonbasic[at_column]
        self.has_pivoted[leaving] = True
        self.has_pivoted[entering] = True
        scales = np.where(skip, 0.0, 1 / column.entries[at_row])

        new_status = np.where(to_upper, AT_UPPER, AT_LOWER)
        moves = (self._values[at_row] - bounds.resting_values(leaving, new_status)) * scales
        self._values -= moves[:, None] * column.entries
        self._update_costs(row, column, scales)
        self._tableaux.pivot(row, column, scales)

        real = np.flatnonzero(~skip)
        at_row = (real, row.place[real])
        at_column = (real, column.place[real])
        entering = entering[real]
        starts = bounds.resting_values(entering, self._directions[at_column])
        self._values[at_row] = starts + moves[real]
        self._lower[at_row] = bounds.lower[entering]
        self._upper[at_row] = bounds.upper[entering]
        self._directions[at_column] = (new_status * bounds.movable[leaving])[real]

    def _update_costs(self, row: Line, column: Line, scales: Array) -> None:
        _eliminate(self._reduced_costs, row, column, scales)

    def _keep(self, goes_on: Array) -> Array:
        """Record the other scenarios, and fill their places from the end.

        Return the former number of each scenario that is left.
        """
        done = np.flatnonzero(~goes_on)
        self._record(done)
        size = len(goes_on) - len(done)
        holes = done[done < size]
        fillers = size + np.flatnonzero(goes_on[size:])

        def shrunk(array: Array) -> Array:
            array[holes] = array[fillers]
            return array[:size]

        self._tableaux.shrink(size, holes, fillers)
        self._places = shrunk(self._places)
        self._values = shrunk(self._values)
        self._lower = shrunk(self._lower)
        self._upper = shrunk(self._upper)
        self._directions = shrunk(self._directions)
        self._reduced_costs = shrunk(self._reduced_costs)
        self._each = self._each[:size]
        return shrunk(np.arange(len(goes_on)))

    def _record(self, which: Array) -> None:
        """Write where some of the scenarios stand into the vertices."""
        at_basic = (np.arange(len(which))[:, None], self._tableaux.basic[which])
        at_nonbasic = (at_basic[0], self._tableaux.nonbasic[which])
        status = np.full((len(which), len(self.has_pivoted)), BASIC, dtype=np.int8)
        status[at_nonbasic] = np.where(self._directions[which] < 0, AT_UPPER, AT_LOWER)
        values = self._bounds.nonbasic_values(status)
        values[at_basic] = self._values[which]
        reduced_costs = np.zeros(status.shape)
        reduced_costs[at_nonbasic] = self._reduced_costs[which]
        for table, rows in zip(self._vertices, (status, values, reduced_costs), strict=True):
            table[self._places[which]] = rows

    def _add_work(self, n_scenarios: int, per_entry: float) -> None:
        for_values = _WORK_PER_VALUE * len(self._bounds.lower)
        for_entries = per_entry * self._tableaux.n_exchanges**2
        add_work(_WORK_PER_STEP + n_scenarios * (for_values + for_entries))


class DualSimplex(Simplex):
    """Drives the basic variables into their bounds, and keeps the *steering costs* optimal.

    Those are the reduced costs with the tie-breaks. The true ones are only carried along.
    """

    def __init__(
        self, core: Core, vertices: CoreVertices, which: Array, rhs: Array, costs: Array
    ) -> None:
        super().__init__(core, vertices, which, rhs, costs)
        self._steering_costs = self._tableaux.reduced_costs(costs + core.tie_breaks)
        # Pretend that the start suits the costs. The primal method makes up for that afterwards.
        self._steering_costs[self._steering_costs * self._directions < 0] = 0

    def _update_costs(self, row: Line, column: Line, scales: Array) -> None:
        super()._update_costs(row, column, scales)
        _eliminate(self._steering_costs, row, column, scales)

    def _keep(self, goes_on: Array) -> Array:
        kept = super()._keep(goes_on)
        self._steering_costs = self._steering_costs[kept]
        return kept

    def _violations(self) -> Array:
        return np.maximum(self._lower - self._values, self._values - self._upper) - LP_TOLERANCE

    def _step(self, choices: Array) -> None:
        at_row = (self._each, choices)
        to_upper = self._values[at_row] > self._upper[at_row]
        row = self._tableaux.row(choices)

        # The variable whose steering cost reaches 0 first enters the basis.
        speeds = row.entries * np.where(to_upper, 1.0, -1.0)[:, None]
        speeds *= self._directions
        speeds -= _MIN_PIVOT
        room = np.abs(self._steering_costs)
        room += _LEEWAY
        speeds /= room
        column = self._tableaux.column(speeds.argmax(axis=1))
        self._is_stuck = ~(speeds[self._each, column.place] > 0)
        self._pivot(row, column, to_upper, skip=self._is_stuck)


class PrimalSimplex(Simplex):
    """Lowers the cost, and keeps the basic variables within their bounds."""

    def _violations(self) -> Array:
        return -LP_TOLERANCE / 2 - self._reduced_costs * self._directions

    def _step(self, choices: Array) -> None:
        each = self._each
        column = self._tableaux.column(choices)

        # The variable that reaches a bound first leaves the basis.
        rises = column.entries * -self._directions[each, choices, None]
        room = np.abs(np.where(rises > 0, self._upper, self._lower) - self._values) + _LEEWAY
        speeds = (np.abs(rises) - _MIN_PIVOT) / room
        row = speeds.argmax(axis=1)
        top_speeds = speeds[each, row]

        # The entering variable may reach its other bound before that, and then stays nonbasic.
        entering = self._tableaux.nonbasic[each, choices]
        spans = self._bounds.upper[entering] - self._bounds.lower[entering]
        flips = np.isfinite(spans) & (top_speeds * spans <= 1)
        self._values[flips] += rises[flips] * spans[flips, None]
        self._directions[each[flips], choices[flips]] *= -1

        self._is_stuck = ~flips & ~(top_speeds > 0)
        self._pivot(
            self._tableaux.row(row), column, rises[each, row] > 0, skip=flips | self._is_stuck
        )


def _eliminate(reduced_costs: Array, row: Line, column: Line, scales: Array) -> None:
    """Bring reduced costs up to date with a pivot, where `scales` is 1 over its entry."""
    at_column = (np.arange(len(scales)), column.place)
    prices = reduced_costs[at_column] * scales
    reduced_costs -= prices[:, None] * row.entries
    reduced_costs[at_column] -= prices
