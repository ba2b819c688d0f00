"""The arguments of a `Stage`, from a linear cvxpy model."""

from typing import Any

import numpy as np

from riskgap._entries import entry_names
from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.problems._random_entries import Term
from riskgap.problems.cvxpy._arguments import (
    Randomness,
    check_listed_once,
    check_model,
    names_of_entries,
    read_previous,
    read_random,
)
from riskgap.problems.cvxpy._check import N_TRIALS, check_reading, trial_scenarios
from riskgap.problems.cvxpy._dpp import Inputs, dpp_breaker
from riskgap.problems.cvxpy._form import Form, compile_form
from riskgap.problems.cvxpy._linear import row_names, second_stage, take_bounds
from riskgap.problems.cvxpy._plain import PlainModel, copy_model
from riskgap.problems.cvxpy._trees import flatten
from riskgap.problems.cvxpy._written import Written, list_components
from riskgap.solvers.convex._constructs import shorten
from riskgap.solvers.convex._expressions import is_elementwise

# So many draws of a stage's law must have the signs on which its model's convexity rests.
_DRAWS_CHECKED = 10_000


def stage_arguments(model: Any, previous: Any, random: Any) -> dict[str, Any]:
    """Return the arguments of `Stage` for those of `Stage.from_model`."""
    check_model(model)
    if not model.variables():
        raise InputError("The model of a stage needs at least one Variable.")
    states, state_names = read_previous(model, {} if previous is None else previous)
    randomness = read_random(model, {} if random is None else random)
    sources = randomness.sources
    check_listed_once(states + [source.parameter for source in sources], "previous and random")
    written = list_components(model, states, sources)
    plain = copy_model(written)
    form = _compile_linear(plain)
    check_reading(written, [form], _trial_values(randomness, plain))

    is_given, sides = _given_rows(form, written)
    bounds, rows = take_bounds(form, ~is_given & form.holds_variables_from(form.n_decision)[:-1])
    arguments = second_stage(form, rows, sides[rows], written.sign, Term)
    if not len(rows):
        arguments |= {"T": None, "W": None, "h": None, "row_sense": ">="}
    names = names_of_entries(written.recourse)
    n_auxiliary = len(arguments["q"]) - len(names)
    return arguments | {
        "distribution": randomness.law,
        "bounds": bounds[form.n_decision :],
        "integrality": form.integer[form.n_decision :].astype(int),
        "variable_names": names + entry_names("_auxiliary", (n_auxiliary,)),
        "constraint_names": row_names(form)[rows].tolist() or None,
        "observed_names": randomness.names or None,
        "observed_checks": [promise.check for promise in plain.promises],
        "state_names": state_names,
        "initial_state": _values(states),
        "n_auxiliary": n_auxiliary,
        "sense": written.sense,
    }


def _compile_linear(plain: PlainModel) -> Form:
    if culprit := dpp_breaker(plain.problem()):
        raise InputError(
            f"The data of a stage must be affine in its random Parameters, and are not at "
            f"{culprit}. Give this term a Parameter and a law of its own."
        )
    form = compile_form(plain)
    if not form.is_linear:
        curved = (
            f"the constraint {shorten(constraint)}"
            for constraint in plain.constraints.values()
            if not (is_elementwise(constraint) and constraint.expr.is_pwl())
        )
        culprit = next(curved, f"the objective {shorten(plain.cost)}")
        raise InputError(f"A stage must be linear or piecewise linear, and {culprit} is not.")
    return form


def _trial_values(randomness: Randomness, plain: PlainModel) -> Array:
    """Return random values for the check. If their law comes later, any of the right sign do."""
    inputs = Inputs(plain.sources, [], plain.promises)
    if randomness.law is None:
        values = np.random.default_rng(0).uniform(1, 9, (N_TRIALS, inputs.n_columns))
        for parameter, columns in randomness.sources:
            values[:, columns] *= -1 if parameter.is_nonpos() else 1
        return values
    if plain.promises:
        inputs(trial_scenarios(randomness.law, _DRAWS_CHECKED))
    return trial_scenarios(randomness.law)


def _given_rows(form: Form, written: Written) -> tuple[Array, Array]:
    """Return which rows are the user's constraints, and the factor that restores their sides.

    cvxpy stores a >= b as b <= a. So the right-hand side of an inequality is taken to be its side
    without Variables, and the larger side if both have some.
    """
    is_given, sides = np.zeros(form.n_rows, dtype=bool), np.full(form.n_rows, -1.0)
    for name, constraint in written.constraints.items():
        rows = form.rows_of.get(name, np.zeros(0, dtype=int)).ravel()
        is_given[rows] = True
        if not constraint.args[0].variables():
            sides[rows[rows >= form.cones.n_equalities]] = 1.0
    return is_given, sides


def _values(parameters: list[Any]) -> Array | None:
    """Return the entries of the Parameters, if all of them have a value."""
    if any(parameter.value is None for parameter in parameters):
        return None
    return np.concatenate([np.zeros(0), *(flatten(parameter.value) for parameter in parameters)])
