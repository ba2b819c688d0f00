"""Sets of small integers, as one bit each in an array of 64-bit words."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from riskgap._typing import Array
from riskgap.solvers.simplex._compile import step


@step
def add(bits: Array, member: int) -> None:
    """Put `member` into the set."""
    bits[member >> 6] |= 1 << (member & 63)


@step
def remove(bits: Array, member: int) -> None:
    """Take `member` out of the set."""
    bits[member >> 6] &= ~(1 << (member & 63))


@step
def has(bits: Array, member: int) -> bool:
    """Return whether `member` is in the set."""
    return (bits[member >> 6] >> (member & 63)) & 1 != 0


@step
def is_empty(bits: Array) -> bool:
    """Return whether the set has no member."""
    all_words = 0
    for word in range(len(bits)):
        all_words |= bits[word]
    return all_words == 0


@step
def unite(bits: Array, others: Array) -> None:
    """Put all the `others` into the set."""
    for word in range(len(bits)):
        bits[word] |= others[word]


@step
def clear(bits: Array) -> None:
    """Empty the set."""
    for word in range(len(bits)):
        bits[word] = 0


@step
def members(bits: Array, out: Array) -> int:
    """List the members in `out`, in ascending order, and return their number."""
    count = 0
    for word in range(len(bits)):
        rest = bits[word]
        while rest:
            lowest = trailing_zeros(rest)  # type: ignore[call-arg, var-annotated]
            out[np.uint64(count)] = 64 * word + lowest
            count += 1
            rest &= rest - 1
    return count
