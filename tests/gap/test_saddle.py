"""The saddle point makes a coherent measure's gap estimate converge."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import riskgap as rg
from riskgap.risk import blend

NEWSVENDOR = rg.datasets.make_newsvendor()
GRID = (np.arange(400) + 0.5) / 40
MEASURES = [
    rg.MaxSpectral([rg.CVaR(0.7), rg.MeanCVaR(0.9, 0.6)]),
    rg.MaxSpectral([rg.CVaR(0.6), rg.ExponentialSpectral(5)]),
    rg.MeanSemideviation(0.8),
    rg.Expectile(0.9),
    rg.PolyhedralCoherent([0, 0.5, 0.9], [[0, 0.5, 1]], [0.4]),
]


def gap_by_enumeration(risk, order):
    """The newsvendor's gap on the grid of demands, over a fine grid of orders."""

    def value(x):
        return risk.fit(5 * x - 15 * np.minimum(x, GRID)).risk_

    coarse = min(np.linspace(0, 10, 21), key=value)
    return value(order) - min(map(value, coarse + np.linspace(-0.5, 0.5, 41)))


@pytest.mark.parametrize("risk", MEASURES)
def test_on_the_law_itself_the_estimate_is_the_gap(risk):
    estimator = rg.ThreeSampleGap(NEWSVENDOR, risk, [8.0], worst_case="saddle").fit(GRID)
    gap = gap_by_enumeration(risk, 8.0)
    assert gap - 1e-6 <= estimator.score(GRID) <= 1.02 * gap


def test_the_default_converges_where_the_paper_s_rule_does_not():
    job = (NEWSVENDOR, MEASURES[0], [4.0])
    assert rg.ThreeSampleGap(*job).fit(GRID).score(GRID) == pytest.approx(7.5, abs=0.01)
    auto = rg.make_procedure(*job, max_samples=512, random_state=0).fit()
    assert 17 / 6 <= auto.interval_.high <= 3.1
    low, high = auto.candidate_risk_limits()
    assert low <= rg.datasets.true_risk(*job) <= high < low + 0.5


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(MEASURES[:4]))
def test_the_picked_measure_never_exceeds_the_coherent_one(seed, risk):
    rng = np.random.default_rng(seed)
    returns = rng.standard_t(3, (30, 3)) * 10.0 ** rng.integers(-3, 7)
    problem = rg.FiniteProblem(lambda x, s: s[:, x], returns, [0, 1, 2])
    member = rg.ThreeSampleGap(problem, risk, 0, worst_case="saddle").fit(returns).worst_case_
    other = rng.lognormal(size=25)
    assert member.fit(other).risk_ <= risk.fit(other).risk_ + 1e-9


@pytest.mark.parametrize("second", [rg.MeanCVaR(0.5, 0.3), rg.PowerSpectral(3)])
def test_a_blend_is_the_weighted_mean_of_its_measures(second):
    first = rg.CVaR(0.5)
    losses = np.random.default_rng(0).normal(size=40)
    expected = 0.25 * first.fit(losses).risk_ + 0.75 * second.fit(losses).risk_
    mean = blend([first, second], np.array([0.25, 0.75]))
    assert mean.fit(losses).risk_ == pytest.approx(expected)
    assert mean.gradient(losses, np.full(40, 1 / 40)) @ losses == pytest.approx(expected)


def test_an_unknown_rule_is_refused():
    with pytest.raises(rg.InputError, match="worst_case must be one of"):
        rg.ThreeSampleGap(NEWSVENDOR, MEASURES[0], [4.0], worst_case="best").fit(GRID)
