"""The loop of the integer L-shaped method.

Every decision has a lower bound on its risk. The loop takes the decision whose bound is least, and
raises that bound by the cheapest means not yet tried there:

1. the cuts that are known;
2. one linear program, for a mean scenario;
3. the linear programs of the scenarios;
4. their integer programs.

So only decisions that stay promising reach the dear steps. The first three give cuts, which raise
the bounds of other decisions too. For the fourth, the decision leaves the master and becomes a
candidate. The least bound of all decisions is a lower bound on the optimum at any time.

Steps 3 and 4 go in batches, and begin with the scenarios that carry the risk. With a linear
recourse, step 3 is the last. If the relaxed losses lie far below the true ones, they rule out few
decisions, and the method hands over. Under a limit it evaluates its most promising decision in good
time, so that it has one to return. A start serves the same purpose.
"""

import heapq
import math
from contextlib import suppress

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError
from riskgap.solvers._budget import OutOfTime, check_deadline, current_budget
from riskgap.solvers._result import INFEASIBLE, Incumbent
from riskgap.solvers._task import Task
from riskgap.solvers._tolerances import RELATIVE_TOLERANCE, loss_unit, tolerance
from riskgap.solvers.methods.integer._candidate import Candidate
from riskgap.solvers.methods.integer._relaxation import Estimate, Relaxation
from riskgap.solvers.methods.integer._table import DecisionTable, count_decisions
from riskgap.solvers.methods.integer._tree import DecisionTree
from riskgap.solvers.stages._integer import IntegerRecourse
from riskgap.solvers.stages._two_stage_model import TwoStageModel

_MAX_TABLE = 2**22
# In a longer table than this, a good decision pays for its evaluation by those that it rules out.
# One is evaluated after so many steps, and then each time that the steps have doubled.
_MANY_DECISIONS = 2**16
_FIRST_TRIAL = 200
_MAX_STEPS = 100_000
# The search hands over after this many passes of integer programs, or one for every two scenarios.
_MAX_PASSES = 20
# With less than this share of a limit left, it is too late to hand over.
_SHARE_TO_HAND_OVER = 0.75
# With less than this share left, a search without a decision to return evaluates one.
_SHARE_TO_SECURE = 0.6


class Search:
    """One solve by the integer L-shaped method."""

    def __init__(self, task: Task, model: TwoStageModel) -> None:
        self._task = task
        self._model = model
        self._options = task.options
        self._recourse = None
        if model.integer_recourse:
            self._recourse = IntegerRecourse(model.data, model.scaling, task.options)
        self._relaxation = Relaxation(task, model)
        self._master = self._first_master()

        self._candidates: list[Candidate] = []
        self._least_closed_bound = math.inf
        self._best: Incumbent | None = None
        self._best_value = math.inf
        self._cutoff = math.inf
        self._start_losses: Array | None = None
        # For the decisions visited, the height of the last cut and of the mean scenario's cut.
        self._heights: dict[bytes, float] = {}
        self._mean_heights: dict[bytes, float] = {}
        self._integer_programs = 0
        self._has_tried_to_secure = False

    def minimize(self) -> Incumbent:
        """Return the best decision and a lower bound."""
        try:
            self._evaluate_start()
            self._raise_bounds()
        except OutOfTime:
            if self._best is None:
                raise
        bound = min(self._open_bound(), self._least_closed_bound)
        if self._best is not None:
            bound = min(bound, self._best_value)
            return self._best._replace(lower_bound=bound, start_losses=self._start_losses)
        if bound == math.inf:
            raise InfeasibleError(INFEASIBLE)
        raise SolverError("The integer L-shaped method found no decision.")

    def _raise_bounds(self) -> None:
        n = self._model.n_scenarios
        max_integer_programs = n * max(_MAX_PASSES, n // 2)
        budget = current_budget()
        steps = 0
        next_trial = _FIRST_TRIAL if self._is_table_long else math.inf
        while self._open_bound() < self._cutoff:
            check_deadline()
            share_left = budget.share_left() if steps < budget.nodes else 0.0
            if self._best is not None and not share_left and self._open_bound() > -math.inf:
                return
            steps += 1
            is_stuck = steps > _MAX_STEPS or self._integer_programs > max_integer_programs
            if is_stuck and share_left > _SHARE_TO_HAND_OVER:
                raise SolverError("The linear relaxation rules out too few decisions.")
            if self._best is None and share_left < _SHARE_TO_SECURE:
                self._secure_decision()
            elif steps >= next_trial:
                next_trial *= 2
                self._try_favourite()
            else:
                self._raise_least_bound()

    def _raise_least_bound(self) -> None:
        least_candidate = self._candidates[0].bound if self._candidates else math.inf
        if least_candidate <= self._master.lower_bound():
            self._refine_candidate(share=None)
            return
        x = self._master.propose(min(self._cutoff, least_candidate))
        if x is None:
            return
        if np.array_equal(x, np.round(x)):
            self._visit_decision(x)
        else:
            self._visit_fractional_point(x)

    def _secure_decision(self) -> None:
        """Evaluate some promising decision, so that there is one to return at a limit."""
        if self._candidates:
            self._refine_candidate(share=0.5)
            return
        if self._try_favourite():
            return
        x = self._master.any_decision()
        if x is None:
            self._raise_least_bound()
        elif self._has_tried_to_secure:
            self._visit_decision(x)  # The first was infeasible, so feasibility cuts are needed.
        else:
            self._has_tried_to_secure = True
            self._evaluate(x)

    def _try_favourite(self) -> bool:
        """Evaluate the decision that did best in its mean scenario. Return if there was one."""
        heights = self._mean_heights
        key = min(heights, key=heights.__getitem__, default=None)
        if key is None or heights[key] >= self._cutoff:
            return False
        self._evaluate(np.frombuffer(key).copy())
        return True

    def _visit_decision(self, x: Array) -> None:
        """Raise the bound of a decision in the master, by the cheapest step that is left."""
        key = x.tobytes()
        estimate = self._relaxation.estimate(x)
        relaxed_losses = self._relaxation.solved_losses(x)
        if self._is_news(estimate):
            self._heights[key] = estimate.cut.value
            self._master.add_cut(estimate.cut)
        elif self._relaxation.has_mean_scenario and key not in self._mean_heights:
            cut = self._relaxation.mean_scenario_cut(estimate)
            self._mean_heights[key] = math.inf if cut.is_feasibility_cut else cut.value
            self._master.add_cut(cut)
        elif relaxed_losses is None:
            self._tighten(estimate)
        else:
            self._take_out(x, relaxed_losses)

    def _visit_fractional_point(self, x: Array) -> None:
        """Add the better of the cheap cuts at a point that is no decision."""
        relaxation = self._relaxation
        estimate = relaxation.estimate(x)
        if relaxation.has_mean_scenario:
            cuts = (estimate.cut, relaxation.mean_scenario_cut(estimate))
            self._master.add_cut(max(cuts, key=lambda cut: (cut.is_feasibility_cut, cut.value)))
            return
        if relaxation.solved_losses(x) is None:
            self._tighten(estimate)
        self._master.add_cut(relaxation.estimate(x).cut)

    def _tighten(self, estimate: Estimate) -> None:
        for feasibility_cut in self._relaxation.tighten(estimate):
            self._master.add_cut(feasibility_cut)

    def _is_news(self, estimate: Estimate) -> bool:
        """Return whether the estimate's cut lies above what the master knows of its decision."""
        cut = estimate.cut
        known = max(self._master.lower_bound(), self._heights.get(cut.x.tobytes(), -math.inf))
        return cut.value > known + tolerance(cut.value, self._unit)

    def _take_out(self, x: Array, relaxed_losses: Array) -> None:
        """Move a decision out of the master, once its linear programs are solved."""
        if np.isfinite(relaxed_losses).all():
            if self._recourse is None:
                self._offer(x, relaxed_losses)
            else:
                heapq.heappush(self._candidates, Candidate(self._task, x, relaxed_losses))
        self._remove(x)

    def _evaluate(self, x: Array) -> None:
        """Move a decision out of the master ahead of its turn, by solving all its scenarios."""
        if self._recourse is None:
            with suppress(InfeasibleError):
                self._offer(x, self._model.losses(x))
        else:
            candidate = Candidate(self._task, x, self._relaxation.estimate(x).losses)
            candidate.refine(self._recourse, self._model.scenarios, share=0.5)
            if candidate.is_complete():
                self._close(candidate)
        self._remove(x)

    def _remove(self, x: Array) -> None:
        self._master.remove(x)
        self._mean_heights[x.tobytes()] = math.inf

    def _refine_candidate(self, share: float | None) -> None:
        """Solve integer programs of the candidate with the least bound."""
        assert self._recourse is not None
        candidate = self._candidates[0]
        self._integer_programs += candidate.refine(self._recourse, self._model.scenarios, share)
        heapq.heappop(self._candidates)
        if candidate.is_complete():
            self._close(candidate)
        elif candidate.bound < math.inf:
            heapq.heappush(self._candidates, candidate)

    def _close(self, candidate: Candidate) -> None:
        self._least_closed_bound = min(self._least_closed_bound, candidate.bound)
        self._offer(candidate.x, candidate.losses)

    def _offer(self, x: Array, losses: Array) -> None:
        """Keep a decision if it is the best so far."""
        task = self._task
        value = task.risk.value(losses, task.weights)
        if value < self._best_value:
            self._best = Incumbent(x, -math.inf, losses)
            self._best_value = value
            relative_gap = max(task.options.mip_gap(), RELATIVE_TOLERANCE)
            self._cutoff = value - tolerance(value, loss_unit(losses, task.weights), relative_gap)
            self._master.discard_from(self._cutoff)

    def _evaluate_start(self) -> None:
        """Begin with the start as the best decision. A gap estimate needs its losses anyway."""
        x = self._task.start
        region = self._model.region
        if x is None or not np.array_equal(x, region.snap(x)) or region.violation(x):
            return
        self._evaluate(region.snap(x))
        self._start_losses = None if self._best is None else self._best.losses

    def _first_master(self) -> DecisionTable | DecisionTree:
        region = self._model.region
        first = self._relaxation.estimate(self._relaxation.centre)
        self._unit = loss_unit(first.losses, self._task.weights, np.abs(first.cut.slope).max())
        self._is_table_long = _MANY_DECISIONS < count_decisions(region) <= _MAX_TABLE
        master: DecisionTable | DecisionTree
        if 0 < count_decisions(region) <= _MAX_TABLE:
            master = DecisionTable(region)
        else:
            master = DecisionTree(region, self._options.highs_params(), first.cut.value, self._unit)
        master.add_cut(first.cut)
        return master

    def _open_bound(self) -> float:
        """Return the least bound of the decisions whose risk is not known."""
        return min([self._master.lower_bound(), *(first.bound for first in self._candidates[:1])])
