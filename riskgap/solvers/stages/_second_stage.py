"""The least costs of a second stage in many scenarios, or how far they are from feasible.

A tiny program of which only the right-hand side varies has few optimal bases. HiGHS finds those,
and `_bunching` settles all the scenarios that share one, so nothing has to be compiled or loaded.
Every other scenario goes to the stage's solver. There it starts from the optimal basis of the mean
scenario, which is a few pivots from those of most others. A scenario that is left to HiGHS keeps
its last basis from one decision to the next.

Each choice is made from sizes and counted work, and no sample takes anything over from another.
So the results depend neither on the machine's load nor on the number of workers.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import UnboundedError
from riskgap.solvers._merge import merge_duplicates
from riskgap.solvers._options import SolverOptions
from riskgap.solvers.models._base import describe
from riskgap.solvers.models._scaling import Scaling
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices
from riskgap.solvers.simplex._arrays import (
    INFEASIBLE,
    OPTIMAL,
    PRIMAL_TOLERANCE,
    UNBOUNDED,
    UNSOLVED,
    Optima,
    Outcomes,
)
from riskgap.solvers.stages._bunching import BasisPool
from riskgap.solvers.stages._recourse_program import RecourseProgram, RightHandSides
from riskgap.solvers.stages._solver import StageSolver

# A program is tiny up to these sizes. A few of its scenarios are not worth loading compiled code.
_TINY_ROWS = 10
_TINY_COLUMNS = 100
_FEW_SCENARIOS = 24
# Rows that must be missed by this much in all are infeasible whatever the solver's tolerance.
_CLEAR_VIOLATION = 100 * PRIMAL_TOLERANCE


class LeastCosts(NamedTuple):
    """Each scenario's least cost and its slopes in r, both scaled.

    For an `infeasible` scenario they describe the least violation of its rows instead.
    """

    values: Array
    duals: Array
    infeasible: Array


class SecondStage:
    """The scaled second stage, whose right-hand side varies in `rows`."""

    def __init__(
        self, data: TwoStageMatrices, scaling: Scaling, rows: Array, options: SolverOptions
    ) -> None:
        self._program = RecourseProgram.of(data, scaling, rows)
        self._params = options.highs_params()
        self._solver = _SampleSolver(self._program, self._params)
        self.is_bunched = self._solver.bunches
        self._rows = np.arange(len(data.h))

    def least_costs(self, scenarios: Array, rhs: RightHandSides) -> tuple[Array, int | None]:
        """Return the costs of optimal points, and the first scenario that has none, if any.

        Such a scenario ends the work, so the costs are then incomplete.
        """
        if self.is_bunched:
            optima = self._solver.solve(scenarios, rhs, self._rows[:0])
            status, costs = optima.status, optima.values
        else:
            first, place = merge_duplicates(scenarios)
            optima = self._solver.solve(scenarios[first], rhs.part(first), self._rows[:0])
            status, costs = optima.status[place], optima.values[place]
        infeasible = (status == INFEASIBLE).nonzero()[0]
        return costs, int(infeasible[0]) if len(infeasible) else None

    def optima(self, scenarios: Array, rhs: RightHandSides, bases: Array) -> LeastCosts:
        """Return the least costs with their slopes. `bases` keeps each scenario's last basis."""
        optima = self._solver.solve(scenarios, rhs, self._rows, bases)
        infeasible = optima.status != OPTIMAL
        if infeasible.any():
            self._measure_violations(scenarios, rhs, optima)
            infeasible = optima.status != OPTIMAL
        return LeastCosts(optima.bounds, optima.duals, infeasible)

    def _measure_violations(self, scenarios: Array, rhs: RightHandSides, optima: Optima) -> None:
        """Settle the scenarios without an optimum. Infeasible ones get their least violation."""
        rest = np.flatnonzero(optima.status != OPTIMAL)
        misses = self._phase_one.solve(scenarios[rest], rhs.part(rest), self._rows)
        optima.bounds[rest] = misses.bounds
        optima.duals[rest] = misses.duals
        optima.status[rest[misses.bounds > _CLEAR_VIOLATION]] = INFEASIBLE
        while len(rest := np.flatnonzero(optima.status == UNSOLVED)):
            found = self._solver.solve(scenarios[rest], rhs.part(rest), self._rows)
            optima.status[rest] = found.status
            solved = np.flatnonzero(found.status == OPTIMAL)
            optima.bounds[rest[solved]] = found.bounds[solved]
            optima.duals[rest[solved]] = found.duals[solved]

    @cached_property
    def _phase_one(self) -> "_SampleSolver":
        return _SampleSolver(self._program.phase_one(), self._params, self._solver.is_tiny)


class _SampleSolver:
    """Solves a program in many scenarios, until it meets one that is infeasible."""

    def __init__(
        self, program: RecourseProgram, params: Mapping[str, Any], is_tiny: bool = False
    ) -> None:
        n_rows, n_columns = program.stage.matrix.shape
        self.is_tiny = is_tiny or (n_rows <= _TINY_ROWS and n_columns <= _TINY_COLUMNS)
        self._solver = StageSolver(program.stage, params)
        self._program = program
        self.bunches = self.is_tiny and program.only_rhs_varies
        self._pool = BasisPool(program.stage) if self.bunches else None

    def solve(
        self, scenarios: Array, rhs: RightHandSides, rows: Array, bases: Array | None = None
    ) -> Optima:
        """Return the optima, with their duals in `rows`. An unbounded scenario is an error."""
        if self._pool is None:
            optima = self._solve_each(scenarios, rhs, rows, bases)
        else:
            optima = Optima.empty(len(scenarios), rows=rows)
            rest = self._bunch(self._pool, scenarios, rhs, optima)
            if len(rest):
                _enter(self._solve_each(scenarios[rest], rhs.part(rest), rows), optima, rest)
        unbounded = optima.status == UNBOUNDED
        if unbounded.any():
            shown = describe(scenarios[unbounded.argmax()])
            raise UnboundedError(f"The recourse is unbounded in the scenario {shown}.")
        return optima

    def _bunch(
        self, pool: BasisPool, scenarios: Array, rhs: RightHandSides, optima: Optima
    ) -> Array:
        """Settle scenarios by the pool, to which HiGHS adds bases. Return those left to solve."""
        basis_of = np.full(len(scenarios), -1)
        pending = pool.match(rhs, np.arange(len(scenarios)), basis_of)
        by_highs: list[tuple[int, Optima]] = []
        while len(pending) and pool.takes_bases:
            if not by_highs:
                self._solver.set_shifts(rhs.base)
            i, pending = pending[0], pending[1:]
            r = rhs.of(i)
            found = Optima.empty(1, rows=optima.rows)
            highs = self._solver.solve_in_highs(Outcomes.of(r[None, rhs.rows]), 0, found)
            by_highs.append((i, found))
            if found.status[0] != OPTIMAL:
                pending = pending[:0]
            elif pool.add(highs, r):
                pending = pool.match_newest(rhs, pending, basis_of)
        if pool.size:
            optima.status[:] = np.where(basis_of < 0, UNSOLVED, OPTIMAL)
            optima.values[:] = optima.bounds[:] = pool.least_costs(rhs, basis_of)
            if len(optima.rows):
                pool.duals[: pool.size].take(basis_of, axis=0, out=optima.duals, mode="clip")
        for i, found in by_highs:
            _enter(found, optima, slice(i, i + 1))
        return pending

    def _solve_each(
        self, scenarios: Array, rhs: RightHandSides, rows: Array, bases: Array | None = None
    ) -> Optima:
        """Solve scenarios by the simplex method, and what that leaves by HiGHS."""
        solver = self._solver
        solver.set_shifts(rhs.base)
        outcomes = self._program.outcomes(scenarios, rhs.deltas.T + rhs.base[rhs.rows])
        optima = Optima.empty(len(scenarios), rows=rows)
        if not self.is_tiny or len(scenarios) >= _FEW_SCENARIOS:
            solver.anchor_at(outcomes.mean())
            solver.pivot(outcomes, optima)
        for k in (optima.status == UNSOLVED).nonzero()[0]:
            highs = solver.solve_in_highs(outcomes, k, optima, None if bases is None else bases[k])
            if optima.status[k] != OPTIMAL:
                break
            if bases is not None:
                bases[k] = highs.highs.getBasis()
        return optima


def _enter(source: Optima, target: Optima, places: Array | slice) -> None:
    """Copy results to their `places` in `target`."""
    target.status[places] = source.status
    target.values[places] = source.values
    target.bounds[places] = source.bounds
    target.duals[places] = source.duals
