"""A linear model in many stages: decide, observe, decide again."""

import copy
import math
import operator
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, Self, cast

import numpy as np

from riskgap._typing import Array, Seed
from riskgap._validation import check_count, check_flag, check_scenarios
from riskgap.exceptions import InfeasibleError, InputError, RiskGapWarning
from riskgap.problems._base import check_risk
from riskgap.problems._decisions import as_decision
from riskgap.problems._program import StochasticProgram, T
from riskgap.problems._rounded import describe_move, undo_rounding
from riskgap.problems.multistage._chain import MarkovChain
from riskgap.problems.multistage._function import FunctionRule
from riskgap.problems.multistage._matrices import common_sense, compile_stages, visible_names
from riskgap.problems.multistage._method import obstacle_to_sddp, solves_exactly
from riskgap.problems.multistage._observed import check_labels, check_values
from riskgap.problems.multistage._outline import Outline
from riskgap.problems.multistage._policy import Policy, for_problem
from riskgap.problems.multistage._process import Process
from riskgap.problems.multistage._reach import Reach
from riskgap.problems.multistage._scenario_tree import ScenarioTree
from riskgap.problems.multistage._simulation import Simulation, as_paths, record
from riskgap.problems.multistage._stage import Stage
from riskgap.problems.multistage._training import (
    bounding_by_mean,
    checked_start,
    count_threads,
    fingerprint,
    progress_bar,
    stopping_rule,
    tree_options,
)
from riskgap.risk import Expectation, HasIntegrand, Nested, RiskStatistic
from riskgap.sampling import Distribution, Streams, as_distribution
from riskgap.solvers import SolverOptions
from riskgap.solvers._budget import Budget, NoBoundInTime, budget_share, current_budget
from riskgap.solvers.methods.nested import solve_nested_tree, train_nested
from riskgap.solvers.methods.sddp import CutRule, controls, sddp_takes, train_sddp
from riskgap.solvers.methods.sddp._anywhere import explored, train_for_any_state
from riskgap.solvers.methods.sddp._completion import complete
from riskgap.solvers.multistage import (
    Branching,
    DecisionRule,
    MultistageModel,
    Step,
    TableRule,
    Trained,
    Tree,
    check_stages,
    follow,
    solve_tree,
)

# Where SDDP could take over, the exact solve gets this share of a limit.
_BUDGET_OF_EXACT_SOLVE = 0.7
# So many paths are enough to tell the size of each random entry.
_SCALING_PATHS = 256


class MultistageProblem(StochasticProgram):
    """Linear stages, each of which observes its random values and then decides.

    The loss is the total cost of a path through all stages, and a risk measure applies to that
    total. A candidate is a policy: a rule that takes each decision from what is known by then.
    Stages are numbered from 0.

    Parameters
    ----------
    stages : list of Stage
        At least two.
    tree : ScenarioTree or MarkovChain, default=None
        The joint law of stages that depend on each other. The stages then have no `distribution`.
    sense : {"min", "max"}, default="min"
        Under "max" all stages maximise, and the loss is minus the total.
    solver : str, default="auto"
        "auto" solves a small tree exactly, and trains by SDDP otherwise. "cuts" forces SDDP.
        "direct", or the name of a solver, forces the exact solve.
    solver_params : dict, default=None
        Options for the solver, as for `SAAProblem`.
    time_limit : float, default=None
        Seconds for each training. Stopping early leaves a lower bound that is still valid.

    Examples
    --------
    Stock costs 1 at first and 3 later. Each later stage meets a demand of 0 or 10:

    >>> import riskgap as rg
    >>> first = rg.Stage(q=[1, 0], W=[[1, -1]], h=[0], row_sense="==")  # Buy, and keep.
    >>> later = rg.Stage(
    ...     [0, 10], q=[3, 0], T=[[0, 1]], W=[[1, -1]], h=[0], row_sense="==", random=[("h", 0)]
    ... )
    >>> policy = rg.MultistageProblem([first, later, later]).train(rg.CVaR(0.75))
    >>> policy.x, round(policy.lower_bound, 4)
    (array([20., 20.]), 20.0)
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        *,
        tree: ScenarioTree | MarkovChain | None = None,
        sense: str = "min",
        solver: str = "auto",
        solver_params: dict[str, Any] | None = None,
        time_limit: float | None = None,
    ) -> None:
        self.stages = stages
        self.tree = tree
        self.sense = sense
        self.solver = solver
        self.solver_params = solver_params
        self.time_limit = time_limit

    def train(
        self,
        risk: RiskStatistic,
        *,
        first_stage: Any = None,
        n_branches: int | None = None,
        sampling: str = "auto",
        tolerance: float | None = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        random_state: Seed = None,
        verbose: bool = False,
        n_jobs: int | None = None,
        start: Policy | None = None,
        explore: bool = False,
    ) -> Policy:
        """Find a policy whose total cost has little risk, and a lower bound on the least risk.

        Ctrl-C ends SDDP with the policy that it has by then, whose status is "interrupted".

        Parameters
        ----------
        risk : RiskStatistic
            Any monotone measure on a small tree. SDDP takes `Expectation`, `CVaR`, `MeanCVaR`,
            `Spectral`, `Entropic` and `Nested`. The last gives the policy an `upper_bound`.
        first_stage : array-like, mapping or series, default=None
            A first decision to keep fixed.
        n_branches : int, default=None
            A stage or regime with more outcomes is replaced by a sample of this size. By default
            SDDP keeps up to 100 outcomes, and otherwise draws 32.
        sampling : {"auto", "iid", "lhs", "sobol", "antithetic"}, default="auto"
            The scheme of those samples. "auto" is "lhs" where the stage's law allows it.
        tolerance : float, default=None
            SDDP stops once the policy's estimated gap is at most this share of its risk. The
            default is 0.01%, or 0.2% on a sampled tree, and widens as a training grows long.
        max_iterations : int, default=None
            The most paths along which SDDP makes cuts. By default it is 10,000.
        time_limit : float, default=None
            Seconds, in place of the problem's `time_limit`.
        random_state : int, Generator, RandomState or None, default=None
            The draws are independent of those that a bound makes with the same seed.
        verbose : bool, default=False
            Whether to show a progress bar with the lower bound.
        n_jobs : int, default=None
            The threads on which SDDP solves a stage. The policy is the same for any number.
        start : Policy, default=None
            SDDP goes on from its cuts, on the same tree. It must have been trained by SDDP for
            this model, measure and `first_stage`. `max_iterations` counts the new iterations.
        explore : bool, default=False
            Whether SDDP ends with cuts across the whole range of the states, beyond `time_limit`.
            Without them, `Policy.decide` and the value of a state are poor far from its own paths.
        """
        time_limit = self.time_limit if time_limit is None else time_limit
        options = SolverOptions(self.solver, self.solver_params, time_limit)
        drawing = tree_options(n_branches, sampling, random_state, start)
        n_branches = drawing["n_branches"]
        stopping = stopping_rule(tolerance, max_iterations, self.samples_tree(n_branches))
        threads = count_threads(n_jobs)
        check_flag(explore, "explore")
        is_exact = self.solves_exactly(risk, n_branches)
        model = self._model()
        self._cached("columns", lambda: check_stages(model, self._typical_paths()))
        if first_stage is not None:
            model = model.with_first_stage(self._completed(self.check_first_stage(first_stage)))
        if start is not None and (obstacle := obstacle_to_sddp(model, self._is_markov(), risk)):
            raise InputError(f"start gives cuts for SDDP to go on from, and {obstacle}.")

        with Budget(options.time_limit), _blaming_first_stage(first_stage is not None):
            if is_exact and start is None and (solved := self._solve_exactly(model, risk, options)):
                return self._policy(self._with_backup(solved, model, risk))
            streams = Streams(drawing["random_state"])
            branchings = self._process().branchings(n_branches, drawing["sampling"], streams)
            check_values(self.stages, [stage.values for stage in branchings])
            rng = (streams if start is None else Streams(random_state)).next("run").generator()
            aim = risk if sddp_takes(risk) else Expectation()
            digest = fingerprint(model, branchings, aim)
            earlier = checked_start(start, digest)
            method = train_nested if isinstance(risk, Nested) else train_sddp
            with progress_bar(verbose) as report:
                trained = method(
                    model, branchings, aim, stopping, options, rng, threads, report, earlier
                )
        reach = None
        if explore and trained.status != "interrupted":
            trained = replace(trained, rule=self._explored(cast(CutRule, trained.rule), branchings))
        else:
            reach = Reach.along(self._model(), trained.rule, self._typical_paths())
        policy = self._policy(
            trained if aim is risk else bounding_by_mean(trained, risk), branchings
        )
        return replace(
            policy, tolerance=tolerance, fingerprint=digest, tree_options=drawing, reach=reach
        )

    def simulate(
        self,
        policy: Any,
        n: int | None = None,
        random_state: Seed = None,
        sampling: str = "iid",
        *,
        paths: Any = None,
        n_jobs: int | None = None,
    ) -> Simulation:
        """Return the decisions and the costs of a `Policy` or a function along n random paths.

        In place of n, `paths` gives the paths, such as the years on record. Its shape is (paths,
        later stages, values), or that of `Simulation.paths`. A policy from SDDP decides on `n_jobs`
        threads, with the same result for any number.
        """
        if (n is None) == (paths is None):
            raise InputError("simulate needs either n, a number of random paths, or given paths.")
        policy, outline = self.check_candidate(policy), self._outline()
        if n is None:
            name_regimes = getattr(self.tree, "regime_of", None)
            paths = self.as_scenarios(as_paths(paths, outline, name_regimes))
        else:
            paths = self.sample(n, random_state, sampling)
        steps = self._follow(policy, paths, count_threads(n_jobs))
        return record(outline, policy.rule, paths, steps)

    def losses(self, policy: Any, paths: Any) -> Array:
        """Return the total cost of a `Policy` or a function on each path, one a row."""
        steps = self._follow(policy, self.as_scenarios(paths))
        return np.sum([step.costs[nodes] for step, nodes in steps], axis=0)

    def has_controls(self, policy: Any) -> bool:
        """Return whether a candidate has the cuts from which `controls` are made."""
        return self._is_markov() and isinstance(policy, Policy) and isinstance(policy.rule, CutRule)

    def controls(
        self,
        policy: Any,
        paths: Any,
        risk: RiskStatistic,
        statistic: Any,
        random_state: Seed = None,
    ) -> Array:
        """Return a number for each path that has the mean 0, and moves with the risk's integrand.

        Taking it from `risk.integrand(losses, statistic)` keeps the mean, and removes most of the
        variance. `statistic` must not depend on `paths`. The numbers are all 0 unless the policy
        `has_controls`. `random_state` draws further outcomes of stages that have too many to list.
        """
        paths = self.as_scenarios(paths)
        if not (self.has_controls(policy) and isinstance(risk, HasIntegrand)):
            return np.zeros(len(paths))
        rule = cast(CutRule, self.check_candidate(policy).rule)
        # The paths may have been drawn with the same seed.
        rng = Streams(random_state).next("third").generator()
        return controls(rule, self._model(), self._process(), paths, risk, statistic, rng)

    def bounds_optimum(self, policy: Any, risk: RiskStatistic) -> bool:
        """Return whether a policy's `lower_bound` is what the default training would prove.

        It is if SDDP settled with the default tolerance, on this very problem's whole tree, for
        this measure, and with a free first stage.
        """
        if not (self.has_controls(policy) and sddp_takes(risk)) or self.samples_tree():
            return False
        own = fingerprint(self._model(), self._process().whole_branchings(), risk)
        return (policy.status, policy.tolerance, policy.fingerprint) == ("settled", None, own)

    def as_policy(self, candidate: Any, risk: RiskStatistic, random_state: Seed = None) -> Policy:
        """Return any candidate as a policy. A first-stage decision is completed by training."""
        if isinstance(candidate, Policy) or callable(candidate):
            return self.check_candidate(candidate)
        policy = self.train(risk, first_stage=candidate, random_state=random_state)
        if policy.status == "interrupted":  # The user meant the whole run, of which this is a step.
            raise KeyboardInterrupt
        return policy

    def check_candidate(self, candidate: Any) -> Policy:
        """Return a `Policy` that fits this problem, or a function as a `Policy`."""
        if isinstance(candidate, Policy):
            return for_problem(candidate, self._outline())
        if not callable(candidate):
            raise InputError(
                "policy must be a Policy, or a function of (stage, previous decision, observed "
                f"values), got {type(candidate).__name__}. To complete a first-stage decision, "
                "call train(risk, first_stage=...)."
            )
        rule = self._function_rule(candidate)
        return self._policy(Trained(rule, -math.inf, "given", "function", np.zeros(0)))

    def check_first_stage(self, x: Any) -> Array:
        """Return a first decision as a vector, or raise `InfeasibleError` with what it breaks.

        If rounding to two or more decimals explains the violation, the result is the nearest
        feasible point, and `candidate_notes` says how far that is.
        """
        first = self._model().stages[0]
        vector = as_decision(x, first.n_visible, self.names())
        try:
            return self._first_decision(self._function_rule(lambda *_: vector))
        except InfeasibleError:
            moved = undo_rounding(first.own_region(), self._completed(vector), len(vector))
            if moved is None:
                raise
            return moved

    def candidate_notes(self, candidate: Any) -> list[str]:
        """Return a sentence on how far `check_first_stage` moves this candidate, if it does."""
        if isinstance(candidate, Policy) or callable(candidate):
            return []
        first = self._model().stages[0]
        given = as_decision(candidate, first.n_visible, self.names())
        if first.own_region().violation(self._completed(given)) is None:
            return []
        return [describe_move(given, self.check_first_stage(candidate), self.names())]

    def solves_exactly(self, risk: RiskStatistic, n_branches: int | None = None) -> bool:
        """Return whether `train` solves the whole tree at once. Raise if it has no method."""
        check_risk(risk, problem_has_stages=True)
        model = self._model()
        must_sample = n_branches is not None and self.samples_tree(n_branches)
        n_nodes = None if must_sample else self._n_nodes()
        return solves_exactly(model, n_nodes, self._is_markov(), risk, self._options().solver)

    def samples_tree(self, n_branches: int | None = None) -> bool:
        """Return whether SDDP would replace any stage's outcomes by a sample."""
        if n_branches is not None:
            check_count(n_branches, "n_branches")
            if not self._is_markov():
                raise InputError(
                    "n_branches samples each stage alone, which needs independent stages or a "
                    "MarkovChain. This problem has a ScenarioTree."
                )
        return self._process().is_sampled(n_branches)

    def on_branches(self, trees: Sequence[Sequence[Array]]) -> Self:
        """Return the problem whose sampled laws are the `Policy.branches` of some trees, joined."""
        process = self._process().on_draws(
            [np.concatenate(own) for own in zip(*trees, strict=True)]
        )
        joined = copy.copy(self)
        if isinstance(self.tree, MarkovChain):
            # A regime that cannot be reached still needs some law.
            pairs = zip(process.laws[1:], process.transitions[1:], strict=True)
            laws = [
                [own.get(j) or own[min(own)] for j in range(len(steps.T))] for own, steps in pairs
            ]
            joined.tree = MarkovChain(process.transitions[1:], laws, self.tree.initial)
        else:
            joined.stages = [copy.copy(stage) for stage in self.stages]
            for stage, own in zip(joined.stages, process.laws, strict=True):
                stage.distribution = own[0]
        return joined

    def names(self) -> list[str] | None:
        """Return the names of the first stage's variables, if they have any."""
        return visible_names(self._checked_stages()[0])

    def as_scenarios(self, scenarios: Any) -> Array:
        """Return checked paths: the observed values of all stages side by side, one path a row."""
        paths = check_scenarios(scenarios, self._own_law().n_columns)
        self._process().check_regimes(paths)
        return paths

    def _solve_exactly(
        self, model: MultistageModel, risk: RiskStatistic, options: SolverOptions
    ) -> Trained | None:
        """Solve the whole tree. Return None if the time runs out, and SDDP is to use the rest."""
        paths, probabilities = self.support()
        tree = Tree.of(paths, model.widths)
        check_values(self.stages, tree.observed)
        solve = solve_nested_tree if isinstance(risk, Nested) else solve_tree
        if options.solver != "auto" or obstacle_to_sddp(model, self._is_markov(), Expectation()):
            return solve(model, tree, probabilities, risk, options)
        with suppress(NoBoundInTime), budget_share(_BUDGET_OF_EXACT_SOLVE):
            return solve(model, tree, probabilities, risk, options)
        current_budget().record("training", "time")
        return None

    def _explored(self, rule: CutRule, branchings: Sequence[Branching]) -> CutRule:
        """Return the rule with cuts far around the states that it visits."""
        model = self._model()
        tree = Tree.of(self._typical_paths(), model.widths)
        try:
            steps = list(zip(follow(model, rule, tree), tree.nodes, strict=True))
        except InfeasibleError as error:  # That must not cost the training.
            warnings.warn(f"The states were not explored. {error}", RiskGapWarning, stacklevel=3)
            return rule
        totals = np.cumsum([step.costs[nodes] for step, nodes in steps], axis=0)
        decisions = [step.decisions[nodes] for step, nodes in steps]
        return explored(rule, model, branchings, decisions, list(totals))

    def _with_backup(self, solved: Trained, model: MultistageModel, risk: RiskStatistic) -> Trained:
        """Return an exact solution that can answer off its tree, if SDDP takes the problem."""
        table = replace(cast(TableRule, solved.rule), model=self._model())
        if not obstacle_to_sddp(model, self._is_markov(), risk):
            branchings = self._process().whole_branchings()
            train = partial(train_for_any_state, model, branchings, deepcopy(risk), table)
            table = replace(table, make_backup=train)
        return replace(solved, rule=table)

    def _follow(self, policy: Any, paths: Array, n_jobs: int = 1) -> Iterator[tuple[Step, Array]]:
        """Return each stage's step, with the node of that stage that each path passes through."""
        rule = self.check_candidate(policy).rule.on_threads(n_jobs)
        model = self._model()
        tree = Tree.of(paths, model.widths)
        check_values(self.stages, tree.observed)
        steps: Iterable[Step] = follow(model, rule, tree)
        if isinstance(rule, FunctionRule):
            steps = list(steps)
            rule.check_replay(tree, steps, [stage.units for stage in model.stages])
        return zip(steps, tree.nodes, strict=True)

    def _policy(self, trained: Trained, branchings: Sequence[Branching] = ()) -> Policy:
        return Policy(
            x=self._first_decision(trained.rule),
            lower_bound=trained.lower_bound,
            status=trained.status,
            method=trained.method,
            rule=trained.rule,
            shape=self._outline().shape,
            outline=self._outline(),
            history=trained.history,
            sampled=any(stage.sampled for stage in branchings),
            variable_names=self.names(),
            largest_influence=trained.largest_influence,
            unseen_gain=trained.unseen_gain,
            branches=tuple(stage.draws for stage in branchings),
            estimated_gap=trained.estimated_gap,
            upper_bound=trained.upper_bound,
        )

    def _first_decision(self, rule: DecisionRule) -> Array:
        root = Tree.of(np.zeros((1, 0)), [0])
        model = self._model()
        return next(follow(model, rule, root)).decisions[0, : model.stages[0].n_visible]

    def _completed(self, x: Array) -> Array:
        """Return a first decision with the values of its auxiliary variables."""
        return complete(self._model(), 0, np.zeros((1, 0)), x[None], np.zeros((1, 0)))[0]

    def _function_rule(self, function: Callable[..., Any]) -> FunctionRule:
        sizes = [stage.n_visible for stage in self._model().stages]
        return FunctionRule(function, sizes, list(map(visible_names, self.stages)), self._outline())

    def _outline(self) -> Outline:
        return self._cached("outline", lambda: Outline.of(self._model(), self.stages, self._sign()))

    def _n_nodes(self) -> list[int] | None:
        """Return the number of nodes in each stage, or None if the law is not finite."""
        if isinstance(self.tree, ScenarioTree):
            return [len(nodes) for nodes in Tree.of(self.tree.values, self.tree.widths).parents]
        return self._process().n_nodes()

    def _typical_paths(self) -> Array:
        return self._cached("typical paths", lambda: self.sample(_SCALING_PATHS, 0))

    def _model(self) -> MultistageModel:
        def build() -> MultistageModel:
            process = self._process()
            widths = self.tree.widths if isinstance(self.tree, ScenarioTree) else process.n_values
            check_labels(self.stages, process, self.tree)
            first, *later = compile_stages(self.stages, widths, self._sign())
            if process.initial_regime is not None:  # Each later stage also observes its regime.
                later = [replace(stage, n_observed=stage.n_observed + 1) for stage in later]
            model = MultistageModel((first, *later), initial_regime=process.initial_regime)
            return model.equilibrated(self._typical_paths())

        return self._cached("model", build)

    def _sign(self) -> float:
        given = super()._sign()
        return given if common_sense(self._checked_stages(), self.sense) == self.sense else -given

    def _is_markov(self) -> bool:
        """Return whether a stage's law depends on the past through a regime at most."""
        return not isinstance(self.tree, ScenarioTree)

    def _process(self) -> Process:
        """Return the laws of the stages. With a `ScenarioTree`, they have none of their own."""

        def convert() -> Process:
            if isinstance(self.tree, MarkovChain):
                return self.tree.process(len(self.stages) - 1)
            sources = [stage.distribution for stage in self.stages]
            return Process.of_independent(
                [own if own is None else as_distribution(own) for own in sources]
            )

        return self._cached("process", convert)

    def _own_law(self) -> Distribution:
        process = self._process()
        return self.tree if isinstance(self.tree, ScenarioTree) else process.paths

    def _cached(self, key: str, compute: Callable[[], T]) -> T:
        """Also forget what was derived once a stage, or an attribute of one, has been replaced."""
        fields = [value for stage in self._checked_stages() for value in vars(stage).values()]
        known = super()._cached("fields", lambda: fields)
        if len(known) != len(fields) or not all(map(operator.is_, known, fields)):
            self.__dict__["_cache"] = {"fields": fields}
        return super()._cached(key, compute)

    def _checked_stages(self) -> Sequence[Stage]:
        if type(self).sample is not StochasticProgram.sample:
            raise InputError(
                f"{type(self).__name__} overrides sample, so its paths would have another law "
                "than the trees that bound the optimum. Give each Stage its distribution, or "
                "pass a tree."
            )
        stages = self.stages
        is_list = isinstance(stages, list | tuple) and len(stages) >= 2
        if not is_list or not all(isinstance(stage, Stage) for stage in stages):
            raise InputError(f"stages must be a list of two or more Stage, got {stages!r}.")
        if stages[0].distribution is not None:
            raise InputError("The first stage is decided before anything random is observed.")
        if self.tree is None:
            return stages
        is_tree = isinstance(self.tree, ScenarioTree) and len(self.tree.widths) == len(stages)
        if not is_tree and not isinstance(self.tree, MarkovChain):
            raise InputError(
                f"tree must be a ScenarioTree through {len(stages)} stages, or a MarkovChain, got "
                f"{self.tree!r}."
            )
        if any(stage.distribution is not None for stage in stages):
            raise InputError("With a tree, the stages take no distribution of their own.")
        return stages


@contextmanager
def _blaming_first_stage(is_fixed: bool) -> Iterator[None]:
    try:
        yield
    except InfeasibleError:
        if not is_fixed:
            raise
        raise InfeasibleError(
            "The candidate is infeasible: after this first decision, some path has a stage "
            "without a feasible decision."
        ) from None
