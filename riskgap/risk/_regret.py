"""Learn the shape of a user's regret function from its values on a grid."""

from collections.abc import Callable
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.risk._functions import apply

# The grid holds 0 and, on each side of it, 24 points a decade from 1e-9 to 1e12.
_POSITIVE = np.logspace(-9, 12, 21 * 24 + 1)
_GRID = np.concatenate([-_POSITIVE[::-1], [0.0], _POSITIVE])
_INDEX_OF_ZERO = len(_POSITIVE)
_ROUNDING = 16 * np.finfo(float).eps
# A larger value counts as infinite, so that no slope overflows.
_LARGEST_VALUE = 1e250


class Regret:
    """A regret function v, with the checks that `Quadrangle` needs.

    Its *excess* is v(t) - t. The measure has a best u only if the excess has a minimum, which is
    where the slope of v passes through 1.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def __call__(self, t: Array) -> Array:
        return apply(self._function, t.ravel(), "regret").reshape(t.shape)

    def check(self) -> None:
        """Raise `InputError` unless v is convex on the grid and its slope passes through 1."""
        low, high = self._convex_slopes(_GRID)
        excess, least = self._excess()
        if _fades_into_its_floor(excess, least):
            always_above = high.min() >= 1 and least < _INDEX_OF_ZERO
            always_below = low.max() <= 1 and least > _INDEX_OF_ZERO
        else:
            always_above = low[0] > 1
            always_below = high[-1] < 1
        if always_above or always_below:
            raise InputError(
                f"u + E regret(Y - u) has no minimiser, because the regret's slope is "
                f"{'above' if always_above else 'below'} 1 everywhere. It must pass through 1."
            )

    def check_convex_within(self, reach: float) -> None:
        """Raise `InputError` unless v is also convex on a fine grid from -reach to reach."""
        self._convex_slopes(np.union1d(_GRID, np.linspace(-reach, reach, 1001)))

    def never_falls(self) -> bool:
        """Return whether v never falls on the grid."""
        _, high = self._convex_slopes(_GRID)
        # A regret that is infinite on the far left falls from there.
        return bool(high.min() >= 0 and np.isfinite(self(_GRID[:1])[0]))

    def bracket_least_excess(self) -> Array:
        """Return the grid point with the least excess, between its two neighbours."""
        _, least = self._excess()
        return _GRID.take([least - 1, least, least + 1], mode="clip")

    def secants(self, t: Array, values: Array, steps: Array) -> tuple[Array, Array, Array]:
        """Return the slopes of the secants left and right of each t, and their errors.

        `values` is v(t), and the results have a row for each step. A line through v(t) with a slope
        between the two secants exceeds v by at most the error: the step times their difference.
        """
        before = t - steps
        after = t + steps
        with np.errstate(all="ignore"):
            lefts = (values - self(before)) / (t - before)
            rights = (self(after) - values) / (after - t)
            errors = (rights - lefts) * steps
        errors[np.isnan(errors)] = np.inf
        return lefts, rights, errors

    def _excess(self) -> tuple[Array, int]:
        """Return the excess on the grid, and the index of its least value.

        Of values that differ only by rounding, the one nearest 0 counts as the least.
        """
        values = self(_GRID)
        excess = values - _GRID
        rounding = _ROUNDING * (np.abs(values) + np.abs(_GRID))
        return excess, int(np.argmin(excess + rounding))

    def _rounding_near_zero(self) -> float:
        """Return the rounding error of v near 0, which shows as many small concave bends.

        A formula such as (exp(a t) - 1) / a rounds at the size of 1 / a, however small t is.
        """
        values = self(np.outer(np.logspace(-8, -3, 6), np.linspace(1, 1.77, 64)))
        finite_rows = values[np.isfinite(values).all(axis=1)]
        bends = -np.diff(finite_rows, 2)
        # A true concave kink makes only a few bends, so the fourth largest is rounding.
        return 1e-10 + 8 * float(np.sort(bends)[:, -4].max(initial=0))

    def _convex_slopes(self, points: Array) -> tuple[Array, Array]:
        """Return the least and the largest slope that rounding allows between adjacent points.

        Raise `InputError` if the slopes must fall somewhere.
        """
        values = self(points)
        finite = np.abs(values) < _LARGEST_VALUE
        if not finite[np.abs(points) <= _POSITIVE[0]].all():
            raise InputError("regret must return a finite number near 0, got NaN or infinity.")
        infinite_between = np.diff(np.flatnonzero(finite)) > 1
        points, values = points[finite], values[finite]
        sizes = np.abs(values) + np.abs(points)
        noise = _ROUNDING * (sizes[1:] + sizes[:-1]) + self._rounding_near_zero()
        low = (np.diff(values) - noise) / np.diff(points)
        high = (np.diff(values) + noise) / np.diff(points)
        falls = infinite_between | (high < np.maximum.accumulate(low))
        if falls.any():
            raise InputError(
                f"regret is not convex: its slope falls near {points[:-1][falls][0]:g}."
            )
        return low, high


def _fades_into_its_floor(excess: Array, least: int) -> bool:
    """Return whether the excess seems to reach its least value only by rounding.

    If the slope of v only tends to 1, the excess stays just above its floor over many grid points.
    A true minimum is reached at once.
    """
    first, last = sorted((least, _INDEX_OF_ZERO))
    heights = excess[first : last + 1] - excess[least]
    just_above = (1e-9 * heights.max() < heights) & (heights < 1e-5 * heights.max())
    return bool(just_above.sum() >= 3)
