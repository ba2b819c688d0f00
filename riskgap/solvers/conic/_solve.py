"""Scale a cvxpy problem, try one solver after another, and keep the best certificate."""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError, UnboundedError
from riskgap.solvers._options import NAMED_SOLVERS, SolverOptions
from riskgap.solvers._result import INFEASIBLE, UNBOUNDED
from riskgap.solvers.backends._conic import run_solver
from riskgap.solvers.certify._conic import certify_conic
from riskgap.solvers.conic._blocks import find_blocks, solve_by_parts
from riskgap.solvers.conic._compile import CompiledProblem
from riskgap.solvers.conic._form import ConicAnswer, ConicForm
from riskgap.solvers.conic._scaling import ScaledForm, scale, scale_like, sizes_at

logger = logging.getLogger(__name__)

# Errors relative to the objective's terms: one that ends the search, and the largest of any use.
_ACCURATE = 3e-7
_USABLE = 1e-4
# An objective whose terms vanish at the optimum is judged by this share of the cost unit.
_VANISHING = 1e-3
_LARGE = 20_000


class _Optimum(NamedTuple):
    """A certified point, in the problem's own units."""

    compiled: CompiledProblem
    values: Array
    lower_bound: float
    error: float
    accurate: bool


class ConicProblem:
    """A cvxpy minimisation that is solved in units of its own, and then certified."""

    def __init__(self, problem: Any, options: SolverOptions) -> None:
        self._problem = problem
        self._options = options
        self._compiled: dict[bool, CompiledProblem] = {}
        self._last_scaled: ScaledForm | None = None

    def solve(self, fixed: tuple[Any, Array] | None = None) -> float:
        """Give the problem's variables their best values, and return a lower bound.

        `fixed` is a variable and the value at which to hold it. The first accurate result counts.
        If there is none, the most accurate one of those that are usable does.
        """
        optima: list[_Optimum] = []
        failures: dict[str, str] = {}
        for solver, outcome in self._attempts(fixed):
            if isinstance(outcome, str):
                logger.info("%s found no certified optimum: %s.", solver, outcome)
                failures.setdefault(solver, outcome)
            elif outcome.accurate:
                optima = [outcome]
                break
            else:
                optima.append(outcome)
        if not optima:
            raise _explain(failures)
        best = min(optima, key=lambda optimum: optimum.error)
        best.compiled.assign(best.values)
        return best.lower_bound

    def units(self, variable: Any) -> Array:
        """Return the size that the problem's data suggest for each entry of `variable`."""
        compiled = self._compile(keep_quadratic=True)
        return scale(compiled.form).units[compiled.columns(variable)]

    def block_sizes(self, without: Any) -> Array:
        """Return the number of columns in each block that is left once a variable is fixed."""
        compiled = self._compile(keep_quadratic=True)
        of_column, _ = find_blocks(compiled.fix(without, np.zeros(without.size)).form)
        return np.unique(of_column, return_counts=True)[1]

    def _attempts(self, fixed: tuple[Any, Array] | None) -> Iterator[tuple[str, _Optimum | str]]:
        """Yield each solve's solver, and its optimum or the reason why it has none."""
        solvers = self._solvers()
        for solver in solvers:
            params = self._options.params(solver, first=solver == solvers[0])
            compiled = self._compile(keep_quadratic=solver == "CLARABEL")
            if fixed is not None:
                compiled = compiled.fix(*fixed)
            for outcome in self._run(solver, params, compiled):
                yield solver, outcome

    def _run(
        self, solver: str, params: dict[str, Any], compiled: CompiledProblem
    ) -> Iterator[_Optimum | str]:
        """Yield one solver's outcomes, from the quickest way to solve to the most careful."""
        form = compiled.form
        if solver == "CLARABEL" and form.size >= _LARGE:
            # Fitting units and refining each step take most of the time. So the units of an
            # earlier solve serve, steps are not refined, and the certificate tells if that will do.
            earlier = self._last_scaled
            self._last_scaled = scaled = scale_like(form, earlier) if earlier else scale(form)
            answer = self._answer(solver, params, scaled, quick=True)
            if answer.status == "converged":
                yield _certify(compiled, scaled, answer)

        scaled = scale(form)
        answer = self._answer(solver, params, scaled)
        yield _certify(compiled, scaled, answer)
        if answer.status == "converged":
            # The data can mislead about the size of the solution, which this point now tells.
            scaled = scale(form, sizes_at(scaled, answer.values))
            answer = self._answer(solver, params, scaled)
            if answer.status == "converged":
                yield _certify(compiled, scaled, answer)

    def _answer(
        self, solver: str, params: dict[str, Any], scaled: ScaledForm, quick: bool = False
    ) -> ConicAnswer:
        def solve(part: ConicForm) -> ConicAnswer:
            return run_solver(solver, part, params, self._options, quick)

        return solve_by_parts(scaled.form, solve)

    def _solvers(self) -> list[str]:
        if self._options.solver in NAMED_SOLVERS:
            return [self._options.solver]
        return ["HIGHS"] if self._problem.is_mixed_integer() else ["CLARABEL", "ECOS", "HIGHS"]

    def _compile(self, keep_quadratic: bool) -> CompiledProblem:
        if keep_quadratic not in self._compiled:
            self._compiled[keep_quadratic] = CompiledProblem(self._problem, keep_quadratic)
        return self._compiled[keep_quadratic]


def _certify(compiled: CompiledProblem, scaled: ScaledForm, answer: ConicAnswer) -> _Optimum | str:
    """Return what an answer proves, or the reason why it proves too little."""
    if answer.status != "converged":
        return answer.status
    units, cost_unit = scaled.units, scaled.cost_unit
    if answer.mip_bound is not None:
        values = np.where(scaled.form.integer, np.round(answer.values), answer.values)
        lower_bound = compiled.offset + cost_unit * answer.mip_bound
        return _Optimum(compiled, values * units, lower_bound, 0.0, accurate=True)
    values, lower_bound, error, size = certify_conic(scaled.form, answer)
    logger.debug("A conic solve has the error %.3g, in terms of the size %.3g.", error, size)
    if not error <= _USABLE * max(size, _VANISHING):
        return "its solution did not check out"
    lower_bound = compiled.offset + cost_unit * lower_bound
    accurate = error <= _ACCURATE * size
    return _Optimum(compiled, values * units, lower_bound, cost_unit * error, accurate)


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
