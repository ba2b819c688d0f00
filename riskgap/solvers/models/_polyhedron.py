"""A feasible set given by linear constraints."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers._tolerances import FEASIBILITY_TOLERANCE
from riskgap.solvers.models._scaling import Scaling, equilibrate


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """row_lower <= matrix @ x <= row_upper and lower <= x <= upper, with some x integer.

    Solvers work on x / `units`, with each row multiplied by its entry of `row_factors`.
    """

    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Array
    units: Array
    row_factors: Array

    @cached_property
    def entry_rows(self) -> Array:
        """The row of each stored entry of `matrix`."""
        return np.repeat(np.arange(len(self.row_lower)), np.diff(self.matrix.indptr))

    @cached_property
    def scaled(self) -> "Polyhedron":
        """The same set in the solvers' units."""
        rows = self.row_factors
        units = self.units
        matrix = self.matrix
        data = matrix.data * rows[self.entry_rows] * units[matrix.indices]
        # SciPy sorts indices in place, which would scramble another matrix that shares them.
        entries = (data, matrix.indices.copy(), matrix.indptr.copy())
        return replace(
            self,
            matrix=sparse.csr_array(entries, shape=matrix.shape),
            row_lower=self.row_lower * rows,
            row_upper=self.row_upper * rows,
            lower=self.lower / units,
            upper=self.upper / units,
            units=np.ones(len(units)),
            row_factors=np.ones(len(rows)),
        )

    def scaling(self, costs: Array) -> Scaling:
        """Return units in which the constraints, and costs of this size, are near 1."""
        return equilibrate(
            entries=(self.entry_rows, self.matrix.indices, self.matrix.data),
            limits=self.row_upper,
            required=(self.row_lower > 0) | (self.row_upper < 0),
            bounds=np.array([self.lower, self.upper]),
            costs=costs,
            integer=self.integer,
        )

    def in_units(self, units: Array) -> "Polyhedron":
        """Return the set with these units, and each row scaled to a largest entry of 1."""
        largest = np.zeros(len(self.row_lower))
        np.maximum.at(largest, self.entry_rows, abs(self.matrix.data) * units[self.matrix.indices])
        return replace(self, units=units, row_factors=1 / np.where(largest > 0, largest, 1.0))

    def snap(self, x: Array) -> Array:
        """Return `x` within its bounds, with its integers rounded."""
        x = np.clip(x, self.lower, self.upper)
        return np.where(self.integer, np.round(x), x) + 0.0

    def violation(
        self, x: Array, integrality: bool = True, tolerance: float = FEASIBILITY_TOLERANCE
    ) -> tuple[str, int, float] | None:
        """Return (kind, index, amount) of a constraint that `x` breaks, or None.

        The tolerance is relative to the constraint's own terms.
        """
        is_integer = self.integer & integrality
        if self._first_violation(x, is_integer, tolerance, floor=0.0) is None:
            return None
        # Terms that should be 0 come with rounding errors, and have no size to judge those by.
        return self._first_violation(x, is_integer, tolerance, self._least_sizes(x))

    def _least_sizes(self, x: Array) -> Array:
        """Return the size that each entry of `x` counts as having, even if it is 0.

        It is the size of the whole decision, up to one unit. That is measured in the user's units
        and in those that the constraints suggest, and the stricter of the two holds: the first
        fail for very small variables, the second where large limits stand in for infinity.
        """

        def sizes_in(units: Any) -> Array:
            return units * np.clip(np.abs(x / units).max(), 1e-4, 1)

        return np.minimum(sizes_in(1.0), sizes_in(self._suggested_units))

    @cached_property
    def _suggested_units(self) -> Array:
        return self.scaling(np.zeros(len(self.lower))).units

    def _first_violation(
        self, x: Array, is_integer: Array, tolerance: float, floor: Any
    ) -> tuple[str, int, float] | None:
        # An integer is exact and gets no floor: its big M would let a closed switch pass anything.
        values = np.where(is_integer, np.round(x), x)
        sizes = np.maximum(np.abs(values), floor * ~is_integer)
        columns = self.matrix.indices
        n_rows = len(self.row_lower)
        activity = np.bincount(self.entry_rows, self.matrix.data * values[columns], n_rows)
        row_sizes = np.bincount(self.entry_rows, np.abs(self.matrix.data) * sizes[columns], n_rows)
        bound_sizes = np.maximum(np.abs(x), np.where(is_integer, 1.0, floor))
        checks: list[tuple[str, Array, Any]] = [
            ("lower", self.lower - x, bound_sizes),
            ("upper", x - self.upper, bound_sizes),
            ("integer", np.abs(x - values), 10.0),
            ("row", np.maximum(self.row_lower - activity, activity - self.row_upper), row_sizes),
        ]
        for kind, excess, size in checks:
            broken = excess > tolerance * size
            if broken.any():
                index = int(broken.argmax())
                return kind, index, float(excess[index])
        return None

    def with_bounds(self) -> tuple[Array, Array, Array, Array, Array]:
        """Return the starts, columns, values and both limits of the rows and then the bounds."""
        matrix = self.matrix
        own = np.arange(len(self.lower))
        return (
            np.append(matrix.indptr, matrix.nnz + 1 + own),
            np.append(matrix.indices, own),
            np.append(matrix.data, np.ones(len(own))),
            np.append(self.row_lower, self.lower),
            np.append(self.row_upper, self.upper),
        )

    def inequalities(self) -> tuple[sparse.csr_array, Array, int]:
        """Return (G, b, k): the set is G x <= b, with equality in the first k rows."""
        starts, columns, values, low, high = self.with_bounds()
        matrix = sparse.csr_array((values, columns, starts), shape=(len(low), len(self.lower)))
        equal = np.flatnonzero(low == high)
        above = np.flatnonzero((high < np.inf) & (low != high))
        below = np.flatnonzero((low > -np.inf) & (low != high))
        stacked = matrix[np.concatenate([equal, above, below])]
        stacked.data[stacked.indptr[len(equal) + len(above)] :] *= -1
        return stacked, np.concatenate([high[equal], high[above], -low[below]]), len(equal)

    def to_cvxpy(self) -> tuple[Any, list[Any]]:
        """Return a cvxpy vector in the original units, and the constraints that keep it here."""
        import cvxpy as cp

        z = cp.Variable(len(self.lower))
        matrix, limits, k = self.scaled.inequalities()
        constraints = [matrix[:k] @ z == limits[:k]] if k else []
        if k < len(limits):
            constraints.append(matrix[k:] @ z <= limits[k:])
        if self.integer.any():
            integers = np.flatnonzero(self.integer)
            constraints.append(z[integers] == cp.Variable(len(integers), integer=True))
        return cp.multiply(self.units, z), constraints
