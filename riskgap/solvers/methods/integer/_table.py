"""The master for few decisions: a table with a lower bound for each.

It holds up to four million decisions, or 22 binary variables, and is much faster than a tree.
"""

import math

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._budget import add_work
from riskgap.solvers._tolerances import FEASIBILITY_TOLERANCE, ROUNDING_ERROR, integer_bounds
from riskgap.solvers.methods.integer._relaxation import Cut
from riskgap.solvers.models._polyhedron import Polyhedron

_WORK_PER_DECISION = 8e-9


def count_decisions(region: Polyhedron) -> float:
    """Return the number of integer points between the bounds."""
    lower, upper = integer_bounds(region.lower, region.upper)
    return math.prod((upper - lower + 1).clip(0).tolist())


class DecisionTable:
    """Lists the feasible decisions, so that a cut is applied to all of them at once.

    A decision is a *head* of its first variables and a *tail* of the others. There are few of
    each, so a linear function of all decisions takes two small products and one sum.
    """

    def __init__(self, region: Polyhedron) -> None:
        lower, upper = integer_bounds(region.lower, region.upper)
        counts = (upper - lower + 1).astype(int)
        self._split = int(np.searchsorted(np.cumprod(counts), math.sqrt(counts.prod())))
        self._heads = _grid(lower[: self._split], counts[: self._split])
        self._tails = _grid(lower[self._split :], counts[self._split :])
        # Decision k has the head k // len(tails) and the tail k % len(tails).
        self._numbers = np.arange(counts.prod())
        self._bounds = np.full(len(self._numbers), -np.inf)
        self._reach = np.maximum(np.abs(region.lower), np.abs(region.upper))
        self._least_dropped = math.inf
        self._least: int | None = None
        self._parts: tuple[Array, Array] | None = None
        rows = zip(region.matrix.toarray(), region.row_lower, region.row_upper, strict=True)
        for row, low, high in rows:
            activity = self._products(row)
            # This keeps all that `Polyhedron.violation` lets pass, and may keep a few more.
            slack = FEASIBILITY_TOLERANCE * (np.abs(row) @ self._reach)
            self._keep((activity >= low - slack) & (activity <= high + slack))
        self._region = region

    def lower_bound(self) -> float:
        """Return the least bound of the decisions that have not been removed."""
        return min(self._least_bound(), self._least_dropped)

    def propose(self, cutoff: float) -> Array | None:
        """Return the decision with the least bound, or None if that reaches `cutoff`."""
        while self._least_bound() < cutoff:
            head, tail = divmod(self._numbers[self._least], len(self._tails))
            x = np.append(self._heads[head], self._tails[tail])
            if not self._region.violation(x):
                return x
            self.remove(x)
        return None

    def any_decision(self) -> Array | None:
        """Return a decision with a low bound, or None if there is none."""
        return self.propose(math.inf)

    def discard_from(self, cutoff: float) -> None:
        """Note that decisions whose bound reaches `cutoff` will never be wanted."""
        is_open = self._bounds < cutoff
        if 2 * np.count_nonzero(is_open) < len(is_open):
            self._least_dropped = self._bounds[~is_open].min(initial=self._least_dropped)
            self._keep(is_open)

    def add_cut(self, cut: Cut) -> None:
        """Raise the bounds to an optimality cut, or drop what a feasibility cut excludes."""
        heights = self._products(cut.slope)
        intercept = cut.value - cut.slope @ cut.x
        size = abs(cut.value) + np.abs(cut.slope) @ self._reach
        if cut.is_feasibility_cut:
            self._keep(heights <= FEASIBILITY_TOLERANCE * size - intercept)
        else:
            heights += intercept - ROUNDING_ERROR * size
            np.maximum(self._bounds, heights, out=self._bounds)
            self._least = None

    def remove(self, x: Array) -> None:
        """Forget one decision."""
        head = (self._heads == x[: self._split]).all(axis=1).argmax()
        tail = (self._tails == x[self._split :]).all(axis=1).argmax()
        self._bounds[self._numbers == head * len(self._tails) + tail] = math.inf
        self._least = None

    def _least_bound(self) -> float:
        if not len(self._bounds):
            return math.inf
        if self._least is None:
            self._least = int(self._bounds.argmin())
        return float(self._bounds[self._least])

    def _products(self, slope: Array) -> Array:
        """Return slope @ z for each listed decision z."""
        add_work(_WORK_PER_DECISION * len(self._numbers))
        of_heads = self._heads @ slope[: self._split]
        of_tails = self._tails @ slope[self._split :]
        if self._parts is None:
            return np.add.outer(of_heads, of_tails).ravel()
        heads, tails = self._parts
        return of_heads.take(heads) + of_tails.take(tails)

    def _keep(self, mask: Array) -> None:
        if not mask.all():
            self._numbers = self._numbers[mask]
            self._parts = np.divmod(self._numbers, len(self._tails))
            self._bounds = self._bounds[mask]
            self._least = None


def _grid(lower: Array, counts: Array) -> Array:
    """Return all points that have one of `counts` integers from `lower` on in each place."""
    strides = np.cumprod(counts) // counts
    return lower + np.arange(counts.prod())[:, None] // strides % counts
