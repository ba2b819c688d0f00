"""What a model with integers returns if its method has no decision or no bound at the deadline.

Without its integrality the model can only have a lower optimum, and its methods have a bound after
one pass over the scenarios. The decision is the method's, or the start, or else the first that
HiGHS finds for a few scenarios. Each of the two steps gets a short extension of the time.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from riskgap.exceptions import RiskGapError, SolverError
from riskgap.risk import Expectation
from riskgap.solvers._budget import OutOfTime, deadline, extension
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import Incumbent, SAASolution
from riskgap.solvers._task import Task
from riskgap.solvers.certify._solution import feasible_losses
from riskgap.solvers.methods._working_set import spread_evenly
from riskgap.solvers.methods.direct._extensive import ExtensiveProgram
from riskgap.solvers.models._linear import LinearModel
from riskgap.solvers.models._polyhedron import Polyhedron
from riskgap.solvers.stages._two_stage_model import TwoStageModel

_SECONDS_PER_STEP = 0.75
_FEW_SCENARIOS = 3
_ROUGH_GAP = 1e-2


def with_relaxed_bound(
    task: Task, found: Incumbent | None, minimize: Callable[..., SAASolution]
) -> Incumbent | None:
    """Return the decision that was `found`, or another, with the bound of the linear relaxation."""
    model = task.model
    if not (model.integer and isinstance(model, LinearModel | TwoStageModel)):
        return None
    with suppress(OutOfTime, RiskGapError):
        found = found or _evaluated_start(task) or _first_decision(task)
        options = SolverOptions(params=task.options.highs_params())
        with extension(_SECONDS_PER_STEP, has_deadline=False):
            relaxed = minimize(_relaxed(model, options), task.risk, task.weights, found.x, options)
        return found._replace(lower_bound=relaxed.lower_bound)
    return None


def _evaluated_start(task: Task) -> Incumbent | None:
    if task.start is not None:
        x = task.model.snap(task.start)
        with suppress(SolverError):
            losses = feasible_losses(task.model, x)
            return Incumbent(x, -math.inf, losses, losses if (x == task.start).all() else None)
    return None


def _first_decision(task: Task) -> Incumbent:
    model = task.model
    which = spread_evenly(model.n_scenarios, _FEW_SCENARIOS)
    weights = np.full(len(which), 1 / len(which))
    with extension(_SECONDS_PER_STEP), deadline():
        program = ExtensiveProgram(
            model, Expectation(), weights, task.options, which, mip_rel_gap=_ROUGH_GAP
        )
        x = model.snap(program.solve().x)
    return Incumbent(x, -math.inf, feasible_losses(model, x))


def _relaxed(
    model: LinearModel | TwoStageModel, options: SolverOptions
) -> LinearModel | TwoStageModel:
    if isinstance(model, LinearModel):
        return LinearModel(model.jacobian, _continuous(model.region))
    data = model.data
    data = replace(data, region=_continuous(data.region), integer=np.zeros_like(data.integer))
    return TwoStageModel(data, model.scenarios, options)


def _continuous(region: Polyhedron) -> Polyhedron:
    return replace(region, integer=np.zeros_like(region.integer))
