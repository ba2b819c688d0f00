"""Reuse optimal bases across scenarios in bulk.

Where only the right-hand side r varies, a basis stays optimal wherever it stays feasible. So one
matrix product settles all the scenarios that share it.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.backends._highs import LinearProgram

MAX_ROWS = 400
_TOLERANCE = 1e-9
_BLOCK = 1 << 16  # Numbers in one product: enough to amortise a call, few enough for the cache.
_FLOPS_PER_SOLVE = 3e5


class BasisPool:
    """Optimal bases of: minimise q y subject to W y + s = r and lower <= (y, s) <= upper.

    The right-hand side r varies only in `rows`.

    The pool keeps an account in units of one solve: it earns one for each scenario that it
    settles, and pays for its arithmetic. It takes no new bases while in debt, and gives up deep
    in debt. Counting work, not time, keeps the results the same from run to run.
    """

    def __init__(self, W: Array, lower: Array, upper: Array, rows: Array) -> None:
        m, self._n_columns = W.shape
        self._matrix = np.hstack([W, np.eye(m)])
        self._limits, self._rows = np.array([lower, upper]), rows
        capacity = min(512, 4_000_000 // m**2)
        self._inverses = np.empty((capacity, m, m))
        self._responses = np.empty((capacity, m, len(rows)))
        self._ranges = np.empty((2, capacity, m))
        self._hits = np.zeros(capacity)
        self.duals, self.constants = np.empty((capacity, m)), np.empty(capacity)
        self.size = 0
        self._credit = 100.0

    def add(self, lp: LinearProgram, rhs: Array) -> bool:
        """Store the basis with which `lp` just solved `rhs`, if that is likely to pay."""
        if self._credit <= 0 or self.size == len(self._hits):
            return False
        m, k = len(rhs), self.size
        self._credit -= 2 + m**3 / _FLOPS_PER_SOLVE
        basic = lp.basic_variables()
        if basic is None:
            return False
        basic = np.where(basic < 0, self._n_columns - 1 - basic, basic)
        try:
            inverse = np.linalg.inv(self._matrix[:, basic])
        except np.linalg.LinAlgError:
            return False
        if not np.abs(inverse).max() < 1e6:
            return False
        resting = np.zeros(self._matrix.shape[1])
        resting[: self._n_columns] = lp.values()
        resting[basic] = 0
        self._ranges[:, k] = self._limits[:, basic] + inverse @ (self._matrix @ resting)
        self._inverses[k], self._responses[k] = inverse, inverse[:, self._rows]
        self.duals[k] = lp.duals()
        self.constants[k] = lp.objective() - self.duals[k] @ rhs
        self.size += 1
        return True

    def match(self, base: Array, deltas: Array, todo: Array, found: Array, first: int = 0) -> Array:
        """Write into `found` a basis for each scenario of `todo` that has one; return the rest.

        Scenario i has r = `base` plus `deltas[:, i]` in the varying rows. Only the bases from
        `first` on are tried.
        """
        if self._credit < -100 or first == self.size:
            return todo
        m = len(base)
        order = first + np.argsort(-self._hits[first : self.size], kind="stable")
        centre = self._inverses[first : self.size] @ base
        low = (self._ranges[0, order] - centre[order - first] - _TOLERANCE)[:, :, None]
        high = (self._ranges[1, order] - centre[order - first] + _TOLERANCE)[:, :, None]
        done = 0
        while done < len(order) and len(todo):
            part = slice(done, done + max(1, _BLOCK // (m * len(todo))))
            bases = order[part]
            responses = self._responses[bases].reshape(len(bases) * m, len(deltas))
            values = (responses @ deltas.take(todo, axis=1)).reshape(len(bases), m, len(todo))
            fits = ((values >= low[part]) & (values <= high[part])).all(axis=1)
            hit = fits.any(axis=0) if len(bases) > 1 else fits[0]
            settled = todo[hit]
            found[settled] = bases[fits[:, hit].argmax(axis=0)] if len(bases) > 1 else bases[0]
            self._hits[bases] += np.count_nonzero(fits, axis=1) if len(bases) > 1 else len(settled)
            self._credit += len(settled) - values.size * (4 + len(deltas) / 4) / _FLOPS_PER_SOLVE
            todo, done = todo[~hit], part.stop
        return todo
