"""Checks of parameters and samples, with errors that name the cause."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from riskgap import exceptions
from riskgap._typing import Array
from riskgap.exceptions import InputError


def check_number(
    value: Any, name: str, low: float = -math.inf, high: float = math.inf, ends: str = "()"
) -> float:
    """Return `value` as a float. `ends` is "()", "[)", "(]" or "[]", as in interval notation."""
    allowed = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number in {allowed}, got {value!r}.")
    number = float(value)
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if not (above and below):
        percent = high == 1 and 1 < number < 100
        hint = f" It is a fraction: for {number:g}% write {number / 100:g}." if percent else ""
        raise InputError(f"{name} must be in {allowed}, got {number:g}.{hint}")
    return number


def check_count(value: Any, name: str, minimum: int = 1) -> int:
    """Return `value` as an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be an integer of at least {minimum}, got {value!r}.")
    return int(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return `value`, which must be one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")
    return value


def check_jobs(n_jobs: Any) -> None:
    """Raise `InputError` unless joblib can take `n_jobs`."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a non-zero integer or None, got {n_jobs!r}.")


def check_flag(value: Any, name: str) -> bool:
    """Return `value`, which must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_fitted(estimator: Any, attribute: str) -> None:
    """Raise `NotFittedError` unless `estimator` has `attribute`."""
    if not hasattr(estimator, attribute):
        name = type(estimator).__name__
        raise exceptions.NotFittedError(f"This {name} is not fitted yet: call fit first.")


def as_floats(values: Any, name: str, *, finite: bool = True) -> Array:
    """Return `values` as a dense array of floats without NaN, and by default without infinity."""
    if hasattr(values, "tocsr"):
        raise InputError(f"{name} must be dense, got a sparse matrix: call its toarray().")
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries: fill or drop them.")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from error
    good = np.isfinite(array) if finite else ~np.isnan(array)
    if not good.all():
        place = tuple(int(i) for i in np.argwhere(~good)[0])
        kind = "NaN" if np.isnan(array[place]) else "an infinite value"
        where = f" at index {place[0] if len(place) == 1 else place}" if place else ""
        raise InputError(f"{name} contains {kind}{where}.")
    return array


def check_losses(samples: Any, name: str = "samples") -> Array:
    """Return losses of shape (n,) or (n, 1) as a vector."""
    losses = as_floats(samples, name)
    if losses.size == 0:
        raise InputError(f"{name} is empty: at least one loss is needed.")
    if losses.ndim == 0 or losses.shape[1:] not in ((), (1,)):
        raise InputError(
            f"{name} must have shape (n,) or (n, 1), one loss a scenario, got {losses.shape}. "
            "LossTransformer turns scenarios into losses."
        )
    return losses.reshape(-1)


def check_scenarios(scenarios: Any, n_columns: int | None, name: str = "scenarios") -> Array:
    """Return scenarios as an (n, q) array. A vector is n scenarios of one column."""
    array = as_floats(scenarios, name)
    if array.size == 0:
        raise InputError(f"{name} is empty: at least one scenario is needed.")
    matrix = array[:, None] if array.ndim == 1 else array
    if matrix.ndim != 2 or n_columns not in (None, matrix.shape[1]):
        raise InputError(
            f"{name} must have shape (n, {n_columns or 'q'}), one scenario a row, "
            f"got {array.shape}."
        )
    return np.ascontiguousarray(matrix)


def in_order_of(rows: Any, values: Any, name: str = "sample_weight") -> Any:
    """Return a series or data frame in the order of the labels of `rows`, and anything else as is.

    Where the labels differ, the labels 0, 1, 2, ... of either side count as positions.
    """
    if not hasattr(values, "iloc") or not hasattr(rows, "iloc") or len(values) != len(rows):
        return values
    given, wanted = values.index, rows.index
    if given.equals(wanted):
        return values
    if given.is_unique and wanted.is_unique and wanted.isin(given).all():
        return values.iloc[given.get_indexer(wanted)]
    if any(list(labels) == list(range(len(labels))) for labels in (given, wanted)):
        return values
    lacking = wanted[~wanted.isin(given)].tolist()
    fault = f"it has no label {lacking[0]!r}" if lacking else "a label is repeated"
    raise InputError(
        f"{name} cannot be matched to the rows by label: {fault}. Give both the same index, or "
        "call to_numpy() on one to match them by position."
    )


def check_weights(weights: Any, n: int, name: str = "sample_weight") -> Array:
    """Return n probabilities in proportion to `weights`; equal ones for None."""
    if weights is None:
        return np.full(n, 1.0 / n)
    array = as_floats(weights, name)
    if hasattr(weights, "columns") and array.shape == (n, 1):
        array = array[:, 0]
    if array.shape != (n,):
        raise InputError(f"{name} must have shape ({n},), got {array.shape}.")
    if array.min() < 0:
        raise InputError(f"{name} must not be negative, got {array.min():g}.")
    if array.max() == 0:
        raise InputError(f"{name} is all zero: at least one weight must be positive.")
    array = array / array.max()
    return array / array.sum()


def check_probabilities(values: Any, n: int, name: str) -> Array:
    """Return n non-negative numbers that sum to 1."""
    probabilities = check_weights(values, n, name)
    given = as_floats(values, name)
    if not sums_to_one(given):
        raise InputError(f"{name} must sum to 1, got a sum of {given.sum():.10g}.")
    return probabilities


def sums_to_one(values: Array) -> bool:
    """Return whether the sum is 1 but for rounding to six or more decimals or digits."""
    miss = abs(values.sum() - 1)
    if miss <= 5e-7 * min(values.size, 10) + 1e-12:
        return True
    # Many errors add up, but only numbers that were rounded have them. Single precision adds 6e-8.
    return any(
        miss <= 0.5 * 10.0**-decimals * values.size
        and np.allclose(values, values.round(decimals), rtol=1e-7, atol=0)
        for decimals in range(6, 13)
    )


def weighted_losses(samples: Any, sample_weight: Any) -> tuple[Array, Array]:
    """Return the losses that have positive weight, and their probabilities."""
    return drop_weightless(check_losses(samples), in_order_of(samples, sample_weight))


def drop_weightless(sample: Array, sample_weight: Any) -> tuple[Array, Array]:
    """Return the part of `sample` that has positive weight, and its probabilities."""
    weights = check_weights(sample_weight, len(sample))
    if sample_weight is None or weights.min() > 0:
        return sample, weights
    return sample[weights > 0], weights[weights > 0]
