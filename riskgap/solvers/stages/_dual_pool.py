"""Dual solutions of some scenarios, as lower bounds on the least cost of all.

Whether a dual solution p is feasible depends on the costs and the matrix, but not on the
right-hand side r. So where only r varies, each p that was found gives a cut, constant + p r, that
lies below the least cost in every scenario and for every decision. The highest of these cuts takes
one matrix product to find.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._budget import add_work
from riskgap.solvers.stages._recourse_program import RightHandSides

_MAX_CUTS = 1024
# Dual solutions whose fingerprints agree to this many decimals count as one.
_DECIMALS = 7
# Heights in one product: enough to amortise a call, few enough for the cache.
_BLOCK = 1 << 17
_WORK_PER_HEIGHT = 1e-9
_WORK_PER_MULTIPLICATION = 5e-11


class DualPool:
    """The distinct dual solutions that were found last."""

    def __init__(self, n_rows: int) -> None:
        self._constants = np.zeros(0)
        self._duals = np.zeros((0, n_rows))
        self._fingerprint = np.cos(np.arange(n_rows))

    def __len__(self) -> int:
        return len(self._constants)

    def add(self, rhs: RightHandSides, values: Array, duals: Array, which: Array) -> None:
        """Store the dual solutions of the scenarios `which`, whose least costs are in `values`."""
        duals = duals[which]
        at_deltas = np.vecdot(duals[:, rhs.rows], rhs.deltas.T[which])
        constants = values[which] - duals @ rhs.base - at_deltas
        constants = np.append(constants, self._constants)
        duals = np.vstack([duals, self._duals])
        _, first = np.unique((duals @ self._fingerprint).round(_DECIMALS), return_index=True)
        kept = np.sort(first)[:_MAX_CUTS]
        self._constants = constants[kept]
        self._duals = duals[kept]

    def highest_cuts(self, rhs: RightHandSides) -> tuple[Array, Array]:
        """Return each scenario's best lower bound, and the dual solution that proves it."""
        n_rows, n = rhs.deltas.shape
        add_work(n * len(self) * (_WORK_PER_HEIGHT + _WORK_PER_MULTIPLICATION * n_rows))
        at_base = self._constants + self._duals @ rhs.base
        slopes = self._duals[:, rhs.rows].T
        bounds = np.empty(n)
        best = np.empty(n, dtype=int)
        step = max(1, _BLOCK // len(self))
        for start in range(0, n, step):
            block = slice(start, start + step)
            heights = rhs.deltas[:, block].T @ slopes
            heights += at_base
            best[block] = heights.argmax(axis=1)
            bounds[block] = heights[np.arange(len(heights)), best[block]]
        return bounds, self._duals[best]
