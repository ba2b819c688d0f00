"""Pick the sizes of a run from trial solves, whose samples never enter the bound.

For a good candidate, most of a bound is the bias of the sample optimum. That falls with the size n
of a sample and not with the number of samples. So the pilot looks for the largest n that it can
afford. It solves samples of growing size, and extrapolates their cost.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

from riskgap._typing import Array
from riskgap._validation import check_losses
from riskgap.bounds.auto._forecast import Cost, Forecast, Trial
from riskgap.bounds.guard._diagnostics import size_for_tail
from riskgap.bounds.plans._cost import PROBE_ROWS, is_fast, is_matrix_model
from riskgap.bounds.plans._focus import learn_focus, promising_focus
from riskgap.bounds.plans._fresh import fit_estimator
from riskgap.bounds.plans._samples import Draw, Replication
from riskgap.bounds.plans._tail import risk_is_too_rare_to_sample
from riskgap.bounds.plans._workers import replicate
from riskgap.bounds.procedures._base import NEEDED_IN_TIME
from riskgap.exceptions import UnboundedError
from riskgap.gap import FreshSample, GapEstimator
from riskgap.sampling import FOCUSED_SCHEME, Focus, ScenarioNumbers, Streams, without_focus
from riskgap.solvers import Budget, NoBoundInTime, budget_share, current_budget, limit_work

T = TypeVar("T")

SMALLEST_SAMPLE = 32
# So few scenarios are solved together without a trial: sampling would hold as many.
SMALL_SUPPORT = 1000
# A trial is at most this many times larger than the last.
_GROWTH = 4
# A trial whose solve takes this share of what the run may spend is stopped.
_TRIAL_SHARE = 0.125
# Much of a small solve's cost is fixed, so a hopeful forecast decides whether to try a larger one.
# A timed run adds replications as they fit, so a forecast that is too low does it less harm.
_HOPEFUL_EXPONENT = 0.4
_TIMED_EXPONENT = 0.65
_COUNTED_EXPONENT = 0.8
_FEWEST_REPLICATIONS = 6
_SOLVES_FOR_SADDLE = 4
# The fresh sample is this many times n: the largest that costs at most this share of the solves.
_FRESH_FACTORS = (16, 8, 4)
_FRESH_SHARE = 0.3
_AMPLE_FRESH = 2**18

# Counted work, of which a unit is about a second. A run may spend the most to reach a sample of
# adequate size, less on twice that size, and ever less on more. Any run may spend the least.
MAX_WORK = 44.0
_AMPLE_WORK = 24.0
_LEAST_WORK = 1.5
_ADEQUATE_SAMPLE = 2048
_ADEQUATE_IN_TAIL = 200
_LARGEST_SAMPLE = 2**16
_LARGEST_TIMED_SAMPLE = 2**21
# A hard mixed-integer problem gets its dual bounds, on as many scenarios as still let those rise.
_HARD_SAMPLE = 128
_HARD_REPLICATIONS = 8
_HARD_EVALUATION_WORK = 0.1 * MAX_WORK
WORK_PER_HARD_SOLVE = 3.0
# A scenario that takes this much work is one of a large program, whose bias falls slowly with n.
# Such a run may spend the most on a sample of so many times the adequate size.
_DEAR_SCENARIO = 1e-5
_MORE_IF_DEAR = 4
# A sample that crowds into the tail is worth at least this many times its size.
_WORTH_OF_FOCUS = 4
# Where a user's slow code does work that cannot be counted, the samples stay within these sizes.
_UNCOUNTED_SAMPLES = (2048, 16_384)
# The work of drawing one random value, and of scoring one scenario's losses.
_WORK_PER_VALUE = 3e-8
_WORK_PER_SCENARIO = 1.5e-6
# A limit on memory: the values of one sample.
_MAX_SAMPLE_VALUES = 2**24


class Sizes(NamedTuple):
    """The sizes and the scheme of a run that samples."""

    n_samples: int
    n_fresh: int
    n_replications: int
    sampling: str


@dataclass
class Pilot:
    """Chooses between the whole support and samples, and picks the size of those.

    No run is planned that would outlast the time of the budget in force.

    Attributes
    ----------
    estimator : GapEstimator
        An unfitted copy, which the trials may use up.
    sampling : str
    n_replications : int
        A costly problem may get fewer.
    streams : Streams
        They must be independent of the run's own.
    fills_time : bool
        Whether to plan for all that time. Otherwise counted work decides, so a seed repeats it.
    n_workers, max_samples : int
    allow_exact : bool
    allow_focus : bool
        Whether the scheme "sobol" may become "sobol-tail".
    trials : list of Trial
    """

    estimator: GapEstimator
    sampling: str
    n_replications: int
    streams: Streams
    fills_time: bool = False
    n_workers: int = 1
    max_samples: int | None = None
    allow_exact: bool = True
    allow_focus: bool = True
    trials: list[Trial] = field(default_factory=list)

    def choose(self) -> Sizes | None:
        """Return the sizes, or None if solving on the whole support costs no more, or is needed."""
        support = self.estimator.problem.law().support_size() if self.allow_exact else None
        is_timed = current_budget().seconds_left() < math.inf
        if support is not None and support <= (SMALLEST_SAMPLE if is_timed else SMALL_SUPPORT):
            return None
        if support is not None and risk_is_too_rare_to_sample(self.estimator):
            return None
        size = SMALLEST_SAMPLE
        while True:
            self.trials.append(self._try(size))
            sizes = self._best_run(support, _HOPEFUL_EXPONENT)
            # A trial may cost half a replication, or a quarter of the one exact solve.
            largest = sizes.n_samples // 2 if sizes else (support or 0) // 4
            next_size = min(_GROWTH * size, largest)
            if next_size < 2 * size:
                break
            size = next_size
        sizes = self._best_run(support, _TIMED_EXPONENT if self.fills_time else _COUNTED_EXPONENT)
        if sizes is not None and self.is_hard and not self.fills_time:
            return self._sizes_if_hard()
        if sizes is not None and not self.fills_time and not self._has_time_for_more(sizes):
            current_budget().record("size of the samples", "time")
        return sizes

    @property
    def is_hard(self) -> bool:
        """Whether even the smallest trial was stopped by its limit."""
        return bool(self.trials) and self.trials[0].was_cut_short

    # The trials.

    def _try(self, size: int) -> Trial:
        """Draw a sample of this size, evaluate the candidate on it, and solve a replication."""
        estimator = self.estimator
        problem = estimator.problem
        candidate = estimator.check()
        plain = Draw(self.streams.next("pilot", size), without_focus(self.sampling))
        if self.fills_time and not self.trials:
            # The first call may build a model, or load compiled code.
            problem.losses(candidate, problem.sample(1, random_state=0))
        work_limit = None if self.fills_time else _TRIAL_SHARE * MAX_WORK
        with limit_work(work_limit), budget_share(_TRIAL_SHARE) as budget:
            scenarios, drawing = _measured(lambda: plain.scenarios(problem))
            losses, evaluating = _measured(lambda: problem.losses(candidate, scenarios))
            losses = check_losses(losses, "The candidate's losses")
            fit_estimator(estimator, FreshSample(losses, lambda: scenarios))
            sample = replace(plain, focus=self._focus(plain, losses))
            _, solving = _measured(lambda: _solve_if_possible(estimator, sample))

        # The solvers count their own work, but not that of drawing and scoring.
        drawing_work = size * _WORK_PER_VALUE * scenarios.shape[1]
        own_work = size * _WORK_PER_SCENARIO + drawing_work * (1 if sample.focus is None else 3)
        return Trial(
            n_samples=size,
            n_columns=scenarios.shape[1],
            tail_share=estimator.tail_risk.tail_share(losses),
            evaluation=Cost(evaluating.work + drawing_work, evaluating.seconds + drawing.seconds),
            replication=Cost(solving.work + own_work, solving.seconds),
            is_counted=self._is_counted(sample, evaluating, solving),
            sampling=self.sampling if sample.focus is None else FOCUSED_SCHEME,
            was_cut_short=any(limit in ("time", "work") for _, limit in budget.cut_short),
        )

    def _is_counted(self, sample: Draw, evaluating: Cost, solving: Cost) -> bool:
        """Return whether the user's own sampler and simulator, if any, are too fast to matter."""
        problem = self.estimator.problem
        law = problem.law()
        if isinstance(law, ScenarioNumbers):
            return False
        counts_losses = evaluating.work > 0 or is_matrix_model(problem)
        if counts_losses and not law.opaque:
            return True
        if self.fills_time or len(sample) < PROBE_ROWS:
            return False
        if self.trials[-1].n_samples >= PROBE_ROWS:
            return self.trials[-1].is_counted

        def uncounted_steps() -> None:
            if counts_losses:
                sample.scenarios(problem)
            elif solving.work > 0:
                problem.losses(self.estimator.candidate_, sample.scenarios(problem))
            else:
                _solve_if_possible(self.estimator, sample)

        return is_fast(uncounted_steps, len(sample))

    def _focus(self, sample: Draw, losses: Array) -> Focus | None:
        if self.sampling == FOCUSED_SCHEME:
            return learn_focus(self.estimator, [sample], losses)
        if self.allow_focus and self.sampling == "sobol":
            return promising_focus(self.estimator, sample, losses)
        return None

    # The choice.

    def _best_run(self, support: int | None, least_exponent: float) -> Sizes | None:
        forecast = Forecast(self.trials, "seconds" if self.fills_time else "work", least_exponent)
        sizes = self._largest_affordable(forecast)
        return None if support and self._support_is_cheaper(support, sizes, forecast) else sizes

    def _largest_affordable(self, forecast: Forecast) -> Sizes:
        """Return the run with the largest power of 2 as n that is affordable, or the least."""
        last = self.trials[-1]
        largest = min(self.max_samples or math.inf, _MAX_SAMPLE_VALUES / last.n_columns)
        largest = min(largest, last.n_samples if last.was_cut_short else _LARGEST_TIMED_SAMPLE)
        best = self._sizes(int(min(SMALLEST_SAMPLE, largest)), _FEWEST_REPLICATIONS, forecast)
        n = best.n_samples
        while n <= largest:
            allowance = math.inf if self.fills_time else _work_allowed(n, last)
            # Only a costly run gives up replications for a larger n.
            trades = _AMPLE_WORK <= allowance < math.inf
            fewest = _FEWEST_REPLICATIONS if trades else self.n_replications
            runs = (self._sizes(n, k, forecast) for k in range(self.n_replications, fewest - 1, -1))
            run = next((run for run in runs if self._cost(run, forecast) <= allowance), None)
            if run is None or not self._is_in_time(run, forecast):
                break
            best = run
            n *= 2
        return best

    def _sizes_if_hard(self) -> Sizes:
        """Every solve takes all that it is given, so only the candidate's losses limit the size."""
        forecast = Forecast(self.trials, "work", _COUNTED_EXPONENT)
        n_parts = _HARD_REPLICATIONS + _FRESH_FACTORS[-1]
        n = min(_HARD_SAMPLE, self.max_samples or _HARD_SAMPLE)
        while n > SMALLEST_SAMPLE and forecast.evaluation(n_parts * n) > _HARD_EVALUATION_WORK:
            n //= 2
        return Sizes(n, _FRESH_FACTORS[-1] * n, _HARD_REPLICATIONS, self.trials[-1].sampling)

    def _is_in_time(self, run: Sizes, forecast: Forecast) -> bool:
        seconds = current_budget().seconds_left() * self.n_workers
        # Half the replications are better than samples that hold too few scenarios of the tail.
        if self.fills_time and run.n_samples < 2 * size_for_tail(self.trials[-1].tail_share):
            seconds *= 2
        return (
            seconds == math.inf or self._cost(run, replace(forecast, currency="seconds")) <= seconds
        )

    def _has_time_for_more(self, sizes: Sizes) -> bool:
        """Return whether it was not the clock that kept the samples from being twice as large."""
        forecast = Forecast(self.trials, "work", _COUNTED_EXPONENT)
        larger = self._sizes(2 * sizes.n_samples, sizes.n_replications, forecast)
        allowance = _work_allowed(larger.n_samples, self.trials[-1])
        return self._is_in_time(larger, forecast) or self._cost(larger, forecast) > allowance

    def _sizes(self, n: int, n_replications: int, forecast: Forecast) -> Sizes:
        allowed = _FRESH_SHARE * n_replications * forecast.solve(n)
        affordable = (f for f in _FRESH_FACTORS if forecast.evaluation(f * n) <= allowed)
        least = _FRESH_FACTORS[-1]
        n_fresh = max(min(n * next(affordable, least), _AMPLE_FRESH), n * least)
        return Sizes(n, n_fresh, n_replications, self.trials[-1].sampling)

    def _support_is_cheaper(self, support: int, sizes: Sizes, forecast: Forecast) -> bool:
        if support * self.trials[-1].n_columns > _MAX_SAMPLE_VALUES:
            return False
        # A solve's cost may grow faster than its size, but so few scenarios are always worth it.
        is_few = 2 * support <= sizes.n_replications * sizes.n_samples
        if self.fills_time and support > sizes.n_fresh + NEEDED_IN_TIME * sizes.n_samples:
            # One solve cannot be ended early as a row of replications can, so it must surely fit.
            seconds = forecast.solve(support) + 2 * forecast.evaluation(support)
            if self.trials[-1].was_cut_short or seconds > current_budget().seconds_left():
                return False
        return is_few or forecast.solve(support) <= self._cost(sizes, forecast)

    def _cost(self, sizes: Sizes, forecast: Forecast) -> float:
        n_solves = sizes.n_replications + (_SOLVES_FOR_SADDLE if self.estimator.needs_pilot else 0)
        return n_solves * forecast.solve(sizes.n_samples) + forecast.evaluation(sizes.n_fresh)


def _work_allowed(n_samples: int, trial: Trial) -> float:
    """Return the counted work that a run with samples of this size may do."""
    adequate_for_tail = _ADEQUATE_IN_TAIL / trial.tail_share
    if trial.sampling == FOCUSED_SCHEME and trial.is_counted:
        n_samples *= _WORTH_OF_FOCUS
    largest = _LARGEST_SAMPLE
    if not trial.is_counted:
        low, high = _UNCOUNTED_SAMPLES
        largest = min(max(2 ** round(math.log2(adequate_for_tail)), low), high)
    if n_samples > largest:
        return 0.0
    adequate = max(_ADEQUATE_SAMPLE, adequate_for_tail)
    is_dear = trial.evaluation.work > _DEAR_SCENARIO * trial.n_samples
    if n_samples <= adequate * (_MORE_IF_DEAR if is_dear else 1):
        return MAX_WORK
    surplus = max(n_samples / (2 * adequate), 1.0)
    return max(_AMPLE_WORK / surplus**1.5, _LEAST_WORK)


def _measured(call: Callable[[], T]) -> tuple[T, Cost]:
    """Return the result of a call, and what it cost."""
    with Budget() as meter:
        result = call()
    return result, Cost(meter.work, meter.seconds)


def _solve_if_possible(estimator: GapEstimator, sample: Draw) -> None:
    # A small sample can be unbounded where those of the run are not, and they have more time.
    with suppress(UnboundedError):
        try:
            replicate(Replication(estimator, sample))
        except NoBoundInTime:
            current_budget().record("solve", "time")
