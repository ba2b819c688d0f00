"""Every limit on time, work and iterations, from a user's call down to the solver.

A `Budget` is put in force by `with`, and the code below reads it by `current_budget`, so no
signature in between has to carry it. Each thread has its own budget in force.

*Work* does not depend on the clock. Each call to a solver adds an estimate of its cost, made from
the size of its model and its iterations. One unit is about a second on one core. The same solve
counts the same on every run, so a size or a stop that is chosen from the count can be repeated.

A method should stop by itself once its budget `is_spent` and it has a decision and a lower bound.
A little after the time is up comes the *deadline*, at which any call to a solver ends with
`OutOfTime`. A method that has a result catches that and returns it.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple, Self

from riskgap._validation import check_number
from riskgap.exceptions import SolverError

# Work is kept in whole ticks. A sum of floats would depend on the order of its terms.
_TICKS_PER_UNIT = 10**9
# The deadline comes this share of a solve's time after its end, and overtime lasts as long again.
_GRACE = 0.1
# A solve may always do this much work, so a small problem gets a bound however busy the machine is.
_FREE_WORK = 0.25


def now() -> float:
    """Return the clock that all limits read."""
    return time.monotonic()


class CutShort(NamedTuple):
    """`what` was stopped early by the `limit`: "time", "work", "iterations" or "nodes"."""

    what: str
    limit: str


class Budget:
    """What a block of code may spend. The clock starts here, and None sets no limit.

    A budget is a part of the one in force where it is made: it has no more than that one has left,
    and what it spends or cuts short counts there too.

    Parameters
    ----------
    seconds, work : float, default=None
        The limits of the whole block.
    work_per_solve : float, default=None
        The work of each solve, and of each evaluation of losses. Unlike `work`, it gives the same
        results however the solves are spread over workers.
    iterations, nodes : int, default=None
        The iterations of each cutting-plane method, and the nodes of each branch and bound.

    Attributes
    ----------
    cut_short : set of CutShort
    """

    def __init__(
        self,
        seconds: float | None = None,
        work: float | None = None,
        *,
        work_per_solve: float | None = None,
        iterations: float | None = None,
        nodes: float | None = None,
    ) -> None:
        whole = _state.budgets[-1] if _state.budgets else None
        self._whole: Budget | None = whole
        self._solve: Budget | None = whole._solve if whole else None
        self._started = now()
        self._ticks = 0
        self.cut_short: set[CutShort] = set()
        self.max_seconds: float = _least(seconds, whole.seconds_left() if whole else None)
        self.max_work: float = _least(work, whole.work_left() if whole else None)
        self.work_per_solve: float = _least(work_per_solve, whole.work_per_solve if whole else None)
        self.iterations: float = _least(iterations, whole.iterations if whole else None)
        self.nodes: float = _least(nodes, whole.nodes if whole else None)

    def __enter__(self) -> Self:
        _state.budgets.append(self)
        return self

    def __exit__(self, *error: object) -> None:
        _state.budgets.pop()

    @property
    def work(self) -> float:
        """The work that was done while this budget, or a part of it, was in force."""
        return self._ticks / _TICKS_PER_UNIT

    @property
    def seconds(self) -> float:
        """The seconds since this budget was made."""
        return now() - self._started

    def seconds_left(self) -> float:
        """Return the seconds until the time is up."""
        return max(self.max_seconds - self.seconds, 0.0)

    def work_left(self) -> float:
        """Return the work that may still be done."""
        return max(self.max_work - self.work, 0.0)

    def share_left(self) -> float:
        """Return the share that is left of the limit nearer its end. Without limits it is 1."""
        if self.is_spent():
            return 0.0
        pairs = ((self.seconds_left(), self.max_seconds), (self.work_left(), self.max_work))
        return min(left / limit if limit < math.inf else 1.0 for left, limit in pairs)

    def is_limited(self) -> bool:
        """Return whether there is a limit on the time, the work or the nodes."""
        return min(self.max_seconds, self.max_work, self.nodes) < math.inf

    def is_spent(self) -> bool:
        """Return whether the time or the work is used up."""
        return not (self.seconds_left() and self.work_left())

    def record(self, what: str, limit: str | None = None) -> None:
        """Note that a limit cut `what` short. By default it is the time if that is up, or work."""
        entry = CutShort(what, limit or ("work" if self.seconds_left() else "time"))
        for budget in self._lineage():
            budget.cut_short.add(entry)

    def for_worker(self) -> "Budget":
        """Return a copy with what is left, for one task in another thread or process.

        The task puts it in force and sends it back, and `absorb` then takes over its records.
        """
        with self:
            copy = Budget()
        copy._whole = copy._solve = None
        return copy

    def absorb(self, returned: "Budget") -> None:
        """Count what a copy from `for_worker` has spent and cut short."""
        for budget in self._lineage():
            budget._ticks += returned._ticks
            budget.cut_short |= returned.cut_short

    def _lineage(self) -> Iterator["Budget"]:
        budget: Budget | None = self
        while budget is not None:
            yield budget
            budget = budget._whole

    def __getstate__(self) -> dict[str, Any]:
        # Machines agree on the time of day only, and a task's wait in a queue must count.
        started = time.time() - self.seconds
        return {**vars(self), "_started": started, "_whole": None, "_solve": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _started=now() - max(time.time() - state["_started"], 0.0))


def _least(own: float | None, inherited: float | None) -> float:
    return min(math.inf if own is None else own, math.inf if inherited is None else inherited)


class _ThreadState(threading.local):
    def __init__(self) -> None:
        self.budgets: list[Budget] = []
        self.grace = math.inf


_state = _ThreadState()


def current_budget() -> Budget:
    """Return the budget in force, or one without limits."""
    return _state.budgets[-1] if _state.budgets else Budget()


def add_work(units: float) -> None:
    """Charge the budget in force. `units` must come from sizes and counts, not from a clock."""
    ticks = int(units * _TICKS_PER_UNIT)
    budget = _state.budgets[-1] if _state.budgets else None
    while budget is not None:
        budget._ticks += ticks
        budget = budget._whole


def budget_share(share: float) -> Budget:
    """Return a budget with this positive share of the time and of the work that are left."""
    whole = current_budget()
    return Budget(share * whole.seconds_left(), share * whole.work_left())


def solve_budget(time_limit: float | None = None) -> Budget:
    """Return the budget of one solve, training or evaluation of losses."""
    budget = Budget(time_limit, current_budget().work_per_solve)
    budget._solve = budget._solve or budget  # A solve within a solve has the outer one's deadline.
    return budget


def own_budget(seconds: float = math.inf, work: float = math.inf) -> Budget:
    """Return a budget with these limits, whatever is left. What it spends is still counted."""
    budget = Budget()
    budget.max_seconds = seconds
    budget.max_work = work
    return budget


def evaluation_budget(share: float) -> Budget:
    """Return a `budget_share` that is never so small that a late evaluation is a poor one."""
    part = budget_share(share)
    if part._solve is None:
        return part
    seconds = max(part.max_seconds, _GRACE / 2 * part._solve.max_seconds)
    return own_budget(seconds, max(part.max_work, _GRACE / 2 * part._solve.max_work))


def extension(seconds: float, has_deadline: bool = True) -> Budget:
    """Return more time for a solve whose own has run out, with a deadline of its own or none."""
    budget = own_budget(seconds, current_budget().work_left())
    budget._solve = budget if has_deadline else own_budget()
    return budget


# The deadline.


class OutOfTime(Exception):
    """The deadline has passed. It is no `SolverError`, so that nothing tries another way."""


class NoBoundInTime(SolverError):
    """What the caller of a solve gets for `OutOfTime`, if there is no result to return."""

    @classmethod
    def under(cls, budget: Budget) -> Self:
        """Return the error of the solve that had this budget."""
        return cls(
            f"The time limit of {budget.max_seconds:.3g} s ran out before the solve had a decision "
            "and a lower bound. Raise time_limit, or use fewer scenarios."
        )


@contextmanager
def deadline(grace: float = _GRACE) -> Iterator[None]:
    """Break solvers off once the solve's time, and the share `grace` of it on top, is up."""
    outer = _state.grace
    _state.grace = grace
    try:
        yield
    finally:
        _state.grace = outer


def overtime() -> AbstractContextManager[None]:
    """Put the deadline off a little, to evaluate the decision that a solve ends with."""
    return deadline(2 * _GRACE)


def finishing() -> AbstractContextManager[None]:
    """Lift the deadline for the short last steps that turn a method's work into a result."""
    return deadline(math.inf)


def check_deadline() -> float:
    """Return the seconds that a solver may still take, or raise `OutOfTime` if there are none."""
    solve = None if _state.grace == math.inf else current_budget()._solve
    if solve is None:
        return math.inf
    seconds = max((1 + _state.grace) * solve.max_seconds - solve.seconds, _FREE_WORK - solve.work)
    if seconds <= 0:
        raise OutOfTime
    return seconds


# Short forms for users.


def count_work() -> Budget:
    """Count, in the attribute `work`, what this thread does within a block. Blocks may nest."""
    return Budget()


def limit_work(work_limit: float | None) -> Budget:
    """Give this much work to each solve, and each evaluation of losses, within a block.

    Past the limit, a solve stops as soon as it has a decision and a lower bound, and integer
    recourse settles for a feasible solution. Both can only widen a bound on the gap. The limit
    holds in this thread only, and the least of nested limits counts. None sets no limit.
    """
    if work_limit is not None:
        work_limit = check_number(work_limit, "work_limit", 0, ends="(]")
    return Budget(work_per_solve=work_limit)


def current_work_limit() -> float:
    """Return the limit that `limit_work` has set, which is infinite outside such a block."""
    return current_budget().work_per_solve
