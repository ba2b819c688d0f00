"""Solving under limits on risk, against one linear program that holds the limits as rows."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import riskgap as rg

MEAN = rg.Expectation()


def returns_of(seed, n=60, d=4):
    spread = np.linspace(0.05, 0.3, d)
    return 0.3 * spread + spread * np.random.default_rng(seed).standard_t(5, (n, d))


def risk_of(measure, losses):
    return measure.fit(losses).risk_


def least_mean_loss(returns, ceilings, bounds=(0, 1)):
    """Rockafellar and Uryasev's program, with a threshold and n excesses for each CVaR level."""
    n, d = returns.shape
    width = d + len(ceilings) * (1 + n)
    rows, sides = [], []
    for index, (alpha, ceiling) in enumerate(ceilings.items()):
        u = d + index * (1 + n)
        block = np.zeros((n + 1, width))
        block[:n, :d], block[:n, u], block[:n, u + 1 : u + 1 + n] = -returns, -1, -np.eye(n)
        block[n, u], block[n, u + 1 : u + 1 + n] = 1, 1 / (n * (1 - alpha))
        rows.append(block)
        sides += [0] * n + [ceiling]
    cost, budget = np.zeros(width), np.zeros((1, width))
    cost[:d], budget[0, :d] = -returns.mean(axis=0), 1
    box = [bounds] * d + ([(None, None)] + [(0, None)] * n) * len(ceilings)
    return linprog(cost, np.vstack(rows), sides, budget, [1], box).fun


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    levels=st.sets(st.sampled_from([0.5, 0.8, 0.95]), min_size=1),
    room=st.sampled_from([0.0, 0.02, 1.0]),
    unit=st.sampled_from([1e-4, 1.0, 1e7]),
)
def test_the_solution_is_that_of_the_linear_program_in_any_unit(seed, levels, room, unit):
    returns = returns_of(seed)
    ceilings = {a: risk_of(rg.CVaR(a), -returns.mean(axis=1)) + room for a in levels}
    limits = [rg.RiskLimit(rg.CVaR(a), unit * ceiling) for a, ceiling in ceilings.items()]
    problem = rg.LinearProblem(-unit * returns, A_eq=np.ones((1, 4)), b_eq=[1])
    limited = problem.solve(MEAN, -unit * returns, limits=limits)
    truth = least_mean_loss(returns, ceilings)
    assert limited.status == "optimal"
    assert limited.value / unit == pytest.approx(truth, abs=1e-6)
    assert limited.lower_bound / unit <= truth + 1e-9
    for alpha, ceiling in ceilings.items():
        assert risk_of(rg.CVaR(alpha), -returns @ limited.x) <= ceiling + 1e-7


def test_a_limit_may_be_all_that_bounds_the_objective():
    returns = returns_of(0, n=200)
    problem = rg.Portfolio(returns, bounds=(None, None))
    solution = problem.solve(MEAN, returns, limits=rg.RiskLimit(rg.CVaR(0.9), 0.5))
    assert solution.value == pytest.approx(least_mean_loss(returns, {0.9: 0.5}, (None, None)))
    # The other way round, the least CVaR for that mean is the limit.
    mirrored = problem.solve(rg.CVaR(0.9), returns, limits=[rg.RiskLimit(MEAN, solution.value)])
    assert mirrored.value == pytest.approx(0.5, rel=1e-5)


def test_limits_that_nothing_keeps_give_the_least_value_which_can_itself_be_kept():
    returns = returns_of(1)
    problem, tail = rg.Portfolio(returns), rg.CVaR(0.9)
    least = problem.solve(tail, returns).value

    def reported(limits):
        with pytest.raises(rg.InfeasibleError, match="No decision keeps") as error:
            problem.solve(MEAN, returns, limits=limits)
        return float(re.search(r"reached is (\S+)\.$", str(error.value))[1])

    assert reported([rg.RiskLimit(tail, 0.9 * least)]) == pytest.approx(least)
    assert problem.solve(MEAN, returns, limits=[rg.RiskLimit(tail, least)]).status == "optimal"
    best_mean = least_mean_loss(returns, {0.9: 1.5 * least})
    both = [rg.RiskLimit(tail, 1.5 * least), rg.RiskLimit(MEAN, best_mean - 0.001)]
    assert reported(both) == pytest.approx(best_mean, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_with_integers_the_decision_is_feasible_and_the_bound_is_valid(seed):
    costs = -returns_of(seed, d=6)
    problem = rg.LinearProblem(costs, A_eq=np.ones((1, 6)), b_eq=[3], bounds=(0, 1), integrality=1)
    picks = [x for x in itertools.product([0, 1], repeat=6) if sum(x) == 3]
    tails = np.array([risk_of(rg.CVaR(0.9), costs @ x) for x in picks])
    ceiling = np.median(tails)
    truth = min((costs @ x).mean() for x, tail in zip(picks, tails, strict=True) if tail <= ceiling)
    solution = problem.solve(MEAN, costs, limits=[rg.RiskLimit(rg.CVaR(0.9), ceiling)])
    assert tails[picks.index(tuple(solution.x))] <= ceiling
    assert solution.lower_bound <= truth + 1e-12 <= solution.value + 2e-12
    assert (solution.status == "optimal") == (solution.value - solution.lower_bound < 1e-5)


def test_a_search_that_is_stopped_still_keeps_the_limit_and_bounds_the_optimum():
    problem, tail = rg.datasets.make_apl1p(), rg.CVaR(0.9)
    scenarios = problem.sample(100, random_state=0)
    ends = [problem.solve(risk, scenarios).losses for risk in (MEAN, tail)]
    limit = rg.RiskLimit(tail, np.mean([risk_of(tail, losses) for losses in ends]))
    whole = problem.solve(MEAN, scenarios, limits=[limit])
    with rg.solvers.limit_work(1e-9):
        stopped = problem.solve(MEAN, scenarios, start=whole, limits=[limit])
    assert risk_of(tail, problem.losses(stopped, scenarios)) <= limit.at_most * (1 + 1e-7)
    assert stopped.lower_bound < whole.lower_bound
    assert stopped.status == "gap"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda solve: rg.RiskLimit(rg.Entropic(1), 1), "measure of a limit must be a mean"),
        (lambda solve: rg.RiskLimit(MEAN, "3%"), "at_most must be a number"),
        (lambda solve: solve(MEAN, [[1.0]], limits=[(MEAN, 1)]), "must be a list such as"),
        (lambda solve: solve(rg.EVaR(0.9), [[1.0]], limits=rg.RiskLimit(MEAN, 1)), "objective"),
    ],
)
def test_bad_limits_are_refused(call, message):
    with pytest.raises(rg.InputError, match=message):
        call(rg.datasets.make_newsvendor().solve)


def test_a_solution_stands_for_its_decision():
    returns = returns_of(0)
    job = {"A_eq": np.ones((1, 4)), "b_eq": [1]}
    problem = rg.LinearProblem(-returns, variable_names=list("abcd"), **job)
    solution = problem.solve(rg.CVaR(0.9), -returns)
    assert rg.exact_gap(problem, rg.CVaR(0.9), solution) == pytest.approx(0, abs=1e-7)
    backwards = rg.LinearProblem(-returns[:, ::-1], variable_names=list("dcba"), **job)
    assert backwards.check_candidate(solution) == pytest.approx(solution.x[::-1])

    finite = rg.FiniteProblem(lambda x, s: s[:, 0] * len(x), [1.0, 2.0], ["a", "bb"])
    best = finite.solve(MEAN, [1.0])
    assert rg.compare(finite, MEAN, {"solved": best, "other": "bb"}).best == ["solved"]


def test_short_sales_are_unbounded_without_the_extensive_form_unless_nothing_is_feasible(caplog):
    returns = returns_of(0, n=2000)
    with caplog.at_level("DEBUG", "riskgap.solvers"), pytest.raises(rg.UnboundedError):
        rg.Portfolio(returns, bounds=(None, None)).solve(rg.MeanCVaR(0.9, 0.01), returns)
    assert "cvar-dual" in caplog.text
    assert "extensive-form" not in caplog.text
    empty = rg.Portfolio(returns, bounds=(None, None), A_ub=[[1, 1, 1, 1]], b_ub=[0.5])
    with pytest.raises(rg.InfeasibleError):
        empty.solve(MEAN, returns, start=[0.25] * 4)
