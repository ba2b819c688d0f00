"""The `TwoStageProblem` of a cvxpy model that is linear after compilation."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from riskgap import limits
from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError
from riskgap.problems._random_entries import RandomEntry
from riskgap.problems._two_stage import TwoStageProblem
from riskgap.problems.cvxpy._dpp import Inputs
from riskgap.problems.cvxpy._form import Form
from riskgap.problems.cvxpy._linear import is_random, row_names, second_stage, take_bounds
from riskgap.problems.cvxpy._plain import PlainModel
from riskgap.problems.cvxpy._simplify import without_aliases
from riskgap.problems.cvxpy._stacking import SampleBuilder
from riskgap.solvers import ConvexModel, SampleModel, SolverOptions


class CompiledTwoStageProblem(TwoStageProblem):
    """What `ConvexProblem.from_model` returns for a linear model with recourse.

    A scenario holds the values of the random Parameters. The entries of `random` read them, and
    further columns that are computed from them.
    """

    _inputs: Inputs
    # Column k is the weight of each of the Parameters' values in the k-th sum of several.
    _sums: sparse.csc_array
    # Constraints such as norm1(x) <= 1 need auxiliary variables, and so lie in the second stage.
    _piecewise_constraints: SampleBuilder | None = None

    def losses(self, x: Any, scenarios: Any) -> Array:
        model = self._model(self.as_scenarios(scenarios), self._options())
        return model.losses(self.as_decision(x))

    def check_candidate(self, candidate: Any) -> Any:
        x = super().check_candidate(candidate)
        if self._piecewise_constraints is not None:
            integer = self.feasible_set().integer
            arguments = (np.zeros((1, 1)), integer, 1.0, self._options())
            if broken := ConvexModel(self._piecewise_constraints, *arguments).violation(x):
                raise InfeasibleError(f"The candidate is infeasible: it violates {broken}.")
        return x

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:  # The argument is scikit-learn's.
        return (
            f"ConvexProblem.from_model({self._n_variables()} first-stage variables, "
            f"{self._inputs.n_columns} random values)"
        )

    def _columns_used(self) -> int:
        return self._inputs.n_columns

    def _model(self, scenarios: Array, options: SolverOptions) -> SampleModel:
        table = self._inputs(scenarios)
        if self._sums.shape[1]:
            size = len(table) * sum(self._sums.shape)
            limits.check("MAX_SAMPLE_VALUES", size, "The number of random coefficients")
            table = np.hstack([table, table @ self._sums])
        return super()._model(table, options)


def two_stage_problem(
    form: Form, first: PlainModel, inputs: Inputs, sign: float, arguments: dict[str, Any]
) -> CompiledTwoStageProblem:
    """Return the problem of a linear form. Its objective is `sign` times the form's cost."""
    piecewise = {name: c for name, c in first.constraints.items() if _has_auxiliary(form, name)}
    form = without_aliases(form)
    terms, sums = form.terms.summed(inputs.n_values)
    form = replace(form, terms=terms)
    bounds, rows = take_bounds(form, np.ones(form.n_rows, dtype=bool))
    rows = np.intersect1d(rows, form.places[0])  # An empty row says nothing.
    is_later = form.holds_variables_from(form.n_decision)[rows] | is_random(form)[rows]
    later = second_stage(form, rows[is_later], np.ones(is_later.sum()), sign, RandomEntry)
    # The class needs a row and a random entry. Each gets a harmless stand-in.
    if not is_later.any():
        later |= {"T": np.zeros((1, len(later["c"]))), "W": np.zeros((1, len(later["q"])))}
        later |= {"h": [0.0], "row_sense": ">="}
    later["random"] = later["random"] or [RandomEntry("offset", None, 0, 0.0, later["offset"])]

    problem = CompiledTwoStageProblem(
        **arguments,
        **later,
        **_first_stage_rows(form, rows[~is_later]),
        bounds=bounds[: form.n_decision],
        recourse_bounds=bounds[form.n_decision :],
        recourse_integrality=form.integer[form.n_decision :].astype(int),
    )
    problem._inputs = inputs
    problem._sums = sums
    if piecewise:
        constraints = replace(first, constraints=piecewise)
        problem._piecewise_constraints = SampleBuilder(constraints, None, inputs)
    return problem


def _has_auxiliary(form: Form, name: str) -> bool:
    rows = form.rows_of.get(name, np.zeros(0, dtype=int))
    return bool(form.holds_variables_from(form.n_declared)[rows].any())


def _first_stage_rows(form: Form, rows: Array) -> dict[str, Any]:
    equations, inequalities = np.split(rows, rows.searchsorted([form.cones.n_equalities]))
    arguments = {"constraint_names": row_names(form)[np.append(inequalities, equations)].tolist()}
    for kind, own in (("ub", inequalities), ("eq", equations)):
        if len(own):
            arguments[f"A_{kind}"] = -form.fixed[own][:, : form.n_decision]
            arguments[f"b_{kind}"] = form.fixed[own][:, [-1]].toarray().ravel()
    return arguments
