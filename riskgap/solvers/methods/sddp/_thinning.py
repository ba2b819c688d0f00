"""Keep a few of many weighted states, so that every weighted sum keeps its mean.

References
----------
Fearnhead and Clifford (2003), "On-line inference for hidden Markov models via particle filters".
"""

import numpy as np

from riskgap._typing import Array


def thin(
    weights: Array, interest: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the indices of at most `count` items, and the weights that they then stand for.

    An item's chance is in proportion to its weight times its positive `interest`. If there are no
    more than `count` items, all are kept as they are.
    """
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    chances = _chances(weights * interest, count)
    # One draw places evenly spaced marks, so the kept items are spread over the whole list.
    marks = rng.random() + np.arange(count)
    kept = np.unique(np.searchsorted(np.cumsum(chances)[:-1], marks, side="right"))
    return kept, weights[kept] / chances[kept]


def _chances(sizes: Array, count: int) -> Array:
    """Return chances of at most 1 that sum to `count`, and below 1 are in proportion to `sizes`."""
    ordered = np.sort(sizes)
    # Entry k is the sum without the k largest sizes, whose chance is then 1.
    rest = np.cumsum(ordered)[::-1][:count]
    factors = (count - np.arange(count)) / rest
    return np.minimum(sizes * factors.max(), 1.0)
