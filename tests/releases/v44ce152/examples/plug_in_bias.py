"""The plug-in estimator is biased low under risk aversion, and the two-sample one is not."""

import numpy as np

import riskgap as rg

problem, risk, candidate = rg.datasets.make_newsvendor(), rg.CVaR(0.95), [3.0]
rng = np.random.default_rng(0)
fresh, samples = problem.sample(20_000, rng), [problem.sample(50, rng) for _ in range(400)]

print(f"True gap       {rg.datasets.true_gap(problem, risk, candidate):.2f}")
for kind in (rg.PlugInGap, rg.TwoSampleGap):
    estimator = kind(problem, risk, candidate).fit(fresh)
    print(f"{kind.__name__:<14} {np.mean([estimator.score(sample) for sample in samples]):.2f}")
