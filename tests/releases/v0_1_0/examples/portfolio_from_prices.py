"""How far are equal weights from the least CVaR? The prices are synthetic."""

from pathlib import Path

import riskgap as rg

problem, risk = rg.read_table(Path(__file__).parent / "data" / "prices.csv"), rg.CVaR(0.95)
equal = dict.fromkeys(problem.names(), 1 / len(problem.names()))

# The rows are resampled, so this speaks of the table's own empirical law.
print(rg.assess(problem, risk, equal, random_state=0))
print(problem.solve(risk, *problem.support()).to_series().round(3))
