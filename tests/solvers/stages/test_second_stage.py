"""Each way of solving a second stage finds what SciPy finds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import riskgap as rg
from riskgap.solvers import SolverOptions, TwoStageModel, count_work
from riskgap.solvers.stages import _solver
from tests.solvers.stages.second_stages import RandomModel


def check_along_a_path(model):
    """Check the losses at three decisions, and that no tangent cuts off another's loss."""
    sample = TwoStageModel(model.problem()._matrices(), model.scenarios, SolverOptions())
    path = np.array([[0.0, 1, -1], [0.1, 1, -1.2], [-2, 0, 3]])
    truths = [model.losses(x) for x in path]
    for x, truth in zip(path, truths, strict=True):
        tangents = sample.tangents(x)
        np.testing.assert_allclose(tangents.values, truth, rtol=1e-7, atol=1e-6)
        for other, other_truth in zip(path, truths, strict=True):
            assert (tangents.values + tangents.slopes @ (other - x) <= other_truth + 1e-6).all()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_losses_and_tangents_are_those_of_scipy(seed, random_costs, whole):
    check_along_a_path(RandomModel(seed, 70, random_costs, whole))


@pytest.mark.parametrize("random_costs", [False, True])
@pytest.mark.parametrize("whole", [False, True])
def test_the_simplex_method_needs_no_help_from_highs(random_costs, whole, highs_calls):
    for seed in range(3):
        check_along_a_path(RandomModel(seed, 70, random_costs, whole, m=20))
    assert not highs_calls


def test_a_program_too_large_for_the_simplex_method_goes_to_highs(highs_calls, monkeypatch):
    monkeypatch.setattr(_solver, "MAX_ROWS", 5)
    check_along_a_path(RandomModel(0, 30, random_costs=True, m=6))
    assert len(highs_calls) == 3 * 30


def test_a_random_recourse_matrix_gives_the_closed_form(highs_calls):
    demands, yields = np.random.default_rng(0).uniform(0.5, 5, (2, 200))
    model = {"c": [1], "q": [3, 4], "T": [[1]], "W": [[0, 2]], "h": [0]}
    scenarios = np.column_stack([demands, yields])
    problem = rg.TwoStageProblem(scenarios, random=[("h", 0), ("W", 0, 0)], **model)
    truth = 1 + np.minimum(3 / yields, 2) * np.maximum(demands - 1, 0)
    np.testing.assert_allclose(problem.losses([1.0], scenarios), truth)
    assert not highs_calls


@pytest.mark.parametrize("n_rows", [2, 12])
def test_many_infeasible_scenarios_get_their_violations_from_few_solves(n_rows, monkeypatch):
    calls = []
    solve = _solver.StageSolver.solve_in_highs
    monkeypatch.setattr(
        _solver.StageSolver, "solve_in_highs", lambda *args: calls.append(1) or solve(*args)
    )
    # A shortage costs 3 a unit, and at most 1 can be bought for each demand.
    demands = np.random.default_rng(0).uniform(0, 2.2, (2000, n_rows))
    problem = rg.TwoStageProblem(
        demands,
        c=[0],
        q=np.full(n_rows, 3),
        T=np.ones((n_rows, 1)),
        W=np.eye(n_rows),
        h=np.zeros(n_rows),
        random=[("h", i) for i in range(n_rows)],
        recourse_bounds=(0, 1),
    )
    tangents = TwoStageModel(problem._matrices(), demands, SolverOptions()).tangents(np.ones(1))
    infeasible = demands.max(axis=1) > 2
    np.testing.assert_array_equal(tangents.infeasible, infeasible)
    costs = 3 * np.maximum(demands - 1, 0).sum(axis=1)
    np.testing.assert_allclose(tangents.values[~infeasible], costs[~infeasible], atol=1e-9)
    # With one row missed, the cut says exactly how much more the decision must be.
    one = (demands > 2).sum(axis=1) == 1
    needed = -tangents.values[one] / tangents.slopes[one, 0]
    np.testing.assert_allclose(needed, demands[one].max(axis=1) - 2)
    assert len(calls) < 15


def capped_shortage(scenarios, cap):
    model = {"c": [1], "q": [3], "T": [[1]], "W": [[1]], "h": [0], "recourse_bounds": (0, cap)}
    return rg.TwoStageProblem(scenarios, random=[("h", 0), ("q", 0)], **model)


def test_the_first_infeasible_scenario_is_named():
    scenarios = np.column_stack([np.linspace(0, 3, 100), np.linspace(1, 2, 100)])
    scenarios[[40, 70], 0] = 9
    with pytest.raises(rg.InfeasibleError, match="scenario 40"):
        capped_shortage(scenarios, 5).losses([1.0], scenarios)


def test_one_unbounded_scenario_among_many_is_reported():
    scenarios = np.column_stack([np.linspace(0, 3, 100), np.linspace(1, 2, 100)])
    scenarios[40, 1] = -1
    with pytest.raises(rg.UnboundedError):
        capped_shortage(scenarios, None).losses([1.0], scenarios)


def test_random_prices_and_demands_need_no_call_to_highs(highs_calls):
    scenarios = np.random.default_rng(0).uniform(1, 5, (5000, 2))
    with count_work() as meter:
        losses = capped_shortage(scenarios, None).losses([3.0], scenarios)
    np.testing.assert_allclose(losses, 3 + scenarios[:, 1] * np.maximum(scenarios[:, 0] - 3, 0))
    assert not highs_calls
    assert 0.001 < meter.work < 0.05
