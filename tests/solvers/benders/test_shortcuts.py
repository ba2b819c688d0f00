"""Working sets change the work of a solve, and never its optimum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import riskgap as rg
from riskgap.solvers import count_work, limit_work
from riskgap.solvers._budget import OutOfTime
from riskgap.solvers.methods.benders import _oracle
from tests.solvers.stages.second_stages import RandomModel

MEASURES = [rg.CVaR(0.9), rg.CVaR(0.7), rg.Expectation(), rg.MeanSemideviation(0.5)]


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
