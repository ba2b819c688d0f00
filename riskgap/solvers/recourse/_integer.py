"""The losses of a decision under integer recourse, between a proved bound and a solution."""

import math

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, UnboundedError
from riskgap.solvers._deadline import now
from riskgap.solvers._merge import merge_duplicates
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._work import WorkMeter, add_work
from riskgap.solvers.models._base import describe
from riskgap.solvers.models._scaling import Scaling
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices
from riskgap.solvers.recourse._integer_step import CostStep
from riskgap.solvers.recourse._integer_subproblem import IntegerSubproblem

# Most scenarios need little, so each may take this multiple of an equal share of what is left.
_SHARE_FACTOR = 3
_SCENARIO_WORK = 1e-4


class IntegerRecourse:
    """Solves the integer second stage of a model, whose two stages have this `scaling`."""

    def __init__(self, data: TwoStageMatrices, scaling: Scaling, options: SolverOptions) -> None:
        k, d = data.region.matrix.shape
        self._data = data
        self._options = options
        self._scaling = Scaling(scaling.row_factors[k:], scaling.units[d:], scaling.cost_unit)
        self._subproblem = IntegerSubproblem(data, self._scaling, options)
        self._cost_step = CostStep(data)

    def losses(self, x: Array, scenarios: Array) -> Array:
        """Return the losses of feasible solutions, which can only be too high."""
        first, place = merge_duplicates(scenarios)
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
        without a recourse ends the call: from there on, both bounds are infinite.
        """
        seconds, work = self._options.allowance(share)
        stop_at = now() + seconds
        meter = WorkMeter()
        cost_unit = self._scaling.cost_unit
        bounds = np.full((2, len(scenarios)), np.inf)
        for i, scenario in enumerate(scenarios):
            own_share = min(_SHARE_FACTOR / (len(scenarios) - i), 1.0)
            rhs = self._right_hand_side(x, scenario)
            add_work(_SCENARIO_WORK)
            found = self._subproblem.solve(
                scenario,
                rhs * self._scaling.row_factors,
                step=self._cost_step.at(rhs) / cost_unit,
                time_limit=own_share * (stop_at - now()),
                work_limit=own_share * (work - meter.work),
            )
            if found.upper == -math.inf:
                shown = describe(scenario)
                raise UnboundedError(f"The recourse is unbounded in the scenario {shown}.")
            if found.upper == math.inf:
                break
            bounds[:, i] = found
        lower, upper = bounds * cost_unit + self._first_stage_costs(x, scenarios)
        return lower, upper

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

    def _first_stage_costs(self, x: Array, scenarios: Array) -> Array:
        data = self._data
        c = data.random["c"]
        offsets = data.offset + data.random["offset"].values(scenarios).sum(axis=1)
        return offsets + data.c @ x + c.values(scenarios) @ x[c.rows]
