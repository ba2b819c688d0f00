"""The risk measure of a user's regret function (section 5.1)."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize_scalar

from riskgap._typing import Array
from riskgap._validation import check_losses
from riskgap.exceptions import InputError
from riskgap.risk._base import RiskStatistic
from riskgap.risk._contract import Evaluator
from riskgap.risk._functions import apply

_POSITIVE = np.logspace(-9, 12, 21 * 24 + 1)
_PROBES = np.concatenate([-_POSITIVE[::-1], [0.0], _POSITIVE])
_ROUNDING = 16 * np.finfo(float).eps
_STEPS = np.logspace(0, -12, 13)[:, None]


class Quadrangle(RiskStatistic):
    """The risk of an expectation quadrangle: r(y, u) = u + regret(y - u).

    Parameters
    ----------
    regret : callable
        A convex function v, best one that takes arrays. Its slope must pass through 1, or
        u + E v(Y - u) has no minimiser. The measure is monotone if v never falls.
        Both are checked on a grid of points, and convexity also at the fitted losses.
        Where v is undefined, it counts as infinite.

    Examples
    --------
    >>> import numpy as np
    >>> from riskgap import Quadrangle
    >>> round(Quadrangle(lambda t: 2 * np.maximum(t, 0)).fit([1.0, 2.0, 3.0, 4.0]).risk_, 9)
    3.5
    """

    def __init__(self, regret: Callable[[Any], Any]) -> None:
        self.regret = regret

    @property
    def monotone(self) -> bool:  # type: ignore[override]
        """Whether the regret never falls."""
        rises = self._slope_ranges(_PROBES)[1].min() >= 0
        return bool(rises and np.isfinite(self._regret(_PROBES[:1])[0]))

    def check_parameters(self) -> None:
        low, high = self._slope_ranges(_PROBES)
        above, below = low[0] > 1, high[-1] < 1
        # A slope that only tends to 1 gets there by rounding. The sign of it is that v(t) - t
        # fades into its floor over many probes, where a true minimum is reached at once.
        errors, best = self._errors()
        zero = len(_POSITIVE)
        excess = errors[min(best, zero) : max(best, zero) + 1] - errors[best]
        if ((1e-9 * excess.max() < excess) & (excess < 1e-5 * excess.max())).sum() >= 3:
            above, below = high.min() >= 1 and best < zero, low.max() <= 1 and best > zero
        if above or below:
            raise InputError(
                f"u + E regret(Y - u) has no minimiser, because the regret's slope is "
                f"{'above' if above else 'below'} 1 everywhere. It must pass through 1."
            )

    def fit(self, samples: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the statistic (9a) by a bracketed scalar search."""
        reach = np.ptp(check_losses(samples))
        self._slope_ranges(np.union1d(_PROBES, np.linspace(-reach, reach, 1001)))
        return super().fit(samples, y, sample_weight)

    def statistic(self, losses: Array, weights: Array) -> float:
        # About a large offset, rounding would turn the cost into steps that mislead the search.
        top = losses.max()
        losses = losses - top

        def cost(u: float) -> float:
            return self.value_at(losses, weights, u)

        # If t minimises v(t) - t, a best u lies between the least and the largest loss less t.
        place = self._errors()[1]
        before, middle, after = _PROBES.take([place - 1, place, place + 1], mode="clip")
        low, high, inside = losses.min() - after, -before, -middle

        def finite_cost(offset: float, origin: float) -> float:
            # A convex cost overflows only on the outside. The search needs a slope there too.
            value, distance = cost(origin + offset), abs(origin + offset - inside)
            return value if value < 1e100 else 1e100 * (1 + distance / (high - low))

        # Brent's tolerance is relative to the point, so a second search about the first
        # result brings a minimiser at a kink from 1e-8 to rounding.
        best, width = (low + high) / 2, (high - low) / 2
        for _ in range(2):
            options = {"xatol": 1e-9 * width}
            best += minimize_scalar(
                finite_cost, bounds=(-width, width), args=(best,), options=options
            ).x
            width *= 1e-6
        return float(top + min(inside, best, key=cost))

    def integrand(self, losses: Array, statistic: Any) -> Array:
        return statistic + self._regret(losses - statistic)

    def evaluator(self, weights: Array) -> Evaluator:
        def evaluate(losses: Array) -> tuple[float, Array]:
            mean = float(weights @ losses)
            if np.ptp(losses) and (tangent := self._tangent(losses - mean, weights)):
                return mean + tangent[0], tangent[1]
            # By Jensen's inequality no losses are less risky than their mean for certain.
            return mean + self.value(np.zeros(1), np.ones(1)), weights

        return evaluate

    def gradient(self, losses: Array, weights: Array) -> Array:
        return self.evaluator(weights)(losses)[1]

    def _tangent(self, losses: Array, weights: Array) -> tuple[float, Array] | None:
        """Return a value and slopes that support the risk, from secants of the regret.

        Any slope between the two secants at t supports v to within the step times their
        difference, which is taken off the value. A short step magnifies rounding, so each loss
        gets the longest one that costs little: short ones are needed only beside a kink.
        """
        u = self.statistic(losses, weights)
        t = losses - u
        v = self._regret(t)
        value = u + weights @ v
        size = max(np.abs(t).max(), abs(u))
        before, after = t - size * _STEPS, t + size * _STEPS
        with np.errstate(all="ignore"):
            lefts = (v - self._regret(before)) / (t - before)
            rights = (self._regret(after) - v) / (after - t)
            errors = (rights - lefts) * (size * _STEPS)
        errors[np.isnan(errors)] = np.inf
        # Convexity makes no error negative, so the negative ones show how coarsely v rounds.
        allowed = max(1e-10 * max(size, abs(value)), -4 * errors.min())
        for limit in allowed * np.logspace(0, 8, 5):
            cheap = errors <= limit
            chosen = np.where(cheap.any(axis=0), cheap.argmax(axis=0), -1), np.arange(len(t))
            left, right = lefts[chosen], rights[chosen]
            low, high = sorted((weights @ left, weights @ right))
            # The slopes of a subgradient average 1. Where u is inexact, that takes longer steps.
            if low - 1e-12 <= 1 <= high + 1e-12 < np.inf:
                width = weights @ (right - left)
                share = np.clip((1 - weights @ left) / width, 0, 1) if width else 0.5
                slopes = weights * (left + share * (right - left))
                return float(value - weights @ np.abs(errors[chosen])), slopes / slopes.sum()
        return None

    def _regret(self, t: Array) -> Array:
        return apply(self.regret, t.ravel(), "regret").reshape(t.shape)

    def _errors(self) -> tuple[Array, int]:
        """Return v(t) - t at the probes, and where it is least: nearest 0, if rounding ties."""
        values = self._regret(_PROBES)
        errors = values - _PROBES
        return errors, int(np.argmin(errors + _ROUNDING * (np.abs(values) + np.abs(_PROBES))))

    def _graininess(self) -> float:
        """Return the regret's rounding error near 0, which shows as many small concave bends.

        A formula such as (exp(a t) - 1) / a rounds at the size of 1 / a, however small t is.
        """
        values = self._regret(np.outer(np.logspace(-8, -3, 6), np.linspace(1, 1.77, 64)))
        bends = -np.diff(values[np.isfinite(values).all(axis=1)], 2)
        return 1e-10 + 8 * float(np.sort(bends)[:, -4].max(initial=0))

    def _slope_ranges(self, points: Array) -> tuple[Array, Array]:
        """Return limits on the secant slopes between `points`, and raise if those ever fall."""
        values = self._regret(points)
        finite = np.abs(values) < 1e250
        if not finite[np.abs(points) <= _POSITIVE[0]].all():
            raise InputError("regret must return a finite number near 0, got NaN or infinity.")
        holes = np.diff(np.flatnonzero(finite)) > 1
        points, values = points[finite], values[finite]
        sizes = np.abs(values) + np.abs(points)
        noise = _ROUNDING * (sizes[1:] + sizes[:-1]) + self._graininess()
        low, high = ((np.diff(values) + sign * noise) / np.diff(points) for sign in (-1, 1))
        falls = holes | (high < np.maximum.accumulate(low))
        if falls.any():
            raise InputError(
                f"regret is not convex: its slope falls near {points[:-1][falls][0]:g}."
            )
        return low, high
