"""HiGHS cannot crash, hang or abort the user's process."""

import logging
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import riskgap as rg
from riskgap.solvers._interrupt import interruptibly
from riskgap.solvers.lp import _highs_options, _highs_runner
from riskgap.solvers.lp._highs import LinearProgram

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="It needs POSIX signals.")


@pytest.fixture(scope="module")
def apl1p():
    """A sample, and its optimum by a solver other than HiGHS."""
    problem = rg.datasets.make_apl1p().set_params(solver="CLARABEL")
    scenarios = problem.sample(60, 0)
    return scenarios, problem.solve(rg.CVaR(0.9), scenarios).value


@pytest.mark.parametrize("solver", ["auto", "direct"])
@pytest.mark.parametrize(
    "params",
    [
        {"solver": "ipm"},
        {"solver": "ipm", "run_crossover": "off", "presolve": "on"},
        {"presolve": "on"},
        {"threads": 1},
        {"threads": 2},
        {"simplex_strategy": 4, "random_seed": 3},
        {"dual_feasibility_tolerance": "1e-8"},
    ],
)
def test_safe_options_give_the_optimum(apl1p, params, solver):
    scenarios, truth = apl1p
    problem = rg.datasets.make_apl1p().set_params(solver=solver, solver_params=params)
    assert problem.solve(rg.CVaR(0.9), scenarios).lower_bound == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize(
    "params",
    [
        {"objective_bound": 0.0},
        {"user_objective_scale": -20},
        {"read_solution_file": "start.sol"},
        {"infinite_bound": 1e15},
        {"solver": "pdlp"},
        {"kkt_tolerance": "tight"},
    ],
)
def test_an_option_not_known_to_be_safe_is_refused_by_name(params):
    problem = rg.Portfolio(np.eye(2), solver_params=params)
    with pytest.raises(rg.InputError, match=f"solver_params: '?{next(iter(params))}"):
        problem.solve(rg.CVaR(0.5), np.eye(2))


def test_every_allowed_option_is_one_of_highs():
    highs = LinearProgram().highs
    names = {*_highs_options._ANY_VALUE, *_highs_options._RANGES, *_highs_options._CHOICES}
    assert [name for name in names if highs.getOptionType(name)[0].name != "kOk"] == []


def test_a_run_that_reaches_its_cap_falls_back_to_presolve(apl1p, monkeypatch, caplog):
    scenarios, truth = apl1p
    monkeypatch.setattr(_highs_runner, "_WARM_CAP", 0)
    monkeypatch.setattr(_highs_runner, "_SPARE_ITERATIONS", 1)
    with caplog.at_level(logging.DEBUG, "riskgap.solvers"):
        solution = rg.datasets.make_apl1p().set_params(solver="cuts").solve(rg.CVaR(0.9), scenarios)
    assert solution.lower_bound == pytest.approx(truth, rel=1e-6)
    assert any("Iteration limit" in line and "'presolve': 'on'" in line for line in caplog.messages)


def test_a_mip_that_reaches_its_cap_gives_its_dual_bound(monkeypatch):
    rng = np.random.default_rng(0)
    sizes = rng.uniform(1, 10, (5, 40))
    values = sizes.mean(axis=0) + rng.uniform(0, 1, (1, 40))
    problem = rg.LinearProblem(
        values, A_ub=sizes, b_ub=sizes.sum(axis=1) / 4, bounds=(0, 1), integrality=1, sense="max"
    )
    monkeypatch.setattr(_highs_runner, "_MAX_NODES", 1)
    capped = problem.solve(rg.Expectation(), values)
    relaxed = problem.set_params(integrality=0).solve(rg.Expectation(), values)
    assert capped.status == "gap"
    assert relaxed.lower_bound - 1e-9 <= capped.lower_bound < capped.value


@pytest.mark.slow
def test_a_recourse_that_stalls_the_simplex_method_is_solved(shared_data):
    problem = rg.read_smps(shared_data / "smps/saphir1", sense="max")
    solution = problem.solve(rg.Expectation(), *problem.support())
    assert solution.value == pytest.approx(-142908918.452, rel=1e-9)


@needs_signals
@pytest.mark.parametrize("error", [KeyboardInterrupt, SystemExit, TimeoutError])
def test_any_exception_from_a_signal_handler_cancels_the_work(error):
    def handler(*_):
        raise error

    def work():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        cancel.wait(30)

    cancel = threading.Event()
    previous = signal.signal(signal.SIGUSR1, handler)
    try:
        with pytest.raises(error):
            interruptibly(work, cancel)
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert cancel.is_set()


@needs_signals
@pytest.mark.slow
def test_an_exit_during_a_mip_keeps_its_exit_status():
    # Market split problems are tiny, and take branch and bound very long.
    code = """
import signal, sys, numpy as np, riskgap as rg
A = np.random.default_rng(0).integers(0, 100, (6, 50))
costs = np.ones((1, 50))
problem = rg.LinearProblem(costs, A_eq=A, b_eq=A.sum(axis=1) // 2, bounds=(0, 1), integrality=1)
signal.signal(signal.SIGALRM, lambda *_: sys.exit(7))
signal.alarm(1)
problem.solve(rg.Expectation(), costs)
"""
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 7
