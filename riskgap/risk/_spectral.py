"""Spectral measures, and those among them that are a weighted sum of a few CVaRs.

A spectral measure is a weighted mean of the quantiles of the loss. The weight of the t-quantile
is the *spectrum* at t, which never falls, so worse losses count more. Every such measure is also
a mixture of CVaRs at different levels, which is equation (11) of the paper.

References
----------
C. Acerbi, "Spectral measures of risk: a coherent representation of subjective risk aversion",
Journal of Banking & Finance 26 (2002), 1505-1518.
"""

from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import as_floats, check_number, check_probabilities, in_order_of
from riskgap.exceptions import InputError
from riskgap.risk._base import HomogeneousRisk
from riskgap.risk._contract import Evaluator, Model
from riskgap.risk._quantiles import QuantileFunction, cell_edges, is_uniform, quantiles


class SpectralRisk(HomogeneousRisk):
    """A measure that weighs the sorted losses by a spectrum."""

    def cumulative(self, t: Array) -> Array:
        """Return the integral of the spectrum from 0 to each t."""
        raise NotImplementedError

    def statistic_of(self, quantile: QuantileFunction) -> Any:
        """Return the statistic of the sample that has this quantile function."""
        raise NotImplementedError

    def evaluator(self, weights: Array) -> Evaluator:
        def cell_masses(sorted_weights: Array) -> Array:
            """Return the spectrum's mass over the levels that each sorted loss occupies."""
            return np.maximum(np.diff(self.cumulative(cell_edges(sorted_weights))), 0)

        # With equal weights, the masses do not depend on the order of the losses.
        fixed_masses = cell_masses(weights) if is_uniform(weights) else None

        def evaluate(losses: Array) -> tuple[float, Array]:
            order = losses.argsort()
            slopes = np.empty(len(losses))
            slopes[order] = cell_masses(weights[order]) if fixed_masses is None else fixed_masses
            return float(slopes @ losses), slopes

        return evaluate

    def gradient(self, losses: Array, weights: Array) -> Array:
        return self.evaluator(weights)(losses)[1]


class CVaRMixture(SpectralRisk):
    """A weighted sum of CVaRs, whose levels and weights a subclass gives through `mixture`."""

    def mixture(self) -> tuple[Array, Array]:
        raise NotImplementedError

    def check_parameters(self) -> None:
        self.mixture()

    def statistic(self, losses: Array, weights: Array) -> Any:
        return quantiles(losses, weights, self.mixture()[0])

    def statistic_of(self, quantile: QuantileFunction) -> Any:
        return quantile(self.mixture()[0])

    def integrand(self, losses: Array, statistic: Any) -> Array:
        levels, shares = self.mixture()
        total = np.zeros(len(losses))
        for level, share, quantile in np.broadcast(levels, shares, statistic):
            if level == 0:
                # The mean needs no statistic. So losses may be negative, unlike in the paper.
                total += share * losses
            else:
                total += share * (quantile + np.maximum(losses - quantile, 0) / (1 - level))
        return total

    def cumulative(self, t: Array) -> Array:
        total = np.zeros(len(t))
        for level, share in zip(*self.mixture(), strict=True):
            total += np.maximum(t - level, 0) * (share / (1 - level))
        return total

    def expression(self, losses: Any, weights: Array) -> Model:
        levels, shares = self.mixture()
        terms = [
            share * cvar_expression(losses, weights, level)
            for level, share in zip(levels, shares, strict=True)
            if share > 0
        ]
        return sum(terms), []

    def tail_share(self, losses: Array, weights: Array | None = None) -> float:
        levels, shares = self.mixture()
        return float(1 - levels[shares > 0].max())


class Expectation(CVaRMixture):
    """The mean loss. With it, every estimator and procedure is the classical, risk-neutral one.

    Examples
    --------
    >>> from riskgap import Expectation
    >>> Expectation().fit([1.0, 2.0, 6.0]).risk_
    3.0
    """

    def mixture(self) -> tuple[Array, Array]:
        return np.zeros(1), np.ones(1)

    def statistic(self, losses: Array, weights: Array) -> float:
        return float(weights @ losses)

    def evaluator(self, weights: Array) -> Evaluator:
        return lambda losses: (float(weights @ losses), weights)


class CVaR(CVaRMixture):
    """Conditional value-at-risk: the mean of the worst 1 - alpha of the losses.

    It is also called expected shortfall. Its integrand is
    r(y, u) = u + max(y - u, 0) / (1 - alpha), as in Example 1 of the paper.

    Parameters
    ----------
    alpha : float in [0, 1), default=0.95
        `CVaR(0.95)` is the mean of the worst 5% of losses, and `CVaR(0)` the mean.

    Attributes
    ----------
    statistic_ : float
        The value-at-risk: the ceil(alpha m)-th smallest of m losses.

    Examples
    --------
    >>> from riskgap import CVaR
    >>> risk = CVaR(alpha=0.5).fit([1.0, 2.0, 3.0, 4.0])
    >>> risk.statistic_, risk.risk_
    (2.0, 3.5)
    """

    def __init__(self, alpha: float = 0.95) -> None:
        self.alpha = alpha

    def mixture(self) -> tuple[Array, Array]:
        return np.array([check_number(self.alpha, "alpha", 0, 1, "[)")]), np.ones(1)

    def statistic(self, losses: Array, weights: Array) -> float:
        return float(super().statistic(losses, weights)[0])


class MeanCVaR(CVaRMixture):
    """A blend of the mean and the tail: (1 - weight) times the mean plus weight times the CVaR.

    Parameters
    ----------
    alpha : float in [0, 1), default=0.95
        The level of the CVaR.
    weight : float in [0, 1], default=0.5
        The share of the CVaR.

    Examples
    --------
    >>> from riskgap import MeanCVaR
    >>> MeanCVaR(alpha=0.5, weight=0.5).fit([1.0, 2.0, 3.0, 4.0]).risk_
    3.0
    """

    def __init__(self, alpha: float = 0.95, weight: float = 0.5) -> None:
        self.alpha = alpha
        self.weight = weight

    def mixture(self) -> tuple[Array, Array]:
        alpha = check_number(self.alpha, "alpha", 0, 1, "[)")
        weight = check_number(self.weight, "weight", 0, 1, "[]")
        return np.array([0, alpha]), np.array([1 - weight, weight])

    def statistic(self, losses: Array, weights: Array) -> float:
        return float(super().statistic(losses, weights)[1])


class Spectral(CVaRMixture):
    """A weighted sum of the CVaRs at several levels, as in equation (11) of the paper.

    Parameters
    ----------
    levels : array-like of shape (k,)
        The levels of the CVaRs, each in [0, 1). Level 0 is the mean.
    weights : array-like of shape (k,)
        The weight of each CVaR. They are non-negative and sum to 1.

    Attributes
    ----------
    statistic_ : ndarray of shape (k,)
        The quantile at each level.

    Examples
    --------
    >>> from riskgap import Spectral
    >>> Spectral([0, 0.75], [0.5, 0.5]).fit([1.0, 2.0, 3.0, 4.0]).risk_
    3.25
    """

    def __init__(self, levels: Any, weights: Any) -> None:
        self.levels = levels
        self.weights = weights

    def mixture(self) -> tuple[Array, Array]:
        levels = check_levels(self.levels)
        weights = as_floats(in_order_of(self.levels, self.weights, "weights"), "weights")
        return levels, check_probabilities(weights, len(levels), "weights")


def check_levels(levels: Any) -> Array:
    """Return a vector of CVaR levels in [0, 1)."""
    array = as_floats(levels, "levels")
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"levels must be a non-empty list of numbers, got shape {array.shape}.")
    for level in (array.max(), array.min()):
        check_number(level, "Each of levels", 0, 1, "[)")
    return array


def cvar_expression(losses: Any, weights: Array, level: float) -> Any:
    """Return the cvxpy expression whose minimum over a new variable u is the CVaR."""
    import cvxpy as cp

    if level == 0:
        return weights @ losses
    u = cp.Variable()
    return u + (weights / (1 - level)) @ cp.pos(losses - u)
