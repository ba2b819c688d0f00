"""Bunching: settle all the scenarios that share an optimal basis with one matrix product.

Whether a basis is optimal depends on the costs and the matrix, but not on the right-hand side r.
So where only r varies, a basis that was optimal in one scenario is optimal in every scenario in
which it is feasible. There the least cost is an affine function of r, and no solver is needed.

References
----------
Wets (1988), "Large scale linear programming techniques", in Ermoliev and Wets (editors),
"Numerical Techniques for Stochastic Optimization".
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._budget import add_work
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.stages._program import StageProgram
from riskgap.solvers.stages._recourse_program import RightHandSides

_MAX_BASES = 512
# A basis whose inverse has a larger entry is too ill-conditioned to trust.
_MAX_INVERSE = 1e6
# What widens the lower and the upper ends of the bases' ranges.
_LEEWAY = np.array([-LP_TOLERANCE, LP_TOLERANCE])[:, None, None]
# Numbers in one product: enough to amortise a call, few enough for the cache.
_BLOCK = 1 << 16
# The pool's account, in solves: what one is worth, what it starts with, and what it may owe.
_FLOPS_PER_SOLVE = 3e5
_FIRST_CREDIT = 100.0
_MAX_DEBT = 100.0
# Among more scenarios than this, one that is not bunched costs only a small share of a solve.
_FEW_SCENARIOS = 24
_SHARE_AMONG_MANY = 0.1
_WORK_PER_SOLVE = 1e-4


class BasisPool:
    """Optimal bases of: minimise q y subject to W y + s = r and lower <= (y, s) <= upper.

    Bunching pays only where few bases serve many scenarios. So the pool keeps an account in units
    of one solve: it earns one for each scenario that it settles, and pays for its arithmetic. It
    takes no new bases while in debt, and gives up deep in debt. Counting work, not time, keeps
    the results the same from run to run.

    Attributes
    ----------
    size : int
        The number of bases.
    duals : ndarray
        The dual solution of each basis, which is the slope of the least cost in r.
    """

    def __init__(self, stage: StageProgram) -> None:
        m, self._n_columns = stage.matrix.shape
        rows = stage.varying.rows
        self._matrix = np.hstack([stage.matrix.toarray(), np.eye(m)])
        self._limits = np.hstack([[stage.lower, stage.upper], [-stage.row_upper, -stage.row_lower]])
        self._rests_at_zero = not self._limits[np.isfinite(self._limits)].any()
        self._rows = rows
        self._credit = _FIRST_CREDIT
        self.size = 0

        # A basis is feasible where inverse @ r lies in its range. The responses are the columns
        # of the inverse that belong to the varying rows.
        self._inverses = np.empty((_MAX_BASES, m, m))
        self._responses = np.empty((_MAX_BASES, m, len(rows)))
        self._ranges = np.empty((2, _MAX_BASES, m))
        # There the least cost is constant + duals @ r.
        self._constants = np.empty(_MAX_BASES)
        self.duals = np.empty((_MAX_BASES, m))
        self._hits = np.zeros(_MAX_BASES)

    @property
    def takes_bases(self) -> bool:
        """Whether another basis may pay."""
        return self._credit > 0 and self.size < len(self._hits)

    def add(self, lp: LinearProgram, rhs: Array) -> bool:
        """Store the basis with which `lp` just solved `rhs`, if that may pay. Return if it did."""
        if not self.takes_bases:
            return False
        self._pay(2 + len(rhs) ** 3 / _FLOPS_PER_SOLVE)
        basic = lp.basic_variables()
        if basic is None:
            return False
        basic = np.where(basic < 0, self._n_columns - 1 - basic, basic)
        try:
            inverse = np.linalg.inv(self._matrix.take(basic, axis=1))
        except np.linalg.LinAlgError:
            return False
        if not np.abs(inverse).max() < _MAX_INVERSE:
            return False

        k = self.size
        self._inverses[k] = inverse
        self._responses[k] = inverse.take(self._rows, axis=1)
        self._ranges[:, k] = self._limits.take(basic, axis=1)
        if not self._rests_at_zero:
            nonbasic_values = np.zeros(self._matrix.shape[1])
            nonbasic_values[: self._n_columns] = lp.values()
            nonbasic_values[basic] = 0
            self._ranges[:, k] += inverse @ (self._matrix @ nonbasic_values)
        self.duals[k] = lp.duals()
        self._constants[k] = lp.objective() - self.duals[k] @ rhs
        self.size += 1
        return True

    def match(self, rhs: RightHandSides, pending: Array, basis_of: Array) -> Array:
        """Write a feasible basis into `basis_of` for each pending scenario that has one.

        The most successful bases are tried first. The scenarios still pending are returned.
        """
        if self._credit < -_MAX_DEBT or not self.size or not len(pending):
            return pending
        order = (-self._hits[: self.size]).argsort(kind="stable")
        low, high = self._allowed_changes(slice(self.size), rhs.base).take(order, axis=1)
        n_tried = 0
        while n_tried < len(order) and len(pending):
            block = slice(n_tried, n_tried + max(1, _BLOCK // (len(rhs.base) * len(pending))))
            changes = self._changes(order[block], rhs.deltas.take(pending, axis=1))
            is_feasible = ((changes >= low[block]) & (changes <= high[block])).all(axis=1)
            pending = self._settle(order[block], is_feasible, pending, basis_of)
            n_tried = block.stop
        return pending

    def match_newest(self, rhs: RightHandSides, pending: Array, basis_of: Array) -> Array:
        """Do as `match` does, with only the basis that was added last."""
        if self._credit < -_MAX_DEBT or not len(pending):
            return pending
        newest = self.size - 1
        bases = np.array([newest])
        low, high = self._allowed_changes(slice(newest, self.size), rhs.base)
        changes = self._changes(bases, rhs.deltas.take(pending, axis=1))
        is_feasible = ((changes >= low) & (changes <= high)).all(axis=1)
        return self._settle(bases, is_feasible, pending, basis_of)

    def least_costs(self, rhs: RightHandSides, basis_of: Array) -> Array:
        """Return each scenario's cost under its basis. It means nothing for one without any."""
        duals = self.duals[: self.size]
        at_base = self._constants[: self.size] + duals @ rhs.base
        slopes = duals.take(self._rows, axis=1).take(basis_of, axis=0)
        return at_base.take(basis_of) + np.einsum("ij,ji->i", slopes, rhs.deltas)

    def _allowed_changes(self, bases: slice, base: Array) -> Array:
        """Return the least and the largest `_changes` at which the bases stay feasible."""
        return (self._ranges[:, bases] - self._inverses[bases] @ base + _LEEWAY)[..., None]

    def _changes(self, bases: Array, deltas: Array) -> Array:
        """Return what `deltas` add to the basic variables, by basis, variable and scenario."""
        m = len(self._matrix)
        n_rows, n_scenarios = deltas.shape
        changes = self._responses.take(bases, axis=0).reshape(len(bases) * m, n_rows) @ deltas
        self._pay(changes.size * (4 + n_rows / 4) / _FLOPS_PER_SOLVE)
        return changes.reshape(len(bases), m, n_scenarios)

    def _settle(self, bases: Array, is_feasible: Array, pending: Array, basis_of: Array) -> Array:
        """Give each scenario the first of `bases` that is feasible for it. Return the others."""
        # `compress` is several times faster than indexing with a mask that has no pattern.
        if len(bases) == 1:  # The usual case for a large sample, where reductions are dear.
            has_basis = is_feasible[0]
            settled = pending.compress(has_basis)
            basis_of[settled] = bases[0]
            self._hits[bases[0]] += len(settled)
        else:
            has_basis = is_feasible.any(axis=0)
            settled = pending.compress(has_basis)
            basis_of[settled] = bases[is_feasible.compress(has_basis, axis=1).argmax(axis=0)]
            self._hits[bases] += is_feasible.sum(axis=1)
        self._credit += len(settled) * max(
            _SHARE_AMONG_MANY, min(1.0, _FEW_SCENARIOS / len(pending))
        )
        return pending.compress(~has_basis)

    def _pay(self, solves: float) -> None:
        self._credit -= solves
        add_work(solves * _WORK_PER_SOLVE)
