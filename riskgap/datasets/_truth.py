"""True risks and gaps, by quadrature where the scenarios are continuous."""

from typing import Any

import numpy as np
from scipy import stats

from riskgap._typing import Array
from riskgap._validation import drop_weightless
from riskgap.exceptions import InputError
from riskgap.gap import PlugInGap, check_problem
from riskgap.problems import Portfolio, SAAProblem, check_risk
from riskgap.risk import RiskStatistic
from riskgap.solvers import SampleModel, SolverOptions, Tangents, minimize

_NODES = 100_000
# In standard deviations. Entropic risk comes from around theta times the volatility.
_LAST_NODE = 30


def true_risk(problem: SAAProblem, risk: RiskStatistic, candidate: Any) -> float:
    """Return the risk of `candidate` under the problem's own distribution.

    That is possible for a finite support, for one random value with a bounded range, such as
    the newsvendor's, and for a `Portfolio` of normal returns. The last two use 100,000 nodes.
    """
    x = PlugInGap(problem, risk, candidate).check()
    if _is_gaussian(problem):
        return _GaussianModel(problem).risk(risk, x)
    scenarios, weights = _quadrature(problem)
    return risk.value(problem.losses(x, scenarios), weights)


def optimal_value(problem: SAAProblem, risk: RiskStatistic) -> float:
    """Return the least `true_risk` that any decision has, to about 1e-7 of its size."""
    check_problem(problem)
    check_risk(risk)
    if _is_gaussian(problem):
        model = _GaussianModel(problem)
        return model.risk(risk, minimize(model, risk, model.weights, None, SolverOptions()).x)
    return problem.solve(risk, *_quadrature(problem)).value


def true_gap(problem: SAAProblem, risk: RiskStatistic, candidate: Any) -> float:
    """Return `true_risk` less `optimal_value`.

    Examples
    --------
    >>> import riskgap as rg
    >>> round(rg.datasets.true_gap(rg.datasets.make_newsvendor(), rg.CVaR(0.9), [2.0]), 4)
    5.8333
    """
    return max(true_risk(problem, risk, candidate) - optimal_value(problem, risk), 0.0)


def _is_gaussian(problem: SAAProblem) -> bool:
    return isinstance(problem, Portfolio) and hasattr(problem.distribution, "cov_object")


def _quadrature(problem: SAAProblem) -> tuple[Array, Array]:
    law = problem.law()
    if law.support_size() is not None:
        return drop_weightless(*problem.support())
    if law.n_uniforms != 1 or not np.isfinite(law.from_uniforms(np.array([[0.0], [1.0]]))).all():
        raise InputError(
            "The true risk is known only for a finite support, for one random value with a "
            "bounded range, and for a Portfolio of normal returns."
        )
    midpoints = (np.arange(_NODES)[:, None] + 0.5) / _NODES
    return drop_weightless(law.from_uniforms(midpoints), None)


class _GaussianModel(SampleModel):
    """A normal portfolio's loss has the law of -mean @ x + volatility(x) Z, on a grid of Z.

    It is not convex in x node by node, but its risk is, and only that sum makes a cut.
    """

    affine = True

    def __init__(self, problem: SAAProblem) -> None:
        self._mean = problem.distribution.mean
        self._covariance = problem.distribution.cov
        self._z = np.linspace(-12, _LAST_NODE, _NODES)
        self.weights = stats.norm.pdf(self._z) / stats.norm.pdf(self._z).sum()
        self.region = problem.feasible_set()
        self.n_scenarios = _NODES
        self.n_variables = len(self._mean)

    def risk(self, risk: RiskStatistic, x: Array) -> float:
        """Return the risk of `x`, unless the nodes at the grid's end matter to it."""
        losses = self.losses(x)
        inner = self._z < _LAST_NODE - 2
        value = risk.value(losses, self.weights)
        if value - risk.value(losses[inner], self.weights[inner]) > 1e-9 * np.abs(losses).max():
            raise InputError(
                f"The true risk under {risk!r} is not known here: it comes from losses about "
                f"{_LAST_NODE} standard deviations out, or more. Use a less extreme measure."
            )
        return value

    def losses(self, x: Array) -> Array:
        return np.sqrt(x @ self._covariance @ x) * self._z - self._mean @ x

    def tangents(self, x: Array, which: Array | None = None) -> Tangents:
        direction = self._covariance @ x / (np.sqrt(x @ self._covariance @ x) or 1.0)
        slopes = np.outer(self._z, direction) - self._mean
        return Tangents(self.losses(x), slopes, np.zeros(_NODES, dtype=bool))
