"""Ask the methods in turn to minimise a risk, until one gives a certified optimum.

Each method says whether it accepts a task, and whether it is slow on it. They run in the order of
`METHODS`, with the slow ones last. Every result passes the same checks in `certify`. The logger
`riskgap.solvers` reports each hand-over and its cause at the level INFO, and each method that
starts at DEBUG.
"""

import logging
import math
from collections.abc import Iterator

from riskgap._typing import Array
from riskgap.exceptions import InputError, LimitError, SolverError
from riskgap.risk import HasExpression, HasGradient, RiskStatistic
from riskgap.solvers._budget import NoBoundInTime, OutOfTime, current_budget, deadline, finishing
from riskgap.solvers._columns import check_model
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import Incumbent, SAASolution
from riskgap.solvers._task import Task
from riskgap.solvers.certify._solution import certify
from riskgap.solvers.lp._slopes import FlatValleyError
from riskgap.solvers.methods._base import Method
from riskgap.solvers.methods.benders._method import Benders
from riskgap.solvers.methods.direct._linearized import Linearized
from riskgap.solvers.methods.direct._method import (
    ConicExpression,
    ConicOuterApproximation,
    ExtensiveLinearProgram,
    OuterApproximation,
)
from riskgap.solvers.methods.direct._screening import TailScreening
from riskgap.solvers.methods.integer._l_shaped import IntegerLShaped
from riskgap.solvers.methods.integer._last_resort import with_relaxed_bound
from riskgap.solvers.methods.integer._screening import IntegerScreening
from riskgap.solvers.methods.linear._cvar_dual import CVaRDual
from riskgap.solvers.methods.linear._newton import Newton
from riskgap.solvers.methods.linear._spectral_dual import SpectralDual
from riskgap.solvers.models._base import SampleModel

logger = logging.getLogger("riskgap.solvers")


def minimize(
    model: SampleModel,
    risk: RiskStatistic,
    weights: Array,
    start: Array | None,
    options: SolverOptions,
) -> SAASolution:
    """Minimise the empirical risk of a model's losses, which is problem (9c) of the paper.

    A method that fails or stalls hands over to the next one that accepts the task. If all of them
    stall, the solution with the tightest bound is returned.
    """
    task = Task(model, risk, weights, start, options)
    _check_measure(task)
    check_model(model)
    with options.budget() as budget, deadline():
        solution = _first_optimum(task)
        if solution.status != "optimal" and budget.is_spent():
            budget.record("solve")
        elif solution.status != "optimal" and model.integer and budget.nodes < math.inf:
            budget.record("solve", "nodes")
        return solution


def _first_optimum(task: Task) -> SAASolution:
    model = task.model
    options = task.options
    stalled: list[SAASolution] = []
    failure: Exception | None = None
    for method in _methods_for(task):
        logger.debug("Solving %d scenarios by %s.", model.n_scenarios, method.name)
        try:
            found = method.minimize(task)
            if found.lower_bound == -math.inf and not current_budget().seconds_left():
                return _last_resort(task, found)
            with finishing():
                solution = certify(found, task, method.name)
        except OutOfTime:
            return min(stalled, key=_gap) if stalled else _last_resort(task, None)
        except (SolverError, LimitError) as error:
            logger.info("%s failed and hands over: %s", method.name, error)
            # A later method's failure in the same valley would not name the cause.
            failure = failure if isinstance(failure, FlatValleyError) else error
            continue
        # With integers, or once the work is used up, a gap is one that the options allow.
        if solution.status != "gap" or model.integer or current_budget().is_spent():
            return min([*stalled, solution], key=_gap)
        logger.info("%s stalled at a gap of %.3g and hands over.", method.name, _gap(solution))
        stalled.append(solution)
    if stalled:
        return min(stalled, key=_gap)
    raise failure or _no_method(options)


def _last_resort(task: Task, found: Incumbent | None) -> SAASolution:
    """Return what can be had after the deadline. A continuous model has no cheaper bound."""
    with finishing():
        found = with_relaxed_bound(task, found, minimize)
        if found is None:
            raise NoBoundInTime.under(current_budget()) from None
        return certify(found, task, "linear-relaxation")


# The most specialised come first, because they are the fastest where they apply.
METHODS: tuple[Method, ...] = (
    Linearized(minimize),
    TailScreening(),
    CVaRDual(),
    Newton(),
    SpectralDual(),
    IntegerLShaped(),
    Benders(),
    IntegerScreening(),
    ExtensiveLinearProgram(),
    ConicExpression(),
    OuterApproximation(),
    ConicOuterApproximation(),
)


def _methods_for(task: Task) -> Iterator[Method]:
    """Yield the methods that accept the task, with the slow ones last.

    A method is asked only when its turn comes, since asking may import cvxpy.
    """
    slow = []
    for method in METHODS:
        if task.options.solver in method.solvers and method.accepts(task):
            if method.is_slow_on(task):
                slow.append(method)
            else:
                yield method
    yield from slow


def _gap(solution: SAASolution) -> float:
    return solution.value - solution.lower_bound


def _check_measure(task: Task) -> None:
    risk = task.risk
    if not (task.model.affine or risk.monotone):
        raise InputError(
            f"{risk!r} is not monotone, so it can be minimised only where the loss is affine in "
            "the decision. Here a model holds just the loss's epigraph, and could lower the risk "
            "by overstating the loss of good scenarios. Use a monotone measure, such as "
            "MeanSemideviation."
        )
    if not isinstance(risk, HasGradient | HasExpression):
        raise InputError(
            f"{type(risk).__name__} cannot be minimised: it must define gradient() or expression()."
        )


def _no_method(options: SolverOptions) -> InputError:
    if options.solver == "cuts":
        return InputError(
            "solver='cuts' needs subgradients of the losses and of the measure. A cvxpy "
            "model and integer recourse have none: use solver='auto'."
        )
    return InputError(
        "This problem has no model for a direct solve. It needs solver='auto', and a measure "
        "that defines gradient()."
    )
