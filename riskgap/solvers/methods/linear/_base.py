"""What the methods for linear losses ask of a model."""

from riskgap._typing import Array
from riskgap.risk import HasGradient
from riskgap.solvers._task import Task
from riskgap.solvers._work import add_work
from riskgap.solvers.models._polyhedron import Polyhedron


def is_linear_and_continuous(task: Task) -> bool:
    """Return whether the losses are J @ x, over a polyhedron without integers."""
    model = task.model
    is_linear = model.linear_program and model.has_subgradients and model.jacobian is not None
    return is_linear and not model.integer and isinstance(task.risk, HasGradient)


def linear_parts(task: Task) -> tuple[Array, Polyhedron]:
    """Return the matrix J and the feasible set of such a task."""
    assert task.model.jacobian is not None and task.model.region is not None
    return task.model.jacobian, task.model.region


def count_pass(jacobian: Array) -> None:
    """Count the work of one product with the scenarios, and of ranking or weighing the result."""
    add_work(2e-4 + 8e-8 * len(jacobian) + 2e-9 * jacobian.size)
