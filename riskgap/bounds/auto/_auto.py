"""The default procedure, which picks another one and its sizes."""

import math
from contextlib import suppress
from numbers import Integral
from typing import Any, Self

from joblib import effective_n_jobs

from riskgap._typing import Array, Seed
from riskgap._validation import check_count, check_fitted, check_flag, check_number
from riskgap.bounds._advice import Advice
from riskgap.bounds._interval import GapInterval
from riskgap.bounds.auto._budgets import (
    MAX_KEPT_SCENARIOS,
    MAX_WORK,
    Budget,
    TimeBudget,
    WorkBudget,
)
from riskgap.bounds.auto._pilot import Pilot
from riskgap.bounds.guard._warn import issue, silenced
from riskgap.bounds.plans._parallel import one_thread
from riskgap.bounds.procedures._base import BoundProcedure
from riskgap.bounds.procedures._crossfit import CrossFitMRP
from riskgap.bounds.procedures._exact import ExactBound
from riskgap.bounds.procedures._mrp import MRP, ThreeSampleMRP
from riskgap.exceptions import InputError, SolverError
from riskgap.gap import GapEstimator, ThreeSampleGap, check_problem
from riskgap.problems import SAAProblem
from riskgap.risk import RiskStatistic
from riskgap.sampling import MAX_SOBOL_DIMENSION, Streams
from riskgap.solvers import limit_work

DEFAULT_REPLICATIONS = 10
# A timed run plans for this many replications. It solves the first few, and adds what still fits.
_PLANNED_IN_TIME = 8
_FIRST_IN_TIME = 4
# No sampled solve may do more work than this, however wrong the pilot's forecast was.
_WORK_PER_SOLVE = MAX_WORK / 4
# The candidate's own losses take work too, so an exact solve gets less than the whole budget.
_WORK_OF_EXACT_SOLVE = 0.8 * MAX_WORK
_LEAST_WORK = 1e-9
# A solve runs past its time limit to finish its step and check its result.
_EXACT_SHARE_OF_TIME = 0.9
_SHARED_OPTIONS = ("confidence_level", "guard", "n_jobs", "verbose", "time_limit")


class AutoBound(MRP):
    """Picks the procedure and the sizes that give the tightest bound in reasonable time.

    This is what `assess` runs by default. `fit(X)` runs `CrossFitMRP`. `fit()` runs `ExactBound` if
    solving on all scenarios costs no more than sampling would, and otherwise `MRP` on a few large
    samples. A pilot picks their size from counted work, so a seed repeats the run. A cheap problem
    takes about a second, and a costly one up to about a minute.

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
        The procedure that ran. Its attributes, such as `interval_` and `gaps_`, and its methods
        are available here too.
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
        if X is not None and self.time_budget is not None:
            raise InputError(
                "time_budget picks the sizes of samples, and X fixes those. Use time_limit to "
                "limit each solve."
            )
        budget: Budget = WorkBudget()
        if self.time_budget is not None:
            budget = TimeBudget(self.time_budget, effective_n_jobs(self.n_jobs))

        progress = self._progress_to_continue(X)
        if progress is self._progress and "procedure_" in vars(self):
            self._update_free_options()
        else:
            self._progress = progress
            self.__dict__.pop("procedure_", None)
            self.procedure_ = self._choose(X, budget)

        if isinstance(budget, TimeBudget):
            self._fit_in_time(budget)
        else:
            with limit_work(self._work_limit(X)):
                self.procedure_.fit(X)
        return self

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
            options = {"procedure": "mrp"} | {k: v for k, v in values.items() if v is not None}
        if self.estimator.needs_pilot:
            options["worst_case"] = "saddle"
        return options

    def interval(self, confidence_level: float | None = None) -> GapInterval:
        return self._chosen().interval(self._level(confidence_level))

    def candidate_risk_limits(self, confidence_level: float | None = None) -> tuple[float, float]:
        return self._chosen().candidate_risk_limits(self._level(confidence_level))

    def optimal_value_limits(self, confidence_level: float | None = None) -> tuple[float, float]:
        return self._chosen().optimal_value_limits(self._level(confidence_level))

    def advice(self) -> Advice:
        with limit_work(_WORK_PER_SOLVE):
            return self._chosen().advice()

    def loss_sample(self, max_size: int = 1_000_000) -> tuple[Array, RiskStatistic]:
        return self._chosen().loss_sample(max_size)

    def __getattr__(self, name: str) -> Any:
        if name.endswith("_") and not name.startswith("_") and "procedure_" in vars(self):
            return getattr(self.procedure_, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _chosen(self) -> BoundProcedure:
        check_fitted(self, "procedure_")
        return self.procedure_

    # The choice.

    def _choose(self, X: Any, budget: Budget) -> BoundProcedure:
        """Return the procedure to fit. It has an integer seed, so that it can be repeated."""
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = Streams(seed).seed("run")
        if self._has_sizes():
            procedure = self._sampled(self._named_sizes(), seed)
            return procedure if X is None else procedure.set_params(sampling="iid")
        if X is not None:
            return CrossFitMRP(self.estimator, **self._options_to_pass(seed))

        is_timed = isinstance(budget, TimeBudget)
        n_replications = _PLANNED_IN_TIME if is_timed else self.n_replications
        estimator = self._copy_estimator()
        estimator.check()
        pilot = Pilot(
            estimator,
            self._scheme(),
            n_replications,
            budget,
            Streams(Streams(seed).seed("pilot")),
            self.max_samples,
            self.allow_exact,
            allow_focus=self.sampling == "auto",
        )
        with one_thread(), limit_work(budget.work_limit_of_trial()):
            sizes = pilot.choose()
        if sizes is None:
            return ExactBound(self.estimator, **self._options_to_pass(self.random_state))
        if is_timed:
            sizes = sizes._replace(n_replications=_FIRST_IN_TIME)
        return self._sampled(sizes._asdict(), seed)

    def _has_sizes(self) -> bool:
        sizes = (self.n_samples, self.n_fresh, self.n_third)
        return sizes != (None, None, None) or self.n_replications != DEFAULT_REPLICATIONS

    def _named_sizes(self) -> dict[str, Any]:
        sizes = {name: getattr(self, name) for name in ("n_samples", "n_fresh", "n_replications")}
        return sizes | {"sampling": self._scheme()}

    def _scheme(self) -> str:
        if self.sampling == "auto" and isinstance(self.estimator, GapEstimator):
            return scheme_for_large_samples(self.estimator.problem)
        return self.sampling

    def _sampled(self, sizes: dict[str, Any], seed: Any) -> MRP:
        options = self._options_to_pass(seed) | sizes
        if isinstance(self.estimator, ThreeSampleGap) or self.n_third is not None:
            return ThreeSampleMRP(self.estimator, n_third=self.n_third, **options)
        return MRP(self.estimator, **options)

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

    def _work_limit(self, X: Any) -> float | None:
        """Return the work that one solve may do. Sizes that the user chose have no limit."""
        if self.is_exact:
            return _WORK_OF_EXACT_SOLVE
        return None if X is not None or self._has_sizes() else _WORK_PER_SOLVE

    # A run against the clock.

    def _fit_in_time(self, budget: TimeBudget) -> None:
        with silenced():
            if isinstance(self.procedure_, MRP):
                _replicate_until_due(self.procedure_, budget)
            else:
                _solve_until_due(self.procedure_, budget)
        issue(self.warnings_)


def scheme_for_large_samples(problem: SAAProblem) -> str:
    """Return "sobol" if that can drive the problem's distribution, or else the next best one."""
    check_problem(problem)
    n_uniforms = problem.law().n_uniforms
    if n_uniforms is None:
        return "iid"
    return "sobol" if n_uniforms <= MAX_SOBOL_DIMENSION else "lhs"


def _replicate_until_due(procedure: MRP, budget: TimeBudget) -> None:
    """Fit `procedure`, and add replications for as long as they are likely to end in time."""
    most = MAX_KEPT_SCENARIOS // (procedure.n_samples or 1)
    n_added = procedure.n_replications
    while True:
        before = budget.remaining()
        procedure.fit()
        left = budget.remaining()
        n_fitting = round(n_added * left / (before - left))
        # A forecast from few replications is rough, so no step more than doubles their number.
        n_added = min(n_fitting, procedure.n_replications, most - procedure.n_replications)
        if n_added < 1:
            return
        procedure.n_replications += n_added


def _solve_until_due(procedure: BoundProcedure, budget: TimeBudget) -> None:
    """Fit an exact procedure, whose solve stops with its lower bound when the time is up."""
    own_limit = procedure.time_limit or procedure.estimator.problem.time_limit
    seconds = _EXACT_SHARE_OF_TIME * budget.remaining()
    if seconds > 0:
        procedure.time_limit = min(seconds, own_limit or math.inf)
        with suppress(SolverError):
            procedure.fit()
            return
    # The time was too short for any bound. A late one is better than none, so take the first.
    procedure.set_params(time_limit=own_limit, warm_start=False)
    with limit_work(_LEAST_WORK):
        procedure.fit()
