"""Hand a cvxpy model that is a linear program to the methods for linear programs."""

from collections.abc import Callable

import numpy as np

from riskgap.solvers._result import Incumbent, SAASolution
from riskgap.solvers._task import Task
from riskgap.solvers.convex._model import ConvexModel
from riskgap.solvers.methods._base import Method
from riskgap.solvers.methods._epigraph import small_mixture

# With this many random values a scenario, no two scenarios share an optimal basis.
_MANY_RANDOM_VALUES = 50


class Linearized(Method):
    """A piecewise linear cvxpy model, as a linear or a two-stage model that `solve` minimises."""

    name = "linearized"

    def __init__(self, solve: Callable[..., SAASolution]) -> None:
        self._solve = solve

    def accepts(self, task: Task) -> bool:
        model = task.model
        if not isinstance(model, ConvexModel):
            return False
        # A formula for the losses is evaluated far faster than a linear program for each of them.
        mixture = small_mixture(task.risk)
        has_thin_tail = mixture is not None and not mixture.mean_share and not model.integer
        is_formula = not (model.affine or model.has_recourse)
        if has_thin_tail and is_formula and model.n_random_values > _MANY_RANDOM_VALUES:
            return False
        return model.linear_model is not None

    def minimize(self, task: Task) -> Incumbent:
        assert isinstance(task.model, ConvexModel)
        linear, n_variables = task.model.linear_model, task.model.n_variables
        assert linear is not None
        n_added = linear.n_variables - n_variables
        start = None if task.start is None else np.pad(task.start, (0, n_added))
        solution = self._solve(*task._replace(model=linear, start=start))
        if n_added or not task.model.has_recourse or task.model.violation(solution.x):
            # The model as written evaluates the decision, unless that would only repeat the solves.
            return Incumbent(solution.x[:n_variables], solution.lower_bound)
        return Incumbent(solution.x, solution.lower_bound, solution.losses, solution.start_losses)
