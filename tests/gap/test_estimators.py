from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import riskgap as rg
from tests.bounds import newsvendor as truth
from tests.bounds.newsvendor import two_sample

NEWSVENDOR = rg.datasets.make_newsvendor()
FRESH, DEMAND = np.split(np.random.default_rng(0).uniform(0, 10, 500), [300])


@pytest.mark.parametrize("alpha", [0, 0.5, 0.9])
def test_the_parts_are_those_of_equation_9(alpha):
    gap = two_sample(alpha=alpha).fit(FRESH)
    estimate, best = gap.estimate(DEMAND), truth.best_order(DEMAND, alpha)
    differences = truth.differences(2, FRESH, DEMAND, alpha)
    optimum = truth.own_integrand(truth.losses(best, DEMAND), alpha).mean()
    assert gap.risk_.statistic_ == pytest.approx(truth.quantile(truth.losses(2, FRESH), alpha))
    assert estimate.gap == gap.score(DEMAND) == pytest.approx(differences.mean())
    assert estimate.optimal_term == pytest.approx(optimum)
    assert estimate.candidate_term == pytest.approx(optimum + differences.mean())
    assert estimate.solution.x == pytest.approx([best])
    assert_allclose(estimate.differences, differences, atol=1e-5)


def test_entropic_risk_is_scored_at_the_risk_of_the_fresh_sample():
    gap = rg.TwoSampleGap(NEWSVENDOR, rg.Entropic(0.1), [2.0]).fit(FRESH)
    u = 10 * special.logsumexp(0.1 * truth.losses(2, FRESH), b=1 / 300)
    expected = np.mean(u + 10 * np.expm1(0.1 * (truth.losses(2, DEMAND) - u)))
    estimate = gap.estimate(DEMAND)
    assert estimate.candidate_term == pytest.approx(expected)
    assert estimate.differences.mean() == pytest.approx(estimate.gap, rel=1e-5)


def test_the_plug_in_estimator_is_equation_4_and_needs_no_fit():
    gap = rg.PlugInGap(NEWSVENDOR, rg.CVaR(0.9), [2.0]).score(DEMAND)
    assert gap == pytest.approx(truth.differences(2, DEMAND, DEMAND, 0.9).mean())
    assert gap < two_sample().fit(FRESH).score(DEMAND)


def test_under_the_expectation_both_estimators_are_the_classical_one():
    parts = NEWSVENDOR, rg.Expectation(), [2.0]
    assert rg.TwoSampleGap(*parts).fit(FRESH).score(DEMAND) == rg.PlugInGap(*parts).score(DEMAND)


def test_a_lower_bound_above_the_candidate_s_own_value_is_not_believed():
    class Sloppy(rg.FiniteProblem):
        def solve(self, *args, **kwargs):
            solution = super().solve(*args, **kwargs)
            return replace(solution, lower_bound=solution.lower_bound + 1)

    problem = Sloppy(lambda x, s: 1e6 + s[:, 0], [0.0], [0])
    # The gap is 4, and the solver has shown that it can be wrong by 1.
    assert rg.TwoSampleGap(problem, rg.CVaR(0.5), 0).fit([0.0]).score([4.0]) == 5


def normal_cvar(alpha):
    return stats.norm.pdf(stats.norm.ppf(alpha)) / (1 - alpha)


def test_section_6_biases_the_optimum_low_and_the_gap_high():
    # Both members give a standard normal loss the same risk, so the plain sample maximum
    # is biased high: the case that the third sample is for.
    risk = rg.MaxSpectral([rg.CVaR(0.2), rg.MeanCVaR(0.8, normal_cvar(0.2) / normal_cvar(0.8))])
    problem = rg.FiniteProblem(lambda x, s: x + s[:, 0], stats.norm(), [0, 1])
    rng, estimates = np.random.default_rng(0), []
    for _ in range(1000):
        fresh, third, scenarios = rng.normal(size=(3, 5))
        estimates.append(rg.ThreeSampleGap(problem, risk, 1).fit(fresh, third).estimate(scenarios))
    assert np.mean([e.optimal_term for e in estimates]) <= normal_cvar(0.2)
    assert np.mean([e.candidate_term for e in estimates]) >= 1 + normal_cvar(0.2)
    assert min(e.candidate_term - e.optimal_term for e in estimates) >= 1 - 1e-12


@pytest.mark.parametrize(
    "risk",
    [
        rg.MaxSpectral([rg.CVaR(0.5), rg.MeanCVaR(0.9, 0.5)]),
        rg.PolyhedralCoherent([0, 0.5, 0.9], [[0, 0, 1]], [0.3]),
        rg.MeanSemideviation(0.8),
        rg.Expectile(0.8),
    ],
    ids=lambda risk: type(risk).__name__,
)
def test_the_three_sample_estimate_is_never_negative_before_any_clipping(risk):
    for fresh, third, demand in np.random.default_rng(0).uniform(0, 10, (10, 3, 15)):
        best_here = NEWSVENDOR.solve(risk, demand).x
        estimate = rg.ThreeSampleGap(NEWSVENDOR, risk, best_here).fit(fresh, third).estimate(demand)
        assert estimate.candidate_term >= estimate.solution.value - 1e-5


def test_a_coherent_measure_has_the_differences_of_its_worst_case():
    risk = rg.MaxSpectral([rg.CVaR(0.5), rg.CVaR(0.9)])
    estimate = rg.ThreeSampleGap(NEWSVENDOR, risk, [2.0]).fit(FRESH).estimate(DEMAND)
    assert_allclose(estimate.differences, truth.differences(2, FRESH, DEMAND, 0.9), atol=1e-5)


def test_the_third_sample_alone_picks_the_measure_that_is_minimised():
    problem = rg.FiniteProblem(lambda x, s: s[:, 0], [0.0], [0])
    broad, spiked = np.repeat([0.0, 8.0], 5), np.repeat([0.0, 8.0], [9, 1])
    gap = rg.ThreeSampleGap(problem, rg.MaxSpectral([rg.CVaR(0.5), rg.MeanCVaR(0.9, 0.5)]), 0)
    assert gap.fit(spiked, broad).estimate(spiked).optimal_term == pytest.approx(1.6)
    assert gap.fit(spiked).estimate(spiked).optimal_term == pytest.approx(4.4)


@pytest.mark.parametrize(
    ("gap", "message"),
    [
        (rg.TwoSampleGap(NEWSVENDOR, rg.Expectile(0.8), [2]), "Use ThreeSampleGap"),
        (rg.ThreeSampleGap(NEWSVENDOR, rg.CVaR(0.8), [2]), "Use TwoSampleGap"),
        (rg.TwoSampleGap("newsvendor", rg.CVaR(0.8), [2]), "problem must be an SAAProblem"),
        (rg.TwoSampleGap(NEWSVENDOR, 0.8, [2]), "risk must be a risk measure"),
        (rg.TwoSampleGap(NEWSVENDOR, rg.CVaR(0.8), [2, 3]), r"shape \(1,\)"),
        (rg.TwoSampleGap(NEWSVENDOR, rg.CVaR(0.8), {"stock": 2}), "unknown 'stock'"),
        (two_sample(alpha=95), "for 95% write 0.95"),
        (two_sample(x=np.nan), "NaN"),
        (two_sample(x=11), "upper bound of order"),
    ],
)
def test_bad_parameters_get_a_clear_error(gap, message):
    with pytest.raises(rg.InputError, match=message):
        gap.fit(FRESH)


@pytest.mark.parametrize("method", ["fit", "score"])
@pytest.mark.parametrize(
    ("sample", "message"),
    [([1, np.nan], "NaN"), ([1, np.inf], "infinite"), ([], "empty"), (np.ones((3, 2)), "shape")],
)
def test_bad_samples_get_a_clear_error(method, sample, message):
    with pytest.raises(rg.InputError, match=message):
        getattr(two_sample().fit(FRESH), method)(sample)


def test_scoring_needs_a_fit():
    with pytest.raises(rg.NotFittedError, match="call fit first"):
        two_sample().score(DEMAND)
    with pytest.raises(rg.NotFittedError, match="call fit first"):
        rg.LossTransformer(NEWSVENDOR, [2]).transform(DEMAND)
