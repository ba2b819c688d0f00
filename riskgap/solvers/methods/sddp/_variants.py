"""Variants of a stage, each of which answers one question about it as a stage of its own."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from riskgap.solvers.methods.sddp._objective import MEAN
from riskgap.solvers.methods.sddp._program import StageLayout
from riskgap.solvers.models._multistage import StageMatrices


def alone(stage: StageMatrices, before: StageMatrices) -> StageLayout:
    """How little can the stage cost? It picks the previous decision too, within its bounds."""
    lower = np.append(before.lower, stage.lower)
    upper = np.append(before.upper, stage.upper)
    widened = replace(stage, lower=lower, upper=upper, integer=np.zeros(len(lower), dtype=bool))
    return StageLayout(widened, MEAN, np.zeros(0, dtype=np.intp), is_first=False, is_last=True)


def elastic(layout: StageLayout) -> StageLayout:
    """How far is the stage from feasible? It may miss each row, and the total miss is its cost."""
    stage = layout.stage
    n_slacks = 2 * stage.n_rows
    constant = stage.fixed.shape[1] - 1
    slacks = constant + np.arange(n_slacks)
    fixed, random = stage.fixed, stage.random
    # The costs stay as entries of 0, so that the stage still takes the same state.
    entries = [
        (fixed.data * (fixed.row < stage.n_rows), fixed.row, _past(fixed.col, constant, n_slacks)),
        (np.repeat([1.0, -1.0], stage.n_rows), np.tile(np.arange(stage.n_rows), 2), slacks),
        (np.ones(n_slacks), np.full(n_slacks, stage.n_rows), slacks),
    ]
    values, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    in_constraint = random.rows < stage.n_rows
    with_slacks = replace(
        stage,
        fixed=sparse.coo_array((values, (rows, columns)), (stage.n_rows + 1, slacks[-1] + 2)),
        random=random._replace(
            columns=_past(random.columns, constant, n_slacks),
            factors=random.factors * in_constraint,
            shifts=random.shifts * in_constraint,
        ),
        lower=np.append(stage.lower, np.zeros(n_slacks)),
        upper=np.append(stage.upper, np.full(n_slacks, np.inf)),
        integer=np.append(stage.integer, np.zeros(n_slacks, dtype=bool)),
    )
    return layout._replace(stage=with_slacks, objective=MEAN)


def loosened(layout: StageLayout, slack: float) -> StageLayout:
    """Is only rounding at fault? The stage may miss each row by `slack`."""
    stage = layout.stage
    loose = replace(stage, row_lower=stage.row_lower - slack, row_upper=stage.row_upper + slack)
    return layout._replace(stage=loose)


def boxed(layout: StageLayout, radius: float) -> StageLayout:
    """What can a stage do while its cuts leave it unbounded? It decides in a box about 0."""
    stage = layout.stage
    lower, upper = (np.clip(end, stage.lower, stage.upper) for end in (-radius, radius))
    return layout._replace(stage=replace(stage, lower=lower, upper=upper))


def _past(columns: np.ndarray, constant: int, n_inserted: int) -> np.ndarray:
    """Return the columns after some have been inserted before the constant's."""
    return columns + n_inserted * (columns == constant)
