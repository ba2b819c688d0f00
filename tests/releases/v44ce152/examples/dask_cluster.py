"""Run the replications on Dask. For more machines, give `Client` your scheduler's address."""

import joblib
from distributed import Client, LocalCluster

import riskgap as rg

if __name__ == "__main__":
    problem, risk, candidate = rg.datasets.make_apl1p(), rg.CVaR(0.9), [1111.11, 2300]
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **loopback)
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        interval = rg.assess(problem, risk, candidate, random_state=0, n_jobs=-1)
    print(interval)
    print("Same as on one core:", interval == rg.assess(problem, risk, candidate, random_state=0))
