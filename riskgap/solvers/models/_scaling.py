"""Choose units in which a model's numbers are near 1, since solvers' tolerances are absolute.

It takes three steps. Equilibration brings the coefficients near 1. That leaves one factor free,
common to all continuous variables, which is chosen to bring the limits near 1. Last, a typical
cost becomes the unit of the objective.

References
----------
Curtis and Reid (1972), "On the automatic scaling of matrices for Gaussian elimination".
"""

import math
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array

# A unit that is k times too small multiplies the solver's error in the optimum by k. Up to 2**7,
# that error stays near the accuracy of a solve, and the model keeps the units that it came in.
_HARMLESS_UNIT_BITS = 7
# The same holds for rows whose coefficients are within 2**10 of 1.
_HARMLESS_BITS = 10
# A limit this many times the smallest one may be standing in for infinity.
_MAX_SPREAD = 2.0**7
# A required limit below this share of the largest one is a rounding error for 0, or as good as one.
_NEGLIGIBLE_SHARE = 1e-9
_EQUILIBRATION_PASSES = 12


class Scaling(NamedTuple):
    """A solver works on x / `units`, multiplies rows by `row_factors`, and counts in `cost_unit`.

    All are powers of two, so that scaling rounds nothing.
    """

    row_factors: Array
    units: Array
    cost_unit: float


def equilibrate(
    entries: tuple[Array, Array, Array],
    limits: Array,
    bounds: Array,
    costs: Array,
    integer: Array,
    required: Array | bool = False,
) -> Scaling:
    """Return the scaling of a linear model. Only the magnitudes of its numbers matter.

    Parameters
    ----------
    entries : tuple of ndarray
        The rows, columns and values of the matrix.
    limits : ndarray of shape (n_rows,)
        The right-hand sides.
    bounds : ndarray of shape (2, n_columns)
    costs : ndarray of shape (n_columns,)
    integer : ndarray of bool
        The integer columns, which keep the unit 1.
    required : ndarray of bool, default=False
        The limits that cannot be standing in for infinity, such as a demand that must be met.
    """
    rows, columns, values = (part[entries[2] != 0] for part in entries)
    has_continuous = np.bincount(rows, ~integer[columns], len(limits)) > 0
    if not integer.any():
        has_continuous[:] = True
    # Beside continuous variables, an integer's coefficient is a limit that it switches on, often
    # a big M. Neither that coefficient nor the integer's cost says anything about their units.
    is_switch = has_continuous[rows] & integer[columns]
    continuous_costs = costs * ~integer
    row_factors, units = _balance_coefficients(
        (rows[~is_switch], columns[~is_switch], values[~is_switch]),
        len(limits),
        continuous_costs if continuous_costs.any() else costs,
        integer,
    )

    scaled_limits = limits * row_factors
    size = _variable_size(
        scaled_limits[has_continuous & required],
        scaled_limits[has_continuous],
        (bounds / units)[:, ~integer],
        values[is_switch] * row_factors[rows[is_switch]],
    )
    if integer.any() and 1 < size <= 2**_HARMLESS_BITS:
        size = 1.0  # Integers cannot follow, and a MIP solver recognises unscaled structure.
    units = np.where(integer, 1.0, units * size)
    row_factors = np.where(has_continuous, row_factors / size, row_factors)
    return Scaling(row_factors, units, _typical(_magnitudes(costs * units)))


def _balance_coefficients(
    entries: tuple[Array, Array, Array], n_rows: int, costs: Array, integer: Array
) -> tuple[Array, Array]:
    """Return row factors and units that give each row and column a geometric mean near 1."""
    rows, columns, values = entries
    n_columns = len(costs)
    logs = np.log2(np.abs(values))
    priced = np.flatnonzero(costs)
    cost_logs = np.log2(np.abs(costs[priced]))
    cost_spread = np.ptp(cost_logs) if len(priced) else 0.0
    coefficient_bits = np.abs(logs).max(initial=0)
    unscaled = np.ones(n_rows), np.ones(n_columns)
    if max(coefficient_bits, cost_spread) <= _HARMLESS_UNIT_BITS:
        return unscaled

    # The costs join as one more row, which ties together parts that share no constraint.
    rows = np.append(rows, np.full(len(priced), n_rows))
    columns = np.append(columns, priced)
    logs = np.append(logs, cost_logs)
    per_row = np.maximum(np.bincount(rows, minlength=n_rows + 1), 1)
    per_column = np.maximum(np.bincount(columns, minlength=n_columns), 1)
    unit_logs = np.zeros(n_columns)
    for _ in range(_EQUILIBRATION_PASSES):
        row_logs = -np.bincount(rows, logs + unit_logs[columns], n_rows + 1) / per_row
        unit_logs = -np.bincount(columns, logs + row_logs[rows], n_columns) / per_column * ~integer
    rows_are_harmless = coefficient_bits <= _HARMLESS_BITS and cost_spread <= 2 * _HARMLESS_BITS
    if rows_are_harmless and np.ptp(unit_logs) <= _HARMLESS_UNIT_BITS:
        return unscaled
    return np.exp2(np.round(row_logs[:n_rows])), np.exp2(np.round(unit_logs))


def _variable_size(required: Array, *groups: Array) -> float:
    """Return the size of the continuous variables.

    The variables must be large enough to meet the `required` limits, so a typical one of those
    settles it. A smaller limit elsewhere may well be slack, and says nothing against that.
    """
    required = _magnitudes(required)
    if len(required):
        return _typical(required[required >= _NEGLIGIBLE_SHARE * required[-1]])
    return _size_from_loose_limits(groups)


def _size_from_loose_limits(groups: tuple[Array, ...]) -> float:
    """Return a typical limit of the first group that has any, unless it may stand for infinity.

    A unit that followed such stand-ins would sink the true limits below the solver's tolerance.
    So the size stays near the smallest limit. That limit may itself be a rounding error for 0.
    Where both are in doubt, the model keeps the units that it came in.
    """
    magnitudes = [_magnitudes(group) for group in groups]
    magnitudes = [group for group in magnitudes if len(group)]
    if not magnitudes:
        return 1.0
    smallest = min(_typical(group[:1]) for group in magnitudes)
    return min(_typical(magnitudes[0]), max(_MAX_SPREAD * smallest, 1.0))


def _magnitudes(values: Array) -> Array:
    """Return the sorted absolute values, without zeros and infinities."""
    return np.sort(np.abs(values[np.isfinite(values) & (values != 0)]))


def _typical(sizes: Array) -> float:
    """Return the power of two nearest the lower median of sorted `sizes`, or 1."""
    return 2.0 ** round(math.log2(sizes[(len(sizes) - 1) // 2])) if len(sizes) else 1.0
