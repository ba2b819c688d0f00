"""Losses that are linear in the decision."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers.models._base import ExtensiveForm, SampleModel, Tangents
from riskgap.solvers.models._polyhedron import Polyhedron
from riskgap.solvers.models._scaling import equilibrate


class LinearModel(SampleModel):
    """The losses `jacobian @ x` over a polyhedron."""

    affine = linear_program = True
    region: Polyhedron
    jacobian: Array

    def __init__(self, jacobian: Array, region: Polyhedron) -> None:
        self.jacobian = jacobian
        self.n_scenarios, self.n_variables = jacobian.shape
        self.integer = bool(region.integer.any())
        rows, units, self.cost_unit = equilibrate(
            (region.entry_rows, region.matrix.indices, region.matrix.data),
            region.row_upper,
            np.array([region.lower, region.upper]),
            np.abs(jacobian[:: 1 + len(jacobian) // 512]).mean(axis=0),
            region.integer,
        )
        self.region = replace(region, units=units, row_factors=rows)

    def losses(self, x: Array) -> Array:
        return self.jacobian @ x

    def tangents(self, x: Array, which: Array | None = None) -> Tangents:
        slopes = self.jacobian if which is None else self.jacobian[which]
        return Tangents(slopes @ x, slopes, np.zeros(len(slopes), dtype=bool))

    def extensive_form(self, which: Array | None = None) -> ExtensiveForm:
        slopes = self.jacobian if which is None else self.jacobian[which]
        offsets = np.zeros(len(slopes))
        return ExtensiveForm(self.region, sparse.csr_array(slopes), offsets)
