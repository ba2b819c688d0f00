"""The four direct methods. Each hands all scenarios to one solver as one model.

They differ in the solver, HiGHS or a conic one, and in how the measure enters the model: exactly,
or through a growing set of its tangents.
"""

from riskgap.exceptions import InfeasibleError, SolverError, UnboundedError
from riskgap.risk import HasGradient
from riskgap.solvers._budget import OutOfTime, overtime
from riskgap.solvers._options import NAMED_SOLVERS
from riskgap.solvers._result import Incumbent
from riskgap.solvers._task import Task
from riskgap.solvers.certify._solution import feasible_losses
from riskgap.solvers.methods._base import Method
from riskgap.solvers.methods._epigraph import small_mixture
from riskgap.solvers.methods.direct._conic import ConicProgram, has_expression
from riskgap.solvers.methods.direct._extensive import ExtensiveProgram
from riskgap.solvers.methods.direct._outer import minimize_tangents

_WITH_HIGHS = ("auto", "direct", "HIGHS")
_WITH_ANY_SOLVER = ("auto", "direct", *NAMED_SOLVERS)


class ExtensiveLinearProgram(Method):
    """A linear model under a mixture of CVaRs, as one linear or mixed-integer program."""

    name = "extensive-form"
    solvers = _WITH_HIGHS

    def accepts(self, task: Task) -> bool:
        return task.model.linear_program and small_mixture(task.risk) is not None

    def minimize(self, task: Task) -> Incumbent:
        program = ExtensiveProgram(task.model, task.risk, task.weights, task.options)
        program.suggest(task.start)
        x, lower_bound = program.solve()
        if not task.model.integer_recourse:
            return Incumbent(x, lower_bound)
        x = task.model.snap(x)
        try:
            with overtime():
                return Incumbent(x, lower_bound, feasible_losses(task.model, x))
        except OutOfTime:
            return Incumbent(x, lower_bound, program.losses())


class ConicExpression(Method):
    """A cvxpy model under the measure's own cvxpy expression."""

    name = "conic"
    solvers = _WITH_ANY_SOLVER

    def accepts(self, task: Task) -> bool:
        if small_mixture(task.risk) is not None:
            suitable = not _goes_to_highs(task)
        else:
            # With integers the model must be linear. Tangents keep it so; an expression may not.
            suitable = not (task.model.integer and isinstance(task.risk, HasGradient))
        return suitable and task.model.has_conic_model and has_expression(task.risk)

    def minimize(self, task: Task) -> Incumbent:
        program = ConicProgram(task.model, task.risk, task.options)
        try:
            return Incumbent(*program.solve_exactly(task.risk, task.weights))
        except (InfeasibleError, UnboundedError) as error:
            has_tangents = isinstance(task.risk, HasGradient) and small_mixture(task.risk) is None
            if not has_tangents or task.options.solver not in _WITH_HIGHS:
                raise
            # With huge losses the measure's own cones can cause this, so tangents must confirm it.
            raise SolverError(f"The conic model has no optimum: {error}") from error


class OuterApproximation(Method):
    """A linear model in HiGHS, under tangents of the measure."""

    name = "outer-approximation"
    solvers = _WITH_HIGHS

    def accepts(self, task: Task) -> bool:
        needs_tangents = small_mixture(task.risk) is None
        return task.model.linear_program and needs_tangents and isinstance(task.risk, HasGradient)

    def minimize(self, task: Task) -> Incumbent:
        program = ExtensiveProgram(task.model, task.risk, task.weights, task.options)
        program.suggest(task.start)
        return minimize_tangents(program, task.model, task.risk, task.weights, task.options)


class ConicOuterApproximation(Method):
    """A cvxpy model under tangents of the measure."""

    name = "conic-outer-approximation"
    solvers = _WITH_ANY_SOLVER

    def accepts(self, task: Task) -> bool:
        if _goes_to_highs(task) or not task.model.has_conic_model:
            return False
        # A user who names a conic solver is told of its failure on the exact model.
        if task.options.solver not in _WITH_HIGHS and ConicExpression().accepts(task):
            return False
        return isinstance(task.risk, HasGradient)

    def minimize(self, task: Task) -> Incumbent:
        program = ConicProgram(task.model, task.risk, task.options)
        return minimize_tangents(program, task.model, task.risk, task.weights, task.options)


def _goes_to_highs(task: Task) -> bool:
    """Return whether the model can go to HiGHS as it is, without cvxpy."""
    return task.model.linear_program and task.options.solver in _WITH_HIGHS
