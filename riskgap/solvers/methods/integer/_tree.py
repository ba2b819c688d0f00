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
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers._work import add_work
from riskgap.solvers.methods.benders._master import Point
from riskgap.solvers.methods.benders._single_cut import SingleCutMaster
from riskgap.solvers.methods.integer._relaxation import Cut
from riskgap.solvers.models._base import Tangents
from riskgap.solvers.models._polyhedron import Polyhedron

_NODE_WORK = 1e-4
# So many fractional solutions for each variable are proposed before the root is split.
_ROOT_ROUNDS_PER_VARIABLE = 4


class _Node(NamedTuple):
    """The decisions between `lower` and `upper`, none of which has a risk below `bound`."""

    bound: float
    tie_breaker: int
    lower: Array
    upper: Array


class DecisionTree:
    """Has the methods of `DecisionTable`. The risk counts in `unit`, from `origin`."""

    def __init__(
        self, region: Polyhedron, params: Mapping[str, Any], origin: float, unit: float
    ) -> None:
        self._region = region
        self._master = SingleCutMaster(region, params, origin, unit)
        self._counter = itertools.count(0, -1)  # Among equal bounds, the newest node goes first.
        self._nodes = [_Node(-math.inf, 0, np.ceil(region.lower), np.floor(region.upper))]
        self._removed: set[bytes] = set()
        self._root_rounds = _ROOT_ROUNDS_PER_VARIABLE * len(region.lower)

    def lower_bound(self) -> float:
        """Return the least bound of all nodes."""
        return self._nodes[0].bound if self._nodes else math.inf

    def propose(self, cutoff: float) -> Array | None:
        """Work on the node with the least bound. Return its solution if that needs cuts."""
        if self.lower_bound() >= cutoff:
            return None
        node = self._nodes[0]
        add_work(_NODE_WORK)
        status, x = self._master.solve(node.lower, node.upper, 0.0)
        if status == "unbounded":
            raise SolverError("Rounding errors made the master program unbounded.")
        heapq.heappop(self._nodes)
        if status == "infeasible":
            return None
        node = node._replace(bound=max(node.bound, self._master.minimum()))
        self._master.drop_idle_cuts()
        if node.bound >= cutoff:
            self._push(node)
            return None

        rounded = np.round(x) + 0.0
        is_integer = np.abs(x - rounded).max() <= 10 * LP_TOLERANCE
        if is_integer:
            x = rounded
        else:
            self._root_rounds -= 1
        is_wanted = not self._region.violation(x) if is_integer else self._root_rounds > 0
        if is_wanted and x.tobytes() not in self._removed:
            self._push(node)
            return x
        self._split(node, x)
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

    def _split(self, node: _Node, x: Array) -> None:
        """Split a node at its most fractional free variable. A node of one point ends here."""
        is_free = node.lower < node.upper
        if not is_free.any():
            return
        j = int(np.where(is_free, np.abs(x - np.round(x)), -1).argmax())
        last_below = min(math.floor(x[j]), node.upper[j] - 1)
        down = node._replace(upper=node.upper.copy())
        down.upper[j] = last_below
        up = node._replace(lower=node.lower.copy())
        up.lower[j] = last_below + 1
        self._push(down)
        self._push(up)

    def _push(self, node: _Node) -> None:
        heapq.heappush(self._nodes, node._replace(tie_breaker=next(self._counter)))
