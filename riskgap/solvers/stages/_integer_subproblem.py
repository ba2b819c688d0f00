"""The integer second stage of one scenario at a time.

HiGHS needs milliseconds to set up even the smallest MIP, and a hundredth of that to solve a linear
program again. So a short branch and bound on the warm relaxation comes first. It settles most
scenarios, often at its root, and HiGHS gets the others. It first tries them within the narrow
bounds that any solution near the relaxed cost must keep, where its presolve removes much more.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.solvers._budget import add_work, current_budget
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._tolerances import LP_TOLERANCE, integer_bounds
from riskgap.solvers.lp._branching import BranchAndBound
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.models._scaling import Scaling
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices
from riskgap.solvers.stages._subproblem import Subproblem

# About this many nodes cost as much as HiGHS takes for a MIP that needs them.
_MAX_NODES = 100
# After this many failures in a row, the search tries only the root until that succeeds again.
_MAX_FAILURES = 8
# A bound or a cost counts as near the least bound within this share of it.
_NEAR = 0.02
_NODE_WORK = 4e-5
# What these turn down pays off only on a large MIP.
_SMALL_MIP = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 10,
}
# Within narrow bounds most solutions are good ones, so a quick heuristic pays. But there may be
# none, and the search for one must stay short.
_NARROW_MIP = {**_SMALL_MIP, "mip_heuristic_run_feasibility_jump": True, "mip_max_nodes": 500}
# Narrow bounds are given up once they have failed this many times more than they have succeeded.
_MAX_NARROW_MISSES = 3
# They leave a scaled variable at least this much room, which is far above the tolerances of HiGHS.
_MIN_ROOM = 1e-3
# A smaller reduced cost may be the solver's error, and narrows nothing.
_MIN_PRICE = 1e3 * LP_TOLERANCE


class Bracket(NamedTuple):
    """A proved lower bound on a least cost, and the cost of a feasible solution.

    Both are inf if there is no solution, and -inf if the cost is unbounded. `is_cut_short`
    says that the search ended before the two met.
    """

    lower: float
    upper: float
    is_cut_short: bool = False


_UNKNOWN = Bracket(-math.inf, math.inf, is_cut_short=True)


class IntegerSubproblem:
    """Minimise q y subject to W y against r with some y integer, in the units of `scaling`."""

    def __init__(self, data: TwoStageMatrices, scaling: Scaling, options: SolverOptions) -> None:
        self._data = data
        self._scaling = scaling
        self._params = options.highs_params()
        self._relative_gap = options.mip_gap()
        relaxed = replace(data, integer=np.zeros_like(data.integer))
        self._relaxation = Subproblem(relaxed, scaling, self._params)
        self._integers = np.flatnonzero(data.integer).astype(np.int32)
        # These are the bounds that the relaxation has at present.
        self._held = (data.lower[self._integers], data.upper[self._integers])
        self._root = integer_bounds(*self._held)
        self._failures = 0
        self._narrow_misses = 0
        rows, columns, values = data.W
        largest = np.maximum(np.abs(data.q) / scaling.cost_unit, 1.0)
        np.maximum.at(largest, columns, np.abs(values) * scaling.row_factors[rows])
        self._largest_fixed_entries = largest
        self._largest_entries = largest[self._integers]

    def solve(self, scenario: Array, rhs: Array) -> Bracket:
        """Bracket the least cost.

        Past its budget, the search ends with the first solution near its bound, or after its
        short part. If there was no time to begin with, any solution will do.
        """
        budget = current_budget()
        self._relaxation.load(scenario, rhs)
        self._largest_entries = self._measure_entries(scenario)
        try:
            found = self._search(budget.is_spent, takes_any=not budget.max_seconds)
        except SolverError:
            found = _UNKNOWN
        if not found.is_cut_short:
            self._failures = 0
            return found
        if found.upper < math.inf and budget.is_spent():
            return found

        self._failures += 1
        if self._narrow_misses < _MAX_NARROW_MISSES:
            narrow = self._solve_narrowly(scenario, rhs)
            found = _combined(found, narrow)
            if not found.is_cut_short or (narrow.upper < math.inf and budget.is_spent()):
                return found

        self._mip.load(scenario, rhs)
        exact = _solve_mip(self._mip)
        if exact.upper == -math.inf:
            return exact
        found = _combined(found, exact)
        if found.is_cut_short and not _is_near(found.upper, found.lower):
            # A stopped MIP may hold only its first solution, which the short search mostly beats.
            with suppress(SolverError):
                found = _combined(found, self._search(lambda: True, takes_any=False))
        return found

    def _solve_narrowly(self, scenario: Array, rhs: Array) -> Bracket:
        """Bracket the least cost by a MIP of the solutions that may be near the relaxed cost.

        A variable that leaves its relaxed value adds at least its reduced cost for each unit. So
        whatever lies outside the narrow bounds costs more than the relaxed cost plus the margin.
        """
        try:
            if self._solve_relaxation(*self._root) != "optimal":
                return _UNKNOWN
            relaxed_cost = self._relaxation.objective()
            margin = _NEAR * abs(relaxed_cost)
            if not self._set_narrow_bounds(margin):
                return _UNKNOWN
            self._narrow_mip.load(scenario, rhs)
            inside = _solve_mip(self._narrow_mip)
        except SolverError:
            inside = _UNKNOWN
        if not math.isfinite(inside.upper):
            self._narrow_misses += 1
            return _UNKNOWN
        least_outside = relaxed_cost + margin
        is_open = inside.is_cut_short or inside.upper > least_outside
        self._narrow_misses += 1 if is_open else -1
        return Bracket(min(inside.lower, least_outside), inside.upper, is_open)

    def _set_narrow_bounds(self, margin: float) -> bool:
        """Let no variable add more than `margin` to the relaxed cost. Return if that binds any."""
        data = self._data
        values = self._relaxation.values()
        prices = np.abs(self._relaxation.reduced_costs())
        room = np.divide(margin, prices, np.full(len(prices), np.inf), where=prices > _MIN_PRICE)
        room += _MIN_ROOM
        own_lower = data.lower / self._scaling.units
        own_upper = data.upper / self._scaling.units
        lower = np.maximum(values - room, own_lower)
        upper = np.minimum(values + room, own_upper)
        if (lower == own_lower).all() and (upper == own_upper).all():
            return False
        integers = self._integers
        lower[integers], upper[integers] = integer_bounds(lower[integers], upper[integers])
        self._narrow_mip.set_bounds(np.arange(len(values), dtype=np.int32), lower, upper)
        return True

    def _search(self, is_late: Callable[[], bool], takes_any: bool) -> Bracket:
        """Branch and bound for a few nodes."""
        tree = BranchAndBound(self._relax, *self._root, nearness=_NEAR)
        best = math.inf
        for _ in range(_MAX_NODES if self._failures < _MAX_FAILURES or is_late() else 1):
            solved = tree.visit()
            if solved is not None:
                bound, values = solved
                # Beside a big M even a tiny fraction matters, so each counts by what it moves.
                errors = np.abs(values - np.round(values)) * self._largest_entries
                if errors.max() > 10 * LP_TOLERANCE:
                    tree.branch(values, errors)
                else:
                    best = bound
                    gap = max(self._relative_gap, LP_TOLERANCE) * max(abs(best), 1e-3)
                    tree.cutoff = best - gap
            if tree.is_finished():
                break
            if best < math.inf and (takes_any or _is_near(best, tree.lower_bound())) and is_late():
                break
        if tree.lower_bound() == math.inf:
            return _UNKNOWN  # HiGHS has the last word on infeasibility, at its wider tolerance.
        return Bracket(tree.lower_bound(), best, is_cut_short=tree.lower_bound() < tree.cutoff)

    def _relax(self, lower: Array, upper: Array) -> tuple[float, Array] | None:
        status = self._solve_relaxation(lower, upper)
        if status == "unbounded":
            raise SolverError("The relaxation is unbounded.")
        if status == "infeasible":
            return None
        return self._relaxation.objective(), self._relaxation.values()[self._integers]

    def _solve_relaxation(self, lower: Array, upper: Array) -> str:
        changed = np.flatnonzero((lower != self._held[0]) | (upper != self._held[1]))
        if len(changed):
            self._relaxation.set_bounds(self._integers[changed], lower[changed], upper[changed])
        self._held = (lower, upper)
        add_work(_NODE_WORK)
        return self._relaxation.solve()

    def _measure_entries(self, scenario: Array) -> Array:
        """Return the most that each integer moves a scaled row or the scaled cost, or else 1."""
        q = self._data.random["q"]
        W = self._data.random["W"]
        largest = self._largest_fixed_entries.copy()
        np.maximum.at(
            largest, q.rows, np.abs(q.values(scenario[None])[0]) / self._scaling.cost_unit
        )
        entries = W.values(scenario[None])[0] * self._scaling.row_factors[W.rows]
        np.maximum.at(largest, W.columns, np.abs(entries))
        return largest[self._integers]

    @cached_property
    def _mip(self) -> Subproblem:
        return Subproblem(self._data, self._scaling, {**_SMALL_MIP, **self._params})

    @cached_property
    def _narrow_mip(self) -> Subproblem:
        return Subproblem(self._data, self._scaling, {**_NARROW_MIP, **self._params})


def _combined(earlier: Bracket, later: Bracket) -> Bracket:
    """Return what two searches prove together, of which the earlier was cut short."""
    if later.upper == math.inf and earlier.upper < math.inf:
        return earlier  # Its solution refutes any claim that there is none.
    upper = min(earlier.upper, later.upper)
    return Bracket(min(max(earlier.lower, later.lower), upper), upper, later.is_cut_short)


def _is_near(cost: float, least: float) -> bool:
    return cost == least or cost <= least + _NEAR * abs(least)


def _solve_mip(mip: LinearProgram) -> Bracket:
    status = mip.solve(may_stop=True)
    if status == "infeasible":
        return Bracket(math.inf, math.inf)
    if status == "unbounded":
        return Bracket(-math.inf, -math.inf)
    return Bracket(min(mip.lower_bound(), mip.objective()), mip.objective(), status == "stopped")
