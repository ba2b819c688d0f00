"""Evaluate decisions for the cutting-plane method, and hand their cuts to its master.

A cut needs each scenario's loss and slope. The measure says how much the risk changes with each
loss, and the cut's slope is the sum of the scenarios' slopes under those weights. Under a measure
of the tail, only a working set of scenarios is evaluated at most steps.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._budget import Budget, add_work
from riskgap.solvers._task import Task
from riskgap.solvers._tolerances import FLOAT_NOISE, loss_unit
from riskgap.solvers.methods._epigraph import Mixture, small_mixture
from riskgap.solvers.methods._working_set import WorkingSet, tail_probability
from riskgap.solvers.methods.benders._envelope_master import EnvelopeMaster
from riskgap.solvers.methods.benders._master import Master, Point
from riskgap.solvers.methods.benders._multi_cut import MultiCutMaster
from riskgap.solvers.methods.benders._single_cut import SingleCutMaster
from riskgap.solvers.methods.benders._start import find_feasible_start
from riskgap.solvers.models._base import SampleModel, Tangents
from riskgap.solvers.models._polyhedron import Polyhedron
from riskgap.solvers.stages._two_stage_model import TwoStageModel

# With this few variables single cuts converge in few steps, and their master stays small.
_FEW_VARIABLES = 8
# From this many scenarios in the tail, a master of envelopes beats HiGHS. Its matrices are dense.
_MANY_SCENARIOS = 32
_MAX_DENSE_VARIABLES = 300
_MAX_DENSE_SLOPES = 2e6
# Single cuts get a working set once an evaluation takes this much work, and a new best decision
# gains less than this share of the losses' spread, which shows that their ranks have settled.
_DEAR_EVALUATION = 2e-3
_SETTLED_GAIN = 0.2
# The set starts with this multiple of the tail's probability, unless that saves too little.
_MARGIN = 1.6
_MAX_PROBABILITY = 0.7
# A set that missed part of the tail shows that ranks move, so the next one reaches further.
_GROWTH = 1.5
# The work of turning losses into a risk and a cut: for each decision, and for each loss.
_WORK_PER_POINT = 2e-4
_WORK_PER_LOSS = 8e-8


def uses_multi_cuts(model: SampleModel) -> bool:
    """Return whether an evaluation is dear enough to be worth a cut for each scenario."""
    return _has_recourse(model) and model.n_variables > _FEW_VARIABLES


def _has_recourse(model: SampleModel) -> bool:
    """Return whether each loss is the optimum of a linear program."""
    return model.linear_program and not model.affine


def _fastest_master(task: Task, region: Polyhedron, origin: float, unit: float) -> Master:
    """Return the master that suits the task, for losses of this origin and unit."""
    params = task.options.highs_params()
    mixture = small_mixture(task.risk)
    # Where an evaluation is a few matrix products, many of them cost less than a compiled master.
    is_pivoted = isinstance(task.model, TwoStageModel) and not task.model.is_bunched
    is_dear = is_pivoted or uses_multi_cuts(task.model)
    if is_dear and mixture is not None and _suits_envelopes(task, mixture):
        return EnvelopeMaster(region, params, origin, unit, mixture, task.weights)
    if uses_multi_cuts(task.model):
        return MultiCutMaster(region, params, origin, unit, task.risk, task.weights)
    return SingleCutMaster(region, params, origin, unit)


def _suits_envelopes(task: Task, mixture: Mixture) -> bool:
    """Return whether the sample is large, and the master small enough for dense matrices."""
    model = task.model
    assert model.region is not None
    n_in_tail = len(task.weights) * tail_probability(task.risk)
    n_envelopes = n_in_tail * (len(mixture.levels) + bool(mixture.mean_share))
    n_rows, n_variables = model.region.matrix.shape
    fits = (n_envelopes + n_rows) * n_variables <= _MAX_DENSE_SLOPES
    is_dense = fits and n_variables <= _MAX_DENSE_VARIABLES
    return n_in_tail >= _MANY_SCENARIOS and is_dense and not model.integer_first_stage


class Oracle:
    """Evaluates decisions, adds their cuts to the master, and keeps the best one.

    It begins at a feasible point near `start`, which gives the master its units and first cuts.
    `evaluate` covers only the working set of scenarios, so its risk may be too low; `verify`
    brings in the others.

    Attributes
    ----------
    master : Master
    region : Polyhedron
        The feasible set, with the units that the master uses.
    best : Point
        The best decision that was evaluated in all scenarios. Its risk is the upper bound.
    decision_size : float
        The size of the first decision in the region's units, and at least 1.
    unit : float
        The unit of the losses in the master: the scale on which those of the first decision differ.
    pass_work : float
        The work that it took to evaluate the first decision in all scenarios.
    start_losses : ndarray or None
        The losses of `start`, if that was feasible.
    steepest_slopes : ndarray
        The most that each variable was seen to move the losses.
    """

    def __init__(self, task: Task, region: Polyhedron, start: Array | None) -> None:
        self._model = task.model
        self._weights = task.weights
        self._risk_and_slopes = task.risk.evaluator(task.weights)
        self._risk = task.risk
        self._working_set = WorkingSet(task.weights, tail_probability(task.risk))
        self._margin = _MARGIN
        # The scenarios of the working set, or None while all are evaluated.
        self._held: Array | None = None
        self.region = region
        self.steepest_slopes = np.zeros(len(region.units))

        params = task.options.highs_params()
        with Budget() as meter:
            (x, tangents), rejected = find_feasible_start(task.model, region, start, params)
        self.pass_work = meter.work
        self.best = self._point(x, tangents.values)
        is_start = start is not None and np.array_equal(x, start)
        self.start_losses = tangents.values if is_start else None

        self.decision_size = max(float(np.abs(x / region.units).max()), 1.0)
        gradient = self.best.risk_slopes @ tangents.slopes
        # A change of the decision by its own size would move the risk by about this much.
        risk_change = np.abs(gradient * region.units).max() * self.decision_size
        self.unit = loss_unit(tangents.values, task.weights, risk_change)

        self.master = _fastest_master(task, region, self.best.value, self.unit)
        self._may_narrow = _has_recourse(task.model) and not self.master.has_scenario_cuts
        if self.master.has_scenario_cuts:
            self._narrow(tangents.values)
        for evaluation in rejected:
            self.master.add_feasibility_cuts(evaluation.x, evaluation.tangents)
        which = self._held
        self._add_cuts(self.best, which, tangents if which is None else tangents.select(which))

    def evaluate(self, x: Array) -> Point | None:
        """Evaluate `x` on the working set and add its cuts. Return None if it is infeasible."""
        which = self._held
        with Budget() as meter:
            tangents = self._model.tangents(x, which)
        if tangents.infeasible.any():
            self.master.add_feasibility_cuts(x, tangents)
            return None
        if which is None:
            point = self._point(x, tangents.values)
        else:
            point = self._point_of_held(x, tangents.values)
        self._add_cuts(point, which, tangents)
        if which is None and point.value < self.best.value:
            if meter.work > _DEAR_EVALUATION:
                self._narrow_if_settled(point)
            self.best = point
        return point

    def is_outdated(self, point: Point) -> bool:
        """Return whether the working set has grown since `point` was evaluated."""
        return point.evaluated is not None and point.evaluated is not self._held

    def verify(self, point: Point) -> bool:
        """Evaluate `point` in the scenarios that it lacks. Return whether its risk was right.

        If it was not, the scenarios that were missing from its tail join the set.
        """
        if point.evaluated is None:
            return True
        outside = np.delete(np.arange(len(self._weights)), point.evaluated)
        tangents = self._model.tangents(point.x, outside)
        if tangents.infeasible.any():
            self.master.add_feasibility_cuts(point.x, tangents)
            return False
        losses = point.losses.copy()
        losses[outside] = tangents.values
        complete = self._point(point.x, losses)
        if complete.value <= self.best.value:
            self.best = complete
        if complete.value <= point.value + FLOAT_NOISE * (self.unit + abs(point.value)):
            return True
        self._margin *= _GROWTH
        self._hold_tail(losses, self._margin)
        if self.master.has_scenario_cuts:
            joined = self._working_set.is_held[outside]
            self._add_cuts(complete, outside[joined], tangents.select(joined))
        else:
            self.evaluate(point.x)  # A single cut needs the slopes of the whole tail.
        return False

    def _narrow(self, losses: Array) -> None:
        """Evaluate only the largest of `losses` from here on, if the measure ignores the others."""
        if _MARGIN * tail_probability(self._risk) < _MAX_PROBABILITY:
            self._hold_tail(losses, _MARGIN)

    def _hold_tail(self, losses: Array, margin: float) -> None:
        if self._working_set.add_tail(losses, margin):
            is_held = self._working_set.is_held
            self._held = None if is_held.all() else self._working_set.scenarios
            weights = np.append(self._weights[is_held], self._weights[~is_held].sum())
            self._risk_of_held = self._risk.evaluator(weights)

    def _narrow_if_settled(self, point: Point) -> None:
        """Give single cuts their working set, if a new best `point` is near the last one."""
        gain = self.best.value - point.value
        if self._may_narrow and gain < _SETTLED_GAIN * loss_unit(point.losses, self._weights):
            self._narrow(point.losses)
            self._may_narrow = False

    def _point(self, x: Array, losses: Array) -> Point:
        add_work(_WORK_PER_POINT + _WORK_PER_LOSS * len(losses))
        value, risk_slopes = self._risk_and_slopes(losses)
        return Point(x, value, losses, risk_slopes)

    def _point_of_held(self, x: Array, losses: Array) -> Point:
        """Return the point with these losses in the working set.

        The other scenarios count as a single one, with a loss that keeps them out of the tail.
        """
        add_work(_WORK_PER_POINT + _WORK_PER_LOSS * len(losses))
        outside_loss = losses.min() - self.unit
        value, slopes = self._risk_of_held(np.append(losses, outside_loss))
        all_losses = np.full(len(self._weights), outside_loss)
        all_losses[self._held] = losses
        all_slopes = np.zeros(len(self._weights))
        all_slopes[self._held] = slopes[:-1]
        return Point(x, value, all_losses, all_slopes, self._held)

    def _add_cuts(self, point: Point, which: Array | None, tangents: Tangents) -> None:
        self.master.add_optimality_cuts(point, which, tangents)
        if self.master.has_scenario_cuts:
            # That master sees each scenario's own slopes, however little the scenario weighs.
            slopes = np.abs(tangents.slopes).max(axis=0, initial=0.0)
        else:
            weights = np.abs(point.risk_slopes if which is None else point.risk_slopes[which])
            slopes = weights @ np.abs(tangents.slopes)
        self.steepest_slopes = np.maximum(self.steepest_slopes, slopes)
