"""Branch and cut over integer decisions, on the master that the relaxation left.

One tree serves all cuts. Solving the master as a MIP after each cut would search it afresh.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import INFEASIBLE
from riskgap.solvers._tolerances import RELATIVE_TOLERANCE, tolerance
from riskgap.solvers.methods.benders._oracle import Oracle
from riskgap.solvers.models._polyhedron import Polyhedron

# A larger tree needs the presolve and the cuts of a real MIP solver.
_MAX_NODES = 20_000
_MAX_ROUNDS = 50


class _Node(NamedTuple):
    bound: float
    age: int  # It breaks ties in favour of the newest node, which dives.
    lower: Array
    upper: Array


def branch_and_cut(
    oracle: Oracle, region: Polyhedron, lower: float, options: SolverOptions
) -> float:
    """Improve `oracle.best`, an integer point or one of infinite value. Return a lower bound."""
    relative = max(options.mip_gap(), RELATIVE_TOLERANCE)
    nodes, closed = [_Node(lower, 0, region.lower, region.upper)], math.inf

    def cutoff() -> float:
        return oracle.best.value - tolerance(oracle.best.value, oracle.unit, relative)

    for count in range(1, _MAX_NODES):
        found = oracle.best.value < math.inf
        if not nodes and not found:
            if closed < math.inf:
                break
            raise InfeasibleError(INFEASIBLE)
        if not nodes or found and (nodes[0].bound >= cutoff() or not options.remaining()):
            return min(closed, oracle.best.value, *(node.bound for node in nodes))
        node = heapq.heappop(nodes)
        bound, x, settled = _tighten(oracle, region, node, cutoff())
        if settled:
            closed = min(closed, bound)
            continue
        # Until there is a decision to return, the search goes depth first.
        bound = bound if oracle.best.value < math.inf else node.bound
        fractions = np.abs(x - np.round(x)) * region.integer
        j = int(fractions.argmax())
        if not fractions[j]:
            heapq.heappush(nodes, node._replace(bound=bound))
            continue
        below, above = node.upper.copy(), node.lower.copy()
        below[j], above[j] = math.floor(x[j]), math.ceil(x[j])
        for side, (low, high) in enumerate(((node.lower, below), (above, node.upper))):
            if low[j] <= high[j]:
                heapq.heappush(nodes, _Node(bound, -2 * count - side, low, high))
    raise SolverError("Branch and cut did not finish.")


def _tighten(
    oracle: Oracle, region: Polyhedron, node: _Node, cutoff: float
) -> tuple[float, Array, bool]:
    """Add cuts while the node's solution is integer. Return its bound, point and if it is done."""
    master, bound, x, repeats = oracle.master, node.bound, np.zeros(0), 0
    for _ in range(_MAX_ROUNDS):
        previous, allowed = x, tolerance(bound, oracle.unit)
        status, x = master.solve(node.lower, node.upper, allowed)
        if status == "unbounded":
            raise SolverError("Rounding errors made the master program unbounded.")
        if status == "infeasible":
            return math.inf, x, True
        bound = max(bound, master.lower_bound())
        if bound >= min(cutoff, oracle.best.value - allowed):
            return bound, x, True
        master.drop_idle_cuts()
        fraction = (np.abs(x - np.round(x)) * region.integer).max()
        if fraction > 1e-8:
            break
        repeats = repeats + 1 if np.array_equal(x, previous) else 0
        # The cuts are too weak for the solver's tolerance, or a big M makes rounding matter.
        if repeats > 20 and oracle.best.value < math.inf or region.violation(x):
            return bound, x, not fraction
        point = oracle.evaluate(region.snap(x))
        if point is not None and point.value < oracle.best.value:
            oracle.verify(point)
    return bound, x, False
