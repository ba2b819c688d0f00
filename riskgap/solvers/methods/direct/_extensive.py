"""The extensive form: the decision and every scenario's recourse in one HiGHS model."""

import math

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, UnboundedError
from riskgap.risk import RiskStatistic
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import INFEASIBLE, UNBOUNDED, Relaxed
from riskgap.solvers.lp._highs import FAR, LinearProgram
from riskgap.solvers.methods._epigraph import RiskEpigraph
from riskgap.solvers.models._base import ExtensiveForm, SampleModel


class ExtensiveProgram:
    """The extensive form of the scenarios `which`, by default of all, in HiGHS.

    `overrides` are options of HiGHS that go before the user's.
    """

    def __init__(
        self,
        model: SampleModel,
        risk: RiskStatistic,
        weights: Array,
        options: SolverOptions,
        which: Array | None = None,
        **overrides: float,
    ) -> None:
        form = model.extensive_form(which)
        self._region = form.region
        self._decision = np.arange(model.n_variables)
        self._lp = LinearProgram({**options.highs_params(), **overrides}, presolve="choose")
        self._lp.add_region(form.region)
        origin = float(weights @ form.loss_offset)
        self._epigraph = RiskEpigraph(self._lp, risk, weights, origin, model.cost_unit)
        self._epigraph.add_scenarios(np.arange(len(weights)))
        self._define_losses(form)
        self._lp.set_integer(form.region.integer)

    def _define_losses(self, form: ExtensiveForm) -> None:
        """Add the rows that set each loss column of the epigraph to its scenario's cost."""
        epigraph = self._epigraph
        n = len(epigraph.columns)
        shape = (n, self._lp.n_columns)
        costs = sparse.csr_array(form.loss_matrix * (form.region.units / epigraph.unit))
        costs.resize(shape)
        losses = sparse.csr_array((np.ones(n), (np.arange(n), epigraph.columns)), shape=shape)
        rows = losses - costs
        offsets = (form.loss_offset - epigraph.origin) / epigraph.unit
        self._lp.add_sparse_rows(rows.indptr[:-1], rows.indices, rows.data, offsets, offsets)

    def add_tangent(self, value: float, slopes: Array, losses: Array) -> None:
        """Add: risk >= value + slopes @ (Y - losses), for a measure that is not held exactly."""
        self._epigraph.add_tangent(value, slopes, losses)

    def suggest(self, x: Array | None) -> None:
        """Offer a decision to a MIP, so that it can stop at its budget without a better one."""
        if x is not None:
            self._lp.suggest(x / self._region.units[self._decision])

    def losses(self) -> Array:
        """Return the losses of the last solution. Its recourse is feasible, but may be poor."""
        return self._epigraph.losses(self._lp.values())

    def solve(self, radius: float = math.inf) -> Relaxed:
        """Minimise with the scaled decision in a box of `radius` about 0."""
        decision = self._decision
        lower = self._region.scaled.lower[decision]
        upper = self._region.scaled.upper[decision]
        self._lp.set_bounds(decision, np.clip(-radius, lower, upper), np.clip(radius, lower, upper))
        status = self._lp.solve(may_stop=True)
        if status == "infeasible":
            raise InfeasibleError(INFEASIBLE)
        if status == "unbounded":
            raise UnboundedError(UNBOUNDED)
        if not self._region.integer[decision].all():
            self._lp.polish()
            moves_far = (upper - lower > FAR) & ~self._region.integer[decision]
            self._lp.check_relaxation(decision[moves_far])
        x = self._lp.values()[decision] * self._region.units[decision]
        return Relaxed(x, self._epigraph.lower_bound())
