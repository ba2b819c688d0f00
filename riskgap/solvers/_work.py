"""Count the solvers' work, in a way that does not depend on the clock.

Each call to a solver adds an estimate of its cost, made from the size of its model and its
iterations. One unit is about a second on one core of a current machine. The same solve counts
the same on every run, so a size or a stop that is chosen from the count can be repeated.

Each thread has its own count and its own limit.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from riskgap._validation import check_number

# Work is kept in whole ticks. A difference of two sums of floats would depend on earlier work.
_TICKS_PER_UNIT = 10**9


class _ThreadState(threading.local):
    ticks = 0
    limit = math.inf


_state = _ThreadState()


class WorkMeter:
    """The work that the thread which made the meter has done since then."""

    def __init__(self) -> None:
        self._start = _state.ticks
        self._end: int | None = None

    @property
    def work(self) -> float:
        """The units so far. Until `stop`, only the meter's own thread may read them."""
        end = _state.ticks if self._end is None else self._end
        return (end - self._start) / _TICKS_PER_UNIT

    def stop(self) -> None:
        """Keep the present reading."""
        self._end = _state.ticks


def add_work(units: float) -> None:
    """Add to this thread's count. `units` must come from sizes and counts, not from a clock."""
    _state.ticks += int(units * _TICKS_PER_UNIT)


@contextmanager
def count_work() -> Iterator[WorkMeter]:
    """Count the work that this thread does within the block. Blocks may be nested."""
    meter = WorkMeter()
    try:
        yield meter
    finally:
        meter.stop()


@contextmanager
def limit_work(work_limit: float | None) -> Iterator[None]:
    """Give this much work to each solve, and each evaluation of losses, within the block.

    Past the limit, a solve stops as soon as it has a decision and a lower bound, and integer
    recourse settles for a feasible solution. Both can only widen a bound on the gap. The limit
    holds in this thread only, and the least of nested limits counts. None sets no limit.
    """
    outer = _state.limit
    if work_limit is not None:
        _state.limit = min(outer, check_number(work_limit, "work_limit", 0, ends="(]"))
    try:
        yield
    finally:
        _state.limit = outer


def current_work_limit() -> float:
    """Return the limit that `limit_work` has set, which is infinite outside such a block."""
    return _state.limit
