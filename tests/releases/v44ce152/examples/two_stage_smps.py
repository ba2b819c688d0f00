"""Solve a two-stage model from SMPS files until its gap is certified."""

from pathlib import Path

import riskgap as rg

problem = rg.read_smps(Path(__file__).parent / "data" / "bakery")
risk = rg.MeanCVaR(alpha=0.9, weight=0.5)

search = rg.SequentialSAA(problem, risk, tolerance=0.01, relative=True, random_state=0).fit()
print(search.solution_.to_series().round(2))
print(search.interval_)
