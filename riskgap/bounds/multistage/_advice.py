"""What would tighten the bound of a policy most."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskgap.bounds._advice import Advice, advise, next_step
from riskgap.bounds._interval import GapInterval
from riskgap.bounds.guard._guard import STRATIFIED_SCHEMES
from riskgap.gap.multistage import PolicyEstimate, PolicyGap

# The bias of sampled trees is measured on at most this many joined pairs of them.
_MAX_PAIRS = 3


class TreeGuard(NamedTuple):
    """The two parts of the guard that are there for sampled trees."""

    extreme_branch: float
    unseen_gain: float


def advise_on_policy(
    estimator: PolicyGap,
    estimates: Sequence[PolicyEstimate],
    interval: GapInterval,
    tree_guard: TreeGuard,
    sampling: str,
) -> Advice:
    """Weigh the remedies on the policy's side against those on the optimum's side."""
    usual = advise(estimates, interval, 0.0, "n_samples", "n_replications")
    if math.isinf(interval.high):
        return usual
    t_margin = interval.high - interval.estimate - interval.guard
    path_guard = max(interval.guard - sum(tree_guard), 0.0)
    tree_share = _share_of_trees_in_variance(estimates) if estimator.samples_trees() else 0.0

    def margin_gain(variance_removed: float) -> float:
        return t_margin * (1 - math.sqrt(1 - variance_removed))

    # Of equal gains the first is named, and further replications need no new start.
    gains = {
        "n_replications": margin_gain(0.5) + (path_guard + tree_guard.extreme_branch) / 2,
        "n_samples": margin_gain((1 - tree_share) / 2) + path_guard / 2,
        "n_fresh": usual.gains["n_fresh"],
    }
    if estimator.samples_trees():
        # Twice the strata are also half as wide, so their variance falls to a quarter.
        removed = 0.75 if sampling in STRATIFIED_SCHEMES else 0.5
        bias = _bias_removed_by_doubling(estimator, estimates)
        gains["n_branches"] = margin_gain(removed * tree_share) + sum(tree_guard) / 2 + bias
    if "solver" in usual.gains:
        gains["solver"] = usual.gains["solver"]
    elif estimates[0].solution.method == "sddp":
        # What training has left falls like 1 / iterations, so it is twice the rise of their last
        # third. Half the tolerance takes half of that.
        gains["tolerance"] = float(np.mean([estimate.late_rise for estimate in estimates]))
    return Advice(usual.sampling_share, gains, next_step(estimates, interval, gains, gains))


def _share_of_trees_in_variance(estimates: Sequence[PolicyEstimate]) -> float:
    """Return the trees' share of the gaps' variance. The paths are independent of the trees."""
    of_trees = np.var([estimate.optimal_term for estimate in estimates])
    of_paths = np.var([estimate.candidate_term for estimate in estimates])
    return float(of_trees / (of_trees + of_paths)) if of_trees else 0.0


def _bias_removed_by_doubling(estimator: PolicyGap, estimates: Sequence[PolicyEstimate]) -> float:
    """Return how far the optimum rises if the branches of two trees are joined in one."""
    pairs = list(zip(estimates[::2], estimates[1::2], strict=False))[:_MAX_PAIRS]
    rises = [
        estimator.joined_lower_bound(pair) - np.mean([each.optimal_term for each in pair])
        for pair in pairs
        if all(each.branches for each in pair)  # A result of an earlier version has none.
    ]
    return max(float(np.mean(rises)), 0.0) if rises else 0.0
