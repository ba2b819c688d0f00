"""The plug-in estimate of a gap is biased low under risk aversion, and the two-sample one high.

Both biases fade as the samples grow. Name a file, as in `python plug_in_bias.py bias.png`, to draw
them against the size n of a sample problem and the size m of the fresh sample.
"""

import sys

import riskgap as rg

job = rg.datasets.make_newsvendor(), rg.CVaR(0.95), [3.0]
true_gap = rg.datasets.true_gap(*job)


def study(kind, n, m):
    procedure = rg.MRP(kind(*job), n_samples=n, n_fresh=m, n_replications=2)
    return rg.coverage_study(procedure, true_gap, n_trials=60, random_state=0)


against_n = {
    name: {n: study(kind, n, 1000) for n in (10, 30, 90)}
    for name, kind in [("Two-sample", rg.TwoSampleGap), ("Plug-in", rg.PlugInGap)]
}
against_m = {"Two-sample": {m: study(rg.TwoSampleGap, 90, m) for m in (10, 40, 160)}}

print(f"True gap       {true_gap:.2f}")
for size, curves in [("n", against_n), ("m", against_m)]:
    for name, studies in curves.items():
        means = [f"{each.to_frame().estimate.mean():6.2f}" for each in studies.values()]
        print(f"{name:<10} at {size} = {list(studies)}:", *means)

if sys.argv[-1].endswith(".png"):
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
    rg.plot.bias(against_n, xlabel="Scenarios in a sample problem, n", title="m = 1,000", ax=left)
    rg.plot.bias(against_m, xlabel="Fresh scenarios, m", title="n = 90", ax=right)
    figure.savefig(sys.argv[-1])
