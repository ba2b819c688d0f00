"""A portfolio's constraints, benchmark and trading, against other formulations."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import riskgap as rg

DATES = pd.bdate_range("2024-01-01", periods=120)
DRAWS = np.random.default_rng(3).standard_t(4, (120, 5)) / 100 + 0.001
RETURNS = pd.DataFrame(DRAWS[:, :4], DATES, list("ABCD"))
INDEX = pd.Series(DRAWS[:, 4], DATES, name="SPX")
PREVIOUS = np.array([0.7, 0.1, 0.2, 0.0])
EQUAL = np.full(4, 0.25)


def cvar(losses, alpha):
    threshold = cp.Variable()
    return threshold + cp.sum(cp.pos(losses - threshold)) / (losses.size * (1 - alpha))


def mean_variance(losses, cost):
    return cp.mean(losses) + cost + 20 * cp.sum_squares(losses - cp.mean(losses)) / losses.size


def power_spectral(losses, cost):
    # The spectrum 2t is the mean plus half the mean difference of two losses.
    differences = cp.outer(losses, np.ones(losses.size)) - cp.outer(np.ones(losses.size), losses)
    return cp.mean(losses) + cost + cp.sum(cp.abs(differences)) / (2 * losses.size**2)


MEASURES = {
    "cvar-dual": (rg.CVaR(0.8), lambda losses, cost: cvar(losses + cost, 0.8)),
    "newton": (
        rg.Entropic(30),
        lambda losses, cost: (cp.log_sum_exp(30 * (losses + cost)) - np.log(losses.size)) / 30,
    ),
    "newton, not monotone": (rg.MeanVariance(20), mean_variance),
    "spectral-dual": (rg.PowerSpectral(2), power_spectral),
}


@pytest.mark.parametrize("method", MEASURES)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    fee=st.sampled_from([0, 1e-6, 1e-3, 0.05]),
    turnover=st.sampled_from([None, 0.3]),
    relative=st.booleans(),
    least=st.sampled_from([0, -0.5]),
)
def test_the_fast_path_finds_the_optimum_of_plain_cvxpy(
    method, seed, fee, turnover, relative, least
):
    rng = np.random.default_rng(seed)
    returns = rng.standard_t(4, (30, 5)) / 50
    previous, benchmark = rng.dirichlet(np.ones(5), 2)
    costs = fee * rng.integers(0, 3, 5)
    beta = rng.uniform(0.5, 1.5, 5)
    problem = rg.Portfolio(
        returns,
        bounds=(least, 1),
        A_eq=[beta],
        b_eq=[beta @ previous],
        benchmark=benchmark if relative else None,
        previous_weights=previous,
        transaction_costs=costs,
        max_turnover=turnover,
    )
    risk, objective = MEASURES[method]
    solution = problem.solve(risk, returns, start=previous)

    x = cp.Variable(5)
    trades = cp.abs(x - previous)
    limits = [x >= least, x <= 1, cp.sum(x) == 1, beta @ (x - previous) == 0]
    limits += [cp.sum(trades) <= turnover] if turnover else []
    losses = returns @ (relative * benchmark - x)
    best = cp.Problem(cp.Minimize(objective(losses, costs @ trades)), limits).solve("CLARABEL")
    assert [solution.value, solution.lower_bound] == pytest.approx([best, best], abs=1e-7)
    assert solution.method == method.split(",")[0]
    x.value = problem.check_candidate(solution.x)
    assert solution.losses == pytest.approx(losses.value + costs @ trades.value, abs=1e-12)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"transaction_costs": 0.002}, {"transaction_costs": 0.002}),
        ({"max_turnover": [0.1] * 4}, {"max_turnover": 0.1}),
        ({"A_eq": [[1, -1, 0, 0]], "b_eq": [0.1]}, {"linear_constraints": ["A == B + 0.1"]}),
    ],
)
def test_the_weights_are_those_of_skfolio(ours, theirs):
    skfolio = pytest.importorskip("skfolio")
    from skfolio.optimization import MeanRisk

    model = MeanRisk(risk_measure=skfolio.RiskMeasure.CVAR, previous_weights=PREVIOUS, **theirs)
    model.fit(RETURNS)
    problem = rg.Portfolio(RETURNS, previous_weights=PREVIOUS, **ours)
    solution = problem.solve(rg.CVaR(0.95), RETURNS)
    assert solution.x == pytest.approx(model.weights_, abs=1e-4)
    assert solution.value == pytest.approx(model.predict(RETURNS).cvar, rel=1e-5)


def test_a_benchmark_gives_the_weights_of_the_skfolio_tracker():
    skfolio = pytest.importorskip("skfolio")
    from skfolio.optimization import BenchmarkTracker

    model = BenchmarkTracker(risk_measure=skfolio.RiskMeasure.CVAR).fit(RETURNS, INDEX)
    solution = rg.Portfolio(RETURNS, benchmark=INDEX).solve(rg.CVaR(0.95), RETURNS)
    assert solution.x == pytest.approx(model.weights_, abs=1e-4)


@pytest.mark.parametrize(
    ("table", "benchmark"),
    [
        (RETURNS, INDEX),
        (RETURNS, INDEX[::-1]),
        (RETURNS, INDEX.to_frame()),
        (RETURNS, INDEX.to_numpy()),
        (RETURNS[10:], INDEX),
        (RETURNS.to_numpy(), INDEX),
        (pd.concat([INDEX, RETURNS], axis=1), "SPX"),
        (DRAWS, 4),
    ],
)
def test_each_form_of_a_benchmark_gives_the_excess_returns(table, benchmark):
    excess = RETURNS.sub(INDEX, axis=0)[-len(table) :]
    problem = rg.Portfolio(table, benchmark=benchmark)
    assert problem.losses(EQUAL, table) == pytest.approx(-excess.to_numpy() @ EQUAL)
    expected = rg.exact_gap(rg.Portfolio(excess), rg.CVaR(0.9), EQUAL)
    assert rg.exact_gap(problem, rg.CVaR(0.9), EQUAL) == pytest.approx(expected, rel=1e-5)
    assert problem.names() in (None, list("ABCD"))


@pytest.mark.parametrize("risk", [rg.CVaR(0.9), rg.Entropic(10), rg.PowerSpectral(2)])
def test_a_benchmark_that_can_be_held_has_no_relative_risk(risk):
    centred = RETURNS - RETURNS.mean()
    problem = rg.Portfolio(centred, benchmark={"B": 0.4, "D": 0.6})
    solution = problem.solve(risk, centred)
    assert solution.x == pytest.approx([0, 0.4, 0, 0.6], abs=1e-4)
    assert solution.lower_bound == pytest.approx(0, abs=1e-8)


def test_new_rows_find_their_benchmark_by_date():
    problem = rg.Portfolio(RETURNS[:40], benchmark=INDEX, previous_weights=PREVIOUS)
    problem.set_params(transaction_costs=0.01)
    later = RETURNS[40:]
    expected = INDEX[40:] - later @ EQUAL + 0.01 * 0.9
    for rows in (later, later[list("DCBA")], later.join(INDEX), DRAWS[40:]):
        losses = rg.LossTransformer(problem, EQUAL).fit_transform(rows)
        assert losses[:, 0] == pytest.approx(expected.to_numpy())
    with pytest.raises(rg.InputError, match="lack the benchmark's returns"):
        problem.losses(EQUAL, later.reset_index(drop=True))


@pytest.mark.filterwarnings("ignore::riskgap.CoverageWarning")
def test_a_bound_on_new_rows_is_that_of_the_excess_returns():
    def bound(problem, rows):
        gap = rg.TwoSampleGap(problem, rg.CVaR(0.5), EQUAL)
        return rg.MRP(gap, n_replications=3, random_state=0).fit(rows).interval_.high

    excess = RETURNS.sub(INDEX, axis=0)
    relative = bound(rg.Portfolio(RETURNS[:20], benchmark=INDEX), RETURNS[20:])
    assert relative == pytest.approx(bound(rg.Portfolio(excess), excess[20:]), rel=1e-5)


def test_the_gap_counts_the_candidates_costs():
    problem = rg.Portfolio(RETURNS, previous_weights={"A": 1}, transaction_costs=0.5)
    risk = rg.CVaR(0.9)
    assert problem.solve(risk, RETURNS).to_series().to_dict() == {"A": 1, "B": 0, "C": 0, "D": 0}
    expected = risk.fit(1 - RETURNS["B"]).risk_ - risk.fit(-RETURNS["A"]).risk_
    assert rg.exact_gap(problem, risk, {"B": 1}) == pytest.approx(expected)


def test_subgradients_lie_below_the_losses():
    problem = rg.Portfolio(RETURNS, benchmark=INDEX, previous_weights=EQUAL, transaction_costs=0.1)
    tangents = problem.subgradients(PREVIOUS, RETURNS) @ (EQUAL - PREVIOUS)
    exact = problem.losses(EQUAL, RETURNS) - problem.losses(PREVIOUS, RETURNS)
    assert tangents == pytest.approx(exact)


def test_a_measure_that_rewards_costs_is_refused():
    class SecondMoment(rg.RiskStatistic):
        def statistic(self, losses, weights):
            return 0.0

        def integrand(self, losses, statistic):
            return losses**2

        def gradient(self, losses, weights):
            return 2 * weights * losses

    gains = RETURNS + 0.05
    problem = rg.Portfolio(gains, previous_weights=EQUAL, transaction_costs=0.001)
    with pytest.raises(rg.InputError, match="reward paying transaction costs"):
        problem.solve(SecondMoment(), gains)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"A_ub": {"tech": [1, 1, 0, 0]}, "b_ub": {"tech": 0.3}}, "'tech' by 0.2"),
        ({"A_eq": [[1, 0, 0, 0]], "b_eq": [0.5]}, r"A_eq\[0\] by 0.25"),
        ({"A_eq": [[1, 0, 0, 0]], "b_eq": [0.5], "constraint_names": ["core"]}, "core by 0.25"),
        ({"A_eq": [[1, 0, 0, 0]], "b_eq": [0.25], "budget": 2}, "'budget' by 1"),
        ({"previous_weights": PREVIOUS, "max_turnover": 0.5}, "'max_turnover'.* by 0.4"),
        ({"previous_weights": PREVIOUS, "max_turnover": [1, 1, 1, 0.1]}, "of D by 0.15"),
    ],
)
def test_an_error_names_the_broken_constraint(options, name):
    with pytest.raises(rg.InfeasibleError, match=name):
        rg.Portfolio(RETURNS, **options).check_candidate(EQUAL)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"transaction_costs": 0.01}, "need previous_weights"),
        ({"previous_weights": 0, "transaction_costs": -0.01}, "must not be negative"),
        ({"previous_weights": 0, "transaction_costs": {"A": 0.01}}, "missing 'B'"),
        ({"previous_weights": {"Z": 1}}, "previous_weights must .* unknown 'Z'"),
        ({"benchmark": "SPX"}, "not a column"),
        ({"benchmark": INDEX[1:]}, "no return for 1 of 120 rows"),
        ({"benchmark": [0.5, 0.5]}, r"benchmark must have shape \(4,\)"),
        ({"benchmark": INDEX, "distribution": [stats.norm()] * 4}, "needs a table"),
        ({"benchmark": EQUAL, "distribution": RETURNS[:4]}, "4 weights or 4 returns"),
        ({"constraint_names": ["cap"]}, "must have 0 names"),
    ],
)
def test_a_faulty_argument_is_named(options, cause):
    with pytest.raises(rg.InputError, match=cause):
        rg.Portfolio(RETURNS).set_params(**options).check_candidate(EQUAL)


def test_a_portfolio_with_a_benchmark_and_costs_pickles():
    problem = rg.Portfolio(RETURNS, benchmark=INDEX, previous_weights=0, transaction_costs=0.01)
    losses = problem.losses(EQUAL, RETURNS)
    assert np.array_equal(pickle.loads(pickle.dumps(problem)).losses(EQUAL, RETURNS), losses)


FRACTIONS = pd.DataFrame(np.random.default_rng(3).normal(0, 0.01, (60, 3)), columns=list("ABC"))
MARKET = FRACTIONS.mean(axis=1).to_numpy()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"benchmark": MARKET, "budget": 1e6}, "benchmark .* not scaled by the budget"),
        ({"benchmark": "C", "budget": 100}, "benchmark .* not scaled by the budget"),
        ({"benchmark": {"A": 1}, "budget": 1e6}, "benchmark .* not scaled by the budget"),
        ({"benchmark": 100 * MARKET}, "benchmark .* in percent"),
        ({"benchmark": {"A": 60, "B": 40}}, "benchmark .* in percent"),
        ({"previous_weights": [60, 40, 0], "transaction_costs": 1e-3}, "previous.* in percent"),
        ({"previous_weights": [1, 0, 0], "transaction_costs": 10}, "basis points"),
    ],
)
def test_an_argument_in_another_unit_than_the_weights_gets_a_warning(options, message):
    problem = rg.Portfolio(FRACTIONS, bounds=(0, None), **options)
    with pytest.warns(rg.RiskGapWarning, match=message):
        problem.solve(rg.CVaR(0.5), FRACTIONS)


@pytest.mark.filterwarnings("error::riskgap.RiskGapWarning")
@pytest.mark.parametrize(("benchmark", "budget"), [(MARKET, 1e6), (np.full(60, 1e-4), 2)])
def test_a_portfolio_in_money_has_the_gap_of_its_fractions(benchmark, budget):
    def gap(scale):
        held = scale * np.array([0.7, 0.3, 0])
        options = {"previous_weights": held, "transaction_costs": 1e-3, "bounds": (0, None)}
        problem = rg.Portfolio(FRACTIONS, budget=scale, benchmark=scale * benchmark, **options)
        return rg.exact_gap(problem, rg.CVaR(0.5), held)

    assert gap(budget) == pytest.approx(budget * gap(1))


@pytest.mark.parametrize("rate", [1e-6, 1e-4])
def test_small_transaction_costs_add_little_work(rate):
    rng = np.random.default_rng(0)
    returns = 0.01 * (rng.standard_t(4, (1000, 100)) + rng.normal(size=(1000, 1)))
    equal = np.full(100, 0.01)
    work = []
    for costs in (0.0, rate):
        problem = rg.Portfolio(returns, previous_weights=equal, transaction_costs=costs)
        with rg.solvers.count_work() as meter:
            assert problem.solve(rg.CVaR(0.95), returns, start=equal).method == "cvar-dual"
        work.append(meter.work)
    assert work[1] < 5 * work[0]
