"""Branch and cut over integer decisions, on the master that the relaxation left.

A node of the tree narrows the bounds of some integer variables, and the master's minimum between
those bounds is the node's lower bound. A fractional solution splits the node in two. An integer
solution is evaluated, which adds cuts that hold in every node. So one tree serves all cuts, where
solving the master as a MIP after each cut would search it afresh.

References
----------
Quesada and Grossmann (1992), "An LP/NLP based branch and bound algorithm for convex MINLP
optimization problems".
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError
from riskgap.solvers._budget import OutOfTime, current_budget, deadline, overtime
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import INFEASIBLE
from riskgap.solvers._tolerances import LP_TOLERANCE, RELATIVE_TOLERANCE, integer_bounds, tolerance
from riskgap.solvers.methods.benders._oracle import Oracle
from riskgap.solvers.methods.benders._trust_region import MAX_REPEATS

# A larger tree needs the presolve and the cuts of a real MIP solver.
_MAX_NODES = 20_000
_MAX_CUT_ROUNDS = 50


class _Node(NamedTuple):
    """The decisions between `lower` and `upper`, none of which has a risk below `bound`."""

    bound: float
    tie_breaker: int  # It favours the newest node, so that the search dives.
    lower: Array
    upper: Array


class _Outcome(NamedTuple):
    """A node's new bound, the master's solution there, and whether the node needs no more work."""

    bound: float
    x: Array
    closed: bool


class BranchAndCut:
    """Improves `oracle.best`, which must be an integer point or have an infinite value."""

    def __init__(self, oracle: Oracle, options: SolverOptions) -> None:
        self._oracle = oracle
        self._region = oracle.region
        self._relative_gap = max(options.mip_gap(), RELATIVE_TOLERANCE)
        self._open_nodes: list[_Node] = []
        self._least_closed_bound = math.inf

    def search(self, root_bound: float) -> float:
        """Work on the open node with the least bound until none can gain. Return a lower bound."""
        region = self._region
        bounds = (region.lower, region.upper)
        lower, upper = np.where(region.integer, integer_bounds(*bounds), bounds)
        self._open_nodes = [_Node(root_bound, 0, lower, upper)]
        for count in range(1, _MAX_NODES):
            if self._is_finished():
                return self._lower_bound()
            try:
                # Without a decision there is no result, so the deadline waits longer.
                with deadline() if self._has_incumbent() else overtime():
                    outcome = self._solve_node(self._open_nodes[0])
            except OutOfTime:
                if not self._has_incumbent():
                    raise
                return self._lower_bound()
            node = heapq.heappop(self._open_nodes)
            if outcome.closed:
                self._least_closed_bound = min(self._least_closed_bound, outcome.bound)
            else:
                self._branch(node, outcome, count)
        raise SolverError("Branch and cut did not finish.")

    def _solve_node(self, node: _Node) -> _Outcome:
        """Solve the master in a node, and add cuts for as long as its solution is integer."""
        oracle = self._oracle
        cutoff = self._cutoff()
        bound = node.bound
        x = np.zeros(0)
        repeats = 0
        for _ in range(_MAX_CUT_ROUNDS):
            previous = x
            allowed_gap = tolerance(bound, oracle.unit)
            status, x = oracle.master.solve(node.lower, node.upper, allowed_gap)
            if status == "unbounded":
                raise SolverError("Rounding errors made the master program unbounded.")
            if status == "infeasible":
                return _Outcome(math.inf, x, closed=True)
            bound = max(bound, oracle.master.minimum())
            if bound >= min(cutoff, oracle.best.value - allowed_gap):
                return _Outcome(bound, x, closed=True)
            oracle.master.drop_idle_cuts()

            fraction = self._fractions(x).max()
            if fraction > 10 * LP_TOLERANCE:
                break
            repeats = repeats + 1 if np.array_equal(x, previous) else 0
            stalled = repeats > MAX_REPEATS and self._has_incumbent()
            # Beside a big M, rounding even a tiny fraction can break a constraint.
            if stalled or self._region.violation(x):
                return _Outcome(bound, x, closed=not fraction)
            point = oracle.evaluate(self._region.snap(x))
            if point is not None and point.value < oracle.best.value:
                oracle.verify(point)
        return _Outcome(bound, x, closed=False)

    def _branch(self, node: _Node, outcome: _Outcome, count: int) -> None:
        """Split a node at its most fractional variable. Without one, it waits for more cuts."""
        # Until there is a decision to return, equal bounds make the search go depth first.
        bound = outcome.bound if self._has_incumbent() else node.bound
        fractions = self._fractions(outcome.x)
        j = int(fractions.argmax())
        if not fractions[j]:
            heapq.heappush(self._open_nodes, node._replace(bound=bound))
            return
        down = _Node(bound, -2 * count, node.lower, node.upper.copy())
        down.upper[j] = math.floor(outcome.x[j])
        up = _Node(bound, -2 * count - 1, node.lower.copy(), node.upper)
        up.lower[j] = math.ceil(outcome.x[j])
        for child in (down, up):
            if child.lower[j] <= child.upper[j]:
                heapq.heappush(self._open_nodes, child)

    def _is_finished(self) -> bool:
        if not self._open_nodes:
            return True
        if not self._has_incumbent():
            return False
        return self._open_nodes[0].bound >= self._cutoff() or current_budget().is_spent()

    def _lower_bound(self) -> float:
        """Return the least bound of all nodes, which between them hold every decision."""
        if not self._has_incumbent():
            if self._least_closed_bound == math.inf:
                raise InfeasibleError(INFEASIBLE)
            raise SolverError("Branch and cut found no decision that survives rounding.")
        open_bounds = (node.bound for node in self._open_nodes)
        return min(self._least_closed_bound, self._oracle.best.value, *open_bounds)

    def _cutoff(self) -> float:
        """Return the bound from which a node cannot beat the incumbent by more than the MIP gap."""
        value = self._oracle.best.value
        return value - tolerance(value, self._oracle.unit, self._relative_gap)

    def _has_incumbent(self) -> bool:
        return self._oracle.best.value < math.inf

    def _fractions(self, x: Array) -> Array:
        return np.abs(x - np.round(x)) * self._region.integer
