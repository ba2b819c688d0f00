"""The simplex tableaux of many scenarios, each held as a small change to that of the core.

A tableau has a row for each basic variable and a column for each nonbasic one, and a pivot
exchanges two of them. After k exchanges, at the rows r_i and the columns q_i, the core's tableau T
has become T - L K R. Here column i of L is column q_i of T less the unit vector r_i, and row i of R
is row r_i of T plus the unit vector q_i. Only the k by k matrix K must be stored for a scenario,
and a pivot needs just one row and one column of the product.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers._tolerances import FLOAT_NOISE
from riskgap.solvers.stages._core import Core
from riskgap.solvers.stages._standard_form import BASIC

# From this many multiplications, a product with the tableau pays for skipping the zeros.
_SPARSE_PRODUCT = 1_500_000
# Room is made for at least this many pivots at a time. Most scenarios need few, or none.
_MIN_ROOM = 8


class Line(NamedTuple):
    """One row, or one column, of each tableau.

    `weights` says how much of each row of R, or column of L, was taken off that of the core.
    """

    place: Array
    entries: Array
    weights: Array


class Tableaux:
    """Tableaux that start at the bases in `status`.

    K is kept as a block for the first exchanges, plus outer(left[j], right[j]) for each pivot j.

    Attributes
    ----------
    basic, nonbasic : ndarray
        For each scenario, the core's variable in each row and in each column.
    """

    def __init__(self, core: Core, status: Array) -> None:
        self._core = core
        n = len(status)
        n_rows, n_columns = core.tableau.shape
        has_left = status[:, :n_rows] != BASIC
        has_entered = status[:, n_rows:] == BASIC
        left_rows = np.flatnonzero(has_left) % n_rows
        entered_columns = np.flatnonzero(has_entered) % n_columns
        self.basic = np.tile(np.arange(n_rows), (n, 1))
        self.basic[has_left] = n_rows + entered_columns
        self.nonbasic = np.tile(n_rows + np.arange(n_columns), (n, 1))
        self.nonbasic[has_entered] = left_rows

        # A scenario with fewer exchanges than the others fills up with some whose part of K is 0.
        counts = has_left.sum(axis=1)
        k = self._k = int(counts.max())
        is_used = np.arange(k) < counts[:, None]
        self._rows = np.zeros((n, k), dtype=int)
        self._columns = np.zeros_like(self._rows)
        self._rows[is_used] = left_rows
        self._columns[is_used] = entered_columns

        self._block = self._first_inverses(is_used)
        self._n_terms = 0
        self._left = np.zeros((n, 0, k))
        self._right = np.zeros_like(self._left)

    @property
    def n_exchanges(self) -> int:
        """The size k of K."""
        return self._k

    def basic_values(self, rhs: Array) -> Array:
        """Return what right-hand sides of the core become in the first tableaux."""
        weights = self._K_times(np.take_along_axis(rhs, self._rows[:, : self._k], axis=1))
        return rhs - self._columns_of_L(weights)

    def reduced_costs(self, costs: Array) -> Array:
        """Return what reduced costs of the core become in the first tableaux."""
        weights = self._times_K(np.take_along_axis(costs, self._columns[:, : self._k], axis=1))
        return costs - self._rows_of_R(weights)

    def row(self, place: Array) -> Line:
        """Return one row of each tableau."""
        tableau = self._core.tableau
        in_L = tableau.take(place[:, None] * tableau.shape[1] + self._columns[:, : self._k])
        in_L -= self._rows[:, : self._k] == place[:, None]
        weights = self._times_K(in_L)
        entries = tableau[place]
        entries -= self._rows_of_R(weights)
        return Line(place, entries, weights)

    def column(self, place: Array) -> Line:
        """Return one column of each tableau."""
        transposed = self._core.transposed
        in_R = transposed.take(place[:, None] * transposed.shape[1] + self._rows[:, : self._k])
        in_R += self._columns[:, : self._k] == place[:, None]
        weights = self._K_times(in_R)
        entries = transposed[place]
        entries -= self._columns_of_L(weights)
        return Line(place, entries, weights)

    def pivot(self, row: Line, column: Line, scales: Array) -> None:
        """Exchange the variables of a row and a column.

        `scales` is 1 over the entry that the two share. A scale of 0 leaves a tableau as it is.
        """
        k = self._k
        term = self._n_terms
        if k == self._rows.shape[1]:
            self._make_room(max(_MIN_ROOM, term // 2))
        self._rows[:, k] = row.place
        self._columns[:, k] = column.place
        self._left[:, term, :k] = column.weights * -scales[:, None]
        self._left[:, term, k] = scales
        self._right[:, term, :k] = -row.weights
        self._right[:, term, k] = 1
        self._k += 1
        self._n_terms += 1

        real = np.flatnonzero(scales)
        at_row = (real, row.place[real])
        at_column = (real, column.place[real])
        self.basic[at_row], self.nonbasic[at_column] = self.nonbasic[at_column], self.basic[at_row]

    def shrink(self, size: int, holes: Array, fillers: Array) -> None:
        """Move the scenarios `fillers` to the places `holes`, and keep the first `size`."""
        for array in (
            *self._terms(),
            self._block,
            self._rows,
            self._columns,
            self.basic,
            self.nonbasic,
        ):
            array[holes] = array[fillers]
        self._left = self._left[:size]
        self._right = self._right[:size]
        self._block = self._block[:size]
        self._rows = self._rows[:size]
        self._columns = self._columns[:size]
        self.basic = self.basic[:size]
        self.nonbasic = self.nonbasic[:size]

    def _make_room(self, n_pivots: int) -> None:
        def widened(array: Array) -> Array:
            n, *sizes = array.shape
            larger = np.zeros((n, *(size + n_pivots for size in sizes)), array.dtype)
            larger[tuple(slice(size) for size in array.shape)] = array
            return larger

        self._rows = widened(self._rows)
        self._columns = widened(self._columns)
        self._left = widened(self._left)
        self._right = widened(self._right)

    def _first_inverses(self, is_used: Array) -> Array:
        """Return K for the first exchanges: the inverse of T in their rows and columns."""
        tableau = self._core.tableau
        k = self._k
        blocks = tableau.take(
            self._rows[:, :k, None] * tableau.shape[1] + self._columns[:, None, :k]
        )
        scenario, unused = np.nonzero(~is_used)
        blocks[scenario, unused] = 0
        blocks[scenario, :, unused] = 0
        blocks[scenario, unused, unused] = 1
        inverses = np.linalg.inv(blocks)
        inverses[scenario, unused, unused] = 0
        return inverses

    def _terms(self) -> tuple[Array, Array]:
        used = np.s_[:, : self._n_terms, : self._k]
        return self._left[used], self._right[used]

    def _times_K(self, vectors: Array) -> Array:
        """Return each vector times its K."""
        left, right = self._terms()
        return _times_sum(vectors, self._block, left, right)

    def _K_times(self, vectors: Array) -> Array:
        """Return each K times its vector."""
        left, right = self._terms()
        return _times_sum(vectors, self._block.mT, right, left)

    def _rows_of_R(self, weights: Array) -> Array:
        return _combine(weights, self._core.tableau, self._rows, self._columns, 1.0)

    def _columns_of_L(self, weights: Array) -> Array:
        return _combine(weights, self._core.transposed, self._columns, self._rows, -1.0)


def _times_sum(vectors: Array, blocks: Array, left: Array, right: Array) -> Array:
    """Return each vector times: its block, plus the sum of outer(left[j], right[j])."""
    products = ((left @ vectors[:, :, None]).mT @ right)[:, 0]
    size = blocks.shape[1]
    if size:
        products[:, :size] += (vectors[:, None, :size] @ blocks)[:, 0]
    return products


def _combine(weights: Array, matrix: Array, lines: Array, units: Array, sign: float) -> Array:
    """Return for each scenario the sum of weights[i] (matrix[lines[i]] + sign * e[units[i]])."""
    n = len(weights)
    height, width = matrix.shape
    scenario, i = np.nonzero(np.abs(weights) > FLOAT_NOISE)
    factors = weights[scenario, i]
    chosen = lines[scenario, i]
    if n * matrix.size < _SPARSE_PRODUCT:
        sums = (
            np.bincount(scenario * height + chosen, factors, n * height).reshape(n, height) @ matrix
        )
    else:
        starts = np.searchsorted(scenario, np.arange(n + 1))
        sums = sparse.csr_array((factors, chosen, starts), shape=(n, height)) @ matrix
    np.add.at(sums.reshape(-1), scenario * width + units[scenario, i], sign * factors)
    return sums
