"""A user's cvxpy model: place a depot so that the long trips stay short."""

import cvxpy as cp
import numpy as np
from scipy import stats

import riskgap as rg


def model(x: cp.Variable, customers: np.ndarray) -> tuple[cp.Expression, list]:
    distances = cp.norm(customers - x[None, :], axis=1)
    return distances, [cp.norm(x) <= 2]


problem = rg.ConvexProblem(model, [stats.expon(0, 2), stats.norm(1, 1)], n_variables=2)
sizes = {"n_samples": 200, "n_replications": 10}
print(rg.assess(problem, rg.CVaR(0.8), [1.5, 1.0], random_state=0, **sizes))
