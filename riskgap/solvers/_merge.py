"""Find repeated scenarios."""

import numpy as np
import pandas as pd

from riskgap._typing import Array

_BLOCK_VALUES = 32_768  # Rows go in blocks, whose temporary arrays stay in the cache.
_HASH_FACTOR = 0x9E3779B97F4A7C15  # 2**64 over the golden ratio, which mixes bits well.


def merge_duplicates(rows: Array) -> tuple[Array, Array]:
    """Return the index of each distinct row's first copy, and each row's place among those.

    Looking up one hash a row is many times faster than `np.unique(rows, axis=0)`.
    """
    step = 1 + _BLOCK_VALUES // rows.shape[1]
    blocks = [slice(start, start + step) for start in range(0, len(rows), step)]
    bits = np.ascontiguousarray(rows).view(np.uint64)
    factors = np.cumprod(np.full(rows.shape[1], _HASH_FACTOR, dtype=np.uint64))
    keys = np.concatenate([(bits[b] ^ (bits[b] >> np.uint64(32))) @ factors for b in blocks])
    first, place = _first_copies(keys)
    hashes_collide = len(first) < len(rows) and not all(
        np.array_equal(rows.take(first[place[b]], axis=0), rows[b]) for b in blocks
    )
    if hashes_collide:
        return _first_copies(np.unique(rows, axis=0, return_inverse=True)[1].reshape(-1))
    return first, place


def _first_copies(keys: Array) -> tuple[Array, Array]:
    place, distinct = pd.factorize(keys)  # It numbers the keys in the order of their first copies.
    return np.searchsorted(np.maximum.accumulate(place), np.arange(len(distinct))), place
