"""The guard: an addition to the margin, for the spread that the samples did not show.

A t-margin knows only the spread that was observed, and that can be far too small.

- Stratified samples agree with each other. If an outage is due 1.04 times in a sample, nearly
  every Latin hypercube sample holds exactly one. All replications are then 4% too low, and
  their standard deviation is 0.
- Under a heavy tail, the samples with a low mean are also those with a low variance.
- The differences within one sample vanish when its solution happens to lie near the candidate.

`guard_term` answers the first two, and `solve_halves` the third. Both are heuristics, and
docs/coverage.md has their measured coverage.

References
----------
Hanley and Lippman-Hand (1983), "If nothing goes wrong, is everything all right? Interpreting zero
numerators", JAMA 249, for the rule of three.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskgap._typing import Array
from riskgap.bounds._rules import overflows
from riskgap.exceptions import InfeasibleError, UnboundedError
from riskgap.gap import GapEstimate, GapEstimator

STRATIFIED_SCHEMES = ("lhs", "sobol")
_RULE_OF_THREE = 3.0


def guard_term(values: Sequence[Array], n_scenarios: int, level: float) -> float:
    """Return how far a few more, or fewer, of the most extreme scenario would move the mean.

    This is 3 max|d - mean(d)| / N at levels up to 95%. The deviation counts in both directions,
    because stratified samples that all hold a rare gain once too often are as wrong as those
    that all hold a rare loss once too seldom.

    Parameters
    ----------
    values : list of ndarray
        The per-scenario values d of each replication.
    n_scenarios : int
        The number N of distinct scenarios behind them.
    level : float
        The one-sided confidence level.
    """
    highest = np.max([part.max() for part in values])
    lowest = np.min([part.min() for part in values])
    if overflows(np.array([lowest, highest])):
        return math.inf
    mean = sum(part.sum() for part in values) / sum(map(len, values))
    deviation = max(highest - mean, mean - lowest)
    # An event that is due c times fails to occur with probability exp(-c). For 5%, c is 3.
    n_missed = max(_RULE_OF_THREE, -math.log(1 - level))
    return float(n_missed * deviation / n_scenarios)


def solve_halves(estimator: GapEstimator, scenarios: Array, estimate: GapEstimate) -> GapEstimate:
    """Return `estimate` with the values, on all `scenarios`, of the solution of each half."""
    values = []
    for half in np.array_split(scenarios, 2):
        try:
            decision = estimator.solve(half).x
            values.append(estimator.decision_values(decision, scenarios))
        except (InfeasibleError, UnboundedError):
            # A half may be unbounded, or its solution may have no recourse in the other half.
            # It then offers no rival to the candidate.
            continue
    return replace(estimate, half_sample_values=tuple(values))
