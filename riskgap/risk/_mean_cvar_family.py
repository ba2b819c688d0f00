"""Coherent measures that are the largest of a one-parameter family of mean-CVaR mixtures."""

from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_number
from riskgap.risk._base import RiskStatistic
from riskgap.risk._coherent import CoherentRisk
from riskgap.risk._contract import Model
from riskgap.risk._quantiles import QuantileFunction, mean_excess
from riskgap.risk._spectral import MeanCVaR


class _MeanCVaRFamily(CoherentRisk):
    """The largest of the measures (1 - w) mean + w CVaR(a), over the levels a.

    The weight is w = (1 - a) slope(a), and a subclass gives the slope.
    """

    def _slope(self, levels: Array) -> Array:
        raise NotImplementedError

    def maximize(
        self, losses: Array, weights: Array, quantile: QuantileFunction
    ) -> tuple[float, RiskStatistic]:
        mean = weights @ losses
        excess = mean_excess(losses, weights, quantile.values)
        # A member's premium is its score less the mean. Within a cell the quantile is constant and
        # the premium is monotone in the level, so it is largest at one end of some cell.
        levels = np.stack([quantile.edges[:-1], quantile.edges[1:]])
        slopes = self._slope(levels)
        premiums = slopes * ((1 - levels) * (quantile.values - mean) + excess)
        best = premiums.argmax()
        score = float(mean + premiums.flat[best])
        level = float(levels.flat[best])
        if level >= 1:  # No weight is left for the CVaR, so this member is the mean.
            return score, MeanCVaR(0.0, 0.0)
        weight = (1 - level) * float(slopes.flat[best])
        return score, MeanCVaR(level, min(weight, 1.0))


class MeanSemideviation(_MeanCVaRFamily):
    """The mean plus `weight` times the mean excess over it, E max(Y - mean, 0).

    Parameters
    ----------
    weight : float in [0, 1], default=0.5
        The risk aversion. At 0 the measure is the mean.

    Examples
    --------
    >>> from riskgap import MeanSemideviation
    >>> MeanSemideviation(weight=0.5).fit([0.0, 4.0]).risk_
    2.5
    """

    def __init__(self, weight: float = 0.5) -> None:
        self.weight = weight

    def check_parameters(self) -> None:
        check_number(self.weight, "weight", 0, 1, "[]")

    def _slope(self, levels: Array) -> Array:
        return np.full(levels.shape, float(self.weight))

    def expression(self, losses: Any, weights: Array) -> Model:
        import cvxpy as cp

        mean = cp.Variable()
        objective = mean + self.weight * weights @ cp.pos(losses - mean)
        return objective, [mean == weights @ losses]


class Expectile(_MeanCVaRFamily):
    """The value at which the weighted mean excess and mean shortfall of the loss balance.

    It is the e for which tau E max(Y - e, 0) = (1 - tau) E max(e - Y, 0).

    Parameters
    ----------
    tau : float in [0.5, 1), default=0.9
        The weight of the excess. At 0.5 the expectile is the mean. Below that it is not coherent.

    Examples
    --------
    >>> from riskgap import Expectile
    >>> Expectile(tau=0.75).fit([0.0, 4.0]).risk_
    3.0
    """

    def __init__(self, tau: float = 0.9) -> None:
        self.tau = tau

    def check_parameters(self) -> None:
        check_number(self.tau, "tau", 0.5, 1, "[)")

    def _slope(self, levels: Array) -> Array:
        odds = float(self.tau) / (1 - float(self.tau))
        return (odds - 1) / (odds - levels * (odds - 1))

    def expression(self, losses: Any, weights: Array) -> Model:
        import cvxpy as cp

        value = cp.Variable()
        excess_weight = (2 * self.tau - 1) / (1 - self.tau)
        return value, [weights @ losses + excess_weight * weights @ cp.pos(losses - value) <= value]
