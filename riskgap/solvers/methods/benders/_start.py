"""The first decision of the cutting-plane method.

It is the feasible point nearest to the start. Without a start, a two-stage problem of many
variables takes the best decision for a few of its scenarios.

A decision may leave some scenario without a recourse. The least amount by which that scenario's
constraints must be violated is convex in the decision too. A *feasibility cut* requires the tangent
of that amount to be at most 0, which excludes this decision and no feasible one.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError, UnboundedError
from riskgap.risk import Expectation
from riskgap.solvers._task import Task
from riskgap.solvers.methods._projection import Projection, nearest_point
from riskgap.solvers.methods._working_set import spread_evenly
from riskgap.solvers.methods.direct._extensive import ExtensiveProgram
from riskgap.solvers.models._base import SampleModel, Tangents
from riskgap.solvers.models._polyhedron import Polyhedron

_GUESS_SCENARIOS = 5
_MAX_FEASIBILITY_ROUNDS = 200


class Evaluation(NamedTuple):
    """A decision with the tangents of all scenarios there."""

    x: Array
    tangents: Tangents


def guess_start(task: Task) -> Array | None:
    """Return the decision with the least mean loss in a handful of scenarios, if there is one."""
    model = task.model
    which = spread_evenly(model.n_scenarios, _GUESS_SCENARIOS)
    weights = np.full(len(which), 1 / len(which))
    program = ExtensiveProgram(model, Expectation(), weights, task.options, which)
    try:
        return model.snap(program.solve().x)
    except UnboundedError:
        return None


def find_feasible_start(
    model: SampleModel, region: Polyhedron, start: Array | None, params: Mapping[str, Any]
) -> tuple[Evaluation, list[Evaluation]]:
    """Return a point near `start` with a recourse in every scenario, and the points rejected.

    Each rejected point is cut off by feasibility cuts, and the nearest point left is tried next.
    """
    x = nearest_point(region, start, params)
    projection = None
    rejected: list[Evaluation] = []
    while len(rejected) <= _MAX_FEASIBILITY_ROUNDS:
        tangents = model.tangents(x)
        if not tangents.infeasible.any():
            return Evaluation(x, tangents), rejected
        rejected.append(Evaluation(x, tangents))
        projection = projection or Projection(region, x, params)
        projection.add_feasibility_cuts(x, tangents)
        x = projection.solve()
    raise SolverError("Feasibility cuts found no decision with a feasible recourse.")
