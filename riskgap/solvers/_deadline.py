"""Hold every method to `time_limit`.

A method should stop by itself once `SolverOptions.remaining` is 0. A little later comes the
*deadline*, at which any call to a solver ends with `OutOfTime`. A method that has a decision and a
lower bound catches that and returns them. Otherwise the user gets an error that says so.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from riskgap.exceptions import SolverError
from riskgap.solvers._work import WorkMeter

# The deadline as a multiple of the time limit. What is left of a quarter is for the last steps.
DEADLINE_FACTOR = 1.1
# A solve may always do this much work, so a small problem gets a bound however busy the machine is.
_FREE_WORK = 0.25


class OutOfTime(Exception):
    """The deadline has passed. It is no `SolverError`, so that nothing tries another way."""


class _Deadline(NamedTuple):
    moment: float
    meter: WorkMeter


class _ThreadState(threading.local):
    deadline: _Deadline | None = None


_state = _ThreadState()


def now() -> float:
    """Return the clock that all limits read."""
    return time.monotonic()


@contextmanager
def deadline_at(moment: float) -> Iterator[None]:
    """Set this thread's deadline within the block, in place of any other."""
    outer = _state.deadline
    meter = WorkMeter() if outer is None else outer.meter
    _state.deadline = _Deadline(moment, meter) if moment < math.inf else None
    try:
        yield
    finally:
        _state.deadline = outer


@contextmanager
def finishing() -> Iterator[None]:
    """Lift the deadline for the short last steps that turn a method's work into a result."""
    with deadline_at(math.inf):
        yield


def check_deadline() -> float:
    """Return the seconds that a solver may still take, or raise `OutOfTime` if there are none."""
    deadline = _state.deadline
    if deadline is None:
        return math.inf
    seconds = max(deadline.moment - now(), _FREE_WORK - deadline.meter.work)
    if seconds <= 0:
        raise OutOfTime
    return seconds


def no_bound_in_time(time_limit: float) -> SolverError:
    """Return the error for a solve whose time ran out before it had a result."""
    return SolverError(
        f"The time limit of {time_limit:g} s ran out before the solve had a decision and a lower "
        "bound. Raise time_limit, or use fewer scenarios."
    )
