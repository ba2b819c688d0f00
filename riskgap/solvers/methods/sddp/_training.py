"""A whole training: first cuts, iterations on the mean, and then iterations on the risk."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._budget import budget_share, finishing
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.methods.sddp import _variants as variants
from riskgap.solvers.methods.sddp._cuts import Cuts, Target
from riskgap.solvers.methods.sddp._node import Layer
from riskgap.solvers.methods.sddp._objective import MEAN, objectives_of
from riskgap.solvers.methods.sddp._passes import Trainer, UnitTooSmall
from riskgap.solvers.methods.sddp._program import StageLayout, lay_out
from riskgap.solvers.methods.sddp._rule import CutRule
from riskgap.solvers.methods.sddp._sampled import sampling_effects
from riskgap.solvers.methods.sddp._stage import Valuer
from riskgap.solvers.methods.sddp._stopping import StoppingRule
from riskgap.solvers.methods.sddp._walk import first_choice
from riskgap.solvers.models._multistage import MultistageModel
from riskgap.solvers.models._tree import Branching
from riskgap.solvers.multistage._rules import Trained

# Under risk aversion, some iterations on the mean come first. Their cuts bound the risk from below,
# and guide the policy on the paths that the measure ignores.
_ITERATIONS_ON_MEAN = 40
_BUDGET_ON_MEAN = 0.3

_AllCuts = list[dict[int, dict[Target, Cuts]]]


class Start(NamedTuple):
    """An earlier training on the same model, tree and measure, whose cuts are therefore valid."""

    rule: CutRule
    history: Array


def train_sddp(
    model: MultistageModel,
    branchings: Sequence[Branching],
    risk: Any,
    stopping: StoppingRule,
    options: SolverOptions,
    rng: np.random.Generator,
    n_jobs: int = 1,
    report: Callable[[float, int], None] = lambda bound, n_iterations: None,
    start: Start | None = None,
) -> Trained:
    """Train a policy on the tree that has one of the `branchings` for each stage.

    After each pass, `report` is called with the lower bound and the pass's number of iterations.
    """
    if start is not None:
        model = replace(model, cost_unit=start.rule.model.cost_unit)
    training = _Training(model, branchings, options.highs_params(), rng, n_jobs, report, start)
    # Only the iterations after the first may be broken off, so there always is a result.
    with options.budget() as budget, finishing():
        n_iterations = int(min(stopping.max_iterations, budget.iterations))
        while True:
            try:
                trained = training.run(risk, replace(stopping, max_iterations=n_iterations))
                break
            except UnitTooSmall as error:
                training = training.in_larger_unit(error.factor)
        if trained.status in ("time_limit", "iteration_limit"):
            budget.record("training", "iterations" if trained.status == "iteration_limit" else None)
    if start is None:
        return trained
    history = np.maximum.accumulate(np.append(start.history, trained.history))
    return replace(trained, history=history, lower_bound=float(history[-1]))


@dataclass(frozen=True)
class _Training:
    """What stays the same through the phases of a training."""

    model: MultistageModel
    branchings: Sequence[Branching]
    params: Mapping[str, Any]
    rng: np.random.Generator
    n_jobs: int
    report: Callable[[float, int], None]
    start: Start | None

    def in_larger_unit(self, factor: float) -> "_Training":
        """Return the same training with a larger unit of cost, and without any cuts."""
        model = replace(self.model, cost_unit=factor * self.model.cost_unit)
        return replace(self, model=model, start=None)

    def run(self, risk: Any, stopping: StoppingRule) -> Trained:
        """Train from the start."""
        on_mean = lay_out(self.model, MEAN)
        objectives = objectives_of(risk, len(on_mean), self.model.cost_unit)
        pairs = zip(on_mean, objectives, strict=True)
        layouts = [layout._replace(objective=objective) for layout, objective in pairs]
        if self.start is not None:
            trainer = self._trainer(layouts, self.start.rule.cuts, len(self.start.history))
            return self._result(trainer, trainer.run(stopping), [])
        if objectives[0].is_neutral:
            trainer = self._trainer(layouts, self._floors(layouts))
            return self._result(trainer, trainer.run(stopping), [])

        first = self._trainer(on_mean, self._floors(on_mean))
        count = min(_ITERATIONS_ON_MEAN, stopping.max_iterations // 2)
        with budget_share(_BUDGET_ON_MEAN):
            status = first.run(replace(stopping, max_iterations=count))
        bounds = first.progress.bounds  # The mean is a lower bound on each of these measures.
        trainer = self._trainer(layouts, first.cuts_for(layouts))
        if status != "interrupted":
            try:
                left = stopping.max_iterations - len(bounds)
                status = trainer.run(replace(stopping, max_iterations=left))
            except KeyboardInterrupt:
                status = "interrupted"
        return self._result(trainer, status, bounds)

    def _result(self, trainer: Trainer, status: str, earlier_bounds: list[float]) -> Trained:
        layers = trainer.layers
        layouts = [layer.layout for layer in layers]
        cuts = trainer.cuts_for(layouts)
        if status == "interrupted":  # A solver may have been left in the middle of a change.
            first = first_choice(Layer(layouts[0], self.branchings[0], cuts[0], self.params, 1))
            influence = unseen_gain = 0.0  # Only a bound's own trees need them, and it stops.
        else:
            first = first_choice(layers[0])
            influence, unseen_gain = sampling_effects(layers, self.rng)
        history = self._as_risk(np.maximum.accumulate(earlier_bounds + trainer.progress.bounds))
        unit = self.model.cost_unit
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

    def _trainer(self, layouts: list[StageLayout], cuts: _AllCuts, n_earlier: int = 0) -> Trainer:
        def report(bound: float, n_iterations: int) -> None:
            self.report(self._as_risk(bound), n_iterations)

        stages = zip(layouts, self.branchings, cuts, strict=True)
        layers = [Layer(*stage, self.params, self.n_jobs) for stage in stages]
        return Trainer(layers, self.rng, report, n_earlier)

    def _floors(self, layouts: list[StageLayout]) -> _AllCuts:
        """Return a first cut for each node: the least mean costs of the later stages, if any."""
        cuts: _AllCuts = [{regime: {} for regime in own.outcomes} for own in self.branchings]
        floors = np.zeros(self.branchings[-1].transitions.shape[1])
        for index in range(len(layouts) - 1, 0, -1):
            before, branching = layouts[index - 1], self.branchings[index]
            stage = Valuer(variants.alone(layouts[index].stage, before.stage), {}, self.params)
            least, _ = stage.evaluate(np.zeros((len(branching.values), 0)), branching.values)
            if not np.isfinite(least).all():
                break
            floors = branching.probabilities @ (least + floors[branching.regimes])
            for regime, own in cuts[index - 1].items():
                own[Target.MEAN] = Cuts.floor(floors[regime], before.n_states)
        return cuts

    def _as_risk(self, bound: Any) -> Any:
        """Return a bound in the user's units, less what each stage's solver may have erred by."""
        stages = self.model.stages
        error = LP_TOLERANCE * len(stages) * np.maximum(np.abs(bound), 1.0)
        return self.model.cost_unit * (bound - error) + sum(stage.offset for stage in stages)
