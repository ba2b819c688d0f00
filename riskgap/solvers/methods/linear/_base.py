"""What the methods for linear losses ask of a model."""

import numpy as np

from riskgap._typing import Array
from riskgap.risk import HasGradient
from riskgap.solvers._budget import add_work
from riskgap.solvers._task import Task
from riskgap.solvers.models._polyhedron import Polyhedron

# A dual program is used while its unit of cost is at most this many times the expected cost.
_MAX_OVERSTATEMENT = 1e3


def is_linear_and_continuous(task: Task) -> bool:
    """Return whether the losses are J @ x, over a polyhedron without integers."""
    model = task.model
    is_linear = model.linear_program and model.has_subgradients and model.jacobian is not None
    return is_linear and not model.integer and isinstance(task.risk, HasGradient)


def suits_dual_program(task: Task) -> bool:
    """Return whether the task is linear, and a dual program can resolve its costs.

    That program's unit of cost counts every scenario alike. A huge loss of tiny probability
    inflates it, until the slopes of the risk pass for the solver's rounding.
    """
    if not is_linear_and_continuous(task):
        return False
    if _MAX_OVERSTATEMENT * len(task.weights) * task.weights.min() >= 1:
        return True
    jacobian, region = linear_parts(task)
    costs = np.abs(jacobian) @ region.units
    return bool(costs.mean() <= _MAX_OVERSTATEMENT * (task.weights @ costs))


def linear_parts(task: Task) -> tuple[Array, Polyhedron]:
    """Return the matrix J and the feasible set of such a task."""
    assert task.model.jacobian is not None and task.model.region is not None
    return task.model.jacobian, task.model.region


def count_pass(jacobian: Array) -> None:
    """Count the work of one product with the scenarios, and of ranking or weighing the result."""
    add_work(2e-4 + 8e-8 * len(jacobian) + 2e-9 * jacobian.size)
