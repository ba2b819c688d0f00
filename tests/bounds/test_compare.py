import json
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joblib import parallel_config
from scipy import stats

import riskgap as rg
from tests.bounds import newsvendor as truth
from tests.bounds.series import autoregressive, garch

NEWSVENDOR = rg.datasets.make_newsvendor()
ORDERS = {"small": [0.7], "middle": [2.0], "large": [4.0]}
SMALL = {"n_samples": 128, "n_fresh": 500, "n_replications": 6}
WEIGHTS = {"first": [1.0, 0.0], "even": [0.5, 0.5], "near": [0.55, 0.45]}
NORMAL = rg.Portfolio([stats.norm(), stats.norm()])


def normal_cvar(alpha):
    return stats.norm.pdf(stats.norm.ppf(alpha)) / (1 - alpha)


def all_limits_hold(result, risks):
    return all(
        result.difference(a, b).high >= risks[a] - risks[b] for a, b in permutations(risks, 2)
    )


def is_not_significantly_below_the_level(outcomes):
    test = stats.binomtest(int(sum(outcomes)), len(outcomes), 0.95, alternative="less")
    return test.pvalue > 0.025


def test_the_limits_enclose_the_closed_form_tightly_and_nothing_is_solved():
    problem = truth.Recorded.newsvendor()
    result = rg.compare(problem, rg.CVaR(0.9), ORDERS, random_state=0)
    # Above an order of 1 the worst tenth of the demands is below it, so CVaR is 5 x - 7.5.
    low, high = result.difference("large", "middle")
    assert 9.9 < low <= 10 <= high < 10.1
    assert result.difference("middle", "large") == (-high, -low)
    assert result.difference("large", "large") == (0, 0)
    assert (result.best, result.sampling, problem.solved) == (["small"], "sobol", [])


def test_on_a_history_the_limit_is_the_formula_with_the_guard():
    demand = np.random.default_rng(0).uniform(0, 10, 1000)
    values = []
    for batch in np.split(np.arange(1000), 5):
        u = truth.quantile(truth.losses(2.0, np.delete(demand, batch)), 0.9)
        high = truth.integrand(truth.losses(2.0, demand[batch]), u, 0.9)
        values.append(high - truth.own_integrand(truth.losses(0.7, demand[batch]), 0.9))
    totals = np.mean(values, axis=1)
    error = 0.05 / 6
    textbook = totals.mean() + stats.t.ppf(1 - error, 4) * stats.sem(totals)
    guard = -np.log(error) * np.abs(values - totals.mean()).max() / 1000
    for flag, expected in ((True, textbook + guard), (False, textbook)):
        result = rg.compare(NEWSVENDOR, rg.CVaR(0.9), ORDERS, X=demand, guard=flag)
        assert result.difference("middle", "small").high == pytest.approx(expected)


@pytest.mark.parametrize(
    ("risk", "factor"),
    [
        (rg.CVaR(0.9), normal_cvar(0.9)),
        (rg.Expectation(), 0.0),
        pytest.param(rg.MeanSemideviation(1.0), 1 / np.sqrt(2 * np.pi), marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("sampling", ["iid", pytest.param("sobol", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore::riskgap.CoverageWarning")
def test_all_limits_hold_together(risk, factor, sampling):
    risks = {name: factor * np.linalg.norm(x) for name, x in WEIGHTS.items()}
    results = [
        rg.compare(NORMAL, risk, WEIGHTS, sampling=sampling, random_state=seed, **SMALL)
        for seed in range(100)
    ]
    assert is_not_significantly_below_the_level([all_limits_hold(r, risks) for r in results])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::riskgap.CoverageWarning")
def test_all_limits_hold_together_on_an_autoregression():
    path = autoregressive(400_000, 0.5, n_assets=2)
    scale = normal_cvar(0.9) / np.sqrt(1 - 0.5**2)
    risks = {name: scale * np.linalg.norm(x) for name, x in WEIGHTS.items()}
    results = [rg.compare(NORMAL, rg.CVaR(0.9), WEIGHTS, X=X) for X in np.split(path, 400)]
    assert is_not_significantly_below_the_level([all_limits_hold(r, risks) for r in results])


def test_only_the_guard_covers_an_outage_that_stratified_samples_hold_too_seldom():
    chance = 2.05 / 1024
    problem = rg.FiniteProblem(
        lambda x, u: np.where(x, 1.0, 1000.0 * (u[:, 0] < chance)), stats.uniform(), [0, 1]
    )

    def holds(guard, seed):
        options = {"n_samples": 500, "sampling": "lhs", "guard": guard, "random_state": seed}
        result = rg.compare(problem, rg.Expectation(), {"bare": 0, "insured": 1}, **options)
        return result.difference("bare", "insured").high >= 1000 * chance - 1

    assert all(holds(True, seed) for seed in range(20))
    assert sum(holds(False, seed) for seed in range(20)) < 10


def test_a_small_support_gives_the_published_difference_exactly():
    problem = rg.datasets.make_apl1p()
    best = problem.solve(rg.Expectation(), *problem.support()).x
    candidates = {"given": [1111.11, 2300], "optimal": best, "twin": best.copy()}
    result = rg.compare(problem, rg.Expectation(), candidates)
    assert result.difference("given", "optimal") == pytest.approx((164.8415, 164.8415), abs=1e-3)
    assert result.best == ["optimal", "twin"]
    assert "exact" in str(result) and "95%" not in str(result)


def test_policies_functions_and_first_stages_compete():
    # Stock costs 1 at first and 3 later, and each of two later stages needs 0 or 10.
    first = rg.Stage(q=[1, 0], W=[[1, -1]], h=[0], row_sense="==")
    later = rg.Stage(
        [0, 10], q=[3, 0], T=[[0, 1]], W=[[1, -1]], h=[0], row_sense="==", random=[("h", 0)]
    )
    problem = rg.MultistageProblem([first, later, later])
    risk = rg.CVaR(0.75)
    candidates = {
        "trained": problem.train(risk),
        "as needed": lambda stage, previous, observed: [sum(observed), 0],
        "half": [10, 10],
    }
    assert rg.compare(problem, risk, candidates).risks == pytest.approx((20, 60, 40))
    sampled = rg.compare(problem, risk, candidates, random_state=0, **SMALL)
    low, high = sampled.difference("as needed", "half")
    assert low <= 20 <= high and sampled.best == ["trained"]


@given(st.lists(st.floats(0, 1), min_size=2, max_size=4), st.sampled_from([1e-6, 1.0, 1e9]))
def test_the_limits_scale_with_the_units_and_leave_a_best(shares, unit):
    X = np.random.default_rng(0).standard_t(3, (300, 2))
    candidates = {index: [share, 1 - share] for index, share in enumerate(shares)}
    plain, scaled = (rg.compare(NORMAL, rg.CVaR(0.5), candidates, X=X * c) for c in (1, unit))
    assert np.divide(scaled.upper_limits, unit) == pytest.approx(np.array(plain.upper_limits))
    assert plain.best
    assert (plain.to_frame(pairs=True).eval("high - low") >= 0).all()


def test_a_result_has_frames_and_comes_back_from_json():
    result = rg.compare(NEWSVENDOR, rg.CVaR(0.9), ORDERS, random_state=0, **SMALL)
    frame = result.to_frame()
    assert frame["best"].to_dict() == {"small": True, "middle": False, "large": False}
    assert frame.loc["large", "excess_high"] == result.difference("large", "small").high
    pair = result.to_frame(pairs=True).loc[("small", "large")]
    assert (pair["low"], pair["high"]) == result.difference("small", "large")
    assert rg.Comparison.from_dict(json.loads(json.dumps(result.to_dict()))) == result


def test_a_table_is_compared_on_its_rows_and_says_so():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["a", "b"])
    candidates = {"<a>": {"a": 1.0, "b": 0.0}, "even": [0.5, 0.5]}
    result = rg.compare(rg.Portfolio(table), rg.CVaR(0.9), candidates)
    assert result.risk("<a>") == pytest.approx(-table["a"].nsmallest(30).mean())
    assert "only of the table's 300 rows" in str(result)
    assert "&lt;a&gt;" in result._repr_html_()
    assert "table" not in str(rg.compare(rg.Portfolio(table), rg.CVaR(0.5), candidates, X=table))


def test_a_history_gets_the_warnings_of_cross_fitting():
    path = garch(3000, n_assets=2)
    with pytest.warns(rg.CoverageWarning, match="serial dependence"):
        rg.compare(NORMAL, rg.CVaR(0.9), WEIGHTS, X=path, shuffle=True, random_state=0)
    with pytest.warns(rg.CoverageWarning, match="at least 400 are needed"):
        rg.compare(NORMAL, rg.CVaR(0.95), WEIGHTS, X=path[:250])


def test_a_seed_gives_the_same_limits_with_workers():
    alone = rg.compare(NORMAL, rg.CVaR(0.5), WEIGHTS, random_state=1, **SMALL)
    with parallel_config(backend="threading"):
        assert rg.compare(NORMAL, rg.CVaR(0.5), WEIGHTS, random_state=1, n_jobs=2, **SMALL) == alone


@pytest.mark.parametrize(
    ("candidates", "options", "message"),
    [
        ([[1.0], [2.0]], {}, "must map names"),
        ({"one": [1.0]}, {}, "at least two"),
        ({"fine": [1.0], "huge": [11.0]}, {}, "huge: The candidate is infeasible"),
        (ORDERS, {"procedure": "exact"}, "no finite support"),
        (ORDERS, {"procedure": "crossfit"}, "pass X"),
        (ORDERS, {"X": np.ones(50), "n_samples": 10}, "n_samples does not apply"),
        (ORDERS, {"n_replications": 1}, "at least 2"),
    ],
)
def test_a_mistake_is_named(candidates, options, message):
    with pytest.raises(rg.InputError, match=message):
        rg.compare(NEWSVENDOR, rg.CVaR(0.9), candidates, **options)


def test_a_sampler_that_repeats_itself_is_refused():
    problem = rg.Portfolio(lambda n, rng: np.random.default_rng(0).normal(size=(n, 2)))
    with pytest.raises(rg.InputError, match="same scenarios"):
        rg.compare(problem, rg.CVaR(0.9), WEIGHTS)


def test_a_tiny_support_is_evaluated_whole_however_short_the_time():
    problem = rg.FiniteProblem(lambda x, s: x * s[:, 0], [1.0, 2.0, 6.0], [1, 2])
    result = rg.compare(problem, rg.Expectation(), {"one": 1, "two": 2}, time_budget=1e-9)
    assert result.is_exact
    assert result.difference("two", "one") == pytest.approx((3, 3))
