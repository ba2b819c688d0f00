"""The plain arrays on which the simplex method works.

There are m rows and n variables, slacks included. A *position* is a row of the basis's inverse:
each holds one basic variable. A *set* is an array of bits, as in `_bits`. Stored indices are
unsigned, which spares compiled code the test for a negative one.
"""

from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._tolerances import LP_TOLERANCE

# The status of an outcome. The simplex method itself gives only the first two.
OPTIMAL = 0
UNSOLVED = 1
INFEASIBLE = 2
UNBOUNDED = 3

# The status of a variable. For a nonbasic one, its two low bits say which ways it may move.
FIXED = 0
MAY_RISE = 1
MAY_FALL = 2
FREE = MAY_RISE | MAY_FALL
BASIC = 4

# The entries of `Simplex.counts`: arithmetic and pivots so far, the pivots since the inverse was
# built, what is stale, and where an outcome starts.
OPERATIONS, PIVOTS, AGE, STALE, START = range(5)
# What must be worked out anew before the next solve. Each includes those before it.
NOTHING, SOLUTION, INVERSE, BASIS = range(4)
# An outcome starts from the last one's basis, does so and becomes the anchor, or starts from that.
FROM_LAST, AS_ANCHOR, FROM_ANCHOR = range(3)

# How far a point may miss a row or a bound. It is looser than in a master program, so that a
# decision that lies on a feasibility cut counts as feasible.
PRIMAL_TOLERANCE = 10 * LP_TOLERANCE
# What stands in for an infinite bound while the basis is not dual feasible without one.
FAR = 1e6


class Compressed(NamedTuple):
    """A sparse matrix. Line k has the entries from `starts[k]` up to `starts[k + 1]`."""

    starts: Array
    indices: Array
    values: Array


class Program(NamedTuple):
    """Minimise `costs` z subject to A z = `Basis.rhs`, with `lower` <= z <= `upper`.

    A is held twice, by `columns` and by `rows`.
    """

    columns: Compressed
    rows: Compressed
    costs: Array
    lower: Array
    upper: Array


class Places(NamedTuple):
    """Where the numbers of an outcome and of a cut belong.

    Attributes
    ----------
    rows, costs, bounds : ndarray
        The rows whose b varies, and the variables whose costs and whose bounds do.
    entries : ndarray of shape (n_varying_entries, 2)
        The place of each varying entry of A among the values by column, and among those by row.
    cut_columns : ndarray
        The variables that cuts involve.
    slots : ndarray of shape (n_slots, len(cut_columns), 2)
        The places of the entries of the last rows of A, each of which can hold a cut.
    """

    rows: Array
    costs: Array
    bounds: Array
    entries: Array
    cut_columns: Array
    slots: Array


class Basis(NamedTuple):
    """A basis with its solution.

    Attributes
    ----------
    basic : ndarray of shape (m,)
        The variable in each position.
    rhs : ndarray of shape (m,)
        The b that the `values` solve.
    status, values : ndarray of shape (n,)
    duals : ndarray of shape (m,)
    steering_duals, reduced_costs : ndarray of shape (m,) and (n,)
        Those of the costs with their tie-breaks, which choose the pivots.
    """

    basic: Array
    rhs: Array
    status: Array
    values: Array
    duals: Array
    steering_duals: Array
    reduced_costs: Array


class Inverse(NamedTuple):
    """The inverse of a basis.

    Attributes
    ----------
    entries : ndarray of shape (m, m)
    row_sets, column_sets : ndarray of shape (m, n_words)
        For each row and each column, a set outside which its entries are 0.
    weights : ndarray of shape (m,)
        The squared length of each row.
    changed : ndarray of shape (n_words,)
        The rows that may differ from the anchor's.
    """

    entries: Array
    row_sets: Array
    column_sets: Array
    weights: Array
    changed: Array


class Vector(NamedTuple):
    """A sparse vector of length m: its first few `indices` and `values`, and the `support` set."""

    indices: Array
    values: Array
    support: Array


class Scratch(NamedTuple):
    """Room for the steps of an iteration, so that none of them allocates.

    Attributes
    ----------
    row, column : Vector
        The leaving position's row of the inverse, and the inverse times the entering column.
    sums : ndarray of shape (m,)
        Where a vector is added up. It is 0 between the iterations.
    listed : ndarray of shape (m,)
        The members of a set.
    suspects : ndarray of shape (n_words,)
        The positions whose variables may be out of bounds.
    """

    row: Vector
    column: Vector
    sums: Array
    listed: Array
    suspects: Array


class PivotRow(NamedTuple):
    """The leaving position's row of the tableau, which is the inverse times A.

    Attributes
    ----------
    entries : ndarray of shape (n,)
    eligible, candidates : ndarray
        The variables that could enter, as a set and as a list.
    """

    entries: Array
    eligible: Array
    candidates: Array


class Simplex(NamedTuple):
    """All that the method keeps of one program.

    Attributes
    ----------
    anchor : tuple
        A copy of one optimal basis, from which many outcomes can start.
    tie_breaks : ndarray of shape (n,)
        Tiny extra costs that steer the pivots. No result includes them.
    prices, violations : ndarray
        Room for a cost or a reduced cost of each variable, and for a block of the cuts.
    wanted : ndarray
        The set of the variables of a basis that is being built.
    counts : ndarray
        Indexed by `OPERATIONS` and the names beside it.
    """

    program: Program
    places: Places
    basis: Basis
    inverse: Inverse
    anchor: tuple[Basis, Inverse]
    scratch: Scratch
    pivot_row: PivotRow
    tie_breaks: Array
    prices: Array
    violations: Array
    wanted: Array
    counts: Array


class CutPool(NamedTuple):
    """The cuts `coefficients[:, k] @ z[cut_columns] >= limits[k]`, for k below `size[0]`."""

    coefficients: Array
    limits: Array
    size: Array


class Outcomes(NamedTuple):
    """What varies, with one row for each outcome and one column for each of its `Places`."""

    shifts: Array
    costs: Array
    lower: Array
    upper: Array
    entries: Array

    @staticmethod
    def of(
        shifts: Array,
        costs: Array | None = None,
        lower: Array | None = None,
        upper: Array | None = None,
        entries: Array | None = None,
    ) -> "Outcomes":
        """Return the outcomes in the one layout for which the method is compiled."""
        nothing = np.empty((len(shifts), 0))
        return Outcomes._make(
            nothing if table is None else np.require(table, float, ["C", "W"])
            for table in (shifts, costs, lower, upper, entries)
        )

    def mean(self) -> "Outcomes":
        """Return the one outcome whose numbers are the means of these."""
        return Outcomes._make(table.sum(axis=0, keepdims=True) / len(table) for table in self)

    def part(self, which: Array | slice) -> "Outcomes":
        """Return some of the outcomes."""
        return Outcomes._make(table[which] for table in self)


class Optima(NamedTuple):
    """The results, with one row for each outcome. Only the `status` counts unless it is `OPTIMAL`.

    Attributes
    ----------
    status : ndarray of int8
    values : ndarray
        The cost of a feasible point.
    bounds : ndarray
        The lower bound that the dual solution proves.
    points : ndarray
        The point's entries in `columns`.
    duals : ndarray
        The slopes of the bound in the shifts of `rows`.
    columns, rows : ndarray of int64
    """

    status: Array
    values: Array
    bounds: Array
    points: Array
    duals: Array
    columns: Array
    rows: Array

    @staticmethod
    def empty(n: int, columns: Array | tuple[()] = (), rows: Array | tuple[()] = ()) -> "Optima":
        """Return room for the results of `n` outcomes."""
        return Optima(
            status=np.full(n, UNSOLVED, dtype=np.int8),
            values=np.zeros(n),
            bounds=np.zeros(n),
            points=np.zeros((n, len(columns))),
            duals=np.zeros((n, len(rows))),
            columns=np.array(columns, dtype=np.int64),
            rows=np.array(rows, dtype=np.int64),
        )

    def part(self, block: slice) -> "Optima":
        """Return a view of the results of some outcomes."""
        return Optima._make([*(table[block] for table in self[:-2]), self.columns, self.rows])
