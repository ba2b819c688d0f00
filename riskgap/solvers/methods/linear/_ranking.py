"""A spectral risk as a function of the order of the losses.

A spectral measure weighs each scenario by its rank. With the *distortion* Phi, the integral of
the spectrum, a scenario that covers the probabilities from a to b gets Phi(b) - Phi(a). The risk
is linear while the order stays the same, and has a kink wherever two scenarios swap ranks.
"""

import math
from collections.abc import Callable

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._tolerances import FLOAT_NOISE, LP_TOLERANCE

# The two scenarios of a pair are at most this many ranks apart.
_MAX_DISTANCE = 5


class Ranking:
    """The scenarios in the order of their losses at `x`.

    Attributes
    ----------
    order : ndarray
        The scenario at each rank, from the least loss up.
    risk_weights : ndarray
        The weight that the measure gives to each rank.
    value : float
        The risk.
    """

    def __init__(
        self, x: Array, losses: Array, probabilities: Array, distortion: Callable[[Array], Array]
    ) -> None:
        self.x = x
        self.losses = losses
        self.order = losses.argsort()
        self._distortion = distortion
        self._sorted_losses = losses[self.order]
        self._probabilities = probabilities[self.order]
        self._edges = np.minimum(np.concatenate([[0.0], self._probabilities.cumsum()]), 1)
        self.risk_weights = np.diff(distortion(self._edges))
        self.value = float(self.risk_weights @ self._sorted_losses)

    def closest_pairs(self, count: int) -> tuple[Array, Array]:
        """Return the lower and the higher rank of the `count` pairs with the closest losses."""
        losses = self._sorted_losses
        distances = np.full((_MAX_DISTANCE, len(losses)), np.inf)
        for apart in range(1, min(_MAX_DISTANCE + 1, len(losses))):
            distances[apart - 1, :-apart] = losses[apart:] - losses[:-apart]
        count = min(count, int(np.isfinite(distances).sum()))
        between, low = np.divmod(np.argpartition(distances, count, axis=None)[:count], len(losses))
        return low, low + between + 1

    def swap_gains(self, low: Array, high: Array) -> Array:
        """Return the weight that the rank `low` gains from `high` by overtaking it.

        That depends on where between the two ranks they meet. The lesser end is taken.
        """
        a = self._probabilities[low]
        b = self._probabilities[high]
        below = np.array([self._edges[low], self._edges[high + 1] - a - b])
        corners = np.clip([below + a + b, below + a, below + b, below], 0, 1)
        both, first, second, neither = self._distortion(corners.ravel()).reshape(corners.shape)
        return np.maximum((both - first - second + neither).min(axis=0), 0)

    def smoothed_hessian(self, rows: Array) -> Array:
        """Return the Hessian that results from spreading each kink over the nearby losses' spacing.

        `rows` are the gradients of the losses, in the order of their ranks.
        """
        n = len(rows)
        ranks = np.arange(n - 1)
        window = 1 + int(math.sqrt(n)) // 2
        below = np.maximum(ranks - window, 0)
        above = np.minimum(ranks + 1 + window, n - 1)
        spacing = (self._sorted_losses[above] - self._sorted_losses[below]) / (above - below)
        curvature = self.swap_gains(ranks, ranks + 1) / (2 * (spacing + LP_TOLERANCE))
        root = np.diff(rows, axis=0) * np.sqrt(curvature)[:, None]
        return root.T @ root

    def is_in_envelope(self, risk_weights: Array) -> bool:
        """Return whether no set of scenarios has more weight than the measure can give it."""
        order = np.argsort(risk_weights / self._probabilities)
        least = self._distortion(np.minimum(self._probabilities[order].cumsum(), 1))
        return bool((risk_weights[order].cumsum() >= least - 10 * FLOAT_NOISE).all())
