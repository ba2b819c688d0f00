"""Solve a cvxpy problem by one attempt after another, and keep the best certificate.

A model goes to Clarabel, then to ECOS, and then to HiGHS if it is linear. One with integers goes to
HiGHS, and its lower bound is that of the search tree. If no attempt is usable, there is an error
and no number.
"""

import logging
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError, UnboundedError
from riskgap.solvers._budget import OutOfTime, current_budget
from riskgap.solvers._options import NAMED_SOLVERS, SolverOptions
from riskgap.solvers._result import INFEASIBLE, UNBOUNDED
from riskgap.solvers.conic._attempts import Attempts, Optimum
from riskgap.solvers.conic._blocks import find_blocks
from riskgap.solvers.conic._compile import CompiledProblem
from riskgap.solvers.conic._decorrelation import (
    Coordinates,
    better_coordinates,
    check_decision_columns,
)
from riskgap.solvers.conic._scaling import ScaledForm, scale

logger = logging.getLogger(__name__)


class ConicProblem:
    """A cvxpy minimisation that is solved in units of its own, and then certified.

    `decision` is the variable, without attributes, that holds the first stage. The problem is
    compiled once, for all the decisions at which it is solved.
    """

    def __init__(self, problem: Any, decision: Any, options: SolverOptions) -> None:
        self._decision = decision
        self._problem = problem
        self._options = options
        self._compiled: dict[bool, CompiledProblem] = {}

    def solve(self, fixed: Array | None = None) -> float:
        """Give the problem's variables their best values, and return a lower bound.

        `fixed` is a value at which to hold the decision. The attempts end at the first accurate
        result, or at a usable one once the budget is spent. The most accurate result counts.
        """
        optima: list[Optimum] = []
        failures: dict[str, str] = {}
        try:
            for solver, outcome in self._attempts(fixed):
                if isinstance(outcome, str):
                    logger.info("%s found no certified optimum: %s.", solver, outcome)
                    failures.setdefault(solver, outcome)
                    continue
                optima.append(outcome)
                if outcome.accurate or current_budget().is_spent():
                    break
        except OutOfTime:
            if not optima:
                raise
        if not optima:
            raise _explain(failures)
        best = _most_accurate(optima)
        best.compiled.assign(best.values)
        return best.lower_bound

    def units(self) -> Array:
        """Return the size that the problem's data suggest for each entry of the decision."""
        return self._scaled.units[self._compile().columns(self._decision)]

    def cost_unit(self) -> float:
        """Return the size that the problem's data suggest for a term of the objective."""
        return self._scaled.cost_unit

    def block_sizes(self) -> Array:
        """Return the number of columns in each block that is left once the decision is fixed."""
        recourse = self._compile().fix(self._decision, np.zeros(self._decision.size))
        of_column, _ = find_blocks(recourse.form)
        return np.unique(of_column, return_counts=True)[1]

    @cached_property
    def _scaled(self) -> ScaledForm:
        return scale(self._compile().form)

    def _attempts(self, fixed: Array | None) -> Iterator[tuple[str, Optimum | str]]:
        """Yield each attempt's solver, and its optimum or the reason why it has none."""
        solvers = self._solvers()
        for solver in solvers:
            attempts = Attempts(solver, self._options.params(solver, first=solver == solvers[0]))
            compiled = self._compile(keep_quadratic=solver == "CLARABEL")
            for version, scaled in self._versions(compiled, fixed):
                for outcome in attempts.outcomes(version, scaled):
                    yield solver, outcome

    def _versions(
        self, compiled: CompiledProblem, fixed: Array | None
    ) -> Iterator[tuple[CompiledProblem, ScaledForm]]:
        """Yield the problem in the coordinates that are worth a try, each with its scaling."""
        if fixed is not None:
            recourse = compiled.fix(self._decision, fixed)
            yield recourse, scale(recourse.form)
            return

        def in_coordinates(coordinates: Coordinates) -> tuple[CompiledProblem, ScaledForm]:
            changed = compiled.substitute(self._decision, *coordinates)
            return changed, scale(changed.form)

        columns, scaled = compiled.columns(self._decision), scale(compiled.form)
        check_decision_columns(compiled.form, columns, scaled.units)
        coordinates = better_coordinates(scaled.form, columns, scaled.units[columns])
        yield in_coordinates(coordinates) if coordinates else (compiled, scaled)
        # Scaling the rows can hide that columns are nearly parallel as the user wrote them.
        if coordinates := better_coordinates(compiled.form, columns):
            yield in_coordinates(coordinates)

    def _solvers(self) -> list[str]:
        if self._options.solver in NAMED_SOLVERS:
            return [self._options.solver]
        return ["HIGHS"] if self._compile().form.integer.any() else ["CLARABEL", "ECOS", "HIGHS"]

    def _compile(self, keep_quadratic: bool = True) -> CompiledProblem:
        keep_quadratic = keep_quadratic and not self._problem.is_mixed_integer()
        if keep_quadratic not in self._compiled:
            self._compiled[keep_quadratic] = CompiledProblem(self._problem, keep_quadratic)
        return self._compiled[keep_quadratic]


def _most_accurate(optima: list[Optimum]) -> Optimum:
    """Return the best certificate, of those whose bound no other attempt's point lies below."""
    least = min(optimum.upper_bound for optimum in optima)
    unrefuted = [optimum for optimum in optima if optimum.lower_bound <= least]
    return min(unrefuted, key=lambda optimum: optimum.error)


def _explain(failures: dict[str, str]) -> Exception:
    if "infeasible" in failures.values():
        return InfeasibleError(INFEASIBLE)
    if "unbounded" in failures.values():
        return UnboundedError(UNBOUNDED)
    outcomes = "; ".join(f"{name}: {outcome}" for name, outcome in failures.items())
    return SolverError(
        "No solver reached an optimum that can be trusted, so there is no lower bound "
        f"({outcomes})."
    )
