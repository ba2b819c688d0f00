"""Choose units in which a model's numbers are near 1, since solvers' tolerances are absolute."""

import math
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array

_WELL_SCALED = 10  # Coefficients within 2**10 of 1 are left as they are.
_MAX_SPREAD = 2.0**7  # How far the unit may exceed the smallest limit.


class Scaling(NamedTuple):
    """Powers of two, so that scaling rounds nothing."""

    row_factors: Array
    units: Array
    cost_unit: float


def equilibrate(
    entries: tuple[Array, Array, Array],
    limits: Array,
    bounds: Array,
    costs: Array,
    integer: Array,
) -> Scaling:
    """Scale a model by geometric means.

    `entries` holds the rows, columns and values of its matrix. `limits` holds a right-hand side
    for each row, and `bounds` has shape (2, n_columns). Only magnitudes matter.
    """
    rows, columns, values = (part[entries[2] != 0] for part in entries)
    m, n = len(limits), len(costs)
    priced, mixed, steps = np.flatnonzero(costs), np.ones(m, dtype=bool), (rows[:0], values[:0])
    if integer.any():
        # Beside continuous variables an integer's coefficient is a limit that it switches on,
        # often a big M. It says nothing about their units.
        mixed = np.bincount(rows, ~integer[columns], m) > 0
        switch = mixed[rows] & integer[columns]
        steps = (rows[switch], values[switch])
        rows, columns, values = rows[~switch], columns[~switch], values[~switch]
        priced = priced if integer[priced].all() else priced[~integer[priced]]
    logs = np.log2(np.abs(values))
    cost_logs = np.log2(np.abs(costs[priced]))
    row_logs, unit_logs = np.zeros(m + 1), np.zeros(n)
    if np.abs(logs).max(initial=0) > _WELL_SCALED or (
        len(priced) and np.ptp(cost_logs) > 2 * _WELL_SCALED
    ):
        # The costs join as one more row, which ties together parts that share no constraint.
        rows, columns = np.append(rows, np.full(len(priced), m)), np.append(columns, priced)
        logs = np.append(logs, cost_logs)
        per_row = np.maximum(np.bincount(rows, minlength=m + 1), 1)
        per_column = np.maximum(np.bincount(columns, minlength=n), 1)
        for _ in range(12):
            row_logs = -np.bincount(rows, logs + unit_logs[columns], m + 1) / per_row
            unit_logs = -np.bincount(columns, logs + row_logs[rows], n) / per_column * ~integer
    row_factors, units = np.exp2(np.round(row_logs[:m])), np.exp2(np.round(unit_logs))
    size = _size(
        (limits * row_factors)[mixed],
        (bounds / units)[:, ~integer],
        steps[1] * row_factors[steps[0]],
    )
    if integer.any() and 1 < size <= 2**_WELL_SCALED:
        size = 1.0
    units = np.where(integer, 1.0, units * size)
    row_factors = np.where(mixed, row_factors / size, row_factors)
    return Scaling(row_factors, units, _typical(_magnitudes(costs * units)))


def _size(*groups: Array) -> float:
    """Return the size of the continuous variables, from the first group that has any numbers.

    Large limits often stand in for infinity. A unit that followed them would sink the small ones
    below the solver's tolerance.
    """
    sizes = [found for group in groups if len(found := _magnitudes(group))]
    if not sizes:
        return 1.0
    smallest = min(_typical(group[:1]) for group in sizes)
    return min(_typical(sizes[0]), max(_MAX_SPREAD * smallest, 1.0))


def _magnitudes(values: Array) -> Array:
    return np.sort(np.abs(values[np.isfinite(values) & (values != 0)]))


def _typical(sizes: Array) -> float:
    """Return the power of two nearest the lower median of sorted `sizes`, or 1."""
    return 2.0 ** round(math.log2(sizes[(len(sizes) - 1) // 2])) if len(sizes) else 1.0
