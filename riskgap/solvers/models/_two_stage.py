"""A two-stage linear model on a sample."""

import numpy as np
from scipy import sparse

from riskgap import limits
from riskgap._typing import Array
from riskgap.solvers._options import SolverOptions
from riskgap.solvers.models._base import ExtensiveForm, SampleModel, Tangents
from riskgap.solvers.models._polyhedron import Polyhedron
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices
from riskgap.solvers.recourse._evaluation import Recourse


class TwoStageModel(SampleModel):
    """The model of the paper's footnote 1. With integer recourse it has no tangents."""

    linear_program = True

    def __init__(self, data: TwoStageMatrices, scenarios: Array, options: SolverOptions) -> None:
        self._data, self._scenarios = data, scenarios
        self._recourse = Recourse(data, scenarios, options)
        self._first_stage = data.scaled_region(self._recourse.scaling)
        self.cost_unit = self._recourse.scaling.cost_unit
        self._bases = np.full(len(scenarios), None, dtype=object)
        self.n_scenarios, self.n_variables = len(scenarios), len(data.c)
        self.integer = bool(data.integer.any() or data.region.integer.any())
        self.region = None if data.integer.any() else self._first_stage

    def losses(self, x: Array) -> Array:
        return self._recourse.losses(x, self._scenarios)

    def tangents(self, x: Array, which: Array | None = None) -> Tangents:
        if which is None:
            return self._recourse.tangents(x, self._scenarios, self._bases)
        bases = self._bases[which]
        tangents = self._recourse.tangents(x, self._scenarios[which], bases)
        self._bases[which] = bases
        return tangents

    def snap(self, x: Array) -> Array:
        return self._first_stage.snap(x)

    def extensive_form(self, which: Array | None = None) -> ExtensiveForm:
        data, first, scaling = self._data, self._first_stage, self._recourse.scaling
        scenarios = self._scenarios if which is None else self._scenarios[which]
        n, (k, d), m, p = len(scenarios), first.matrix.shape, len(data.h), len(data.q)
        T, W = data.random["T"], data.random["W"]
        per_scenario = sum(len(part[0]) for part in (data.T, data.W, T, W)) + d + p
        limits.check(
            "MAX_MODEL_NONZEROS",
            n * per_scenario,
            "The number of coefficients in the extensive form",
            "Use fewer scenarios.",
        )

        def vectors(fixed: Array, part: str) -> Array:
            table = np.tile(fixed, (n, 1))
            table[:, data.random[part].rows] = data.random[part].values(scenarios)
            return table

        copies = np.arange(n)[:, None]
        row, column = k + m * copies, d + p * copies
        blocks = [
            (first.entry_rows, first.matrix.indices, first.matrix.data),
            (row + data.T[0], data.T[1], data.T[2]),
            (row + T.rows, T.columns, T.values(scenarios)),
            (row + data.W[0], column + data.W[1], data.W[2]),
            (row + W.rows, column + W.columns, W.values(scenarios)),
        ]
        h = vectors(data.h, "h")
        region = Polyhedron(
            _assemble(blocks, (k + n * m, d + n * p)),
            np.append(first.row_lower, h + data.row_slack[0]),
            np.append(first.row_upper, h + data.row_slack[1]),
            np.append(first.lower, np.tile(data.lower, n)),
            np.append(first.upper, np.tile(data.upper, n)),
            np.append(first.integer, np.tile(data.integer, n)),
            np.append(first.units, np.tile(scaling.units[d:], n)),
            np.append(first.row_factors, np.tile(scaling.row_factors[k:], n)),
        )
        costs = [
            (copies, np.arange(d), vectors(data.c, "c")),
            (copies, column + np.arange(p), vectors(data.q, "q")),
        ]
        offsets = vectors(np.array([data.offset]), "offset")[:, 0]
        return ExtensiveForm(region, _assemble(costs, (n, d + n * p)), offsets)


def _assemble(blocks: list[tuple[Array, Array, Array]], shape: tuple[int, int]) -> sparse.csr_array:
    """Return the matrix of blocks of (rows, columns, values) that broadcast together."""
    flat = [[part.ravel() for part in np.broadcast_arrays(*block)] for block in blocks]
    rows, columns, values = (np.concatenate(part) for part in zip(*flat, strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
