"""An ordinary cvxpy model: place a depot so that the long trips stay short."""

import cvxpy as cp
from scipy import stats

import riskgap as rg

depot = cp.Variable(2, name="depot")
customer = cp.Parameter(2, name="customer")
model = cp.Problem(cp.Minimize(cp.norm(customer - depot)), [cp.norm(depot) <= 2])

law = [stats.expon(0, 2), stats.norm(1, 1)]
problem = rg.ConvexProblem.from_model(model, first_stage=[depot], random={customer: law})
sizes = {"n_samples": 200, "n_replications": 10}
print(rg.assess(problem, rg.CVaR(0.8), {"depot": [1.5, 1.0]}, random_state=0, **sizes))
