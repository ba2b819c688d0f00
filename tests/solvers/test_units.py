"""A change of units changes a bound by that factor, and never makes it too high."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import riskgap as rg
from tests.solvers.truth import MEASURES, assert_solves, optimum, random_linear, random_two_stage
from tests.solvers.units import linear_in_units, portfolio_in_units, two_stage_in_units

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:tests", "ignore::RuntimeWarning:cvxpy")

SEEDS = st.integers(0, 2**32)
POLYHEDRAL = ["mean", "cvar", "spectral", "exponential"]
SOME = settings(max_examples=settings().max_examples // 2)
UNITS = [1e-6, 1, 1e9]

DEMAND = np.linspace(1.0, 10.0, 20)[:, None]
# Buy at 1 now or at 3 later. The best order is one of the demands.
NEWSVENDOR = min(x + 3 * np.maximum(DEMAND - x, 0).mean() for x in DEMAND[:, 0])


def check(name, truth, problem, scenarios, money, solvers=("auto", "cuts", "direct")):
    assume(not np.isnan(truth))
    for solver in solvers:
        risk = MEASURES[name][0](money)
        assert_solves(problem.set_params(solver=solver), risk, scenarios, truth, money)


@SOME
@given(seed=SEEDS, name=st.sampled_from(POLYHEDRAL), free=st.booleans(), ties=st.booleans())
def test_a_linear_problem_has_its_optimum_in_any_units(seed, name, free, ties):
    rng = np.random.default_rng(seed)
    problem, scenarios, truth, _ = random_linear(rng, name, ties, free=free)
    check(name, truth, *linear_in_units(rng, problem, scenarios))


@SOME
@given(
    seed=SEEDS, name=st.sampled_from([*POLYHEDRAL, "entropic"]), cap=st.sampled_from([None, 0.4])
)
def test_a_portfolio_has_its_optimum_in_any_units(seed, name, cap):
    rng = np.random.default_rng(seed)
    returns = rng.normal(0.1, 1, (25, 4))
    A_ub = rng.uniform(0, 1, (2, 4))
    b_ub = 1.05 * A_ub.mean(axis=1)
    x = cp.Variable(4)
    truth = optimum(name, -returns @ x, [x >= 0, x <= (cap or 1), sum(x) == 1, A_ub @ x <= b_ub])
    check(name, truth, *portfolio_in_units(rng, returns, cap, A_ub, b_ub), ["auto", "cuts"])


@pytest.mark.parametrize("integer", ["", pytest.param("xy", marks=pytest.mark.slow)])
@SOME
@given(
    seed=SEEDS,
    name=st.sampled_from(["mean", "cvar", "spectral"]),
    complete=st.booleans(),
    parts=st.sampled_from(["h", "h,T", "q,h", "W,T,c", "upper,h"]),
    wide=st.booleans(),
)
def test_a_two_stage_problem_has_its_optimum_in_any_units(integer, seed, name, wide, **shape):
    rng = np.random.default_rng(seed)
    case = random_two_stage(rng, name, integer=integer, wide=wide and not integer, **shape)
    problem, scenarios, truth, _ = case
    solvers = ["auto"] if integer else ["cuts", "direct"]
    check(name, truth, *two_stage_in_units(rng, problem, scenarios), solvers)


@pytest.mark.parametrize("solver", ["auto", "cuts", "direct"])
@pytest.mark.parametrize("unit", [1e3, 1e5, 9e5, 1e9])
def test_a_small_gain_counts_though_its_variable_comes_in_a_small_unit(unit, solver):
    gain = 1e-5
    costs = np.array([[1, (1 - gain) / unit], [1, (-1 - gain) / unit]])
    problem = rg.LinearProblem(costs, bounds=[(1, 2), (0, unit)], solver=solver)
    assert_solves(problem, rg.Expectation(), costs, 1 - gain)

    demand = np.array([[1.0], [2.0]]) * unit
    problem = rg.TwoStageProblem(
        demand,
        c=[1, (1 - gain) / unit],
        q=[1, 1 / unit],
        T=np.eye(2),
        W=np.eye(2),
        h=[1, 0],
        random=[("h", 1)],
        solver=solver,
    )
    assert_solves(problem, rg.Expectation(), demand, 2.5 - gain)


@pytest.mark.parametrize("start", [None, 1e8])
@pytest.mark.parametrize("unit", UNITS)
def test_stand_ins_for_infinity_and_far_starts_are_harmless_in_any_unit(unit, start):
    problem = rg.TwoStageProblem(
        DEMAND * unit,
        c=[1 / unit],
        q=[3 / unit],
        T=[[1], [0], [1]],
        W=[[1], [1], [1]],
        h=[0, 1e15 * unit, 1e15 * unit],
        row_sense=[">=", "<=", "<="],
        random=[("h", 0)],
    )
    start = None if start is None else [start * unit]
    assert_solves(problem, rg.Expectation(), DEMAND * unit, NEWSVENDOR, start=start)


class Newsvendor(rg.SAAProblem):
    """A subclass, whose units the solvers can learn only by evaluating it."""

    def __init__(self, distribution, price):
        self.distribution = distribution
        self.price = price

    def losses(self, x, scenarios):
        return self.price * (x[0] + 3 * np.maximum(scenarios[:, 0] - x[0], 0))

    def subgradients(self, x, scenarios):
        return self.price * (1 - 3.0 * (scenarios > x[0]))

    def feasible_set(self):
        return rg.LinearProblem(np.ones((2, 1))).feasible_set()


@pytest.mark.parametrize("money", UNITS)
@pytest.mark.parametrize("unit", UNITS)
def test_a_subclass_has_its_optimum_in_any_units(unit, money):
    problem = Newsvendor(DEMAND * unit, money / unit)
    assert_solves(problem, rg.Expectation(), DEMAND * unit, NEWSVENDOR, money)


class SquaredError(Newsvendor):
    def losses(self, x, scenarios):
        return (x[0] - scenarios[:, 0]) ** 2

    def subgradients(self, x, scenarios):
        return 2 * (x[0] - scenarios)


@pytest.mark.parametrize("unit", [1e-6, 1e7, 1e9])
def test_a_smooth_subclass_reaches_the_variance_in_any_unit(unit):
    problem = SquaredError(DEMAND * unit, 1)
    assert_solves(problem, rg.Expectation(), DEMAND * unit, DEMAND.var(), unit**2)


@pytest.mark.parametrize("price", [-1e-6, -1, -1e9])
def test_a_subclass_that_is_paid_for_each_order_is_unbounded(price):
    class Paid(Newsvendor):
        def losses(self, x, scenarios):
            return self.price * x[0] * scenarios[:, 0]

        def subgradients(self, x, scenarios):
            return self.price * scenarios

    with pytest.raises(rg.UnboundedError):
        Paid(DEMAND, price).solve(rg.CVaR(0.5), DEMAND)


@pytest.mark.parametrize("first", UNITS)
@pytest.mark.parametrize("second", UNITS)
def test_a_candidate_one_percent_outside_is_refused_in_any_units(first, second):
    problem = rg.LinearProblem(np.eye(2), A_ub=[[1 / first, -1 / second]], b_ub=[0])
    assert problem.check_candidate([first, second]).tolist() == [first, second]
    with pytest.raises(rg.InfeasibleError, match=r"A_ub\[0\]"):
        # With few decimals, as in (1.01, 1.00), rounding would explain the violation.
        problem.check_candidate(np.pi * np.array([1.01 * first, second]))
