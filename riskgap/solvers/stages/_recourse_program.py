"""The second stage of a two-stage model, as a stage under many outcomes."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers.models._scaling import Scaling
from riskgap.solvers.models._two_stage_matrices import Placement, TwoStageMatrices
from riskgap.solvers.simplex._arrays import Outcomes
from riskgap.solvers.stages._program import StageProgram, Varying
from riskgap.solvers.stages._tie_breaks import tie_breaks


class RightHandSides(NamedTuple):
    """The scaled r = h - T x of many scenarios: `base`, plus `deltas[:, i]` in the `rows`."""

    base: Array
    rows: Array
    deltas: Array

    def of(self, scenario: int) -> Array:
        """Return one scenario's r."""
        rhs = self.base.copy()
        rhs[self.rows] += self.deltas[:, scenario]
        return rhs

    def part(self, scenarios: Array) -> "RightHandSides":
        """Return those of some scenarios."""
        return self._replace(deltas=self.deltas.take(scenarios, axis=1))


class RecourseProgram(NamedTuple):
    """Minimise q y subject to W y against r, with the random entries of `q` and `W`, all scaled."""

    stage: StageProgram
    q: Placement
    W: Placement

    @classmethod
    def of(cls, data: TwoStageMatrices, scaling: Scaling, rows: Array) -> Self:
        """Return the second stage in the units of its own `scaling`. Its r varies in `rows`."""
        row_factors, units, cost_unit = scaling
        q, W = data.random["q"], data.random["W"]
        entry_rows, entry_columns, entries = data.W
        scaled = entries * row_factors[entry_rows] * units[entry_columns]
        shape = (len(data.h), len(data.q))
        stage = StageProgram(
            costs=data.q * units / cost_unit,
            matrix=sparse.coo_array((scaled, (entry_rows, entry_columns)), shape),
            row_lower=data.row_slack[0],
            row_upper=data.row_slack[1],
            lower=data.lower / units,
            upper=data.upper / units,
            varying=Varying(rows=rows, costs=q.rows, entry_rows=W.rows, entry_columns=W.columns),
            tie_breaks=tie_breaks(data),
        )
        return cls(
            stage,
            _times(q, units[q.rows] / cost_unit),
            _times(W, row_factors[W.rows] * units[W.columns]),
        )

    @property
    def only_rhs_varies(self) -> bool:
        """Whether the costs and the matrix are the same in all scenarios."""
        return not (len(self.q.rows) or len(self.W.rows))

    def outcomes(self, scenarios: Array, shifts: Array) -> Outcomes:
        """Return the outcomes of some scenarios, whose r is `shifts` in the rows that vary."""
        if self.only_rhs_varies:
            return Outcomes.of(shifts)
        costs, entries = self.q.values(scenarios), self.W.values(scenarios)
        return Outcomes.of(shifts, costs=costs, entries=entries)

    def phase_one(self) -> Self:
        """Return the program that minimises the total violation of the rows. It has an optimum."""
        stage = self.stage
        m = len(stage.row_lower)
        misses = sparse.eye_array(m)
        elastic = stage._replace(
            costs=np.append(np.zeros(len(stage.costs)), np.ones(2 * m)),
            matrix=sparse.hstack([stage.matrix, misses, -misses]),
            lower=np.append(stage.lower, np.zeros(2 * m)),
            upper=np.append(stage.upper, np.full(2 * m, np.inf)),
            varying=stage.varying._replace(costs=stage.varying.costs[:0]),
        )
        return self._replace(stage=elastic, q=Placement._make(part[:0] for part in self.q))


def _times(place: Placement, factors: Array) -> Placement:
    return place._replace(factors=place.factors * factors, shifts=place.shifts * factors)
