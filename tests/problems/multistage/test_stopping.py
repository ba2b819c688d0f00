"""Training under limits, on several threads, and what a policy says of its own gap."""

import itertools

import numpy as np
import pytest
from scipy import stats

import riskgap as rg
from riskgap.solvers import _budget
from riskgap.solvers._budget import Budget, CutShort
from riskgap.solvers.stages._solver import StageSolver
from tests.multistage_truth import FIRST_STAGE, INFLOW, reservoir, true_risk

RISK = rg.CVaR(0.9)
HYDRO5_OPTIMUM = 50816.8
YEAR = [50, 60, 80, 100] * 3


@pytest.fixture
def ticking_clock(monkeypatch):
    """Make each reading of the clock take a second, and grant no work after a deadline."""
    readings = iter(range(10**9))
    monkeypatch.setattr(_budget, "now", lambda: float(next(readings)))
    monkeypatch.setattr(_budget, "_FREE_WORK", 0.0)


@pytest.mark.usefixtures("ticking_clock")
def test_more_time_gives_more_iterations_and_each_stop_is_recorded():
    counts = []
    for seconds in (1, 150, 600):
        with Budget() as budget:
            policy = reservoir(stats.uniform(0, 150), YEAR[:6]).train(
                RISK, tolerance=0, time_limit=seconds, random_state=0
            )
        assert policy.status == "time_limit"
        assert budget.cut_short == {CutShort("training", "time")}
        counts.append(len(policy.history))
    assert counts[0] == 2 < counts[1] < counts[2]


@pytest.mark.usefixtures("ticking_clock")
def test_sddp_takes_over_from_an_exact_solve_that_runs_out_of_time():
    problem = reservoir()
    policy = problem.train(RISK, time_limit=1, random_state=0)
    assert (policy.method, policy.status) == ("sddp", "time_limit")
    assert 0 < policy.lower_bound < HYDRO5_OPTIMUM < true_risk(problem, RISK, policy)
    with pytest.raises(rg.SolverError, match="time limit"):
        problem.set_params(solver="direct").train(RISK, time_limit=1)


@pytest.mark.parametrize("risk", [rg.MeanSemideviation(), rg.EVaR(0.5)], ids=repr)
def test_the_mean_bounds_a_measure_whose_exact_solve_runs_out_of_time(risk, request):
    problem = reservoir(prices=YEAR[:3])
    optimum = true_risk(problem, risk, problem.train(risk))
    request.getfixturevalue("ticking_clock")
    policy = problem.train(risk, time_limit=1, random_state=0)
    assert (policy.method, policy.status) == ("sddp", "time_limit")
    assert 0 < policy.lower_bound < optimum < true_risk(problem, risk, policy)


@pytest.mark.parametrize("n_iterations", [2, 25, 111])
def test_no_more_iterations_are_made_than_were_allowed(n_iterations):
    problem = reservoir(stats.uniform(0, 150), YEAR[:6])
    policy = problem.train(RISK, max_iterations=n_iterations, tolerance=0, random_state=0)
    assert (policy.status, len(policy.history)) == ("iteration_limit", n_iterations)


def test_threads_change_no_number():
    problem = reservoir(stats.uniform(0, 150), YEAR[:5])
    options = {"n_branches": 200, "max_iterations": 100, "random_state": 0}
    one, three = (problem.train(RISK, n_jobs=n_jobs, **options) for n_jobs in (1, 3))
    np.testing.assert_array_equal(one.history, three.history)
    alone = problem.simulate(one, 2000, random_state=0)
    together = problem.simulate(three, 2000, random_state=0, n_jobs=-1)
    np.testing.assert_array_equal(alone.costs, together.costs)
    with pytest.raises(rg.InputError, match="n_jobs"):
        problem.train(RISK, n_jobs=0)


@pytest.mark.parametrize("risk", [rg.Expectation(), RISK], ids=repr)
@pytest.mark.parametrize("tolerance", [0.2, 0.01])
def test_a_settled_policy_is_within_its_estimated_gap_on_a_small_tree(risk, tolerance):
    problem = reservoir(solver="cuts")
    policy = problem.train(risk, tolerance=tolerance, random_state=0)
    gap = true_risk(problem, risk, policy) - policy.lower_bound
    assert policy.status == "settled"
    assert gap - 1e-4 * policy.lower_bound <= policy.estimated_gap <= tolerance * policy.lower_bound


def test_a_lower_bound_is_taken_over_only_from_the_same_problem_and_measure():
    problem = reservoir(solver="cuts")
    policy = problem.train(RISK, random_state=0)
    assert reservoir(solver="cuts").bounds_optimum(policy, rg.CVaR(0.9))
    assert not problem.bounds_optimum(policy, rg.CVaR(0.8))
    assert not problem.bounds_optimum(policy, rg.EVaR(0.9))
    assert not reservoir(prices=(50, 60, 80, 100, 89)).bounds_optimum(policy, RISK)
    assert not reservoir([0, 50, 100, 150]).bounds_optimum(policy, RISK)
    for option in ({"first_stage": FIRST_STAGE}, {"n_branches": 3}, {"tolerance": 0.1}):
        assert not problem.bounds_optimum(problem.train(RISK, random_state=0, **option), RISK)


def test_a_sampled_tree_holds_a_listed_disaster():
    """A shortage of 1,000 comes once in 500 times, and stock against it costs a thousandth."""
    demand = np.append(np.linspace(0, 1, 499), 1000)
    short = rg.Stage(demand, q=[1], T=[[1]], W=[[1]], h=[0], random=[("h", 0)])
    problem = rg.MultistageProblem([rg.Stage(q=[0.001]), short], solver="cuts")
    for seed in range(3):
        policy = problem.train(rg.Expectation(), random_state=seed)
        assert policy.sampled
        assert policy.x == pytest.approx([1000])


@pytest.mark.parametrize("inflow", [INFLOW, stats.uniform(0, 150)], ids=["listed", "sampled"])
@pytest.mark.parametrize("risk", [rg.Expectation(), RISK, rg.Entropic(1e-4)], ids=repr)
def test_training_goes_on_from_the_cuts_and_the_tree_of_a_policy(inflow, risk):
    problem = reservoir(inflow, YEAR[:4], solver="cuts")
    options = {"n_branches": 6, "random_state": 3}
    best = problem.train(risk, tolerance=1e-6, **options).lower_bound
    early = problem.train(risk, max_iterations=4, **options)
    more = problem.train(risk, start=early, max_iterations=1, random_state=0)
    assert len(more.history) == 5
    assert early.lower_bound <= more.lower_bound < best
    finished = problem.train(risk, start=more, tolerance=1e-6, random_state=0)
    assert finished.lower_bound == pytest.approx(best, rel=1e-5)
    assert problem.train(risk, start=finished, tolerance=1e-4, max_iterations=1).status == "settled"


def test_cuts_for_anything_else_are_refused():
    problem = reservoir(stats.uniform(0, 150), YEAR[:3])
    policy = problem.train(rg.Entropic(1e-4), max_iterations=4)
    for other, risk, options in [
        (problem, rg.Entropic(2e-4), {}),
        (problem, rg.Entropic(1e-4), {"n_branches": 5}),
        (problem, rg.Entropic(1e-4), {"first_stage": FIRST_STAGE}),
        (reservoir(stats.uniform(0, 160), YEAR[:3]), rg.Entropic(1e-4), {}),
        (reservoir(stats.uniform(0, 150), (50, 60, 79)), rg.Entropic(1e-4), {}),
    ]:
        with pytest.raises(rg.InputError, match="made for another model"):
            other.train(risk, start=policy, **options)
    with pytest.raises(rg.InputError, match="no cuts"):
        reservoir().train(RISK, start=reservoir().train(RISK))


@pytest.mark.parametrize("n_calls", [30, 55, 80])
def test_ctrl_c_leaves_a_usable_policy_and_still_ends_a_bound(monkeypatch, n_calls):
    problem = reservoir(solver="cuts")
    calls = itertools.count()
    add_cuts = StageSolver.add_cuts

    def interrupted_once(*arguments):
        if next(calls) == n_calls:
            raise KeyboardInterrupt
        add_cuts(*arguments)

    monkeypatch.setattr(StageSolver, "add_cuts", interrupted_once)
    policy = problem.train(RISK, tolerance=0, random_state=0)
    assert policy.status == "interrupted"
    assert 0 < policy.lower_bound <= HYDRO5_OPTIMUM <= true_risk(problem, RISK, policy) + 1e-3
    finished = problem.train(RISK, start=policy, random_state=0)
    assert finished.lower_bound == pytest.approx(HYDRO5_OPTIMUM, rel=2e-4)
    calls = itertools.count(n_calls - 30)
    with pytest.raises(KeyboardInterrupt):
        rg.assess(problem, RISK, FIRST_STAGE, random_state=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_gain_of_a_continuous_law_is_found_though_no_branch_holds_it(seed):
    """A million units cost 0.999 each, and sell at a uniform price. That gains 0.5 on average."""
    margin = rg.RandomEntry("q", 0, column=0, factor=-1, shift=0.999)
    sell = rg.Stage(stats.uniform(), q=[0], bounds=(0, 1e6), random=[margin])
    problem = rg.MultistageProblem([rg.Stage(q=[0]), sell])
    trees = [problem.train(rg.Expectation(), random_state=10 * seed + k) for k in range(10)]
    gain = max(tree.unseen_gain for tree in trees)
    assert -5 < np.median([tree.lower_bound for tree in trees]) - gain <= -0.5


def test_a_large_tree_needs_no_dense_factors_that_a_limit_could_not_stop(monkeypatch):
    sizes, eigh = [0], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: sizes.append(len(matrix)) or eigh(matrix))
    problem = reservoir([50, 100], YEAR[:9], solver="direct")
    assert problem.train(rg.MeanSemideviation()).status == "optimal"
    assert max(sizes) <= 1000
