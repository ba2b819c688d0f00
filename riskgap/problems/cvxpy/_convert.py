"""Convert a cvxpy model of one scenario into the fastest kind of problem that can hold it."""

import warnings
from collections.abc import Callable
from typing import Any

from riskgap.exceptions import InputError, RiskGapWarning
from riskgap.problems._base import SAAProblem
from riskgap.problems._parameter_laws import ParamLaw
from riskgap.problems.cvxpy._arguments import (
    check_model,
    names_of_entries,
    read_leaves,
    read_random,
)
from riskgap.problems.cvxpy._check import check_reading, trial_scenarios
from riskgap.problems.cvxpy._dpp import Inputs, as_dpp, dpp_breaker
from riskgap.problems.cvxpy._form import Form, compile_form
from riskgap.problems.cvxpy._plain import PlainModel, copy_model
from riskgap.problems.cvxpy._stacking import SampleBuilder
from riskgap.problems.cvxpy._two_stage import two_stage_problem
from riskgap.problems.cvxpy._written import list_components

_REWRITTEN = (
    "The model is not DPP, because its data are not affine in the random Parameters at {}. It was "
    "rewritten, which may slow it down. Give such a term a Parameter and a law of its own."
)
_REBUILT = (
    "The model is not DPP, because its data are not affine in the random Parameters at {}. So "
    "cvxpy compiles each scenario anew, which is many times slower. Rewrite that term: for "
    "example, quad_form(x, P) as sum_squares(L @ x), with a law for the factor L."
)


def convert_model(
    model: Any, first_stage: Any, random: Any, convex_problem: Callable[..., SAAProblem]
) -> SAAProblem:
    """Return the problem for the arguments of `ConvexProblem.from_model`."""
    check_model(model)
    decision = read_leaves(model, first_stage, "Variable", "first_stage")
    if not decision:
        raise InputError("first_stage must list at least one Variable.")
    sources, _, law = read_random(model, random)
    if law is None:
        raise InputError(
            "random must map at least one Parameter to its distribution, as in "
            "{demand: scipy.stats.norm(100, 20)}."
        )
    written = list_components(model, decision, sources)
    plain, inputs = _as_dpp_if_possible(copy_model(written), law)
    table = inputs(trial_scenarios(law))
    arguments = {
        "distribution": law,
        "sense": written.sense,
        "integrality": plain.integer[: plain.n_decision].astype(int),
        "variable_names": names_of_entries(decision),
    }

    first, rest = plain.split()
    later = compile_form(rest) if rest.problem().is_dpp() else rest
    # Without recourse the losses are affine, and a `ConvexProblem` has faster methods for those.
    if isinstance(later, Form) and later.is_linear and later.n_variables > later.n_decision:
        whole = compile_form(plain)
        if whole.is_linear:
            check_reading(written, [whole], table)
            return two_stage_problem(whole, first, inputs, written.sign, arguments)
    check_reading(written, [first, later], table)
    builder = SampleBuilder(first, later, inputs, written.sign)
    return convex_problem(builder, n_variables=plain.n_decision, **arguments)


def _as_dpp_if_possible(plain: PlainModel, law: ParamLaw) -> tuple[PlainModel, Inputs]:
    """Return the model to go on with. If it was not DPP, the law gets a note that says why."""
    inputs = Inputs(plain.sources, [], plain.promises)
    culprit = dpp_breaker(plain.problem())
    if culprit is None:
        return plain, inputs
    rewritten, own_inputs = as_dpp(plain)
    if rewritten.problem().is_dpp():
        law.add_note(_REWRITTEN.format(culprit))
        return rewritten, own_inputs
    law.add_note(_REBUILT.format(culprit))
    # The result that carries the note may be a long time in coming.
    warnings.warn(_REBUILT.format(culprit), RiskGapWarning, stacklevel=4)
    return plain, inputs
