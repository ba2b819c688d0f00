"""Losses that are linear in the decision."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers.models._base import ExtensiveForm, SampleModel, Tangents
from riskgap.solvers.models._polyhedron import Polyhedron

# About this many scenarios are enough to tell the size of each cost.
_SCALING_ROWS = 512


class LinearModel(SampleModel):
    """The losses `jacobian @ x` over a polyhedron.

    A variable's cost helps to pick its unit. `cost_sizes` replaces the costs for that purpose.
    """

    affine = True
    linear_program = True
    scaled = True
    region: Polyhedron
    jacobian: Array

    def __init__(
        self, jacobian: Array, region: Polyhedron, cost_sizes: Array | None = None
    ) -> None:
        self.jacobian = jacobian
        self.n_scenarios, self.n_variables = jacobian.shape
        scaling = region.scaling(typical_costs(jacobian) if cost_sizes is None else cost_sizes)
        self.region = replace(region, units=scaling.units, row_factors=scaling.row_factors)
        self.cost_unit = scaling.cost_unit

    def losses(self, x: Array) -> Array:
        return self.jacobian @ x

    def tangents(self, x: Array, which: Array | None = None) -> Tangents:
        slopes = self.jacobian if which is None else self.jacobian[which]
        return Tangents(slopes @ x, slopes, np.zeros(len(slopes), dtype=bool))

    def extensive_form(self, which: Array | None = None) -> ExtensiveForm:
        slopes = self.jacobian if which is None else self.jacobian[which]
        offsets = np.zeros(len(slopes))
        return ExtensiveForm(self.region, sparse.csr_array(slopes), offsets)


def typical_costs(jacobian: Array) -> Array:
    """Return the size of each variable's cost."""
    return np.abs(jacobian[:: 1 + len(jacobian) // _SCALING_ROWS]).mean(axis=0)
