"""The ladder of ways in which one solver tries one form. Each answer is certified.

1. A large form is first solved without refining the steps, which is quicker.
2. The form is solved in the units that its data suggest.
3. The data can mislead, as with a huge penalty or a bound of a billion that stands for infinity.
   So it is solved again in units from a proof of infeasibility, from the first answer, and from
   an answer to the unscaled form.

An answer counts only once no valley is left at it. Each valley becomes a variable of its own, and
the form is solved again.

A result is *accurate* if its bound and its value agree to 3e-8 of the objective's terms, and
*usable* up to 1e-5. Both sides of these tests change alike with the units.
"""

import logging
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers._result import FLAT_VALLEY
from riskgap.solvers.conic._backends import run_solver
from riskgap.solvers.conic._blocks import solve_by_parts
from riskgap.solvers.conic._certificate import certify_conic, sizes_that_restore_feasibility
from riskgap.solvers.conic._compile import CompiledProblem
from riskgap.solvers.conic._form import ConicAnswer, ConicForm
from riskgap.solvers.conic._scaling import ScaledForm, scale, significant_sizes
from riskgap.solvers.conic._valleys import find_valleys

logger = logging.getLogger(__name__)

# From this size on, a form is worth a quick solve that may have to be repeated.
_LARGE_FORM = 20_000
# Errors relative to the objective's terms: one that ends the search, and the largest of any use.
_ACCURATE = 3e-8
_USABLE = 1e-5
# An objective whose terms vanish at the optimum is judged by this share of the cost unit.
_VANISHING = 1e-3
_MAX_VALLEY_ROUNDS = 4


class Optimum(NamedTuple):
    """A certified point, in the problem's own units."""

    compiled: CompiledProblem
    values: Array
    lower_bound: float
    upper_bound: float
    error: float
    accurate: bool


class Attempts:
    """The attempts of the solver `name`, under the user's options `params` for it."""

    def __init__(self, name: str, params: dict[str, Any]) -> None:
        self._name = name
        self._params = params

    def outcomes(self, compiled: CompiledProblem, scaled: ScaledForm) -> Iterator[Optimum | str]:
        """Yield each attempt's optimum, or the reason why it has none."""
        for rescaled, answer in self._answers(compiled.form, scaled):
            outcome = _certify(compiled, rescaled, answer, scaled.units / rescaled.units)
            yield self._follow_valleys(compiled, rescaled, answer, outcome)

    def _answers(
        self, form: ConicForm, scaled: ScaledForm
    ) -> Iterator[tuple[ScaledForm, ConicAnswer]]:
        """Yield answers and their scalings, from the quickest way to solve to the most careful."""
        if self._name == "CLARABEL" and form.size >= _LARGE_FORM:
            answer = self._solve(scaled.form, quick=True)
            if answer.status == "converged":
                yield scaled, answer

        answer = self._solve(scaled.form)
        if answer.status == "infeasible":
            scaled, answer = self._question_infeasibility(form, scaled, answer)
        yield scaled, answer

        for sizes in self._rough_sizes(form, scaled, answer):
            rescaled = scale(form, sizes)
            answer = self._solve(rescaled.form)
            if answer.status == "converged":
                yield rescaled, answer

    def _question_infeasibility(
        self, form: ConicForm, scaled: ScaledForm, verdict: ConicAnswer
    ) -> tuple[ScaledForm, ConicAnswer]:
        """Return an answer in larger units if the `verdict` rests on units that are too small."""
        if len(verdict.duals) != len(form.limits):
            return scaled, verdict
        needed = sizes_that_restore_feasibility(scaled.form, verdict.duals)
        if not needed.any():
            return scaled, verdict
        rescaled = scale(form, needed * scaled.units)
        return rescaled, self._solve(rescaled.form)

    def _rough_sizes(
        self, form: ConicForm, scaled: ScaledForm, answer: ConicAnswer
    ) -> Iterator[Array]:
        """Yield the sizes of the variables in `answer`, and then in the unscaled form's."""
        if answer.status == "converged":
            yield significant_sizes(answer.values) * scaled.units
        if not form.integer.any():
            answer = self._solve(form)
            if answer.status == "converged":
                yield significant_sizes(answer.values)

    def _follow_valleys(
        self,
        compiled: CompiledProblem,
        scaled: ScaledForm,
        answer: ConicAnswer,
        outcome: Optimum | str,
    ) -> Optimum | str:
        """Return `outcome`, or that of solving along the valleys at `answer` until none is left."""
        least = math.inf
        for _ in range(_MAX_VALLEY_ROUNDS):
            if isinstance(outcome, Optimum):
                least = min(least, outcome.upper_bound)
            has_prices = answer.status == "converged" and answer.mip_bound is None
            valleys = find_valleys(scaled.form, answer) if has_prices else None
            if valleys is None:
                break

            logger.debug("Solving again along %d flat valleys.", np.count_nonzero(valleys.lengths))
            change = sparse.csr_array(sparse.diags_array(scaled.units) @ valleys.basis)
            compiled = compiled.change_columns(np.zeros(len(scaled.units)), change)
            scaled, answer, outcome = self._solve_along(compiled, valleys.lengths)
        else:
            return FLAT_VALLEY
        if isinstance(outcome, str):
            return outcome if math.isinf(least) else FLAT_VALLEY
        return outcome if outcome.lower_bound <= least else FLAT_VALLEY

    def _solve_along(
        self, compiled: CompiledProblem, lengths: Array
    ) -> tuple[ScaledForm, ConicAnswer, Optimum | str]:
        """Solve with valleys of these `lengths`, or else far shorter ones, as they may end soon."""
        for sizes in (lengths, np.sqrt(lengths)):
            scaled = scale(compiled.form, sizes)
            answer = self._solve(scaled.form)
            outcome = _certify(compiled, scaled, answer)
            if isinstance(outcome, Optimum):
                break
        return scaled, answer, outcome

    def _solve(self, form: ConicForm, quick: bool = False) -> ConicAnswer:
        def solve_part(part: ConicForm) -> ConicAnswer:
            return run_solver(self._name, part, self._params, quick)

        return solve_by_parts(form, solve_part)


def _certify(
    compiled: CompiledProblem,
    scaled: ScaledForm,
    answer: ConicAnswer,
    natural_sizes: Array | float = 1.0,
) -> Optimum | str:
    """Return what an answer proves, or the reason why it proves too little."""
    if answer.status != "converged":
        return answer.status
    units, cost_unit = scaled.units, scaled.cost_unit
    if answer.mip_bound is not None:
        values = np.where(scaled.form.integer, np.round(answer.values), answer.values)
        lower_bound = compiled.offset + cost_unit * answer.mip_bound
        return Optimum(compiled, values * units, lower_bound, lower_bound, 0.0, accurate=True)
    values, lower_bound, upper_bound, error, size = certify_conic(
        scaled.form, answer, natural_sizes
    )
    logger.debug("A conic solve has the error %.3g, in terms of the size %.3g.", error, size)
    if not error <= _USABLE * max(size, _VANISHING):
        return "its solution did not check out"
    lower_bound = compiled.offset + cost_unit * lower_bound
    upper_bound = compiled.offset + cost_unit * upper_bound
    accurate = error <= _ACCURATE * size
    return Optimum(compiled, values * units, lower_bound, upper_bound, cost_unit * error, accurate)
