"""The master for many decisions: branch and bound on a linear program of the cuts.

One tree serves the whole solve. Giving the cuts to HiGHS as a new MIP after each step is slower.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._budget import add_work
from riskgap.solvers._tolerances import LP_TOLERANCE, integer_bounds
from riskgap.solvers.lp._branching import BranchAndBound
from riskgap.solvers.methods.benders._master import Point
from riskgap.solvers.methods.benders._single_cut import SingleCutMaster
from riskgap.solvers.methods.integer._relaxation import Cut
from riskgap.solvers.models._base import Tangents
from riskgap.solvers.models._polyhedron import Polyhedron

_NODE_WORK = 1e-4
# So many fractional solutions get cuts before a node is split. The root has more.
_NODE_ROUNDS = 1
_ROOT_ROUNDS_PER_VARIABLE = 4


class DecisionTree:
    """Has the methods of `DecisionTable`. The risk counts in `unit`, from `origin`."""

    def __init__(
        self, region: Polyhedron, params: Mapping[str, Any], origin: float, unit: float
    ) -> None:
        self._region = region
        self._master = SingleCutMaster(region, params, origin, unit)
        self._bounds = integer_bounds(region.lower, region.upper)
        self._tree = BranchAndBound(self._solve, *self._bounds)
        self._rounds = _ROOT_ROUNDS_PER_VARIABLE * len(region.lower)
        self._removed: set[bytes] = set()

    def lower_bound(self) -> float:
        """Return the least bound of all nodes."""
        return self._tree.lower_bound()

    def propose(self, cutoff: float) -> Array | None:
        """Work on the node with the least bound. Return its solution if that needs cuts."""
        tree = self._tree
        tree.cutoff = cutoff
        solved = None if tree.is_finished() else tree.visit()
        if solved is None:
            return None
        self._master.drop_idle_cuts()
        _, x = solved
        fractions = np.abs(x - np.round(x))
        if self._is_decision(x) or (fractions.any() and tree.visits_of_node <= self._rounds):
            return x
        tree.branch(x, fractions)
        self._rounds = _NODE_ROUNDS
        return None

    def any_decision(self) -> Array | None:
        """Return a decision with a low bound, found depth first, or None if there is none."""
        dive = BranchAndBound(self._solve, *self._bounds, nearness=math.inf)
        while not dive.is_finished():
            solved = dive.visit()
            if solved is not None:
                _, x = solved
                if self._is_decision(x):
                    return x
                dive.branch(x, np.abs(x - np.round(x)))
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

    def _solve(self, lower: Array, upper: Array) -> tuple[float, Array] | None:
        """Solve the master in a node, and round its solution if that is integer but for noise."""
        if np.array_equal(lower, upper) and not self._is_decision(lower + 0.0):
            return None
        add_work(_NODE_WORK)
        solved = self._master.relax(lower, upper, accuracy=0.0)
        if solved is None:
            return None
        bound, x = solved
        rounded = np.round(x) + 0.0
        return bound, rounded if np.abs(x - rounded).max() <= 10 * LP_TOLERANCE else x

    def _is_decision(self, x: Array) -> bool:
        is_new = x.tobytes() not in self._removed
        return is_new and np.array_equal(x, np.round(x)) and not self._region.violation(x)
