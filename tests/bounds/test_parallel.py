import os
import signal
import threading

import numpy as np
import pytest
from joblib import parallel_config
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import riskgap as rg
from riskgap.bounds.plans._parallel import run_tasks
from tests.bounds.newsvendor import two_sample
from tests.multistage_truth import FIRST_STAGE, reservoir


def mrp(problem=None, **options):
    gap = rg.TwoSampleGap(problem or rg.datasets.make_apl1p(), rg.CVaR(0.9), [1111.11, 2300])
    return rg.MRP(gap, n_samples=100, n_fresh=12_000, n_replications=6, random_state=0, **options)


def results(n_jobs):
    """Return what each kind of run reports."""
    portfolio, sizes = rg.datasets.make_gaussian_portfolio(), {"random_state": 0, "n_jobs": n_jobs}
    X = np.random.default_rng(0).uniform(0, 10, 400)
    search = rg.SequentialSAA(portfolio, rg.Expectile(0.7), tolerance=1, n_replications=3, **sizes)
    return [
        mrp(n_jobs=n_jobs).fit().interval_,
        rg.assess(
            portfolio, rg.Entropic(2), [0.2] * 5, n_samples=20_000, n_replications=3, **sizes
        ),
        rg.Bagging(two_sample(), n_bags=20, **sizes).fit(X).interval_,
        search.fit().interval_,
        rg.coverage_study(rg.SRP(two_sample(), n_fresh=500), 5.8, 4, **sizes).bounds.tolist(),
        rg.assess(
            reservoir(stats.uniform(0, 150), prices=(50, 60, 100)),
            rg.CVaR(0.5),
            FIRST_STAGE,
            n_samples=200,
            n_fresh=200,
            n_branches=4,
            n_replications=3,
            **sizes,
        ),
    ]


@pytest.fixture(scope="module")
def serial():
    return results(1)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        # Even without a dashboard the scheduler serves HTTP, by default on every interface.
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, distributed.Client(cluster) as client:
        assert cluster.scheduler.http_server.address == "127.0.0.1"
        yield client


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 2), ("threading", 2), ("threading", 5)])
def test_any_backend_gives_the_same_bits(serial, backend, n_jobs):
    with parallel_config(backend):
        assert results(n_jobs) == serial


@pytest.mark.slow
def test_dask_gives_the_same_bits(serial, client):
    with parallel_config(backend="dask"):
        assert results(None) == serial


@pytest.mark.slow
def test_a_dask_worker_that_is_killed_in_mid_run_changes_nothing(serial, client, tmp_path):
    workers = set(client.run(os.getpid).values())

    class Fatal(rg.TwoStageProblem):
        def solve(self, *args, **kwargs):
            assert os.getpid() != owner
            with open(tmp_path / "solves", "ab", buffering=0) as log:
                log.write(b".")
                if log.tell() == 3:
                    (tmp_path / "victim").write_text(str(os.getpid()))
                    os.kill(os.getpid(), signal.SIGKILL)
            return super().solve(*args, **kwargs)

    owner = os.getpid()
    with parallel_config(backend="dask"):
        interval = mrp(Fatal(**rg.datasets.make_apl1p().get_params())).fit().interval_
    assert int((tmp_path / "victim").read_text()) in workers
    assert interval == serial[0]


@pytest.mark.slow
def test_workers_follow_the_caller_s_size_limits(monkeypatch):
    for limit in (10**12, 7):
        monkeypatch.setattr(rg.limits, "MAX_SAMPLE_VALUES", limit)
        calls = [lambda: rg.limits.MAX_SAMPLE_VALUES] * 2
        assert list(run_tasks(calls, 2, False, "")) == [limit, limit]


@pytest.mark.slow
def test_an_error_in_a_worker_keeps_its_type():
    with pytest.raises(rg.UnboundedError, match="unbounded"):
        rg.assess(rg.LinearProblem([-1.0, -2.0]), rg.CVaR(0.5), [1.0], n_jobs=2)


def test_a_task_keeps_its_one_blas_thread_when_another_thread_s_task_ends():
    def blas():
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    started, ended = threading.Event(), threading.Event()

    def slow():
        started.set()
        ended.wait(60)
        return blas()

    with threadpool_limits(2), parallel_config("threading"):
        before, results = blas(), run_tasks([lambda: started.wait(60), slow], 2, False, "")
        next(results)
        ended.set()
        assert list(results) == [1] and blas() == before


def test_verbose_shows_progress_on_standard_error(capsys):
    mrp(verbose=True).fit()
    out, err = capsys.readouterr()
    assert not out and "Fresh sample" in err and "Replications" in err and "6/6" in err


def test_a_run_is_silent_by_default(capfd):
    mrp().fit()
    assert capfd.readouterr() == ("", "")
