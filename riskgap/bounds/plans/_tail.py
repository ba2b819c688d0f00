"""How thin the tail is: the share of the scenarios that carry the candidate's risk.

It sets the default size of a sample, and tells the diagnostics whether a sample is too small.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap._validation import drop_weightless
from riskgap.bounds.plans._cost import rows_in_time
from riskgap.gap import GapEstimate, GapEstimator
from riskgap.problems import SAAProblem
from riskgap.risk import HasWorstCase, RiskStatistic
from riskgap.solvers import current_budget

# The default sample puts this many scenarios in the tail, within the two sizes below.
_DEFAULT_IN_TAIL = 50
_SMALLEST_DEFAULT_SAMPLE = 500
_LARGEST_DEFAULT_SAMPLE = 20_000
# A path with a control variate costs 30 to 100 plain ones, and is worth hundreds.
_CONTROLLED_IN_TAIL = 40
_FEWEST_CONTROLLED_PATHS = 200
THINNEST_SAMPLED_TAIL = _DEFAULT_IN_TAIL / _LARGEST_DEFAULT_SAMPLE

# Judging a tail may take a sort, so no more losses than this are looked at.
_MAX_JUDGED_LOSSES = 200_000
# A support of this size is always cheap enough to evaluate.
_SMALL_SUPPORT = 1000
_SHARE_OF_TIME = 0.2


class SupportLosses(NamedTuple):
    """The candidate's loss in every scenario of a finite law, and each one's probability."""

    losses: Array
    probabilities: Array


def support_losses(problem: SAAProblem, x: Any, budget: int) -> SupportLosses | None:
    """Return the losses of `x` on the support, unless it has more scenarios than `budget`."""
    size = problem.law().support_size()
    if size is None or size > max(budget, _SMALL_SUPPORT):
        return None
    if rows_in_time(problem, [x], _SHARE_OF_TIME * current_budget().seconds_left(), size) < size:
        current_budget().record("look at all scenarios of the law", "time")
        return None
    scenarios, probabilities = drop_weightless(*problem.support())
    return SupportLosses(problem.losses(x, scenarios), probabilities)


def weighs_without_cap(risk: RiskStatistic) -> bool:
    """Return whether the measure can put nearly all its weight on a scenario, however rare."""
    return risk.mixture() is None and not isinstance(risk, HasWorstCase)


def risk_is_too_rare_to_sample(estimator: GapEstimator) -> bool:
    """Return whether a small support shows a tail that the default sizes would not reach."""
    candidate = estimator.check()
    if not weighs_without_cap(estimator.risk):
        return False
    support = support_losses(estimator.problem, candidate, budget=_LARGEST_DEFAULT_SAMPLE)
    return support is not None and estimator.risk.tail_share(*support) < THINNEST_SAMPLED_TAIL


def tail_share(risk: RiskStatistic, losses: Array, support: SupportLosses | None = None) -> float:
    """Return the thinnest tail that the sampled `losses` or the `support` show, or else 1."""
    share = risk.tail_share(losses[:_MAX_JUDGED_LOSSES]) if len(losses) else 1.0
    if support is not None and weighs_without_cap(risk):
        share = min(share, risk.tail_share(*support))
    return share


def known_tail_share(risk: RiskStatistic) -> float:
    """Return the tail share before any loss is seen. Only a mixture of CVaRs knows its own."""
    return 1.0 if risk.mixture() is None else risk.tail_share(np.zeros(1))


def default_controlled_paths(risk: RiskStatistic) -> int:
    """Return the size of a sample of paths that are scored with a control variate."""
    n = math.ceil(_CONTROLLED_IN_TAIL / known_tail_share(risk) - 1e-6)
    return min(max(n, _FEWEST_CONTROLLED_PATHS), _LARGEST_DEFAULT_SAMPLE)


def tail_share_with_replications(
    risk: RiskStatistic, fresh_losses: Array, estimates: Sequence[GapEstimate]
) -> float:
    """Return the tail share of all losses seen, or 1 if the fresh sample is most of them."""
    replicated = [estimate.losses[estimate.drawn] for estimate in estimates]
    if sum(map(len, replicated)) <= len(fresh_losses):
        return 1.0
    weights = estimates[0].weights
    if weights is not None and np.ptp(weights[estimates[0].drawn]) > 0:
        return 1.0  # Samples that crowd into the tail do not show how thin it is.
    return tail_share(risk, np.concatenate([fresh_losses, *replicated]))


def default_n_samples(share: float) -> int:
    """Return the size of a sample problem for a tail of this share, in whole hundreds."""
    hundreds = math.ceil(_DEFAULT_IN_TAIL / share / 100 - 1e-6)  # Rounding must not add one.
    return min(max(100 * hundreds, _SMALLEST_DEFAULT_SAMPLE), _LARGEST_DEFAULT_SAMPLE)
