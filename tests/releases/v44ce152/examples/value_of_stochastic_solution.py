"""What does a newsvendor lose by planning for the mean demand alone?

That loss is the value of the stochastic solution: the risk of the plan for the mean scenario,
less the least possible risk. Here it is known to be 125 / 6, or 20.8333.
"""

import riskgap as rg

problem = rg.datasets.make_newsvendor()
risk = rg.CVaR(0.9)

scenarios = problem.sample(1000, random_state=0, sampling="lhs")
plans = {
    "mean": problem.solve(risk, scenarios.mean(axis=0, keepdims=True)).x,
    "stochastic": problem.solve(risk, scenarios).x,
}

# No plan beats the optimum, so the difference from any plan is a lower limit. The bound on the
# mean plan's gap is an upper one. At 97.5% each, both hold together with 95% confidence.
options = {"confidence_level": 0.975, "random_state": 1}
low = rg.compare(problem, risk, plans, **options).difference("mean", "stochastic").low
high = rg.assess(problem, risk, plans["mean"], **options).high
print(f"With 95% confidence, the value of the stochastic solution is {low:.4f} to {high:.4f}.")
