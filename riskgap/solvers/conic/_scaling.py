"""Scale a conic form as a whole: its variables, its rows and its objective.

Each nonzero number of the form gives one equation: after scaling, its logarithm should be 0.
The scales are the least-squares solution of these equations, as Curtis and Reid proposed for
matrices. A change of units shifts that solution by exactly as much, so the scaled form is the same
in any units. So is everything that is decided on it.

A cone's rows cannot be scaled freely, since the cone must stay the same set. `_RowScales` says
which freedom each cone leaves.

References
----------
A. R. Curtis and J. K. Reid, "On the automatic scaling of matrices for Gaussian elimination",
IMA Journal of Applied Mathematics 10, 1972.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from riskgap._typing import Array
from riskgap.solvers._budget import add_work, check_deadline
from riskgap.solvers.conic._form import Cones, ConicForm, triangle_places
from riskgap.solvers.models._scaling import equilibrate

# A limit that 0 satisfies may stand in for infinity, so it says less about the variables' size.
_CAP_WEIGHT = 0.1
# A number that is this many powers of two on its harmless side counts half as much.
_OUTLIER_BITS = 3.0
_MAX_REWEIGHTINGS = 4
# Below this share of the largest value, a solution's entry is taken for 0.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class ScaledForm:
    """A form in the variables v / `units`, whose objective is counted in `cost_unit`."""

    form: ConicForm
    units: Array
    cost_unit: float


def scale(form: ConicForm, sizes: Array | None = None) -> ScaledForm:
    """Return `form` in units in which its numbers are near 1.

    `sizes` holds the known size of each variable, or 0 where there is none.
    """
    add_work(0.005 + 1e-6 * form.size)
    if form.integer.any():
        return _scale_mixed_integer(form)
    rotated = _find_rotated_cones(form)
    rotation = _rotation(form.cones, rotated)
    products = _mix_rows(form, rotation)
    row_factors, units, cost_unit = _fit_scales(products, _RowScales(form.cones, rotated), sizes)
    scaled = _apply(products, row_factors, units, cost_unit)
    scaled = _mix_rows(scaled, _logarithm_shift(form.cones, row_factors))
    return ScaledForm(_normalize_cones(_mix_rows(scaled, rotation)), units, cost_unit)


def significant_sizes(values: Array) -> Array:
    """Return the sizes of a solver's `values`, with 0 for those that are only its rounding."""
    sizes = np.abs(values)
    return np.where(sizes > _NEGLIGIBLE * sizes.max(), sizes, 0.0)


class _RowScales:
    """The logarithm of each row's factor, as a mean of two free parameters.

    Row i has `share[i]` of the parameter `first[i]`, and the rest of `second[i]`. A parameter is
    numbered by a row that has it alone.
    """

    def __init__(self, cones: Cones, rotated: Array) -> None:
        self.first = np.arange(cones.n_rows)
        self.second = np.arange(cones.n_rows)
        self.share = np.full(cones.n_rows, 0.5)

        # A second-order cone has one factor. In 2 p q >= |w|^2, p and q have one each.
        heads = np.repeat(cones.second_order_heads, cones.second_order)
        self.first[cones.second_order_rows] = heads
        self.second[cones.second_order_rows] = heads + np.repeat(rotated, cones.second_order)
        p = cones.second_order_heads[rotated]
        self.second[p] = p
        self.first[p + 1] = p + 1

        # A semidefinite matrix M stays one as D M D, for any diagonal D.
        for order, rows in zip(cones.semidefinite, cones.semidefinite_rows, strict=True):
            i, j = triangle_places(order)
            diagonal = rows[i == j]
            self.first[rows] = diagonal[i]
            self.second[rows] = diagonal[j]

        # The argument of a logarithm can have its own factor, which only shifts the value.
        x, y, z = cones.exponential_rows
        self.first[y] = self.second[y] = x
        self.first[z] = self.second[z] = np.where(cones.logarithmic, z, x)

        x, y, z = cones.power_rows
        self.first[z] = x
        self.second[z] = y
        self.share[z] = cones.powers

    def matrix(self, n_unknowns: int) -> sparse.csr_array:
        """Return the map from the unknowns, which start with the parameters, to the rows."""
        rows = np.tile(np.arange(len(self.share)), 2)
        entries = np.append(self.share, 1 - self.share), (rows, np.append(self.first, self.second))
        return sparse.csr_array(entries, shape=(len(self.share), n_unknowns))


def _fit_scales(
    form: ConicForm, row_scales: _RowScales, sizes: Array | None
) -> tuple[Array, Array, float]:
    """Return the rows' factors, the variables' units and the objective's unit."""
    n_rows, n_columns = form.matrix.shape
    n_unknowns = n_rows + n_columns + 1
    of_row = row_scales.matrix(n_unknowns)
    of_column = sparse.eye_array(n_columns, n_unknowns, k=n_rows, format="csr")
    of_objective = sparse.csr_array(
        (np.ones(n_columns), (np.arange(n_columns), np.full(n_columns, n_unknowns - 1)))
    )
    equations = _Equations()

    # A tiny coefficient or cost does no harm, and neither does a limit that is far from binding.
    entries = form.matrix.tocoo()
    equations.add(entries.data, of_row[entries.row] + of_column[entries.col], harmless=-1)
    equations.add(form.costs, of_column + of_objective, harmless=-1)
    equations.add(form.quadratic.diagonal(), 2 * of_column + of_objective, harmless=-1)
    side = np.zeros(n_rows)
    side[form.cones.inequality_rows] = np.sign(form.limits[form.cones.inequality_rows])
    equations.add(form.limits, of_row, np.where(side > 0, _CAP_WEIGHT, 1.0), harmless=side)
    if sizes is not None:
        # A known size outweighs all the coefficients of its column.
        weights = 10.0 * (1 + np.bincount(entries.col, minlength=n_columns))
        equations.add(sizes, -of_column, weights, harmless=-1)

    logarithms = equations.solve()
    row_factors = np.exp2(of_row @ logarithms)
    return row_factors, np.exp2(logarithms[n_rows:-1]), math.exp2(-logarithms[-1])


class _Equations:
    """The equations log2 |number| + `terms` @ unknowns = 0, one for each nonzero number."""

    def __init__(self) -> None:
        self._terms: list[sparse.csr_array] = []
        self._columns: list[Array] = []

    def add(
        self,
        numbers: Array,
        terms: sparse.csr_array,
        weights: Array | float = 1.0,
        *,
        harmless: Array | int,
    ) -> None:
        """Add equations. `harmless` is the sign of a residual that may be an outlier, or 0."""
        nonzero = numbers != 0
        self._terms.append(terms if nonzero.all() else terms[nonzero])
        self._columns.append(np.array(np.broadcast_arrays(numbers, weights, harmless))[:, nonzero])

    def solve(self) -> Array:
        """Return the unknowns, by least squares that are reweighted to ignore the outliers."""
        terms = sparse.vstack(self._terms, format="csr")
        transposed = terms.T.tocsr()
        numbers, prior_weights, harmless = np.hstack(self._columns)
        logarithms = np.log2(np.abs(numbers))
        unknowns, weights = np.zeros(terms.shape[1]), prior_weights
        for _ in range(1 + _MAX_REWEIGHTINGS):
            check_deadline()
            weighted = transposed.copy()
            weighted.data *= weights[weighted.indices]
            previous = unknowns
            unknowns = _solve_normal_equations(weighted @ terms, weighted @ -logarithms, previous)
            if weights is not prior_weights and np.abs(unknowns - previous).max() < _OUTLIER_BITS:
                break
            outlying = np.maximum(harmless * (logarithms + terms @ unknowns), 0)
            weights = prior_weights / (1 + (outlying / _OUTLIER_BITS) ** 4)
        return unknowns


def _solve_normal_equations(normal: sparse.csr_array, right_side: Array, start: Array) -> Array:
    """Solve by conjugate gradients, on the system with a unit diagonal."""
    diagonal = normal.diagonal()
    root = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    normal.data /= root[normal.indices] * np.repeat(root, np.diff(normal.indptr))
    solution, _ = cg(normal, right_side / root, start * root, rtol=0, atol=1e-3, maxiter=500)
    return solution / root


def _find_rotated_cones(form: ConicForm) -> Array:
    """Return which second-order cones have the rows (p + q, p - q, w), and so bound p q.

    cvxpy writes every power that way, as in 4 t * 1 >= (2 x)^2 for t >= x^2. Such a cone compares
    t with 1, which defeats a solver unless p and q can be scaled apart.
    """
    heads, large_enough = form.cones.second_order_heads, form.cones.second_order > 2
    if not large_enough.any():
        return large_enough
    rows = sparse.hstack([form.matrix, sparse.csr_array(form.limits[:, None])], format="csr")
    first, second = rows[heads], rows[heads + large_enough]
    as_written = np.diff(first.indptr) + np.diff(second.indptr)
    as_product = np.diff((first + second).indptr) + np.diff((first - second).indptr)
    return large_enough & (as_product < as_written)


def _rotation(cones: Cones, rotated: Array) -> sparse.csr_array | None:
    """Return the map (s, t) -> (s + t, s - t) / sqrt(2) of the rotated cones: its own inverse."""
    if not rotated.any():
        return None
    first, half = cones.second_order_heads[rotated], math.sqrt(0.5)
    diagonal, beside = np.ones(cones.n_rows), np.zeros(cones.n_rows - 1)
    diagonal[first] = beside[first] = half
    diagonal[first + 1] = -half
    return sparse.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1], format="csr")


def _logarithm_shift(cones: Cones, row_factors: Array) -> sparse.csr_array | None:
    """Return the map x -> x + y log k, which restores an exponential cone whose z became k z."""
    if not cones.logarithmic.any():
        return None
    x, y, z = cones.exponential_rows
    shifts = np.log(row_factors[z] / row_factors[y])
    identity = sparse.eye_array(cones.n_rows, format="csr")
    return identity + sparse.csr_array((shifts, (x, y)), shape=identity.shape)


def _mix_rows(form: ConicForm, mixing: sparse.csr_array | None) -> ConicForm:
    if mixing is None:
        return form
    return replace(form, matrix=mixing @ form.matrix, limits=mixing @ form.limits)


def _apply(form: ConicForm, row_factors: Array, units: Array, cost_unit: float) -> ConicForm:
    return replace(
        form,
        quadratic=_scale_matrix(form.quadratic, units / cost_unit, units),
        costs=form.costs * units / cost_unit,
        matrix=_scale_matrix(form.matrix, row_factors, units),
        limits=form.limits * row_factors,
    )


def _scale_matrix(matrix: sparse.csr_array, rows: Array, columns: Array) -> sparse.csr_array:
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    # SciPy sorts indices in place, which would scramble another matrix that shares them.
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def _normalize_cones(form: ConicForm) -> ConicForm:
    """Divide each cone by its largest number, so that no limit far from binding stands out."""
    sizes = form.cones.sizes
    largest = np.maximum(abs(form.matrix).max(axis=1).toarray().ravel(), np.abs(form.limits))
    of_cone = np.maximum.reduceat(largest, np.cumsum(sizes) - sizes) if len(sizes) else largest
    row_factors = np.repeat(1 / np.where(of_cone > 0, of_cone, 1.0), sizes)
    return _apply(form, row_factors, np.ones(len(form.costs)), 1.0)


def _scale_mixed_integer(form: ConicForm) -> ScaledForm:
    """Scale as for any linear model with integers, which keep the unit 1 and may have a big M."""
    entries = form.matrix.tocoo()
    row_factors, units, cost_unit = equilibrate(
        (entries.row, entries.col, entries.data),
        form.limits,
        np.zeros((2, len(form.costs))),
        form.costs,
        form.integer,
    )
    return ScaledForm(_apply(form, row_factors, units, cost_unit), units, cost_unit)
