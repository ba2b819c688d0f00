"""The iterations: a walk forward, and cuts backward at the states that it kept."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from riskgap.exceptions import SolverError
from riskgap.solvers._budget import OutOfTime, current_budget, deadline
from riskgap.solvers.methods.sddp._cuts import Cuts, Target
from riskgap.solvers.methods.sddp._node import Node, Tangents
from riskgap.solvers.methods.sddp._program import StageLayout
from riskgap.solvers.methods.sddp._stopping import Progress, StoppingRule
from riskgap.solvers.methods.sddp._walk import Visits, walk

# A pass follows one path for every so many iterations before it. Early cuts change the policy so
# much that a wide pass would be wasted, and later passes share Python's overhead among their paths.
_ITERATIONS_PER_PATH = 8
_MAX_WIDTH = 16
# A pass overstates the gap up to about this many times, as its new cuts raise the earlier stages.
_OVERSTATEMENT = 2.0
_GROWTH_BETWEEN_CHECKS = 1.2
# The pass that confirms a small gap solves at least so many programs of each stage.
_CONFIRMING_SOLVES = 1024
# Training goes on past its limits until it has a lower bound, but not for ever.
_MAX_PASSES_WITHOUT_BOUND = 10_000
# The model's unit is a typical cost, which says little of the total once a penalty must be paid. If
# an early bound exceeds the first number, training starts again where it is about the second.
_LARGEST_BOUND = 2**16
_GOOD_BOUND = 2**10
_EARLY_ITERATIONS = 64


class UnitTooSmall(Exception):
    """The cost to go is so many units that rounding errors would pass the solvers' tolerance."""

    def __init__(self, factor: float) -> None:
        super().__init__(factor)
        self.factor = factor


class Trainer:
    """Improves the cuts of all stages under one objective.

    An *iteration* is one path with its cuts, so a pass along several paths counts as several.

    Attributes
    ----------
    gap : float
        The latest estimate of how far the policy's risk lies above the lower bound.
    """

    def __init__(
        self, nodes: list[Node], rng: np.random.Generator, report: Callable[[float, int], None]
    ) -> None:
        self.nodes = nodes
        self.progress = Progress()
        self.gap = math.inf
        self._rng = rng
        self._report = report
        self._n_outcomes = np.mean([len(node.outcomes.values) for node in nodes[1:]])
        self._spread = 0.0

    def run(self, stopping: StoppingRule) -> str:
        """Iterate until there is a lower bound and a reason to stop, and return that reason."""
        for _ in range(_MAX_PASSES_WITHOUT_BOUND):
            self._iterate(width=1)
            if self.progress.bounds:
                break
        else:
            raise SolverError("SDDP found no lower bound. Add bounds on the decisions.")

        next_check = 0.0
        with suppress(OutOfTime), deadline():
            while not current_budget().is_spent():
                done = len(self.progress.bounds)
                left = stopping.max_iterations - done
                is_near = self.gap <= _OVERSTATEMENT * self._allowed_gap(stopping)
                if is_near and done >= next_check:
                    if self._confirms(stopping):
                        return "settled"
                    next_check = _GROWTH_BETWEEN_CHECKS * done
                if left <= 0:
                    return "iteration_limit"
                self._iterate(min(1 + done // _ITERATIONS_PER_PATH, _MAX_WIDTH, left))
        return "time_limit"

    def cuts_for(self, layouts: Sequence[StageLayout]) -> list[dict[Target, Cuts]]:
        """Return the present cuts of each stage, on the state that it has in these layouts."""
        return [
            {target: cuts.resized(layout.n_states) for target, cuts in node.actor.cuts.items()}
            for node, layout in zip(self.nodes, layouts, strict=True)
        ]

    def _iterate(self, width: int) -> None:
        """Walk forward, and then cut backward, so that each stage sees the new cuts of the next."""
        visits = walk(self.nodes, width, self._rng)
        tangents: list[Tangents] = []
        for index in reversed(range(len(visits))):
            tangents.insert(0, self.nodes[index + 1].tangents(visits[index].states))
            self._learn(index, visits[index], tangents[0])

        nothing = np.zeros((1, 0))
        [bound], _ = self.nodes[0].valuer.evaluate(nothing, nothing)
        # Only a path that reaches the last stage and finds no dead end there shows a way through.
        has_path = len(visits) == len(self.nodes) - 1 and not len(tangents[-1].walls.intercepts)
        if self.progress.bounds or (has_path and math.isfinite(bound)):
            if _LARGEST_BOUND < bound < math.inf and len(self.progress.bounds) < _EARLY_ITERATIONS:
                raise UnitTooSmall(2.0 ** round(math.log2(bound / _GOOD_BOUND)))
            count = max(len(each.states) for each in visits)
            bound = bound if math.isfinite(bound) else -math.inf
            self.progress.record(bound, self._gap(visits, tangents), count)
            self.gap = self.progress.recent_gap()
            self._spread = self._spread_of(visits, tangents)
            self._report(self.progress.bounds[-1], count)

    def _confirms(self, stopping: StoppingRule) -> bool:
        """Return whether a wide walk, which tries every outcome, finds the gap small enough too.

        On a small tree it visits every state. Its cuts are added only if training must go on, so
        that the policy which is returned is the one that was measured.
        """
        done = len(self.progress.bounds)
        width = max(math.ceil(_CONFIRMING_SOLVES / self._n_outcomes), done // 20)
        n_tries = max(len(node.outcomes.values) for node in self.nodes)
        visits = walk(self.nodes, width, self._rng, n_tries)
        pairs = zip(self.nodes[1:], visits, strict=False)
        tangents = [node.tangents(each.states) for node, each in pairs]
        self.gap = self._gap(visits, tangents)
        if self.gap <= self._allowed_gap(stopping):
            return True
        for index, pair in enumerate(zip(visits, tangents, strict=True)):
            self._learn(index, *pair)
        return False

    def _learn(self, index: int, visits: Visits, tangents: Tangents) -> None:
        self.nodes[index].learn(visits.states, visits.promised, visits.is_boxed, tangents)

    def _gap(self, visits: list[Visits], tangents: list[Tangents]) -> float:
        """Return the weighted sum of the shortfalls. It is inf if any stage had no optimum."""
        if len(visits) < len(self.nodes) - 1:
            return math.inf
        gap = 0.0
        for each, found in zip(visits, tangents, strict=True):
            if each.is_boxed.any() or not np.isfinite(found.values).all():
                return math.inf
            gap += each.weights @ np.maximum(found.values - each.promised, 0.0)
        return gap

    def _spread_of(self, visits: list[Visits], tangents: list[Tangents]) -> float:
        """Return about how far the total of a path lies from its mean."""
        stages = zip(visits, tangents, self.nodes[1:], strict=False)
        steps = [
            each.weights @ np.abs(found.deviations) @ node.outcomes.probabilities
            for each, found, node in stages
        ]
        return math.hypot(*steps)

    def _allowed_gap(self, stopping: StoppingRule) -> float:
        bounds = self.progress.bounds
        n_solves = len(bounds) * self._n_outcomes
        return stopping.allowed_gap(bounds[-1], self._spread, n_solves, len(self.nodes))
