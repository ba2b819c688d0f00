"""Recognise a linear or a two-stage linear program in a compiled cvxpy model.

The compiled model is one matrix. Without the decision's columns it falls apart into blocks. A block
that enters one scenario's loss is that scenario's recourse, and all others belong to the first
stage. If every scenario's recourse has the same shape, the entries that differ between them are
the random entries of a two-stage program.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from riskgap._typing import Array
from riskgap.solvers._options import SolverOptions
from riskgap.solvers.conic._form import ConicForm
from riskgap.solvers.models._base import SampleModel
from riskgap.solvers.models._linear import LinearModel
from riskgap.solvers.models._polyhedron import Polyhedron
from riskgap.solvers.models._two_stage_matrices import Placement, TwoStageMatrices
from riskgap.solvers.stages._two_stage_model import TwoStageModel

_FIRST_STAGE = -1
# The tuned methods are dense in the first stage, so it may gain only this many auxiliary variables
# for each entry of the decision.
_AUXILIARIES_PER_VARIABLE = 10
# Scenarios whose entries stand in different places would fill a table that is mostly zeros.
_MAX_FILL = 10


class Rows(NamedTuple):
    """Constraints `matrix @ v <= limits`, some of which are equalities."""

    matrix: sparse.csr_array
    limits: Array
    is_equality: Array

    def take(self, rows: Array, columns: Array) -> "Rows":
        return Rows(self.matrix[rows][:, columns], self.limits[rows], self.is_equality[rows])


def linearize(
    form: ConicForm, decision: slice, epigraph: slice, integer: Array, options: SolverOptions
) -> SampleModel | None:
    """Return the linear model that `form` holds, or None if it holds none.

    The columns `epigraph` stand only in the rows loss <= epigraph. The model's variables start with
    those of `decision`, of which the mask `integer` marks the whole numbers.
    """
    if not form.is_linear:
        return None
    columns = np.arange(len(form.costs))
    loss_rows = form.matrix.tocsc()[:, epigraph].indices
    losses, offsets = form.matrix[loss_rows], -form.limits[loss_rows]
    others = np.delete(np.arange(len(form.limits)), loss_rows)
    rows = Rows(form.matrix[others], form.limits[others], others < form.cones.n_equalities)
    is_integer = form.integer.copy()
    is_integer[decision] = integer

    added = np.delete(columns, np.r_[decision, epigraph])
    column_owners, row_owners = _find_owners(rows.matrix[:, added], losses[:, added])
    first = np.append(columns[decision], added[column_owners == _FIRST_STAGE])
    if len(first) > (1 + _AUXILIARIES_PER_VARIABLE) * len(integer):
        return None
    region = _region(
        rows.take(np.flatnonzero(row_owners == _FIRST_STAGE), first), is_integer[first]
    )
    if (column_owners == _FIRST_STAGE).all():
        return affine_model(losses[:, first].toarray(), offsets, region)

    own_columns = _by_scenario(column_owners, len(offsets))
    own_rows = _by_scenario(row_owners, len(offsets))
    if own_columns is None or own_rows is None:
        return None
    blocks = _Blocks(first, added[own_columns], own_rows, len(columns))
    return blocks.two_stage_model(rows, losses, offsets, region, is_integer, options)


def as_polyhedron(form: ConicForm, integer: Array) -> Polyhedron:
    """Return the feasible set of a linear form, whose columns under `integer` are whole."""
    is_equality: Array = np.arange(len(form.limits)) < form.cones.n_equalities
    return _region(Rows(form.matrix, form.limits, is_equality), integer)


def _find_owners(constraints: sparse.csr_array, losses: sparse.csr_array) -> tuple[Array, Array]:
    """Return the scenario to which each column and each row belongs, or `_FIRST_STAGE`."""
    n_rows, n_columns = constraints.shape
    entries = constraints.tocoo()
    edges = (np.ones(entries.nnz), (entries.col, n_columns + entries.row))
    graph = sparse.csr_array(edges, shape=(n_columns + n_rows,) * 2)
    n_blocks, blocks = connected_components(graph, directed=False)

    costs = losses.tocoo()
    earliest, latest = np.full(n_blocks, losses.shape[0]), np.full(n_blocks, -1)
    np.minimum.at(earliest, blocks[costs.col], costs.row)
    np.maximum.at(latest, blocks[costs.col], costs.row)
    owners = np.where(earliest == latest, latest, _FIRST_STAGE)[blocks]
    return owners[:n_columns], owners[n_columns:]


def _by_scenario(owners: Array, n_scenarios: int) -> Array | None:
    """Return each scenario's indices in a row of their own, or None if their numbers differ."""
    owned = np.flatnonzero(owners != _FIRST_STAGE)
    counts = np.bincount(owners[owned], minlength=n_scenarios)
    if not counts.min() == counts.max() > 0:
        return None
    return owned[np.argsort(owners[owned], kind="stable")].reshape(n_scenarios, -1)


def split_bounds(rows: Rows, eligible: Array) -> tuple[Array, Array, Array]:
    """Return the bounds that the `eligible` rows of one entry give, and the rows that remain."""
    matrix = rows.matrix
    is_bound = eligible & (np.diff(matrix.indptr) == 1)
    places = matrix.indptr[:-1][is_bound]
    columns, coefficients = matrix.indices[places], matrix.data[places]
    values, both_sides = rows.limits[is_bound] / coefficients, rows.is_equality[is_bound]
    lower, upper = np.full(matrix.shape[1], -np.inf), np.full(matrix.shape[1], np.inf)
    is_lower, is_upper = both_sides | (coefficients < 0), both_sides | (coefficients > 0)
    np.maximum.at(lower, columns[is_lower], values[is_lower])
    np.minimum.at(upper, columns[is_upper], values[is_upper])
    return lower + 0.0, upper + 0.0, np.flatnonzero(~is_bound)


def _region(rows: Rows, integer: Array) -> Polyhedron:
    lower, upper, kept = split_bounds(rows, np.ones(len(rows.limits), dtype=bool))
    limits = rows.limits[kept]
    return Polyhedron(
        matrix=rows.matrix[kept],
        row_lower=np.where(rows.is_equality[kept], limits, -np.inf),
        row_upper=limits,
        lower=lower,
        upper=upper,
        integer=integer,
        units=np.ones(len(integer)),
        row_factors=np.ones(len(kept)),
    )


def affine_model(jacobian: Array, offsets: Array, region: Polyhedron) -> LinearModel:
    """Return the losses `jacobian @ x + offsets`. The offsets multiply a variable fixed at 1."""
    if not offsets.any():
        return LinearModel(jacobian, region)
    n_rows = len(region.row_upper)
    with_constant = Polyhedron(
        matrix=sparse.hstack([region.matrix, sparse.csr_array((n_rows, 1))], format="csr"),
        row_lower=region.row_lower,
        row_upper=region.row_upper,
        lower=np.append(region.lower, 1.0),
        upper=np.append(region.upper, 1.0),
        integer=np.append(region.integer, False),
        units=np.append(region.units, 1.0),
        row_factors=region.row_factors,
    )
    return LinearModel(np.column_stack([jacobian, offsets]), with_constant)


class _Blocks:
    """Each scenario's block: its rows and then its loss, over x, its recourse and a constant."""

    def __init__(self, first: Array, own_columns: Array, own_rows: Array, n_columns: int) -> None:
        self._own_columns = own_columns
        self._own_rows = own_rows
        self._n_first = len(first)
        self._constant = len(first) + own_columns.shape[1]
        self._loss_row = own_rows.shape[1]
        self._places = np.full(n_columns, -1)
        self._places[first] = np.arange(len(first))
        self._places[own_columns] = np.arange(len(first), self._constant)

    def two_stage_model(
        self,
        rows: Rows,
        losses: sparse.csr_array,
        offsets: Array,
        region: Polyhedron,
        is_integer: Array,
        options: SolverOptions,
    ) -> TwoStageModel | None:
        """Return the two-stage model, or None if the blocks differ in more than their numbers."""
        is_equality, integer = rows.is_equality[self._own_rows], is_integer[self._own_columns]
        if (is_equality != is_equality[0]).any() or (integer != integer[0]).any():
            return None
        tabulated = self._tabulate(rows, losses, offsets)
        if tabulated is None:
            return None
        row, column, table = tabulated
        is_random = (table != table[0]).any(axis=0)
        fixed = np.zeros((self._loss_row + 1, self._constant + 1))
        fixed[row[~is_random], column[~is_random]] = table[0, ~is_random]
        row, column = row[is_random], column[is_random]
        scenarios = table[:, is_random] if is_random.any() else np.zeros((len(table), 1))

        x, y = slice(self._n_first), slice(self._n_first, self._constant)
        may_be_bound = ~fixed[:-1, x].any(axis=1) & ~np.isin(np.arange(self._loss_row), row)
        recourse = Rows(sparse.csr_array(fixed[:-1, y]), fixed[:-1, -1], is_equality[0])
        lower, upper, kept = split_bounds(recourse, may_be_bound)
        if not len(kept):
            return None
        data = TwoStageMatrices(
            region=region,
            offset=float(fixed[-1, -1]),
            c=fixed[-1, x],
            q=fixed[-1, y],
            T=_triplets(fixed[kept, x]),
            W=_triplets(fixed[kept, y]),
            h=fixed[kept, -1],
            sign=np.where(is_equality[0, kept], 0, -1),
            lower=lower,
            upper=upper,
            integer=integer[0],
            random=self._placements(row, column, kept),
        )
        return TwoStageModel(data, np.ascontiguousarray(scenarios), options)

    def _tabulate(
        self, rows: Rows, losses: sparse.csr_array, offsets: Array
    ) -> tuple[Array, Array, Array] | None:
        """Return the row and column of each entry of a block, and its value in each scenario."""
        n_scenarios, width = len(offsets), self._constant + 1
        entries, costs = rows.matrix[self._own_rows.ravel()].tocoo(), losses.tocoo()
        is_cost = self._places[costs.col] >= 0
        scenario, row = np.divmod(entries.row, self._loss_row)
        scenario = np.append(scenario, costs.row[is_cost])
        row = np.append(row, np.full(is_cost.sum(), self._loss_row))
        keys = row * width + self._places[np.append(entries.col, costs.col[is_cost])]
        keys, entry = np.unique(keys, return_inverse=True)
        if n_scenarios * len(keys) > _MAX_FILL * len(entry):
            return None
        table = np.zeros((n_scenarios, len(keys)))
        table[scenario, entry] = np.append(entries.data, costs.data[is_cost])
        keys = np.append(keys, np.arange(self._loss_row + 1) * width + self._constant)
        table = np.column_stack([table, rows.limits[self._own_rows], offsets])
        return *np.divmod(keys, width), table

    def _placements(self, row: Array, column: Array, kept: Array) -> dict[str, Placement]:
        """Return where the random entries stand in the parts of a two-stage model."""
        in_loss, in_x, in_constant = (
            row == self._loss_row,
            column < self._n_first,
            column == self._constant,
        )
        in_y = ~in_x & ~in_constant
        new_row, new_column = np.searchsorted(kept, row), column - self._n_first * in_y
        zeros = np.zeros_like(row)
        parts = {
            "T": (~in_loss & in_x, new_row, new_column),
            "W": (~in_loss & in_y, new_row, new_column),
            "h": (~in_loss & in_constant, new_row, zeros),
            "c": (in_loss & in_x, new_column, zeros),
            "q": (in_loss & in_y, new_column, zeros),
            "offset": (in_loss & in_constant, zeros, zeros),
        }
        placements = {}
        for part, (mask, rows, columns) in parts.items():
            sources = np.flatnonzero(mask)
            ones = np.ones(len(sources))
            placements[part] = Placement(rows[mask], columns[mask], sources, ones, 0 * ones)
        return placements


def _triplets(matrix: Array) -> tuple[Array, Array, Array]:
    rows, columns = np.nonzero(matrix)
    return rows, columns, matrix[rows, columns]
