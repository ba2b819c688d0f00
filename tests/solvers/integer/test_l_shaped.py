"""The integer L-shaped method, against trying every decision."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import riskgap as rg
from riskgap.solvers import _dispatch, limit_work
from riskgap.solvers.methods.integer import _search
from riskgap.solvers.methods.integer._l_shaped import IntegerLShaped
from tests.solvers.integer.models import assignment_problem, random_case, true_losses, true_optimum
from tests.solvers.truth import MEASURES, MONOTONE

CASES = {
    "seed": st.integers(0, 2**32),
    "name": st.sampled_from(MONOTONE),
    "in_tree": st.booleans(),
    "has_start": st.booleans(),
    "complete": st.booleans(),
    "parts": st.sampled_from(["h", "h,T,c", "q,h", "W,T"]),
    "decades": st.sampled_from([0, 4]),
    "integer": st.sampled_from(["y", "y", ""]),
    "big_m": st.booleans(),
}
FEW = settings(max_examples=settings().max_examples // 3)


def check(seed, name, in_tree, has_start, work_limit=None, **shape):
    rng = np.random.default_rng(seed)
    case = random_case(rng, **shape)
    risk = MEASURES[name][0](case.scale)
    truth = true_optimum(case, risk)
    start = rng.integers(0, 2, 3) if has_start else None
    with (
        patch.object(_dispatch, "METHODS", (IntegerLShaped(),)),
        patch.object(_search, "_MAX_TABLE", 0 if in_tree else 100),
        patch.multiple(_search, _MANY_DECISIONS=100 * (seed % 2), _FIRST_TRIAL=3),
        limit_work(work_limit),
    ):
        if truth == np.inf:
            with pytest.raises(rg.InfeasibleError):
                case.problem.solve(risk, case.scenarios, case.weights, start)
            return
        solution = case.problem.solve(risk, case.scenarios, case.weights, start)
    # SciPy's solutions may break a row by 1e-6, and gain that times a cost.
    error = 1e-5 * case.scale
    assert solution.lower_bound <= truth + error
    for x, losses in ((solution.x, solution.losses), (start, solution.start_losses)):
        if losses is not None:
            excess = losses - true_losses(case, x)
            assert excess.min() >= -error
            assert work_limit or excess.max() <= 5 * error
    if work_limit is None:
        assert solution.status == "optimal"
        assert solution.lower_bound == pytest.approx(truth, abs=5 * error)
        assert solution.value == pytest.approx(truth, abs=5 * error)


@FEW
@given(**CASES)
def test_the_optimum_is_reached_from_below(**case):
    check(**case)


@pytest.mark.slow
@FEW
@given(work_limit=st.sampled_from([1e-9, 3e-3, 1e-2]), **CASES)
def test_a_work_limit_leaves_a_valid_bound_and_feasible_losses(**case):
    check(**case)


@pytest.mark.slow
@settings(max_examples=2 * settings().max_examples)
@given(work_limit=st.sampled_from([None, None, 5e-3]), **CASES)
def test_many_more_models_agree(**case):
    check(**case)


@pytest.mark.parametrize("risk", [rg.Expectation(), rg.CVaR(0.7)])
def test_the_direct_model_agrees(risk):
    problem, scenarios = assignment_problem(8, n_servers=3, n_clients=6)
    solution = problem.solve(risk, scenarios)
    direct = problem.set_params(solver="direct").solve(risk, scenarios)
    assert (solution.method, direct.method) == ("integer-l-shaped", "extensive-form")
    assert solution.value == pytest.approx(direct.value, rel=1e-6)
    assert solution.lower_bound == pytest.approx(direct.value, rel=1e-5)


@pytest.mark.parametrize(("solver", "integer_recourse"), [("auto", 1), ("auto", 0), ("cuts", 0)])
def test_a_bound_that_misses_an_integer_by_rounding_still_allows_it(solver, integer_recourse):
    demand = np.arange(6.0)[:, None]
    problem = rg.TwoStageProblem(
        demand,
        c=[5, -5],
        q=[1, 7],
        T=[[0, 0]],
        W=[[1, 0]],
        h=[0],
        random=[("h", 0)],
        bounds=[(1e-12, 3), (0, 2 - 1e-12)],
        integrality=1,
        recourse_bounds=(1e-12, None),
        recourse_integrality=integer_recourse,
        solver=solver,
    )
    solution = problem.solve(rg.Expectation(), demand)
    assert solution.lower_bound == pytest.approx(-7.5, rel=1e-5)


def test_a_relaxation_that_rules_out_nothing_hands_over():
    # The recourse y = 1/2 would cost nothing, so every decision looks far better than it is.
    costs = np.linspace(0.001, 0.002, 12)
    scenarios = np.linspace(1, 2, 6)[:, None]
    problem = rg.TwoStageProblem(
        scenarios,
        c=costs,
        q=[0, 1],
        T=np.zeros((2, 12)),
        W=[[2, 1], [-2, 1]],
        h=[1, -1],
        random=[("q", 1)],
        bounds=(0, 1),
        integrality=1,
        recourse_integrality=[1, 0],
    )
    solution = problem.solve(rg.Expectation(), scenarios)
    assert solution.method == "extensive-form"
    assert solution.lower_bound == pytest.approx(1.5, rel=1e-5)


@pytest.mark.parametrize(("risk", "optimum"), [(rg.Expectation(), -121.6), (rg.CVaR(0.9), -36.6)])
def test_sslp_has_its_known_optimum(shared_data, risk, optimum):
    problem = rg.read_smps(shared_data / "smps/sslp_5_25_50")
    solution = problem.solve(risk, *problem.support())
    assert solution.method == "integer-l-shaped"
    assert solution.lower_bound <= optimum + 1e-9
    assert solution.lower_bound == pytest.approx(optimum, rel=1e-6)
