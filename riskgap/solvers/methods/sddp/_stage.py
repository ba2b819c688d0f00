"""The linear program of one stage, with the cuts that stand for all later ones."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.exceptions import UnboundedError
from riskgap.solvers.methods.sddp._batch import PRIMAL_TOLERANCE, BatchProgram
from riskgap.solvers.methods.sddp._cuts import Cuts
from riskgap.solvers.methods.sddp._link import Link
from riskgap.solvers.methods.sddp._objective import Objective
from riskgap.solvers.methods.sddp._relaxations import least_violation
from riskgap.solvers.models._multistage import StageMatrices
from riskgap.solvers.models._two_stage_matrices import Placement

# A policy breaks ties by the mean cost, since CVaR does not care what happens on good paths. It
# breaks any that remain by tiny, unequal prices. Its decision is then unique, and so does not
# depend on the basis that another path left behind.
_MEAN_TIE_BREAK = 1e-4
_PRICE_TIE_BREAK = 1e-7
# While the cuts are too few to bound a stage, its decision is taken in a box of growing radius.
_FIRST_RADIUS = 64.0
_MAX_RADIUS = 1e9
_UNLABELLED = -1
_UNBOUNDED = (
    "The problem is unbounded: its mean cost falls without limit. Add bounds on the decisions."
)


class Target(Enum):
    """What a cut bounds, and what a solve minimises."""

    MEAN = "the mean cost to go"
    RISK = "the risk to go"
    FEASIBILITY = "the violation of later stages"


class StageLayout(NamedTuple):
    """What a stage's program is built from, before it has any cuts.

    Attributes
    ----------
    stage : StageMatrices
        The stage in the solvers' units.
    objective : Objective
    passed_on : ndarray
        The entries of the decision that the next stage depends on.
    is_first, is_last : bool
    """

    stage: StageMatrices
    objective: Objective
    passed_on: Array
    is_first: bool
    is_last: bool


class NoOptimum(Exception):
    """The program is "infeasible" or "unbounded" in one of the outcomes of a batch."""

    def __init__(self, status: str, outcome: int) -> None:
        super().__init__(status, outcome)
        self.status = status
        self.outcome = outcome


class StageProgram:
    """One stage in HiGHS.

    Beside the decision, its columns are the stage's cost, the mean cost to go, the risk to go, the
    overruns, and their expected excess over 0. By Jensen's inequality the risk to go is at least
    what it would be if the mean cost to go were certain. So cuts on the mean bound the risk too.

    Attributes
    ----------
    link : Link
    state_columns : ndarray
        The columns that make up the state that this stage leaves.
    radius : float
        The box in which `act` decides while the program is unbounded.
    acted_in_box : bool
        Whether the last call of `act` needed that box.
    """

    def __init__(self, layout: StageLayout, params: Mapping[str, Any]) -> None:
        stage = layout.stage
        n_levels = layout.objective.n_levels
        self.layout = layout
        self.link = Link(stage, 0 if layout.is_first else n_levels)
        self.radius = _FIRST_RADIUS
        self.acted_in_box = False
        self._params = params
        self._lp = BatchProgram(params, self.link.rows)
        self._add_columns()
        self._add_rows()
        self._lp.set_integer(stage.integer)
        self.state_columns = np.append(layout.passed_on, self._overruns).astype(np.int32)

        columns = stage.random.columns - stage.n_previous
        is_own = (columns >= 0) & (columns < stage.n_variables)
        own = stage.random._replace(columns=columns)
        self._random_coefficients = Placement(*(part[is_own] for part in own))
        self._first_cut_row = self._lp.n_rows
        self._cut_rows: list[tuple[Target, int]] = []
        self._feasibility_cuts = Cuts.none(len(self.state_columns))
        self._aim: tuple[Target, bool] | None = None

    # The cuts.

    def add_cuts(self, target: Target, cuts: Cuts, labels: list[int] | None = None) -> None:
        """Add rows for cuts. `keep_cuts` knows them by their `labels`."""
        count = len(cuts.intercepts)
        if not count:
            return
        if target is Target.FEASIBILITY:
            self._feasibility_cuts = self._feasibility_cuts.joined(cuts)
        bounded = self._risk if target is Target.RISK else self._mean
        weights = np.full(count, float(target is not Target.FEASIBILITY))
        columns = np.append(self.state_columns, bounded)
        self._lp.add_rows(columns, np.column_stack([-cuts.slopes, weights]), cuts.intercepts)
        self._cut_rows += [(target, label) for label in labels or [_UNLABELLED] * count]

    def has_cut(self, target: Target, label: int) -> bool:
        """Return whether the cut with this label has a row."""
        return (target, label) in self._cut_rows

    def keep_cuts(self, target: Target, labels: set[int]) -> None:
        """Delete the rows of the labelled cuts on `target`, except for `labels`."""
        kept = labels | {_UNLABELLED}
        stale = [kind is target and label not in kept for kind, label in self._cut_rows]
        if any(stale):
            self._lp.delete_rows((self._first_cut_row + np.flatnonzero(stale)).astype(np.int32))
            self._cut_rows = [
                row for row, old in zip(self._cut_rows, stale, strict=True) if not old
            ]

    @property
    def feasibility_cuts(self) -> Cuts:
        """The cuts that must not be positive at the state that this stage leaves."""
        return self._feasibility_cuts

    @property
    def passed_on_limits(self) -> Array:
        """The lower and the upper bounds of the decisions that the next stage depends on."""
        return self._lp.column_limits[:, self.layout.passed_on]

    # The solves.

    def evaluate(self, target: Target, state: Array, observed: Array) -> tuple[Array, Array]:
        """Return the optimum in each outcome, and its slopes in `state`, or raise `NoOptimum`."""
        self._set_costs(target, breaks_ties=False)
        sides = self.link.sides(state, observed)
        values = np.empty(len(sides))
        duals = np.empty(sides.shape)
        for solved, others, _ in self._solve_all(state, observed, sides, in_box=False):
            found = self._lp.duals()[self.link.rows]
            values[solved] = self._lp.objective()
            duals[solved] = found
            if len(others):
                values[others] = values[solved] + (sides[others] - sides[solved]) @ found
                duals[others] = found
        return values, self.link.slopes(duals, observed)

    def act(self, target: Target, states: Array, observed: Array) -> Array:
        """Return the policy's value of every column in each outcome, or raise `NoOptimum`."""
        self._set_costs(target, breaks_ties=True)
        self.acted_in_box = False
        sides = self.link.sides(states, observed)
        points = np.empty((len(sides), self._lp.n_columns))
        for solved, others, response in self._solve_all(states, observed, sides, in_box=True):
            points[solved] = self._lp.values()
            if len(others):
                points[others] = points[solved] + (sides[others] - sides[solved]) @ response
        return points

    def lower_bound(self, target: Target) -> float:
        """Return a lower bound on the first stage's optimum. It is -inf if there is none yet."""
        self._set_costs(target, breaks_ties=False)
        status = self._solve_first_stage()
        return self._lp.lower_bound() if status in ("optimal", "stopped") else -np.inf

    def violation(self, state: Array, observed: Array) -> tuple[float, Array]:
        """Return how far the stage is from feasible, and the slopes of that in the state."""
        layout = self.layout
        return least_violation(
            layout.stage, state, observed, self._feasibility_cuts, layout.passed_on, self._params
        )

    def widen_box(self) -> None:
        """Look further for the cuts that would bound this stage."""
        self.radius = _wider(self.radius)

    def cost(self, point: Array) -> float:
        """Return the stage's cost at a point that `act` returned."""
        return float(point[self._cost])

    def to_go(self, target: Target, point: Array) -> float:
        """Return what the cuts promised for the later stages, at a point that `act` returned."""
        return float(point[self._risk if target is Target.RISK else self._mean])

    def _solve_all(
        self, states: Array, observed: Array, sides: Array, in_box: bool
    ) -> Iterator[tuple[int, Array, Any]]:
        """Solve outcomes in turn. Yield each with the others that share its basis, and how."""
        lp = self._lp
        lower, upper = lp.limits_at(sides)
        coefficients = self._random_coefficients.values(observed)
        may_bunch = not coefficients.size and len(self.link.rows) > 0
        nobody = np.zeros(0, dtype=np.intp)
        pending = np.arange(len(sides))
        while len(pending):
            outcome = int(pending[0])
            pending = pending[1:]
            lp.set_row_bounds(self.link.rows, lower[outcome], upper[outcome])
            if coefficients.size:
                self._set_coefficients(coefficients[outcome])
            status = self._solve_first_stage() if self.layout.is_first else lp.solve()
            if status == "infeasible" and not self.layout.is_first:
                state = states if states.ndim == 1 else states[outcome]
                status = self._solve_if_nearly_feasible(state, observed[outcome])
            if status == "unbounded" and in_box:
                with self._solved_in_box():
                    yield outcome, nobody, None
                continue
            if status == "unbounded" and self.layout.is_last:
                raise UnboundedError(_UNBOUNDED)  # No cut is to come that could bound it.
            if status not in ("optimal", "stopped"):
                raise NoOptimum(status, outcome)
            bunch = lp.bunch(sides, outcome, pending) if may_bunch else None
            if bunch is None or not len(bunch.members):
                yield outcome, nobody, None
            else:
                yield outcome, pending[bunch.members], bunch.response
                pending = np.delete(pending, bunch.members)

    def _solve_first_stage(self) -> str:
        """Solve, and doubt an infeasibility that the stage without its steep cuts does not have."""
        status = self._lp.solve()
        if status != "infeasible" or self._lp.is_mip:
            return status
        nothing = np.zeros(0)
        if self.violation(nothing, nothing)[0] > PRIMAL_TOLERANCE:
            return status
        return self._lp.solve(is_feasible=True)

    def _solve_if_nearly_feasible(self, state: Array, observed: Array) -> str:
        """Solve again if only rounding is at fault, as for a state that lies on a cut."""
        if self.violation(state, observed)[0] > 10 * PRIMAL_TOLERANCE:
            return "infeasible"
        return self._lp.solve(is_feasible=True)

    @contextmanager
    def _solved_in_box(self) -> Iterator[None]:
        """Solve an unbounded program in a box. That yields a decision, and never a bound."""
        lp = self._lp
        columns = self._decision
        if not any(kind is Target.MEAN for kind, _ in self._cut_rows):
            columns = np.append(columns, self._mean)
        lower, upper = lp.column_limits[:, columns]
        radius = self.radius
        self.acted_in_box = True
        try:
            while True:
                lp.set_bounds(
                    columns, np.clip(-radius, lower, upper), np.clip(radius, lower, upper)
                )
                if lp.solve() in ("optimal", "stopped"):
                    break
                radius = _wider(radius)
            yield
        finally:
            lp.set_bounds(columns, lower, upper)

    def _set_coefficients(self, values: Array) -> None:
        random = self._random_coefficients
        for row, column, value in zip(random.rows, random.columns, values, strict=True):
            self._lp.highs.changeCoeff(row, column, value)

    def _set_costs(self, target: Target, breaks_ties: bool) -> None:
        if self._aim == (target, breaks_ties):
            return
        self._aim = (target, breaks_ties)
        objective = self.layout.objective
        costs = np.zeros(self._lp.n_columns)
        if target is Target.MEAN:
            costs[[self._cost, self._mean]] = 1.0
        else:
            costs[self._cost] = objective.cost_share
            costs[self._risk] = 1.0
            if self.layout.is_first:  # Each threshold is the cost less its overrun.
                costs[self._cost] += objective.shares.sum()
                costs[self._overruns] = -objective.shares
            if breaks_ties:
                costs[[self._cost, self._mean]] += _MEAN_TIE_BREAK
        if breaks_ties:
            costs[self._decision] = _tie_breaking_prices(self.layout.stage)
        self._lp.set_costs(np.arange(len(costs), dtype=np.int32), costs)

    # The program without its cuts.

    def _add_columns(self) -> None:
        lp = self._lp
        stage = self.layout.stage
        free = np.full(self.layout.objective.n_levels, np.inf)
        mean_range = 0.0 if self.layout.is_last else np.inf
        self._decision = lp.add_variables(stage.lower, stage.upper)
        ranges = np.array([np.inf, mean_range, np.inf])
        self._cost, self._mean, self._risk = lp.add_variables(-ranges, ranges)
        self._overruns = lp.add_variables(-free, free)
        self._excesses = lp.add_variables(np.zeros(len(free)), free)

    def _add_rows(self) -> None:
        lp = self._lp
        stage = self.layout.stage
        objective = self.layout.objective
        sides = self.link.fixed_sides
        # The constraints, and: the cost's row - cost = 0.
        own = stage.fixed.tocsr()[:, stage.n_previous : -1]
        minus_cost = sparse.csr_array(([-1.0], ([stage.n_rows], [0])), shape=(stage.n_rows + 1, 1))
        matrix = sparse.hstack([own, minus_cost], format="csr")
        lower = np.append(stage.row_lower, 0.0) + sides[: stage.n_rows + 1]
        upper = np.append(stage.row_upper, 0.0) + sides[: stage.n_rows + 1]
        lp.add_sparse_rows(matrix.indptr[:-1], matrix.indices, matrix.data, lower, upper)

        # overrun - cost = previous overrun. The first stage picks its overruns freely.
        for overrun in () if self.layout.is_first else self._overruns:
            columns = np.array([overrun, self._cost])
            lp.add_sparse_rows(np.zeros(1), columns, np.array([1.0, -1.0]), *np.zeros((2, 1)))
        # excess >= overrun + mean cost to go.
        for excess, overrun in zip(self._excesses, self._overruns, strict=True):
            columns = np.array([excess, overrun, self._mean])
            lp.add_rows(columns, np.array([[1.0, -1.0, -1.0]]), np.zeros(1))
        # risk to go >= the mean's share + the weighted excesses.
        columns = np.append([self._risk, self._mean], self._excesses)
        weights = np.append(
            [1.0, -objective.cost_share], -objective.shares / (1 - objective.levels)
        )
        lp.add_rows(columns, weights[None], np.zeros(1))


def _tie_breaking_prices(stage: StageMatrices) -> Array:
    """Return tiny prices without a pattern. Each pushes its variable towards a finite bound."""
    direction = np.where(np.isfinite(stage.lower), 1.0, -1.0 * np.isfinite(stage.upper))
    irregular = 1 + np.sqrt(np.arange(stage.n_variables) + np.pi) * 1000 % 1
    return _PRICE_TIE_BREAK * direction * irregular


def _wider(radius: float) -> float:
    if radius > _MAX_RADIUS:
        raise UnboundedError(_UNBOUNDED)
    return 8 * radius
