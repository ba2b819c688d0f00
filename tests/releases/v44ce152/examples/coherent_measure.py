"""A coherent measure needs the three-sample estimator, which `assess` would pick too."""

import riskgap as rg

problem, candidate = rg.datasets.make_gaussian_portfolio(), [0.2] * 5
risk = rg.MaxSpectral([rg.CVaR(0.7), rg.MeanCVaR(0.95, weight=0.6)])

gap = rg.ThreeSampleGap(problem, risk, candidate)
procedure = rg.ThreeSampleMRP(gap, n_samples=1000, n_fresh=50_000, random_state=0).fit()
print("Worst case for the candidate:", procedure.estimator_.worst_case_)
print(procedure.interval_)
