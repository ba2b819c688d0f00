"""The losses of integer recourse, against SciPy's MIP solver."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import riskgap as rg
from riskgap.solvers import count_work, limit_work
from riskgap.solvers.stages import _integer_subproblem
from tests.solvers.integer.models import assignment_problem, random_case, true_losses


@given(
    seed=st.integers(0, 2**32),
    max_nodes=st.sampled_from([1, 100]),
    complete=st.booleans(),
    parts=st.sampled_from(["h", "h,T,c", "q,h", "W,T"]),
    decades=st.sampled_from([0, 0, 4]),
)
def test_losses_are_the_least_costs(seed, max_nodes, **shape):
    rng = np.random.default_rng(seed)
    case = random_case(rng, n=4, **shape)
    x = rng.integers(0, 3, 3) / 2
    truth = true_losses(case, x)
    with patch.object(_integer_subproblem, "_MAX_NODES", max_nodes):
        if np.isinf(truth).any():
            with pytest.raises(rg.InfeasibleError, match=f"scenario {truth.argmax()},"):
                case.problem.losses(x, case.scenarios)
        else:
            losses = case.problem.losses(x, case.scenarios)
            assert losses == pytest.approx(truth, abs=5e-5 * case.scale)


@pytest.mark.parametrize("big_m", [1e3, 1e7, 1e10])
def test_a_switch_behind_a_big_m_is_paid(big_m):
    demand = np.array([[0.0], [0.5], [30.0]])
    problem = rg.TwoStageProblem(
        demand,
        c=[0],
        q=[1, 100],
        T=[[0], [0]],
        W=[[1, 0], [-1, big_m]],
        h=[0, 0],
        random=[("h", 0)],
        recourse_bounds=[(0, None), (0, 1)],
        recourse_integrality=[0, 1],
    )
    assert problem.losses([0], demand) == pytest.approx([0, 100.5, 130])


def test_whole_packs_and_a_fractional_shortage_are_both_paid():
    # Packs of 2 cost 2, and a unit short costs 3.
    demand = np.array([[3.0], [2.25], [4.5]])
    problem = rg.TwoStageProblem(
        demand,
        c=[0],
        q=[2, 3],
        T=[[0]],
        W=[[2, 1]],
        h=[0],
        random=[("h", 0)],
        recourse_integrality=[1, 0],
    )
    assert problem.losses([0], demand) == pytest.approx([4, 2.75, 5.5])


def test_a_repeated_scenario_is_solved_once():
    problem, scenarios = assignment_problem(5)
    with count_work() as once:
        losses = problem.losses([1, 0, 1, 0], scenarios)
    with count_work() as repeated:
        assert (
            problem.losses([1, 0, 1, 0], np.tile(scenarios, (9, 1))) == np.tile(losses, 9)
        ).all()
    assert repeated.work == once.work


def test_a_work_limit_saves_work_and_raises_losses_only_a_little():
    problem, scenarios = assignment_problem(20)
    with count_work() as full:
        exact = problem.losses([1, 0, 1, 0], scenarios)
    with count_work() as short, limit_work(1e-6):
        hurried = problem.losses([1, 0, 1, 0], scenarios)
    assert short.work < full.work
    assert (hurried >= exact - 1e-9).all()
    assert (hurried <= 1.02 * exact).all()


@pytest.mark.parametrize("risk", [rg.Expectation(), rg.CVaR(0.8), rg.EVaR(0.5)], ids=repr)
@pytest.mark.parametrize("seed", range(2))
def test_a_continuous_decision_does_not_fall_short_of_a_step(risk, seed):
    # Stock costs 1 a unit, and a truck of 2 units costs 2.5. Some optimum fills a last truck.
    demand = np.random.default_rng(seed).uniform(2, 9, (20, 1))
    problem = rg.TwoStageProblem(
        demand, c=[1], q=[2.5], T=[[1]], W=[[2]], h=[0], random=[("h", 0)], recourse_integrality=1
    )
    stocks = np.maximum(demand - 2 * np.arange(6), 0).ravel()
    trucks = np.ceil((demand.T - stocks[:, None]) / 2 - 1e-12).clip(0)
    weights = np.full(len(demand), 1 / len(demand))
    truth = min(risk.value(losses, weights) for losses in stocks[:, None] + 2.5 * trucks)
    solution = problem.solve(risk, demand)
    assert solution.lower_bound <= truth + 1e-9
    assert solution.value == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize("near", [0.0, 0.02, 0.3])
def test_an_optimum_outside_the_narrow_bounds_is_found(near, monkeypatch):
    # Packs of 10 cost 10 and single units 1.5. The relaxed recourse never buys a single unit.
    monkeypatch.setattr(_integer_subproblem, "_MAX_NODES", 1)
    monkeypatch.setattr(_integer_subproblem, "_MAX_NARROW_MISSES", np.inf)
    monkeypatch.setattr(_integer_subproblem, "_NEAR", near)
    demand = np.array([1.0, 4, 9, 12, 17, 26, 101, 108, 205])
    problem = rg.TwoStageProblem(
        demand[:, None],
        c=[0],
        q=[10, 1.5],
        T=[[0]],
        W=[[10, 1]],
        h=[0],
        random=[("h", 0)],
        bounds=(0, 1),
        integrality=1,
        recourse_integrality=1,
    )
    truth = demand // 10 * 10 + np.minimum(1.5 * (demand % 10), 10)
    solution = problem.solve(rg.Expectation(), demand[:, None])
    assert solution.losses == pytest.approx(truth)
    assert truth.mean() - 1e-4 <= solution.lower_bound <= truth.mean()
