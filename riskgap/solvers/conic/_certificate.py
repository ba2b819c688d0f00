"""Compute a lower bound from a conic solver's multipliers, without trusting the solver.

Take the form: minimise f(v) with b - A v in K. For multipliers z in the dual cone and any
feasible v, z'(b - A v) is at least 0. So, about the solver's point v*,

    f(v) >= f(v*) - z'(b - A v*) + r'(v - v*),   with the residual r = grad f(v*) + A'z.

A solver drives r near 0, in a norm that hides large entries. Here r is recomputed from the data,
and each column is charged for the most that its residual could gain over its variable's range.
That range comes from the linear rows. Where they give none, or where the residual is only rounding,
it is ten times the variable's value or its unit, and `_valleys` searches for what lies beyond.

References
----------
C. Jansson, D. Chaykin and C. Keil, "Rigorous error bounds for the optimal value in semidefinite
programming", SIAM Journal on Numerical Analysis 46, 2007.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers._tolerances import ROUNDING_ERROR
from riskgap.solvers.conic._cones import project_on_dual_cones
from riskgap.solvers.conic._form import ConicAnswer, ConicForm

# The range of a variable without bounds, as a multiple of its value or else of its unit.
_REACH = 10.0
# A residual within this share of its column's own terms is the solver's rounding, and no slope.
_BALANCED = 1e-7
# A value counts towards the size of the objective's terms with at most this many natural sizes.
# Terms that cancel far out would otherwise excuse any error. A point that is mostly made of such
# terms has run off along a ray, and nothing tells how much farther the objective falls.
_NEARBY = 100.0
_PROPAGATION_ROUNDS = 2


class ConicCertificate(NamedTuple):
    """What an answer proves about a scaled form.

    Attributes
    ----------
    values : ndarray
        The solver's point, within its bounds.
    lower_bound : float
    upper_bound : float
        The point's objective, with a generous charge for its violations and for rounding.
    error : float
        How far the point may be from optimal or feasible, counted in the objective. It is
        infinite if that cannot be told.
    size : float
        The sum of the sizes of the objective's terms, by which to judge `error`.
    """

    values: Array
    lower_bound: float
    upper_bound: float
    error: float
    size: float


def certify_conic(
    form: ConicForm, answer: ConicAnswer, natural_sizes: Array | float = 1.0
) -> ConicCertificate:
    """Return the lower bound that `answer` proves, and how good its point is.

    `natural_sizes` are those that the data suggest for the variables, in the form's units.
    """
    lower, upper = variable_ranges(form)
    values = np.clip(answer.values, lower, upper)
    objective = form.objective(values)
    all_terms = _size_of_terms(form, values)
    nearby = np.clip(values, -_NEARBY * natural_sizes, _NEARBY * natural_sizes)
    size = max(abs(objective), _size_of_terms(form, nearby))

    duals = project_on_dual_cones(answer.duals, form.cones)
    slacks = form.limits - form.matrix @ values
    lagrangian = objective - duals @ slacks
    lower_bound = lagrangian - _charges(form, values, duals, lower, upper).sum()

    # An infeasible point gains from its violations, at the prices of the rows.
    violations = float(np.abs(duals) @ np.abs(slacks - answer.slacks))
    upper_bound = max(objective, lower_bound) + 2 * violations + ROUNDING_ERROR * all_terms
    has_run_off = all_terms > _NEARBY * size
    error = math.inf if has_run_off else abs(objective - lower_bound) + violations
    return ConicCertificate(values, float(lower_bound), float(upper_bound), float(error), size)


def _size_of_terms(form: ConicForm, values: Array) -> float:
    return float(np.abs(form.costs) @ np.abs(values) + values @ (form.quadratic @ values) / 2)


def _charges(form: ConicForm, values: Array, duals: Array, lower: Array, upper: Array) -> Array:
    """Return the most that each column's residual can gain as its variable leaves `values`."""
    gradient = form.costs + form.quadratic @ values
    residuals = gradient + duals @ form.matrix
    terms = np.abs(form.costs) + abs(form.quadratic) @ np.abs(values)
    terms += np.abs(duals) @ abs(form.matrix)

    room = np.where(residuals > 0, values - lower, upper - values)
    reach = _REACH * np.maximum(np.abs(values), 1.0)
    # A bound of 1e30 is no better than none, and must not turn rounding into a useless bound.
    as_good_as_free = np.isinf(room) | (np.abs(residuals) <= _BALANCED * terms)
    distance = np.where(as_good_as_free, np.minimum(room, reach), room)
    return np.abs(residuals) * distance + np.finfo(float).eps * terms * np.abs(values)


def sizes_that_restore_feasibility(form: ConicForm, duals: Array) -> Array:
    """Return the size at which each variable alone would defeat a proof of infeasibility, or 0.

    The proof adds up the rows, at the prices `duals`, to one in which all variables cancel and that
    cannot hold. A solver also counts a variable as cancelled whose unit is far too small.
    """
    duals = np.where(np.abs(duals) > _BALANCED * np.abs(duals).max(initial=0), duals, 0)
    residuals = duals @ form.matrix
    lower, upper = variable_ranges(form)
    room = np.where(residuals > 0, -lower, upper)
    is_left_over = np.abs(residuals) > 0.5 * (np.abs(duals) @ abs(form.matrix))
    sizes = abs(duals @ form.limits) / np.where(is_left_over, np.abs(residuals), np.inf)
    return np.where(sizes < room, sizes, 0)


def variable_ranges(form: ConicForm) -> tuple[Array, Array]:
    """Return the lower and upper bounds that the linear rows imply for each variable."""
    cones, n_columns = form.cones, len(form.costs)
    rows = sparse.vstack([form.matrix[: cones.n_linear], -form.matrix[: cones.n_equalities]])
    limits = np.append(form.limits[: cones.n_linear], -form.limits[: cones.n_equalities])
    entries = sparse.coo_array(rows)
    row, column, coefficient = entries.row, entries.col, entries.data
    rising = coefficient > 0

    lower, upper = np.full(n_columns, -np.inf), np.full(n_columns, np.inf)
    for _ in range(_PROPAGATION_ROUNDS):
        # An entry is bounded by what the least values of the row's other entries leave.
        least = coefficient * np.where(rising, lower[column], upper[column])
        endless = np.isinf(least)
        least[endless] = 0
        others = np.bincount(row, least, len(limits))[row] - least
        rounding = 1e-14 * np.bincount(row, np.abs(least), len(limits))[row]
        bounds = (limits[row] - others + rounding) / coefficient
        known = np.bincount(row, endless, len(limits))[row] == endless
        np.minimum.at(upper, column[known & rising], bounds[known & rising])
        np.maximum.at(lower, column[known & ~rising], bounds[known & ~rising])
    return lower, upper
