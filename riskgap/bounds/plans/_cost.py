"""What it costs to evaluate decisions, found by trying."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from riskgap._validation import check_weights
from riskgap.problems import LinearProblem, Portfolio
from riskgap.risk import RiskStatistic
from riskgap.solvers import Budget

# Losses are cheap if a scenario takes at most this much counted work, or this many seconds of a
# user's own code. A vectorised simulator is a hundred times faster, and a solver is slower.
_CHEAP_WORK = 2e-6
_CHEAP_SECONDS = 1e-5
_MAX_CHEAP_VALUES = 2**24
# On so many scenarios the fixed cost of a call is small.
PROBE_ROWS = 512
# A busy machine may hold a call up for this many seconds, so a shorter one is timed again.
_HOLD_UP = 0.25
_TIMINGS = 4
# A probe grows by this factor, until it has taken this share of the time that it is to fill.
_FIRST_PROBE = 4
_GROWTH = 4
_PROBE_SHARE = 0.04


def is_fast(call: Callable[[], Any], n_scenarios: int) -> bool:
    """Return whether a user's code, whose work cannot be counted, is as fast as matrix algebra.

    Only this yes or no comes from the clock, so a seed repeats a run unless the code is near the
    threshold.
    """
    for _ in range(_TIMINGS):
        with Budget() as meter:
            call()
        if meter.seconds <= _CHEAP_SECONDS * n_scenarios:
            return True
        if meter.seconds > _HOLD_UP:
            break
    return False


def is_matrix_model(problem: Any) -> bool:
    """Return whether the losses are one product of matrices, which no solver counts."""
    return isinstance(problem, LinearProblem | Portfolio)


def is_cheap_to_evaluate(problem: Any, x: Any, size: int) -> bool:
    """Return whether the losses of `x` in this many scenarios take a few seconds at most."""
    if size * (problem.law().n_columns or 1) > _MAX_CHEAP_VALUES:
        return False
    if is_matrix_model(problem):
        return True
    scenarios = problem.sample(PROBE_ROWS, random_state=0)
    with Budget() as meter:
        problem.losses(x, scenarios)
    if meter.work > 0:
        return meter.work <= _CHEAP_WORK * PROBE_ROWS
    return is_fast(lambda: problem.losses(x, scenarios), PROBE_ROWS)


def rows_in_time(
    problem: Any,
    decisions: Sequence[Any],
    seconds: float,
    wanted: int,
    controlled: RiskStatistic | None = None,
) -> int:
    """Return in how many scenarios, up to `wanted`, all decisions can be evaluated in time.

    If a measure is `controlled`, the evaluation includes the policies' control variates for it.
    """
    if seconds == math.inf:
        return wanted

    def evaluate(size: int) -> None:
        scenarios = problem.sample(size, random_state=size)
        for x in decisions:
            losses = problem.losses(x, scenarios)
            if controlled is not None:
                statistic = controlled.statistic(losses, check_weights(None, size))
                problem.controls(x, scenarios, controlled, statistic, size)

    evaluate(1)  # The first call may build a model, or load compiled code.
    clock = Budget()
    size = _FIRST_PROBE
    while True:
        with Budget() as meter:
            evaluate(size)
        left = max(seconds - clock.seconds, 0.0)
        if meter.seconds * wanted <= left * size:
            return wanted
        if meter.seconds >= _PROBE_SHARE * seconds or size >= wanted:
            return int(size * left / meter.seconds)
        size *= _GROWTH
