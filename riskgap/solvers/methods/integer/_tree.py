"""The master for many decisions: branch and bound on a linear program of the cuts.

One tree serves the whole solve. Cuts only raise bounds, so each node keeps the bound that it had,
and is solved again when that is the least.
"""

import heapq
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.solvers._budget import add_work
from riskgap.solvers._tolerances import LP_TOLERANCE, integer_bounds
from riskgap.solvers.methods.benders._master import Point
from riskgap.solvers.methods.benders._single_cut import SingleCutMaster
from riskgap.solvers.methods.integer._relaxation import Cut
from riskgap.solvers.models._base import Tangents
from riskgap.solvers.models._polyhedron import Polyhedron

_NODE_WORK = 1e-4
# So many fractional solutions get cuts before a node is split. The root has more.
_NODE_ROUNDS = 1
_ROOT_ROUNDS_PER_VARIABLE = 4


class _Node(NamedTuple):
    """The decisions between `lower` and `upper`, none of which has a risk below `bound`."""

    bound: float
    tie_breaker: int
    lower: Array
    upper: Array
    rounds_left: int


class DecisionTree:
    """Has the methods of `DecisionTable`. The risk counts in `unit`, from `origin`."""

    def __init__(
        self, region: Polyhedron, params: Mapping[str, Any], origin: float, unit: float
    ) -> None:
        self._region = region
        self._master = SingleCutMaster(region, params, origin, unit)
        self._counter = itertools.count(0, -1)  # Among equal bounds, the newest node goes first.
        rounds = _ROOT_ROUNDS_PER_VARIABLE * len(region.lower)
        self._root = _Node(-math.inf, 0, *integer_bounds(region.lower, region.upper), rounds)
        self._nodes = [self._root]
        self._removed: set[bytes] = set()

    def lower_bound(self) -> float:
        """Return the least bound of all nodes."""
        return self._nodes[0].bound if self._nodes else math.inf

    def propose(self, cutoff: float) -> Array | None:
        """Work on the node with the least bound. Return its solution if that needs cuts."""
        if self.lower_bound() >= cutoff:
            return None
        x = self._solve(self._nodes[0])
        node = heapq.heappop(self._nodes)
        if x is None:
            return None
        node = node._replace(bound=max(node.bound, self._master.minimum()))
        self._master.drop_idle_cuts()
        if node.bound >= cutoff:
            self._push(node)
            return None
        if self._is_decision(x):
            self._push(node)
            return x
        if node.rounds_left and (x != np.round(x)).any():
            self._push(node._replace(rounds_left=node.rounds_left - 1))
            return x
        for child in _split(node, x):
            self._push(child)
        return None

    def any_decision(self) -> Array | None:
        """Return a decision with a low bound, found depth first, or None if there is none."""
        stack = [self._root]
        while stack:
            node = stack.pop()
            x = self._solve(node)
            if x is not None:
                if self._is_decision(x):
                    return x
                stack += _split(node, x)
        return None

    def discard_from(self, cutoff: float) -> None:
        """Do nothing, because a node costs nothing until its bound is the least."""

    def add_cut(self, cut: Cut) -> None:
        """Add a row to the program."""
        values = np.array([cut.value])
        tangents = Tangents(values, cut.slope[None], np.array([cut.is_feasibility_cut]))
        if cut.is_feasibility_cut:
            self._master.add_feasibility_cuts(cut.x, tangents)
        else:
            point = Point(cut.x, cut.value, values, np.ones(1))
            self._master.add_optimality_cuts(point, None, tangents)

    def remove(self, x: Array) -> None:
        """Never propose `x` again. A node whose solution it is gets split."""
        self._removed.add(x.tobytes())

    def _solve(self, node: _Node) -> Array | None:
        """Return the master's solution in a node, rounded if it is integer but for noise."""
        add_work(_NODE_WORK)
        status, x = self._master.solve(node.lower, node.upper, 0.0)
        if status == "unbounded":
            raise SolverError("Rounding errors made the master program unbounded.")
        if status == "infeasible":
            return None
        rounded = np.round(x) + 0.0
        return rounded if np.abs(x - rounded).max() <= 10 * LP_TOLERANCE else x

    def _is_decision(self, x: Array) -> bool:
        is_new = x.tobytes() not in self._removed
        return is_new and np.array_equal(x, np.round(x)) and not self._region.violation(x)

    def _push(self, node: _Node) -> None:
        heapq.heappush(self._nodes, node._replace(tie_breaker=next(self._counter)))


def _split(node: _Node, x: Array) -> list[_Node]:
    """Return a node's two parts at its most fractional free variable, or none if it is a point."""
    is_free = node.lower < node.upper
    if not is_free.any():
        return []
    j = int(np.where(is_free, np.abs(x - np.round(x)), -1).argmax())
    last_below = min(math.floor(x[j]), node.upper[j] - 1)
    down = node._replace(upper=node.upper.copy(), rounds_left=_NODE_ROUNDS)
    down.upper[j] = last_below
    up = node._replace(lower=node.lower.copy(), rounds_left=_NODE_ROUNDS)
    up.lower[j] = last_below + 1
    return [down, up]
