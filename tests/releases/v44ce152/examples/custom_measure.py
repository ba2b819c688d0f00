"""Your own risk measure: the mean plus a multiple of the standard deviation.

A measure must be the least mean of a function r(Y, u) over a statistic u. Here u is the pair
(centre, spread), because the standard deviation is the least value of
E[(Y - centre)^2 / spread + spread] / 2.
"""

import numpy as np

import riskgap as rg


class MeanDeviation(rg.RiskStatistic):
    """mean(Y) + weight * sd(Y). It is not monotone, so it needs losses that are affine."""

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = weight

    def statistic(self, losses: np.ndarray, weights: np.ndarray) -> np.ndarray:
        centre = weights @ losses
        # Constant losses have no spread, and any positive one keeps a bound valid.
        return np.array([centre, max(np.sqrt(weights @ (losses - centre) ** 2), 1e-12)])

    def integrand(self, losses: np.ndarray, statistic: np.ndarray) -> np.ndarray:
        centre, spread = statistic
        return losses + self.weight * ((losses - centre) ** 2 / spread + spread) / 2

    def gradient(self, losses: np.ndarray, weights: np.ndarray) -> np.ndarray:
        centre, spread = self.statistic(losses, weights)
        return weights * (1 + self.weight * (losses - centre) / spread)


problem, risk = rg.datasets.make_gaussian_portfolio(), MeanDeviation(weight=2.0)
solution = problem.solve(risk, problem.sample(100, random_state=0))
interval = rg.assess(problem, risk, solution.x, n_samples=1000, n_replications=10, random_state=0)

print("Portfolio from 100 scenarios:", solution.x.round(3))
print(interval)
