"""What a run with automatic sizes may spend: counted work, or seconds on the clock."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from riskgap.bounds.guard._diagnostics import size_for_tail
from riskgap.sampling import FOCUSED_SCHEME

# Counted work, of which a unit is about a second. A run may spend the most to reach a sample of
# adequate size, less on twice that size, and ever less on more. Any run may spend the least.
MAX_WORK = 44.0
_AMPLE_WORK = 24.0
_LEAST_WORK = 1.5
_ADEQUATE_SAMPLE = 2048
_ADEQUATE_IN_TAIL = 200
_LARGEST_SAMPLE = 2**16
# A sample that crowds into the tail is worth at least this many times its size.
_WORTH_OF_FOCUS = 4
# Where a user's code does work that cannot be counted, the samples stay within these sizes.
_UNCOUNTED_SAMPLES = (2048, 16_384)
# A limit on memory: the scenarios whose results a timed run keeps, at up to 32 bytes each.
MAX_KEPT_SCENARIOS = 2**25
_LARGEST_TIMED_SAMPLE = 2**21
# A trial whose solve takes this share of the whole budget is stopped.
_TRIAL_SHARE = 0.125


class Cost(NamedTuple):
    """What one step cost, in counted work and on the clock."""

    work: float
    seconds: float


@dataclass(frozen=True)
class Trial:
    """One trial: a sample that was drawn, evaluated and solved.

    Attributes
    ----------
    n_samples, n_columns : int
        The shape of the sample.
    tail_share : float
        The share of its scenarios that carried the candidate's risk.
    evaluation, replication : Cost
        The cost of the sample as part of a fresh sample, and as a replication.
    is_counted : bool
        Whether the count saw all the work, which it does not in a user's simulator or sampler.
    sampling : str
        The scheme that a run should use, as far as this trial shows.
    """

    n_samples: int
    n_columns: int
    tail_share: float
    evaluation: Cost
    replication: Cost
    is_counted: bool
    sampling: str


class Budget(ABC):
    """What a run may spend, and in which currency.

    Attributes
    ----------
    least_exponent : float
        The cost of a solve is taken to grow like n to at least this power.
    """

    least_exponent = 0.8

    @abstractmethod
    def price(self, cost: Cost) -> float:
        """Return a cost in this budget's currency."""

    @abstractmethod
    def allowance(self, n_samples: int, trial: Trial) -> float:
        """Return what a run with samples of this size may cost. `trial` is the latest one."""

    def trades_replications(self, allowance: float) -> bool:
        """Return whether a run with this allowance should give up replications for a larger n."""
        return False

    @abstractmethod
    def work_limit_of_trial(self) -> float:
        """Return the work after which the solve of a trial stops."""


class WorkBudget(Budget):
    """Counted work, so that a seed gives the same sizes on every run."""

    def price(self, cost: Cost) -> float:
        return cost.work

    def trades_replications(self, allowance: float) -> bool:
        return allowance >= _AMPLE_WORK

    def work_limit_of_trial(self) -> float:
        return _TRIAL_SHARE * MAX_WORK

    def allowance(self, n_samples: int, trial: Trial) -> float:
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
        if n_samples <= adequate:
            return MAX_WORK
        surplus = max(n_samples / (2 * adequate), 1.0)
        return max(_AMPLE_WORK / surplus**1.5, _LEAST_WORK)


class TimeBudget(Budget):
    """Seconds on the clock, from now on, for each of `n_workers`."""

    # A timed run starts with half its replications, so a forecast that is too low does less harm.
    least_exponent = 0.65

    def __init__(self, seconds: float, n_workers: int) -> None:
        self._seconds = seconds
        self._deadline = time.perf_counter() + seconds
        self._n_workers = n_workers

    def remaining(self) -> float:
        """Return the seconds that are left."""
        return self._deadline - time.perf_counter()

    def price(self, cost: Cost) -> float:
        return cost.seconds

    def work_limit_of_trial(self) -> float:
        # A trial that is cut short must still look too costly, also with several workers.
        return 2 * _TRIAL_SHARE * self._seconds * self._n_workers

    def allowance(self, n_samples: int, trial: Trial) -> float:
        if n_samples > _LARGEST_TIMED_SAMPLE:
            return 0.0
        # Half the replications are better than samples that hold too few scenarios of the tail.
        stretch = 2 if n_samples < 2 * size_for_tail(trial.tail_share) else 1
        return stretch * self.remaining() * self._n_workers
