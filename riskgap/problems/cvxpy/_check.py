"""Compare what was read from a model with cvxpy's own evaluation of the user's objects.

The Variables and the random Parameters get trial values. The objective and each constraint are
then computed twice. Two different functions hardly ever agree at a random point, so this finds a
misreading without knowing what kind of term caused it.

In a form, an atom such as abs or norm has become an auxiliary variable that bounds it. A small
solve moves those variables as far as they can go, which is to the atoms' values.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, InputError, SolverError, UnboundedError
from riskgap.problems.cvxpy._form import Form
from riskgap.problems.cvxpy._plain import PlainModel
from riskgap.problems.cvxpy._stacking import Copies
from riskgap.problems.cvxpy._trees import cut, flatten, values_replaced
from riskgap.problems.cvxpy._written import Written, structural_zeros
from riskgap.sampling import Distribution, borrowed_global_state
from riskgap.solvers import SolverOptions
from riskgap.solvers.conic._solve import ConicProblem
from riskgap.solvers.convex._expressions import is_elementwise

_OBJECTIVE = "The objective"
N_TRIALS = 3
# Relative to the sizes of the terms: for arithmetic alone, and where a solver took part.
_TOLERANCE = 1e-9
_SOLVER_TOLERANCE = 1e-4


class _Reading(NamedTuple):
    """The values of a component, and by how much each may be off."""

    values: Array
    errors: Array


def trial_scenarios(law: Distribution, n: int = N_TRIALS) -> Array:
    """Return draws that leave every generator of the user's as it was."""
    with borrowed_global_state():
        return law.sample(n, np.random.default_rng(0))


def check_reading(written: Written, parts: Sequence[Form | PlainModel], table: Array) -> None:
    """Raise `InputError` for a component that differs between `written` and the sum of `parts`.

    `table` holds the values of the Parameters, in a row for each trial.
    """
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Reading from a sparse CVXPY expression")
        for values, size in zip(table, _trial_sizes(parts, table), strict=True):
            for point in _trial_points(written, parts, values, size, rng):
                if _compare(written, parts, point, values):
                    break


def _trial_sizes(parts: Sequence[Form | PlainModel], table: Array) -> Array:
    """Return sizes below, among and above the model's limits, to show both sides of a kink."""
    limits = [table]
    for form in (part for part in parts if isinstance(part, Form)):
        limits.append(form.entries(table)[:, form.places[1] == form.n_variables])
    sizes = np.abs(np.hstack(limits))
    sizes = sizes[sizes > 0] if sizes.any() else np.ones(1)
    return np.array([sizes.min() / 10, np.median(sizes) / 3, sizes.max()])


def _trial_points(
    written: Written,
    parts: Sequence[Form | PlainModel],
    values: Array,
    size: float,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Yield a random point, and then a feasible one in case that was outside an atom's domain."""
    drawn = size * np.concatenate([_random_value(leaf, rng).ravel() for leaf in written.unknowns])
    yield drawn
    for form in (part for part in parts if isinstance(part, Form)):
        point = cp.Variable(form.n_declared)
        constraints = Copies(form, point, values[None]).constraints()
        if _minimize(cp.norm1(point - drawn), constraints, point) is not None:
            yield point.value


def _random_value(leaf: Any, rng: np.random.Generator) -> Array:
    """Return a value that has the sign and the structure on which the DCP rules relied."""
    value = rng.uniform(1, 9, leaf.shape) * ~structural_zeros(leaf)
    if leaf.size > 1 and leaf.is_symmetric():
        value = value @ value.swapaxes(-1, -2) / 10
    return np.asarray(-value if leaf.is_nonpos() or leaf.attributes["NSD"] else value)


def _compare(
    written: Written, parts: Sequence[Form | PlainModel], point: Array, values: Array
) -> bool:
    """Compare at one point, and return whether every component had a value there."""
    constraints = written.constraints | written.implied
    expected = _evaluate(written, constraints, point, values)
    readings = [
        _read_form(part, point, values, expected, constraints)
        if isinstance(part, Form)
        else _evaluate(part, part.constraints, point, values)
        for part in parts
    ]
    costs = np.sum([reading[_OBJECTIVE] for reading in readings], axis=0)
    read = {name: own for reading in readings for name, own in reading.items()}
    read[_OBJECTIVE] = _Reading(*costs)
    is_complete = True
    for name, own in read.items():
        difference = np.abs(own.values - expected[name].values)
        # An infinite limit constrains nothing, and NaN shows nothing.
        is_wrong = np.isfinite(difference) & (difference > own.errors + expected[name].errors)
        if is_wrong.any():
            entry = is_wrong.argmax()
            raise InputError(
                f"{name if name == _OBJECTIVE else f'The constraint {name}'} was not read as it is "
                f"written. At a trial point cvxpy computes {expected[name].values[entry]:.8g} for "
                f"it, and its converted form gives {own.values[entry]:.8g}. Write it with other "
                "atoms, and with the random Parameters themselves."
            )
        is_complete &= not np.isnan(difference).any()
    return is_complete


def _evaluate(
    model: Written | PlainModel, constraints: dict[str, Any], point: Array, values: Array
) -> dict[str, _Reading]:
    """Return cvxpy's values of a model's components."""
    unknowns = model.decision + model.recourse
    leaves = unknowns + [source.parameter for source in model.sources]
    trial = cut(point, unknowns) + [values[source.columns] for source in model.sources]
    with values_replaced(leaves, trial):
        cost = flatten(model.cost.value)
        readings = {name: _evaluate_constraint(c) for name, c in constraints.items()}
    return {_OBJECTIVE: _Reading(cost, _TOLERANCE * np.abs(cost)), **readings}


def _evaluate_constraint(constraint: Any) -> _Reading:
    """Return the rows of a comparison. A cone's come in another order, so their norm stands in."""
    if is_elementwise(constraint):
        left, right = (
            np.broadcast_to(flatten(side.value).reshape(side.shape), constraint.shape).ravel()
            for side in constraint.args
        )
        return _Reading(right - left, _TOLERANCE * (np.abs(left) + np.abs(right)))
    sides = [flatten(side.value).reshape(side.shape) for side in constraint.args]
    if isinstance(constraint, cp.constraints.PSD):
        sides = [(sides[0] + sides[0].swapaxes(-1, -2)) / 2]
    norm = np.atleast_1d(np.linalg.norm(np.concatenate([side.ravel() for side in sides])))
    return _Reading(norm, _TOLERANCE * norm)


def _read_form(
    form: Form,
    point: Array,
    values: Array,
    expected: dict[str, _Reading],
    constraints: dict[str, Any],
) -> dict[str, _Reading]:
    """Return a form's values of the components that it holds."""
    rows_of = {name: rows.ravel() for name, rows in form.rows_of.items() if name in constraints}
    rows_of[_OBJECTIVE] = np.array([form.n_rows])
    matrix = sparse.csr_array((form.entries(values[None])[0], form.places), form.fixed.shape)
    has_auxiliary = form.holds_variables_from(form.n_declared)

    def sizes(auxiliary: Array) -> Array:
        return abs(matrix) @ np.abs(np.concatenate([point, auxiliary, [1.0]]))

    auxiliary, gap = np.zeros(form.n_variables - form.n_declared), 0.0
    scales = sizes(auxiliary)
    for name, rows in rows_of.items():
        scales[rows] += np.nan_to_num(np.abs(expected[name].values), posinf=0.0)
    scales[scales == 0] = 1.0
    if len(auxiliary):
        is_read = np.isin(np.arange(form.n_rows + 1), np.concatenate(list(rows_of.values())))
        auxiliary, gap = _tighten(form, point, values, is_read, scales)

    row_values = matrix @ np.concatenate([point, auxiliary, [1.0]])
    solver_errors = _SOLVER_TOLERANCE * (sizes(auxiliary) + scales) + 2 * gap * scales
    errors = np.where(has_auxiliary, solver_errors, _TOLERANCE * scales)
    readings = {name: _Reading(row_values[rows], errors[rows]) for name, rows in rows_of.items()}
    for name, reading in readings.items():
        if name in constraints and not is_elementwise(constraints[name]):
            readings[name] = _Reading(*np.linalg.norm(reading, axis=1, keepdims=True))
    return readings


def _tighten(
    form: Form, point: Array, values: Array, is_read: Array, scales: Array
) -> tuple[Array, float]:
    """Return the auxiliary values that are best for the rows `is_read`, and the solver's gap.

    The DCP rules let one set of values be best for all those rows. They are NaN if none exists.
    """
    copy = Copies(form, cp.Constant(point), values[None])
    weights = np.zeros(form.n_rows + 1)
    weights[form.cones.inequality_rows] = -1.0
    weights[-1] = 1.0
    weights *= is_read / scales
    # A cone without auxiliary variables is a condition on the point, which need not be feasible.
    cone_of_row = np.repeat(np.arange(len(form.cones.sizes)), form.cones.sizes)
    has_auxiliary = form.holds_variables_from(form.n_declared)[:-1]
    is_definition = np.isin(cone_of_row, cone_of_row[has_auxiliary]) & ~is_read[:-1]
    objective = weights @ copy.rows(np.arange(form.n_rows + 1))
    gap = _minimize(objective, copy.constraints(is_definition), copy.own.variables()[0])
    return (np.full(copy.own.size, np.nan), 0.0) if gap is None else (copy.own.value, gap)


def _minimize(objective: Any, constraints: list[Any], variable: Any) -> float | None:
    """Give the variables their best values, and return the gap, or None if there are none."""
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with suppress(InfeasibleError, UnboundedError, SolverError):
        lower_bound = ConicProblem(problem, variable, SolverOptions()).solve()
        return abs(float(objective.value) - lower_bound)
    return None
