"""The default procedure, which picks another one and its sizes."""

from numbers import Integral
from typing import Any, Self

from riskgap._typing import Array, Seed
from riskgap._validation import check_count, check_fitted, check_flag, check_number
from riskgap.bounds._advice import Advice
from riskgap.bounds._interval import GapInterval
from riskgap.bounds.auto._pilot import MAX_WORK, SMALLEST_SAMPLE, WORK_PER_HARD_SOLVE, Pilot
from riskgap.bounds.guard._warn import issue, silenced
from riskgap.bounds.plans._parallel import n_workers, one_thread
from riskgap.bounds.procedures._base import NEEDED_IN_TIME, BoundProcedure
from riskgap.bounds.procedures._crossfit import CrossFitMRP
from riskgap.bounds.procedures._exact import exact_kind
from riskgap.bounds.procedures._mrp import MRP, ThreeSampleMRP, mrp_kind
from riskgap.exceptions import ConvergenceWarning, InputError
from riskgap.gap import GapEstimator, check_problem
from riskgap.risk import Nested, RiskStatistic
from riskgap.sampling import MAX_SOBOL_DIMENSION, Streams
from riskgap.solvers import Budget, NoBoundInTime, current_budget, limit_work

DEFAULT_REPLICATIONS = 10
# A timed run plans for this many replications. It solves the first few, and adds what still fits.
_PLANNED_IN_TIME = 8
# A run keeps a tenth of its budget in reserve, and seldom needs that.
_WITH_RESERVE = 1.1
_ADVICE_SHARE_OF_TIME = 0.2
# No sampled solve may do more work than this, however wrong the pilot's forecast was.
_WORK_PER_SOLVE = MAX_WORK / 4
# The candidate's own losses take work too, so an exact solve gets less than the whole budget.
_WORK_OF_EXACT_SOLVE = 0.8 * MAX_WORK
_LEAST_WORK = 1e-9
# Following a policy along this many paths costs no more than the default samples would. Under a
# time limit, it is followed along at most the second number for each second.
_MAX_LISTED_PATHS = 24_000
_PATHS_PER_SECOND = 1_000
_SHARED_OPTIONS = ("confidence_level", "guard", "n_jobs", "verbose", "time_limit")


def _of_chosen(name: str) -> Any:
    """Return a property that reads a fitted attribute of the chosen procedure."""
    return property(lambda self: getattr(self.procedure_, name))


class AutoBound(MRP):
    """Picks the procedure and the sizes that give the tightest bound in reasonable time.

    This is what `assess` runs by default. `fit(X)` runs `CrossFitMRP`. `fit()` runs `ExactBound` if
    solving on all scenarios costs no more than sampling would, and otherwise `MRP` on a few large
    samples. A pilot picks their size from counted work, so a seed repeats the run. A cheap problem
    takes about a second, and a costly one up to about a minute. A policy needs no pilot: it is
    followed along all paths if they are few, and otherwise along the default numbers of `MRP`.

    An estimator that has its own `fit`, `estimate` or `score` is always run on samples.

    Parameters
    ----------
    estimator : GapEstimator
    time_budget : float, default=None
        Seconds to spend. The clock then picks the sizes, and `options_` repeats the run. An exact
        bound ends as soon as it is known.
    max_samples : int, default=None
        A limit on the size of a sample that the pilot may pick.
    allow_exact : bool, default=True
        False makes it sample, however few scenarios there are.
    n_samples, n_fresh, n_replications : int, default=None, None and 10
        If you change any of these, `MRP` runs with them, and there is no pilot.
    sampling : {"auto", "iid", "lhs", "sobol", "sobol-tail", "antithetic"}, default="auto"
        "auto" is "sobol" where the distribution allows, or "sobol-tail" if the pilot finds that
        one combination of several random values decides which scenarios are in the tail.
    guard : bool or None, default=True
        For this and the other parameters, see `BoundProcedure`.

    Attributes
    ----------
    procedure_ : BoundProcedure
        The procedure that ran.
    interval_, gaps_, estimates_, estimator_, warnings_
        Those of `procedure_`, whose methods are available here too.
    options_ : dict
        The options with which `assess` repeats the run.

    Examples
    --------
    >>> import riskgap as rg
    >>> gap = rg.TwoSampleGap(rg.datasets.make_apl1p(), rg.CVaR(0.9), [1111.11, 2300])
    >>> auto = rg.AutoBound(gap).fit()
    >>> auto.interval_.procedure, round(auto.interval_.high, 1)
    ('ExactBound', 2479.3)
    """

    interval_ = _of_chosen("interval_")
    gaps_ = _of_chosen("gaps_")
    estimates_ = _of_chosen("estimates_")
    estimator_ = _of_chosen("estimator_")
    warnings_ = _of_chosen("warnings_")
    _work_per_solve: float | None = None

    def __init__(
        self,
        estimator: GapEstimator,
        *,
        time_budget: float | None = None,
        max_samples: int | None = None,
        allow_exact: bool = True,
        n_samples: int | None = None,
        n_fresh: int | None = None,
        n_replications: int = DEFAULT_REPLICATIONS,
        n_third: int | None = None,
        confidence_level: float = 0.95,
        sampling: str = "auto",
        guard: bool | None = True,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        time_limit: float | None = None,
        warm_start: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            n_samples=n_samples,
            n_fresh=n_fresh,
            n_replications=n_replications,
            confidence_level=confidence_level,
            sampling=sampling,
            guard=guard,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            time_limit=time_limit,
            warm_start=warm_start,
        )
        self.time_budget = time_budget
        self.max_samples = max_samples
        self.allow_exact = allow_exact
        self.n_third = n_third

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Pick a procedure, and fit it to samples from the problem or to the scenarios `X`."""
        self.check_parameters()
        if X is not None and self.estimator.trees is not None:
            self._check_data(X)
        if X is not None and self.time_budget is not None:
            raise InputError(
                "time_budget picks the sizes of samples, and X fixes those. Use time_limit to "
                "limit each solve."
            )
        seconds = None if self.time_budget is None else _WITH_RESERVE * self.time_budget
        try:
            with Budget(seconds):
                procedure = self.choose(X)
                with self.limit_on_work():
                    procedure.fit(X)
        except NoBoundInTime:
            if self.time_budget is None:
                raise
            self._fit_late()
        return self

    def choose(self, X: Any = None) -> BoundProcedure:
        """Set and return `procedure_`, without fitting it. A warm start keeps the last choice."""
        progress = self._progress_to_continue(X)
        if progress is self._progress and "procedure_" in vars(self):
            self._update_free_options()
        else:
            self._progress = progress
            self.__dict__.pop("procedure_", None)
            self.procedure_ = self._new_procedure(X)
        return self.procedure_

    def limit_on_work(self) -> Budget:
        """Return the limit under which to fit the choice. A user's sizes or clock have none."""
        return limit_work(self._work_per_solve)

    def check_parameters(self) -> None:
        self._sampled(self._named_sizes(), 0).check_parameters()
        check_flag(self.allow_exact, "allow_exact")
        check_flag(self.warm_start, "warm_start")
        if self.max_samples is not None:
            check_count(self.max_samples, "max_samples", 2)
        if self.time_budget is not None:
            check_number(self.time_budget, "time_budget", 0)
            if self._has_sizes():
                raise InputError(
                    "time_budget picks n_samples, n_fresh and n_replications: give either the "
                    "budget or the sizes."
                )

    # What the chosen procedure answers.

    @property
    def is_exact(self) -> bool:  # type: ignore[override]
        return "procedure_" in vars(self) and self.procedure_.is_exact

    @property
    def replication_name(self) -> str:  # type: ignore[override]
        return vars(self).get("procedure_", MRP).replication_name

    @property
    def options_(self) -> dict[str, Any]:
        procedure = self._chosen()
        if procedure.is_exact:
            return {"procedure": "exact"}
        options: dict[str, Any] = {"procedure": "crossfit"}
        if isinstance(procedure, MRP):
            names = (
                "n_samples",
                "n_fresh",
                "n_third",
                "n_replications",
                "sampling",
                "random_state",
            )
            values = {name: getattr(procedure, name, None) for name in names}
            if procedure.n_samples is None and hasattr(procedure, "interval_"):
                values["n_samples"] = procedure.interval_.n_samples
                values["n_fresh"] = procedure.interval_.n_fresh or None
            options = {"procedure": "mrp"} | {k: v for k, v in values.items() if v is not None}
        if self.estimator.needs_pilot and not self.estimator.limits:
            options["worst_case"] = "saddle"
        return options

    def interval(self, confidence_level: float | None = None) -> GapInterval:
        return self._chosen().interval(self._level(confidence_level))

    def candidate_risk_limits(self, confidence_level: float | None = None) -> tuple[float, float]:
        return self._chosen().candidate_risk_limits(self._level(confidence_level))

    def optimal_value_limits(self, confidence_level: float | None = None) -> tuple[float, float]:
        return self._chosen().optimal_value_limits(self._level(confidence_level))

    def advice(self, time_budget: float | None = None) -> Advice:
        if time_budget is None and self.time_budget is not None:
            time_budget = _ADVICE_SHARE_OF_TIME * self.time_budget
        with self.limit_on_work():
            return self._chosen().advice(time_budget)

    def loss_sample(self, max_size: int = 1_000_000) -> tuple[Array, RiskStatistic]:
        return self._chosen().loss_sample(max_size)

    def _chosen(self) -> BoundProcedure:
        check_fitted(self, "procedure_")
        return self.procedure_

    # The choice.

    def _new_procedure(self, X: Any) -> BoundProcedure:
        """Return the procedure to fit. It has an integer seed, so that it can be repeated."""
        self._work_per_solve = None
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = Streams(seed).seed("run")
        if self._has_sizes():
            procedure = self._sampled(self._named_sizes(), seed)
            return procedure if X is None else procedure.set_params(sampling="iid")
        if X is not None:
            return CrossFitMRP(self.estimator, **self._options_to_pass(seed))

        sizes = self._sizes_by_pilot(seed) if self.estimator.trees is None else self._path_sizes()
        if sizes is None:
            options = self._options_to_pass(self.random_state)
            return exact_kind(self.estimator)(self.estimator, **options)
        procedure = self._sampled(sizes, seed)
        procedure._fills_time = self.time_budget is not None
        return procedure

    def _sizes_by_pilot(self, seed: Any) -> dict[str, Any] | None:
        """Return the sizes of the samples, or None for an exact bound. Set the limit on work."""
        is_timed = self.time_budget is not None
        estimator = self._copy_estimator()
        estimator.check()
        pilot = Pilot(
            estimator,
            self._scheme(),
            _PLANNED_IN_TIME if is_timed else self.n_replications,
            Streams(Streams(seed).seed("pilot")),
            fills_time=is_timed,
            n_workers=n_workers(self.n_jobs),
            max_samples=self.max_samples,
            allow_exact=self._may_be_exact(),
            allow_focus=self.sampling == "auto" and estimator.takes_weights(),
        )
        with one_thread():
            sizes = pilot.choose()
        if is_timed:
            return sizes and sizes._replace(n_replications=NEEDED_IN_TIME)._asdict()
        if sizes is None:
            self._work_per_solve = _WORK_OF_EXACT_SOLVE
            return None
        self._work_per_solve = WORK_PER_HARD_SOLVE if pilot.is_hard else _WORK_PER_SOLVE
        return sizes._asdict()

    def _path_sizes(self) -> dict[str, Any] | None:
        """Return the sizes for a policy, or None if it is to be followed along all paths."""
        trees = self.estimator.trees
        assert trees is not None
        if isinstance(trees.risk, Nested) and self._may_be_exact():
            return None
        n_paths = trees.problem.law().support_size()
        if n_paths is not None and trees.n_branches is None and self._may_be_exact():
            is_few = n_paths <= _MAX_LISTED_PATHS or trees.problem.solves_exactly(trees.risk)
            in_time = _PATHS_PER_SECOND * max(current_budget().seconds_left(), 1.0)
            if is_few and n_paths <= in_time:
                return None
        return self._named_sizes() | {"n_samples": self.max_samples}

    def _may_be_exact(self) -> bool:
        return self.allow_exact and not self.estimator.overrides("fit", "estimate", "score")

    def _fit_late(self) -> None:
        """The time was too short for any bound. A late one is better than none: take the first."""
        procedure = self.procedure_
        procedure.warm_start = False
        if isinstance(procedure, MRP):
            procedure._fills_time = False
            procedure.set_params(n_samples=SMALLEST_SAMPLE, n_replications=NEEDED_IN_TIME)
            procedure.n_fresh = NEEDED_IN_TIME * SMALLEST_SAMPLE
        with least_work(), silenced():
            procedure.fit()
        message = "time_budget ran out before there was any bound, so the first one was awaited."
        procedure._warn([ConvergenceWarning(message)])
        issue(procedure.warnings_)

    def _has_sizes(self) -> bool:
        sizes = (self.n_samples, self.n_fresh, self.n_third)
        return sizes != (None, None, None) or self.n_replications != DEFAULT_REPLICATIONS

    def _named_sizes(self) -> dict[str, Any]:
        sizes = {name: getattr(self, name) for name in ("n_samples", "n_fresh", "n_replications")}
        return sizes | {"sampling": self._scheme()}

    def _scheme(self) -> str:
        if self.sampling != "auto" or not isinstance(self.estimator, GapEstimator):
            return self.sampling
        if self.estimator.trees is not None:
            return best_scheme(self.estimator.problem)
        check_problem(self.estimator.problem)
        return scheme_for_large_samples(self.estimator.problem)

    def _sampled(self, sizes: dict[str, Any], seed: Any) -> MRP:
        options = self._options_to_pass(seed) | sizes
        if self.n_third is not None:
            return ThreeSampleMRP(self.estimator, n_third=self.n_third, **options)
        kind = mrp_kind(self.estimator) if isinstance(self.estimator, GapEstimator) else MRP
        return kind(self.estimator, **options)

    def _options_to_pass(self, seed: Any) -> dict[str, Any]:
        options = {name: getattr(self, name) for name in _SHARED_OPTIONS}
        return options | {"random_state": seed, "warm_start": True}

    def _update_free_options(self) -> None:
        """Hand on the options that a warm start may change."""
        procedure = self.procedure_
        procedure.set_params(
            confidence_level=self.confidence_level, n_jobs=self.n_jobs, verbose=self.verbose
        )
        # The pilot or the clock may have picked another number than the default.
        if isinstance(procedure, MRP) and self._has_sizes():
            procedure.n_replications = self.n_replications


def least_work() -> Budget:
    """Return the limit under which each solve ends with its first decision and lower bound."""
    return limit_work(_LEAST_WORK)


def best_scheme(problem: Any) -> str:
    """Return "lhs" if uniform numbers can drive the problem's distribution, else "iid"."""
    return "iid" if problem.law().n_uniforms is None else "lhs"


def scheme_for_large_samples(problem: Any) -> str:
    """Return "sobol" if that can drive the problem's distribution, or else the next best one."""
    n_uniforms = problem.law().n_uniforms
    is_in_reach = n_uniforms is not None and n_uniforms <= MAX_SOBOL_DIMENSION
    return "sobol" if is_in_reach else best_scheme(problem)
