"""What a law lists is not left to chance: find the rare outcomes to draw on purpose."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.bounds.plans._cost import is_cheap_to_evaluate, rows_in_time
from riskgap.sampling import RareOutcomes, count_listed, find_rare_outcomes
from riskgap.solvers import current_budget

# So many evaluations for each row of a sample cost less than the run's solves do.
_OUTCOMES_PER_ROW = 40
_ALWAYS_AFFORDABLE = 20_000
_SHARE_OF_TIME = 0.15


def rare_outcomes(
    problem: Any, decisions: Sequence[Any], n: int, seconds: float = math.inf
) -> RareOutcomes | None:
    """Return the listed outcomes that samples of size n must hold to judge these decisions.

    The decisions are evaluated on every listed outcome where that is affordable. Otherwise the
    probabilities and the values alone say which outcomes stand out. The run has `seconds` left, or
    what the budget in force has.
    """

    def survey(scenarios: Array) -> Array:
        return np.column_stack([problem.losses(x, scenarios) for x in decisions])

    size = count_listed(problem.law(), n)
    if size == 0:
        return None
    seconds = _SHARE_OF_TIME * min(seconds, current_budget().seconds_left())
    can_survey = len(decisions) > 0 and _is_affordable(problem, decisions, size, n, seconds)
    return find_rare_outcomes(problem.law(), n, survey if can_survey else None)


def _is_affordable(
    problem: Any, decisions: Sequence[Any], size: int, n: int, seconds: float
) -> bool:
    if rows_in_time(problem, decisions, seconds, size) < size:
        return False
    is_small = size <= max(_OUTCOMES_PER_ROW * n, _ALWAYS_AFFORDABLE)
    return is_small or is_cheap_to_evaluate(problem, decisions[0], size)
