"""Models that no choice of units makes well-behaved have the optimum of their plain twins."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import riskgap as rg
from tests.solvers.truth import MEASURES, optimum

DATA = np.random.default_rng(3).uniform(0.5, 2, (30, 3))


def huber(x, s):
    return cp.huber(s @ x - 3 * s[:, 0] ** 2, 0.5), []


def absolute(x, s):
    return cp.abs(s @ x - 3 * s[:, 0] ** 2), []


def log_wealth(x, s):
    return -cp.log(s @ x), [cp.sum(x) <= 3, x >= 0]


def variance(x, s):
    return cp.quad_form(x, np.eye(3) + 0.3) - s @ x, [cp.sum(x) == 1]


def assert_optimum_of(model, twin, measure, constant=0.0):
    losses, constraints = twin(cp.Variable(3), DATA)
    above = cp.Variable(len(DATA))
    truth = optimum(measure, above, [*constraints, losses <= above])
    solution = rg.ConvexProblem(model, DATA, 3).solve(MEASURES[measure][0](1), DATA)
    assert truth - 1e-4 <= solution.lower_bound - constant <= truth + 1e-6


@pytest.mark.parametrize("twin", [huber, absolute, log_wealth])
@pytest.mark.parametrize("angle", [1e-5, 1e-9])
def test_nearly_parallel_columns_do_not_hide_a_far_optimum(twin, angle):
    mixing = np.array([[1, -1, 0], [angle, angle, 0], [0, 0, 1]])
    assert_optimum_of(lambda x, s: twin(mixing @ x, s), twin, "cvar")


def with_penalty(x, s):
    return absolute(x, s)[0] + 0.1 * cp.norm1(x), []


@pytest.mark.parametrize("twin", [huber, absolute, log_wealth, with_penalty])
@pytest.mark.parametrize("angle", [1e-12, 1e-13, 3e-14])
def test_columns_that_are_parallel_but_for_their_last_digits_are_refused(twin, angle):
    mixing = np.array([[1, -1, 0], [angle, angle, 0], [0, 0, 1]])
    problem = rg.ConvexProblem(lambda x, s: twin(mixing @ x, s), DATA, 3)
    with pytest.raises(rg.SolverError, match="nearly duplicate each other"):
        problem.solve(rg.Expectation(), DATA)


@pytest.mark.parametrize(("angle", "limit"), [(0, np.inf), (1e-12, 5)])
def test_parallel_columns_are_solved_if_they_are_exactly_so_or_bounded(angle, limit):
    mixing = np.array([[1, -1, 0], [angle, angle, 0], [0, 0, 1]])
    assert_optimum_of(
        lambda x, s: (huber(mixing @ x, s)[0], [x <= limit, x >= -limit]),
        lambda x, s: (huber(x, s)[0], [x[1] == 0]),
        "mean",
    )


def distance_in_a_box(x, s):
    return cp.norm(s - x[None, :], 2, axis=1), [cp.abs(x) <= 7]


def reciprocal(x, s):
    return s @ cp.inv_pos(x), [cp.sum(x) <= 3]


@pytest.mark.parametrize("twin", [with_penalty, distance_in_a_box, reciprocal])
@pytest.mark.parametrize("measure", ["mean", "cvar"])
@pytest.mark.parametrize("angle", [1e-7, 1e-9])
def test_a_row_that_tells_parallel_columns_apart_does_not_hide_a_far_optimum(twin, measure, angle):
    mixing = np.array([[1, -1, 0], [angle, angle, 0], [0, 0, 1]])
    assert_optimum_of(lambda x, s: twin(mixing @ x, s), twin, measure)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    twin=st.sampled_from([huber, with_penalty, log_wealth, distance_in_a_box]),
    measure=st.sampled_from(["mean", "cvar"]),
    exponent=st.integers(3, 9),
    seed=st.integers(0, 1000),
)
def test_the_optimum_is_the_same_in_any_linear_coordinates(twin, measure, exponent, seed):
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    mixing = np.diag([1, 10.0**-exponent, 1]) @ rotation
    assert_optimum_of(lambda x, s: twin(mixing @ x, s), twin, measure)


@pytest.mark.parametrize("seed", range(3))
def test_a_quartic_in_the_calendar_year_has_its_least_squares_fit(seed):
    rng = np.random.default_rng(seed)
    years = rng.uniform(1990, 2020, 40)
    centred = np.vander((years - 2005) / 10, 5)
    targets = centred.sum(axis=1) + rng.normal(size=40)
    sample = np.column_stack([np.vander(years, 5), targets])

    def model(x, s):
        return cp.square(s[:, :-1] @ x - s[:, -1]), [cp.abs(x) <= 1e12]

    solution = rg.ConvexProblem(model, sample, 5).solve(rg.Expectation(), sample)
    truth = np.linalg.lstsq(centred, targets)[1][0] / 40
    assert solution.lower_bound == pytest.approx(truth, rel=1e-5)


def test_long_and_short_positions_in_twin_assets_do_not_raise_the_lower_bound():
    def model(x, s):
        positions = x[:3] - x[3:]
        return cp.square(s @ positions) - s @ positions, [x >= 0]

    twins = DATA @ np.array([[1, 0, 0], [0, 1, 1], [0, 0, 1e-9]])
    solution = rg.ConvexProblem(model, twins, 6).solve(rg.Expectation(), twins)
    least = np.linalg.lstsq(DATA, np.full(len(DATA), 0.5))[1][0] / len(DATA) - 0.25
    assert solution.lower_bound <= least + 1e-6


@pytest.mark.parametrize("slope", [1e-9, 1e-12])
def test_an_objective_that_falls_on_along_a_cone_is_refused(slope):
    def model(x, s):
        along_cone = cp.norm(cp.hstack([x[0], 1])) - (1 + slope) * x[1]
        return cp.square(x[2] - s[:, 0]) + along_cone, [x[1] <= x[0], x[0] <= 1 / slope]

    with pytest.raises(rg.SolverError, match="no lower bound"):
        rg.ConvexProblem(model, DATA, 3).solve(rg.Expectation(), DATA)


def test_a_quantile_between_two_scenarios_is_no_valley(caplog):
    def model(x, s):
        return cp.huber(s[:, :-1] @ x - s[:, -1]), []

    for seed in range(5):
        sample = np.random.default_rng(seed).normal(size=(50, 5))
        with caplog.at_level("DEBUG", "riskgap"):
            solution = rg.ConvexProblem(model, sample, 4).solve(rg.CVaR(0.8), sample)
        assert solution.status == "optimal"
    assert "A conic solve" in caplog.text and "flat valleys" not in caplog.text


@pytest.mark.slow
def test_nearly_parallel_recourse_does_not_raise_the_lower_bound():
    def model(x, s, mixing=np.eye(3)):  # noqa: B008
        made = cp.Variable((len(s), 3)) @ mixing.T
        costs = cp.square(s - made - x[None, :]) + 0.2 * cp.abs(made)
        return 0.3 * cp.sum(x) + cp.sum(costs, axis=1), [x >= 0, x <= 0.3]

    mixing = np.array([[1, -1, 0], [1e-9, 1e-9, 0], [0, 0, 1]])
    assert_optimum_of(lambda x, s: model(x, s, mixing), model, "mean")


@pytest.mark.parametrize(
    ("penalty", "risk"),
    [(1e9, rg.ExponentialSpectral(3)), (1e12, rg.CVaR(0.8)), (1e12, rg.Entropic(1e-12))],
)
def test_a_huge_penalty_that_must_be_paid_does_not_make_a_model_infeasible(penalty, risk):
    def model(x, s):
        made, short = cp.Variable(len(s), bounds=[0, 1]), cp.Variable(len(s), nonneg=True)
        constraints = [made + short + s @ x >= 5 * s[:, 0], x >= 0, x <= 0.5]
        return cp.sum(x) + cp.square(made) + penalty * short, constraints

    # The penalty is worth any effort, so everything else is at its upper bound.
    shortfalls = np.maximum(5 * DATA[:, 0] - 1 - 0.5 * DATA.sum(axis=1), 0)
    truth = risk.value(penalty * shortfalls, np.full(len(DATA), 1 / len(DATA)))
    solution = rg.ConvexProblem(model, DATA, 3).solve(risk, DATA)
    assert solution.lower_bound == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize("twin", [huber, variance])
def test_a_far_origin_does_not_matter(twin):
    assert_optimum_of(lambda x, s: twin(x - 1e6, s), twin, "cvar")


def test_a_far_origin_and_nearly_parallel_columns_together_do_not_matter():
    mixing = np.array([[1, -1, 0], [1e-5, 1e-5, 0], [0, 0, 1]])
    assert_optimum_of(lambda x, s: huber(mixing @ x - 1e5, s), huber, "mean")


@pytest.mark.parametrize("measure", ["mean", "entropic"])
def test_a_large_constant_only_shifts_the_optimum(measure):
    def model(x, s):
        losses, constraints = variance(x, s)
        return 1e6 + losses, constraints

    assert_optimum_of(model, variance, measure, constant=1e6)


@pytest.mark.parametrize("dust", [1e-8, 1e-14])
def test_a_tiny_cost_does_not_make_a_model_infeasible(dust):
    assert_optimum_of(lambda x, s: (huber(x, s)[0] + dust * cp.sum(x), []), huber, "cvar")


def test_losses_that_vanish_at_the_optimum_count_as_solved():
    problem = rg.ConvexProblem(lambda x, s: (cp.square(cp.pos(s[:, 0] - x[0])), [x <= 5]), DATA, 1)
    solution = problem.solve(rg.CVaR(0.8), DATA)
    assert (solution.status, solution.value) == ("optimal", pytest.approx(0, abs=1e-12))
