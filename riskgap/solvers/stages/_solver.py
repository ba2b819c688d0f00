"""One stage under many outcomes, for two-stage recourse and for SDDP alike."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._budget import add_work, check_deadline
from riskgap.solvers.simplex._arrays import (
    AS_ANCHOR,
    FROM_ANCHOR,
    FROM_LAST,
    INVERSE,
    OPERATIONS,
    SOLUTION,
    STALE,
    START,
    UNSOLVED,
    CutPool,
    Optima,
    Outcomes,
    Simplex,
)
from riskgap.solvers.stages._fallback import HighsStage
from riskgap.solvers.stages._layout import copy_of, lay_out, n_slots
from riskgap.solvers.stages._program import StageProgram

# The inverse of the basis grows with the square of the rows. Beyond this many, HiGHS does all.
MAX_ROWS = 1500
# The compiled code returns after about a fiftieth of a second, for the clock and for Ctrl-C.
_OPERATIONS_PER_CALL = 20_000_000
_WORK_PER_OPERATION = 1.25e-9
_WORK_PER_CALL = 2e-5
# Outcomes go in blocks that all start from one basis, so it does not matter which thread has which.
_BLOCK = 512


class StageSolver:
    """Solves a program under many outcomes, with a pool of cuts that can grow.

    The compiled simplex method takes each outcome first, and checks its own answer. HiGHS takes
    those that are left, and it alone declares one infeasible or unbounded.

    Parameters
    ----------
    stage : StageProgram
    params : mapping or None
        The user's options for HiGHS.

    Attributes
    ----------
    n_by_highs : int
        How many outcomes went to HiGHS.
    """

    def __init__(self, stage: StageProgram, params: Mapping[str, Any] | None = None) -> None:
        costs, lower, upper = np.array([stage.costs, stage.lower, stage.upper], dtype=float)
        self._stage = stage._replace(costs=costs, lower=lower, upper=upper)
        self._params = params
        self._shifts = np.zeros(len(stage.row_lower))
        self._can_pivot = len(stage.row_lower) + n_slots(stage) <= MAX_ROWS
        # Each of the two solvers is set up when it is first needed.
        self._simplex: Simplex | None = None
        self._highs: HighsStage | None = None
        width = len(stage.cut_columns)
        self._pool = CutPool(np.zeros((width, 0)), np.zeros(0), np.zeros(1, dtype=np.int64))
        self.n_by_highs = 0

    # Solving.

    def solve(
        self,
        outcomes: Outcomes,
        columns: Array | tuple[()] = (),
        rows: Array | tuple[()] = (),
        n_jobs: int = 1,
    ) -> Optima:
        """Return each outcome's optimum, with its values in `columns` and its duals in `rows`.

        An outcome starts from the basis of the one before it, unless there is an anchor. The
        results are the same for any number of threads, `n_jobs`.
        """
        optima = Optima.empty(len(outcomes.shifts), columns, rows)
        self.pivot(outcomes, optima, n_jobs)
        for outcome in (optima.status == UNSOLVED).nonzero()[0]:
            self.solve_in_highs(outcomes, outcome, optima)
        return optima

    def pivot(self, outcomes: Outcomes, optima: Optima, n_jobs: int = 1) -> None:
        """Do the first half of `solve`, which may leave outcomes `UNSOLVED`."""
        if not self._can_pivot:
            return
        simplex = self._laid_out()
        n = len(optima.status)
        if n <= _BLOCK or simplex.counts[START] == FROM_ANCHOR:
            runs = [_Run(simplex, self._pool, outcomes, optima)]
        else:
            blocks = [slice(first, first + _BLOCK) for first in range(0, n, _BLOCK)]
            runs = [
                _Run(simplex, self._pool, outcomes.part(block), optima.part(block), True)
                for block in blocks
            ]
        last = runs[-1]
        with _mapping(min(n_jobs, len(runs))) as map_runs:
            while runs:
                for operations in map_runs(_Run.advance, runs):
                    add_work(_WORK_PER_CALL + _WORK_PER_OPERATION * operations)
                    check_deadline()
                runs = [run for run in runs if run.done < len(run.optima.status)]
        self._simplex = last.simplex

    def solve_in_highs(
        self, outcomes: Outcomes, outcome: int, optima: Optima, basis: object = None
    ) -> HighsStage:
        """Do the second half of `solve` for one outcome, and return the solved program.

        It starts from `basis`, if that is one that such a program gave.
        """
        if self._highs is None:
            self._highs = HighsStage(self._stage, self._params)
            self._highs.set_shifts(self._shifts)
        self._highs.add_new_cuts(self._pool)
        if basis is not None:
            self._highs.highs.setBasis(basis)
        self._highs.solve_outcome(outcomes, outcome, optima)
        self.n_by_highs += 1
        return self._highs

    # Where an outcome starts.

    def anchor_at(self, centre: Outcomes) -> None:
        """Start all later outcomes from the optimal basis of this one, if it has any.

        The anchor lasts until the program changes. A program with cuts gets none.
        """
        if not self._can_pivot or len(self._stage.cut_columns):
            return
        counts = self._laid_out().counts
        counts[START] = AS_ANCHOR
        # The last outcome's basis may have been steered by costs without the tie-breaks.
        counts[STALE] = max(counts[STALE], INVERSE)
        self.pivot(centre, Optima.empty(1))
        if counts[START] != FROM_ANCHOR:
            counts[START] = FROM_LAST

    # Changes of the program.

    def add_cuts(self, coefficients: Array, limits: Array) -> None:
        """Add the cuts `coefficients @ y[cut_columns] >= limits` to the pool."""
        first = self._pool.size[0]
        end = first + len(limits)
        if end > len(self._pool.limits):
            more = (0, 2 * end - len(self._pool.limits))
            self._pool = self._pool._replace(
                coefficients=np.pad(self._pool.coefficients, [(0, 0), more]),
                limits=np.pad(self._pool.limits, more),
            )
        self._pool.coefficients[:, first:end] = np.transpose(coefficients)
        self._pool.limits[first:end] = limits
        self._pool.size[0] = end

    def keep_cuts(self, is_kept: Array) -> None:
        """Drop the other cuts from the pool. One that is held as a row stays until it is slack."""
        coefficients, limits, size = self._pool
        kept = is_kept.nonzero()[0]
        size[0] = len(kept)
        coefficients[:, : len(kept)] = coefficients.take(kept, axis=1)
        limits[: len(kept)] = limits.take(kept)
        if self._highs is not None:
            self._highs.keep_cuts(is_kept)

    def set_costs(self, costs: Array) -> None:
        """Change the costs of all columns."""
        self._stage.costs[:] = costs
        if self._highs is not None:
            self._highs.set_costs(np.arange(len(costs), dtype=np.int32), self._stage.costs)
        self._update_simplex()

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        """Change the bounds of some columns."""
        stage = self._stage
        stage.lower[columns] = lower
        stage.upper[columns] = upper
        if self._highs is not None:
            self._highs.set_bounds(np.arange(len(stage.lower)), stage.lower, stage.upper)
        self._update_simplex()

    def set_shifts(self, shifts: Array) -> None:
        """Shift the limits of all rows. An outcome's own shifts replace those of its rows."""
        self._shifts[:] = shifts
        if self._highs is not None:
            self._highs.set_shifts(self._shifts)
        self._update_simplex()

    def _laid_out(self) -> Simplex:
        if self._simplex is None:
            self._simplex = lay_out(self._stage)
            self._update_simplex()
        return self._simplex

    def _update_simplex(self) -> None:
        if self._simplex is None:
            return
        stage, program, counts = self._stage, self._simplex.program, self._simplex.counts
        own = slice(len(stage.costs))
        program.costs[own] = stage.costs
        program.lower[own] = stage.lower
        program.upper[own] = stage.upper
        self._simplex.basis.rhs[: len(self._shifts)] = self._shifts
        counts[STALE] = max(counts[STALE], SOLUTION)
        counts[START] = FROM_LAST


@dataclass
class _Run:
    """Some outcomes, of which the first few are `done`."""

    simplex: Simplex
    pool: CutPool
    outcomes: Outcomes
    optima: Optima
    shares_simplex: bool = False
    done: int = 0

    def advance(self) -> int:
        """Solve more of the outcomes, and return the operations that this took."""
        # Importing numba takes longer than many a whole bound, so it waits until it is needed.
        from riskgap.solvers.simplex._batch import solve_outcomes

        if self.shares_simplex:
            self.simplex = copy_of(self.simplex)
            self.shares_simplex = False
        self.simplex.counts[OPERATIONS] = 0
        self.done = solve_outcomes(
            self.simplex, self.pool, self.outcomes, self.optima, self.done, _OPERATIONS_PER_CALL
        )
        return int(self.simplex.counts[OPERATIONS])


@contextmanager
def _mapping(n_threads: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """Yield a `map` that runs on this many threads."""
    if n_threads <= 1:
        yield map
        return
    executor = ThreadPoolExecutor(n_threads)
    try:
        yield executor.map
    finally:
        executor.shutdown(cancel_futures=True)
