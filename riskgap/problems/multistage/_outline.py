"""The model of a policy as its user knows it: the names, the sense and the initial state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from riskgap._entries import entry_names
from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.problems._constraints import as_vector
from riskgap.problems._names import Axis, labels_of
from riskgap.problems.multistage._named import NamedArray
from riskgap.problems.multistage._stage import Stage
from riskgap.solvers.multistage import MultistageModel, StageMatrices

# Two models are the same if their numbers differ by no more than this share.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Outline:
    """All that a policy must know of its problem to be asked and saved. The laws are not in it.

    Attributes
    ----------
    model : MultistageModel
    sign : float
        1 if the user minimises, and -1 if the costs are minus the user's objective.
    observed_names : list of list of str
        The names of each stage's observed values, without the regime.
    initial_state : NamedArray
        What comes before stage 0. It is empty unless that stage has an `initial_state`.
    initial_terms : ndarray of shape (n_rows + 1, len(initial_state))
        Its coefficients in the rows of stage 0, with the cost's last.
    """

    model: MultistageModel
    sign: float
    observed_names: list[list[str]]
    initial_state: NamedArray
    initial_terms: Array

    @staticmethod
    def of(model: MultistageModel, stages: Sequence[Stage], sign: float) -> "Outline":
        """Return the outline of the model that was compiled from these stages."""
        has_regime = model.initial_regime is not None
        widths = [max(width - has_regime, 0) for width in model.widths]
        names = [_observed_names(*pair) for pair in zip(stages, widths, strict=True)]
        state = _initial_state(stages[0])
        terms = np.zeros((model.stages[0].n_rows + 1, len(state)))
        if (T := stages[0].T) is not None:
            rows = sparse.csr_array(T).toarray()
            axis = Axis(model.stages[0].row_names[: len(rows)])
            terms[: len(rows)] = rows[axis.order(labels_of(T) or range(len(rows)), "T")]
        if stages[0].c is not None:
            terms[-1] = sign * as_vector(stages[0].c, "c")
        return Outline(model, sign, names, state, terms)

    @property
    def shape(self) -> tuple[tuple[int, int], ...]:
        """The number of observed values and of variables in each stage."""
        return tuple((stage.n_observed, stage.n_variables) for stage in self.model.stages)

    def variable_names(self, index: int) -> list[str]:
        """Return the names of a stage's variables, without the auxiliary ones."""
        stage = self.model.stages[index]
        return stage.variable_names[: stage.n_visible]

    def constraints(self, index: int) -> dict[str, int]:
        """Return the row of each constraint of a stage that the user wrote."""
        stage = self.model.stages[index]
        used = np.unique(stage.places[0])
        names = {stage.row_names[row]: int(row) for row in used[used < stage.n_rows]}
        return {name: row for name, row in names.items() if not name.startswith("_")}

    def named_duals(self, index: int, duals: Array) -> NamedArray:
        """Return the duals of a stage's rows by constraint, and in the sense of the objective."""
        rows = self.constraints(index)
        return NamedArray(self.sign * duals[..., list(rows.values())] + 0.0, rows)

    def first_stage(self, state: Array, right_sides: dict[int, float]) -> StageMatrices:
        """Return stage 0 after another initial state, and with other right sides in some rows."""
        stage = self.model.stages[0]
        matrix = stage.fixed.tolil()
        constants = matrix[:, [-1]].toarray().ravel() - self.initial_terms @ self.initial_state
        for row, value in right_sides.items():
            constants[row] = -value
        matrix[:, [-1]] = (constants + self.initial_terms @ state)[:, None]
        return replace(stage, fixed=sparse.coo_array(matrix))

    def difference(self, other: "Outline") -> str:
        """Return the first thing in which two models of one shape differ, or "" if they agree."""
        pairs = zip(self.model.stages, other.model.stages, strict=True)
        for index, (own, theirs) in enumerate(pairs):
            if what := _difference(own, theirs):
                return f"{what} in stage {index}"
        return "" if self.model.initial_regime == other.model.initial_regime else "the first regime"


def _observed_names(stage: Stage, width: int) -> list[str]:
    law: Any = stage.distribution
    if stage.observed_names is not None:
        if len(stage.observed_names) != width:
            raise InputError(
                f"A stage observes {width} values, and has the observed_names "
                f"{list(stage.observed_names)}."
            )
        return [str(name) for name in stage.observed_names]
    if isinstance(law, pd.DataFrame) and law.shape[1] == width:
        return [str(name) for name in law.columns]
    if isinstance(law, pd.Series) and law.name is not None:
        return [str(law.name)]
    return entry_names("observed", (width,))


def _initial_state(first: Stage) -> NamedArray:
    if first.initial_state is None or not len(first.initial_state):
        return NamedArray([], [])
    values = as_vector(first.initial_state, "initial_state")
    names = first.state_names
    return NamedArray(values, entry_names("state", values.shape) if names is None else names)


def _difference(own: StageMatrices, other: StageMatrices) -> str:
    if own.variable_names != other.variable_names:
        return "the names of the variables"
    limits = [np.concatenate([each.lower, each.upper, each.integer]) for each in (own, other)]
    if not np.allclose(limits[0], limits[1], rtol=_ROUNDING, atol=0):
        return "the bounds or the integers"
    senses = [np.append(each.row_lower, each.row_upper) for each in (own, other)]
    if not np.array_equal(senses[0], senses[1]):
        return "the number or the senses of the constraints"
    # Both matrices are affine in the observed values, so two unrelated points tell them apart.
    for observed in np.random.default_rng(0).uniform(1, 2, (2, 1, own.n_observed)):
        first, second = (
            sparse.csr_array((each.entries(observed)[0], each.places), own.fixed.shape)
            for each in (own, other)
        )
        rows, _ = (abs(first - second) > _ROUNDING * abs(first)).nonzero()
        if len(rows):
            is_cost = rows[0] == own.n_rows
            return "the costs" if is_cost else f"the constraint {own.row_names[rows[0]]}"
    return ""
