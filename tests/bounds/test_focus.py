"""Replications that crowd into the tail."""

import numpy as np
import pytest
from scipy import stats

import riskgap as rg

PORTFOLIO = rg.datasets.make_gaussian_portfolio()
CVAR = rg.CVaR(0.9)
SIZES = {"n_samples": 256, "n_fresh": 8192, "n_replications": 6, "random_state": 0}


def test_the_bound_on_a_good_candidate_is_valid_tighter_and_far_less_biased():
    job = (PORTFOLIO, CVAR, PORTFOLIO.solve(CVAR, PORTFOLIO.sample(2048, 0, "sobol")).x)
    focused = rg.make_procedure(*job, sampling="sobol-tail", **SIZES).fit()
    plain = rg.assess(*job, sampling="sobol", **SIZES)
    assert rg.datasets.true_gap(*job) <= focused.interval_.high < plain.high
    assert focused.interval_.estimate < plain.estimate / 5
    # Larger samples have less bias, which only a solve under the right weights can show.
    gains = focused.advice().gains
    assert gains["n_samples"] > gains["n_replications"]


def test_the_limits_and_the_loss_sample_respect_the_weights():
    job = (PORTFOLIO, CVAR, [0.2] * 5)
    # The guard's width would hide a wrong weight.
    fitted = rg.make_procedure(*job, sampling="sobol-tail", guard=False, **SIZES).fit()
    low, high = fitted.candidate_risk_limits()
    assert low <= rg.datasets.true_risk(*job) <= high < 1.02 * low
    assert fitted.loss_sample()[0].mean() == pytest.approx(-0.06, abs=0.003)


def test_the_tail_plot_respects_the_weights():
    pytest.importorskip("matplotlib")
    fitted = rg.make_procedure(PORTFOLIO, CVAR, [0.2] * 5, sampling="sobol-tail", **SIZES).fit()
    losses, chances = rg.plot.tails(fitted).candidate_.get_data()
    at_mean = np.argmin(np.abs(np.asarray(losses) + 0.06))
    assert chances[at_mean] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("loss", "risk", "scheme"),
    [
        (lambda x, s: x * s.sum(axis=1), CVAR, "sobol-tail"),
        (lambda x, s: x * s.sum(axis=1), rg.Expectation(), "sobol"),
        (lambda x, s: x * s.prod(axis=1), CVAR, "sobol"),
    ],
)
def test_the_default_focuses_only_on_a_thin_tail_in_one_direction(loss, risk, scheme):
    job = (rg.FiniteProblem(loss, [stats.norm(), stats.norm()], [1, 2]), risk, 2)
    auto = rg.make_procedure(*job, max_samples=512, random_state=0).fit()
    assert auto.interval_.sampling == scheme
    assert rg.assess(*job, **auto.options_) == auto.interval_


def test_more_replications_in_a_warm_start_keep_the_focus():
    job = (PORTFOLIO, CVAR, [0.2] * 5)
    options = SIZES | {"sampling": "sobol-tail"}
    warm = rg.make_procedure(*job, warm_start=True, **options | {"n_replications": 2}).fit()
    assert warm.set_params(n_replications=6).fit().interval_ == rg.assess(*job, **options)


def test_a_single_sample_refuses_it():
    with pytest.raises(rg.InputError, match="sobol-tail"):
        rg.assess(PORTFOLIO, CVAR, [0.2] * 5, procedure="srp", sampling="sobol-tail")


@pytest.mark.slow
def test_the_guard_covers_an_outage_that_lies_off_the_direction_of_the_tail():
    chance, cost = 5e-4, 1000

    def loss(insured, s):
        return np.full(len(s), 5.0) if insured else s[:, 0] + cost * (s[:, 1] < chance)

    problem = rg.FiniteProblem(loss, stats.uniform([0, 0]), [False, True])
    share = (0.1 - chance) / (1 - chance)
    true_risk = (chance * (cost + 0.5) + (0.1 - chance) * (1 - share / 2)) / 0.1
    sizes = {"n_samples": 512, "n_fresh": 8192, "n_replications": 10}
    procedure = rg.make_procedure(problem, CVAR, False, sampling="sobol-tail", **sizes)
    assert rg.coverage_study(procedure, true_risk - 5, 40, random_state=0).coverage >= 0.9
