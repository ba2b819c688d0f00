"""Hand each stage of a model to the check for nearly parallel columns."""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.lp._parallel import Block, check_columns, reaches_far, telling_outcomes
from riskgap.solvers.models._multistage import MultistageModel, StageMatrices, split_paths


def check_stages(model: MultistageModel, paths: Array) -> None:
    """Raise `FlatValleyError` if columns of a stage almost cancel, in its rows and the next's."""
    observed = split_paths(paths, model.widths)
    for index, stage in enumerate(model.stages):
        if not reaches_far(stage.lower / stage.units, stage.upper / stage.units):
            continue
        size = stage.n_variables
        blocks = _blocks(stage, observed[index], stage.n_previous, size, first_row=0)
        if index + 1 < len(model.stages):
            after = model.stages[index + 1]
            blocks += _blocks(after, observed[index + 1], 0, size, first_row=stage.n_rows + 1)
        if blocks:
            check_columns(blocks, stage.lower, stage.upper, stage.units)


def _blocks(
    stage: StageMatrices, observed: Array, first_column: int, size: int, first_row: int
) -> list[Block]:
    """Return the fixed and the random entries in `size` columns of a stage."""
    fixed, random = stage.fixed, stage.random
    tables = [
        (fixed.row, fixed.col, fixed.data),
        (random.rows, random.columns, random.values(telling_outcomes(observed, size))),
    ]
    blocks: list[Block] = []
    for rows, columns, values in tables:
        kept = np.flatnonzero((columns >= first_column) & (columns < first_column + size))
        if len(kept):
            blocks.append((first_row + rows[kept], columns[kept] - first_column, values[..., kept]))
    return blocks
