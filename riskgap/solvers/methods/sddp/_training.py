"""The iterations: a walk forward, and cuts backward at the states that it kept."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from riskgap.exceptions import SolverError
from riskgap.risk import RiskStatistic
from riskgap.solvers._budget import OutOfTime, budget_share, current_budget, deadline, finishing
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.methods.sddp import _variants as variants
from riskgap.solvers.methods.sddp._cuts import Cuts, Target
from riskgap.solvers.methods.sddp._node import Node, Tangents
from riskgap.solvers.methods.sddp._objective import MEAN, Objective
from riskgap.solvers.methods.sddp._program import StageLayout, lay_out
from riskgap.solvers.methods.sddp._rule import CutRule
from riskgap.solvers.methods.sddp._sampled import sampling_effects
from riskgap.solvers.methods.sddp._stage import Valuer
from riskgap.solvers.methods.sddp._stopping import Progress, StoppingRule
from riskgap.solvers.methods.sddp._walk import Visits, first_choice, walk
from riskgap.solvers.models._multistage import MultistageModel
from riskgap.solvers.models._tree import Outcomes
from riskgap.solvers.multistage._rules import Trained

# Under risk aversion, some iterations on the mean come first. Their cuts bound the risk from below,
# and guide the policy on the paths that the measure ignores.
_ITERATIONS_ON_MEAN = 40
_BUDGET_ON_MEAN = 0.3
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


def train_sddp(
    model: MultistageModel,
    outcomes: Sequence[Outcomes],
    risk: RiskStatistic,
    stopping: StoppingRule,
    options: SolverOptions,
    rng: np.random.Generator,
    n_jobs: int = 1,
    report: Callable[[float, int], None] = lambda bound, n_iterations: None,
) -> Trained:
    """Train a policy on the tree in which every node of a stage has that stage's `outcomes`.

    After each pass, `report` is called with the lower bound and the pass's number of iterations.
    """
    params = options.highs_params()
    objective = Objective.of(risk, model.cost_unit)
    offset = sum(stage.offset for stage in model.stages)

    def as_risk(bound: Any) -> Any:
        """Return a bound in the user's units, less what each stage's solver may have erred by."""
        error = LP_TOLERANCE * len(model.stages) * np.maximum(np.abs(bound), 1.0)
        return model.cost_unit * (bound - error) + offset

    def trainer_of(layouts: list[StageLayout], cuts: list[dict[Target, Cuts]]) -> _Trainer:
        stages = zip(layouts, outcomes, cuts, strict=True)
        nodes = [Node(*stage, params, n_jobs) for stage in stages]
        return _Trainer(nodes, rng, lambda bound, count: report(as_risk(bound), count))

    with options.budget() as budget, finishing():
        stopping = replace(stopping, max_iterations=min(stopping.max_iterations, budget.iterations))
        layouts = lay_out(model, MEAN)
        trainer = trainer_of(layouts, _floors(layouts, outcomes, params))
        bounds: list[float] = []
        if not objective.is_neutral:
            on_mean = min(_ITERATIONS_ON_MEAN, stopping.max_iterations // 2)
            with budget_share(_BUDGET_ON_MEAN):
                trainer.run(replace(stopping, max_iterations=on_mean))
            bounds = trainer.progress.bounds  # The mean is a lower bound on each of these measures.
            stopping = replace(stopping, max_iterations=stopping.max_iterations - len(bounds))
            layouts = [layout._replace(objective=objective) for layout in layouts]
            trainer = trainer_of(layouts, trainer.cuts_for(layouts))
        status = trainer.run(stopping)
        if status != "settled":
            budget.record("training", "iterations" if status == "iteration_limit" else None)

        first = first_choice(trainer.nodes[0])
        cuts = trainer.cuts_for(layouts)
        influence, unseen_gain = sampling_effects(trainer.nodes, rng)
    history = as_risk(np.maximum.accumulate(bounds + trainer.progress.bounds))
    return Trained(
        rule=CutRule(model, layouts, cuts, params, first.decisions[0], first.states[0]),
        lower_bound=float(history[-1]),
        status=status,
        method="sddp",
        history=history,
        largest_influence=model.cost_unit * influence,
        unseen_gain=model.cost_unit * unseen_gain,
        estimated_gap=model.cost_unit * trainer.gap,
    )


class _Trainer:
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


def _floors(
    layouts: Sequence[StageLayout], outcomes: Sequence[Outcomes], params: Mapping[str, Any]
) -> list[dict[Target, Cuts]]:
    """Return a first cut for each stage: the least mean costs of the later ones, if they exist."""
    cuts: list[dict[Target, Cuts]] = [{} for _ in layouts]
    floor = 0.0
    for index in range(len(layouts) - 1, 0, -1):
        before = layouts[index - 1]
        observed, probabilities, *_ = outcomes[index]
        stage = Valuer(variants.alone(layouts[index].stage, before.stage), {}, params)
        least, _ = stage.evaluate(np.zeros((len(observed), 0)), observed)
        if not np.isfinite(least).all():
            break
        floor += probabilities @ least
        cuts[index - 1][Target.MEAN] = Cuts.floor(floor, before.n_states)
    return cuts
