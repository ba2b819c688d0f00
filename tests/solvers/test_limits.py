"""The count of work, and the limits on work and time. The clock here is a fake one."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import riskgap as rg
from riskgap.solvers import _budget, count_work, limit_work
from riskgap.solvers._budget import Budget, add_work
from tests.solvers.integer.models import assignment_problem

CVAR = rg.CVaR(0.8)


def portfolio(risk, solver="auto"):
    problem = rg.datasets.make_gaussian_portfolio().set_params(solver=solver)
    return problem, risk, problem.sample(300, 0)


def assignment(n, risk, **arguments):
    problem, scenarios = assignment_problem(n, n_servers=3, n_clients=6, **arguments)
    return problem, risk, scenarios


def capacities(solver="auto", integrality=0):
    problem, risk, scenarios = assignment(30, CVAR, solver=solver, integrality=integrality)
    return problem.set_params(recourse_integrality=0), risk, scenarios


JOBS = {
    "cvar-dual": lambda: portfolio(CVAR),
    "newton": lambda: portfolio(rg.Entropic(5)),
    "spectral-dual": lambda: portfolio(rg.ExponentialSpectral(5)),
    "outer-approximation": lambda: portfolio(rg.ExponentialSpectral(5), "HIGHS"),
    "benders": capacities,
    "branch and cut": lambda: capacities("cuts", integrality=1),
    "extensive-form": lambda: capacities("direct"),
    "integer-l-shaped": lambda: assignment(30, CVAR),
    "integer-screening": lambda: assignment(24, rg.CVaR(0.9), integrality=[1, 1, 0]),
}


def work_of(job):
    problem, risk, scenarios = JOBS[job]()
    with count_work() as meter:
        problem.solve(risk, scenarios)
    return meter.work


@pytest.fixture
def clock(monkeypatch):
    """A clock on which a unit of work takes one second, and nothing else takes any."""
    meter = Budget()

    def monotonic():
        return meter.work

    monkeypatch.setattr(_budget, "time", SimpleNamespace(monotonic=monotonic))
    monkeypatch.setattr(_budget, "_FREE_WORK", 0.0)
    with meter:
        yield monotonic


def test_work_is_the_same_in_every_thread_and_run():
    jobs = ["cvar-dual", "benders", "integer-l-shaped"]
    alone = [work_of(job) for job in jobs]
    with count_work() as outside, ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work_of, jobs)) == alone
    assert min(alone) > 0
    assert outside.work == 0


def test_meters_nest_and_stop_at_the_end_of_their_block():
    with count_work() as outer:
        add_work(1)
        with count_work() as inner:
            add_work(2)
        add_work(4)
    add_work(8)
    assert (inner.work, outer.work) == (2, 7)


def test_a_work_limit_must_be_positive():
    with pytest.raises(rg.InputError, match="work_limit must be"), limit_work(0):
        pass


def test_a_work_limit_stops_a_mip_at_the_same_valid_bound_each_time():
    problem, risk, scenarios = assignment(8, rg.Expectation(), integrality=0, solver="direct")
    with count_work() as full:
        optimum = problem.solve(risk, scenarios).value
    with limit_work(full.work / 10), count_work() as short:
        first = problem.solve(risk, scenarios)
    with limit_work(full.work / 10):
        second = problem.solve(risk, scenarios)
    assert first.status == "gap"
    assert first.lower_bound == second.lower_bound < optimum
    assert short.work < full.work / 2


@pytest.mark.parametrize("job", JOBS)
def test_a_time_limit_holds_with_a_valid_bound_or_an_error(job, clock):
    problem, risk, scenarios = JOBS[job]()
    start = clock()
    optimum = problem.solve(risk, scenarios)
    needed = clock() - start
    assert optimum.method == job.replace("branch and cut", "benders")
    for share in (0.3, 0.7):
        start = clock()
        try:
            found = problem.set_params(time_limit=share * needed).solve(risk, scenarios)
        except rg.SolverError as error:
            assert "time limit" in str(error)
        else:
            assert -np.inf < found.lower_bound <= optimum.value + 1e-9
            assert found.value >= optimum.lower_bound - 1e-9
        # This clock jumps at the end of a call to a solver, so it cannot break one off.
        if job in ("outer-approximation", "benders", "branch and cut", "integer-l-shaped"):
            assert clock() - start <= 1.25 * share * needed


def test_a_decomposition_that_runs_out_of_time_still_gives_its_bound(clock):
    problem, scenarios = assignment_problem(20, n_servers=7)
    start = clock()
    optimum = problem.solve(rg.Expectation(), scenarios).value
    found = problem.set_params(time_limit=(clock() - start) / 3).solve(rg.Expectation(), scenarios)
    assert found.status == "time_limit"
    assert found.lower_bound < optimum <= found.value + 1e-9


def test_a_solve_without_a_bound_in_time_says_so(clock):
    problem, risk, scenarios = assignment(30, CVAR, time_limit=1e-6)
    with pytest.raises(rg.SolverError, match=r"time limit of 1e-06 s ran out.*Raise time_limit"):
        problem.solve(risk, scenarios)


def test_a_linear_program_is_broken_off_at_the_deadline(clock):
    problem, risk, scenarios = capacities("direct")
    with pytest.raises(rg.SolverError, match="time limit"):
        problem.set_params(time_limit=1e-9).solve(risk, scenarios)


def test_the_time_limit_never_refuses_the_losses_of_a_candidate(clock):
    problem, _, scenarios = assignment(30, CVAR)
    exact = problem.losses([1, 1, 0], scenarios)
    hurried = problem.set_params(time_limit=1e-9).losses([1, 1, 0], scenarios)
    assert np.isfinite(hurried).all()
    assert (hurried >= exact - 1e-9).all()
