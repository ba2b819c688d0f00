"""A whole model in one solver, under the measure's exact model or under its tangents."""

import math

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, UnboundedError
from riskgap.risk import RiskStatistic
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import INFEASIBLE, UNBOUNDED, Relaxed
from riskgap.solvers.backends._highs import LinearProgram
from riskgap.solvers.methods._epigraph import RiskEpigraph
from riskgap.solvers.models._base import SampleModel


class ExtensiveProgram:
    """The extensive form of the scenarios `which`, by default of all, in HiGHS."""

    def __init__(
        self,
        model: SampleModel,
        risk: RiskStatistic,
        weights: Array,
        options: SolverOptions,
        which: Array | None = None,
    ) -> None:
        form = model.extensive_form(which)
        self._region, self._d, self._options = form.region, model.n_variables, options
        self._lp = lp = LinearProgram(options.highs_params(), presolve="choose")
        lp.add_region(form.region)
        n, unit = len(weights), model.cost_unit
        centre = float(weights @ form.loss_offset)
        self._epigraph = RiskEpigraph(lp, risk, weights, centre, unit)
        self._epigraph.add_scenarios(np.arange(n))
        self.add_tangent = self._epigraph.add_tangent

        costs = sparse.csr_array(form.loss_matrix * (form.region.units / -unit))
        costs.resize((n, lp.n_columns))
        rows = costs + sparse.csr_array(
            (np.ones(n), (np.arange(n), self._epigraph.columns)), shape=costs.shape
        )
        offsets = (form.loss_offset - centre) / unit
        lp.add_sparse_rows(rows.indptr[:-1], rows.indices, rows.data, offsets, offsets)
        lp.set_integer(form.region.integer)

    def solve(self, radius: float = math.inf) -> Relaxed:
        """Minimise with the decision in a box of `radius` about 0."""
        scaled, first = self._region.scaled, np.arange(self._d)
        lower, upper = scaled.lower[first], scaled.upper[first]
        self._lp.set_bounds(first, np.clip(-radius, lower, upper), np.clip(radius, lower, upper))
        status = self._lp.solve(self._options.remaining())
        if status == "infeasible":
            raise InfeasibleError(INFEASIBLE)
        if status == "unbounded":
            raise UnboundedError(UNBOUNDED)
        x = self._lp.values()[first] * self._region.units[first]
        return Relaxed(x, self._epigraph.lower_bound())
