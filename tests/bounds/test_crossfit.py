import re
import warnings

import numpy as np
import pytest
from scipy import stats

import riskgap as rg
from riskgap.bounds.guard._dependence import short_batches, shuffled_series
from tests.bounds import newsvendor as truth
from tests.bounds.newsvendor import two_sample
from tests.bounds.series import autoregressive, garch

DEMAND = np.random.default_rng(0).uniform(0, 10, 1003)
NORMAL = rg.Portfolio([stats.norm(), stats.norm()])
CANDIDATE = [0.9, 0.1]


def on_returns(risk):
    kind = rg.ThreeSampleGap if isinstance(risk, rg.CoherentRisk) else rg.TwoSampleGap
    return kind(NORMAL, risk, CANDIDATE)


def test_each_batch_is_contiguous_and_scored_with_the_statistic_of_the_others():
    batches = np.array_split(np.arange(len(DEMAND)), 5)
    values = [truth.differences(2, np.delete(DEMAND, b), DEMAND[b], 0.9) for b in batches]
    gaps = [part.mean() for part in values]
    pooled = np.concatenate(values)
    textbook = np.mean(gaps) + stats.t.ppf(0.95, 4) * stats.sem(gaps)
    guard = 3 * np.abs(pooled - pooled.mean()).max() / len(DEMAND)

    fitted = rg.CrossFitMRP(two_sample()).fit(DEMAND)
    assert fitted.gaps_ == pytest.approx(gaps)
    assert fitted.interval_.high == pytest.approx(textbook + guard)
    unguarded = rg.CrossFitMRP(two_sample(), guard=False).fit(DEMAND)
    assert unguarded.interval_.high == pytest.approx(textbook)


@pytest.mark.parametrize(
    ("risk", "factor"),
    [(rg.CVaR(0.9), 1.754983), (rg.MeanSemideviation(1.0), 1 / np.sqrt(2 * np.pi))],
)
def test_limits_advice_and_plots_work_on_a_history(risk, factor, tmp_path):
    fitted = rg.CrossFitMRP(on_returns(risk)).fit(autoregressive(4000, 0.0))
    own_risk = factor * np.linalg.norm(CANDIDATE)
    least_risk = factor * np.sqrt(0.5)
    low, high = fitted.candidate_risk_limits(0.99)
    assert low < own_risk < high
    low, high = fitted.optimal_value_limits(0.99)
    assert low < least_risk < high
    assert own_risk - least_risk < fitted.interval(0.99).high < 2 * (own_risk - least_risk)
    assert set(fitted.advice().gains) == {"X"}
    pytest.importorskip("matplotlib")
    assert rg.plot.save(fitted, tmp_path / "a.png").axes[0].get_xlabel() == "Batch"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::riskgap.CoverageWarning")
def test_the_level_holds_on_an_autoregression():
    gap = 1.754983 * (np.linalg.norm(CANDIDATE) - np.sqrt(0.5)) / np.sqrt(1 - 0.9**2)
    windows = np.split(autoregressive(100_000, 0.9), 100)
    procedure = rg.CrossFitMRP(on_returns(rg.CVaR(0.9)))
    n_covered = sum(procedure.fit(window).interval_.high >= gap for window in windows)
    assert stats.binom.cdf(n_covered, len(windows), 0.95) > 0.025


@pytest.mark.parametrize(
    ("X", "kind"), [(garch(3000), "size"), (autoregressive(3000, 0.3), "level")]
)
@pytest.mark.parametrize(
    ("procedure", "options"),
    [
        (rg.MRP, {"n_replications": 3}),
        (rg.TwoRP, {}),
        (rg.Bagging, {"n_bags": 20, "n_samples": 100}),
        (rg.CrossFitMRP, {"shuffle": True}),
    ],
)
def test_a_procedure_that_shuffles_a_time_series_warns(X, kind, procedure, options):
    with pytest.warns(rg.CoverageWarning, match=f"serial dependence: the {kind}"):
        procedure(on_returns(rg.CVaR(0.5)), random_state=0, **options).fit(X)
    assert rg.CrossFitMRP(on_returns(rg.CVaR(0.5))).fit(X).warnings_ == []


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.standard_cauchy(500),
        lambda rng: 1e6 * (rng.random(500) < 0.01),
        lambda rng: rng.normal(size=12),
        lambda rng: np.ones(50),
    ],
)
def test_independent_rows_seldom_raise_an_alarm(draw):
    rng = np.random.default_rng(0)
    alarms = [[*shuffled_series(y, ""), *short_batches(y, 5)] for y in map(draw, [rng] * 300)]
    assert sum(map(bool, alarms)) <= 3


def test_prices_in_place_of_returns_are_noticed():
    with pytest.warns(rg.CoverageWarning, match="stationary"):
        rg.CrossFitMRP(on_returns(rg.CVaR(0.5))).fit(autoregressive(2000, 0.0).cumsum(axis=0))


@pytest.mark.parametrize(
    ("kind", "options", "n_rows"),
    [
        (rg.MRP, {}, 2515),
        (rg.MRP, {"n_replications": 3, "n_fresh": 50}, 850),
        (rg.CrossFitMRP, {}, 700),
        (rg.TwoRP, {}, 650),
        (rg.Bagging, {"n_bags": 20}, 450),
    ],
)
def test_the_advised_sizes_fit_the_data_and_end_the_warning(kind, options, n_rows):
    X = autoregressive(n_rows, 0.0)
    procedure = kind(on_returns(rg.CVaR(0.95)), random_state=0, **options)
    with pytest.warns(rg.CoverageWarning, match="Set n_") as caught:
        procedure.fit(X)
    advised = re.findall(r"(n_\w+)=(\d+)", str(caught[0].message))
    procedure.set_params(**{name: int(value) for name, value in advised})
    assert procedure.fit(X).warnings_ == []


def test_the_advice_of_the_default_can_be_passed_to_assess():
    job = (NORMAL, rg.CVaR(0.95), CANDIDATE)
    X = autoregressive(700, 0.0)
    with pytest.warns(rg.CoverageWarning, match="Set n_replications=3 with procedure='crossfit'"):
        rg.assess(*job, X=X)
    assert rg.assess(*job, X=X, n_replications=3, procedure="crossfit").notes == ()


@pytest.mark.parametrize(("kind", "needed"), [(rg.CrossFitMRP, 400), (rg.MRP, 600), (rg.SRP, 400)])
def test_too_few_rows_for_the_tail_say_how_many_are_needed(kind, needed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitted = kind(on_returns(rg.CVaR(0.95)), random_state=0).fit(autoregressive(252, 0.0))
    assert f"X has 252 rows, and at least {needed} are needed" in fitted.interval_.notes[0]


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({}, None, "needs data"),
        ({}, DEMAND[:9], "5 batches need at least 10"),
        ({"shuffle": "no"}, DEMAND, "True or False"),
    ],
)
def test_a_mistake_is_named(options, X, message):
    with pytest.raises(rg.InputError, match=message):
        rg.CrossFitMRP(two_sample(), **options).fit(X)
