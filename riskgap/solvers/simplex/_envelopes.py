"""The plain arrays of a weighted sum of upper envelopes, and of the search for its minimum."""

from typing import NamedTuple

import numpy as np

from riskgap._typing import Array

AT_MINIMUM, UNDER_WAY, ENDLESS = range(3)
# What stands for the piece of a tie that still fixes a coordinate of the point.
COORDINATE = -1


class Envelopes(NamedTuple):
    """`costs` v, plus the sum of `weights` times the highest piece of each envelope.

    Piece k is `intercepts[k]` + v `slopes[:, k]`. Envelope i has the pieces from `starts[i]` up to
    `starts[i + 1]`, of which there is at least one.
    """

    costs: Array
    slopes: Array
    intercepts: Array
    starts: Array
    weights: Array

    def value(self, point: Array) -> float:
        """Return the sum at a point."""
        highest = np.maximum.reduceat(self.intercepts + point @ self.slopes, self.starts[:-1])
        return float(self.costs @ point + self.weights @ highest)


class Vertex(NamedTuple):
    """A point, with the ties that fix it.

    Attributes
    ----------
    point, gradient : ndarray of shape (n_variables,)
        The gradient is that of the sum of the keys.
    heights : ndarray of shape (n_pieces,)
    keys, n_ties, key_shares : ndarray of shape (n_envelopes,)
    tied, envelope_of, shares : ndarray of shape (n_variables,)
        The piece, the envelope and the share of each tie.
    edges : ndarray of shape (n_variables, n_variables)
        Along each row one tie's piece gains 1 on its key, and all other ties hold.
    """

    point: Array
    gradient: Array
    heights: Array
    keys: Array
    n_ties: Array
    key_shares: Array
    tied: Array
    envelope_of: Array
    shares: Array
    edges: Array

    def held_pieces(self) -> Array:
        """Return the keys and the tied pieces, in order. At a minimum, no others are needed."""
        return np.sort(np.append(self.keys, self.tied[self.tied != COORDINATE]))


class Kinks(NamedTuple):
    """Room for the search along an edge.

    Attributes
    ----------
    rates : ndarray of shape (n_pieces,)
        How fast each piece rises.
    pieces : ndarray of shape (n_envelopes,)
        The piece that overtakes each key first.
    rising, distances : ndarray of shape (n_envelopes,)
        A list of the envelopes in which one does, and how far along the edge.
    """

    rates: Array
    pieces: Array
    rising: Array
    distances: Array
