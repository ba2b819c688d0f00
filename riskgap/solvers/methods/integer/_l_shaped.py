"""The integer L-shaped method: which tasks it takes."""

import numpy as np

from riskgap.exceptions import SolverError, UnboundedError
from riskgap.risk import HasGradient
from riskgap.solvers._result import Incumbent
from riskgap.solvers._task import Task
from riskgap.solvers.methods._base import Method
from riskgap.solvers.methods._epigraph import small_mixture
from riskgap.solvers.methods._many_integers import has_many_integers
from riskgap.solvers.methods.integer._search import Search
from riskgap.solvers.stages._two_stage_model import TwoStageModel

# Decomposition does not pay for so few scenarios.
_FEW_SCENARIOS = 4
# A variable with more values than this is better treated as nearly continuous.
_MAX_VALUES = 32


class IntegerLShaped(Method):
    """A first stage of binaries or other small integers, under any measure with a gradient."""

    name = "integer-l-shaped"

    def accepts(self, task: Task) -> bool:
        model = task.model
        if not isinstance(model, TwoStageModel) or not isinstance(task.risk, HasGradient):
            return False
        region = model.region
        return bool(np.all(region.integer & (region.upper - region.lower < _MAX_VALUES)))

    def is_slow_on(self, task: Task) -> bool:
        if has_many_integers(task) and not task.model.integer_recourse:
            return True  # Its single cuts are too few for so many variables.
        return task.model.n_scenarios <= _FEW_SCENARIOS and small_mixture(task.risk) is not None

    def minimize(self, task: Task) -> Incumbent:
        assert isinstance(task.model, TwoStageModel)
        try:
            return Search(task, task.model).minimize()
        except UnboundedError as error:
            # That was at some point of the relaxation, and no integer decision may be feasible.
            raise SolverError(f"The relaxation is unbounded. {error}") from error
