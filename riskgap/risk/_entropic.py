"""Measures built on the exponential moment."""

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from riskgap._typing import Array
from riskgap._validation import check_number
from riskgap.risk._base import HomogeneousRisk, RiskStatistic
from riskgap.risk._contract import Evaluator, Model

# EVaR searches for its scale t between these multiples of the size of the losses.
_SMALLEST_SCALE = 1e-10
_LARGEST_SCALE = 1e12


def _tilt(losses: Array, weights: Array, theta: float) -> tuple[float, Array]:
    """Return the entropic risk, and the weights tilted in proportion to exp(theta Y).

    The tilted weights are the gradient of the risk. One pass of exponentials gives both.
    """
    theta = float(theta)
    top = losses.max()
    exponents = theta * (losses - top)  # None is positive, so nothing overflows.
    tilted = weights * np.exp(exponents)
    total = tilted.sum()
    # Near 1, the logarithm of a sum would lose the digits that a small theta divides up.
    logarithm = math.log1p(weights @ np.expm1(exponents)) if total > 0.99 else math.log(total)
    return float(top + logarithm / theta), tilted / total


class Entropic(RiskStatistic):
    """Entropic risk: the sure loss that is as bad as Y under an exponential utility.

    It is log(E exp(theta Y)) / theta. Its integrand is
    r(y, u) = u + (exp(theta (y - u)) - 1) / theta, and its statistic is the risk itself, as in
    Example 2 of the paper.

    Parameters
    ----------
    theta : float > 0, default=1
        Risk aversion, in units of 1 / loss.

    Examples
    --------
    >>> from riskgap import Entropic
    >>> round(Entropic(theta=1).fit([0.0, 1e7]).risk_, 3)
    9999999.307
    """

    monotone = True

    def __init__(self, theta: float = 1.0) -> None:
        self.theta = theta

    def check_parameters(self) -> None:
        check_number(self.theta, "theta", 0)

    def statistic(self, losses: Array, weights: Array) -> float:
        return _tilt(losses, weights, self.theta)[0]

    def integrand(self, losses: Array, statistic: Any) -> Array:
        with np.errstate(over="ignore"):
            return statistic + np.expm1(self.theta * (losses - statistic)) / self.theta

    def gradient(self, losses: Array, weights: Array) -> Array:
        return _tilt(losses, weights, self.theta)[1]

    def evaluator(self, weights: Array) -> Evaluator:
        return lambda losses: _tilt(losses, weights, self.theta)

    def hessian(self, losses: Array, weights: Array, jacobian: Array) -> Array:
        # The Hessian is theta times the covariance of the Jacobian's rows under the tilted law.
        tilted = self.gradient(losses, weights)
        root = jacobian - tilted @ jacobian
        root *= np.sqrt(tilted)[:, None]
        return self.theta * (root.T @ root)

    def expression(self, losses: Any, weights: Array) -> Model:
        import cvxpy as cp

        return cp.log_sum_exp(self.theta * losses + np.log(weights)) / self.theta, []

    def rescaled(self, unit: float) -> RiskStatistic:
        return Entropic(self.theta * unit)


class EVaR(HomogeneousRisk):
    """Entropic value-at-risk: a smooth upper bound on the CVaR at the same level.

    It is the least value of t log(E exp(Y / t) / (1 - alpha)) over the scale t > 0. Its statistic
    is a pair u = (s, t), and its integrand is
    r(y, u) = s + t (exp((y - s) / t) - 1 - log(1 - alpha)).

    Parameters
    ----------
    alpha : float in [0, 1), default=0.95
        The level. At 0 the measure is the mean, and t is infinite.

    Attributes
    ----------
    statistic_ : ndarray of shape (2,)
        The pair (s, t). When the largest loss has a probability of 1 - alpha or more, the best t
        is 0. It is then kept at 1e-10 of the size of the losses, because any positive t keeps a
        bound valid.

    Examples
    --------
    >>> from riskgap import EVaR
    >>> round(EVaR(alpha=0.9).fit([0.0, 1.0]).risk_, 6)
    1.0
    """

    def __init__(self, alpha: float = 0.95) -> None:
        self.alpha = alpha

    def check_parameters(self) -> None:
        check_number(self.alpha, "alpha", 0, 1, "[)")

    def mixture(self) -> tuple[Array, Array] | None:
        return (np.zeros(1), np.ones(1)) if self.alpha == 0 else None

    def statistic(self, losses: Array, weights: Array) -> Array:
        if self.alpha == 0:
            return np.array([weights @ losses, np.inf])
        scale = self._best_scale(losses, weights)
        location, _ = _tilt(losses, weights, 1 / scale)
        return np.array([location, scale])

    def _best_scale(self, losses: Array, weights: Array) -> float:
        """Return the t at which the tilted law has the relative entropy that alpha allows."""
        budget = -math.log1p(-self.alpha)
        size = max(float(np.abs(losses).max()), 1e-200)
        below_top = (losses - losses.max()) / size

        def slope(log_scale: float) -> float:
            """Return the derivative in t of the function that EVaR minimises."""
            theta = math.exp(-log_scale)
            value, tilted = _tilt(below_top, weights, theta)
            relative_entropy = theta * (tilted @ below_top - value)
            return budget - relative_entropy

        low = math.log(_SMALLEST_SCALE)
        # By Hoeffding's lemma the relative entropy is within the budget at this end.
        high = math.log(min(2 / math.sqrt(budget), _LARGEST_SCALE))
        if slope(low) >= 0:
            return size * math.exp(low)
        if slope(high) <= 0:
            return size * math.exp(high)
        return size * math.exp(brentq(slope, low, high, xtol=1e-13))

    def integrand(self, losses: Array, statistic: Any) -> Array:
        if self.alpha == 0:
            return losses.copy()
        s, t = statistic
        with np.errstate(over="ignore"):
            return s + t * (np.expm1((losses - s) / t) - math.log1p(-self.alpha))

    def evaluator(self, weights: Array) -> Evaluator:
        if self.alpha == 0:
            return lambda losses: (float(weights @ losses), weights)

        def evaluate(losses: Array) -> tuple[float, Array]:
            _, tilted = _tilt(losses, weights, 1 / self._best_scale(losses, weights))
            # The tilted mean is the dual value. A tangent through it stays below the risk, also
            # where t was raised from 0.
            return float(tilted @ losses), tilted

        return evaluate

    def gradient(self, losses: Array, weights: Array) -> Array:
        return self.evaluator(weights)(losses)[1]

    def expression(self, losses: Any, weights: Array) -> Model:
        import cvxpy as cp

        if self.alpha == 0:
            return weights @ losses, []
        # The risk is at most `value` if E exp((Y - value) / t) <= 1 - alpha for some t.
        value = cp.Variable()
        t = cp.Variable(nonneg=True)
        terms = cp.Variable(len(weights))
        exponents = losses - value + t * np.log(weights / (1 - self.alpha))
        cone = cp.constraints.ExpCone(exponents, t * np.ones(len(weights)), terms)
        return value, [cone, cp.sum(terms) <= t]
