"""Keep a few of many items, each with a known chance.

An item that is kept stands for its weight divided by its chance, so every weighted sum keeps its
mean.

References
----------
Fearnhead and Clifford (2003), "On-line inference for hidden Markov models via particle filters".
"""

import numpy as np

from riskgap._typing import Array


def thin(sizes: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the indices of at most `count` items, and the chance that each of them had.

    The chances are in proportion to the positive `sizes`, but none is above 1.
    """
    if len(sizes) <= count:
        return np.arange(len(sizes)), np.ones(len(sizes))
    # Entry k is the sum without the k largest sizes, whose chance would be 1.
    rest = np.cumsum(np.sort(sizes))[::-1][:count]
    factor = np.max((count - np.arange(count)) / rest)
    chances = np.minimum(factor * sizes, 1.0)
    # One draw places evenly spaced marks, so the kept items are spread over the whole list.
    marks = rng.random() + np.arange(count)
    kept = np.cumsum(chances)[:-1].searchsorted(marks, side="right")
    return kept, chances[kept]
