"""Weights with the least CVaR of the largest drawdown in ten days. The prices are synthetic.

A drawdown belongs to a path of returns, so a scenario is a whole block of days.
"""

from pathlib import Path

import cvxpy as cp
import numpy as np

import riskgap as rg

DAYS = 10

returns = rg.read_table(Path(__file__).parent / "data" / "prices.csv").distribution
n_assets = returns.shape[1]
blocks = returns.to_numpy().reshape(-1, DAYS * n_assets)


def largest_drawdown(x, scenarios):
    totals = scenarios.reshape(-1, DAYS, n_assets).cumsum(axis=1)
    totals = np.pad(totals, [(0, 0), (1, 0), (0, 0)])  # A path starts at 0.
    earlier, later = np.triu_indices(DAYS + 1)
    falls = (totals[:, earlier] - totals[:, later]).reshape(-1, n_assets) @ x
    by_block = cp.reshape(falls, (len(scenarios), -1), order="C")
    return cp.max(by_block, axis=1), [x >= 0, cp.sum(x) == 1]


problem = rg.ConvexProblem(largest_drawdown, blocks, n_variables=n_assets)
risk = rg.CVaR(0.8)
print("The best weights in hindsight:", problem.solve(risk, blocks).x.round(2))
print("Equal weights:", rg.assess(problem, risk, np.full(n_assets, 1 / n_assets)))
