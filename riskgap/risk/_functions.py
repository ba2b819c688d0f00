"""Call a user's function of one number on an array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError


def apply(function: Callable[[Any], Any], points: Array, name: str) -> Array:
    """Return `function` at each point, also if it takes only scalars.

    Where it overflows or is undefined, the result is inf.
    """
    if not callable(function):
        raise InputError(f"{name} must be a function of one number, got {function!r}.")

    def at(point: float) -> float:
        try:
            return float(function(point))
        except (OverflowError, ZeroDivisionError, ValueError):
            return np.inf
        except TypeError as error:
            raise InputError(f"{name} gave no number at {point:g}: {error}.") from error

    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(points), dtype=float)
        except (TypeError, ValueError, OverflowError, ZeroDivisionError):
            values = None  # The function takes no arrays.
        if values is None or values.shape != points.shape:
            values = np.array([at(point) for point in points.ravel().tolist()])
    return np.where(np.isfinite(values), values, np.inf).reshape(points.shape)
