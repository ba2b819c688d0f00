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
    """The supremum over levels a of (1 - w) mean + w CVaR_a, with w = (1 - a) slope(a)."""

    def _slope(self, levels: Array) -> Array:
        raise NotImplementedError

    def maximize(
        self, losses: Array, weights: Array, quantile: QuantileFunction
    ) -> tuple[float, RiskStatistic]:
        mean, u = weights @ losses, quantile.values
        excess = mean_excess(losses, weights, u)
        # Within a cell u is constant and the premium is monotone in the level, so the
        # supremum is at the left or the right end of some cell.
        levels = np.stack([quantile.edges[:-1], quantile.edges[1:]])
        slopes = self._slope(levels)
        premiums = slopes * ((1 - levels) * (u - mean) + excess)
        best = premiums.argmax()
        level, slope = float(levels.flat[best]), float(slopes.flat[best])
        worst = MeanCVaR(level, min((1 - level) * slope, 1.0)) if level < 1 else MeanCVaR(0.0, 0.0)
        return float(mean + premiums.flat[best]), worst


class MeanSemideviation(_MeanCVaRFamily):
    """The mean plus `weight` times the upper semideviation E(Y - mean)^+.

    Parameters
    ----------
    weight : float in [0, 1], default=0.5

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
        return mean + self.weight * weights @ cp.pos(losses - mean), [mean == weights @ losses]


class Expectile(_MeanCVaRFamily):
    """The expectile: the e with tau E(Y - e)^+ = (1 - tau) E(e - Y)^+.

    Parameters
    ----------
    tau : float in [0.5, 1), default=0.9
        At 0.5 the expectile is the mean; below, it is not coherent.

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

        value, extra = cp.Variable(), (2 * self.tau - 1) / (1 - self.tau)
        return value, [weights @ losses + extra * weights @ cp.pos(losses - value) <= value]
