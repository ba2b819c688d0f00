"""Models that no choice of units makes well-behaved have the optimum of their plain twins."""

import cvxpy as cp
import numpy as np
import pytest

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


@pytest.mark.parametrize("twin", [huber, variance])
def test_a_far_origin_does_not_matter(twin):
    assert_optimum_of(lambda x, s: twin(x - 1e6, s), twin, "cvar")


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
