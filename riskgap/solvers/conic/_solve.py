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
from riskgap.solvers.conic._decorrelation import better_coordinates
from riskgap.solvers.conic._form import ConicAnswer, ConicForm
from riskgap.solvers.conic._scaling import ScaledForm, scale, scale_like, significant_sizes

logger = logging.getLogger(__name__)

# Errors relative to the objective's terms: one that ends the search, and the largest of any use.
_ACCURATE = 3e-8
_USABLE = 1e-5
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
        optima: list[_Optimum] = []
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
        # A point that is better than another attempt's lower bound shows that attempt to be stuck.
        least = min(optimum.lower_bound + 2 * optimum.error for optimum in optima)
        unrefuted = [optimum for optimum in optima if optimum.lower_bound <= least]
        best = min(unrefuted, key=lambda optimum: optimum.error)
        best.compiled.assign(best.values)
        return best.lower_bound

    def units(self) -> Array:
        """Return the size that the problem's data suggest for each entry of the decision."""
        compiled = self._compile(keep_quadratic=True)
        return scale(compiled.form).units[compiled.columns(self._decision)]

    def cost_unit(self) -> float:
        """Return the size that the problem's data suggest for a term of the objective."""
        return scale(self._compile(keep_quadratic=True).form).cost_unit

    def block_sizes(self) -> Array:
        """Return the number of columns in each block that is left once the decision is fixed."""
        compiled = self._compile(keep_quadratic=True)
        of_column, _ = find_blocks(compiled.fix(self._decision, np.zeros(self._decision.size)).form)
        return np.unique(of_column, return_counts=True)[1]

    def _attempts(self, fixed: Array | None) -> Iterator[tuple[str, _Optimum | str]]:
        """Yield each solve's solver, and its optimum or the reason why it has none."""
        solvers = self._solvers()
        for solver in solvers:
            params = self._options.params(solver, first=solver == solvers[0])
            compiled = self._compile(keep_quadratic=solver == "CLARABEL")
            if fixed is None:
                compiled, scaled = self._in_good_coordinates(compiled)
            else:
                compiled = compiled.fix(self._decision, fixed)
                scaled = self._scale_recourse(compiled.form)
            for outcome in self._run(solver, params, compiled, scaled):
                yield solver, outcome

    def _in_good_coordinates(self, compiled: CompiledProblem) -> tuple[CompiledProblem, ScaledForm]:
        scaled = scale(compiled.form)
        coordinates = better_coordinates(scaled, compiled.columns(self._decision))
        if coordinates is None:
            return compiled, scaled
        compiled = compiled.substitute(self._decision, *coordinates)
        return compiled, scale(compiled.form)

    def _scale_recourse(self, form: ConicForm) -> ScaledForm:
        """Scale the problem at a fixed decision. A large one keeps the units of an earlier one."""
        earlier = self._scaled_recourse
        if (
            earlier
            and form.size >= _LARGE
            and earlier.form.cones is form.cones
            and not form.integer.any()
        ):
            return scale_like(form, earlier)
        self._scaled_recourse = scale(form)
        return self._scaled_recourse

    def _run(
        self, solver: str, params: dict[str, Any], compiled: CompiledProblem, scaled: ScaledForm
    ) -> Iterator[_Optimum | str]:
        """Yield one solver's outcomes, from the quickest way to solve to the most careful."""
        form = compiled.form
        if solver == "CLARABEL" and form.size >= _LARGE:
            answer = self._answer(solver, params, scaled.form, quick=True)
            if answer.status == "converged":
                yield _certify(compiled, scaled, answer)

        answer = self._answer(solver, params, scaled.form)
        yield _certify(compiled, scaled, answer)

        # The data can mislead about the size of the solution, which even a rough point tells.
        for sizes in self._rough_sizes(solver, params, form, scaled, answer):
            rescaled = scale(form, sizes)
            answer = self._answer(solver, params, rescaled.form)
            if answer.status == "converged":
                yield _certify(compiled, rescaled, answer)

    def _rough_sizes(
        self,
        solver: str,
        params: dict[str, Any],
        form: ConicForm,
        scaled: ScaledForm,
        answer: ConicAnswer,
    ) -> Iterator[Array]:
        """Yield the sizes of the variables in `answer`, and then in the unscaled form's."""
        if answer.status == "converged":
            yield significant_sizes(answer.values) * scaled.units
        if not form.integer.any():
            answer = self._answer(solver, params, form)
            if answer.status == "converged":
                yield significant_sizes(answer.values)

    def _answer(
        self, solver: str, params: dict[str, Any], form: ConicForm, quick: bool = False
    ) -> ConicAnswer:
        def solve(part: ConicForm) -> ConicAnswer:
            return run_solver(solver, part, params, self._options, quick)

        return solve_by_parts(form, solve)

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
