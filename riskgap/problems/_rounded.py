"""Move a candidate that rounding made infeasible to the nearest feasible point.

A value that is written with k decimals stands for any number within half a unit of its last
place. If those numbers include a feasible point, then rounding explains the violation.
"""

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError
from riskgap.risk import Expectation
from riskgap.solvers import LinearModel, Polyhedron, SolverOptions, minimize

# A value such as 0.3 counts as 0.30. Moving it by up to 0.05 would make it another decision.
_DECIMALS = range(2, 13)
# The values may have been stored in single precision.
_STORAGE_ERROR = 1e-7
# A zero seldom comes from rounding, so zeros move last. Together they may take only this share of
# the decision's size, or else many assets that are not held could make up for any missing weight.
_ZERO_PENALTY = 100.0
_ZERO_SHARE = 0.01


def undo_rounding(region: Polyhedron, point: Array, size: int) -> Array | None:
    """Return the nearest decision in `region` that rounds to the given one, or None.

    The decision is the first `size` entries of `point`. Any others are auxiliary, and move freely.
    Integers do not move. The distance is the sum of the moves. Adding the largest move to it
    spreads a correction evenly.
    """
    x = point[:size]
    is_integer = region.integer[:size]
    decimals = _decimals(x[~is_integer])
    if decimals is None or is_integer.all():
        return None
    radius = 0.5 * 10.0**-decimals
    start = np.where(region.integer, np.round(point), point)
    if not np.allclose(start, point, rtol=0, atol=1e-5):
        return None

    moves = _least_moves(region, start, radius, np.where(x == 0, _ZERO_PENALTY, 1.0))
    if moves is None:
        return None
    moved = start + moves
    is_explained = np.abs(moved[:size][x == 0]).sum() <= _ZERO_SHARE * np.abs(x).sum()
    if not is_explained or region.violation(moved) is not None:
        return None
    return region.snap(moved)[:size]


def describe_move(given: Array, moved: Array, names: list[str] | None) -> str:
    """Return the note that says how far a rounded candidate was moved."""
    distances = np.abs(moved - given)
    farthest = int(distances.argmax())
    name = names[farthest] if names else f"x[{farthest}]"
    return (
        "The candidate is infeasible by no more than its rounding, so it was moved to the nearest "
        f"feasible point: by {distances.sum():.3g} in all, and by at most "
        f"{distances[farthest]:.3g} in one variable ({name}). The result is for that point."
    )


def _decimals(values: Array) -> int | None:
    """Return the number of decimals that the values are written with, if they are rounded."""
    for decimals in _DECIMALS:
        if np.allclose(np.round(values, decimals), values, rtol=_STORAGE_ERROR, atol=1e-15):
            return decimals
    return None


def _least_moves(region: Polyhedron, start: Array, radius: float, costs: Array) -> Array | None:
    """Return the cheapest moves from `start` into the region, or None if there are none.

    The entries that have `costs` move by at most `radius`. The linear program counts in that unit,
    and its variables are the moves, the size of each move that has a cost, and the largest size.
    """
    n = len(start)
    d = len(costs)
    # Rows of integers alone cannot be mended. The caller checks them.
    rows = np.flatnonzero(abs(region.matrix) @ ~region.integer > 0)
    activity = region.matrix @ start
    costed = sparse.eye_array(d, n)
    sizes = sparse.eye_array(d)
    matrix = sparse.block_array(
        [
            [region.matrix[rows], None, None],
            [costed, -sizes, None],
            [-costed, -sizes, None],
            [None, sizes, -costs[:, None]],
        ],
        format="csr",
    )
    # The slack keeps a value that was rounded from exactly one half within reach.
    reach = 1 + 1e-6
    lower = np.where(region.integer, 0.0, (region.lower - start) / radius)
    upper = np.where(region.integer, 0.0, (region.upper - start) / radius)
    lower[:d] = np.maximum(lower[:d], -reach)
    upper[:d] = np.minimum(upper[:d], reach)
    if (lower > upper).any():
        return None
    program = Polyhedron(
        matrix=matrix,
        row_lower=np.append((region.row_lower - activity)[rows] / radius, np.full(3 * d, -np.inf)),
        row_upper=np.append((region.row_upper - activity)[rows] / radius, np.zeros(3 * d)),
        lower=np.append(lower, np.zeros(d + 1)),
        upper=np.append(upper, np.full(d + 1, reach)),
        integer=np.zeros(n + d + 1, dtype=bool),
        units=np.ones(n + d + 1),
        row_factors=np.ones(matrix.shape[0]),
    )
    objective = np.concatenate([np.zeros(n), costs, [1.0]])
    model = LinearModel(objective[None], program)
    # The moves are near 1 already. Limits that are only float noise would suggest another unit.
    model.region = program.in_units(program.units)
    model.cost_unit = 1.0
    try:
        return radius * minimize(model, Expectation(), np.ones(1), None, SolverOptions()).x[:n]
    except InfeasibleError:
        return None
