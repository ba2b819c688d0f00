"""A budget nests, travels and keeps records, and its time reaches every solver."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import clarabel
import highspy
import numpy as np
import pytest

import riskgap as rg
from riskgap.solvers import Budget, CutShort, _budget, budget_share, current_budget, limit_work
from riskgap.solvers._budget import add_work

PASSED = 400.0


@pytest.fixture
def clock(monkeypatch):
    """A clock that stands still until a test sets its one entry."""
    reading = [0.0]
    monkeypatch.setattr(_budget, "now", lambda: reading[0])
    return reading


def test_a_part_has_no_more_than_the_whole_has_left(clock):
    with Budget(10, work=8, nodes=5) as whole:
        clock[0] = 4
        add_work(2)
        with Budget(100, work=1, nodes=50, iterations=3) as part:
            add_work(1)
        half = budget_share(0.5)
    assert (part.max_seconds, part.max_work, part.nodes, part.iterations) == (6, 1, 5, 3)
    assert part.is_spent() and not whole.is_spent()
    assert (half.max_seconds, half.max_work) == (3, 2.5)
    assert not current_budget().is_limited()


def test_a_worker_gets_what_is_left_and_its_records_come_back():
    def task(budget):
        with budget:
            add_work(2)
            current_budget().record("solve", "nodes")
        return budget

    with Budget(1000, work=5) as whole, Budget() as part, ThreadPoolExecutor(1) as pool:
        add_work(1)
        sent = pickle.loads(pickle.dumps(part.for_worker()))
        assert (sent.max_work, sent.seconds_left()) == (4, pytest.approx(1000, abs=100))
        part.absorb(pool.submit(task, sent).result())
    assert (whole.work, whole.cut_short) == (3, {CutShort("solve", "nodes")})


def test_the_wait_in_a_queue_counts_against_a_worker_s_time(monkeypatch):
    sent = pickle.dumps(Budget(1000))
    later = _budget.time.time() + 600
    monkeypatch.setattr(_budget.time, "time", lambda: later)
    assert pickle.loads(sent).seconds_left() == pytest.approx(400, abs=100)


def test_only_a_solve_that_a_limit_stops_is_recorded():
    problem = rg.datasets.make_apl1p()
    with limit_work(1e3) as ample:
        problem.solve(rg.Expectation(), *problem.support())
    with limit_work(1e-6) as short:
        problem.solve(rg.Expectation(), *problem.support())
    assert (ample.cut_short, short.cut_short) == (set(), {CutShort("solve", "work")})


def spy_on(solver, monkeypatch):
    """Return a list that collects the limit on time, in seconds, of each call to the solver."""
    seen = []

    def wrap(owner, name, read):
        original = getattr(owner, name)

        def call(*arguments, **options):
            seen.append(read(arguments, options))
            return original(*arguments, **options)

        monkeypatch.setattr(owner, name, call)

    if solver == "CLARABEL":
        wrap(clarabel, "DefaultSolver", lambda arguments, _: arguments[-1].time_limit)
    elif solver == "SCS":
        wrap(pytest.importorskip("scs"), "SCS", lambda _, options: options["time_limit_secs"])
    else:
        wrap(
            highspy.Highs, "run", lambda arguments, _: arguments[0].getOptionValue("time_limit")[1]
        )
    return seen


@pytest.mark.parametrize("is_own_limit", [True, False])
@pytest.mark.parametrize(
    ("solver", "integrality"),
    [("cuts", 0), ("cuts", 1), ("direct", 0), ("direct", 1), ("CLARABEL", 0), ("SCS", 0)],
)
def test_the_remaining_time_reaches_each_solver(
    solver, integrality, is_own_limit, clock, monkeypatch
):
    problem = rg.datasets.make_apl1p().set_params(solver=solver, integrality=integrality)
    scenarios = problem.sample(20, 0)
    seen = spy_on(solver, monkeypatch)
    problem.set_params(time_limit=1000 - PASSED if is_own_limit else None)
    with nullcontext() if is_own_limit else Budget(1000):
        clock[0] = PASSED
        problem.solve(rg.CVaR(0.5), scenarios)
    # The deadline lies a tenth or two later, and HiGHS adds the time that it has run so far.
    limited = np.array([seconds for seconds in seen if seconds < math.inf])
    assert seen[0] < math.inf
    assert (limited >= 1000 - PASSED).all() and (limited < 1.3 * (1000 - PASSED)).all()


def test_ecos_gets_its_time_as_a_number_of_iterations(clock, monkeypatch):
    ecos = pytest.importorskip("ecos")
    seen = []
    solve = ecos.solve
    monkeypatch.setattr(
        ecos, "solve", lambda *a, **k: seen.append(k["max_iters"]) or solve(*a, **k)
    )
    monkeypatch.setattr(_budget, "_FREE_WORK", 0.0)
    problem = rg.datasets.make_apl1p().set_params(solver="ECOS", time_limit=1e-6)
    with pytest.raises(rg.SolverError):
        problem.solve(rg.CVaR(0.5), problem.sample(20, 0))
    assert max(seen) == 1
