"""Further decisions to hold against the candidate, where a sample's own solution shows too little.

The spread of a gap estimate is judged from the differences between the candidate and a sample's
solution. They vanish when that solution happens to lie near the candidate, so `SRP` and `TwoRP`
also solve the halves of a sample. They vanish in all samples if the candidate wins each, however
narrowly, and every procedure then looks for rivals in small parts of one sample.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskgap._typing import Array
from riskgap.bounds._rules import overflows
from riskgap.bounds.plans._samples import Replication
from riskgap.exceptions import InfeasibleError, UnboundedError
from riskgap.gap import GapEstimate, GapEstimator
from riskgap.solvers import Budget, NoBoundInTime, budget_share, current_budget

# Differences below this share of the range of the candidate's own values are a solver's noise.
_SAME_DECISION = 1e-4
# A rival that is as good as the candidate loses in all these parts only once in 256 times.
_PARTS_FOR_RIVALS = 8


def solve_halves(estimator: GapEstimator, scenarios: Array, estimate: GapEstimate) -> GapEstimate:
    """Return `estimate` with the values, on all `scenarios`, of the solution of each half."""
    return replace(
        estimate, half_sample_values=_values_of_parts(estimator, scenarios, 2, estimate.weights)
    )


def candidate_won_every_sample(estimates: Sequence[GapEstimate]) -> bool:
    """Return whether each sample's solution is the candidate, so that nothing varies."""
    return all(map(_candidate_won, estimates))


def _candidate_won(estimate: GapEstimate) -> bool:
    if estimate.solution.status == "time_limit":
        return False  # The solver may only have kept its start.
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
    parts = np.array_split(np.arange(len(scenarios)), min(n_parts, len(scenarios)))
    # All parts together may cost what one replication may.
    work = current_budget().work_per_solve / len(parts)
    for n_done, part in enumerate(parts):
        if n_done and current_budget().is_spent():
            current_budget().record("search for rivals")
            break
        try:
            with budget_share(1 / (len(parts) - n_done)), Budget(work_per_solve=work):
                solution = estimator.solve(
                    scenarios[part], None if weights is None else weights[part]
                )
                values.append(estimator.decision_values(solution.x, scenarios, weights))
        except (InfeasibleError, UnboundedError):
            # A part may be unbounded, or its solution may have no recourse in the other parts.
            # It then offers no rival to the candidate.
            continue
        except NoBoundInTime:
            current_budget().record("search for rivals", "time")
            break
    return tuple(values)
