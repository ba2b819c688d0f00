"""CVaR mixtures of linear losses, through the dual program on the scenarios near a quantile.

CVaR is the largest expected loss over weights between 0 and a cap. Far above or below the
quantile a weight keeps the value that it has at the start. So only the scenarios near the
quantile enter the program, and any that prove misplaced join later.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.risk import RiskStatistic, quantiles
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import Incumbent
from riskgap.solvers.methods._epigraph import small_mixture
from riskgap.solvers.methods.benders._masters import nearest_point
from riskgap.solvers.methods.linear._dual_program import DualProgram
from riskgap.solvers.models._base import SampleModel


def minimize_tail(
    model: SampleModel,
    risk: RiskStatistic,
    weights: Array,
    start: Array | None,
    options: SolverOptions,
) -> Incumbent:
    """Minimise a short CVaR mixture of the losses `model.jacobian @ x`."""
    region, jacobian, mixture = model.region, model.jacobian, small_mixture(risk)
    assert region is not None and jacobian is not None and mixture is not None
    (mean, levels, shares), (n, d), unit = mixture, jacobian.shape, model.cost_unit
    x = nearest_point(region, None, options.highs_params()) if start is None else start
    losses = jacobian @ x
    excess = losses - quantiles(losses, weights, levels)[:, None]
    boost = n * (1 - levels.min(initial=1.0)) or 1.0  # It brings the caps near 1.
    caps = np.outer(boost * shares / (1 - levels), weights)
    held = caps * (excess > 0)
    gradient = (boost * mean * weights + held.sum(axis=0)) @ jacobian / unit
    lp = DualProgram(region, gradient, boost * shares - held.sum(axis=1), options.highs_params())

    outside, priority = np.ones(excess.shape, dtype=bool), np.abs(excess)
    batch = int(4 * d + 2 * np.sqrt(n))
    while True:
        for j in range(len(levels)):
            chosen = _smallest(np.where(outside[j], priority[j], np.inf), batch)
            outside[j, chosen] = False
            lp.add_moves(jacobian[chosen] / unit, -held[j, chosen], (caps[j] - held[j])[chosen], j)
        if lp.solve() != "optimal":
            if not outside.any():
                raise SolverError("The dual program has no optimum.")
            batch *= 4
            continue
        x, u = lp.primal()
        # How far each scenario is on its own side of the quantile.
        priority = (jacobian @ x - unit * u[:, None]) * np.where(held > 0, 1, -1)
        if not (outside & (priority < -1e-11 * unit)).any() or not options.remaining():
            return Incumbent(x, -lp.objective() * unit / boost)


def _smallest(values: Array, count: int) -> Array:
    """Return the places of the `count` smallest finite values, and of any that tie with them."""
    limit = np.partition(values, count)[count] if count < len(values) else np.inf
    return np.flatnonzero((values <= limit) & (values < np.inf))
