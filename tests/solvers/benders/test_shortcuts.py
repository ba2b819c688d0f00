"""Cheap cuts and working sets change the work of a solve, and never its optimum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import riskgap as rg
from riskgap.solvers import SolverOptions, TwoStageModel, count_work, limit_work
from riskgap.solvers._budget import OutOfTime
from riskgap.solvers.methods.benders import _oracle
from tests.solvers.stages.second_stages import RandomModel

MEASURES = [rg.CVaR(0.9), rg.CVaR(0.7), rg.Expectation(), rg.MeanSemideviation(0.5)]


def sample_model(model):
    sample = TwoStageModel(model.problem()._matrices(), model.scenarios, SolverOptions())
    sample.keep_duals(True)
    return sample


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_cheap_cuts_lie_below_every_loss_and_touch_those_they_came_from(seed, whole):
    model = RandomModel(seed, 40, whole=whole)
    sample = sample_model(model)
    seen, asked, other = np.random.default_rng(seed).uniform(-3, 3, (3, 3))
    solved = sample.tangents(seen, np.arange(20))
    np.testing.assert_allclose(sample.cheap_cuts(seen).values[:20], solved.values, atol=1e-5)
    cuts = sample.cheap_cuts(asked)
    for x in (asked, other):
        assert (cuts.values + cuts.slopes @ (x - asked) <= model.losses(x) + 1e-6).all()


def test_scenarios_with_their_own_prices_share_no_cuts():
    sample = sample_model(RandomModel(0, 40, random_costs=True))
    sample.tangents(np.zeros(3))
    assert sample.cheap_cuts(np.zeros(3)) is None


@settings(max_examples=24, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([3, 10]), st.booleans(), st.sampled_from(MEASURES))
def test_cuts_reach_the_optimum_of_the_direct_model(seed, d, random_costs, risk):
    model = RandomModel(seed, 60, random_costs, whole=seed % 2, d=d)
    weights = np.random.default_rng(seed).uniform(0.1, 1, 60)
    direct = model.problem(solver="direct").solve(risk, model.scenarios, weights)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_oracle, "_DEAR_EVALUATION", 0)
        found = model.problem(solver="cuts").solve(risk, model.scenarios, weights)
    assert found.lower_bound <= direct.value + 1e-8 * np.abs(direct.losses).max()
    assert found.lower_bound == pytest.approx(direct.value, rel=1e-5, abs=1e-5)
    np.testing.assert_allclose(found.losses, model.losses(found.x), rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("d", [3, 10])
def test_a_work_limit_holds_within_a_quarter_and_leaves_a_valid_bound(d):
    model = RandomModel(2, 1000, random_costs=True, m=7, d=d)
    problem = model.problem()
    with count_work() as whole:
        optimum = problem.solve(rg.CVaR(0.9), model.scenarios).value
    with limit_work(whole.work / 2), count_work() as limited:
        solution = problem.solve(rg.CVaR(0.9), model.scenarios)
    assert limited.work <= 1.25 * whole.work / 2
    assert solution.lower_bound - 1e-9 <= optimum <= solution.value + 1e-6


@pytest.mark.parametrize("d", [3, 10])
def test_the_deadline_leaves_a_valid_bound_in_any_evaluation(d, monkeypatch):
    model = RandomModel(2, 100, m=5, d=d)
    problem = model.problem(solver="cuts")
    optimum = model.problem(solver="direct").solve(rg.CVaR(0.9), model.scenarios).value
    evaluate = _oracle.Oracle.evaluate
    for n_evaluations in range(4):
        left = iter(range(n_evaluations))

        def until_the_deadline(oracle, x, left=left):
            if next(left, None) is None:
                raise OutOfTime
            return evaluate(oracle, x)

        monkeypatch.setattr(_oracle.Oracle, "evaluate", until_the_deadline)
        solution = problem.solve(rg.CVaR(0.9), model.scenarios)
        assert -np.inf < solution.lower_bound < optimum
        assert solution.value >= optimum - 1e-9  # It may be the optimum, rounded another way.
