"""How far are equal weights from the least CVaR? The prices are synthetic."""

from pathlib import Path

import riskgap as rg

problem = rg.read_table(Path(__file__).parent / "data" / "prices.csv")
risk = rg.CVaR(0.95)
equal = dict.fromkeys(problem.names(), 1 / len(problem.names()))

# This is the gap in hindsight. For the law behind the rows, see walk_forward.py.
print(rg.assess(problem, risk, equal, random_state=0))
print(problem.solve(risk, *problem.support()).to_series().round(3))
