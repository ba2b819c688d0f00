"""Mean plus variance."""

from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_number
from riskgap.risk._base import RiskStatistic
from riskgap.risk._contract import Model


class MeanVariance(RiskStatistic):
    """The mean plus `weight` times the variance.

    Its integrand is r(y, u) = y + weight (y - u)^2, and its statistic is the mean. It is not
    monotone: raising a small loss can lower it. So it can be minimised only where the loss is
    affine in the decision, or over a finite list of decisions.

    Parameters
    ----------
    weight : float >= 0, default=1
        Risk aversion, in units of 1 / loss.

    Examples
    --------
    >>> from riskgap import MeanVariance
    >>> MeanVariance(weight=0.5).fit([0.0, 4.0]).risk_
    4.0
    """

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = weight

    def check_parameters(self) -> None:
        check_number(self.weight, "weight", 0, ends="[)")

    def statistic(self, losses: Array, weights: Array) -> float:
        return float(weights @ losses)

    def integrand(self, losses: Array, statistic: Any) -> Array:
        return losses + self.weight * (losses - statistic) ** 2

    def gradient(self, losses: Array, weights: Array) -> Array:
        return weights * (1 + 2 * self.weight * (losses - weights @ losses))

    def hessian(self, losses: Array, weights: Array, jacobian: Array) -> Array:
        # The Hessian is a multiple of the covariance of the Jacobian's rows.
        root = (jacobian - weights @ jacobian) * np.sqrt(weights)[:, None]
        return 2 * self.weight * (root.T @ root)

    def expression(self, losses: Any, weights: Array) -> Model:
        import cvxpy as cp

        deviations = cp.multiply(np.sqrt(weights), losses - cp.Variable())
        return weights @ losses + self.weight * cp.sum_squares(deviations), []

    def rescaled(self, unit: float) -> RiskStatistic:
        return MeanVariance(self.weight * unit)
