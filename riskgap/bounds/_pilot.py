"""Pick the sizes of a run from trial solves, whose samples never enter the bound.

For a good candidate, most of a bound is the bias of the sample optimum. That falls with the size n
of a sample and not with the number of samples. So the pilot looks for the largest n that a budget
allows. It solves samples of growing size, and extrapolates their cost.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from riskgap._typing import Array
from riskgap._validation import check_losses
from riskgap.bounds._budgets import Budget, Cost, Trial
from riskgap.exceptions import UnboundedError
from riskgap.gap import GapEstimator
from riskgap.problems import LinearProblem, Portfolio
from riskgap.sampling import ScenarioNumbers, Streams
from riskgap.solvers import count_work

T = TypeVar("T")

SMALLEST_SAMPLE = 32
# So few scenarios are solved together without a trial: sampling would hold as many.
SMALL_SUPPORT = 1000
# A trial is at most this many times larger than the last, and the run than the last trial.
_GROWTH = 4
# The cost of a solve is taken to grow like n to a power within this range.
_EXPONENTS = (0.9, 1.5)
# The fresh sample is this many times n: the largest that costs at most this share of the solves.
_FRESH_FACTORS = (16, 8, 4)
_FRESH_SHARE = 0.3

# The work of drawing one random value, and of scoring one scenario's losses.
_WORK_PER_VALUE = 3e-8
_WORK_PER_SCENARIO = 1.5e-7
# Cutting planes pass over each scenario many times, which takes at least this much work.
_LEAST_WORK_OF_CUTS = 4e-6
# A limit on memory: the values of one sample.
_MAX_SAMPLE_VALUES = 2**24


class Sizes(NamedTuple):
    """The sizes of a run that samples. None stands for a procedure's default."""

    n_samples: int | None
    n_fresh: int | None


@dataclass
class Pilot:
    """Chooses between the whole support and samples, and picks the size of those.

    Attributes
    ----------
    estimator : GapEstimator
        An unfitted copy, which the trials may use up.
    sampling : str
    n_replications : int
    budget : Budget
    streams : Streams
        They must be independent of the run's own.
    max_samples : int or None
    allow_exact : bool
    """

    estimator: GapEstimator
    sampling: str
    n_replications: int
    budget: Budget
    streams: Streams
    max_samples: int | None = None
    allow_exact: bool = True

    def choose(self) -> Sizes | None:
        """Return the sizes, or None if solving on the whole support costs no more."""
        support = self.estimator.problem.law().support_size() if self.allow_exact else None
        if support is not None and support <= SMALL_SUPPORT:
            return None
        self._trials: list[Trial] = []
        size = SMALLEST_SAMPLE
        while True:
            self._trials.append(self._try(size))
            n = self._largest_affordable()
            is_exact = support is not None and self._support_is_cheaper(support, n)
            wanted = support if support and is_exact else n
            next_size = min(_GROWTH * size, wanted // _GROWTH)
            if next_size < 2 * size:
                return None if is_exact else Sizes(n, self._fresh_size(n))
            size = next_size

    def _try(self, size: int) -> Trial:
        """Draw a sample of this size, evaluate the candidate on it, and solve it."""
        estimator = self.estimator
        problem = estimator.problem
        law = problem.law()
        candidate = estimator.check()
        stream = self.streams.next("pilot", size)
        scenarios, drawing = _measured(lambda: law.sample_stream(stream, self.sampling))
        losses, evaluating = _measured(lambda: problem.losses(candidate, scenarios))
        losses = check_losses(losses, "The candidate's losses")
        estimator.fit_losses(losses)
        _, solving = _measured(lambda: _solve_if_bounded(estimator, scenarios))

        own_work = size * (_WORK_PER_SCENARIO + _WORK_PER_VALUE * scenarios.shape[1])

        def with_drawing(cost: Cost) -> Cost:
            return Cost(cost.work + own_work, cost.seconds + drawing.seconds)

        is_linear = isinstance(problem, LinearProblem | Portfolio)
        if not is_linear:
            solving = solving._replace(work=max(solving.work, _LEAST_WORK_OF_CUTS * size))
        counts_losses = evaluating.work > 0 or is_linear
        return Trial(
            n_samples=size,
            n_columns=scenarios.shape[1],
            tail_share=estimator.risk.tail_share(losses),
            evaluation=with_drawing(evaluating),
            replication=with_drawing(solving),
            is_counted=counts_losses and not (law.opaque or isinstance(law, ScenarioNumbers)),
        )

    def _largest_affordable(self) -> int:
        """Return the largest power of 2 that the budget allows, or else the smallest sample."""
        last = self._trials[-1]
        largest = min(self.max_samples or math.inf, _MAX_SAMPLE_VALUES / last.n_columns)
        n = min(SMALLEST_SAMPLE, self.max_samples or SMALLEST_SAMPLE)
        while 2 * n <= largest and self._run_cost(2 * n) <= self.budget.allowance(2 * n, last):
            n *= 2
        return n

    def _support_is_cheaper(self, support: int, n: int) -> bool:
        fits_in_memory = support * self._trials[-1].n_columns <= _MAX_SAMPLE_VALUES
        # Samples that hold as many scenarios as the support would mostly repeat each other's.
        return fits_in_memory and (
            self._solve_cost(support) <= self._run_cost(n)
            or support <= self.n_replications * n // 2
        )

    def _fresh_size(self, n: int) -> int:
        allowed = _FRESH_SHARE * self.n_replications * self._solve_cost(n)
        affordable = (f for f in _FRESH_FACTORS if self._evaluation_cost(f * n) <= allowed)
        return n * next(affordable, _FRESH_FACTORS[-1])

    def _run_cost(self, n: int) -> float:
        # A search for the saddle point takes a few solves more.
        n_solves = self.n_replications + (_GROWTH if self.estimator.needs_pilot else 0)
        return n_solves * self._solve_cost(n) + self._evaluation_cost(self._fresh_size(n))

    def _evaluation_cost(self, n: int) -> float:
        last = self._trials[-1]
        return self.budget.price(last.evaluation) * n / last.n_samples

    def _solve_cost(self, n: int) -> float:
        """Extrapolate from the last trial, at the rate of growth over the last three."""
        earlier = self._trials[-3:][0]
        last = self._trials[-1]
        cost = self.budget.price(last.replication)
        exponent = 1.0
        if earlier is not last:
            growth = cost / self.budget.price(earlier.replication)
            exponent = math.log(growth, last.n_samples / earlier.n_samples)
        low, high = _EXPONENTS
        # A support can have more scenarios than a float holds.
        ratio = min(n, 2**100) / last.n_samples
        return cost * ratio ** min(max(exponent, low), high)


def _measured(call: Callable[[], T]) -> tuple[T, Cost]:
    """Return the result of a call, and what it cost."""
    start = time.perf_counter()
    with count_work() as meter:
        result = call()
    return result, Cost(meter.work, time.perf_counter() - start)


def _solve_if_bounded(estimator: GapEstimator, scenarios: Array) -> None:
    # A small sample can be unbounded where those of the run are not.
    with suppress(UnboundedError):
        estimator.estimate(scenarios)
