"""Two questions to a stage alone: how little can it cost, and how far is it from feasible."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.methods.sddp._cuts import Cuts
from riskgap.solvers.models._multistage import StageMatrices
from riskgap.solvers.models._tree import Outcomes


class _LoneStage(LinearProgram):
    """A stage whose columns are the previous decision, its own, the constant 1, and its cost."""

    def __init__(self, stage: StageMatrices, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        self._random = stage.random
        self.previous = self.add_columns(np.zeros(stage.n_previous), -np.inf, np.inf)
        self.decision = self.add_columns(0.0, stage.lower, stage.upper)
        self.add_columns(0.0, 1.0, 1.0)
        matrix = stage.fixed.tocsr()
        lower = np.append(stage.row_lower, 0.0)
        upper = np.append(stage.row_upper, 0.0)
        self.add_sparse_rows(matrix.indptr[:-1], matrix.indices, matrix.data, lower, upper)
        in_cost_row = (np.zeros(1), np.array([stage.n_rows]), np.array([-1.0]))
        self.cost = self.add_columns(0.0, -np.inf, np.inf, in_cost_row)

    def observe(self, observed: Array) -> None:
        """Set the random entries."""
        random = self._random
        values = random.values(observed[None])[0]
        for row, column, value in zip(random.rows, random.columns, values, strict=True):
            self.highs.changeCoeff(row, column, value)


def least_mean_costs(
    stages: Sequence[StageMatrices], outcomes: Sequence[Outcomes], params: Mapping[str, Any]
) -> Array:
    """Return a lower bound on the mean cost of each stage after the first. It may be -inf.

    The stage may pick the previous decision too, within that decision's bounds.
    """
    least = []
    for before, stage, own in zip(stages[:-1], stages[1:], outcomes[1:], strict=True):
        lp = _LoneStage(stage, params)
        lp.set_bounds(lp.previous, before.lower, before.upper)
        lp.set_costs(lp.cost, np.ones(1))
        costs = []
        for observed in own.values:
            lp.observe(observed)
            costs.append(lp.objective() if lp.solve() == "optimal" else -np.inf)
        least.append(own.probabilities @ costs)
    return np.array(least)


def least_violation(
    stage: StageMatrices,
    state: Array,
    observed: Array,
    feasibility_cuts: Cuts,
    cut_columns: Array,
    params: Mapping[str, Any],
) -> tuple[float, Array]:
    """Return the least total by which a stage must miss its rows, and its slopes in the state.

    That total is convex in the state, and 0 wherever the stage is feasible. So its tangent must
    not be positive, which is a feasibility cut for the stage before. The stage's own such cuts
    count among its rows, and act on its `cut_columns`.
    """
    lp = _LoneStage(stage, params)
    lp.observe(observed)
    linked = lp.previous[stage.state_columns]
    lp.set_bounds(linked, state[: len(linked)], state[: len(linked)])
    intercepts, slopes = feasibility_cuts
    if len(intercepts):
        lp.add_rows(lp.decision[cut_columns], -slopes[:, : len(cut_columns)], intercepts)
    rows = np.arange(lp.n_rows, dtype=np.int32)
    for sign in (1.0, -1.0):
        lp.add_columns(np.ones(len(rows)), 0.0, np.inf, (rows, rows, np.full(len(rows), sign)))
    if lp.solve() != "optimal":
        raise SolverError("HiGHS could not tell by how much a stage is infeasible.")
    state_slopes = np.zeros(len(state))
    state_slopes[: len(linked)] = np.array(lp.highs.getSolution().col_dual)[linked]
    return lp.objective(), state_slopes
