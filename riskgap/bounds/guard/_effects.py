"""How far scenarios that the samples missed could move an estimate: the guard's formulas."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from riskgap._typing import Array
from riskgap.bounds._rules import overflows
from riskgap.gap import GapEstimate
from riskgap.risk import Expectation, HasWorstCase, RiskStatistic

_RULE_OF_THREE = 3.0
# A fifth of the scenarios lie in thin strata, so an event that was seen so often is due there too.
_SEEN_IN_THIN_STRATA = 30


def n_missed(level: float) -> float:
    """Return how often an event can be due, and still fail to occur at this confidence level.

    One that is due c times fails to occur with probability exp(-c). For 5%, c is 3.
    """
    return max(_RULE_OF_THREE, -math.log(1 - level))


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
        The probabilities of a replication's scenarios. Each deviation counts by its own.
    """
    if any(map(overflows, values)):
        return math.inf
    if weights is None:
        mean = sum(part.sum() for part in values) / sum(map(len, values))
        relative_weights: Array | float = 1.0
    else:
        mean = np.mean([weights @ part for part in values])
        relative_weights = len(weights) * weights
    deviation = max((relative_weights * np.abs(part - mean)).max() for part in values)
    return float(n_missed(level) * deviation / n_scenarios)


def surprise_effects(
    estimates: Sequence[GapEstimate], integrand: Callable[[Array], Array]
) -> tuple[float, float]:
    """Return what the largest surprise would add to the gap and to the risk, in a thin stratum.

    The replications crowd into the tail, and the same row of each lies in the same stratum. A
    surprise is the part of a loss that its stratum does not explain, such as an outage. It is
    most likely to be seen where the scenarios crowd, and counts most where they are few. The gap
    feels only the part of it that a better decision escapes. The samples' solutions show that part
    for common surprises. They weighed a rare and far larger one too little, so all of that counts.
    """
    assert estimates[0].weights is not None
    drawn = estimates[0].drawn
    weights = estimates[0].weights[drawn]
    losses = np.array([estimate.losses for estimate in estimates])[:, drawn]
    surprises = _surprises(losses)
    surprise = escaped = surprises[0]
    if all(estimate.solution.losses is not None for estimate in estimates):
        solved = np.array([estimate.solution.losses for estimate in estimates])[:, drawn]
        common = surprises[min(_SEEN_IN_THIN_STRATA, len(surprises) // 2)]
        escaped = max(_surprises(losses - solved)[0], surprise - 2 * common)

    is_thin = weights >= np.mean(weights)
    usual_loss = np.median(losses[:, is_thin], axis=0).max()
    surprising_loss = usual_loss + max(surprise, escaped)
    values = integrand(np.array([surprising_loss, surprising_loss - escaped, usual_loss]))
    if overflows(values):
        return math.inf, math.inf
    on_gap, on_risk = np.maximum(values[0] - values[1:], 0) * weights.max() / len(estimates)
    return float(on_gap), float(on_risk)


def _surprises(losses: Array) -> Array:
    """Return by how much each loss exceeds the usual one in its column, the largest first."""
    return np.sort(losses - np.median(losses, axis=0), axis=None)[::-1]


def unseen_tail(
    risk: RiskStatistic,
    integrand: Callable[[Array], Array] | None,
    losses: Array,
    probabilities: Array,
    worst: float,
    is_sample: bool = False,
) -> float:
    """Return the part of a decision's risk that lies beyond the replications' `worst` loss.

    `losses` and `probabilities` are the best that is known of its law. Nothing shows that a better
    decision would suffer that tail too, so all of it may belong to the gap. If they are only a
    sample, it may hold too few such losses, so the rule of three applies here too.
    """
    beyond = losses > worst
    if not beyond.any():
        return 0.0
    if integrand is None:
        return max(_tail_of_risk(risk, losses, probabilities, worst), 0.0)
    values = integrand(np.append(worst, losses[beyond]))
    if overflows(values):
        return math.inf
    excess = np.maximum(values[1:] - values[0], 0)
    tail = float(probabilities[beyond] @ excess)
    if isinstance(risk, HasWorstCase):
        # Those values belong to one member of the family, and another may weigh the tail more.
        tail = max(tail, _tail_of_risk(risk, losses, probabilities, worst))
    if is_sample:
        tail += _RULE_OF_THREE * float((probabilities[beyond] * excess).max())
    return tail


def controlled_tail(
    fresh: Array, worst: float, values_of: Callable[[Array], Array], sampled: Sequence[Array]
) -> float:
    """Return `unseen_tail` for a policy that is scored with a control variate.

    The control explains most of an extreme loss, so only what it leaves may have been missed.
    `values_of` gives that for some rows of the `fresh` losses: those beyond the replications'
    `worst`. The replications' own values are `sampled`.
    """
    beyond = np.flatnonzero(fresh > worst)
    if len(beyond) == 0:
        return 0.0
    chances = np.full(len(beyond), 1 / max(len(fresh), sum(map(len, sampled))))
    highest = max(part.max() for part in sampled)
    return unseen_tail(Expectation(), np.positive, values_of(beyond), chances, highest, True)


def missable_probability(
    n_scenarios: int, weights: Array | None, n_fresh: int, level: float
) -> float:
    """Return the probability below which an event may be absent from all samples."""
    # It may lie where a replication, whose scenarios have these weights, is thinnest.
    thinness = 1.0 if weights is None else len(weights) * weights.max()
    return float(min(n_missed(level) / (n_scenarios / thinness + n_fresh), 1.0))


def _tail_of_risk(risk: RiskStatistic, losses: Array, probabilities: Array, worst: float) -> float:
    """Return how much less the risk would be if no loss exceeded `worst`."""
    within = losses <= worst
    weights = probabilities.copy()
    if within.any():  # What the probabilities lack of 1 belongs to the ordinary losses.
        weights[within] *= (1 - weights[~within].sum()) / weights[within].sum()
    weights /= weights.sum()
    return risk.value(losses, weights) - risk.value(np.minimum(losses, worst), weights)
