"""Ctrl-C, in a process of its own."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import pytest
from joblib import Parallel, delayed

from riskgap.bounds.plans._parallel import run_tasks

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

# The MIP is a market split problem, on which branch and bound takes hours.
SCRIPT = """
import os, pathlib, signal, sys
import numpy as np
import riskgap as rg

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits SIG_IGN.
folder, work, n_jobs = sys.argv[1:]

class Problem(rg.LinearProblem):
    def solve(self, *args, **kwargs):
        pathlib.Path(folder, f"solving-{os.getpid()}").touch()
        return super().solve(*args, **kwargs)

rng = np.random.default_rng(0)
A, x = rng.integers(100, size=(8, 70)), rng.integers(2, size=70)
problem = Problem(
    rng.normal(size=(50, 70)), A_eq=A, b_eq=A @ x, bounds=(0, 1), integrality=int(work == "mip")
)
options = {"n_samples": 100, "n_fresh": 100, "n_replications": 20_000, "n_jobs": int(n_jobs)}
try:
    rg.assess(problem, rg.CVaR(0.5), x, **options)
except KeyboardInterrupt:
    sys.exit(130)
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
@pytest.mark.parametrize(
    ("work", "n_jobs", "send"),
    # A terminal signals the whole group, and a notebook only its kernel.
    [("lp", 1, "kill"), ("mip", 1, "kill"), ("lp", 2, "killpg"), ("mip", 2, "kill")],
)
def test_an_interrupt_ends_the_run_and_its_workers(tmp_path, work, n_jobs, send):
    command = [sys.executable, "-c", SCRIPT, str(tmp_path), work, str(n_jobs)]
    run, children = subprocess.Popen(command, start_new_session=True), []
    try:
        wait_until(lambda: run.poll() or len(list(tmp_path.iterdir())) >= n_jobs)
        time.sleep(0.5)  # Lets the solver get past building its model.
        children = psutil.Process(run.pid).children(recursive=True)
        assert n_jobs == 1 or len(children) >= n_jobs
        getattr(os, send)(run.pid, signal.SIGINT)
        assert run.wait(30) == 130
        wait_until(lambda: not any(map(is_alive, children)))
    finally:
        run.kill()
        run.wait()
        for child in filter(is_alive, children):
            child.kill()


def test_only_the_caller_takes_an_interrupt():
    def handler():
        return signal.getsignal(signal.SIGINT)

    before = handler()
    assert list(run_tasks([handler] * 4, 2, False, "")) == [signal.SIG_IGN] * 4
    assert list(run_tasks([handler], 1, False, "")) == [before]
    assert handler() == before


@pytest.mark.slow
def test_the_user_s_own_tasks_keep_their_interrupt_after_a_run():
    def handler_of_worker():
        time.sleep(0.02)  # Lets both workers take a share.
        return os.getpid(), signal.getsignal(signal.SIGINT)

    def own_tasks():
        return dict(Parallel(2)(delayed(handler_of_worker)() for _ in range(20)))

    # A background job inherits SIG_IGN, and would pass it on to the workers that it starts.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        Parallel(2, idle_worker_timeout=1)([delayed(int)()])  # Other settings end old workers.
        during = dict(run_tasks([handler_of_worker] * 20, 2, False, ""))
        list(run_tasks([os.getpid] * 500, 2, False, ""))  # Quick tasks travel in batches.
        after = own_tasks()
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert set(during.values()) == {signal.SIG_IGN}
    assert during.keys() & after.keys()
    assert set(after.values()) == {signal.default_int_handler}
