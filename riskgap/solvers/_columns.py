"""Hand the data of a linear model to the check for nearly parallel columns."""

from weakref import WeakKeyDictionary

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.lp._parallel import (
    FAR,
    Block,
    check_columns,
    could_cancel,
    reaches_far,
    telling_outcomes,
)
from riskgap.solvers.models._base import SampleModel
from riskgap.solvers.models._polyhedron import Polyhedron
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices
from riskgap.solvers.stages._two_stage_model import TwoStageModel

# For the data that have passed once, whether another sample could make their columns cancel.
_depends_on_sample: WeakKeyDictionary[TwoStageMatrices, bool] = WeakKeyDictionary()


def check_model(model: SampleModel) -> None:
    """Raise `FlatValleyError` if columns of a linear or two-stage model almost cancel."""
    if isinstance(model, TwoStageModel):
        if _depends_on_sample.get(model.data, True):
            _check_two_stage(model)
    elif model.jacobian is not None and model.region is not None:
        _check_linear(model.jacobian, model.region)


def _check_linear(jacobian: Array, region: Polyhedron) -> None:
    if reaches_far(region.lower / region.units, region.upper / region.units):
        k, d = region.matrix.shape
        blocks = [_constraints(region), (k, np.arange(d), telling_outcomes(jacobian, d))]
        check_columns(blocks, region.lower, region.upper, region.units)


def _check_two_stage(model: TwoStageModel) -> None:
    """Check the matrix [[A, 0], [T, W], [c, q]]."""
    data = model.data
    first = model.region
    k, d = first.matrix.shape
    cost_row = k + len(data.h)
    costs = np.append(data.c, data.q)
    blocks = [
        _constraints(first),
        (k + data.T[0], data.T[1], data.T[2]),
        (k + data.W[0], d + data.W[1], data.W[2]),
        (cost_row, np.arange(len(costs)), costs),
    ]
    T, W, c, q = (data.random[part] for part in ("T", "W", "c", "q"))
    random = [
        (k + T.rows, T.columns, T),
        (k + W.rows, d + W.columns, W),
        (cost_row, c.rows, c),
        (cost_row, d + q.rows, q),
    ]
    scenarios = telling_outcomes(model.scenarios, d)
    varying = [(i, j, place.values(scenarios)) for i, j, place in random if len(place.rows)]
    lower = np.append(first.lower, data.lower)
    variables = (lower, np.append(first.upper, data.upper), model.scaling.units)
    check_columns(blocks + varying, *variables)
    if data not in _depends_on_sample:
        _depends_on_sample[data] = bool(varying) and could_cancel(
            _outside_rows_of(varying, blocks), *variables
        )


def _outside_rows_of(varying: list[Block], blocks: list[Block]) -> list[Block]:
    """Return the blocks with zeros in every row that has a random entry."""
    random_rows = np.hstack([rows for rows, _, _ in varying])
    return [(i, j, np.where(np.isin(i, random_rows), 0.0, values)) for i, j, values in blocks]


def _constraints(region: Polyhedron) -> Block:
    """Return the rows that can close a valley: not mere bounds, and with a limit within reach."""
    rows, columns, values = region.entry_rows, region.matrix.indices, region.matrix.data
    sizes = np.bincount(rows, np.abs(values) * region.units[columns], len(region.row_lower))
    is_near = np.minimum(np.abs(region.row_lower), np.abs(region.row_upper)) <= FAR * sizes
    kept = (is_near & (np.diff(region.matrix.indptr) > 1))[rows]
    return rows[kept], columns[kept], values[kept]
