"""A change of units changes a conic solve by that factor, and never shrinks a bound."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import riskgap as rg
from tests.solvers.conic import models
from tests.solvers.truth import MEASURES, optimum

SEEDS = st.integers(0, 2**32)


def well_scaled_optimum(model, measure, scenarios):
    losses, constraints = models.in_units(model, models.Units())(cp.Variable(3), scenarios)
    if model is models.endless_caps:
        constraints = constraints[:2]  # The caps never bind, and would blur the reference.
    above = cp.Variable(len(scenarios))
    return optimum(measure, above, [*constraints, losses <= above])


def check_in_random_units(model, seed, measure, **options):
    rng = np.random.default_rng(seed)
    scenarios, units = models.draw_scenarios(rng), models.draw_units(rng)
    truth = well_scaled_optimum(model, measure, scenarios)
    problem = models.problem_in(model, units, scenarios, **options)
    solution = problem.solve(MEASURES[measure][0](units.loss), scenarios)
    # The reference is an interior-point result, good to about 1e-8 of its terms, which are near 1.
    assert solution.lower_bound / units.loss <= truth + 3e-8 * max(abs(truth), 1)
    for found in (solution.lower_bound, solution.value):
        assert found / units.loss == pytest.approx(truth, rel=1e-5, abs=1e-7)
    problem.check_candidate(solution.x)


@pytest.mark.parametrize("model", models.MODELS)
@settings(max_examples=settings().max_examples // 8)
@given(seed=SEEDS, measure=st.sampled_from(["mean", "cvar", "entropic"]))
def test_a_model_in_any_units_has_the_optimum_of_the_well_scaled_one(model, seed, measure):
    check_in_random_units(model, seed, measure)


@pytest.mark.slow
@pytest.mark.parametrize("model", models.MODELS)
@settings(max_examples=settings().max_examples // 2)
@given(seed=SEEDS, measure=st.sampled_from(["evar", "spectral", "exponential", "expectile"]))
def test_units_do_not_matter_under_other_measures(model, seed, measure):
    check_in_random_units(model, seed, measure)


@pytest.mark.parametrize(
    ("solver", "model"),
    [
        ("HIGHS", models.linear),
        ("ECOS", models.quadratic),
        ("ECOS", models.logarithm),
        ("SCS", models.semidefinite),
        ("SCS", models.powers),
    ],
)
def test_units_do_not_matter_to_a_named_solver(solver, model):
    check_in_random_units(model, 0, "cvar", solver=solver)


@pytest.mark.parametrize("budget", [1e-6, 1.0, 1e6, 1e9])
def test_the_gap_of_a_portfolio_grows_with_its_budget(budget):
    means = np.array([0.02, 0.05, 0.11])
    problem = rg.ConvexProblem(
        lambda x, returns: (-returns @ x, [cp.sum(x) == budget, x >= 0]), stats.norm(means, 0.02), 3
    )
    equal = np.full(3, budget / 3)
    interval = rg.assess(problem, rg.Expectation(), equal, n_replications=3, random_state=0)
    assert 0.05 - 1e-9 <= interval.high / budget <= 0.051


@pytest.mark.parametrize("row_unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("size", [1e-6, 1.0, 1e9])
def test_the_verdict_on_a_candidate_is_the_same_in_any_units(size, row_unit):
    def model(x, returns):
        return -returns @ x, [row_unit * cp.sum(x) == row_unit * size, row_unit * x >= 0]

    problem = rg.ConvexProblem(model, np.eye(2), 2)
    problem.check_candidate(size * np.array([1, -1e-9]))
    with pytest.raises(rg.InfeasibleError, match="constraint 1"):
        problem.check_candidate(size * np.array([1.001, -0.001]))


def test_a_faint_slope_over_a_vast_range_is_not_lost():
    """The second variable gains 1e-10 a unit, and 100 in all."""
    demand = np.linspace(1.0, 2.0, 200)[:, None]

    def model(x, s):
        return cp.abs(x[0] - s[:, 0]) - 1e-10 * x[1], [x[1] >= s[:, 0], x[1] <= 1e12]

    truth = np.abs(demand - np.median(demand)).mean() - 100
    solution = rg.ConvexProblem(model, demand, 2).solve(rg.Expectation(), demand)
    assert truth - 1e-3 <= solution.lower_bound <= truth
