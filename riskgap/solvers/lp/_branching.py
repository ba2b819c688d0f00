"""The one branch and bound, over any relaxation that can be solved between bounds.

A node narrows the bounds of the variables, and the relaxation's minimum between them is its lower
bound. The open nodes hold every point that has not been closed, so the least of all bounds is a
lower bound on the optimum at any time. The relaxation may gain cuts between visits: they only raise
bounds, so a node keeps the bound that it had, and is solved again when its turn comes.

The caller visits a node, and then decides what its solution calls for: a branch, a cut, or a lower
cutoff. This search has no presolve and no cuts of its own, so it suits small trees on a warm
program. A large tree belongs in HiGHS.

References
----------
Land and Doig (1960), "An automatic method of solving discrete programming problems".
"""

import bisect
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array

# Returns the minimum between a lower and an upper bound and its point, or None if there is none.
Relax = Callable[[Array, Array], tuple[float, Array] | None]


class _Node(NamedTuple):
    bound: float
    age: int  # It falls with each new node, so that among equal bounds the newest comes first.
    lower: Array
    upper: Array
    visits: int = 0


class BranchAndBound:
    """A search of the points between `lower` and `upper`, which are whole where they must be.

    Attributes
    ----------
    cutoff : float
        A node whose bound reaches this cannot hold a point that is wanted.
    nearness : float
        The next node is the newest whose bound lies within this share of the least. So 0 searches
        best first, and inf depth first. Between them, the search leaves a dive whose bound jumps.
    n_visits : int
    """

    def __init__(
        self,
        relax: Relax,
        lower: Array,
        upper: Array,
        bound: float = -math.inf,
        nearness: float = 0.0,
    ) -> None:
        self._relax = relax
        self._ages = itertools.count(0, -1)
        self._open = [_Node(bound, next(self._ages), lower, upper)]  # They are sorted.
        self._visited = self._open[0]
        self._least_closed_bound = math.inf
        self.cutoff = math.inf
        self.nearness = nearness
        self.n_visits = 0

    def lower_bound(self) -> float:
        """Return the least bound of all nodes, which is inf if none has a feasible point."""
        return min(self._open[0].bound if self._open else math.inf, self._least_closed_bound)

    def is_finished(self) -> bool:
        """Return whether no open node lies below the cutoff."""
        return not self._open or self._open[0].bound >= self.cutoff

    def visit(self) -> tuple[float, Array] | None:
        """Solve the next node. Return its bound and solution, unless it needs no more work.

        The node stays open until the caller branches on it or closes it.
        """
        place = self._next_place()
        node = self._open[place]
        solved = self._relax(node.lower, node.upper)
        self.n_visits += 1
        del self._open[place]
        if solved is None:
            return None
        bound = max(node.bound, solved[0])
        self._visited = _Node(bound, next(self._ages), node.lower, node.upper, node.visits + 1)
        bisect.insort(self._open, self._visited)
        return (bound, solved[1]) if bound < self.cutoff else None

    @property
    def visits_of_node(self) -> int:
        """How often the last node has been visited."""
        return self._visited.visits

    def branch(self, x: Array, priorities: Array) -> None:
        """Split the last node at `x`, in the free variable of the highest priority.

        The side that is nearer to `x` becomes the newer node. A node of one point is closed.
        """
        is_free = self._visited.lower < self._visited.upper
        if not is_free.any():
            self.close()
            return
        node = self._take_visited()
        j = int(np.where(is_free, priorities, -1).argmax())
        last_below = min(max(math.floor(x[j]), node.lower[j]), node.upper[j] - 1)
        below = node.upper.copy()
        below[j] = last_below
        above = node.lower.copy()
        above[j] = last_below + 1
        sides = [(node.lower, below), (above, node.upper)]
        for lower, upper in sides if x[j] >= last_below + 0.5 else reversed(sides):
            bisect.insort(self._open, _Node(node.bound, next(self._ages), lower, upper))

    def close(self) -> None:
        """Stop working on the last node. Its bound goes on counting."""
        self._least_closed_bound = min(self._least_closed_bound, self._take_visited().bound)

    def _take_visited(self) -> _Node:
        return self._open.pop(bisect.bisect_left(self._open, self._visited[:2]))

    def _next_place(self) -> int:
        least = self._open[0].bound
        if not self.nearness or least == -math.inf:
            return 0
        near = math.inf if self.nearness == math.inf else least + self.nearness * abs(least)
        n_near = bisect.bisect_left(self._open, (min(near, self.cutoff),))
        return min(range(max(n_near, 1)), key=lambda place: self._open[place].age)
