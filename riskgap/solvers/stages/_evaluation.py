"""The losses of a two-stage model, and their subgradients, in many scenarios.

The loss of a decision x is offset + c x + Q(r). Here Q is the least cost of the second stage, and
r = h - T x is its right-hand side. The second stage's dual solution p is a subgradient of Q, so
c - p T is a subgradient of the loss.
"""

from typing import Any

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError
from riskgap.solvers._budget import add_work
from riskgap.solvers._options import SolverOptions
from riskgap.solvers.models._base import Tangents, describe
from riskgap.solvers.models._scaling import Scaling
from riskgap.solvers.models._two_stage_matrices import Placement, TwoStageMatrices
from riskgap.solvers.stages._integer import IntegerRecourse
from riskgap.solvers.stages._recourse_program import RightHandSides
from riskgap.solvers.stages._second_stage import SecondStage

# Scenarios go in chunks of at most this many rows and values, which bounds the memory.
_CHUNK_ROWS = 1 << 14
_CHUNK_VALUES = 1 << 21
# A matrix with at most this many entries is kept dense, since a sparse product is all overhead.
_DENSE_ENTRIES = 4096
# The work of the products here: for each call, and for each number that a scenario has.
_WORK_PER_CALL = 1e-4
_WORK_PER_VALUE = 6e-9


class Recourse:
    """The losses of a two-stage model, scaled for scenarios like `examples`.

    Attributes
    ----------
    scaling : Scaling
        The scaling of both stages together.
    is_bunched : bool
        Whether the second stage is tiny, and only its right-hand side varies.
    """

    def __init__(self, data: TwoStageMatrices, examples: Array, options: SolverOptions) -> None:
        self._data = data
        self.scaling = data.scaling(examples)
        k, d = data.region.matrix.shape
        m = len(data.h)
        self._row_factors = self.scaling.row_factors[k:]
        self._chunk = int(np.clip(_CHUNK_VALUES // max(m, examples.shape[1]), 1, _CHUNK_ROWS))
        self._fixed_T = _matrix(data.T, (m, d))

        # The random terms of r are those of h and those of T. Each multiplies one entry of
        # (-x, 1), so h counts as the column d of T.
        h = data.random["h"]
        T = data.random["T"]
        h_as_column = h._replace(columns=np.full(len(h.rows), d))
        self._terms = Placement(*map(np.concatenate, zip(h_as_column, T, strict=True)))
        self._random_rows, places = np.unique(self._terms.rows, return_inverse=True)
        self._sum_terms_by_row = _matrix(
            (places, np.arange(len(places)), self._row_factors[self._terms.rows]),
            (len(self._random_rows), len(places)),
        )
        self._sum_T_by_column = _matrix((np.arange(len(T.rows)), T.columns, 1.0), (len(T.rows), d))

        own_scaling = Scaling(self._row_factors, self.scaling.units[d:], self.scaling.cost_unit)
        self._second_stage = SecondStage(data, own_scaling, self._random_rows, options)
        self.is_bunched = self._second_stage.is_bunched
        self._integer = IntegerRecourse(data, self.scaling, options) if data.integer.any() else None

    def losses(self, x: Array, scenarios: Array) -> Array:
        """Return the losses, or raise an error that names a scenario without a recourse.

        With integers they are those of incumbents, so they can only be too high.
        """
        if self._integer is not None:
            return self._integer.losses(x, scenarios)
        losses = np.empty(len(scenarios))
        for part in self._chunks(scenarios):
            chunk = scenarios[part]
            rhs = self._right_hand_sides(x, self._random_terms(chunk))
            costs, infeasible = self._second_stage.least_costs(chunk, rhs)
            if infeasible is not None:
                raise InfeasibleError(
                    f"The recourse is infeasible in scenario {part.start + infeasible}, "
                    f"{describe(chunk[infeasible])}: this decision has no finite loss there."
                )
            losses[part] = costs * self.scaling.cost_unit + self._first_stage_costs(x, chunk)
        return losses

    def tangents(self, x: Array, scenarios: Array, bases: Array) -> Tangents:
        """Return the losses with their subgradients. `bases` keeps each scenario's last basis."""
        if len(scenarios) <= self._chunk:
            return self._tangents_of_chunk(x, scenarios, bases)
        parts = self._chunks(scenarios)
        results = [self._tangents_of_chunk(x, scenarios[part], bases[part]) for part in parts]
        return Tangents(*map(np.concatenate, zip(*results, strict=True)))

    def _tangents_of_chunk(self, x: Array, scenarios: Array, bases: Array) -> Tangents:
        terms = self._random_terms(scenarios)
        rhs = self._right_hand_sides(x, terms)
        costs, duals, infeasible = self._second_stage.optima(scenarios, rhs, bases)
        # An infeasible scenario's tangent is that of its violation, without the first stage's cost.
        feasible = ~infeasible
        values = costs * self.scaling.cost_unit + self._first_stage_costs(x, scenarios) * feasible

        duals *= self._row_factors * self.scaling.cost_unit
        slopes = feasible[:, None] * self._data.c - duals @ self._fixed_T
        T = self._data.random["T"]
        if len(T.rows):
            T_entries = terms[-len(T.rows) :].T
            slopes -= (duals[:, T.rows] * T_entries) @ self._sum_T_by_column
        c = self._data.random["c"]
        if len(c.rows):
            slopes[:, c.rows] += c.values(scenarios) * feasible[:, None]
        return Tangents(values, slopes, infeasible)

    def _chunks(self, scenarios: Array) -> list[slice]:
        return [slice(i, i + self._chunk) for i in range(0, len(scenarios), self._chunk)]

    def _random_terms(self, scenarios: Array) -> Array:
        """Return the random entries of h and then of T, with one column for each scenario."""
        terms = self._terms
        return (
            scenarios.T.take(terms.sources, axis=0) * terms.factors[:, None] + terms.shifts[:, None]
        )

    def _right_hand_sides(self, x: Array, terms: Array) -> RightHandSides:
        base = (self._data.h - self._fixed_T @ x) * self._row_factors
        multipliers = np.concatenate([-x, [1.0]]).take(self._terms.columns)[:, None]
        deltas = self._sum_terms_by_row @ (terms * multipliers)
        add_work(
            _WORK_PER_CALL + _WORK_PER_VALUE * terms.shape[1] * (len(terms) + len(base) + len(x))
        )
        return RightHandSides(base, self._random_rows, deltas)

    def _first_stage_costs(self, x: Array, scenarios: Array) -> Any:
        """Return offset + c x: one number, or one for each scenario if any of it is random."""
        c = self._data.random["c"]
        offset = self._data.random["offset"]
        costs: Any = self._data.offset + self._data.c @ x
        if len(c.rows) or len(offset.rows):
            costs += c.values(scenarios) @ x[c.rows] + offset.values(scenarios).sum(axis=1)
        return costs


def _matrix(entries: tuple[Array, Array, Any], shape: tuple[int, int]) -> Any:
    """Return the matrix with these rows, columns and values: dense if it is small."""
    rows, columns, values = entries
    if shape[0] * shape[1] > _DENSE_ENTRIES:
        return sparse.csr_array((np.broadcast_to(values, rows.shape), (rows, columns)), shape=shape)
    matrix = np.zeros(shape)
    matrix[rows, columns] = values
    return matrix
