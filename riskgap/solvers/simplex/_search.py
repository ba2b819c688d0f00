"""Start the search for the minimum of a sum of envelopes, and run it within the budget."""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._budget import add_work, check_deadline
from riskgap.solvers.simplex._envelopes import (
    AT_MINIMUM,
    COORDINATE,
    UNDER_WAY,
    Envelopes,
    Kinks,
    Vertex,
)

# The search lowers all but the first piece of each envelope by up to this much, so that no more
# pieces meet at a vertex than must.
_JITTER = 1e-10
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_MAX_STEPS_PER_VARIABLE = 100
# The compiled code returns after about this much work, for the clock and for Ctrl-C.
_WORK_PER_CALL = 0.02
_WORK_PER_SLOPE = 1.5e-10
_WORK_PER_PIECE = 3e-9


def find_minimum(envelopes: Envelopes, start: Array) -> tuple[int, Vertex]:
    """Search from `start`, and return the status and the last vertex.

    If the sum falls without end, the keys are the pieces that are highest far along that edge.
    """
    # Importing numba takes longer than many a whole bound, so it waits until it is needed.
    from riskgap.solvers.simplex._descent import descend

    d, n_pieces = envelopes.slopes.shape
    n = len(envelopes.weights)
    vertex = _first_vertex(envelopes, start)
    kinks = Kinks(np.zeros(n_pieces), np.zeros(n, np.int64), np.zeros(n, np.int64), np.zeros(n))
    step_work = _WORK_PER_SLOPE * d * (n_pieces + 4 * d) + _WORK_PER_PIECE * n_pieces
    steps_per_call = 1 + int(_WORK_PER_CALL / step_work)
    for _ in range(0, _MAX_STEPS_PER_VARIABLE * d, steps_per_call):
        check_deadline()
        status, n_steps = descend(envelopes, vertex, kinks, steps_per_call)
        add_work(n_steps * step_work)
        if status != UNDER_WAY:
            break
    return status, _without_jitter(envelopes, vertex) if status == AT_MINIMUM else vertex


def _without_jitter(envelopes: Envelopes, vertex: Vertex) -> Vertex:
    """Return the vertex at the point where its ties hold for the true pieces."""
    ties = np.flatnonzero(vertex.tied != COORDINATE)
    pairs = np.array([vertex.keys[vertex.envelope_of[ties]], vertex.tied[ties]])
    of_keys, of_tied = envelopes.intercepts[pairs] + envelopes.slopes.T[pairs] @ vertex.point
    return vertex._replace(point=vertex.point + (of_keys - of_tied) @ vertex.edges[ties])


def _first_vertex(envelopes: Envelopes, start: Array) -> Vertex:
    costs, slopes, intercepts, starts, weights = envelopes
    d, n_pieces = slopes.shape
    jitter = _JITTER * (np.arange(n_pieces) * _GOLDEN_RATIO % 1)
    jitter[starts[:-1]] = 0.0
    heights = intercepts + start @ slopes - jitter
    is_highest = heights >= np.maximum.reduceat(heights, starts[:-1]).repeat(np.diff(starts))
    keys = np.maximum.reduceat(np.arange(n_pieces) * is_highest, starts[:-1])
    return Vertex(
        point=start.copy(),
        gradient=costs + slopes[:, keys] @ weights,
        heights=heights,
        keys=keys,
        n_ties=np.zeros(len(keys), dtype=np.int64),
        key_shares=np.zeros(len(keys)),
        tied=np.full(d, COORDINATE),
        envelope_of=np.zeros(d, dtype=np.int64),
        shares=np.zeros(d),
        edges=np.eye(d),
    )
