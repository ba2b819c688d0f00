"""Pick the sizes of a run from trial solves, whose samples never enter the bound.

For a good candidate, most of a bound is the bias of the sample optimum. That falls with the size n
of a sample and not with the number of samples. So the pilot looks for the largest n that a budget
allows. It solves samples of growing size, and extrapolates their cost.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from riskgap._typing import Array
from riskgap._validation import check_losses
from riskgap.bounds.auto._budgets import Budget, Cost, Trial
from riskgap.bounds.plans._focus import learn_focus, promising_focus
from riskgap.bounds.plans._samples import Draw
from riskgap.bounds.plans._tail import risk_is_too_rare_to_sample
from riskgap.exceptions import UnboundedError
from riskgap.gap import GapEstimator
from riskgap.problems import LinearProblem, Portfolio
from riskgap.sampling import FOCUSED_SCHEME, Focus, ScenarioNumbers, Streams, without_focus
from riskgap.solvers import count_work

T = TypeVar("T")

SMALLEST_SAMPLE = 32
# So few scenarios are solved together without a trial: sampling would hold as many.
SMALL_SUPPORT = 1000
# A trial is at most this many times larger than the last.
_GROWTH = 4
# The cost of a solve is taken to grow like n to at most this power.
_LARGEST_EXPONENT = 1.5
_HOPEFUL_EXPONENT = 0.4
_FEWEST_REPLICATIONS = 6
_SOLVES_FOR_SADDLE = 4
# The fresh sample is this many times n: the largest that costs at most this share of the solves.
_FRESH_FACTORS = (16, 8, 4)
_FRESH_SHARE = 0.3
_AMPLE_FRESH = 2**18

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

    Attributes
    ----------
    estimator : GapEstimator
        An unfitted copy, which the trials may use up.
    sampling : str
    n_replications : int
        A costly problem may get fewer.
    budget : Budget
    streams : Streams
        They must be independent of the run's own.
    max_samples : int or None
    allow_exact : bool
    allow_focus : bool
        Whether the scheme "sobol" may become "sobol-tail".
    """

    estimator: GapEstimator
    sampling: str
    n_replications: int
    budget: Budget
    streams: Streams
    max_samples: int | None = None
    allow_exact: bool = True
    allow_focus: bool = True

    def choose(self) -> Sizes | None:
        """Return the sizes, or None if solving on the whole support costs no more, or is needed."""
        support = self.estimator.problem.law().support_size() if self.allow_exact else None
        if support is not None and support <= SMALL_SUPPORT:
            return None
        if support is not None and risk_is_too_rare_to_sample(self.estimator):
            return None
        self._trials: list[Trial] = []
        size = SMALLEST_SAMPLE
        while True:
            self._trials.append(self._try(size))
            # Much of a small solve's cost is fixed, so a hopeful forecast decides whether to go on.
            self._least_exponent = _HOPEFUL_EXPONENT
            sizes = self._best_run(support)
            # A trial may cost half a replication, or a quarter of the one exact solve.
            largest = sizes.n_samples // 2 if sizes else (support or 0) // 4
            next_size = min(_GROWTH * size, largest)
            if next_size < 2 * size:
                self._least_exponent = self.budget.least_exponent
                return self._best_run(support)
            size = next_size

    def _best_run(self, support: int | None) -> Sizes | None:
        sizes = self._largest_affordable()
        return None if support and self._support_is_cheaper(support, sizes) else sizes

    def _try(self, size: int) -> Trial:
        """Draw a sample of this size, evaluate the candidate on it, and solve a replication."""
        estimator = self.estimator
        problem = estimator.problem
        law = problem.law()
        candidate = estimator.check()
        plain = Draw(self.streams.next("pilot", size), without_focus(self.sampling))
        scenarios, drawing = _measured(lambda: plain.scenarios(problem))
        losses, evaluating = _measured(lambda: problem.losses(candidate, scenarios))
        losses = check_losses(losses, "The candidate's losses")
        estimator.fit_losses(losses)

        focus = self._focus(plain, losses)
        _, solving = _measured(lambda: _solve_if_bounded(estimator, replace(plain, focus=focus)))

        # The solvers count their own work, but not that of drawing and scoring.
        drawing_work = size * _WORK_PER_VALUE * scenarios.shape[1]
        own_work = size * _WORK_PER_SCENARIO + drawing_work * (1 if focus is None else 3)
        counts_losses = evaluating.work > 0 or isinstance(problem, LinearProblem | Portfolio)
        return Trial(
            n_samples=size,
            n_columns=scenarios.shape[1],
            tail_share=estimator.risk.tail_share(losses),
            evaluation=Cost(evaluating.work + drawing_work, evaluating.seconds + drawing.seconds),
            replication=Cost(solving.work + own_work, solving.seconds),
            is_counted=counts_losses and not (law.opaque or isinstance(law, ScenarioNumbers)),
            sampling=self.sampling if focus is None else FOCUSED_SCHEME,
        )

    def _focus(self, sample: Draw, losses: Array) -> Focus | None:
        if self.sampling == FOCUSED_SCHEME:
            return learn_focus(self.estimator, [sample.stream], losses)
        if self.allow_focus and self.sampling == "sobol":
            return promising_focus(self.estimator, sample.stream, losses)
        return None

    def _largest_affordable(self) -> Sizes:
        """Return the run with the largest power of 2 as n that the budget allows, or the least."""
        last = self._trials[-1]
        largest = min(self.max_samples or math.inf, _MAX_SAMPLE_VALUES / last.n_columns)
        best = self._sizes(int(min(SMALLEST_SAMPLE, largest)), _FEWEST_REPLICATIONS)
        n = best.n_samples
        while n <= largest:
            allowance = self.budget.allowance(n, last)
            trades = self.budget.trades_replications(allowance)
            fewest = _FEWEST_REPLICATIONS if trades else self.n_replications
            runs = (self._sizes(n, k) for k in range(self.n_replications, fewest - 1, -1))
            run = next((run for run in runs if self._run_cost(run) <= allowance), None)
            if run is None:
                break
            best = run
            n *= 2
        return best

    def _sizes(self, n: int, n_replications: int) -> Sizes:
        allowed = _FRESH_SHARE * n_replications * self._solve_cost(n)
        affordable = (f for f in _FRESH_FACTORS if self._evaluation_cost(f * n) <= allowed)
        least = _FRESH_FACTORS[-1]
        n_fresh = max(min(n * next(affordable, least), _AMPLE_FRESH), n * least)
        return Sizes(n, n_fresh, n_replications, self._trials[-1].sampling)

    def _support_is_cheaper(self, support: int, sizes: Sizes) -> bool:
        if support * self._trials[-1].n_columns > _MAX_SAMPLE_VALUES:
            return False
        # A solve's cost may grow faster than its size, but so few scenarios are always worth it.
        is_few = 2 * support <= sizes.n_replications * sizes.n_samples
        return is_few or self._solve_cost(support) <= self._run_cost(sizes)

    def _run_cost(self, sizes: Sizes) -> float:
        n_solves = sizes.n_replications + (_SOLVES_FOR_SADDLE if self.estimator.needs_pilot else 0)
        return n_solves * self._solve_cost(sizes.n_samples) + self._evaluation_cost(sizes.n_fresh)

    def _evaluation_cost(self, n: int) -> float:
        last = self._trials[-1]
        return self.budget.price(last.evaluation) * n / last.n_samples

    def _solve_cost(self, n: int) -> float:
        """Extrapolate from the last trial, at the rate of growth over the last three."""
        last = self._trials[-1]
        earlier = next(trial for trial in self._trials[-3:] if trial.sampling == last.sampling)
        cost = self.budget.price(last.replication)
        exponent = 0.0
        if earlier is not last:
            growth = cost / self.budget.price(earlier.replication)
            exponent = math.log(growth, last.n_samples / earlier.n_samples)
        exponent = min(max(exponent, self._least_exponent), _LARGEST_EXPONENT)
        return cost * (n / last.n_samples) ** exponent


def _measured(call: Callable[[], T]) -> tuple[T, Cost]:
    """Return the result of a call, and what it cost."""
    start = time.perf_counter()
    with count_work() as meter:
        result = call()
    return result, Cost(meter.work, time.perf_counter() - start)


def _solve_if_bounded(estimator: GapEstimator, sample: Draw) -> None:
    # A small sample can be unbounded where those of the run are not.
    with suppress(UnboundedError):
        estimator.estimate(sample.scenarios(estimator.problem), sample.weights)
