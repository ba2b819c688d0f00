"""The simplex method in bulk finds what SciPy finds, and nothing that it gets wrong is believed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import riskgap as rg
from riskgap.solvers import SolverOptions, TwoStageModel, count_work
from riskgap.solvers.stages import _bulk, _pivoting, _products, _second_stage, _tableaux
from riskgap.solvers.stages._subproblem import Subproblem
from tests.solvers.stages.second_stages import RandomModel


@pytest.fixture
def highs_calls(monkeypatch):
    """Turn bunching off, and list the calls to HiGHS."""
    monkeypatch.setattr(_second_stage, "make_pool", lambda *args: None)
    calls = []
    solve = Subproblem.solve
    monkeypatch.setattr(Subproblem, "solve", lambda *args: calls.append(1) or solve(*args))
    return calls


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
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_second_stage, "make_pool", lambda *args: None)
        check_along_a_path(RandomModel(seed, 70, random_costs, whole))


@pytest.mark.parametrize("random_costs", [False, True])
@pytest.mark.parametrize("whole", [False, True])
def test_highs_solves_only_the_mean_scenario(random_costs, whole, highs_calls):
    for seed in range(3):
        check_along_a_path(RandomModel(seed, 70, random_costs, whole, m=10))
    assert len(highs_calls) == 3 * 3


def test_sparse_products_small_groups_and_fresh_factors_agree(highs_calls, monkeypatch):
    monkeypatch.setattr(_products, "_MIN_SPARSE_SIZE", 0)
    monkeypatch.setattr(_products, "_MAX_SPARSE_SHARE", 1)
    monkeypatch.setattr(_tableaux, "_SPARSE_PRODUCT", 0)
    monkeypatch.setattr(_bulk, "_GROUP_VALUES", 1500)
    monkeypatch.setattr(_bulk, "_N_EXPLORERS", 3)
    monkeypatch.setattr(_bulk, "_MAX_CORE_SHARE", 1)
    monkeypatch.setattr(_bulk, "_MAX_DEBT", np.inf)
    monkeypatch.setattr(_pivoting, "_MAX_PIVOTS", 9)
    check_along_a_path(RandomModel(0, 70, random_costs=True, m=10))
    assert len(highs_calls) == 3


@pytest.mark.parametrize("fault", ["no pivots", "wrong values", "wrong duals"])
def test_a_vertex_that_is_not_optimal_goes_to_highs(fault, highs_calls, monkeypatch):
    def faulty(*args):
        run = _pivoting.run_simplex(*args)
        run.vertices.values[::2] *= 1.01 if fault == "wrong values" else 1
        run.vertices.reduced_costs[::2] *= 1.01 if fault == "wrong duals" else 1
        return run

    monkeypatch.setattr(_bulk, "run_simplex", faulty)
    if fault == "no pivots":
        monkeypatch.setattr(_pivoting, "_MAX_PIVOTS", 0)
    check_along_a_path(RandomModel(1, 70, random_costs=True, m=6))
    assert len(highs_calls) > 20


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


def test_random_prices_and_demands_need_one_call_to_highs(highs_calls):
    scenarios = np.random.default_rng(0).uniform(1, 5, (5000, 2))
    with count_work() as meter:
        losses = capped_shortage(scenarios, None).losses([3.0], scenarios)
    np.testing.assert_allclose(losses, 3 + scenarios[:, 1] * np.maximum(scenarios[:, 0] - 3, 0))
    assert len(highs_calls) == 1
    assert 0.001 < meter.work < 0.05
