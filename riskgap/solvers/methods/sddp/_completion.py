"""Give a stage's auxiliary variables the values of the terms that they stand for."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers.methods.sddp._objective import MEAN
from riskgap.solvers.methods.sddp._program import StageLayout
from riskgap.solvers.methods.sddp._stage import Actor
from riskgap.solvers.models._multistage import MultistageModel, StageMatrices
from riskgap.solvers.models._two_stage_matrices import Placement


def complete(
    model: MultistageModel, index: int, previous: Array, visible: Array, observed: Array
) -> Array:
    """Return the whole decisions of a stage, from the entries that a user sees."""
    stage = model.stages[index]
    if not stage.n_auxiliary:
        return visible
    units = np.append(model.previous_units(index), stage.units)
    known = np.hstack([previous, visible]) / units[: -stage.n_auxiliary]
    rest = _auxiliary_stage(stage.scaled(model.previous_units(index), model.cost_unit), observed)
    layout = StageLayout(rest, MEAN, np.zeros(0, dtype=np.intp), is_first=False, is_last=True)
    choices = Actor(layout, {}, {}).decide(known[:, rest.state_columns], observed)
    return np.hstack([visible, choices.decisions * units[-stage.n_auxiliary :]])


def _auxiliary_stage(stage: StageMatrices, observed: Array) -> StageMatrices:
    """Return the stage that decides only the auxiliary variables, under the rows that define them.

    It minimises the cost plus the strain on the user's inequalities. By cvxpy's rules of convexity
    one choice is best for each of those, so a decision that is feasible at all passes its check.
    """
    is_definition = np.char.startswith(stage.row_names, "_definition")
    sides = np.isinf(stage.row_lower).astype(float) - np.isinf(stage.row_upper)
    weights = np.append(sides * ~is_definition, 1.0)
    rows, columns = stage.places
    terms = weights[rows] * stage.entries(observed).mean(axis=0)
    costs = np.bincount(columns, terms, stage.fixed.shape[1])
    in_constraint = stage.random.rows < stage.n_rows
    own = slice(stage.n_variables - stage.n_auxiliary, None)
    return replace(
        stage,
        fixed=sparse.coo_array(sparse.vstack([stage.fixed.tocsr()[:-1], costs[None]])),
        random=Placement(*(part[in_constraint] for part in stage.random)),
        row_lower=np.where(is_definition, stage.row_lower, -np.inf),
        row_upper=np.where(is_definition, stage.row_upper, np.inf),
        lower=stage.lower[own],
        upper=stage.upper[own],
        integer=stage.integer[own],
        units=stage.units[own],
    )
