"""The iterations: a walk forward, and cuts backward at the states that it kept."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from riskgap.exceptions import SolverError
from riskgap.solvers._budget import OutOfTime, current_budget, deadline
from riskgap.solvers.methods.sddp._cuts import Cuts, Target
from riskgap.solvers.methods.sddp._node import Backup, Layer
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
    The layers' cuts may come from `n_earlier` iterations.

    Attributes
    ----------
    gap : float
        The latest estimate of how far the policy's risk lies above the lower bound.
    """

    def __init__(
        self,
        layers: list[Layer],
        rng: np.random.Generator,
        report: Callable[[float, int], None],
        n_earlier: int = 0,
    ) -> None:
        self.layers = layers
        self.progress = Progress()
        self.gap = math.inf
        self._rng = rng
        self._report = report
        self._n_earlier = n_earlier
        self._n_outcomes = np.mean([len(layer.order) for layer in layers[1:]])
        self._spread = 0.0

    def run(self, stopping: StoppingRule) -> str:
        """Iterate until there is a lower bound and a reason to stop, and return that reason."""
        try:
            self._find_first_bound()
            with deadline():
                return self._improve(stopping)
        except OutOfTime:
            return "time_limit"
        except KeyboardInterrupt:
            if not self.progress.bounds:
                raise
            return "interrupted"

    def cuts_for(self, layouts: Sequence[StageLayout]) -> list[dict[int, dict[Target, Cuts]]]:
        """Return the present cuts of each node, on the state that it has in these layouts."""
        return [
            {
                regime: {
                    kind: own.resized(layout.n_states) for kind, own in node.actor.cuts.items()
                }
                for regime, node in layer.nodes.items()
            }
            for layer, layout in zip(self.layers, layouts, strict=True)
        ]

    @property
    def _n_iterations(self) -> int:
        return self._n_earlier + len(self.progress.bounds)

    def _find_first_bound(self) -> None:
        for _ in range(_MAX_PASSES_WITHOUT_BOUND):
            self._iterate(width=1)
            if self.progress.bounds:
                return
        raise SolverError("SDDP found no lower bound. Add bounds on the decisions.")

    def _improve(self, stopping: StoppingRule) -> str:
        next_check = 0.0
        while not current_budget().is_spent():
            is_near = self.gap <= _OVERSTATEMENT * self._allowed_gap(stopping)
            if is_near and self._n_iterations >= next_check:
                if self._confirms(stopping):
                    return "settled"
                next_check = _GROWTH_BETWEEN_CHECKS * self._n_iterations
            left = stopping.max_iterations - len(self.progress.bounds)
            if left <= 0:
                return "iteration_limit"
            self._iterate(min(1 + self._n_iterations // _ITERATIONS_PER_PATH, _MAX_WIDTH, left))
        return "time_limit"

    def _iterate(self, width: int) -> None:
        """Walk forward, and then cut backward, so that each stage sees the new cuts of the next."""
        visits = walk(self.layers, width, self._rng)
        backups: list[Backup] = []
        for index in reversed(range(len(visits))):
            backups.insert(0, self._back_up(index, visits[index]))
            self._learn(index, visits[index], backups[0])

        [first] = self.layers[0].nodes.values()
        [bound], _ = first.valuer.evaluate(np.zeros((1, 0)), np.zeros((1, 0)))
        bound = bound if math.isfinite(bound) else -math.inf
        # Only a path that reaches the last stage and finds no dead end there shows a way through.
        is_whole = len(visits) == len(self.layers) - 1
        has_path = is_whole and np.isfinite(backups[-1].own_values(visits[-1].regimes)).all()
        if not self.progress.bounds and not (has_path and bound > -math.inf):
            return
        if bound > _LARGEST_BOUND and self._n_iterations < _EARLY_ITERATIONS:
            raise UnitTooSmall(2.0 ** round(math.log2(bound / _GOOD_BOUND)))
        count = max(len(each.states) for each in visits)
        self.progress.record(bound, self._gap(visits, backups), count)
        self.gap = self.progress.recent_gap()
        self._spread = self._spread_of(visits, backups)
        self._report(self.progress.bounds[-1], count)

    def _confirms(self, stopping: StoppingRule) -> bool:
        """Return whether a wide walk, which tries every outcome, finds the gap small enough too.

        On a small tree it visits every state. Its cuts are added only if training must go on, so
        that the policy which is returned is the one that was measured.
        """
        width = max(math.ceil(_CONFIRMING_SOLVES / self._n_outcomes), self._n_iterations // 20)
        n_tries = max(len(layer.order) for layer in self.layers)
        visits = walk(self.layers, width, self._rng, n_tries)
        backups = [self._back_up(index, each) for index, each in enumerate(visits)]
        self.gap = self._gap(visits, backups)
        if self.gap <= self._allowed_gap(stopping):
            return True
        for index, pair in enumerate(zip(visits, backups, strict=True)):
            self._learn(index, *pair)
        return False

    def _back_up(self, index: int, visits: Visits) -> Backup:
        return self.layers[index + 1].back_up(visits.states, self.layers[index])

    def _learn(self, index: int, visits: Visits, backup: Backup) -> None:
        self.layers[index].learn(visits.states, visits.regimes, visits.is_boxed, backup)

    def _gap(self, visits: list[Visits], backups: list[Backup]) -> float:
        """Return the weighted sum of the shortfalls. It is inf if any stage had no optimum."""
        if len(visits) < len(self.layers) - 1:
            return math.inf
        gap = 0.0
        for each, backup in zip(visits, backups, strict=True):
            values = backup.own_values(each.regimes)
            if each.is_boxed.any() or not np.isfinite(values).all():
                return math.inf
            gap += each.weights @ np.maximum(values - each.promised, 0.0)
        return gap

    def _spread_of(self, visits: list[Visits], backups: list[Backup]) -> float:
        """Return about how far the total of a path lies from its mean."""
        steps = []
        for each, backup, layer in zip(visits, backups, self.layers[1:], strict=False):
            probabilities = layer.branching.probabilities[each.regimes]
            means = (probabilities * backup.values).sum(axis=1, keepdims=True)
            steps.append(each.weights @ (probabilities * np.abs(backup.values - means)).sum(axis=1))
        return math.hypot(*steps)

    def _allowed_gap(self, stopping: StoppingRule) -> float:
        n_solves = self._n_iterations * self._n_outcomes
        bound = self.progress.bounds[-1]
        return stopping.allowed_gap(bound, self._spread, n_solves, len(self.layers))
