"""A whole training: first cuts, iterations on the mean, and then iterations on the risk."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riskgap.risk import RiskStatistic
from riskgap.solvers._budget import budget_share, finishing
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.methods.sddp import _variants as variants
from riskgap.solvers.methods.sddp._cuts import Cuts, Target
from riskgap.solvers.methods.sddp._node import Node
from riskgap.solvers.methods.sddp._objective import MEAN, Objective
from riskgap.solvers.methods.sddp._passes import Trainer, UnitTooSmall
from riskgap.solvers.methods.sddp._program import StageLayout, lay_out
from riskgap.solvers.methods.sddp._rule import CutRule
from riskgap.solvers.methods.sddp._sampled import sampling_effects
from riskgap.solvers.methods.sddp._stage import Valuer
from riskgap.solvers.methods.sddp._stopping import StoppingRule
from riskgap.solvers.methods.sddp._walk import first_choice
from riskgap.solvers.models._multistage import MultistageModel
from riskgap.solvers.models._tree import Outcomes
from riskgap.solvers.multistage._rules import Trained

# Under risk aversion, some iterations on the mean come first. Their cuts bound the risk from below,
# and guide the policy on the paths that the measure ignores.
_ITERATIONS_ON_MEAN = 40
_BUDGET_ON_MEAN = 0.3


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
    training = _Training(model, outcomes, options.highs_params(), rng, n_jobs, report)
    # Only the iterations after the first may be broken off, so there always is a result.
    with options.budget() as budget, finishing():
        n_iterations = int(min(stopping.max_iterations, budget.iterations))
        while True:
            try:
                trained = training.run(risk, replace(stopping, max_iterations=n_iterations))
                break
            except UnitTooSmall as error:
                training = training.in_larger_unit(error.factor)
        if trained.status != "settled":
            budget.record("training", "iterations" if trained.status == "iteration_limit" else None)
    return trained


@dataclass(frozen=True)
class _Training:
    """What stays the same through the phases of a training."""

    model: MultistageModel
    outcomes: Sequence[Outcomes]
    params: Mapping[str, Any]
    rng: np.random.Generator
    n_jobs: int
    report: Callable[[float, int], None]

    def in_larger_unit(self, factor: float) -> "_Training":
        """Return the same training with a larger unit of cost."""
        return replace(self, model=replace(self.model, cost_unit=factor * self.model.cost_unit))

    def run(self, risk: RiskStatistic, stopping: StoppingRule) -> Trained:
        """Train from the start."""
        unit = self.model.cost_unit
        objective = Objective.of(risk, unit)
        layouts = lay_out(self.model, MEAN)
        trainer = self._trainer(layouts, self._floors(layouts))
        bounds: list[float] = []
        if not objective.is_neutral:
            on_mean = min(_ITERATIONS_ON_MEAN, stopping.max_iterations // 2)
            with budget_share(_BUDGET_ON_MEAN):
                trainer.run(replace(stopping, max_iterations=on_mean))
            bounds = trainer.progress.bounds  # The mean is a lower bound on each of these measures.
            stopping = replace(stopping, max_iterations=stopping.max_iterations - len(bounds))
            layouts = [layout._replace(objective=objective) for layout in layouts]
            trainer = self._trainer(layouts, trainer.cuts_for(layouts))
        status = trainer.run(stopping)

        first = first_choice(trainer.nodes[0])
        cuts = [{0: own} for own in trainer.cuts_for(layouts)]
        influence, unseen_gain = sampling_effects(trainer.nodes, self.rng)
        history = self._as_risk(np.maximum.accumulate(bounds + trainer.progress.bounds))
        return Trained(
            CutRule(self.model, layouts, cuts, self.params, first.decisions[0], first.states[0]),
            lower_bound=float(history[-1]),
            status=status,
            method="sddp",
            history=history,
            largest_influence=unit * influence,
            unseen_gain=unit * unseen_gain,
            estimated_gap=unit * trainer.gap,
        )

    def _trainer(self, layouts: list[StageLayout], cuts: list[dict[Target, Cuts]]) -> Trainer:
        stages = zip(layouts, self.outcomes, cuts, strict=True)
        nodes = [Node(*stage, self.params, self.n_jobs) for stage in stages]
        return Trainer(nodes, self.rng, lambda bound, n: self.report(self._as_risk(bound), n))

    def _floors(self, layouts: list[StageLayout]) -> list[dict[Target, Cuts]]:
        """Return a first cut for each stage: the least mean costs of the later ones, if any."""
        cuts: list[dict[Target, Cuts]] = [{} for _ in layouts]
        floor = 0.0
        for index in range(len(layouts) - 1, 0, -1):
            before = layouts[index - 1]
            observed, probabilities, *_ = self.outcomes[index]
            stage = Valuer(variants.alone(layouts[index].stage, before.stage), {}, self.params)
            least, _ = stage.evaluate(np.zeros((len(observed), 0)), observed)
            if not np.isfinite(least).all():
                break
            floor += probabilities @ least
            cuts[index - 1][Target.MEAN] = Cuts.floor(floor, before.n_states)
        return cuts

    def _as_risk(self, bound: Any) -> Any:
        """Return a bound in the user's units, less what each stage's solver may have erred by."""
        stages = self.model.stages
        error = LP_TOLERANCE * len(stages) * np.maximum(np.abs(bound), 1.0)
        return self.model.cost_unit * (bound - error) + sum(stage.offset for stage in stages)
