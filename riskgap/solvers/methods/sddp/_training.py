"""The forward and the backward passes."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError
from riskgap.risk import RiskStatistic
from riskgap.solvers._budget import current_budget
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.methods.sddp._cuts import CutPool, Cuts
from riskgap.solvers.methods.sddp._objective import Objective
from riskgap.solvers.methods.sddp._relaxations import least_mean_costs
from riskgap.solvers.methods.sddp._rule import CutRule
from riskgap.solvers.methods.sddp._sampler import PathSampler
from riskgap.solvers.methods.sddp._stage import NoOptimum, StageLayout, StageProgram, Target
from riskgap.solvers.methods.sddp._stopping import Progress, StoppingRule
from riskgap.solvers.methods.sddp._thinning import thin
from riskgap.solvers.methods.sddp._windfalls import WindfallSearch
from riskgap.solvers.models._multistage import MultistageModel
from riskgap.solvers.models._tree import Outcomes, distinct_rows
from riskgap.solvers.multistage._rules import Trained

_INFEASIBLE = (
    "The problem is infeasible: no first decision meets its constraints and leaves a feasible "
    "decision in every later stage of every path."
)
# Under risk aversion, this many iterations on the mean come first. Their cuts bound the risk from
# below, and guide the policy on the paths that the measure ignores.
_ITERATIONS_ON_MEAN = 20
_ITERATIONS_BETWEEN_SELECTIONS = 10
# Training goes on past its limits until it has a lower bound, but not for ever.
_MAX_ITERATIONS_WITHOUT_BOUND = 2_000
_MAX_DEAD_ENDS = 10_000
# The probes of a stage are shared out among the states of this many paths.
_PROBING_PATHS = 8
# The policy's gap is estimated at so many states of each stage, and at most this often.
_CHECKED_STATES = 32
_ITERATIONS_BETWEEN_CHECKS = 20


def train_sddp(
    model: MultistageModel,
    outcomes: Sequence[Outcomes],
    risk: RiskStatistic,
    stopping: StoppingRule,
    options: SolverOptions,
    rng: np.random.Generator,
    report: Callable[[float], None] = lambda bound: None,
) -> Trained:
    """Train a policy on the tree in which every node of a stage has that stage's `outcomes`.

    `report` is called with the lower bound after each iteration.
    """
    objective = Objective.of(risk, model.cost_unit)
    trainer = _Trainer(model, outcomes, objective, options, rng, report)
    if objective.is_neutral:
        target = Target.MEAN
        status = trainer.run(target, stopping)
    else:
        target = Target.RISK
        on_mean = min(_ITERATIONS_ON_MEAN, stopping.max_iterations // 2)
        trainer.run(Target.MEAN, StoppingRule(stopping.tolerance, on_mean))
        left = stopping.max_iterations - len(trainer.history)
        status = trainer.run(target, StoppingRule(stopping.tolerance, left))
    # The mean is a lower bound on each of these measures, so its iterations count too.
    history = np.maximum.accumulate(trainer.history)
    influence = model.cost_unit * trainer.sampler.largest_influence()
    rule = trainer.rule(target)
    unseen_gain = model.cost_unit * trainer.unseen_gain(target)
    return Trained(rule, float(history[-1]), status, "sddp", history, influence, unseen_gain)


class _Visit(NamedTuple):
    """What a stage did in a forward pass."""

    state: Array
    cost: float
    promised: float


class _Trainer:
    """The stages' programs with their cuts, and the steps that improve those."""

    def __init__(
        self,
        model: MultistageModel,
        outcomes: Sequence[Outcomes],
        objective: Objective,
        options: SolverOptions,
        rng: np.random.Generator,
        report: Callable[[float], None],
    ) -> None:
        self._model = model
        self._outcomes = outcomes
        self._objective = objective
        self._options = options
        self._params = options.highs_params()
        self._report = report
        self._programs = [StageProgram(layout, self._params) for layout in self._layouts()]
        self._pools = [
            {target: CutPool(len(program.state_columns)) for target in (Target.MEAN, Target.RISK)}
            for program in self._programs
        ]
        self._floors = [Cuts.none(len(program.state_columns)) for program in self._programs]
        self._add_floors()
        self._rng = rng
        self.sampler = PathSampler(outcomes, rng)
        self.history: list[float] = []

    def run(self, target: Target, stopping: StoppingRule) -> str:
        """Iterate until there is a lower bound and a reason to stop, and return that reason."""
        progress = Progress()
        self.sampler.forget()
        next_check = 0
        for iteration in range(1, stopping.max_iterations + _MAX_ITERATIONS_WITHOUT_BOUND):
            visits = self._forward_pass(target)
            shortfall = self._backward_pass(target, visits)
            bound = self._programs[0].lower_bound(target)
            progress.record(bound, sum(visit.cost for visit in visits), shortfall)
            if iteration % _ITERATIONS_BETWEEN_SELECTIONS == 0:
                self._select_cuts(target)
            if not progress.bounds:
                continue
            self.history.append(self._in_users_units(progress.bounds[-1]))
            self._report(self.history[-1])
            if iteration >= next_check and progress.has_stalled(stopping.tolerance):
                if self._estimated_gap(target) <= progress.allowed(stopping.tolerance):
                    return "settled"
                next_check = iteration + _ITERATIONS_BETWEEN_CHECKS
            if current_budget().is_spent():
                return "time_limit"
            if iteration >= stopping.max_iterations:
                return "iteration_limit"
        raise SolverError("SDDP found no lower bound. Add bounds on the decisions.")

    def rule(self, target: Target) -> CutRule:
        """Return the policy of the present cuts."""
        first = self._programs[0]
        point = self._act(target, 0, np.zeros(0), 0)
        if point is None:
            raise InfeasibleError(_INFEASIBLE)
        cuts = []
        for program, pools, floor in zip(self._programs, self._pools, self._floors, strict=True):
            kept = {kind: pool.cuts.select(pool.selected()) for kind, pool in pools.items()}
            kept[Target.MEAN] = kept[Target.MEAN].joined(floor)
            cuts.append({**kept, Target.FEASIBILITY: program.feasibility_cuts})
        return CutRule(
            model=self._model,
            layouts=[program.layout for program in self._programs],
            cuts=cuts,
            target=target,
            params=self._params,
            first_decision=point[: first.layout.stage.n_variables],
            first_state=point[first.state_columns],
        )

    def unseen_gain(self, target: Target) -> float:
        """Return what the probes that are far better than every branch take off the risk.

        A small tree often lacks a rare windfall, and its optimum is then too high.
        """
        if all(stage.probes is None for stage in self._outcomes):
            return 0.0
        plain = [self._forward_pass(target, is_plain=True) for _ in range(_PROBING_PATHS)]
        gain = self._gain_along(target, plain)
        if target is Target.MEAN:
            return gain
        # A few plain paths often all miss the tail, where a measure counts a gain. Steered paths
        # reach it, but they do not have the true law, so they may only raise the estimate.
        steered = [self._forward_pass(target, is_plain=False) for _ in range(_PROBING_PATHS // 2)]
        return max(gain, self._gain_along(target, plain[len(steered) :] + steered))

    def _estimated_gap(self, target: Target) -> float:
        """Return how far the policy's risk lies above its cuts' promise, and cut where it does.

        That gap is the mean sum, along a path, of each stage's mean value less what the stage
        before promised for it. Where a stage has few states, all are visited.
        """
        first = self._programs[0]
        points = first.act(target, np.zeros(0), self._outcomes[0].values)
        weights = np.ones(1)
        gap = 0.0
        for index in range(1, len(self._programs)):
            before, stage = self._programs[index - 1], self._outcomes[index]
            successors = []
            for point, weight in zip(points, weights, strict=True):
                state = point[before.state_columns]
                try:
                    value, slopes = self._cost_to_go(target, index, state)
                    successors.append(self._programs[index].act(target, state, stage.values))
                except NoOptimum as failure:
                    if failure.status == "infeasible":
                        self._cut_off(index, state, failure.outcome)
                    return math.inf
                gap += weight * (value - before.to_go(target, point))
                self._add_cut(target, index - 1, value, slopes, state)
            points = np.concatenate(successors)
            states = points[:, self._programs[index].state_columns]
            distinct, places = distinct_rows(np.column_stack([np.zeros(len(states)), states]))
            weights = np.bincount(places, np.outer(weights, stage.probabilities).ravel())
            kept, weights = thin(weights, weights**-0.5, _CHECKED_STATES, self._rng)
            points = points[distinct[kept]]
        return gap

    def _gain_along(self, target: Target, paths: list[list[_Visit]]) -> float:
        """Return the mean saving of the windfalls, with the probes shared out among `paths`."""
        gain = 0.0
        for index, stage in enumerate(self._outcomes):
            if stage.probes is None:
                continue
            limits = self._programs[index - 1].passed_on_limits
            search = WindfallSearch(self._programs[index], target, stage.values, limits)
            found = []
            for part, visits in enumerate(paths):
                probes = stage.probes[part::_PROBING_PATHS]
                found.append(search.savings(visits[index - 1].state, probes))
            savings = np.concatenate(found)
            # Stratified probes may hold a windfall once too seldom, so the largest counts twice.
            gain += (savings.sum() + savings.max(initial=0.0)) / len(stage.probes)
        return float(gain)

    def _forward_pass(self, target: Target, is_plain: bool | None = None) -> list[_Visit]:
        """Follow the policy along one path. At a dead end, cut it off and step back."""
        self.sampler.start_path(is_plain)
        path: list[int] = []
        visits: list[_Visit] = []
        for _ in range(len(self._programs) + _MAX_DEAD_ENDS):
            index = len(visits)
            if index == len(self._programs):
                return visits
            program = self._programs[index]
            state = visits[-1].state if visits else np.zeros(0)
            if index == len(path):
                path.append(self.sampler.draw(index, state))
            point = self._act(target, index, state, path[index])
            if point is not None:
                promised = program.to_go(target, point)
                visits.append(_Visit(point[program.state_columns], program.cost(point), promised))
            elif visits:
                self._cut_off(index, state, path[index])
                visits.pop()
            else:
                raise InfeasibleError(_INFEASIBLE)
        raise SolverError(
            "SDDP found no feasible decisions along a path, nor proof that none exist."
        )

    def _backward_pass(self, target: Target, visits: list[_Visit]) -> float:
        """Add a cut at each visited state. Return the largest rise of a cost to go."""
        shortfall = 0.0
        for index in range(len(self._programs) - 1, 0, -1):
            visit = visits[index - 1]
            try:
                value, slopes = self._cost_to_go(target, index, visit.state)
            except NoOptimum as failure:
                shortfall = math.inf
                if failure.status == "infeasible":
                    self._cut_off(index, visit.state, failure.outcome)
                else:
                    # The forward pass finds the states at which this stage needs more cuts.
                    self.sampler.insist_on(index, failure.outcome)
                continue
            self._add_cut(target, index - 1, value, slopes, visit.state)
            shortfall = max(shortfall, value - visit.promised)
        return shortfall

    def _act(self, target: Target, index: int, state: Array, outcome: int) -> Array | None:
        """Return the policy's point in one outcome of a stage, or None if it has none."""
        observed = self._outcomes[index].values[outcome : outcome + 1]
        try:
            return self._programs[index].act(target, state, observed)[0]
        except NoOptimum:
            return None

    def _cost_to_go(self, target: Target, index: int, state: Array) -> tuple[float, Array]:
        """Return the value and the slopes of a tangent, from all outcomes of a stage."""
        observed, probabilities, *_ = self._outcomes[index]
        values, slopes = self._programs[index].evaluate(target, state, observed)
        if target is Target.MEAN:
            value = float(probabilities @ values)
            weights = emphasis = probabilities
        else:
            value, weights = self._objective.combine(values, probabilities)
            overrun_slopes = slopes[:, len(state) - self._objective.n_levels :]
            emphasis = weights * self._objective.emphasis(overrun_slopes)
        slopes = weights @ slopes
        self.sampler.learn(index, Cuts.tangent(value, slopes, state), emphasis, values - value)
        return value, slopes

    def _add_cut(
        self, target: Target, index: int, value: float, slopes: Array, state: Array
    ) -> None:
        program = self._programs[index]
        pool = self._pools[index][target]
        highest = pool.offer(value, slopes, state)
        if not program.has_cut(target, highest):
            program.add_cuts(target, pool.cuts.select(np.array([highest])), [highest])
        elif program.acted_in_box:
            program.widen_box()  # The box holds nothing new, and the stage is still unbounded.

    def _cut_off(self, index: int, state: Array, outcome: int) -> None:
        """Keep the stage before from leaving a state in which this outcome is infeasible."""
        observed = self._outcomes[index].values[outcome]
        violation, slopes = self._programs[index].violation(state, observed)
        # A cut with small slopes would be met within the solver's tolerance without a move.
        size = min(np.abs(slopes).max(initial=0.0), 1.0)
        if size <= LP_TOLERANCE:
            raise InfeasibleError(_INFEASIBLE)
        cut = Cuts.tangent(violation / size, slopes / size, state)
        self._programs[index - 1].add_cuts(Target.FEASIBILITY, cut)

    def _select_cuts(self, target: Target) -> None:
        # The first stage keeps all its cuts: it is solved seldom, and it gives the bound.
        for program, pools in zip(self._programs[1:], self._pools[1:], strict=True):
            program.keep_cuts(target, set(pools[target].selected().tolist()))

    def _layouts(self) -> list[StageLayout]:
        stages = self._model.scaled_stages()
        passed_on = [stage.state_columns for stage in stages[1:]] + [np.zeros(0, dtype=np.intp)]
        return [
            StageLayout(stage, self._objective, columns, stage is stages[0], stage is stages[-1])
            for stage, columns in zip(stages, passed_on, strict=True)
        ]

    def _add_floors(self) -> None:
        """Bound each mean cost to go by the least costs of the later stages, if those exist."""
        stages = [program.layout.stage for program in self._programs]
        offsets = [program.link.offset for program in self._programs[1:]]
        least = least_mean_costs(stages, self._outcomes, self._params) - offsets
        for index, floor in enumerate(np.cumsum(least[::-1])[::-1]):
            if floor > -math.inf:
                flat = np.zeros(len(self._programs[index].state_columns))
                self._floors[index] = Cuts.tangent(floor, flat, flat)
                self._programs[index].add_cuts(Target.MEAN, self._floors[index])

    def _in_users_units(self, bound: float) -> float:
        """Return a bound as a risk, less what each stage's solver may have erred by."""
        error = LP_TOLERANCE * len(self._programs) * max(abs(bound), 1.0)
        offset = sum(program.link.offset for program in self._programs)
        return self._model.cost_unit * (bound - error + offset)
