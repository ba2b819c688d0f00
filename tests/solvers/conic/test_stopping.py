"""The time that is left reaches each conic solver, and Ctrl-C stops each of them."""

import os
import signal
import subprocess
import sys
import time

import clarabel
import ecos
import highspy
import numpy as np
import pytest
import scs

import riskgap as rg
from riskgap.solvers import Budget, _budget
from riskgap.solvers.conic import _attempts, _backends
from tests.solvers.conic import models

SCENARIOS = models.draw_scenarios(np.random.default_rng(0))
LIMIT, SPENT = 1000.0, 400.0
# The deadline comes a tenth of the solve's time after its end.
LEFT = 1.1 * (LIMIT - SPENT)


@pytest.fixture
def clock(monkeypatch):
    """A list whose one entry is the time."""
    seconds = [0.0]
    monkeypatch.setattr(_budget, "now", lambda: seconds[0])
    return seconds


def solve_late(clock, solver, **options):
    problem = models.problem_in(models.linear, models.Units(), SCENARIOS, solver=solver, **options)
    with Budget(LIMIT):
        clock[0] += SPENT
        return problem.solve(rg.Entropic(1) if solver != "HIGHS" else rg.CVaR(0.5), SCENARIOS)


def spy(monkeypatch, owner, name, read):
    """Return a list that collects what `read` finds in the arguments of each call."""
    seen, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: seen.append(read(a, k)) or original(*a, **k))
    return seen


@pytest.mark.parametrize("params", [{}, {"time_limit": 1e6}])
def test_clarabel_gets_the_time_that_is_left(monkeypatch, clock, params):
    seen = spy(monkeypatch, clarabel, "DefaultSolver", lambda a, _: a[-1].time_limit)
    solve_late(clock, "CLARABEL", solver_params=params)
    assert seen[0] == pytest.approx(LEFT)


def test_scs_gets_the_time_that_is_left(monkeypatch, clock):
    seen = spy(monkeypatch, scs, "SCS", lambda _, options: options["time_limit_secs"])
    solve_late(clock, "SCS")
    assert seen[0] == pytest.approx(LEFT)


def test_ecos_gets_the_iterations_that_fit_the_time(monkeypatch, clock):
    seen = spy(monkeypatch, ecos, "solve", lambda _, options: options["max_iters"])
    sizes = spy(monkeypatch, _attempts, "run_solver", lambda arguments, _: arguments[1].size)
    monkeypatch.setitem(_backends._WORK_PER_ENTRY, "ECOS", 0.05)
    solve_late(clock, "ECOS")
    assert seen[0] == int(1 + LEFT / (0.05 * sizes[0])) < 100


def test_highs_gets_the_time_that_is_left(monkeypatch, clock):
    seen = spy(monkeypatch, highspy.Highs, "run", lambda a, _: a[0].getOptionValue("time_limit")[1])
    solve_late(clock, "HIGHS")
    assert seen[0] == pytest.approx(LEFT, abs=1)


def test_no_attempt_starts_after_the_deadline_and_a_usable_one_is_kept(monkeypatch, clock):
    def slow_solver(*arguments):
        answer = _backends.run_solver(*arguments)
        clock[0] += 2 * LIMIT
        _budget.add_work(1)
        return answer

    expected = solve_late(clock, "CLARABEL").value
    monkeypatch.setattr(_attempts, "_ACCURATE", 0.0)
    monkeypatch.setattr(_attempts, "run_solver", slow_solver)
    calls = spy(monkeypatch, _attempts, "run_solver", lambda arguments, _: arguments[0])
    assert solve_late(clock, "CLARABEL").lower_bound == pytest.approx(expected, abs=1e-6)
    assert calls == ["CLARABEL"]


# Each solver runs over and over, so the signal finds it at work. Afterwards it must be idle.
SCRIPT = """
import signal, sys, threading
import cvxpy as cp
import numpy as np
from riskgap.solvers.conic._backends import run_solver
from riskgap.solvers.conic._compile import CompiledProblem

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits SIG_IGN.
x, data = cp.Variable(200), np.random.default_rng(0).standard_t(2, (3000, 200))
problem = cp.Problem(cp.Minimize(cp.sum(cp.logistic(data @ x)) + cp.norm1(data @ x - 1)))
form = CompiledProblem(problem, keep_quadratic=False).form
try:
    print("solving", flush=True)
    while True:
        run_solver(sys.argv[1], form, {})
except KeyboardInterrupt:
    for thread in set(threading.enumerate()) - {threading.current_thread()}:
        thread.join()
    sys.exit(130)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("solver", ["CLARABEL", "ECOS", "SCS"])
def test_ctrl_c_stops_a_conic_solver(solver):
    with subprocess.Popen([sys.executable, "-c", SCRIPT, solver], stdout=subprocess.PIPE) as run:
        try:
            assert run.stdout.readline() == b"solving\n"
            time.sleep(1)
            run.send_signal(signal.SIGINT)
            assert run.wait(60) == 130
        finally:
            run.kill()
