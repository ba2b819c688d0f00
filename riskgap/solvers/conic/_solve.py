"""Scale a cvxpy problem, try one solver after another, and keep the best certificate."""

import logging
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError, UnboundedError
from riskgap.solvers._options import NAMED_SOLVERS, SolverOptions
from riskgap.solvers._result import INFEASIBLE, UNBOUNDED
from riskgap.solvers.conic._attempts import LARGE_FORM, Attempts, Optimum
from riskgap.solvers.conic._blocks import find_blocks
from riskgap.solvers.conic._compile import CompiledProblem
from riskgap.solvers.conic._decorrelation import Coordinates, better_coordinates
from riskgap.solvers.conic._form import ConicForm
from riskgap.solvers.conic._parallel import refuse_parallel_columns
from riskgap.solvers.conic._scaling import ScaledForm, scale, scale_like

logger = logging.getLogger(__name__)


class ConicProblem:
    """A cvxpy minimisation that is solved in units of its own, and then certified.

    `decision` is the variable, without attributes, that holds the first stage.
    """

    def __init__(self, problem: Any, decision: Any, options: SolverOptions) -> None:
        self._decision = decision
        self._problem = problem
        self._options = options
        self._compiled: dict[bool, CompiledProblem] = {}
        self._scaled_recourse: ScaledForm | None = None

    def solve(self, fixed: Array | None = None) -> float:
        """Give the problem's variables their best values, and return a lower bound.

        `fixed` is a value at which to hold the decision. The attempts end at the first accurate
        result, and the most accurate of those that are usable counts.
        """
        optima: list[Optimum] = []
        failures: dict[str, str] = {}
        for solver, outcome in self._attempts(fixed):
            if isinstance(outcome, str):
                logger.info("%s found no certified optimum: %s.", solver, outcome)
                failures.setdefault(solver, outcome)
                continue
            optima.append(outcome)
            if outcome.accurate:
                break
        if not optima:
            raise _explain(failures)
        best = _most_accurate(optima)
        best.compiled.assign(best.values)
        return best.lower_bound

    def units(self) -> Array:
        """Return the size that the problem's data suggest for each entry of the decision."""
        return self._scaled.units[self._compile(keep_quadratic=True).columns(self._decision)]

    def cost_unit(self) -> float:
        """Return the size that the problem's data suggest for a term of the objective."""
        return self._scaled.cost_unit

    def block_sizes(self) -> Array:
        """Return the number of columns in each block that is left once the decision is fixed."""
        compiled = self._compile(keep_quadratic=True)
        of_column, _ = find_blocks(compiled.fix(self._decision, np.zeros(self._decision.size)).form)
        return np.unique(of_column, return_counts=True)[1]

    @cached_property
    def _scaled(self) -> ScaledForm:
        return scale(self._compile(keep_quadratic=True).form)

    def _attempts(self, fixed: Array | None) -> Iterator[tuple[str, Optimum | str]]:
        """Yield each solve's solver, and its optimum or the reason why it has none."""
        solvers = self._solvers()
        for solver in solvers:
            params = self._options.params(solver, first=solver == solvers[0])
            compiled = self._compile(keep_quadratic=solver == "CLARABEL")
            for version, scaled in self._versions(compiled, fixed):
                for outcome in Attempts(solver, params, self._options).outcomes(version, scaled):
                    yield solver, outcome

    def _versions(
        self, compiled: CompiledProblem, fixed: Array | None
    ) -> Iterator[tuple[CompiledProblem, ScaledForm]]:
        """Yield the problem in the coordinates that are worth a try, each with its scaling."""
        if fixed is not None:
            compiled = compiled.fix(self._decision, fixed)
            yield compiled, self._scale_recourse(compiled.form)
            return

        def in_coordinates(coordinates: Coordinates) -> tuple[CompiledProblem, ScaledForm]:
            changed = compiled.substitute(self._decision, *coordinates)
            return changed, scale(changed.form)

        columns = compiled.columns(self._decision)
        scaled = scale(compiled.form)
        refuse_parallel_columns(compiled.form, columns, scaled.units[columns])
        coordinates = better_coordinates(scaled.form, scaled.units, columns)
        yield (compiled, scaled) if coordinates is None else in_coordinates(coordinates)
        # Scaling the rows can hide that columns are nearly parallel as the user wrote them.
        coordinates = better_coordinates(compiled.form, np.ones(len(scaled.units)), columns)
        if coordinates is not None:
            yield in_coordinates(coordinates)

    def _scale_recourse(self, form: ConicForm) -> ScaledForm:
        """Scale the problem at a fixed decision. A large one keeps the units of an earlier one."""
        earlier = self._scaled_recourse
        if (
            earlier
            and form.size >= LARGE_FORM
            and earlier.form.cones is form.cones
            and not form.integer.any()
        ):
            return scale_like(form, earlier)
        self._scaled_recourse = scale(form)
        return self._scaled_recourse

    def _solvers(self) -> list[str]:
        if self._options.solver in NAMED_SOLVERS:
            return [self._options.solver]
        has_integers = self._compile(keep_quadratic=True).form.integer.any()
        return ["HIGHS"] if has_integers else ["CLARABEL", "ECOS", "HIGHS"]

    def _compile(self, keep_quadratic: bool) -> CompiledProblem:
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
