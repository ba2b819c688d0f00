"""A two-stage linear model on a sample."""

import numpy as np
from scipy import sparse

from riskgap import limits
from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.solvers._options import SolverOptions
from riskgap.solvers.models._base import ExtensiveForm, SampleModel, Tangents
from riskgap.solvers.models._polyhedron import Polyhedron
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices
from riskgap.solvers.stages._evaluation import Recourse


class TwoStageModel(SampleModel):
    """The loss c x plus the least cost q y of a recourse y that meets T x + W y against h."""

    linear_program = True
    scaled = True
    region: Polyhedron

    def __init__(self, data: TwoStageMatrices, scenarios: Array, options: SolverOptions) -> None:
        self._data = data
        self._scenarios = scenarios
        self._recourse = Recourse(data, scenarios, options)
        # Each scenario's last optimal basis, from which its next solve starts.
        self._bases = np.full(len(scenarios), None, dtype=object)
        self.data = data
        self.scenarios = scenarios
        self.scaling = self._recourse.scaling
        self.n_scenarios = len(scenarios)
        self.n_variables = len(data.c)
        self.region = data.scaled_region(self._recourse.scaling)
        self.cost_unit = self._recourse.scaling.cost_unit
        self.is_bunched = self._recourse.is_bunched
        self.integer_recourse = bool(data.integer.any())

    def losses(self, x: Array) -> Array:
        return self._recourse.losses(x, self._scenarios)

    def tangents(self, x: Array, which: Array | None = None) -> Tangents:
        if self.integer_recourse:
            raise InputError("The losses of integer recourse have no subgradients.")
        if which is None:
            return self._recourse.tangents(x, self._scenarios, self._bases)
        bases = self._bases[which]
        tangents = self._recourse.tangents(x, self._scenarios[which], bases)
        self._bases[which] = bases
        return tangents

    def extensive_form(self, which: Array | None = None) -> ExtensiveForm:
        """Return the model whose variables are x and then a copy of y for each scenario."""
        data = self._data
        scenarios = self._scenarios if which is None else self._scenarios[which]
        self._check_size(len(scenarios))
        copies = np.arange(len(scenarios))[:, None]
        first_columns = self.n_variables + len(data.q) * copies
        region = self._extensive_region(scenarios, first_columns)
        costs = [
            (copies, np.arange(self.n_variables), self._vectors(data.c, "c", scenarios)),
            (copies, first_columns + np.arange(len(data.q)), self._vectors(data.q, "q", scenarios)),
        ]
        loss_matrix = _assemble(costs, (len(scenarios), len(region.lower)))
        offsets = self._vectors(np.array([data.offset]), "offset", scenarios)[:, 0]
        return ExtensiveForm(region, loss_matrix, offsets)

    def _check_size(self, n_scenarios: int) -> None:
        data = self._data
        matrices = (data.T, data.W, data.random["T"], data.random["W"])
        per_scenario = sum(len(entries[0]) for entries in matrices) + len(data.c) + len(data.q)
        limits.check(
            "MAX_MODEL_NONZEROS",
            n_scenarios * per_scenario,
            "The number of coefficients in the extensive form",
            "Use fewer scenarios.",
        )

    def _extensive_region(self, scenarios: Array, first_columns: Array) -> Polyhedron:
        """Return the first stage's constraints, followed by those of each scenario."""
        data = self._data
        first = self.region
        scaling = self._recourse.scaling
        n = len(scenarios)
        k, d = first.matrix.shape
        first_rows = k + len(data.h) * np.arange(n)[:, None]
        T = data.random["T"]
        W = data.random["W"]
        blocks = [
            (first.entry_rows, first.matrix.indices, first.matrix.data),
            (first_rows + data.T[0], data.T[1], data.T[2]),
            (first_rows + T.rows, T.columns, T.values(scenarios)),
            (first_rows + data.W[0], first_columns + data.W[1], data.W[2]),
            (first_rows + W.rows, first_columns + W.columns, W.values(scenarios)),
        ]
        h = self._vectors(data.h, "h", scenarios)
        return Polyhedron(
            matrix=_assemble(blocks, (k + n * len(data.h), d + n * len(data.q))),
            row_lower=np.append(first.row_lower, h + data.row_slack[0]),
            row_upper=np.append(first.row_upper, h + data.row_slack[1]),
            lower=np.append(first.lower, np.tile(data.lower, n)),
            upper=np.append(first.upper, np.tile(data.upper, n)),
            integer=np.append(first.integer, np.tile(data.integer, n)),
            units=np.append(first.units, np.tile(scaling.units[d:], n)),
            row_factors=np.append(first.row_factors, np.tile(scaling.row_factors[k:], n)),
        )

    def _vectors(self, fixed: Array, part: str, scenarios: Array) -> Array:
        """Return one row for each scenario: the vector `fixed` with its random entries set."""
        place = self._data.random[part]
        table = np.tile(fixed, (len(scenarios), 1))
        table[:, place.rows] = place.values(scenarios)
        return table


def _assemble(blocks: list[tuple[Array, Array, Array]], shape: tuple[int, int]) -> sparse.csr_array:
    """Return the matrix of blocks of (rows, columns, values) that broadcast together."""
    flat = [[part.ravel() for part in np.broadcast_arrays(*block)] for block in blocks]
    rows, columns, values = (np.concatenate(part) for part in zip(*flat, strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
