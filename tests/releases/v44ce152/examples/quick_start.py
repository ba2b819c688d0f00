"""Find a candidate on one sample, and bound its gap on others."""

import riskgap as rg

problem, risk = rg.datasets.make_apl1p(), rg.CVaR(0.9)
candidate = problem.solve(risk, problem.sample(10, random_state=0)).x

interval = rg.assess(problem, risk, candidate, random_state=0)
print(interval)
print(f"The true gap is {rg.exact_gap(problem, risk, candidate):.4g}.")
