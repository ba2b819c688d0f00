"""Check and integrate a user's spectrum."""

from collections.abc import Callable
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.risk._functions import apply

# Five-point Lobatto rule on [0, 1]. Its nodes include both ends, so no jump can hide from it.
_NODES = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_MAX_PIECES = 1_000_000
# A piece is split off centre, or the errors from two jumps in mirrored places would cancel.
_SPLIT = 0.45
# How far the integral of a spectrum may be from 1, and how much of a fall counts as rounding.
_TOTAL_TOLERANCE = 1e-6
_ROUNDING = 1e-12


class IntegratedSpectrum:
    """A spectrum with its running integral.

    `scipy.integrate` gives one integral a call, and a sample needs a million. So [0, 1] is cut
    once into pieces on which a fixed rule is exact to rounding.
    """

    def __init__(self, spectrum: Callable[[Any], Any]) -> None:
        self._spectrum = spectrum
        coarse_edges = np.linspace(0, 1, 258)
        self._check(coarse_edges)
        self._starts = self._split_until_exact(coarse_edges)
        edges = np.append(self._starts, 1.0)
        self._check(np.union1d(edges, np.linspace(0, 1, 4097)))
        running = np.cumsum(self._rule(edges[:-1], edges[1:]))
        self._before = np.append(0.0, running[:-1])
        self._total = running[-1]
        if not abs(self._total - 1) <= _TOTAL_TOLERANCE:
            raise InputError(f"The spectrum must integrate to 1, got {self._total:.8g}.")

    def density(self, t: Array) -> Array:
        """Return the spectrum at each t."""
        return apply(self._spectrum, t, "spectrum") / self._total

    def cumulative(self, t: Array) -> Array:
        """Return the integral from 0 to each t."""
        piece = np.searchsorted(self._starts, t, side="right") - 1
        return (self._before[piece] + self._rule(self._starts[piece], t)) / self._total

    def _split_until_exact(self, edges: Array) -> Array:
        """Split each piece while that changes its integral, and return where the pieces start."""
        left, right = edges[:-1], edges[1:]
        starts = [left]
        while len(left):
            middle = left + _SPLIT * (right - left)
            in_two = self._rule(left, middle) + self._rule(middle, right)
            inexact = np.abs(in_two - self._rule(left, right)) > 1e-16 + 1e-14 * in_two
            # At a jump, splitting ends when no floating-point number lies inside the piece.
            split = inexact & (left < middle) & (middle < right)
            starts.append(middle[split])
            left = np.append(left[split], middle[split])
            right = np.append(middle[split], right[split])
            if len(left) > _MAX_PIECES:
                raise InputError("The spectrum is too irregular to integrate.")
        return np.sort(np.concatenate(starts))

    def _rule(self, left: Array, right: Array) -> Array:
        """Return the Lobatto rule's integral of the spectrum over each piece."""
        width = right - left
        total = np.zeros(len(left))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            total += weight * apply(self._spectrum, left + node * width, "spectrum")
        return total * width

    def _check(self, t: Array) -> None:
        """Raise `InputError` unless the values at these rising levels are those of a spectrum."""
        values = apply(self._spectrum, t, "spectrum")
        if not np.isfinite(values).all():
            raise InputError(
                f"The spectrum is unbounded or undefined at t = {t[~np.isfinite(values)][0]:g}. "
                "It must be bounded: otherwise a loss above the largest fresh one gets infinite "
                "weight, and the bound is infinite. Cap the spectrum and rescale it."
            )
        falls = np.diff(values) < -_ROUNDING * np.abs(values).max()
        if falls.any():
            raise InputError(
                f"The spectrum is decreasing at t = {t[:-1][falls][0]:g}. It must not be: t = 1 "
                "is the worst loss, which needs the most weight."
            )
        if values[0] < -_ROUNDING:
            raise InputError(f"The spectrum must not be negative, got {values[0]:g} at t = 0.")
