"""Read linear constraints in the form of `scipy.optimize.linprog`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap._validation import as_floats
from riskgap.exceptions import InfeasibleError, InputError
from riskgap.problems._labelled import align_bounds, align_matrix, row_labels
from riskgap.problems._names import Axis, check_names
from riskgap.solvers import Polyhedron

# HiGHS, like the MPS format, takes a bound of this size for none.
_INFINITE = 1e20


def linear_region(
    n_variables: int,
    *,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    integrality: Any = None,
    variable_names: Sequence[Any] | None = None,
) -> Polyhedron:
    """Return the set A_ub x <= b_ub, A_eq x == b_eq, for a problem's `feasible_set`.

    The arguments are those of `scipy.optimize.linprog`, with integrality 0 or 1.

    An argument with labels, such as a data frame, a series or a mapping, is matched by name: the
    columns of a matrix, `bounds` and `integrality` to `variable_names`, and `b_ub` and `b_eq` to
    the rows of their matrix. An unknown or a missing label is an error.
    """
    check_names(variable_names, n_variables)
    variables = Axis(variable_names)
    inequalities, upper_limits = _rows(A_ub, b_ub, n_variables, variables, "ub")
    equations, levels = _rows(A_eq, b_eq, n_variables, variables, "eq")
    matrix = sparse.vstack([inequalities, equations], format="csr") if len(levels) else inequalities
    bounds = align_bounds(bounds, n_variables, variables, "bounds")
    lower, upper = as_bounds(bounds, n_variables, "bounds")
    integrality = variables.align(integrality, "integrality")
    return Polyhedron(
        matrix=matrix,
        row_lower=np.append(np.full(len(upper_limits), -np.inf), levels),
        row_upper=np.append(upper_limits, levels),
        lower=lower,
        upper=upper,
        integer=as_integrality(integrality, n_variables, "integrality"),
        units=np.ones(n_variables),
        row_factors=np.ones(matrix.shape[0]),
    )


def with_equation(region: Polyhedron, coefficients: Array, level: float) -> Polyhedron:
    """Return the region with `coefficients @ x == level` as its last row."""
    return replace(
        region,
        matrix=sparse.vstack([region.matrix, sparse.csr_array(coefficients[None])], format="csr"),
        row_lower=np.append(region.row_lower, level),
        row_upper=np.append(region.row_upper, level),
        row_factors=np.append(region.row_factors, 1.0),
    )


def with_unit_variable(region: Polyhedron) -> Polyhedron:
    """Return the region with a last variable that is fixed at 1, to carry a loss's constant."""
    empty_column = sparse.csr_array((len(region.row_lower), 1))
    return replace(
        region,
        matrix=sparse.hstack([region.matrix, empty_column], format="csr"),
        lower=np.append(region.lower, 1.0),
        upper=np.append(region.upper, 1.0),
        integer=np.append(region.integer, False),
        units=np.append(region.units, 1.0),
    )


def row_name(matrix: Any, index: int, what: str) -> str:
    """Return what a message calls a row of the matrix `what`: its label, or else its position."""
    labels = row_labels(matrix) or []
    if index < len(labels) and labels != list(range(len(labels))):
        return f"{labels[index]!r}"
    return f"{what}[{index}]"


def as_matrix(matrix: Any, shape: tuple[int, int], name: str) -> sparse.csr_array:
    """Return a dense or sparse matrix of the given shape, in canonical sparse form."""
    if not sparse.issparse(matrix):
        matrix = np.atleast_2d(as_floats(matrix, name))
    if matrix.shape != shape:
        raise InputError(f"{name} must have shape {shape}, got {matrix.shape}.")
    result = sparse.csr_array(matrix, dtype=float, copy=True)
    as_floats(result.data, name)  # This refuses NaN and infinity in a sparse matrix too.
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def as_vector(vector: Any, name: str) -> Array:
    """Return a copy of a finite vector."""
    array = np.atleast_1d(as_floats(vector, name))
    if array.ndim != 1:
        raise InputError(f"{name} must be a vector, got shape {array.shape}.")
    return array.copy()


def as_bounds(bounds: Any, size: int, name: str) -> tuple[Array, Array]:
    """Return the lower and upper bounds from one pair or a pair for each variable."""
    if hasattr(bounds, "lb"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    table = np.array((0, None) if bounds is None else bounds, dtype=object)
    if table.shape not in ((2,), (1, 2), (size, 2)):
        raise InputError(
            f"{name} must be one (lower, upper) pair or {size} of them, got shape {table.shape}."
        )
    filled = np.where(np.equal(table, None), [-np.inf, np.inf], table)  # type: ignore[call-overload]
    pairs = np.broadcast_to(as_floats(filled, name, finite=False), (size, 2))
    pairs = np.where(np.abs(pairs) >= _INFINITE, np.copysign(np.inf, pairs), pairs)
    lower, upper = pairs.T
    empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        index = int(empty.argmax())
        raise InfeasibleError(
            f"The problem is infeasible: {name} of variable {index} are "
            f"({lower[index]:g}, {upper[index]:g})."
        )
    return lower.copy(), upper.copy()


def as_integrality(integrality: Any, size: int, name: str) -> Array:
    """Return which variables are integer."""
    flags = as_floats(0 if integrality is None else integrality, name)
    if flags.shape not in ((), (size,)) or ((flags != 0) & (flags != 1)).any():
        raise InputError(f"{name} must be 0 or 1, once or for each of {size} variables.")
    return np.broadcast_to(flags == 1, (size,)).copy()


def _rows(
    matrix: Any, limits: Any, n_variables: int, variables: Axis, kind: str
) -> tuple[sparse.csr_array, Array]:
    """Return the checked A_ub and b_ub, or A_eq and b_eq, as `kind` says."""
    matrix_name = f"A_{kind}"
    limits_name = f"b_{kind}"
    if (matrix is None) != (limits is None):
        raise InputError(f"{matrix_name} and {limits_name} must be given together.")
    if limits is None or np.size(limits) == 0:
        return sparse.csr_array((0, n_variables)), np.zeros(0)
    rows = Axis(row_labels(matrix), f"the row labels of {matrix_name}")
    vector = as_vector(rows.align(limits, limits_name), limits_name)
    matrix = align_matrix(matrix, rows, variables, matrix_name)
    return as_matrix(matrix, (len(vector), n_variables), matrix_name), vector
