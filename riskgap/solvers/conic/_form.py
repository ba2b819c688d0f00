"""The canonical form of a convex model, and a solver's answer to it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from riskgap._typing import Array


@dataclass(frozen=True, eq=False)
class Cones:
    """The product of cones in which the rows lie, in this order.

    Attributes
    ----------
    n_equalities, n_inequalities : int
        Rows that are 0, and rows that are at least 0.
    second_order : ndarray
        The size of each cone (t, w) with t >= |w|.
    semidefinite : list of int
        The order of each matrix. Its rows are the upper triangle, column by column, with the
        entries off the diagonal times sqrt(2).
    logarithmic : ndarray of bool
        One entry for each exponential cone (x, y, z) with y exp(x / y) <= z. It tells whether
        the cone models a logarithm of z, and not an exponential of x.
    powers : ndarray
        The exponent a of each cone (x, y, z) with x^a y^(1 - a) >= |z|.
    """

    n_equalities: int
    n_inequalities: int
    second_order: Array
    semidefinite: list[int]
    logarithmic: Array
    powers: Array

    @property
    def n_linear(self) -> int:
        """The number of equalities and inequalities."""
        return self.n_equalities + self.n_inequalities

    @property
    def n_rows(self) -> int:
        """The number of all rows."""
        return self._starts[-1]

    @cached_property
    def sizes(self) -> Array:
        """The number of rows of each cone, where a linear row is a cone of its own."""
        return np.concatenate(
            [
                np.ones(self.n_linear, dtype=int),
                self.second_order,
                np.array([_triangle_size(order) for order in self.semidefinite], dtype=int),
                np.full(len(self.logarithmic) + len(self.powers), 3),
            ]
        )

    @property
    def inequality_rows(self) -> slice:
        """The rows of the inequalities."""
        return slice(self.n_equalities, self.n_linear)

    @property
    def second_order_rows(self) -> slice:
        """The rows of all second-order cones."""
        return slice(self._starts[0], self._starts[1])

    @cached_property
    def second_order_heads(self) -> Array:
        """The row of each second-order cone's t."""
        return self._starts[0] + np.cumsum(self.second_order) - self.second_order

    @cached_property
    def semidefinite_rows(self) -> list[Array]:
        """The rows of each semidefinite cone."""
        ends = self._starts[1] + np.cumsum([0, *map(_triangle_size, self.semidefinite)])
        return [np.arange(start, end) for start, end in zip(ends, ends[1:], strict=False)]

    @property
    def exponential_rows(self) -> Array:
        """The rows of x, of y and of z in the exponential cones, with shape (3, n_cones)."""
        return np.arange(self._starts[2], self._starts[3]).reshape(-1, 3).T

    @property
    def power_rows(self) -> Array:
        """The rows of x, of y and of z in the power cones, with shape (3, n_cones)."""
        return np.arange(self._starts[3], self._starts[4]).reshape(-1, 3).T

    def select(self, chosen: Array) -> "Cones":
        """Return the cones under a mask that has one entry for each of `sizes`."""
        counts = [self.n_equalities, self.n_inequalities, len(self.second_order)]
        counts += [len(self.semidefinite), len(self.logarithmic)]
        kinds = np.split(chosen, np.cumsum(counts))
        return Cones(
            n_equalities=int(kinds[0].sum()),
            n_inequalities=int(kinds[1].sum()),
            second_order=self.second_order[kinds[2]],
            semidefinite=list(compress(self.semidefinite, kinds[3])),
            logarithmic=self.logarithmic[kinds[4]],
            powers=self.powers[kinds[5]],
        )

    @cached_property
    def _starts(self) -> list[int]:
        sizes = [
            self.n_linear,
            int(self.second_order.sum()),
            sum(map(_triangle_size, self.semidefinite)),
            3 * len(self.logarithmic),
            3 * len(self.powers),
        ]
        return np.cumsum(sizes).tolist()


def triangle_places(order: int) -> tuple[Array, Array]:
    """Return the row and the column in its matrix of each row of a semidefinite cone."""
    columns, rows = np.tril_indices(order)
    return rows, columns


def _triangle_size(order: int) -> int:
    return order * (order + 1) // 2


@dataclass(frozen=True, eq=False)
class ConicForm:
    """Minimise v' `quadratic` v / 2 + `costs` @ v with `limits` - `matrix` @ v in `cones`.

    The entries of v under the mask `integer` are whole numbers.
    """

    quadratic: sparse.csr_array
    costs: Array
    matrix: sparse.csr_array
    limits: Array
    cones: Cones
    integer: Array

    @property
    def is_linear(self) -> bool:
        """Whether this is a linear or a mixed-integer linear program."""
        return self.cones.n_linear == self.cones.n_rows and not self.quadratic.nnz

    @property
    def size(self) -> int:
        """The number of coefficients, rows and columns, to which the work of a step is tied."""
        return self.matrix.nnz + self.quadratic.nnz + sum(self.matrix.shape)

    def objective(self, values: Array) -> float:
        """Return the objective at `values`."""
        return float((self.costs + self.quadratic @ values / 2) @ values)


class ConicAnswer(NamedTuple):
    """What a solver returned. Nothing in it is trusted before it is certified.

    Attributes
    ----------
    status : str
        "converged", "infeasible", "unbounded", or the solver's own word for a failure.
    values, slacks, duals : ndarray
        The point v, a point of the cones near `limits - matrix @ v`, and the rows' multipliers.
    mip_bound : float or None
        With integers, the dual bound of the search tree. It takes the place of `duals`.
    n_iterations : int
    """

    status: str
    values: Array = np.zeros(0)
    slacks: Array = np.zeros(0)
    duals: Array = np.zeros(0)
    mip_bound: float | None = None
    n_iterations: int = 0
