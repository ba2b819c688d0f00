"""One stage with its cuts, solved at many pairs of a state and an outcome."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import UnboundedError
from riskgap.solvers.methods.sddp import _variants as variants
from riskgap.solvers.methods.sddp._cuts import Cuts, Target
from riskgap.solvers.methods.sddp._integer import IntegerSolver
from riskgap.solvers.methods.sddp._program import CutProgram, StageLayout
from riskgap.solvers.simplex._arrays import (
    INFEASIBLE,
    OPTIMAL,
    PRIMAL_TOLERANCE,
    UNBOUNDED,
    Optima,
)
from riskgap.solvers.stages._solver import StageSolver

UNBOUNDED_MESSAGE = (
    "The problem is unbounded: its mean cost falls without limit. Add bounds on the decisions."
)
# A state that lies on a feasibility cut may leave the next stage infeasible by this much.
ROUNDING_SLACK = 3 * PRIMAL_TOLERANCE
# While the cuts are too few to bound a stage, its decision is taken in a box of growing radius.
_FIRST_RADIUS = 64.0
_MAX_RADIUS = 1e9
_NO_INDEX = np.zeros(0, dtype=np.int64)


class StageWithCuts:
    """A stage's program and its solver.

    Every table that a method takes or returns has a row for each pair of a state and an outcome.
    Pairs are solved soonest if neighbours are alike.

    Attributes
    ----------
    layout : StageLayout
    cuts : dict of Target to Cuts
    """

    _breaks_ties: bool

    def __init__(
        self,
        layout: StageLayout,
        cuts: Mapping[Target, Cuts],
        params: Mapping[str, Any],
        n_jobs: int = 1,
    ) -> None:
        self.layout = layout
        self.cuts = dict.fromkeys(Target, Cuts.none(layout.n_states))
        self._params = params
        self._n_jobs = n_jobs
        self._form = CutProgram(layout, self._breaks_ties)
        self._solver: StageSolver | IntegerSolver
        if layout.stage.integer.any():
            self._solver = IntegerSolver(self._form.program, layout.stage.integer, params)
        else:
            self._solver = StageSolver(self._form.program, params)
        self._targets_in_pool = np.zeros(0, dtype=object)
        for target, some in cuts.items():
            self.add_cuts(target, some)

    def add_cuts(self, target: Target, cuts: Cuts) -> None:
        """Add cuts on the state that this stage leaves."""
        if len(cuts.intercepts):
            self.cuts[target] = self.cuts[target].joined(cuts)
            self._solver.add_cuts(self._form.cut_rows(target, cuts), cuts.intercepts)
            added = np.full(len(cuts.intercepts), target)
            self._targets_in_pool = np.append(self._targets_in_pool, added)

    def keep_cuts(self, target: Target, is_kept: Array) -> None:
        """Drop the other cuts on `target`."""
        self.cuts[target] = self.cuts[target].select(is_kept)
        stays = self._targets_in_pool != target
        stays[~stays] = is_kept
        self._solver.keep_cuts(stays)
        self._targets_in_pool = self._targets_in_pool[stays]

    def _solve(self, states: Array, observed: Array, columns: Array, rows: Array) -> Optima:
        """Return the optima. A pair is infeasible only if more than rounding makes it so."""
        optima = self._solve_strictly(states, observed, columns, rows)
        missed = np.flatnonzero(optima.status == INFEASIBLE)
        if len(missed):
            walls = self.cuts[Target.FEASIBILITY]
            walls = walls._replace(intercepts=walls.intercepts - ROUNDING_SLACK)
            layout = variants.loosened(self.layout, ROUNDING_SLACK)
            loose = type(self)(layout, {**self.cuts, Target.FEASIBILITY: walls}, self._params)
            again = loose._solve_strictly(states[missed], observed[missed], columns, rows)
            _overwrite(optima, missed, again)
        return optima

    def _solve_strictly(
        self, states: Array, observed: Array, columns: Array, rows: Array
    ) -> Optima:
        outcomes, constants = self._form.outcomes(states, observed)
        optima = self._solver.solve(outcomes, columns, rows, self._n_jobs)
        return optima._replace(values=optima.values + constants, bounds=optima.bounds + constants)


class Valuer(StageWithCuts):
    """Proves lower bounds on a stage's optimum, from which the cuts of the stage before come."""

    _breaks_ties = False

    def evaluate(self, states: Array, observed: Array) -> tuple[Array, Array]:
        """Return the bounds that the duals prove, and their slopes in the state.

        A bound is inf where the stage is infeasible, and -inf where it is unbounded.
        """
        optima = self._solve(states, observed, _NO_INDEX, self._form.program.varying.rows)
        optima.bounds[optima.status == INFEASIBLE] = np.inf
        optima.bounds[optima.status == UNBOUNDED] = -np.inf
        return optima.bounds, self._form.slopes(optima.duals, observed)

    def violation(self, states: Array, observed: Array) -> tuple[Array, Array]:
        """Return the least total by which the stage must miss its rows, and the slopes of that.

        The total is convex in the state, and 0 wherever the stage is feasible. So its tangent must
        not be positive, which is a feasibility cut for the stage before. The stage's own such cuts
        bound what the later stages miss, as other cuts bound what they cost.
        """
        layout = variants.elastic(self.layout)
        later = Cuts.floor(0.0, self.layout.n_states).joined(self.cuts[Target.FEASIBILITY])
        elastic = Valuer(layout, {Target.MEAN: later.resized(layout.n_states)}, self._params)
        n_linked = len(layout.stage.state_columns)
        totals, slopes = elastic.evaluate(states[:, :n_linked], observed)
        return totals, np.pad(slopes, [(0, 0), (0, states.shape[1] - n_linked)])


class Choices(NamedTuple):
    """What a policy does. Only `is_feasible` counts in a row where that is False.

    Attributes
    ----------
    is_feasible, is_boxed : ndarray of bool
        Whether there is a decision, and whether it took a box to find one.
    decisions, states : ndarray
        The decision, and the state that it leaves.
    values : ndarray
        The objective at that decision.
    promised : ndarray
        The part of that value which the cuts put on the later stages.
    overrun_slopes : ndarray
        The value's slopes in the overruns that came in.
    """

    is_feasible: Array
    is_boxed: Array
    decisions: Array
    states: Array
    values: Array
    promised: Array
    overrun_slopes: Array


class Actor(StageWithCuts):
    """Takes a policy's decisions: those that are best under the cuts."""

    _breaks_ties = True
    _radius = _FIRST_RADIUS

    def decide(self, states: Array, observed: Array) -> Choices:
        """Return the choice at each pair."""
        form = self._form
        columns = np.arange(len(form.program.costs))
        optima = self._solve(states, observed, columns, form.overrun_rows)
        is_boxed = optima.status == UNBOUNDED
        pending = np.flatnonzero(is_boxed)
        radius = self._radius
        while len(pending):
            boxed = self._in_box(radius)
            found = boxed._solve(states[pending], observed[pending], columns, form.overrun_rows)
            _overwrite(optima, pending, found)
            pending = pending[found.status != OPTIMAL]
            radius = _wider(radius) if len(pending) else radius
        return Choices(
            is_feasible=optima.status == OPTIMAL,
            is_boxed=is_boxed,
            decisions=optima.points[:, : self.layout.stage.n_variables],
            states=optima.points[:, form.state_columns],
            values=optima.values,
            promised=optima.points[:, form.to_go],
            overrun_slopes=optima.duals,
        )

    def widen_box(self) -> None:
        """Look further for the cuts that would bound this stage."""
        self._radius = _wider(self._radius)

    def _in_box(self, radius: float) -> "Actor":
        """Return the stage in a box. That yields a decision, and never a bound."""
        cuts = dict(self.cuts)
        if not self.layout.is_last and not len(cuts[Target.MEAN].intercepts):
            cuts[Target.MEAN] = Cuts.floor(-radius, self.layout.n_states)
        return Actor(variants.boxed(self.layout, radius), cuts, self._params)


def by_regime(solve: Callable[[int, Array], Sequence[Array]], regimes: Array) -> Sequence[Array]:
    """Call `solve` with each regime and its rows, and return its tables with all rows in place."""
    if (regimes == regimes[0]).all():
        return solve(int(regimes[0]), np.arange(len(regimes)))
    groups = [np.flatnonzero(regimes == regime) for regime in np.unique(regimes)]
    parts = [solve(int(regimes[rows[0]]), rows) for rows in groups]
    places = np.concatenate(groups).argsort()
    return [np.concatenate(tables)[places] for tables in zip(*parts, strict=True)]


def _wider(radius: float) -> float:
    if radius > _MAX_RADIUS:
        raise UnboundedError(UNBOUNDED_MESSAGE)
    return 8 * radius


def _overwrite(optima: Optima, which: Array, others: Optima) -> None:
    for name in ("status", "values", "bounds", "points", "duals"):
        getattr(optima, name)[which] = getattr(others, name)
