"""Judge from a sample whether a mean over scenarios has a finite variance, or is finite at all.

The answer is the Pareto index k of what is averaged: the value that is exceeded with probability p
grows like p^-k. The variance is infinite from k = 1/2, and the mean from k = 1.

The index is not read off the integrand itself. Within a sample, the exponential of a normal loss
looks heavy, and that of a small Student t loss looks light. So a generalised Pareto tail is fitted
to the *losses*, and the integrand is evaluated far out in that tail.

The fit cuts the tail into octaves, each half as likely as the one before. The widths of the octaves
grow by the factor 2^shape. An outage or a penalty that sets in also widens one octave, or all
beyond it. So the growth must hold whichever octave is left out, with a free step in its place.
A tail with several such steps follows no rule that could be extended, and gets no verdict.
Rare claims on top of ordinary costs shape only the deepest octaves. These are also fitted alone,
and since they hold few losses, that fit counts only where it shows an infinite variance.

References
----------
Pickands (1975), "Statistical inference using extreme order statistics", Annals of Statistics 3.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array

INFINITE_VARIANCE = 0.5
INFINITE_MEAN = 1.0

# The octaves begin below this probability and this number of losses, and end at so few.
_TAIL_PROBABILITY = 1 / 8
_MOST_IN_TAIL = 8192
_FEWEST_IN_TAIL = 4
_FEWEST_OCTAVES = 5
_FEWEST_DEEP_OCTAVES = 6
# A tail counts as heavy only if its shape is so by this many standard errors.
_STANDARD_ERRORS = 1.5
# An octave of a regular tail strays from the fit by this much, plus so many standard errors.
_CURVATURE = 0.1
_LARGEST_MISFIT = 3.5
# Within a sample, an exponential tail has the shape 0, and a normal one about -0.12.
_EXPONENTIAL_SHAPES = (-0.06, 0.04)
# The integrand is evaluated where the tail's scale has grown by e^70, or so many scales out.
_FAR_GROWTH = 70.0
_FAR_SCALES = 40.0


class _Tail(NamedTuple):
    """A generalised Pareto tail. Its quantiles rise by `scale` as they get e times as rare."""

    shape: float
    scale: float

    def far_excesses(self) -> Array:
        """Return two excesses that are far out, the second e times as rare as the first."""
        if self.shape == 0:
            return self.scale * np.array([_FAR_SCALES, _FAR_SCALES + 1])
        return self.scale * np.exp([_FAR_GROWTH, _FAR_GROWTH + self.shape])


class _Growth(NamedTuple):
    """How fast the octaves widen, its standard error, and whether all of them follow that rule."""

    shape: float
    error: float
    is_regular: bool


def pareto_index(
    losses: Array, weights: Array | None, integrand: Callable[[Array], Array] = np.positive
) -> float:
    """Return a cautious estimate of the Pareto index of `integrand(loss)`: 0 for a light tail."""
    tail = _fit_tail(losses, weights)
    if tail is None:
        return 0.0
    try:
        with np.errstate(all="ignore"):
            worst, far, farther = integrand(losses.max() + np.append(0, tail.far_excesses()))
    except OverflowError:
        return math.inf
    if not math.isfinite(farther):
        return math.inf
    return math.log((farther - worst) / (far - worst)) if farther > far > worst else 0.0


def _fit_tail(losses: Array, weights: Array | None) -> _Tail | None:
    """Return the tail, unless it is lighter than an exponential one or the sample cannot tell."""
    octaves, widths, counts = _octaves(losses, weights)
    if len(octaves) < _FEWEST_OCTAVES:
        return None
    log_widths = np.log(widths)
    scale = float(np.median(widths)) / math.log(2)
    shape = _least_shape(octaves, log_widths, counts)
    if shape <= INFINITE_VARIANCE:
        deep_shape = _shape_of_deepest(octaves, log_widths, counts)
        shape = deep_shape if deep_shape > INFINITE_VARIANCE else shape
    lightest, heaviest = _EXPONENTIAL_SHAPES
    if shape > heaviest:
        return _Tail(shape, scale)
    whole = _growth_without(-1, octaves, log_widths, counts)
    is_exponential = whole.is_regular and whole.shape - whole.error > lightest
    return _Tail(0.0, scale) if is_exponential else None


def _least_shape(octaves: Array, log_widths: Array, counts: Array) -> float:
    """Return a shape that holds whichever octave is left out, or -inf if they follow no rule."""
    fits = [_growth_without(gap, octaves, log_widths, counts) for gap in octaves]
    if not any(fit.is_regular for fit in fits):
        return -math.inf
    return min(fit.shape - _STANDARD_ERRORS * fit.error for fit in fits)


def _shape_of_deepest(octaves: Array, log_widths: Array, counts: Array) -> float:
    """Return the shape of as many of the deepest octaves as follow one rule without a step."""
    for start in range(len(octaves) - _FEWEST_DEEP_OCTAVES + 1):
        deepest = octaves[start:], log_widths[start:], counts[start:]
        if _growth_without(-1, *deepest).is_regular:
            return _least_shape(*deepest)
    return -math.inf


def _octaves(losses: Array, weights: Array | None) -> tuple[Array, Array, Array]:
    """Return the number, the width and the count of losses of each octave that has a width."""
    order = np.argsort(losses)[::-1][:_MOST_IN_TAIL]
    weights = np.full(len(order), 1 / len(losses)) if weights is None else weights[order]
    beyond = np.cumsum(weights)
    probabilities = min(_TAIL_PROBABILITY, beyond[-1]) / 2.0 ** np.arange(64)
    ranks = np.searchsorted(beyond, probabilities * (1 - 1e-9))
    ranks = ranks[ranks + 1 >= _FEWEST_IN_TAIL]
    widths = np.diff(losses[order[ranks]])
    # Octaves of equal losses say nothing of the shape. If the last is one, the losses end there.
    has_width = (widths > 0) & (widths[-1:] > 0).all()
    return np.flatnonzero(has_width), widths[has_width], -np.diff(ranks)[has_width]


def _growth_without(gap: int, octaves: Array, log_widths: Array, counts: Array) -> _Growth:
    """Regress the widths on their depth in the tail, with an intercept for each side of `gap`.

    The logarithm of a width has the variance 1 / count, which weighs it.
    """
    kept = octaves != gap
    depths = math.log(2) * octaves[kept]
    log_widths, counts = log_widths[kept], counts[kept]
    for side in filter(np.any, (octaves[kept] < gap, octaves[kept] > gap)):
        depths[side] -= np.average(depths[side], weights=counts[side])
        log_widths[side] -= np.average(log_widths[side], weights=counts[side])
    spread = counts @ depths**2
    shape = counts @ (depths * log_widths) / spread
    misfits = np.abs(log_widths - shape * depths)
    is_regular = (misfits <= _CURVATURE + _LARGEST_MISFIT / np.sqrt(counts)).all()
    return _Growth(float(shape), 1 / math.sqrt(spread), bool(is_regular))
