"""Sobol' points that crowd into the tail of a loss, with exact weights.

The uniform numbers behind a scenario are read as independent normal scores. A rotation leaves the
law of those unchanged, so the first coordinate can be made the direction in which the loss rises
fastest. That coordinate is cut into one stratum for each scenario, with narrow strata where the
risk lies. A scenario is uniform within its stratum, whose probability is its weight. So the
weights sum to 1, and every weighted mean is unbiased, however poor the direction is.

References
----------
Glasserman, Heidelberger and Shahabuddin (1999), "Asymptotically optimal importance sampling and
stratification for pricing path-dependent options", Mathematical Finance 9.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special, stats
from scipy.sparse.linalg import lsqr

from riskgap._typing import Array
from riskgap.sampling._schemes import inside_cube, uniforms

# This share of the scenarios is spread evenly, for losses that the direction does not explain.
_EVEN_SHARE = 0.25
# The density is constant on cells whose probabilities fall by this factor, down to so many points.
_CELL_RATIO = math.sqrt(0.5)
_POINTS_IN_LAST_CELL = 50
# The scores are nearly orthogonal, so least squares needs few steps.
_MAX_STEPS = 30
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Focus:
    """Where a loss has its tail in the unit cube, and how densely to sample there.

    Attributes
    ----------
    direction : ndarray of shape (d,)
        A unit vector of normal scores, along which the loss rises.
    edges : ndarray
        The probabilities, from 0 to 1, at which the cells along that direction meet.
    shares : ndarray
        The share of a sample that lies below each edge.
    explained : float
        The share of the variance of the loss's own normal scores that the direction explains.
    """

    direction: Array
    edges: Array
    shares: Array
    explained: float

    @staticmethod
    def learn(points: Array, losses: Array, slopes: Array) -> "Focus":
        """Fit to the `losses` at evenly spread `points`. `slopes` are the risk's, in each loss."""
        scores = special.ndtri(points)
        direction, explained = _steepest_direction(scores, losses)
        edges = _cell_edges(len(losses))
        cells = np.searchsorted(edges[1:-1], special.ndtr(scores @ direction))
        counts = np.bincount(cells, minlength=len(edges) - 1)
        squares = np.bincount(cells, slopes**2, minlength=len(counts))
        # Neyman's allocation: a cell gets scenarios in proportion to its probability and spread.
        wanted = np.diff(edges) * np.sqrt(squares / np.maximum(counts, 1))
        if not 0 < wanted.sum() < math.inf:
            return Focus(direction, edges, edges, explained)
        focused = np.append(0, np.cumsum(wanted))
        shares = _EVEN_SHARE * edges + (1 - _EVEN_SHARE) * focused / focused[-1]
        return Focus(direction, edges, shares, explained)

    def weights(self, n: int) -> Array:
        """Return the probability that each of n points stands for."""
        return np.diff(self._strata(n))[_stratum_of_row(n)]

    def points(self, n: int, rng: np.random.Generator) -> Array:
        """Return n points in the unit cube, in the order of `weights`."""
        points = uniforms("sobol", n, len(self.direction), rng)
        # Coordinates are scrambled apart, so sorting by the first leaves the others uniform.
        stratum = _stratum_of_row(n)
        points = points[points[:, 0].argsort()[stratum]]
        strata = self._strata(n)
        points[:, 0] = strata[stratum] + rng.random(n) * np.diff(strata)[stratum]
        return inside_cube(special.ndtr(self._rotate(special.ndtri(inside_cube(points)))))

    def _strata(self, n: int) -> Array:
        """Return the n + 1 probabilities at which the strata meet."""
        return np.interp(np.linspace(0, 1, n + 1), self.shares, self.edges)

    def _rotate(self, scores: Array) -> Array:
        """Turn the first coordinate to `direction`, and give the next ones to its largest entries.

        The first coordinates of Sobol' points are the most evenly spread.
        """
        order = np.argsort(-np.abs(self.direction), kind="stable")
        mirror = self.direction[order]
        # Of the two Householder reflections, this one suffers no cancellation.
        sign = math.copysign(1.0, mirror[0])
        mirror[0] += sign
        mirror /= np.linalg.norm(mirror)
        scores[:, 0] *= -sign
        scores -= np.outer(scores @ mirror, 2 * mirror)
        return scores[:, order.argsort()]


def _steepest_direction(scores: Array, losses: Array) -> tuple[Array, float]:
    """Regress the normal scores of the losses on `scores`. Return the direction, and its fit."""
    n, d = scores.shape
    if n < 2 or np.ptp(losses) == 0:
        return np.eye(1, d)[0], 0.0
    # Ranks keep a heavy tail, or the losses' units, from swaying the fit.
    target = special.ndtri((stats.rankdata(losses) - 0.5) / n)
    target -= target.mean()
    coefficients = lsqr(scores, target, iter_lim=_MAX_STEPS)[0]
    if not coefficients.any():
        return np.eye(1, d)[0], 0.0
    residual = target - scores @ coefficients
    explained = 1 - (residual @ residual / (n - d)) / target.var() if n > d else 0.0
    return coefficients / np.linalg.norm(coefficients), float(explained)


def _cell_edges(n_points: int) -> Array:
    n_cuts = max(int(math.log(_POINTS_IN_LAST_CELL / max(n_points, 1), _CELL_RATIO)), 0)
    return np.append(1 - _CELL_RATIO ** np.arange(n_cuts + 1), 1.0)


def _stratum_of_row(n: int) -> Array:
    """Return a fixed order of the strata, in which any run of rows spans them all."""
    return (np.arange(n) * _GOLDEN_RATIO % 1).argsort().argsort()
