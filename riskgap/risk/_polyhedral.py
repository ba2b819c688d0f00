"""The largest weighted sum of CVaRs whose weights meet linear constraints."""

from typing import Any

import numpy as np
from scipy.optimize import linprog

from riskgap._typing import Array
from riskgap._validation import as_floats
from riskgap.exceptions import InputError, SolverError
from riskgap.risk._base import RiskStatistic
from riskgap.risk._coherent import CoherentRisk
from riskgap.risk._contract import Model
from riskgap.risk._quantiles import QuantileFunction, mean_excess
from riskgap.risk._spectral import Spectral, check_levels, cvar_expression

_LINPROG_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_LINPROG_INFEASIBLE = 2


class PolyhedralCoherent(CoherentRisk):
    """The largest weighted sum of the CVaRs at fixed levels, over a set of weights.

    The weights w are non-negative, sum to 1, and satisfy `A_ub @ w <= b_ub`.

    Parameters
    ----------
    levels : array-like of shape (k,)
        The levels of the CVaRs, each in [0, 1).
    A_ub : array-like of shape (p, k), optional
        The constraints on the weights, with a column for each level.
    b_ub : array-like of shape (p,), optional
        The upper limit of each constraint.

    Examples
    --------
    At most half of the weight may go to the CVaR at 0.75:

    >>> from riskgap import PolyhedralCoherent
    >>> PolyhedralCoherent([0, 0.75], [[0, 1]], [0.5]).fit([1.0, 2.0, 3.0, 4.0]).risk_
    3.25
    """

    def __init__(self, levels: Any, A_ub: Any = None, b_ub: Any = None) -> None:
        self.levels = levels
        self.A_ub = A_ub
        self.b_ub = b_ub

    def check_parameters(self) -> None:
        # Solving once shows whether any weights meet the constraints.
        self._best_weights(np.zeros(len(check_levels(self.levels))))

    def maximize(
        self, losses: Array, weights: Array, quantile: QuantileFunction
    ) -> tuple[float, RiskStatistic]:
        levels = check_levels(self.levels)
        u = quantile(levels)
        cvars = u + mean_excess(losses, weights, u) / (1 - levels)
        cvars[levels == 0] = weights @ losses
        shares = self._best_weights(cvars)
        return float(shares @ cvars), Spectral(levels, shares)

    def expression(self, losses: Any, weights: Array) -> Model:
        import cvxpy as cp

        # The dual of the linear program in `_best_weights`.
        matrix, limits = self._polytope()
        base = cp.Variable()
        prices = cp.Variable(len(limits), nonneg=True)
        constraints = [
            cvar_expression(losses, weights, level) <= base + column @ prices
            for level, column in zip(check_levels(self.levels), matrix.T, strict=True)
        ]
        return base + limits @ prices, constraints

    def _polytope(self) -> tuple[Array, Array]:
        """Return `A_ub` and `b_ub`, checked, with each row scaled to a largest entry of 1."""
        k = len(self.levels)
        if self.A_ub is None and self.b_ub is None:
            return np.ones((1, k)), np.ones(1)
        if self.A_ub is None or self.b_ub is None:
            raise InputError("Give both A_ub and b_ub, or neither.")
        matrix = np.atleast_2d(as_floats(self.A_ub, "A_ub"))
        limits = np.atleast_1d(as_floats(self.b_ub, "b_ub"))
        if limits.ndim != 1 or matrix.shape != (len(limits), k):
            raise InputError(
                f"A_ub must have shape (p, {k}), a column for each level, and b_ub shape (p,), "
                f"got {matrix.shape} and {limits.shape}."
            )
        sizes = np.abs(matrix).max(axis=1)
        sizes[sizes == 0] = 1
        return matrix / sizes[:, None], limits / sizes

    def _best_weights(self, values: Array) -> Array:
        """Return the allowed weights that give the largest weighted sum of `values`."""
        # The tolerances are absolute, so the values are brought to [0, 1] first.
        gains = (values - values.min()) / (np.ptp(values) or 1)
        matrix, limits = self._polytope()
        ones = np.ones((1, len(values)))
        result = linprog(-gains, matrix, limits, A_eq=ones, b_eq=[1], options=_LINPROG_OPTIONS)
        if result.status == _LINPROG_INFEASIBLE:
            raise InputError(
                "The polytope is empty: no weights w >= 0 with sum 1 satisfy A_ub w <= b_ub."
            )
        if result.status != 0:
            raise SolverError(f"The worst-case weights were not found: {result.message}")
        shares = np.maximum(result.x, 0)
        return shares / shares.sum()
