"""The fast paths for cvxpy models, against one direct conic model."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import riskgap as rg
from tests.solvers.conic import models
from tests.solvers.truth import MEASURES, assert_solves, optimum

SEEDS = st.integers(0, 2**32)
FEW = settings(max_examples=settings().max_examples // 6)


def direct_optimum(model, measure, scenarios, integer=False):
    losses, constraints = model(cp.Variable(3, integer=integer), scenarios)
    above = cp.Variable(len(scenarios))
    return optimum(measure, above, [*constraints, losses <= above])


@pytest.mark.parametrize("model", [models.norm, models.quadratic, models.least_squares])
@FEW
@given(seed=SEEDS, measure=st.sampled_from(["cvar", "mean-cvar", "spectral"]), far=st.booleans())
def test_screening_reaches_the_optimum_of_a_weighted_sample(model, seed, measure, far):
    rng, build = np.random.default_rng(seed), models.in_units(model, models.Units())
    scenarios = rng.standard_t(4, (60, 3)) * [0.1, 0.3, 0.5]
    counts = rng.integers(1, 4, len(scenarios))
    truth = direct_optimum(build, measure, np.repeat(scenarios, counts, axis=0))
    start = rng.dirichlet([3, 3, 3]) if far else None
    solution = rg.ConvexProblem(build, scenarios, 3).solve(
        MEASURES[measure][0](1), scenarios, counts, start=start
    )
    assert solution.method == "tail-screening"
    assert truth - 1e-5 <= solution.lower_bound <= truth + 1e-7
    assert solution.value == pytest.approx(truth, abs=1e-5)


def test_a_constraint_of_a_scenario_outside_the_tail_still_holds():
    returns = np.random.default_rng(0).normal([0.01, 0.02, 0.2], [0.05, 0.05, 0.1], (80, 3))

    def model(x, s):
        return cp.sum_squares(x) / 20 - s @ x, [cp.sum(x) == 1, s @ x <= 0.15]

    truth = direct_optimum(model, "cvar", returns)
    assert_solves(rg.ConvexProblem(model, returns, 3), rg.CVaR(0.8), returns, truth)


def with_a_constant(x, s):
    return s[:, 0] ** 2 - s @ x, [cp.sum(x) == 2, x >= -1, cp.norm(x, 1) <= 3]


def with_trading_costs(x, s):
    return cp.norm(x - 1, 1) / 10 + cp.maximum(-s @ x, 3 * (0.1 - s @ x)), [cp.abs(x) <= 2]


def with_random_yields_and_prices(x, s):
    bought = cp.Variable((len(s), 2), bounds=[0, 50])
    supply = np.exp(s) @ x + cp.multiply(np.exp(s[:, 1]), bought[:, 0]) + bought[:, 1]
    cost = cp.sum(x) + cp.multiply(2 + s[:, 2] ** 2, bought[:, 0]) + 3 * bought[:, 1]
    return cost, [supply == 4 + s[:, 0] + cp.Variable(len(s), nonneg=True), x >= 0]


def with_whole_trucks(x, s):
    trucks = cp.Variable(len(s), integer=True)
    return x @ [1, 1.1, 1.2] + 2.5 * trucks, [
        cp.sum(x) + 2 * trucks >= 5 + 9 * s[:, 1],
        trucks >= 0,
        x >= 0,
    ]


def written_in_a_loop(x, s):
    short = [cp.Variable(nonneg=True) for _ in s]
    needs = [y + x[0] + 2 * x[1] >= 3 + row[2] for y, row in zip(short, s, strict=True)]
    return cp.sum(x) + 4 * cp.hstack(short), [*needs, x >= 0, x[1] <= 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        with_a_constant,
        with_trading_costs,
        with_random_yields_and_prices,
        with_whole_trucks,
        written_in_a_loop,
    ],
)
@FEW
@given(seed=SEEDS, measure=st.sampled_from(["mean", "cvar", "spectral"]), integer=st.booleans())
def test_a_linear_model_goes_to_the_linear_methods(model, seed, measure, integer):
    scenarios = models.draw_scenarios(np.random.default_rng(seed))[:14]
    problem = rg.ConvexProblem(model, scenarios, 3, integrality=int(integer))
    risk = MEASURES[measure][0](1)
    assert problem.solve(risk, scenarios).method == "linearized"
    assert_solves(problem, risk, scenarios, direct_optimum(model, measure, scenarios, integer))


def test_the_recourse_of_many_scenarios_is_solved_in_parts():
    """Two plants share a load at quadratic costs, so they share it 2 to 1."""
    loads = np.random.default_rng(0).lognormal(5, 1, (2000, 1))

    def model(x, s):
        made = cp.Variable((len(s), 3), nonneg=True)
        cost = cp.square(made[:, :2]) @ [1, 2] + x[0]
        return cost, [made[:, 0] + made[:, 1] - made[:, 2] == s[:, 0], x >= 0]

    losses = rg.ConvexProblem(model, loads, 1).losses([7], loads)
    truth = 7 + 2 / 3 * loads[:, 0] ** 2
    # No loss may be too low, and the certificate bounds the excess of all of them together.
    assert (losses >= truth * (1 - 1e-8)).all()
    assert losses.sum() <= truth.sum() * (1 + 3e-8)
