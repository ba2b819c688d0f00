"""The guard: an addition to the margin, for the spread that the samples did not show.

A t-margin knows only the spread that was observed, and that can be far too small. Each function
here answers one way in which that happens.

- `extreme_scenario_effect`: stratified samples agree with each other. If an outage is due 1.04
  times in a sample, nearly every Latin hypercube sample holds exactly one. All replications are
  then 4% too low, and their standard deviation is 0. Likewise under a heavy tail, the samples with
  a low mean are also those with a low variance.
- `unseen_tail`: small samples miss costly scenarios altogether, which the fresh sample or a
  small support holds.
- `solve_halves`: the differences within one sample vanish when its solution happens to lie near
  the candidate.
- `look_for_rivals`: they vanish in all samples if the candidate wins each, however narrowly.

These are heuristics, and docs/coverage.md has their measured coverage.

References
----------
Hanley and Lippman-Hand (1983), "If nothing goes wrong, is everything all right? Interpreting zero
numerators", JAMA 249, for the rule of three.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskgap._typing import Array
from riskgap.bounds._rules import GAP, RISK_BIASED_HIGH, Quantity, overflows
from riskgap.bounds.plans._samples import Replication
from riskgap.exceptions import InfeasibleError, UnboundedError
from riskgap.gap import GapEstimate, GapEstimator
from riskgap.risk import HasWorstCase, RiskStatistic
from riskgap.sampling import FOCUSED_SCHEME

STRATIFIED_SCHEMES = ("lhs", "sobol", FOCUSED_SCHEME)
_RULE_OF_THREE = 3.0
# Differences below this share of the range of the candidate's own values are a solver's noise.
_SAME_DECISION = 1e-4
# A rival that is as good as the candidate loses in all these parts only once in 256 times.
_PARTS_FOR_RIVALS = 8


@dataclass(frozen=True)
class Guard:
    """The guard of one run.

    Attributes
    ----------
    n_scenarios : int
        The number of distinct scenarios behind all replications.
    unseen_tail : float
        The part of the candidate's risk that lies beyond the replications' worst loss.
    """

    n_scenarios: int
    unseen_tail: float

    def term(self, quantity: Quantity, estimates: Sequence[GapEstimate], level: float) -> float:
        """Return what to add to the margin of a one-sided limit on `quantity`."""
        values = quantity.values(estimates)
        if values[0] is None:
            # Without values by scenario, whole replications have to stand in for them.
            return extreme_scenario_effect([quantity.totals(estimates)], len(estimates), level)
        if quantity is GAP:
            values += [part for estimate in estimates for part in rival_differences(estimate)]
        # The replications of a run share their weights.
        term = extreme_scenario_effect(values, self.n_scenarios, level, estimates[0].weights)
        # A tail that the replications missed can only raise the gap and the candidate's risk.
        return term + self.unseen_tail if quantity in (GAP, RISK_BIASED_HIGH) else term


def extreme_scenario_effect(
    values: Sequence[Array], n_scenarios: int, level: float, weights: Array | None = None
) -> float:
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
    weights : ndarray or None
        The probabilities of a replication's scenarios. The extreme scenario gets the largest,
        because its like may also occur where the sample is thinnest.
    """
    highest = np.max([part.max() for part in values])
    lowest = np.min([part.min() for part in values])
    if overflows(np.array([lowest, highest])):
        return math.inf
    if weights is None:
        mean = sum(part.sum() for part in values) / sum(map(len, values))
        heaviest = 1.0
    else:
        mean = np.mean([weights @ part for part in values])
        heaviest = len(weights) * weights.max()
    deviation = heaviest * max(highest - mean, mean - lowest)
    # An event that is due c times fails to occur with probability exp(-c). For 5%, c is 3.
    n_missed = max(_RULE_OF_THREE, -math.log(1 - level))
    return float(n_missed * deviation / n_scenarios)


def unseen_tail(
    estimator: GapEstimator,
    losses: Array,
    probabilities: Array,
    estimates: Sequence[GapEstimate],
    is_sample: bool = False,
) -> float:
    """Return the part of the candidate's risk that lies beyond all the replications' losses.

    `losses` and `probabilities` are the best that is known of the candidate's law. Nothing shows
    that a better decision would suffer that tail too, so all of it may belong to the gap. If
    they are only a sample, it may hold too few such losses, so the rule of three applies here too.
    """
    worst = max(estimate.losses.max() for estimate in estimates)
    beyond = losses > worst
    if not beyond.any() or estimates[0].candidate_values is None:
        return 0.0
    values = estimator.candidate_values(np.append(worst, losses[beyond]))
    if overflows(values):
        return math.inf
    excess = np.maximum(values[1:] - values[0], 0)
    tail = float(probabilities[beyond] @ excess)
    if isinstance(estimator.risk, HasWorstCase):
        # Those values belong to one member of the family, and another may weigh the tail more.
        tail = max(tail, _coherent_tail(estimator.risk, losses, probabilities, worst))
    if is_sample:
        tail += _RULE_OF_THREE * float((probabilities[beyond] * excess).max())
    return tail


def _coherent_tail(risk: RiskStatistic, losses: Array, probabilities: Array, worst: float) -> float:
    """Return how much less the risk would be if no loss exceeded `worst`."""
    within = losses <= worst
    weights = probabilities.copy()
    if within.any():  # What the probabilities lack of 1 belongs to the ordinary losses.
        weights[within] *= (1 - weights[~within].sum()) / weights[within].sum()
    weights /= weights.sum()
    return risk.value(losses, weights) - risk.value(np.minimum(losses, worst), weights)


def solve_halves(estimator: GapEstimator, scenarios: Array, estimate: GapEstimate) -> GapEstimate:
    """Return `estimate` with the values, on all `scenarios`, of the solution of each half."""
    return replace(estimate, half_sample_values=_values_of_parts(estimator, scenarios, 2))


def candidate_won_every_sample(estimates: Sequence[GapEstimate]) -> bool:
    """Return whether each sample's solution is the candidate, so that nothing varies."""
    return all(map(_candidate_won, estimates))


def _candidate_won(estimate: GapEstimate) -> bool:
    values = estimate.candidate_values
    best_values = estimate.optimal_values
    if values is None or best_values is None or overflows(values):
        return False
    # The same losses have different values where the sample's statistic is not the fresh one.
    best_losses = estimate.solution.losses
    has_same_losses = best_losses is not None and _agree(estimate.losses, best_losses)
    return has_same_losses or _agree(values, best_values)


def _agree(own: Array, other: Array) -> bool:
    return bool(np.abs(own - other).max() <= _SAME_DECISION * np.ptp(own))


def look_for_rivals(
    replications: Sequence[Replication], estimates: Sequence[GapEstimate]
) -> list[GapEstimate]:
    """Return `estimates`, of which one has gained the solutions of small parts of its sample.

    Small parts are noisy, so a decision that lost only by the luck of the draw wins one of them.
    The sample is the one with the candidate's worst loss.
    """
    estimates = list(estimates)
    # Of equally bad samples take the last, from which TwoRP may take its whole variance.
    worst = max(reversed(range(len(estimates))), key=lambda index: estimates[index].losses.max())
    estimator = replications[worst].estimator
    scenarios = replications[worst].sample.scenarios(estimator.problem)
    rival_values = _values_of_parts(
        estimator, scenarios, _PARTS_FOR_RIVALS, estimates[worst].weights
    )
    estimates[worst] = replace(estimates[worst], rival_values=rival_values)
    return estimates


def rival_differences(estimate: GapEstimate) -> list[Array]:
    """Return the candidate's differences from each solution that `look_for_rivals` found."""
    return [estimate.candidate_values - values for values in estimate.rival_values]


def _values_of_parts(
    estimator: GapEstimator, scenarios: Array, n_parts: int, weights: Array | None = None
) -> tuple[Array, ...]:
    """Solve on each part of `scenarios`, and evaluate each solution on all of them."""
    values = []
    for part in np.array_split(np.arange(len(scenarios)), min(n_parts, len(scenarios))):
        try:
            decision = estimator.solve(
                scenarios[part], None if weights is None else weights[part]
            ).x
            values.append(estimator.decision_values(decision, scenarios, weights))
        except (InfeasibleError, UnboundedError):
            # A part may be unbounded, or its solution may have no recourse in the other parts.
            # It then offers no rival to the candidate.
            continue
    return tuple(values)
