"""A cvxpy model must treat each scenario on its own."""

import cvxpy as cp
import numpy as np
import pytest

import riskgap as rg

RETURNS = np.random.default_rng(0).normal([0.01, 0.02, 0.04], [0.01, 0.05, 0.1], (60, 3))
EQUAL = np.full(3, 1 / 3)


def portfolio_with(extra):
    def model(x, returns):
        return -returns @ x, [cp.sum(x) == 1, x >= 0, *extra(x, returns)]

    return rg.ConvexProblem(model, RETURNS, 3)


def cvar_atom(x, returns):
    return [cp.cvar(-returns @ x, 0.9) <= 1]


def cvar_with_a_hinge(x, returns):
    var = cp.Variable()
    return [var + cp.sum(cp.pos(-returns @ x - var)) / (0.1 * len(returns)) <= 1]


def cvar_as_a_linear_program(x, returns):
    var, excess = cp.Variable(), cp.Variable(len(returns), nonneg=True)
    return [excess >= -returns @ x - var, var + cp.mean(excess) / 0.1 <= 1]


def mean_in_a_loop(x, returns):
    shortfalls = [cp.Variable(nonneg=True) for _ in returns]
    needs = [shortfall >= -row @ x for shortfall, row in zip(shortfalls, returns, strict=True)]
    return [sum(shortfalls) / len(returns) <= 1, *needs]


def mean_return(x, returns):
    return [returns.mean(axis=0) @ x >= -1]


def variance(x, returns):
    return [cp.quad_form(x, np.cov(returns.T) + 1e-9 * np.eye(3)) <= 1]


def best_case(x, returns):
    return [x[0] <= 1 + returns.max()]


@pytest.mark.parametrize(
    "link",
    [
        cvar_atom,
        cvar_with_a_hinge,
        cvar_as_a_linear_program,
        mean_in_a_loop,
        mean_return,
        variance,
        best_case,
    ],
)
def test_a_linking_constraint_is_refused_though_it_does_not_bind(link):
    message = r"links its scenarios: constraint \d.*MeanCVaR"
    with pytest.raises(rg.InputError, match=message):
        portfolio_with(link).solve(rg.Expectation(), RETURNS)
    with pytest.raises(rg.InputError, match=message):
        rg.assess(portfolio_with(link), rg.Expectation(), EQUAL, random_state=0)


def worst_case_in_a_vector(x, returns):
    return [-returns @ x <= 0.05]


def worst_case_in_an_atom(x, returns):
    return [cp.max(-returns @ x) <= 0.05]


def worst_case_in_a_loop(x, returns):
    loop = [-row @ x <= 0.05 for row in returns]
    return [*loop, cp.constraints.NonNeg(1 - cp.max(-returns @ x)), *loop]


def worst_case_in_a_variable(x, returns):
    worst = cp.Variable()
    return [-returns @ x <= worst, worst <= 0.05]


@pytest.mark.parametrize(
    "limit",
    [worst_case_in_a_vector, worst_case_in_an_atom, worst_case_in_a_loop, worst_case_in_a_variable],
)
def test_a_limit_that_holds_in_every_scenario_is_no_link(limit):
    same = rg.Portfolio(RETURNS, A_ub=-RETURNS, b_ub=np.full(len(RETURNS), 0.05))
    truth = same.solve(rg.Expectation(), RETURNS).value
    assert portfolio_with(limit).solve(rg.Expectation(), RETURNS).value == pytest.approx(truth)


def test_a_first_stage_auxiliary_variable_is_no_link():
    def turnover(x, returns):
        traded = cp.Variable(3)
        return [traded >= x - EQUAL, traded >= EQUAL - x, cp.sum(traded) <= 0.2]

    means = RETURNS.mean(axis=0)
    solution = portfolio_with(turnover).solve(rg.Expectation(), RETURNS)
    assert solution.value == pytest.approx(-means.mean() - 0.1 * np.ptp(means))


def hidden_first_stage(x, s):
    var = cp.Variable()
    return 1e6 + var + cp.pos(-s @ x - var) / 0.1, [cp.sum(x) == 1, x >= 0]


def stock_that_carries_over(x, s):
    stock = cp.Variable(len(s), nonneg=True)
    return stock + x[0], [stock[1:] >= stock[:-1] + s[1:, 0], x >= 0]


@pytest.mark.parametrize("model", [hidden_first_stage, stock_that_carries_over])
def test_a_recourse_that_spans_scenarios_is_refused_by_solve(model):
    with pytest.raises(rg.InputError, match="links its scenarios"):
        rg.ConvexProblem(model, RETURNS, 3).solve(rg.Expectation(), RETURNS)


@pytest.mark.parametrize("cost", [lambda short: short, lambda short: short + cp.square(short)])
def test_a_shared_variable_is_refused_though_it_is_idle_at_the_optimum(cost):
    def model(x, s):
        short = cp.Variable(nonneg=True)
        return x[0] + 3 * cost(short) + 0 * s[:, 0], [short >= s[:, 0] - x[0], x >= 0]

    problem = rg.ConvexProblem(model, [1.0, 2, 3, 4], 1)
    with pytest.raises(rg.InputError, match="links its scenarios"):
        problem.solve(rg.Expectation(), [1.0, 2, 3, 4])
    with pytest.raises(rg.InputError, match="links its scenarios"):
        rg.assess(problem, rg.Expectation(), [4], n_samples=64, random_state=0)


def test_a_limit_on_the_mean_is_refused_on_two_scenarios():
    def model(x, scenarios):
        return scenarios @ x, [cp.sum(scenarios @ x) / len(scenarios) >= 1, x >= 0]

    scenarios = np.array([[1.0, 2.0], [3.0, 0.5]])
    with pytest.raises(rg.InputError, match="links its scenarios"):
        rg.ConvexProblem(model, scenarios, 2).solve(rg.CVaR(0.5), scenarios)
