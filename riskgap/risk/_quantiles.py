"""Sample quantiles: the statistic of every spectral and coherent measure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from riskgap._typing import Array

# 0.07 * 100 is 7.000000000000001, and its ceiling must still be 7.
_SHRINK = 1 - 1e-12


def is_uniform(weights: Array) -> bool:
    """Return whether all weights are equal."""
    return bool(weights.min() == weights.max())


def sort_sample(losses: Array, weights: Array) -> tuple[Array, Array]:
    """Return the losses in rising order, with their weights."""
    if is_uniform(weights):
        return np.sort(losses), weights
    order = np.argsort(losses)
    return losses[order], weights[order]


def cell_edges(weights: Array) -> Array:
    """Return the n + 1 cumulative probabilities from 0 to 1."""
    if is_uniform(weights):
        edges = np.arange(len(weights) + 1.0)
    else:
        edges = np.concatenate([[0.0], np.cumsum(weights)])
    return np.divide(edges, edges[-1], out=edges)


def quantiles(losses: Array, weights: Array, levels: Array) -> Array:
    """Return the quantile of the losses at each level.

    Of m equally likely losses, it is the ceil(level m)-th smallest, which needs no full sort.
    """
    if not is_uniform(weights):
        return QuantileFunction.of(losses, weights)(levels)
    ranks = np.maximum(np.ceil(levels * len(losses) * _SHRINK).astype(int) - 1, 0)
    return np.partition(losses, ranks)[ranks]


def mean_excess(losses: Array, weights: Array, thresholds: Array) -> Array:
    """Return the mean of max(loss - u, 0) for every threshold u.

    For n losses and m thresholds it takes O((n + m) log n) time, and builds no n x m array.
    """
    losses, weights = sort_sample(losses, weights)
    centre = losses[len(losses) // 2]  # Sums about the centre keep their digits.
    tail_mass = _tail_sums(weights)
    tail_moment = _tail_sums(weights * (losses - centre))
    first_above = np.searchsorted(losses, thresholds, side="right")
    return tail_moment[first_above] - (thresholds - centre) * tail_mass[first_above]


def _tail_sums(values: Array) -> Array:
    """Return the sum of `values[k:]` for each k from 0 to `len(values)`."""
    return np.append(np.cumsum(values[::-1])[::-1], 0)


@dataclass(frozen=True, eq=False)
class QuantileFunction:
    """The quantile function of a sample. Call it with levels in [0, 1].

    Attributes
    ----------
    values : ndarray of shape (m,)
        The losses in rising order.
    edges : ndarray of shape (m + 1,)
        The cumulative probabilities. The function is `values[k]` on cell k, which holds the
        levels above `edges[k]`, up to and including `edges[k + 1]`.
    """

    values: Array
    edges: Array

    @staticmethod
    def of(losses: Array, weights: Array) -> "QuantileFunction":
        """Return the quantile function of a weighted sample."""
        values, weights = sort_sample(losses, weights)
        return QuantileFunction(values, cell_edges(weights))

    def __call__(self, levels: Any) -> Array:
        return self.values[np.searchsorted(self.edges[1:], np.multiply(levels, _SHRINK))]
