import tracemalloc

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

import riskgap as rg
from riskgap.solvers import merge_duplicates
from riskgap.solvers.lp import _highs
from riskgap.solvers.stages import _bunching


@pytest.fixture
def solves(monkeypatch):
    """A list that grows by one with each call of HiGHS."""
    calls, solve = [], _highs.LinearProgram.solve
    monkeypatch.setattr(_highs.LinearProgram, "solve", lambda *a: calls.append(1) or solve(*a))
    return calls


def random_rhs_problem(m, p):
    rng = np.random.default_rng(m)
    W = np.hstack([rng.uniform(-1, 1, (m, p)), np.eye(m)])
    return rg.TwoStageProblem(
        [stats.norm()] * m,
        c=[1, 2],
        q=np.append(rng.uniform(-0.2, 1, p), np.full(m, 4)),
        T=rng.uniform(-1, 1, (m, 2)),
        W=W,
        h=np.zeros(m),
        random=[("h", i) for i in range(m)],
        recourse_bounds=[(-0.5, 0.7)] * p + [(0, None)] * m,
    )


@pytest.mark.parametrize(("m", "p"), [(3, 4), (30, 40)])
def test_losses_equal_one_linear_program_a_scenario(m, p):
    problem, x = random_rhs_problem(m, p), np.array([0.3, 0.6])
    scenarios = problem.sample(400, 0)
    expected = [
        1.5 + linprog(problem.q, -problem.W, problem.T @ x - h, bounds=problem.recourse_bounds).fun
        for h in scenarios[::4]
    ]
    np.testing.assert_allclose(problem.losses(x, scenarios)[::4], expected, atol=1e-8)


def test_a_few_bases_settle_many_scenarios_across_chunks(solves):
    demand = np.random.default_rng(0).uniform(0, 10, 100_000)
    losses = rg.datasets.make_newsvendor().losses([4], demand)
    np.testing.assert_allclose(losses, 20 - 15 * np.minimum(4, demand), atol=1e-9)
    assert len(solves) == 2


def test_bases_are_dropped_where_they_do_not_pay(monkeypatch):
    pools, init = [], _bunching.BasisPool.__init__
    monkeypatch.setattr(_bunching.BasisPool, "__init__", lambda *a: pools.append(a[0]) or init(*a))
    problem = random_rhs_problem(10, 40)
    problem.losses([0.3, 0.6], problem.sample(500, 0))
    assert 0 < pools[0].size < 60


def test_repeated_scenarios_are_solved_once(solves):
    problem = rg.TwoStageProblem(
        [2.0, 3.0], c=[1], q=[0], T=[[1]], W=[[1]], h=[5], random=[("q", 0)]
    )
    prices = problem.sample(1000, 0)
    np.testing.assert_allclose(problem.losses([1], prices), 1 + 4 * prices[:, 0])
    assert len(solves) == 2


def test_memory_follows_the_losses_and_not_the_scenarios_width():
    problem = rg.datasets.make_apl1p()
    scenarios = problem.sample(1_000_000, 0)
    tracemalloc.start()
    problem.losses([1500, 1500], scenarios)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * scenarios.nbytes


def test_a_recourse_matrix_of_zeros_works():
    problem = rg.TwoStageProblem([1.0], c=[1], q=[1], T=[[1]], W=[[0]], h=[0], random=[("h", 0)])
    assert problem.losses([5], [1.0, 2.0]).tolist() == [5, 5]
    assert problem.set_params(solver="cuts").solve(rg.CVaR(0.5), [1.0, 2.0]).x == pytest.approx([2])


def test_merging_keeps_rows_apart_whose_hashes_collide():
    # The second column's factor is the first one's squared, so these two rows share a hash.
    factor = np.uint64(0x9E3779B97F4A7C15)
    mixed = np.array([[factor, 0], [0, 1]], dtype=np.uint64)
    rows = (mixed ^ (mixed >> np.uint64(32))).view(float)[[0, 1, 0]]
    first, place = merge_duplicates(rows)
    assert (first.tolist(), place.tolist()) == ([0, 1], [0, 1, 0])


def test_merging_finds_each_distinct_row_once():
    rows = np.random.default_rng(0).integers(-1, 2, (20_000, 4)).astype(float)
    first, place = merge_duplicates(rows)
    assert len(first) == len(np.unique(rows, axis=0))
    np.testing.assert_array_equal(rows[first][place], rows)
