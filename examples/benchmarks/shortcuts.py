"""Closed forms that make the coverage study quick, and change no bound."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse, special

import riskgap as rg
from riskgap.sampling import Distribution

ORDERS = rg.linear_region(1, bounds=(0, 10))
SOLVED: dict[tuple, rg.SAASolution] = {}


class Quantiles(Distribution):
    """One random value, given by its quantile function. A scipy law spends longer on checks."""

    n_columns = 1
    n_uniforms = 1

    def __init__(self, quantile: Callable[[np.ndarray], np.ndarray]) -> None:
        self.quantile = quantile

    def from_uniforms(self, points: np.ndarray) -> np.ndarray:
        return self.quantile(points)


def outage(probability: float) -> Quantiles:
    """Return a loss of a million that occurs with this probability."""
    return Quantiles(lambda u: 1e6 * (u > 1 - probability))


def lognormal(sigma: float) -> Quantiles:
    return Quantiles(lambda u: np.exp(sigma * special.ndtri(u)))


def pareto(index: float) -> Quantiles:
    return Quantiles(lambda u: (1 - u) ** (-1 / index))


class LognormalWithOutage(Distribution):
    """A standard lognormal loss, plus the cost of an outage that another random value decides."""

    n_columns = 1
    n_uniforms = 2

    def __init__(self, probability: float, cost: float) -> None:
        self.probability = probability
        self.cost = cost

    def from_uniforms(self, points: np.ndarray) -> np.ndarray:
        ordinary = np.exp(special.ndtri(points[:, :1]))
        return ordinary + self.cost * (points[:, 1:] < self.probability)


class Insurance(rg.SAAProblem):
    """Bear a random loss (the decision False), or pay a fixed premium in its place (True)."""

    def __init__(self, distribution: Any, premium: float) -> None:
        self.distribution = distribution
        self.premium = premium

    def check_candidate(self, candidate: Any) -> bool:
        return bool(candidate)

    def losses(self, x: Any, scenarios: Any) -> np.ndarray:
        return np.full(len(scenarios), self.premium) if x else scenarios[:, 0]

    def solve(self, risk: Any, scenarios: Any, sample_weight: Any = None, start: Any = None) -> Any:
        weights = np.ones(len(scenarios)) if sample_weight is None else sample_weight
        uninsured = risk.value(scenarios[:, 0], weights / weights.sum())
        value = min(uninsured, self.premium)
        insured = self.premium < uninsured
        return rg.SAASolution(insured, value, value, losses=self.losses(insured, scenarios))


class Newsvendor(rg.SAAProblem):
    """The built-in newsvendor, with its sample optimum in closed form for a CVaR mixture."""

    def __init__(self) -> None:
        self.distribution = Quantiles(lambda u: 10 * u)

    def losses(self, x: Any, scenarios: Any) -> np.ndarray:
        return 5 * x[0] - 15 * np.minimum(x[0], scenarios[:, 0])

    def subgradients(self, x: Any, scenarios: Any) -> np.ndarray:
        return 5.0 - 15 * (x[0] < scenarios)

    def feasible_set(self) -> Any:
        return ORDERS

    def solve(self, risk: Any, scenarios: Any, sample_weight: Any = None, start: Any = None) -> Any:
        if risk.mixture() is None or sample_weight is not None:
            return super().solve(risk, scenarios, sample_weight, start)
        # Whatever the order, a lower demand is no better. So the measure's weights are fixed,
        # and the best order is their quantile at the critical ratio 2 / 3.
        demand, equal = np.sort(scenarios[:, 0]), np.full(len(scenarios), 1 / len(scenarios))
        weights = risk.gradient(-np.arange(len(demand), dtype=float), equal)
        x = demand[[np.searchsorted(weights.cumsum(), 2 / 3)]]
        value = float(weights @ self.losses(x, demand[:, None]))
        return rg.SAASolution(x, value, value, losses=self.losses(x, scenarios))


class SolvesOnce(rg.SAAProblem):
    """Remembers its solutions: cells with one seed draw the same samples, and share the solves."""

    def solve(self, risk: Any, scenarios: Any, sample_weight: Any = None, start: Any = None) -> Any:
        weighting = None if sample_weight is None else hash(sample_weight.tobytes())
        key = (hash(scenarios.tobytes()), weighting, type(risk), str(vars(risk)))
        if key not in SOLVED:
            solution = super().solve(risk, scenarios, sample_weight, start)
            SOLVED[key] = replace(solution, start_losses=None)
        return SOLVED[key]


class Portfolio(SolvesOnce, rg.Portfolio):
    """The library's portfolio, with each sample solved once."""


class DualVertices(SolvesOnce):
    """A two-stage problem with y >= 0, whose recourse cost is a maximum over dual vertices."""

    def __init__(self, problem: rg.TwoStageProblem) -> None:
        self.problem, self.distribution = problem, problem.distribution
        W, self.T = (sparse.csr_array(matrix).toarray() for matrix in (problem.W, problem.T))
        m, senses = len(W), np.broadcast_to(problem.row_sense, len(W))
        signs = np.diag(np.where(senses == ">=", -1.0, 1.0))[senses != "=="]
        rows, limits = np.vstack([W.T, signs]), np.append(problem.q, np.zeros(len(signs)))
        chosen = np.array(list(combinations(range(len(rows)), m)))
        chosen = chosen[np.abs(np.linalg.det(rows[chosen])) > 1e-9]
        points = np.linalg.solve(rows[chosen], limits[chosen][..., None])[..., 0]
        feasible = (points @ rows.T <= limits + 1e-9).all(axis=1)
        self.duals = np.unique(points[feasible].round(9), axis=0)
        # h and T are affine in the scenario: one layer for each of its columns.
        self.h, self.c = np.array(problem.h, dtype=float), np.array(problem.c)
        count = len(problem.random)
        self.random_h, self.random_T = np.zeros((count, m)), np.zeros((count, *self.T.shape))
        for column, entry in enumerate(problem.random):
            index = entry.index if isinstance(entry, rg.RandomEntry) else entry[1:]
            fixed, random = {"h": (self.h, self.random_h), "T": (self.T, self.random_T)}[entry[0]]
            fixed[index], random[column][index] = 0, 1

    def feasible_set(self) -> Any:
        return self.problem.feasible_set()

    def losses(self, x: Any, scenarios: Any) -> np.ndarray:
        return self.c @ x + self._values(x, scenarios).max(axis=0)

    def subgradients(self, x: Any, scenarios: Any) -> np.ndarray:
        duals = self.duals[self._values(x, scenarios).argmax(axis=0)]
        return (
            self.c - duals @ self.T - (duals @ self.random_T * scenarios.T[..., None]).sum(axis=0)
        )

    def _values(self, x: Any, scenarios: Any) -> np.ndarray:
        rhs = self.h - self.T @ x + scenarios @ (self.random_h - self.random_T @ x)
        return self.duals @ rhs.T


def check_same_bound(fast: rg.SAAProblem, real: rg.SAAProblem, risk: Any, x: Any) -> None:
    """Raise unless the shortcut and the library's own problem give one bound for one seed."""
    options = {"n_samples": 200, "n_fresh": 2000, "n_replications": 4, "random_state": 0}
    options["guard"] = False  # It depends on which of several optimal decisions a solve returns.
    with warnings.catch_warnings(action="ignore", category=rg.CoverageWarning):
        first, second = (rg.assess(problem, risk, x, **options) for problem in (fast, real))
    np.testing.assert_allclose(first.high, second.high, atol=1e-6 * abs(first.candidate_risk))
