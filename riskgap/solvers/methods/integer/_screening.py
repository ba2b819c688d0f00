"""Integers under a measure of the tail: one MIP of the scenarios near that tail.

Leaving scenarios out can only lower a CVaR, so the MIP's dual bound is a lower bound. Its decision
is then evaluated in all scenarios, and those that were missing from its tail join the MIP.
Until none is missing, the MIP is solved to a rough gap only.

This serves integer recourse, and a decision of so many integers that it needs the cuts of HiGHS.
"""

import math
from functools import cached_property

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError, UnboundedError
from riskgap.risk import Expectation
from riskgap.solvers._budget import OutOfTime, current_budget, overtime
from riskgap.solvers._result import Incumbent, Relaxed
from riskgap.solvers._task import Task
from riskgap.solvers._tolerances import RELATIVE_TOLERANCE, loss_unit, tolerance
from riskgap.solvers.methods._base import Method
from riskgap.solvers.methods._working_set import WorkingSet, spread_evenly, tail_probability
from riskgap.solvers.methods.direct._extensive import ExtensiveProgram
from riskgap.solvers.stages._integer import IntegerRecourse
from riskgap.solvers.stages._two_stage_model import TwoStageModel

# The MIP holds this multiple of the tail's probability at each decision evaluated.
_MARGIN = 1.3
_MAX_TAIL = 0.3
_MIN_SCENARIOS = 20
_PILOT_SCENARIOS = 5
_MAX_ROUNDS = 30
# Until the tail has settled, a MIP is solved to this gap only.
_ROUGH_GAP = 1e-2


class IntegerScreening(Method):
    """Any two-stage model with integers, under a mixture of CVaRs of a small tail."""

    name = "integer-screening"

    def accepts(self, task: Task) -> bool:
        model = task.model
        if not isinstance(model, TwoStageModel) or not model.integer:
            return False
        return model.n_scenarios >= _MIN_SCENARIOS and tail_probability(task.risk) <= _MAX_TAIL

    def minimize(self, task: Task) -> Incumbent:
        assert isinstance(task.model, TwoStageModel)
        screening = _Screening(task, task.model)
        try:
            screening.run()
        except UnboundedError as error:
            raise SolverError("Some of the scenarios alone are unbounded.") from error
        except OutOfTime:
            if screening.best is None:
                raise
        assert screening.best is not None
        return screening.best._replace(
            lower_bound=screening.lower_bound, start_losses=screening.start_losses
        )


class _Screening:
    """The scenarios of the MIP, and the best decision and lower bound so far."""

    def __init__(self, task: Task, model: TwoStageModel) -> None:
        self._task = task
        self._model = model
        self._held = WorkingSet(task.weights, tail_probability(task.risk))
        self._value = math.inf
        self.best: Incumbent | None = None
        self.start_losses: Array | None = None
        self.lower_bound = -math.inf

    def run(self) -> None:
        """Solve and evaluate in turn, until the MIP holds the tail of its own decision."""
        options = self._task.options
        self._find_first_tail()
        gap = max(_ROUGH_GAP, options.mip_gap())
        for _ in range(_MAX_ROUNDS):
            x, bound = self._solve_mip(gap)
            self.lower_bound = max(self.lower_bound, bound)
            with overtime():
                was_held = self._evaluate(x)
            if self.best is not None and (self._is_closed() or current_budget().is_spent()):
                return
            if was_held and gap == options.mip_gap():
                return
            if was_held:
                gap = options.mip_gap()
        raise SolverError("The tail did not settle.")

    def _find_first_tail(self) -> None:
        """Evaluate the start, and then decisions for a few scenarios, until one is feasible."""
        model = self._model
        start = self._task.start
        if start is not None and not model.region.violation(start):
            self._evaluate(start)
            if self.best is not None and np.array_equal(self.best.x, start):
                self.start_losses = self.best.losses
        in_pilot = spread_evenly(model.n_scenarios, _PILOT_SCENARIOS)
        for _ in range(_MAX_ROUNDS):
            if self.best is not None:
                return
            which = np.union1d(in_pilot, self._held.scenarios)
            weights = np.full(len(which), 1 / len(which))
            pilot = ExtensiveProgram(
                model, Expectation(), weights, self._task.options, which, mip_rel_gap=_ROUGH_GAP
            )
            self._evaluate(pilot.solve().x)
        raise SolverError("No decision for a few scenarios has a recourse in all.")

    def _solve_mip(self, gap: float) -> Relaxed:
        task = self._task
        which = self._held.scenarios
        program = ExtensiveProgram(
            self._model, task.risk, task.weights[which], task.options, which, mip_rel_gap=gap
        )
        program.suggest(self.best.x if self.best else None)
        return program.solve()

    def _evaluate(self, x: Array) -> bool:
        """Keep `x` if it is the best. Return whether its tail was held, and hold it if not."""
        task = self._task
        x = self._model.snap(x)
        losses = self._losses(x)
        if np.isinf(losses).any():
            if not self._held.add(int(losses.argmax())):
                raise SolverError("The solver's decision is infeasible.")
            return False
        value = task.risk.value(losses, task.weights)
        if value < self._value:
            self._value = value
            self.best = Incumbent(x, -math.inf, losses)
        if self._held.covers(losses):
            return True
        self._held.add_tail(losses, _MARGIN)
        return False

    def _losses(self, x: Array) -> Array:
        """Return the losses of feasible recourse. The first inf is a scenario without any."""
        model = self._model
        if model.integer_recourse:
            return self._recourse.brackets(x, model.scenarios, share=0.3)[1]
        tangents = model.tangents(x)
        return np.where(tangents.infeasible, np.inf, tangents.values)

    @cached_property
    def _recourse(self) -> IntegerRecourse:
        return IntegerRecourse(self._model.data, self._model.scaling, self._task.options)

    def _is_closed(self) -> bool:
        assert self.best is not None and self.best.losses is not None
        unit = loss_unit(self.best.losses, self._task.weights)
        relative_gap = max(self._task.options.mip_gap(), RELATIVE_TOLERANCE)
        return self._value - self.lower_bound <= tolerance(self._value, unit, relative_gap)
