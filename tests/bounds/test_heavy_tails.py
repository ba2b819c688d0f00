"""Where a variance or the risk itself is infinite the user is told, and light tails stay quiet."""

import numpy as np
import pytest
from scipy import optimize, stats

import riskgap as rg
from riskgap.bounds.guard._heavy_tails import pareto_index

SIZES = {"n_samples": 4096, "n_fresh": 2**16, "random_state": 0}


def insurance(law, premium=8.0):
    """Bear the loss (0), or pay a premium in its place (1)."""

    def loss(insured, scenarios):
        return np.full(len(scenarios), premium) if insured else scenarios.sum(axis=1)

    return rg.FiniteProblem(loss, law, [0, 1])


@pytest.mark.parametrize(
    ("law", "risk"),
    [
        (stats.pareto(1.2), rg.CVaR(0.95)),
        (stats.pareto(1.5, scale=1e6), rg.Expectation()),
        (stats.pareto(1.4), rg.MeanSemideviation(0.5)),
        (stats.pareto(3), rg.MeanVariance(0.1)),
    ],
)
def test_an_infinite_variance_is_warned_about(law, risk):
    with pytest.warns(rg.CoverageWarning) as caught:
        interval = rg.assess(insurance(law, 1.0), risk, 0, **SIZES)
    assert any("variance looks infinite" in str(warning.message) for warning in caught)
    assert not interval.risk_looks_infinite


@pytest.mark.parametrize(
    ("law", "risk"),
    [
        (stats.pareto(0.8), rg.CVaR(0.95)),
        (stats.t(4, scale=0.01), rg.Entropic(2)),
        (stats.lognorm(1, scale=1e6), rg.EVaR(0.9)),
        (stats.expon(), rg.Entropic(1.5)),
        (stats.pareto(1.6), rg.MeanVariance(0.1)),
    ],
)
def test_the_sentence_says_that_a_bound_on_an_infinite_risk_means_nothing(law, risk):
    with pytest.warns(rg.CoverageWarning):
        interval = rg.assess(insurance(law), risk, 0, **SIZES)
    assert "means nothing" in str(interval)
    assert "confidence" not in str(interval)
    assert rg.GapInterval.from_dict(interval.to_dict()).risk_looks_infinite


def test_a_solution_with_heavy_gains_is_warned_about():
    lottery = rg.FiniteProblem(lambda plays, s: -plays * s[:, 0], stats.pareto(1.3), [0, 1])
    with pytest.warns(rg.CoverageWarning, match="variance looks infinite"):
        rg.assess(lottery, rg.Expectation(), 0, **SIZES)


def test_a_heavy_tail_that_every_decision_shares_is_no_cause_for_alarm():
    shared = rg.FiniteProblem(lambda fee, s: fee + s[:, 0], stats.pareto(1.3), [0, 1])
    interval = rg.assess(shared, rg.Expectation(), 1, **SIZES)
    assert interval.estimate == pytest.approx(1)
    assert not interval.notes


LIGHT = {
    "normal": lambda rng, n: rng.normal(size=n),
    "uniform": lambda rng, n: rng.random(n),
    "Poisson": lambda rng, n: rng.poisson(30, n).astype(float),
    "an outage": lambda rng, n: rng.normal(size=n) + 1e5 * (rng.random(n) < 1e-3),
    "a penalty": lambda rng, n: np.interp(rng.normal(size=n), [-9, 2, 9], [-9, 2, 700]),
}


@pytest.mark.parametrize("name", LIGHT)
def test_a_light_tail_stays_quiet_even_under_an_exponential(name):
    rng = np.random.default_rng(0)
    for _ in range(20):
        losses = LIGHT[name](rng, 30_000)
        evar = rg.EVaR(0.9).fit(losses)
        assert pareto_index(losses, None, evar.transform) < 0.5


@pytest.mark.parametrize("index", [1.2, 2, 3])
def test_the_index_of_a_pareto_law_is_found_with_or_without_weights(index):
    # The second sample has the density of a Pareto law whose tail is twice as heavy.
    points = (np.arange(200_000) + 0.5) / 200_000
    plain = pareto_index(points ** (-1 / index), None)
    weighted = pareto_index(points ** (-2 / index), points / points.sum())
    assert 1 / index - 0.1 < plain <= 1 / index
    assert 1 / index - 0.1 < weighted <= 1 / index


@pytest.mark.parametrize("alpha", [0.95, pytest.param(0.99, marks=pytest.mark.slow)])
def test_the_evar_bound_on_a_normal_law_is_near_the_gap(alpha):
    spread = np.linspace(0.08, 0.3, 8)
    mean = 0.02 + 0.25 * spread
    beta = np.random.default_rng(1).uniform(0.3, 0.8, 8)
    covariance = (np.outer(beta, beta) + np.diag(1 - beta**2)) * np.outer(spread, spread)

    def evar(x):
        return -mean @ x + np.sqrt(-2 * np.log1p(-alpha) * x @ covariance @ x)

    equal = np.full(8, 1 / 8)
    invested = optimize.LinearConstraint(np.ones(8), 1, 1)
    best = optimize.minimize(evar, equal, bounds=[(0, 1)] * 8, constraints=invested, tol=1e-12)
    problem = rg.Portfolio(stats.multivariate_normal(mean, covariance))
    interval = rg.assess(problem, rg.EVaR(alpha), equal, random_state=0)
    assert 1 <= interval.high / (evar(equal) - best.fun) <= 1.5
    assert not interval.notes


def test_rare_heavy_claims_are_found_on_top_of_ordinary_costs():
    rng, n = np.random.default_rng(0), 400_000
    for _ in range(5):
        costs, is_claim = rng.normal(size=n), rng.random(n) < 2e-3
        assert pareto_index(costs + is_claim * 10 * rng.pareto(0.8, n), None) > 0.5
        assert pareto_index(costs + is_claim * rng.exponential(100, n), None) < 0.5
