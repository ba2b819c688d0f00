"""Branch and cut over integer decisions, on the master that the relaxation left.

A fractional solution of the master splits its node in two. An integer solution is evaluated, which
adds cuts that hold in every node. So one tree serves all cuts, where solving the master as a MIP
after each cut would search it afresh.

References
----------
Quesada and Grossmann (1992), "An LP/NLP based branch and bound algorithm for convex MINLP
optimization problems".
"""

import math
from collections import Counter

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError
from riskgap.solvers._budget import OutOfTime, current_budget, deadline, overtime
from riskgap.solvers._result import INFEASIBLE
from riskgap.solvers._tolerances import LP_TOLERANCE, RELATIVE_TOLERANCE, integer_bounds, tolerance
from riskgap.solvers.lp._branching import BranchAndBound
from riskgap.solvers.methods.benders._oracle import Oracle
from riskgap.solvers.methods.benders._trust_region import MAX_REPEATS

# A larger tree needs the presolve and the cuts of a real MIP solver.
_MAX_VISITS = 25_000


class BranchAndCut:
    """Improves `oracle.best`, which must be an integer point or have an infinite value."""

    def __init__(self, oracle: Oracle, mip_gap: float, root_bound: float) -> None:
        self._oracle = oracle
        self._region = region = oracle.region
        self._relative_gap = max(mip_gap, RELATIVE_TOLERANCE)
        self._integers = np.flatnonzero(region.integer)
        bounds = integer_bounds(region.lower[self._integers], region.upper[self._integers])
        self._tree = BranchAndBound(self._solve_master, *bounds, root_bound)
        self._evaluations: Counter[bytes] = Counter()

    def search(self) -> float:
        """Visit nodes until none can gain, or the budget is spent. Return a lower bound."""
        budget = current_budget()
        tree = self._tree
        while self._tighten_search():
            if self._has_incumbent() and (budget.is_spent() or tree.n_visits >= budget.nodes):
                break
            if tree.n_visits >= _MAX_VISITS:
                raise SolverError("Branch and cut did not finish.")
            try:
                # Without a decision there is no result, so the deadline waits longer.
                with deadline() if self._has_incumbent() else overtime():
                    self._visit()
            except OutOfTime:
                if not self._has_incumbent():
                    raise
                break
        if self._has_incumbent():
            return min(tree.lower_bound(), self._oracle.best.value)
        if tree.lower_bound() == math.inf:
            raise InfeasibleError(INFEASIBLE)
        raise SolverError("Branch and cut found no decision that survives rounding.")

    def _tighten_search(self) -> bool:
        """Let the tree know of the incumbent. Return whether any node can still beat it."""
        value = self._oracle.best.value
        self._tree.cutoff = value - tolerance(value, self._oracle.unit, self._relative_gap)
        self._tree.nearness = 0.0 if self._has_incumbent() else math.inf
        return not self._tree.is_finished()

    def _visit(self) -> None:
        """Solve the master in the next node, and branch or add cuts."""
        oracle = self._oracle
        solved = self._tree.visit()
        if solved is None:
            return
        oracle.master.drop_idle_cuts()
        _, x = solved
        integers = x[self._integers]
        fractions = np.abs(integers - np.round(integers))
        # Beside a big M, rounding even a tiny fraction can break a constraint.
        is_decision = fractions.max() <= 10 * LP_TOLERANCE and not self._region.violation(x)
        has_stalled = self._evaluations[x.tobytes()] > MAX_REPEATS and self._has_incumbent()
        if is_decision and not has_stalled:
            self._evaluations[x.tobytes()] += 1
            point = oracle.evaluate(self._region.snap(x))
            if point is not None and point.value < oracle.best.value:
                oracle.verify(point)
        elif fractions.any():
            self._tree.branch(integers, fractions)
        else:
            self._tree.close()

    def _solve_master(self, least: Array, most: Array) -> tuple[float, Array] | None:
        lower = self._region.lower.copy()
        upper = self._region.upper.copy()
        lower[self._integers] = least
        upper[self._integers] = most
        accuracy = tolerance(self._tree.lower_bound(), self._oracle.unit)
        return self._oracle.master.relax(lower, upper, accuracy)

    def _has_incumbent(self) -> bool:
        return self._oracle.best.value < math.inf
