"""The linear program of one stage, in which cuts stand for all later ones.

Its columns are the decision y and the mean cost to go. Under risk aversion the risk to go follows,
and for each CVaR an overrun and its expected excess over 0. Beside the stage's own, the rows are

    overrun = previous overrun + cost of y      (the first stage picks its overruns freely)
    excess >= overrun + mean cost to go
    risk to go >= the mean's share of the mean cost to go + the weighted excesses

The last two are Jensen's inequality: the risk to go is at least what it would be if the mean cost
to go were certain. So cuts on the mean bound the risk too.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers.methods.sddp._cuts import Cuts, Target
from riskgap.solvers.methods.sddp._link import Link
from riskgap.solvers.methods.sddp._objective import Objective
from riskgap.solvers.models._multistage import MultistageModel, StageMatrices
from riskgap.solvers.models._two_stage_matrices import Placement
from riskgap.solvers.simplex._arrays import Outcomes
from riskgap.solvers.stages._program import StageProgram, Varying

# A policy breaks ties by the mean cost, since CVaR does not care what happens on good paths. It
# breaks any that remain by tiny, unequal prices. Its decision is then unique, and so does not
# depend on the basis that another path left behind.
_MEAN_TIE_BREAK = 1e-4
_PRICE_TIE_BREAK = 1e-7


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

    @property
    def n_states(self) -> int:
        """The size of the state that the stage leaves: what it passes on, and the overruns."""
        return len(self.passed_on) + self.objective.n_levels


def lay_out(model: MultistageModel, objective: Objective) -> list[StageLayout]:
    """Return the layout of each stage."""
    stages = model.scaled_stages()
    passed_on = [stage.state_columns for stage in stages[1:]] + [np.zeros(0, dtype=np.intp)]
    return [
        StageLayout(stage, objective, columns, stage is stages[0], stage is stages[-1])
        for stage, columns in zip(stages, passed_on, strict=True)
    ]


class CutProgram:
    """Translates between a stage with its states and cuts, and the arrays of a `StageSolver`.

    With `breaks_ties` it is the program by which a policy decides. Without, its optimum is a lower
    bound on the cost to go of the stage before.

    Attributes
    ----------
    program : StageProgram
    state_columns : ndarray
        The columns that make up the state that the stage leaves.
    to_go : int
        The column that stands for the later stages in the objective.
    overrun_rows : ndarray
    """

    def __init__(self, layout: StageLayout, breaks_ties: bool) -> None:
        stage, objective = layout.stage, layout.objective
        self._layout = layout
        self._link = Link(stage)
        self._mean = stage.n_variables
        self.to_go = self._mean + (not objective.is_neutral)
        self._overruns = self.to_go + 1 + np.arange(objective.n_levels)
        self._excesses = self._overruns + objective.n_levels
        self._n_columns = self.to_go + 1 + 2 * objective.n_levels
        self.state_columns = np.append(layout.passed_on, self._overruns)
        self.overrun_rows = stage.n_rows + np.arange(0 if layout.is_first else objective.n_levels)

        self._mean_weight = _MEAN_TIE_BREAK if breaks_ties and not objective.is_neutral else 0.0
        self._cost_weight = objective.cost_share + self._mean_weight
        if layout.is_first:  # Each threshold is the cost less its overrun.
            self._cost_weight += objective.shares.sum()
        self._prices = breaks_ties * _tie_breaking_prices(stage)

        fixed, random = _in_own_columns(stage)
        random, self._sums = random.summed(stage.n_observed)
        is_cost = random.rows == stage.n_rows
        self._random_costs = Placement(*(part[is_cost] for part in random))
        self._random_entries = Placement(*(part[~is_cost] for part in random))
        self.program = self._build(*fixed)

    def outcomes(self, states: Array, observed: Array) -> tuple[Outcomes, Array]:
        """Return what varies in the program, and the part of its value that no column holds."""
        n_linked = len(self._layout.stage.state_columns)
        terms = self._link.terms(states[:, :n_linked], observed)
        outside_costs = terms[:, -1:]
        shifts = np.hstack([-terms[:, :-1], states[:, n_linked:] + outside_costs])
        costs = entries = None
        if len(self._random_costs.rows) or len(self._random_entries.rows):
            if self._sums.shape[1]:
                observed = np.hstack([observed, observed @ self._sums])
            own = self._random_costs.values(observed)
            costs = self._cost_weight * own + self._prices[self._random_costs.columns]
            in_overruns = [-own] * len(self.overrun_rows)
            entries = np.hstack([self._random_entries.values(observed), *in_overruns])
        return Outcomes.of(shifts, costs, entries=entries), self._cost_weight * terms[:, -1]

    def slopes(self, duals: Array, observed: Array) -> Array:
        """Return the value's slopes in the state, from the duals of the rows that vary."""
        n_constraints = len(self._link.rows)
        of_constraints, of_overruns = duals[:, :n_constraints], duals[:, n_constraints:]
        of_cost = self._cost_weight + of_overruns.sum(axis=1, keepdims=True)
        prices = np.hstack([-of_constraints, of_cost])
        return np.hstack([self._link.slopes(prices, observed), of_overruns])

    def cut_rows(self, target: Target, cuts: Cuts) -> Array:
        """Return the coefficients of the cuts in the program's `cut_columns`."""
        n_states = len(self.state_columns)
        rows = np.zeros((len(cuts.intercepts), len(self.program.cut_columns)))
        rows[:, :n_states] = -cuts.slopes
        if target is not Target.FEASIBILITY:
            rows[:, n_states if target is Target.MEAN else -1] = 1.0
        return rows

    def _build(self, rows: Array, columns: Array, values: Array) -> StageProgram:
        """Return the program, from the fixed entries in the decision's columns."""
        stage = self._layout.stage
        is_cost = rows == stage.n_rows
        stage_costs = np.bincount(columns[is_cost], values[is_cost], stage.n_variables)
        added = self._added_rows(stage_costs)
        added_rows, added_columns = added.nonzero()
        rows = np.append(rows[~is_cost], stage.n_rows + added_rows)
        columns = np.append(columns[~is_cost], added_columns)
        values = np.append(values[~is_cost], added[added_rows, added_columns])
        shape = (stage.n_rows + len(added), self._n_columns)
        added_upper = np.where(np.arange(len(added)) < len(self.overrun_rows), 0.0, np.inf)
        return StageProgram(
            self._costs(stage_costs),
            sparse.coo_array((values, (rows, columns)), shape),
            np.append(stage.row_lower - self._link.fixed_terms, np.zeros(len(added))),
            np.append(stage.row_upper - self._link.fixed_terms, added_upper),
            *self._bounds(),
            varying=self._varying(),
            cut_columns=np.append(self.state_columns, np.arange(self._mean, self.to_go + 1)),
        )

    def _varying(self) -> Varying:
        """Return what varies. A random cost is also an entry in the row of each overrun."""
        entries, priced = self._random_entries, self._random_costs.columns
        return Varying(
            rows=np.append(self._link.rows, self.overrun_rows),
            costs=priced,
            entry_rows=np.append(entries.rows, self.overrun_rows.repeat(len(priced))),
            entry_columns=np.append(entries.columns, np.tile(priced, len(self.overrun_rows))),
        )

    def _bounds(self) -> tuple[Array, Array]:
        stage = self._layout.stage
        free = np.full(self._n_columns - stage.n_variables, np.inf)
        lower, upper = np.append(stage.lower, -free), np.append(stage.upper, free)
        lower[self._excesses] = 0.0
        if self._layout.is_last:
            lower[self._mean] = upper[self._mean] = 0.0
        return lower, upper

    def _costs(self, stage_costs: Array) -> Array:
        costs = np.zeros(self._n_columns)
        costs[: self._mean] = self._cost_weight * stage_costs + self._prices
        costs[self._mean] = self._mean_weight
        costs[self.to_go] = 1.0
        if self._layout.is_first:
            costs[self._overruns] = -self._layout.objective.shares
        return costs

    def _added_rows(self, stage_costs: Array) -> Array:
        """Return the three kinds of row in the module's docstring, each with 0 on its right."""
        objective = self._layout.objective
        if objective.is_neutral:
            return np.zeros((0, self._n_columns))
        levels = np.arange(objective.n_levels)
        overrun = np.zeros((objective.n_levels, self._n_columns))
        overrun[levels, self._overruns] = 1.0
        overrun[:, : self._mean] = -stage_costs
        excess = np.zeros(overrun.shape)
        excess[levels, self._excesses] = 1.0
        excess[levels, self._overruns] = excess[:, self._mean] = -1.0
        risk = np.zeros(self._n_columns)
        risk[[self.to_go, self._mean]] = 1.0, -objective.cost_share
        risk[self._excesses] = -objective.tail_weights
        return np.vstack([overrun[: len(self.overrun_rows)], excess, risk])


def _in_own_columns(stage: StageMatrices) -> tuple[tuple[Array, Array, Array], Placement]:
    """Return the fixed and the random entries in the columns of the stage's own decision."""

    def own(rows: Array, columns: Array, *others: Array) -> Any:
        columns = columns - stage.n_previous
        is_own = (columns >= 0) & (columns < stage.n_variables)
        return tuple(part[is_own] for part in (rows, columns, *others))

    return own(stage.fixed.row, stage.fixed.col, stage.fixed.data), Placement(*own(*stage.random))


def _tie_breaking_prices(stage: StageMatrices) -> Array:
    """Return tiny prices without a pattern. Each pushes its variable towards a finite bound."""
    direction = np.where(np.isfinite(stage.lower), 1.0, -1.0 * np.isfinite(stage.upper))
    irregular = 1 + np.sqrt(np.arange(stage.n_variables) + np.pi) * 1000 % 1
    return _PRICE_TIE_BREAK * direction * irregular
