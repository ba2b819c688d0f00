"""A feasible set given by linear constraints."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers._tolerances import FEASIBILITY_TOLERANCE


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
        rows, units, matrix = self.row_factors, self.units, self.matrix
        data = matrix.data * rows[self.entry_rows] * units[matrix.indices]
        return replace(
            self,
            matrix=sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape),
            row_lower=self.row_lower * rows,
            row_upper=self.row_upper * rows,
            lower=self.lower / units,
            upper=self.upper / units,
            units=np.ones(len(units)),
            row_factors=np.ones(len(rows)),
        )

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
        # A limit of 0 gives no size, so the decision's own serves, up to 1.
        floor = float(np.clip(np.abs(x).max(), 1e-4, 1))
        rows, count = self.entry_rows, len(self.row_lower)
        # An integer is exact: as slack, its big M would let a closed switch pass anything.
        whole, data, columns = self.integer & integrality, self.matrix.data, self.matrix.indices
        values = np.where(whole, np.round(x), x)
        activity = np.bincount(rows, data * values[columns], count)
        terms = np.maximum(np.abs(values), floor * ~whole)
        size = np.bincount(rows, np.abs(data) * terms[columns], count)
        checks: list[tuple[str, Array, Any]] = [
            ("lower", self.lower - x, np.maximum(np.abs(x), floor)),
            ("upper", x - self.upper, np.maximum(np.abs(x), floor)),
            ("integer", np.abs(x - values), 10.0),
            ("row", np.maximum(self.row_lower - activity, activity - self.row_upper), size),
        ]
        for kind, excess, scale in checks:
            broken = excess > tolerance * scale
            if broken.any():
                return kind, int(broken.argmax()), float(excess[broken.argmax()])
        return None

    def with_bounds(self) -> tuple[Array, Array, Array, Array, Array]:
        """Return the starts, columns, values and both limits of the rows and then the bounds."""
        matrix, own = self.matrix, np.arange(len(self.lower))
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
            whole = np.flatnonzero(self.integer)
            constraints.append(z[whole] == cp.Variable(len(whole), integer=True))
        return cp.multiply(self.units, z), constraints
