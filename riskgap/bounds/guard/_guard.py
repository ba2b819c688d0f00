"""The guard: additions to the margin, for the spread that the samples did not show.

A t-margin knows only the spread that was observed, and that can be far too small. `TERMS` lists
the ways in which that happens, each with its formula. They are heuristics, whose coverage is
measured by examples/benchmarks/coverage_tables.py.

In the formulas, d are the N per-scenario values of all k replications, r is the candidate's
integrand, and 3 grows to -log(1 - level) at confidence levels above 95%.

References
----------
Hanley and Lippman-Hand (1983), "If nothing goes wrong, is everything all right? Interpreting zero
numerators", JAMA 249, for the rule of three.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_weights
from riskgap.bounds._rules import (
    GAP,
    OPTIMUM_BIASED_LOW,
    RISK_BIASED_HIGH,
    RISK_BIASED_LOW,
    Quantity,
)
from riskgap.bounds.guard._effects import (
    controlled_tail,
    extreme_scenario_effect,
    n_missed,
    surprise_effects,
    unseen_tail,
)
from riskgap.bounds.guard._rivals import rival_differences
from riskgap.bounds.plans._plans import Schedule
from riskgap.bounds.plans._samples import Sample
from riskgap.gap import GapEstimate, GapEstimator
from riskgap.sampling import FOCUSED_SCHEME

STRATIFIED_SCHEMES = ("lhs", "sobol", FOCUSED_SCHEME)

Estimates: TypeAlias = Sequence[GapEstimate]


@dataclass(frozen=True)
class Guard:
    """The guard of one run.

    Attributes
    ----------
    n_scenarios : int
        The number of distinct scenarios behind all replications.
    unseen_tail : float
        The part of the candidate's risk that lies beyond the replications' worst loss.
    surprise : float or None
        What the largest surprise would add to the gap in a thin stratum of a focused sample. A
        guard that was stored without it gives every scenario the largest weight instead.
    surprise_of_risk : float
        What that surprise would add to the candidate's risk.
    """

    n_scenarios: int
    unseen_tail: float
    surprise: float | None = None
    surprise_of_risk: float = 0.0

    @classmethod
    def fit(cls, schedule: Schedule, estimates: Estimates, n_scenarios: int) -> Self:
        """Gather what the terms need beside the replications' own results."""
        estimator = schedule.estimator
        if estimates[0].is_controlled:
            tail = _controlled_tail(schedule, estimates)
        elif schedule.support is None:
            # One scenario of a tiny fresh sample is no likelier than one of the replications'.
            losses = schedule.fresh_losses
            chances = np.full(len(losses), 1 / max(len(losses), n_scenarios))
            tail = _tail_beyond(estimates, estimator, losses, chances, is_sample=True)
        else:
            tail = _tail_beyond(estimates, estimator, *schedule.support)
            tail = max(tail - _tail_in_listed_rows(estimates, estimator), 0.0)

        is_focused = getattr(schedule.replications[0].sample, "focus", None) is not None
        if not is_focused or estimates[0].candidate_values is None:
            return cls(n_scenarios, tail, 0.0)
        surprises = surprise_effects(estimates, schedule.estimator.candidate_values)
        return cls(n_scenarios, tail, *surprises)

    def recalling(
        self,
        earlier: Sequence[Sample],
        losses: Array,
        estimator: GapEstimator,
        estimates: Estimates,
    ) -> Self:
        """Return the guard that has also seen the candidate's `losses` in `earlier` samples."""
        counts = [len(each) * check_weights(each.weights, len(each)) for each in earlier]
        for count, sample in zip(counts, earlier, strict=True):
            count[len(sample) - sample.n_listed :] = 0  # The run has its own rows for those.
        seen = np.concatenate(counts)
        chances = seen[seen > 0] / (len(losses) + self.n_scenarios)
        tail = _tail_beyond(estimates, estimator, losses[seen > 0], chances, is_sample=True)
        return replace(self, unseen_tail=max(self.unseen_tail, tail))

    def terms(self, quantity: Quantity, estimates: Estimates, level: float) -> dict[str, float]:
        """Return what each term adds to a one-sided limit on `quantity`, if it adds anything."""
        sizes = {
            term.name: term.size(self, quantity, estimates, level)
            for term in TERMS
            if quantity in term.widens
        }
        return {name: size for name, size in sizes.items() if size}


def _tail_beyond(
    estimates: Estimates,
    estimator: GapEstimator,
    losses: Array,
    probabilities: Array,
    is_sample: bool = False,
) -> float:
    """Return the part of the risk that these losses show beyond all that chance has drawn."""
    worst = max(estimate.losses[estimate.drawn].max() for estimate in estimates)
    integrand = None if estimates[0].candidate_values is None else estimator.candidate_values
    return unseen_tail(estimator.risk, integrand, losses, probabilities, worst, is_sample)


def _controlled_tail(schedule: Schedule, estimates: Estimates) -> float:
    estimator = schedule.replications[0].estimator

    def values_of(rows: Array) -> Array:
        paths = np.vstack([chunk.scenarios(estimator.problem) for chunk in schedule.fresh])
        return estimator.candidate_values(schedule.fresh_losses[rows]) - estimator.controls(
            paths[rows]
        )

    worst = max(estimate.losses[estimate.drawn].max() for estimate in estimates)
    sampled = [values[estimates[0].drawn] for values in RISK_BIASED_HIGH.values(estimates)]
    return controlled_tail(schedule.fresh_losses, worst, values_of, sampled)


def _tail_in_listed_rows(estimates: Estimates, estimator: GapEstimator) -> float:
    """Return the part of that tail which the estimate holds already, in its rare outcomes."""
    weights = estimates[0].weights
    if weights is None or not estimates[0].n_listed:
        return 0.0
    losses = np.concatenate([estimate.losses for estimate in estimates])
    chances = np.tile(weights, len(estimates)) / len(estimates)
    tail = _tail_beyond(estimates, estimator, losses, chances)
    return tail if np.isfinite(tail) else 0.0


def _extreme_scenario(
    guard: Guard, quantity: Quantity, estimates: Estimates, level: float
) -> float:
    """3 max|d - mean d| / N: three more scenarios like the most extreme one seen.

    Stratified samples agree with each other. If an outage is due 1.04 times in a sample, nearly
    every one holds exactly one. All replications are then 4% too low, and their standard deviation
    is 0. Likewise under a heavy tail, the samples with a low mean also have a low variance.
    """
    values = quantity.values(estimates)
    if values[0] is None:
        # Without values by scenario, whole replications have to stand in for them.
        return extreme_scenario_effect([quantity.totals(estimates)], len(estimates), level)
    if quantity is GAP:
        values += [part for estimate in estimates for part in rival_differences(estimate)]
    weights = estimates[0].weights  # The replications of a run share them.
    if weights is not None and guard.surprise is None:
        centred = np.array(values) - np.mean([weights @ part for part in values])
        heaviest = len(weights) * weights.max() * np.abs(centred).max()
        return float(n_missed(level) * heaviest / guard.n_scenarios)
    return extreme_scenario_effect(values, guard.n_scenarios, level, weights)


def _unseen_tail(guard: Guard, quantity: Quantity, estimates: Estimates, level: float) -> float:
    """E max(r(Y) - r(worst), 0): the candidate's risk beyond the replications' worst loss.

    Small samples miss costly scenarios altogether, which the fresh sample or the support holds.
    """
    return guard.unseen_tail


def _surprise(guard: Guard, quantity: Quantity, estimates: Estimates, level: float) -> float:
    """3 (r(y + s) - r(y)) w / k: three surprises s beside a usual loss y, at the largest weight w.

    A sample that crowds into the tail is thin elsewhere, and an outage may come there too.
    """
    effect = guard.surprise if quantity is GAP else guard.surprise_of_risk
    return n_missed(level) * (effect or 0.0)


def _extreme_branch(guard: Guard, quantity: Quantity, estimates: Estimates, level: float) -> float:
    """3 e / k, where e is the most by which one branch moves the optimum of a sampled tree.

    Stratified trees can all hold a rare outcome once too often, and then agree too well.
    """
    effect = max(getattr(each, "extreme_branch_effect", 0.0) for each in estimates)
    return n_missed(level) * effect / len(estimates)


def _unseen_gain(guard: Guard, quantity: Quantity, estimates: Estimates, level: float) -> float:
    """The most by which rare, good outcomes that a sampled tree lacks would lower its optimum.

    A policy's paths show such a gain only if the policy takes it.
    """
    return max(getattr(each, "unseen_gain", 0.0) for each in estimates)


class Term(NamedTuple):
    """One addition to the margin, and the quantities whose limits it widens."""

    name: str
    size: Callable[[Guard, Quantity, Estimates, float], float]
    widens: tuple[Quantity, ...]


TERMS = (
    Term(
        "extreme scenario",
        _extreme_scenario,
        (GAP, RISK_BIASED_HIGH, RISK_BIASED_LOW, OPTIMUM_BIASED_LOW),
    ),
    Term("unseen tail", _unseen_tail, (GAP, RISK_BIASED_HIGH)),
    Term("surprise", _surprise, (GAP, RISK_BIASED_HIGH)),
    Term("extreme branch", _extreme_branch, (GAP, OPTIMUM_BIASED_LOW)),
    Term("unseen gain", _unseen_gain, (GAP, OPTIMUM_BIASED_LOW)),
)
