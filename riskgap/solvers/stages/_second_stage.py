"""Solve the second stage for many right-hand sides, with as few calls to HiGHS as possible."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import UnboundedError
from riskgap.solvers._merge import merge_duplicates
from riskgap.solvers._options import SolverOptions
from riskgap.solvers.models._base import describe
from riskgap.solvers.models._scaling import Scaling
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices
from riskgap.solvers.stages._bulk import MIN_SCENARIOS, BulkBatch, BulkSolver, make_bulk_solver
from riskgap.solvers.stages._bunching import RightHandSides, make_pool
from riskgap.solvers.stages._dual_pool import DualPool
from riskgap.solvers.stages._last_bases import is_record
from riskgap.solvers.stages._subproblem import Subproblem


class Optima(NamedTuple):
    """Each scenario's least cost and its slopes in r, both scaled.

    For an `infeasible` scenario they describe the least violation of its rows instead.
    """

    values: Array
    duals: Array
    infeasible: Array


class _Batch:
    """The scenarios of one call, and how far they have been settled."""

    def __init__(self, scenarios: Array, rhs: RightHandSides) -> None:
        n = len(scenarios)
        self.scenarios = scenarios
        self.rhs = rhs
        self.values = np.zeros(n)
        self.infeasible = np.zeros(n, dtype=bool)
        self.pending = np.arange(n)
        # The pool's basis for each scenario that bunching settled, and -1 for the others.
        self.basis_of = np.full(n, -1)
        # The rows of r that the subproblem does not hold yet. None stands for all.
        self.stale_rows: Array | None = None

    def next_pending(self) -> int:
        """Take one scenario off the pending ones."""
        scenario = self.pending[0]
        self.pending = self.pending[1:]
        return scenario


class SecondStage:
    """The scaled second stage, whose right-hand side varies in `rows`.

    Scenarios are first tried against the pool of known bases. While the pool gains by more bases,
    each scenario left goes to HiGHS, and its optimal basis is tried on all that are still pending.
    The rest are solved in bulk. HiGHS takes whatever that cannot settle.
    """

    def __init__(
        self, data: TwoStageMatrices, scaling: Scaling, rows: Array, options: SolverOptions
    ) -> None:
        self._data = data
        self._scaling = scaling
        self._options = options
        self._subproblem = Subproblem(data, scaling, options.highs_params())
        self._pool = make_pool(data, scaling, rows)
        self._only_rhs_varies = not (len(data.random["q"].rows) or len(data.random["W"].rows))
        self._dual_pool = DualPool(len(data.h))
        self._keeps_duals = False

    def least_costs(self, scenarios: Array, rhs: RightHandSides) -> tuple[Array, int | None]:
        """Return the least costs, and the first scenario without a feasible recourse, if any.

        Such a scenario ends the work, so the costs are then incomplete.
        """
        batch = _Batch(scenarios, rhs)
        self._bunch(batch)
        copies = originals = batch.pending
        if len(copies) > 1:
            first, place = merge_duplicates(scenarios[copies])
            batch.pending = copies[first]
            originals = batch.pending[place]
        for i in self._left_for_highs(batch):
            if not self._solve(batch, i):
                return batch.values, int(i)
        batch.values[copies] = batch.values[originals]
        batch.basis_of[copies] = batch.basis_of[originals]
        return self._all_values(batch), None

    def optima(self, scenarios: Array, rhs: RightHandSides, bases: Array) -> Optima:
        """Return the least costs with their slopes. `bases` keeps each scenario's last basis."""
        batch = _Batch(scenarios, rhs)
        duals = np.zeros((len(scenarios), len(rhs.base)))
        self._bunch(batch)
        for i in self._left_for_highs(batch, duals, bases):
            if self._solve(batch, i, bases[i]):
                bases[i] = self._subproblem.basis()
                duals[i] = self._subproblem.duals()
            else:
                batch.infeasible[i] = True
                batch.values[i], duals[i] = self._least_violation(scenarios[i], rhs.of(i))
        if self._pool is not None:
            bunched = (batch.basis_of >= 0).nonzero()[0]
            duals[bunched] = self._pool.duals.take(batch.basis_of[bunched], axis=0)
        values = self._all_values(batch)
        if self._keeps_duals:
            self._dual_pool.add(rhs, values, duals, np.flatnonzero(~batch.infeasible))
        return Optima(values, duals, batch.infeasible)

    def keep_duals(self, keep: bool) -> None:
        """Start or stop collecting the dual solutions of `optima`, if they serve all scenarios."""
        self._keeps_duals = keep and self._only_rhs_varies

    def lower_bounds(self, rhs: RightHandSides) -> Optima | None:
        """Return what the collected dual solutions prove of the least costs, if there are any."""
        if not len(self._dual_pool):
            return None
        bounds, duals = self._dual_pool.highest_cuts(rhs)
        return Optima(bounds, duals, np.zeros(len(bounds), dtype=bool))

    def _left_for_highs(
        self, batch: _Batch, duals: Array | None = None, bases: Array | None = None
    ) -> Iterator[int]:
        """Yield the pending scenarios that the caller must solve one by one, and settle the rest.

        The first ones give the pool its bases. The last are those that the bulk solver gave up.
        """
        while len(batch.pending) and self._pool is not None and self._pool.takes_bases:
            yield batch.next_pending()
        if len(batch.pending) >= MIN_SCENARIOS:
            self._solve_in_bulk(batch, duals, bases)
        while len(batch.pending):
            yield batch.next_pending()

    def _solve_in_bulk(self, batch: _Batch, duals: Array | None, bases: Array | None) -> None:
        if self._bulk is None or not self._bulk.pays:
            return
        pending = batch.pending
        part = BulkBatch(batch.scenarios[pending], batch.rhs.table(pending))
        # The optimal basis of the mean scenario is a few pivots from those of most others.
        self._centre.load(part.scenarios.mean(axis=0), part.rhs.mean(axis=0))
        if self._centre.solve() != "optimal":
            return
        last_bases = None if bases is None else bases[pending]
        self._bulk.solve(part, self._centre, last_bases)
        batch.pending = pending[~part.is_solved]
        batch.values[pending] = part.values
        if duals is not None and bases is not None:
            duals[pending] = part.duals
            bases[pending] = last_bases

    def _solve(self, batch: _Batch, i: int, basis: object = None) -> bool:
        """Solve scenario `i` in HiGHS and bunch with its basis. Return whether it is feasible."""
        subproblem = self._subproblem
        rhs = batch.rhs.of(i)
        subproblem.load(batch.scenarios[i], rhs, batch.stale_rows)
        batch.stale_rows = batch.rhs.rows
        if basis is not None and not is_record(basis):
            subproblem.start_from(basis)
        status = subproblem.solve()
        if status == "unbounded":
            shown = describe(batch.scenarios[i])
            raise UnboundedError(f"The recourse is unbounded in the scenario {shown}.")
        if status == "infeasible":
            return False
        batch.values[i] = subproblem.objective()
        if self._pool is not None and self._pool.add(subproblem, rhs):
            batch.pending = self._pool.match_newest(batch.rhs, batch.pending, batch.basis_of)
        return True

    def _bunch(self, batch: _Batch) -> None:
        if self._pool is not None:
            batch.pending = self._pool.match(batch.rhs, batch.pending, batch.basis_of)

    def _all_values(self, batch: _Batch) -> Array:
        """Return the values that HiGHS found, together with those of the bunched scenarios."""
        if self._pool is None or not self._pool.size:
            return batch.values
        bunched = self._pool.least_costs(batch.rhs, batch.basis_of)
        return np.where(batch.basis_of >= 0, bunched, batch.values)

    def _least_violation(self, scenario: Array, rhs: Array) -> tuple[float, Array]:
        """Return the least total violation of the rows and its slopes, for a feasibility cut."""
        self._phase_one.load(scenario, rhs)
        self._phase_one.solve()
        return self._phase_one.objective(), self._phase_one.duals()

    @cached_property
    def _bulk(self) -> BulkSolver | None:
        return make_bulk_solver(self._data, self._scaling)

    @cached_property
    def _centre(self) -> Subproblem:
        return Subproblem(self._data, self._scaling, self._options.highs_params(), breaks_ties=True)

    @cached_property
    def _phase_one(self) -> Subproblem:
        return Subproblem(self._data, self._scaling, self._options.highs_params(), phase_one=True)
