"""Measures built on the exponential moment."""

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from riskgap._typing import Array
from riskgap._validation import check_number
from riskgap.risk._base import HomogeneousRisk, RiskStatistic
from riskgap.risk._contract import Evaluator, Model


def _tilt(losses: Array, weights: Array, theta: float) -> tuple[float, Array]:
    """Return log(E exp(theta Y)) / theta, and the weights tilted by exp(theta Y).

    This is logsumexp and softmax from one pass of exponentials.
    """
    top, theta = losses.max(), float(theta)
    exponents = theta * (losses - top)
    tilted = weights * np.exp(exponents)
    total = tilted.sum()
    # Near 1, the logarithm of a sum would lose the digits that a small theta divides up.
    logarithm = math.log1p(weights @ np.expm1(exponents)) if total > 0.99 else math.log(total)
    return float(top + logarithm / theta), tilted / total


class Entropic(RiskStatistic):
    """Entropic risk (Example 2): log(E exp(theta Y)) / theta.

    Here r(y, u) = u + (exp(theta (y - u)) - 1) / theta, and the statistic is the risk itself.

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
    """Entropic value-at-risk: the least of t log(E exp(Y / t) / (1 - alpha)) over t > 0.

    Here u = (s, t) and r(y, u) = s + t (exp((y - s) / t) - 1 - log(1 - alpha)).

    Parameters
    ----------
    alpha : float in [0, 1), default=0.95
        The level. At 0 the measure is the mean, and t is infinite.

    Attributes
    ----------
    statistic_ : ndarray of shape (2,)
        (s, t). When the largest loss has a probability of 1 - alpha or more, the best t is 0.
        It is then 1e-10 of the size of the losses: any positive t keeps a bound valid.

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
        budget = -math.log1p(-self.alpha)
        size = max(float(np.abs(losses).max()), 1e-200)
        below_top = (losses - losses.max()) / size

        def slope(log_t: float) -> float:
            # The derivative in t is the budget less the relative entropy of the tilted law.
            theta = math.exp(-log_t)
            value, tilted = _tilt(below_top, weights, theta)
            return budget - theta * (tilted @ below_top - value)

        # By Hoeffding's lemma the relative entropy is within the budget at the upper end.
        low, high = math.log(1e-10), math.log(min(2 / math.sqrt(budget), 1e12))
        if slope(low) >= 0 or slope(high) <= 0:
            t = size * math.exp(low if slope(low) >= 0 else high)
        else:
            t = size * math.exp(brentq(slope, low, high, xtol=1e-13))
        return np.array([_tilt(losses, weights, 1 / t)[0], t])

    def integrand(self, losses: Array, statistic: Any) -> Array:
        if self.alpha == 0:
            return losses.copy()
        s, t = statistic
        with np.errstate(over="ignore"):
            return s + t * (np.expm1((losses - s) / t) - math.log1p(-self.alpha))

    def evaluator(self, weights: Array) -> Evaluator:
        def evaluate(losses: Array) -> tuple[float, Array]:
            tilted = _tilt(losses, weights, 1 / self.statistic(losses, weights)[1])[1]
            # The dual value: a tangent through it holds even where t was raised from 0.
            return float(tilted @ losses), tilted

        return evaluate if self.alpha else lambda losses: (float(weights @ losses), weights)

    def gradient(self, losses: Array, weights: Array) -> Array:
        return self.evaluator(weights)(losses)[1]

    def expression(self, losses: Any, weights: Array) -> Model:
        import cvxpy as cp

        if self.alpha == 0:
            return weights @ losses, []
        value, t, terms = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(len(weights))
        exponents = losses - value + t * np.log(weights / (1 - self.alpha))
        cone = cp.constraints.ExpCone(exponents, t * np.ones(len(weights)), terms)
        return value, [cone, cp.sum(terms) <= t]
