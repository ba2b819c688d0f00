"""The tuned and the direct methods against an independent formulation."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import riskgap as rg
from tests.solvers.truth import (
    MEASURES,
    MONOTONE,
    assert_solves,
    optimum,
    random_linear,
    random_two_stage,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:tests", "ignore::RuntimeWarning:cvxpy")

SEEDS = st.integers(0, 2**32)
DECADES = st.sampled_from([0, 4])
POLYHEDRAL = ["mean", "cvar", "spectral", "max-spectral", "exponential", "semideviation"]
FEW = settings(max_examples=settings().max_examples // 5)


def check(name, case, solvers=("auto", "cuts", "direct")):
    problem, scenarios, truth, scale = case
    assume(not np.isnan(truth))
    for solver in solvers:
        assert_solves(
            problem.set_params(solver=solver), MEASURES[name][0](scale), scenarios, truth, scale
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", MEASURES)
@FEW
@given(seed=SEEDS, degenerate=st.booleans(), decades=DECADES)
def test_linear_problems_reach_the_optimum_from_below(name, seed, degenerate, decades):
    check(name, random_linear(np.random.default_rng(seed), name, degenerate, decades))


@given(seed=SEEDS, name=st.sampled_from(list(MEASURES)), decades=DECADES)
def test_free_variables_give_the_optimum_or_an_unbounded_error(seed, name, decades):
    case = random_linear(np.random.default_rng(seed), name, decades=decades, free=True)
    check(name, case, ["auto", "direct"])


@pytest.mark.parametrize(
    ("seed", "name", "decades"),
    [(154, "semideviation", 4), (305, "cvar", 2), (749, "cvar", 4), (926, "expectile", 4)],
)
def test_a_mean_without_a_minimum_does_not_blur_a_conic_solve(seed, name, decades):
    """In the unit of the mean's least losses, a solver proves a bound above these optima."""
    rng = np.random.default_rng(seed)
    linear, costs, truth, scale = random_linear(rng, name, False, decades, True)

    def model(x, scenarios):
        return scenarios @ x, [linear.A_ub @ x <= linear.b_ub, linear.A_eq[0] @ x == 1]

    for problem in (linear, rg.ConvexProblem(model, costs, costs.shape[1])):
        risk = MEASURES[name][0](scale)
        assert_solves(problem.set_params(solver="direct"), risk, costs, truth, scale)


def test_a_mean_without_a_minimum_allows_losses_of_zero():
    scenarios = np.random.default_rng(0).normal(-0.02, 1, (200, 3))
    problem = rg.ConvexProblem(lambda x, s: (s @ x, []), scenarios, 3)
    assert_solves(problem, rg.CVaR(0.8), scenarios, 0.0)


@pytest.mark.parametrize("name", ["cvar", "entropic", "kinked-quadrangle"])
def test_a_far_start_does_not_blur_a_conic_solve(name):
    costs = np.random.default_rng(0).normal(0, 1, (30, 3))
    x = cp.Variable(3)
    truth = optimum(name, costs @ x, [cp.sum(x) == 1])
    problem = rg.ConvexProblem(lambda x, s: (s @ x, [cp.sum(x) == 1]), costs, 3)
    assert_solves(problem, MEASURES[name][0](1), costs, truth, start=[1e7, 1, -1e7])


@pytest.mark.parametrize("error", [cp.abs, cp.square])
def test_a_perfect_fit_is_not_taken_for_unbounded(error):
    scenarios = np.random.default_rng(0).normal(0, 1, (60, 3))
    problem = rg.ConvexProblem(lambda x, s: (error(s @ x - s @ [1, -2, 3]), []), scenarios, 3)
    assert_solves(problem, rg.CVaR(0.8), scenarios, 0.0, start=np.ones(3))


@pytest.mark.slow
@pytest.mark.parametrize("name", MONOTONE)
@FEW
@given(
    seed=SEEDS,
    degenerate=st.booleans(),
    decades=DECADES,
    complete=st.booleans(),
    parts=st.sampled_from(["h", "h,T", "q,h", "W,T,c", "upper,h"]),
    wide=st.booleans(),
)
def test_two_stage_problems_reach_the_optimum_from_below(name, seed, **shape):
    check(name, random_two_stage(np.random.default_rng(seed), name, **shape))


@pytest.mark.slow
@given(seed=SEEDS, name=st.sampled_from(["cvar", "spectral", "entropic"]), wide=st.booleans())
def test_feasibility_cuts_handle_incomplete_recourse(seed, name, wide):
    case = random_two_stage(np.random.default_rng(seed), name, complete=False, wide=wide)
    check(name, case, ["cuts"])


@FEW
@given(seed=SEEDS, name=st.sampled_from(POLYHEDRAL))
def test_integer_linear_problems_reach_the_optimum(seed, name):
    check(name, random_linear(np.random.default_rng(seed), name, integer=True), ["auto", "cuts"])


@pytest.mark.parametrize("integer", ["x", "y", "xy"])
@FEW
@given(seed=SEEDS, name=st.sampled_from(POLYHEDRAL), complete=st.booleans())
def test_integers_in_either_stage_reach_the_optimum(integer, seed, name, complete):
    case = random_two_stage(np.random.default_rng(seed), name, complete=complete, integer=integer)
    check(name, case, ["auto", "cuts"] if integer == "x" else ["auto"])


@given(seed=SEEDS, name=st.sampled_from(MONOTONE), linear=st.booleans())
def test_a_time_limit_leaves_a_valid_lower_bound(seed, name, linear):
    make = random_linear if linear else random_two_stage
    problem, scenarios, truth, _ = make(np.random.default_rng(seed), name)
    assume(np.isfinite(truth))
    solution = problem.set_params(time_limit=1e-9).solve(MEASURES[name][0](1), scenarios)
    slack = 2e-7 * (1 + abs(truth))
    assert -np.inf < solution.lower_bound <= truth + slack <= solution.value + 2 * slack


@pytest.mark.slow
@given(seed=SEEDS, name=st.sampled_from(MONOTONE), linear=st.booleans())
def test_weights_act_as_repeated_scenarios_from_any_start(seed, name, linear):
    rng = np.random.default_rng(seed)
    problem, scenarios, truth, _ = (random_linear if linear else random_two_stage)(rng, "mean")
    assume(np.isfinite(truth))
    risk, counts = MEASURES[name][0](1), rng.integers(0, 4, len(scenarios))
    counts[0] += 1
    start = rng.uniform(-5, 5, len(problem.feasible_set().lower))
    weighted = problem.solve(risk, scenarios, counts, start=start)
    repeated = problem.set_params(solver="direct").solve(risk, np.repeat(scenarios, counts, axis=0))
    assert weighted.value == pytest.approx(repeated.value, rel=1e-5, abs=1e-5)
    # An interior-point decision is feasible only to about 1e-9, and gains as much from it.
    assert weighted.lower_bound <= repeated.value + 1e-9
