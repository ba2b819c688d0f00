"""The count of work, and the limits on work and time. A fake clock keeps time by the work."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

import riskgap as rg
from riskgap.solvers import _budget, count_work, limit_work
from riskgap.solvers._budget import Budget, NoBoundInTime, add_work
from tests.solvers.integer.models import assignment_problem
from tests.solvers.stages.second_stages import RandomModel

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


def many_cuts():
    model = RandomModel(2, 100, m=7, d=8)
    return model.problem(), rg.Entropic(0.1), model.scenarios


JOBS = {
    "cvar-dual": lambda: portfolio(CVAR),
    "newton": lambda: portfolio(rg.Entropic(5)),
    "spectral-dual": lambda: portfolio(rg.ExponentialSpectral(5)),
    "outer-approximation": lambda: portfolio(rg.ExponentialSpectral(5), "HIGHS"),
    "benders": many_cuts,
    "branch and cut": lambda: capacities("cuts", integrality=1),
    "extensive-form": lambda: capacities("direct"),
    "integer-l-shaped": lambda: assignment(30, CVAR),
    "integer-screening": lambda: assignment(24, rg.CVaR(0.9), integrality=[1, 1, 0]),
}
# These may have no bound until their first linear program has ended.
ONE_PROGRAM = ("extensive-form", "cvar-dual", "outer-approximation")
MANY_SHORT_CALLS = ("outer-approximation", "benders", "branch and cut", "integer-l-shaped")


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
def test_a_time_limit_holds_with_a_valid_bound(job, clock):
    problem, risk, scenarios = JOBS[job]()
    start = clock()
    optimum = problem.solve(risk, scenarios)
    needed = clock() - start
    assert optimum.method == job.replace("branch and cut", "benders")
    for share in (0.3, 0.7):
        start = clock()
        try:
            found = problem.set_params(time_limit=share * needed).solve(risk, scenarios)
        except NoBoundInTime:
            assert job in ONE_PROGRAM
            continue
        assert -np.inf < found.lower_bound <= optimum.value
        assert found.value >= optimum.lower_bound
        # This clock jumps at the end of a call to a solver, so it cannot break one off.
        if job in MANY_SHORT_CALLS and found.method == optimum.method:
            assert clock() - start <= 1.25 * share * needed


def test_a_decomposition_that_runs_out_of_time_still_gives_its_bound(clock):
    problem, scenarios = assignment_problem(20, n_servers=7)
    start = clock()
    optimum = problem.solve(rg.Expectation(), scenarios).value
    found = problem.set_params(time_limit=(clock() - start) / 3).solve(rg.Expectation(), scenarios)
    assert found.status == "time_limit"
    assert found.lower_bound < optimum <= found.value + 1e-9


def test_a_linear_program_without_a_bound_in_time_says_so(clock):
    problem, risk, scenarios = capacities("direct")
    with pytest.raises(rg.SolverError, match=r"time limit of 1e-09 s ran out.*Raise time_limit"):
        problem.set_params(time_limit=1e-9).solve(risk, scenarios)


@pytest.mark.parametrize("start", [None, [1, 1, 0]])
@pytest.mark.parametrize("solver", ["auto", "direct"])
def test_integers_without_any_time_get_the_bound_of_their_relaxation(solver, start, clock):
    problem, risk, scenarios = assignment(30, CVAR, solver=solver, time_limit=1e-9)
    found = problem.solve(risk, scenarios, start=start)
    assert found.status == "time_limit"
    assert (
        found.losses >= problem.set_params(time_limit=None).losses(found.x, scenarios) - 1e-9
    ).all()
    relaxed = problem.set_params(integrality=0, recourse_integrality=0, solver="CLARABEL")
    assert found.lower_bound == pytest.approx(relaxed.solve(risk, scenarios).value, rel=1e-5)


def market_split(**options):
    """Return a tiny MIP in which HiGHS finds no solution for very long, and one solution."""
    rng = np.random.default_rng(0)
    sizes = rng.integers(0, 100, (6, 50))
    known = rng.integers(0, 2, 50)
    costs = rng.uniform(1, 2, (1, 50))
    arguments = {"A_eq": sizes, "b_eq": sizes @ known, "bounds": (0, 1)}
    relaxed = linprog(costs[0], **arguments).fun
    return rg.LinearProblem(costs, integrality=1, **arguments, **options), costs, known, relaxed


@pytest.mark.parametrize("limit", [{"work": 0.05}, {"nodes": 20}, {"seconds": 0.05}])
def test_a_hard_mip_stops_with_its_start_and_its_dual_bound(limit):
    problem, costs, known, relaxed = market_split()
    with Budget(**limit):
        found = problem.solve(rg.Expectation(), costs, start=known)
    assert relaxed - 1e-6 <= found.lower_bound < found.value <= costs[0] @ known + 1e-9


def test_many_integers_get_the_cuts_of_a_mip_solver_within_their_work():
    """Each of 70 plants must be paid in full, though its own demand fills only a part of it."""
    rng = np.random.default_rng(0)
    demands = rng.uniform(1, 3, (30, 70))
    eye = np.eye(70)
    problem = rg.TwoStageProblem(
        demands,
        c=np.full(70, 4.0),
        q=np.append(np.zeros(70), np.full(70, 5.0)),
        T=np.vstack([0 * eye, 10 * eye]),
        W=np.block([[eye, eye], [-eye, 0 * eye]]),
        h=np.zeros(140),
        random=[("h", i) for i in range(70)],
        bounds=(0, 1),
        integrality=1,
    )
    with limit_work(2):
        found = problem.solve(CVAR, demands, start=np.zeros(70))
    # The relaxation pays for at most three tenths of each plant.
    assert 70 * 4 * 0.9 < found.lower_bound <= 70 * 4


def test_the_time_limit_never_refuses_the_losses_of_a_candidate(clock):
    problem, _, scenarios = assignment(30, CVAR)
    exact = problem.losses([1, 1, 0], scenarios)
    hurried = problem.set_params(time_limit=1e-9).losses([1, 1, 0], scenarios)
    assert np.isfinite(hurried).all()
    assert (hurried >= exact - 1e-9).all()
