"""Numbers and arrays as strict JSON, and back.

Python writes the shortest digits that give the same float again, so nothing is rounded. The readers
check each shape and index, since compiled code will trust them.
"""

import math
from typing import Any

import numpy as np

from riskgap._typing import Array


def plain(value: Any) -> Any:
    """Return lists, dicts, text and numbers. One that JSON lacks becomes "inf", "-inf" or "nan"."""
    if isinstance(value, np.ndarray | np.generic):
        is_finite = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if is_finite else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def floats(values: Any, *shape: int, finite: bool = True) -> Array:
    """Return an array of this shape, or a vector of any length if none is given."""
    array = np.array(values, dtype=float).reshape(shape or -1)
    if np.isnan(array).any() or (finite and np.isinf(array).any()):
        raise ValueError("it holds a number that is not finite")
    return array


def scales(values: Any, size: int) -> Array:
    """Return a vector of positive numbers."""
    array = floats(values, size)
    if (array <= 0).any():
        raise ValueError("it holds a scale that is not positive")
    return array


def indices(values: Any, size: int, limit: int) -> Array:
    """Return a vector of positions below `limit`."""
    array = np.array(values, dtype=np.intp).reshape(size)
    if ((array < 0) | (array >= limit)).any():
        raise ValueError("it holds an index that is out of range")
    return array


def texts(values: Any) -> list[str]:
    """Return a list of names."""
    return [str(value) for value in values]
