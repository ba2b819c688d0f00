"""The losses of a decision under integer recourse, between a proved bound and a solution.

Repeated scenarios are solved once. Under a limit the scenarios share the budget, and each takes at
least the time to find one feasible solution. So an evaluation never fails for lack of time.
"""

import math

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, UnboundedError
from riskgap.solvers._budget import add_work, budget_share, evaluation_budget
from riskgap.solvers._merge import merge_duplicates
from riskgap.solvers._options import SolverOptions
from riskgap.solvers.models._base import describe
from riskgap.solvers.models._scaling import Scaling
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices
from riskgap.solvers.stages._integer_subproblem import Bracket, IntegerSubproblem

# Most scenarios need little, so each may take this multiple of an equal share of what is left.
_SHARE_FACTOR = 3
# Those that needed more divide the rest in another pass.
_MAX_PASSES = 3
_SCENARIO_WORK = 1e-4


class IntegerRecourse:
    """Solves the integer second stage of a model, whose two stages have this `scaling`."""

    def __init__(self, data: TwoStageMatrices, scaling: Scaling, options: SolverOptions) -> None:
        k, d = data.region.matrix.shape
        self._data = data
        self._options = options
        self._scaling = Scaling(scaling.row_factors[k:], scaling.units[d:], scaling.cost_unit)
        self._subproblem = IntegerSubproblem(data, self._scaling, options)

    def losses(self, x: Array, scenarios: Array) -> Array:
        """Return the losses of feasible solutions, which can only be too high."""
        first, place = merge_duplicates(scenarios)
        with self._options.budget():
            _, upper = self.brackets(x, scenarios[first])
        if np.isinf(upper).any():
            i = first[upper.argmax()]
            raise InfeasibleError(
                f"The recourse is infeasible in scenario {i}, {describe(scenarios[i])}: this "
                "decision has no finite loss there."
            )
        return upper[place]

    def brackets(self, x: Array, scenarios: Array, share: float = 1.0) -> tuple[Array, Array]:
        """Return a lower and an upper bound on each loss. They meet unless a limit is reached.

        The scenarios divide a `share` of the time and of the work that are left. The first one
        without a recourse ends the call: from there on, the upper bounds are infinite.
        """
        budget = evaluation_budget(share)
        lower = np.full(len(scenarios), -np.inf)
        upper = np.full(len(scenarios), np.inf)
        waiting = list(range(len(scenarios)))
        for _ in range(_MAX_PASSES):
            cut_short = []
            for n_done, i in enumerate(waiting):
                with budget, budget_share(min(_SHARE_FACTOR / (len(waiting) - n_done), 1.0)):
                    found = self._solve(x, scenarios[i])
                if found.upper == math.inf:
                    return lower, upper
                lower[i] = max(lower[i], found.lower)
                upper[i] = min(upper[i], found.upper)
                if found.is_cut_short:
                    cut_short.append(i)
            waiting = cut_short
            # A pass starts each search afresh, so it gains nothing with much less than the last.
            if budget.share_left() < 1 / 3:
                break
        if waiting:
            budget.record("integer recourse")
        return lower, upper

    def _solve(self, x: Array, scenario: Array) -> Bracket:
        """Return the bracket of one loss."""
        add_work(_SCENARIO_WORK)
        row_factors, _, cost_unit = self._scaling
        rhs = self._right_hand_side(x, scenario)
        found = self._subproblem.solve(scenario, rhs * row_factors)
        if found.upper == -math.inf:
            raise UnboundedError(f"The recourse is unbounded in the scenario {describe(scenario)}.")
        paid = self._first_stage_cost(x, scenario)
        return found._replace(
            lower=paid + cost_unit * found.lower, upper=paid + cost_unit * found.upper
        )

    def _right_hand_side(self, x: Array, scenario: Array) -> Array:
        """Return h - T x."""
        data = self._data
        h = data.random["h"]
        T = data.random["T"]
        rhs = data.h.astype(float)
        rhs[h.rows] = h.values(scenario[None])[0]
        np.subtract.at(rhs, data.T[0], data.T[2] * x[data.T[1]])
        np.subtract.at(rhs, T.rows, T.values(scenario[None])[0] * x[T.columns])
        return rhs

    def _first_stage_cost(self, x: Array, scenario: Array) -> float:
        data = self._data
        c = data.random["c"]
        offset = data.offset + data.random["offset"].values(scenario[None]).sum()
        return offset + data.c @ x + c.values(scenario[None])[0] @ x[c.rows]
