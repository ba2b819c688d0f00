"""The risk measure of a user's regret function: the paper's section 5.1."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize_scalar

from riskgap._typing import Array
from riskgap._validation import check_losses
from riskgap.risk._base import RiskStatistic
from riskgap.risk._contract import Evaluator
from riskgap.risk._regret import Regret

# The search for the statistic treats a larger cost as an overflow.
_HUGE_COST = 1e100
# The steps of the secants, from long to short, as shares of the size of the losses.
_STEPS = np.logspace(0, -12, 13)[:, None]
# The error that a secant may cause at first, as a share of the size of the losses.
_SECANT_ERROR = 1e-10
_ROUNDING = 1e-12


class Quadrangle(RiskStatistic):
    """The risk measure of your own regret function v: the least u + E v(Y - u) over u.

    Think of u as a reserve that is set aside now, and of v(Y - u) as the regret at the loss that
    it leaves uncovered. CVaR and entropic risk are measures of this kind.

    Parameters
    ----------
    regret : callable
        A convex function v. It is faster if it takes arrays. Its slope must pass through 1, or
        no u is best. The measure is monotone if v never falls. These properties are checked on a
        grid of points, and convexity also across the range of the fitted losses. Where v is
        undefined, it counts as infinite.

    References
    ----------
    R. T. Rockafellar and S. Uryasev, "The fundamental risk quadrangle in risk management,
    optimization and statistical estimation", Surveys in Operations Research and Management
    Science 18 (2013), 33-53.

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
        return Regret(self.regret).never_falls()

    def check_parameters(self) -> None:
        Regret(self.regret).check()

    def fit(self, samples: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Check the regret across the range of the losses, and search for the best u."""
        Regret(self.regret).check_convex_within(np.ptp(check_losses(samples)))
        return super().fit(samples, y, sample_weight)

    def statistic(self, losses: Array, weights: Array) -> float:
        # About a large offset, rounding would turn the cost into steps that mislead the search.
        top = losses.max()
        losses = losses - top

        # If t minimises v(t) - t, a best u lies between the least and the largest loss less t.
        before, best_t, after = Regret(self.regret).bracket_least_excess()
        low = losses.min() - after
        high = -before
        safe = -best_t  # No loss exceeds this u by more than t, so its cost does not overflow.

        def cost(u: float) -> float:
            return self.value_at(losses, weights, u)

        def finite_cost(offset: float, origin: float) -> float:
            u = origin + offset
            value = cost(u)
            if value < _HUGE_COST:
                return value
            # Where the cost overflows, the search still needs a slope that leads back.
            return _HUGE_COST * (1 + abs(u - safe) / (high - low))

        # Brent's tolerance is relative to the point, so a second search about the first
        # result brings a minimiser at a kink from 1e-8 to rounding.
        best = (low + high) / 2
        width = (high - low) / 2
        for _ in range(2):
            search = minimize_scalar(
                finite_cost, bounds=(-width, width), args=(best,), options={"xatol": 1e-9 * width}
            )
            best += search.x
            width *= 1e-6
        return float(top + min(safe, best, key=cost))

    def integrand(self, losses: Array, statistic: Any) -> Array:
        return statistic + Regret(self.regret)(losses - statistic)

    def evaluator(self, weights: Array) -> Evaluator:
        def evaluate(losses: Array) -> tuple[float, Array]:
            mean = float(weights @ losses)
            tangent = self._tangent(losses - mean, weights) if np.ptp(losses) else None
            if tangent is None:
                # By Jensen's inequality no losses are less risky than their mean for certain.
                return mean + self.value(np.zeros(1), np.ones(1)), weights
            value, slopes = tangent
            return mean + value, slopes

        return evaluate

    def gradient(self, losses: Array, weights: Array) -> Array:
        return self.evaluator(weights)(losses)[1]

    def _tangent(self, losses: Array, weights: Array) -> tuple[float, Array] | None:
        """Return the value and slopes of a plane below the risk, or None if none is found.

        The regret has no known derivative, so its slopes come from secants. The error that a
        secant can cause is taken off the value. A short step magnifies rounding, so each loss
        gets the longest step whose error is small: short ones are needed only beside a kink.
        """
        regret = Regret(self.regret)
        u = self.statistic(losses, weights)
        uncovered = losses - u
        regrets = regret(uncovered)
        value = u + weights @ regrets
        size = max(np.abs(uncovered).max(), abs(u))
        lefts, rights, errors = regret.secants(uncovered, regrets, size * _STEPS)

        # Convexity makes no error negative, so the negative ones show how coarsely v rounds.
        allowed = max(_SECANT_ERROR * max(size, abs(value)), -4 * errors.min())
        # Where u is inexact, only longer steps give slopes that can average 1.
        for limit in allowed * np.logspace(0, 8, 5):
            accurate = errors <= limit
            longest = np.where(accurate.any(axis=0), accurate.argmax(axis=0), -1)
            chosen = (longest, np.arange(len(losses)))
            slopes = _slopes_that_sum_to_one(lefts[chosen], rights[chosen], weights)
            if slopes is not None:
                return float(value - weights @ np.abs(errors[chosen])), slopes
        return None


def _slopes_that_sum_to_one(left: Array, right: Array, weights: Array) -> Array | None:
    """Return weighted slopes between the left and the right ones that sum to 1, if there are any.

    Adding a constant to every loss adds it to the risk, so every subgradient sums to 1.
    """
    low, high = sorted((weights @ left, weights @ right))
    if not low - _ROUNDING <= 1 <= high + _ROUNDING < np.inf:
        return None
    width = weights @ (right - left)
    share = np.clip((1 - weights @ left) / width, 0, 1) if width else 0.5
    slopes = weights * (left + share * (right - left))
    return slopes / slopes.sum()
