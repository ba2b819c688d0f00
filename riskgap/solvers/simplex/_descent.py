"""Minimise a weighted sum of upper envelopes of affine pieces, by a simplex method with long steps.

This is the master program of Benders' method with a cut for each scenario. As a linear program it
has a column for each envelope and a row for each piece, and a general solver pays one pivot for
each kink that it crosses, so its time grows with the square of the sample. Here the basis has only
as many rows as the point has entries, and one step crosses every kink for as long as the sum falls.

In each envelope one highest piece is the *key*. A vertex is fixed by *ties*, each of which keeps
another piece level with its key. The multiplier of a tie is the share of the envelope's weight that
its piece bears, and the key bears the rest. The vertex is optimal if no share is negative.
Otherwise that piece is released, and the point moves along the *edge* that keeps the other ties.
At first the point is fixed by its own coordinates instead, which are released in the same way.

The method proves nothing: its caller gets a bound from the pieces that it ends with.

References
----------
Barrodale and Roberts (1973), "An improved algorithm for discrete l1 linear approximation".
Fourer (1985), "A simplex algorithm for piecewise-linear programming I".
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.simplex._check import dot
from riskgap.solvers.simplex._compile import entry_point, phase, signed, step
from riskgap.solvers.simplex._envelopes import (
    AT_MINIMUM,
    COORDINATE,
    ENDLESS,
    UNDER_WAY,
    Envelopes,
    Kinks,
    Vertex,
)

# An edge must fall by this much for each unit of its length.
_LEAST_FALL = 1e-10
# A piece must gain this much on its key for each unit of an edge's length to count as rising.
_LEAST_GAIN = 1e-9
# An entry of an edge this small is what rounding left of a 0.
_ZERO = 1e-15


@entry_point
def descend(envelopes: Envelopes, vertex: Vertex, kinks: Kinks, n_steps: int) -> tuple[int, int]:
    """Take up to `n_steps` steps. Return the status, and the number of steps that were taken."""
    for count in range(n_steps):
        _find_shares(envelopes.weights, vertex)
        tie, releases_key = _choose_release(vertex)
        if tie < 0:
            return AT_MINIMUM, count
        if releases_key:
            _swap_key(envelopes, vertex, tie)
        fall = _turn_downhill(vertex.edges[tie], vertex.gradient)
        if not _move(envelopes, vertex, kinks, tie, fall):
            return ENDLESS, count
    return UNDER_WAY, n_steps


@step
def _find_shares(weights: Array, vertex: Vertex) -> None:
    """Write the share of each tied piece, and of the key of each envelope that has ties."""
    for tie in range(len(vertex.point)):
        vertex.shares[tie] = -dot(vertex.edges[tie], vertex.gradient)
        vertex.key_shares[vertex.envelope_of[tie]] = weights[vertex.envelope_of[tie]]
    for tie in range(len(vertex.point)):
        if vertex.tied[tie] != COORDINATE:
            vertex.key_shares[vertex.envelope_of[tie]] -= vertex.shares[tie]


@step
def _choose_release(vertex: Vertex) -> tuple[int, bool]:
    """Return the tie whose release leads down most steeply, or -1, and if its key is to fall."""
    chosen = -1
    steepest = _LEAST_FALL**2
    releases_key = False
    for tie in range(len(vertex.point)):
        share = vertex.shares[tie]
        if vertex.tied[tie] == COORDINATE:
            fall, is_key = abs(share), False
        else:
            key_share = vertex.key_shares[vertex.envelope_of[tie]]
            fall, is_key = -min(share, key_share), key_share < share
        if fall > 0:
            steepness = fall**2 / dot(vertex.edges[tie], vertex.edges[tie])
            if steepness > steepest:
                chosen, steepest, releases_key = tie, steepness, is_key
    return chosen, releases_key


@step
def _turn_downhill(edge: Array, gradient: Array) -> float:
    """Reverse an edge if the sum rises along it, and return how fast it then falls."""
    slope = dot(edge, gradient)
    if slope > 0:
        for j in range(len(edge)):
            edge[j] = -edge[j]
    return abs(slope)


@step
def _swap_key(envelopes: Envelopes, vertex: Vertex, tie: int) -> None:
    """Make a tie's piece the key of its envelope, and tie the old key in its place."""
    envelope = vertex.envelope_of[tie]
    old_key = vertex.keys[envelope]
    _set_key(envelopes, vertex, envelope, vertex.tied[tie])
    vertex.tied[tie] = old_key
    # The old key falls where all the envelope's other tied pieces rise together.
    for other in range(len(vertex.point)):
        is_tied_here = vertex.tied[other] != COORDINATE and vertex.envelope_of[other] == envelope
        if is_tied_here and other != tie:
            _add_multiple(vertex.edges[tie], 1.0, vertex.edges[other])


@step
def _set_key(envelopes: Envelopes, vertex: Vertex, envelope: int, piece: int) -> None:
    """Make `piece` the key of its envelope, which changes the gradient."""
    old_key = vertex.keys[envelope]
    for j in range(len(vertex.point)):
        change = envelopes.slopes[j, piece] - envelopes.slopes[j, old_key]
        vertex.gradient[j] += envelopes.weights[envelope] * change
    vertex.keys[envelope] = piece


@phase
def _move(envelopes: Envelopes, vertex: Vertex, kinks: Kinks, tie: int, fall: float) -> bool:
    """Release a tie, follow its edge for as long as that pays, and tie the piece that ends it.

    Return False if nothing ends it.
    """
    if vertex.tied[tie] != COORDINATE:
        vertex.n_ties[vertex.envelope_of[tie]] -= 1
    edge = vertex.edges[tie]
    _find_rates(envelopes.slopes, edge, kinks.rates)
    least_gain = _LEAST_GAIN * np.sqrt(dot(edge, edge))
    n_rising = 0
    for envelope in range(len(vertex.keys)):
        distance = _find_kink(envelopes.starts, vertex, kinks, envelope, least_gain)
        kinks.rising[n_rising] = envelope
        kinks.distances[n_rising] = distance
        n_rising += distance < np.inf

    while True:
        nearest = _argmin(kinks.distances, n_rising)
        if nearest < 0:
            return False
        envelope = kinks.rising[nearest]
        piece = kinks.pieces[envelope]
        gain = kinks.rates[piece] - kinks.rates[vertex.keys[envelope]]
        fall -= envelopes.weights[envelope] * gain
        # A kink of an envelope that has ties cannot be crossed, since that would break them.
        if fall <= 0 or vertex.n_ties[envelope]:
            break
        _set_key(envelopes, vertex, envelope, piece)
        kinks.distances[nearest] = _find_kink(envelopes.starts, vertex, kinks, envelope, least_gain)

    distance = max(kinks.distances[nearest], 0.0)
    _add_multiple(vertex.point, distance, edge)
    _add_multiple(vertex.heights, distance, kinks.rates)
    _tie(envelopes.slopes, vertex, tie, envelope, piece)
    return True


@step
def _find_rates(slopes: Array, edge: Array, rates: Array) -> None:
    """Write how fast each piece rises along an edge."""
    for piece in range(len(rates)):
        rates[piece] = 0.0
    for j in range(len(edge)):
        if abs(edge[j]) > _ZERO:
            _add_multiple(rates, edge[j], slopes[j])


@step
def _find_kink(
    starts: Array, vertex: Vertex, kinks: Kinks, envelope: int, least_gain: float
) -> float:
    """Write which piece of an envelope overtakes its key first, and return at what distance."""
    key = vertex.keys[envelope]
    nearest = np.inf
    first = key
    for piece in range(np.uint64(starts[envelope]), np.uint64(starts[envelope + 1])):
        gain = kinks.rates[piece] - kinks.rates[key]
        distance = (vertex.heights[key] - vertex.heights[piece]) / gain
        distance = distance if gain > least_gain else np.inf
        first = signed(piece) if distance < nearest else first
        nearest = min(nearest, distance)
    kinks.pieces[envelope] = first
    return nearest


@step
def _tie(slopes: Array, vertex: Vertex, tie: int, envelope: int, piece: int) -> None:
    """Let a piece take the place of a released tie, and turn the edges so that they keep it."""
    row, edge = vertex.shares, vertex.edges[tie]
    for j in range(len(row)):
        row[j] = slopes[j, piece] - slopes[j, vertex.keys[envelope]]
    pivot = dot(row, edge)
    for j in range(len(row)):
        edge[j] /= pivot
    for other in range(len(row)):
        if other != tie:
            _add_multiple(vertex.edges[other], -dot(row, vertex.edges[other]), edge)
    vertex.tied[tie] = piece
    vertex.envelope_of[tie] = envelope
    vertex.n_ties[envelope] += 1


@step
def _argmin(values: Array, count: int) -> int:
    """Return the place of the least of the first few values, or -1 if none is finite."""
    place = -1
    least = np.inf
    for k in range(count):
        if values[k] < least:
            place, least = k, values[k]
    return place


@step
def _add_multiple(target: Array, multiple: float, vector: Array) -> None:
    """Add a multiple of `vector` to `target`."""
    for k in range(len(target)):
        target[k] += multiple * vector[k]
