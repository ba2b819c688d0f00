"""Spectral measures with a continuous spectrum: the paper's section 5.2.1.

Such a measure mixes the CVaRs at all levels, so its statistic is the whole quantile function. For
a sample, that function has one value u[k] on each cell k of levels. With the spectrum phi and its
integral Phi, the integrand is then a finite sum over the cells:

    r(y, u) = phi(0) y + sum of (mass[k] u[k] + rise[k] max(y - u[k], 0))

Here rise[k] is the growth of phi across cell k, and mass[k] is that of (1 - t) phi(t) + Phi(t).
The paper calls them mu-bar and mu. So r is piecewise linear in y, with a kink at each u[k].
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_number
from riskgap.exceptions import InputError
from riskgap.risk._contract import Evaluator
from riskgap.risk._quantiles import QuantileFunction, sort_sample
from riskgap.risk._spectral import SpectralRisk
from riskgap.risk._spectrum import IntegratedSpectrum

_BLOCK = 8192  # Large samples go in blocks, whose temporary arrays stay in the cache.


@dataclass(frozen=True, eq=False)
class _SpectralQuantiles(QuantileFunction):
    """A quantile function, with the linear pieces of its integrand.

    A loss y with j of the `values` below it has the integrand
    centre + intercepts[j] + slopes[j] (y - centre). Working about a centre keeps the digits of
    losses that share a large offset.
    """

    centre: float
    slopes: Array
    intercepts: Array


class SpectrumRisk(SpectralRisk):
    """A measure whose subclass gives its spectrum as `density` and the integral as `cumulative`."""

    def density(self, t: Array) -> Array:
        """Return the spectrum at each t."""
        raise NotImplementedError

    def distortion(self) -> Callable[[Array], Array]:
        return self.cumulative

    def statistic(self, losses: Array, weights: Array) -> QuantileFunction:
        return self.statistic_of(QuantileFunction.of(losses, weights))

    def statistic_of(self, quantile: QuantileFunction) -> QuantileFunction:
        values, edges = quantile.values, quantile.edges
        centre = float(values[len(values) // 2])
        slopes = np.empty(len(edges))
        intercepts = np.zeros(len(edges))
        constant_term = 0.0
        for start in range(0, len(values), _BLOCK):
            end = start + _BLOCK
            levels = edges[start : end + 1]
            kinks = values[start:end] - centre
            spectrum = self.density(levels)
            masses = np.diff((1 - levels) * spectrum + self.cumulative(levels))
            rises = np.diff(spectrum)
            constant_term += masses @ kinks
            slopes[start : end + 1] = spectrum
            intercepts[start + 1 : end + 1] = intercepts[start] - np.cumsum(rises * kinks)
        intercepts += constant_term
        return _SpectralQuantiles(values, edges, centre, slopes, intercepts)

    def integrand(self, losses: Array, statistic: Any) -> Array:
        # A block of sorted losses spans few pieces, and the search can keep to those.
        first, last = np.searchsorted(statistic.values, [losses.min(), losses.max()])
        piece = first + np.searchsorted(statistic.values[first:last], losses)
        centre = statistic.centre
        return statistic.intercepts[piece] + statistic.slopes[piece] * (losses - centre) + centre

    def value_at(self, losses: Array, weights: Array, statistic: Any) -> float:
        # Searching for sorted losses stays in the cache, which repays the sort several times.
        losses, weights = sort_sample(losses, weights)
        total = 0.0
        for start in range(0, len(losses), _BLOCK):
            block = slice(start, start + _BLOCK)
            total += weights[block] @ self.integrand(losses[block], statistic)
        return float(total)


class ContinuousSpectral(SpectrumRisk):
    """A weighted mean of all quantiles of the loss, with your own weights.

    It is the integral of spectrum(t) times the t-quantile, over t in [0, 1].

    Parameters
    ----------
    spectrum : callable
        A bounded, non-negative, non-decreasing function on [0, 1] with integral 1.
        It may have jumps. It is integrated to machine precision.

    Attributes
    ----------
    statistic_ : QuantileFunction
        The quantile function of the fitted sample.

    Examples
    --------
    >>> from riskgap import ContinuousSpectral
    >>> round(ContinuousSpectral(lambda t: 2 * t).fit([0.0, 4.0]).risk_, 9)
    3.0
    """

    def __init__(self, spectrum: Callable[[Any], Any]) -> None:
        self.spectrum = spectrum

    def check_parameters(self) -> None:
        IntegratedSpectrum(self.spectrum)

    def density(self, t: Array) -> Array:
        return IntegratedSpectrum(self.spectrum).density(t)

    def cumulative(self, t: Array) -> Array:
        return IntegratedSpectrum(self.spectrum).cumulative(t)

    def distortion(self) -> Callable[[Array], Array]:
        return IntegratedSpectrum(self.spectrum).cumulative

    def statistic_of(self, quantile: QuantileFunction) -> QuantileFunction:
        return _Integrated(self.spectrum).statistic_of(quantile)

    def evaluator(self, weights: Array) -> Evaluator:
        return _Integrated(self.spectrum).evaluator(weights)


class _Integrated(SpectrumRisk):
    """A user's spectrum after the work of integrating it, which a constructor may not do."""

    def __init__(self, spectrum: Callable[[Any], Any]) -> None:
        self._table = IntegratedSpectrum(spectrum)

    def density(self, t: Array) -> Array:
        return self._table.density(t)

    def cumulative(self, t: Array) -> Array:
        return self._table.cumulative(t)


class ExponentialSpectral(SpectrumRisk):
    """A weighted mean of the quantiles, whose weights grow exponentially towards the worst loss.

    The t-quantile has the weight k exp(-k (1 - t)) / (1 - exp(-k)).

    Parameters
    ----------
    k : float > 0, default=10
        Risk aversion. Near 0 the measure is the mean.

    Examples
    --------
    >>> from riskgap import ExponentialSpectral
    >>> round(ExponentialSpectral(k=2).fit([0.0, 1.0]).risk_, 4)
    0.7311
    """

    def __init__(self, k: float = 10.0) -> None:
        self.k = k

    def check_parameters(self) -> None:
        check_number(self.k, "k", 0)

    def density(self, t: Array) -> Array:
        k = float(self.k)
        return np.exp(k * (t - 1)) * (k / -np.expm1(-k))

    def cumulative(self, t: Array) -> Array:
        k = float(self.k)
        return np.exp(k * (t - 1)) * np.expm1(-k * t) / np.expm1(-k)


class PowerSpectral(SpectrumRisk):
    """A weighted mean of the quantiles, in which the t-quantile has the weight p t^(p - 1).

    Parameters
    ----------
    p : float >= 1, default=2
        For a whole p, the measure is the expected worst of p independent losses.

    Examples
    --------
    >>> from riskgap import PowerSpectral
    >>> PowerSpectral(p=2).fit([0.0, 4.0]).risk_
    3.0
    """

    def __init__(self, p: float = 2.0) -> None:
        self.p = p

    def check_parameters(self) -> None:
        if check_number(self.p, "p") < 1:
            raise InputError(
                f"p must be at least 1, got {self.p:g}: the spectrum p t^(p-1) would be "
                "decreasing and unbounded."
            )

    def density(self, t: Array) -> Array:
        return self.p * t ** (self.p - 1)

    def cumulative(self, t: Array) -> Array:
        return t**self.p
