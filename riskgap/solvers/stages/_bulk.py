"""Solve the second stage of many scenarios at once, by the simplex method in NumPy.

A call to HiGHS costs as much as dozens of pivots before it makes the first. Here the scenarios
share one factorised basis and pivot in step, so that a scenario pays only for its own pivots.
A result counts only if it passes the test of optimality on the whole second stage.
"""

import math

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._budget import add_work, check_deadline, count_work
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.lp._highs_work import Size, lp_work
from riskgap.solvers.models._scaling import Scaling
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices
from riskgap.solvers.stages._core import Core, CoreVertices, SharedBasis
from riskgap.solvers.stages._last_bases import BasisRecords
from riskgap.solvers.stages._pivoting import run_simplex
from riskgap.solvers.stages._standard_form import BASIC, StandardForm

# Fewer scenarios do not pay for the calls to NumPy.
MIN_SCENARIOS = 24
# The matrices are dense, which limits their size.
_MAX_ROWS = 1000
_MAX_DENSE_ENTRIES = 4e6
# The variables of all scenarios in a group: enough to amortise a call, few enough for the cache.
_GROUP_VALUES = 60_000
# Scenarios that need every variable take more steps, so their groups are this many times larger.
_EXPLORER_GROUPS = 2.5
# This many scenarios may use every variable before there is a core, and later whenever this many
# have needed more than the core.
_N_EXPLORERS = 48
# A core with a larger share of the variables saves too little.
_MAX_CORE_SHARE = 0.7
# The solver gives up once it has taken this much more work than HiGHS would have. The debt is an
# investment in the core, so hardly any is allowed once the core has proved too large.
_MAX_DEBT = 0.1
_MAX_DEBT_WITHOUT_CORE = 0.005
# Work for each entry of a new shared tableau, and for each variable of a vertex that is tested.
_WORK_PER_TABLEAU_ENTRY = 1.5e-8
_WORK_PER_TESTED_VALUE = 4e-8


class BulkBatch:
    """The scenarios of one call, with their right-hand sides and their results.

    Attributes
    ----------
    is_solved : ndarray of bool
    values, duals : ndarray
        The least cost and the dual solution of each scenario that is solved.
    status : ndarray
        Its optimal basis. For any other scenario, the basis to start from.
    """

    status: Array

    def __init__(self, scenarios: Array, rhs: Array) -> None:
        self.scenarios = scenarios
        self.rhs = rhs
        self.is_solved = np.zeros(len(rhs), dtype=bool)
        self.values = np.zeros(len(rhs))
        self.duals = np.zeros(rhs.shape)


def make_bulk_solver(data: TwoStageMatrices, scaling: Scaling) -> "BulkSolver | None":
    """Return a solver for a second stage that is continuous, not too large, and has a fixed W."""
    m = len(data.h)
    is_small = 0 < m <= _MAX_ROWS and m * (m + len(data.q)) <= _MAX_DENSE_ENTRIES
    if data.integer.any() or len(data.random["W"].rows) or not is_small:
        return None
    return BulkSolver(StandardForm(data, scaling), Size(m, len(data.q), len(data.W[0])))


class BulkSolver:
    """Solves scenarios in groups, on a core that grows by the variables that they turn out to need.

    The solver keeps an account of the work that it has saved HiGHS, less its own. Counting work,
    not time, keeps the results the same from run to run.
    """

    def __init__(self, form: StandardForm, size: Size) -> None:
        self._form = form
        self._size = size
        self._records = BasisRecords(form)
        self._shared: SharedBasis | None = None
        self._in_core = np.zeros(form.n_columns, dtype=bool)
        self._credit = 0.0
        self._allowed_debt = _MAX_DEBT

    @property
    def pays(self) -> bool:
        """Whether the solver is still worth asking."""
        return self._credit > -self._allowed_debt

    def solve(self, batch: BulkBatch, centre: LinearProgram, bases: Array | None) -> None:
        """Solve as much of a batch as possible, given that `centre` has solved its mean scenario.

        `bases`, if given, has each scenario's last basis, and gets the new ones.
        """
        shared = self._share_basis(centre)
        if shared is None:
            return
        batch.status = np.tile(shared.status, (len(batch.rhs), 1))
        if bases is not None:
            self._start_from_last_bases(batch, shared, bases)
        self._solve_groups(batch, shared)
        if bases is not None:
            records = self._records.pack(batch.status, batch.values, batch.duals, batch.rhs)
            bases[batch.is_solved] = records[batch.is_solved]

    def _share_basis(self, centre: LinearProgram) -> SharedBasis | None:
        status = self._form.status_of(centre)
        if status is None:
            return None
        if self._shared is None or not np.array_equal(status, self._shared.status):
            work = _WORK_PER_TABLEAU_ENTRY * self._form.n_rows * self._form.n_columns
            add_work(work)
            self._credit -= work
            try:
                self._shared = SharedBasis(self._form, status)
            except np.linalg.LinAlgError:
                return None
        return self._shared

    def _start_from_last_bases(self, batch: BulkBatch, shared: SharedBasis, bases: Array) -> None:
        """Give a scenario its own last basis, unless the shared one proves a higher cost."""
        known, records = self._records.unpack(bases)
        is_better = np.ones(len(known), dtype=bool)
        # The shared duals prove nothing for a scenario with other costs.
        if not self._form.has_random_costs:
            rhs = batch.rhs[known]
            own_bounds = records["constant"] + np.vecdot(records["duals"], rhs)
            costs = self._form.costs(batch.scenarios)[0]
            duals = costs[shared.basic] @ shared.inverse
            resting = self._form.bounds.nonbasic_values(shared.status)
            shared_bounds = costs @ resting + (rhs - resting @ self._form.columns) @ duals
            is_better = own_bounds >= shared_bounds - LP_TOLERANCE
        batch.status[known[is_better]] = records["status"][is_better]

    def _solve_groups(self, batch: BulkBatch, shared: SharedBasis) -> None:
        """Try each scenario on the core, and those that need more on the whole second stage."""
        differs = batch.status != shared.status
        # A group costs as much as if all its bases were as far from the shared one as the farthest.
        queue = np.argsort(np.count_nonzero(differs, axis=1), kind="stable")
        explorers, queue = np.split(queue, [0 if self._in_core.any() else _N_EXPLORERS])
        self._in_core |= differs.any(axis=0)
        may_change = (self._form.bounds.movable > 0) | (shared.status == BASIC) | self._in_core

        while self.pays and (len(queue) or len(explorers)):
            if len(explorers) >= _N_EXPLORERS or not len(queue):
                group, explorers = _next_group(explorers, may_change.sum() / _EXPLORER_GROUPS)
                self._solve_group(batch, group, Core(self._form, shared, may_change))
            elif self._in_core.sum() > _MAX_CORE_SHARE * may_change.sum():
                self._allowed_debt = _MAX_DEBT_WITHOUT_CORE
                explorers, queue = np.append(explorers, queue), queue[:0]
            else:
                group, queue = _next_group(queue, self._in_core.sum())
                self._solve_group(batch, group, Core(self._form, shared, self._in_core))
                explorers = np.append(explorers, group[~batch.is_solved[group]])

    def _solve_group(self, batch: BulkBatch, group: Array, core: Core) -> None:
        check_deadline()
        costs = self._form.costs(batch.scenarios[group])
        # A scenario in trouble may divide by 0. Its vertex then fails the test.
        with count_work() as meter, np.errstate(all="ignore"):
            run = run_simplex(
                core,
                batch.status[group][:, core.variables],
                core.right_hand_sides(batch.rhs[group]),
                core.reduced_costs(costs),
            )
            n_parts = math.ceil(len(group) * self._form.n_columns / _GROUP_VALUES)
            for part in np.array_split(np.arange(len(group)), min(n_parts, len(group))):
                vertices = CoreVertices(*(table[part] for table in run.vertices))
                self._accept_optima(batch, group[part], core, vertices)
        self._in_core[core.variables[run.has_pivoted]] = True
        work_in_highs = lp_work(self._size, run.n_pivots // len(group))
        self._credit += work_in_highs * batch.is_solved[group].sum() - meter.work

    def _accept_optima(
        self, batch: BulkBatch, which: Array, core: Core, vertices: CoreVertices
    ) -> None:
        """Enter the results of those scenarios whose vertex is optimal beyond the core too."""
        add_work(_WORK_PER_TESTED_VALUE * len(which) * self._form.n_columns)
        rhs = batch.rhs[which]
        costs = self._form.costs(batch.scenarios[which])
        lifted = core.lift(vertices, rhs, costs)
        is_optimal = self._form.are_optimal(lifted, rhs, costs)
        solved = which[is_optimal]
        batch.is_solved[solved] = True
        batch.status[solved] = lifted.status[is_optimal]
        batch.values[solved] = np.vecdot(lifted.values, costs)[is_optimal]
        batch.duals[solved] = lifted.duals[is_optimal]


def _next_group(queue: Array, n_variables: float) -> list[Array]:
    """Split off the first of several equal groups, whose size suits the number of variables."""
    n_groups = 1 + len(queue) * n_variables // _GROUP_VALUES
    return np.split(queue, [math.ceil(len(queue) / n_groups)])
