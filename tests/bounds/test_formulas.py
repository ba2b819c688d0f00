"""Each interval against its formula, recomputed from the same samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import riskgap as rg
from tests.bounds import newsvendor as truth
from tests.bounds.newsvendor import Recorded, two_sample

DATA = np.random.default_rng(0).uniform(0, 10, 1300)
SIZES = {"n_samples": 200, "n_fresh": 400, "confidence_level": 0.9, "random_state": 1}
WITHIN_SAMPLE = [("iid", None), ("iid", DATA), ("antithetic", None)]


def run(kind, X, **options):
    """Return the fitted procedure, and the true differences in each of its replications."""
    problem = Recorded.newsvendor()
    procedure = kind(two_sample(problem=problem), **SIZES | options).fit(X)
    parts = [truth.differences(2, problem.fresh, demand, 0.9) for demand in problem.solved]
    if options.get("sampling") == "antithetic" and kind is not rg.MRP:
        assert all(np.allclose(demand[::2] + demand[1::2], 10) for demand in problem.solved)
        parts = [(part[::2] + part[1::2]) / 2 for part in parts]
    assert_allclose(procedure.gaps_, np.mean(parts, axis=1), rtol=1e-6)
    return procedure, parts


def assert_interval(procedure, estimate, error, freedom):
    for interval, level in ((procedure.interval_, 0.9), (procedure.interval(0.99), 0.99)):
        assert tuple(interval) == pytest.approx((0, estimate + stats.t.ppf(level, freedom) * error))
        assert (interval.estimate, interval.standard_error) == pytest.approx(
            (estimate, error), 1e-5
        )
        assert interval.confidence_level == level


@pytest.mark.parametrize(("sampling", "X"), [*WITHIN_SAMPLE, ("lhs", None), ("sobol", None)])
def test_mrp_is_the_t_bound_on_the_replications(sampling, X):
    procedure, parts = run(rg.MRP, X, n_replications=4, sampling=sampling, guard=False)
    gaps = np.mean(parts, axis=1)
    assert np.shape(parts) == (4, 200)
    assert_interval(procedure, gaps.mean(), gaps.std(ddof=1) / 2, 3)


@pytest.mark.parametrize(("sampling", "X"), WITHIN_SAMPLE)
def test_srp_takes_its_variance_from_the_differences(sampling, X):
    procedure, (only,) = run(rg.SRP, X, sampling=sampling)
    assert_interval(procedure, only.mean(), stats.sem(only), len(only) - 1)


@pytest.mark.parametrize(("sampling", "X"), WITHIN_SAMPLE)
def test_averaged_two_rp_pools_both_samples(sampling, X):
    procedure, (a, b) = run(rg.TwoRP, X, sampling=sampling)
    error = np.sqrt((a.var(ddof=1) + b.var(ddof=1)) / 2 / (2 * len(a)))
    assert_interval(procedure, (a.mean() + b.mean()) / 2, error, 2 * len(a) - 1)


@pytest.mark.parametrize(("sampling", "X"), WITHIN_SAMPLE)
def test_independent_two_rp_takes_its_variance_from_the_second_sample(sampling, X):
    procedure, (a, b) = run(rg.TwoRP, X, sampling=sampling, variant="independent")
    assert_interval(procedure, a.mean(), stats.sem(b), len(a) - 1)


@pytest.mark.parametrize("X", [None, DATA])
def test_three_sample_mrp_is_the_t_bound_on_the_estimates_of_section_6(X):
    problem, risk = Recorded.newsvendor(), rg.MaxSpectral([rg.CVaR(0.5), rg.CVaR(0.9)])
    gap = rg.ThreeSampleGap(problem, risk, [2.0])
    procedure = rg.ThreeSampleMRP(gap, n_replications=4, n_third=100, **SIZES).fit(X)
    fresh, third = problem.evaluated
    # The worst case is always CVaR(0.9), but (13) takes the larger term in each sample.
    gaps = []
    for demand in problem.solved:
        seen, best = truth.losses(2, demand), truth.losses(truth.best_order(demand, 0.9), demand)
        u = {alpha: truth.quantile(truth.losses(2, fresh), alpha) for alpha in (0.5, 0.9)}
        term = max(truth.integrand(seen, u[alpha], alpha).mean() for alpha in u)
        gaps.append(term - truth.own_integrand(best, 0.9).mean())
    assert (len(fresh), len(third)) == (400, 100)
    assert len(np.unique(np.concatenate([fresh, third, *problem.solved]))) == 1300
    assert_interval(procedure, np.mean(gaps), stats.sem(gaps), 3)


@pytest.mark.parametrize(
    ("replace", "n_samples", "size"), [(True, None, 400), (False, None, 200), (True, 110, 110)]
)
def test_bagging_is_the_algorithm_of_lam_and_qian(replace, n_samples, size):
    problem, X = Recorded.newsvendor(), DATA[:533]
    gap = two_sample(problem=problem)
    bagging = rg.Bagging(gap, n_samples=n_samples, n_bags=25, replace=replace, random_state=0)
    interval = bagging.fit(X).interval_
    kept = np.setdiff1d(X, problem.fresh)
    counts = np.array([(bag[:, None] == kept).sum(axis=0) for bag in problem.solved])
    assert counts.shape == (25, 400) and (counts.sum(axis=1) == size).all()
    assert (counts.max() > 1) == replace

    gaps = np.array(
        [truth.differences(2, problem.fresh, bag, 0.9).mean() for bag in problem.solved]
    )
    covariances = (counts - size / 400).T @ (gaps - gaps.mean()) / 25
    variance = (covariances**2).sum() * (1 if replace else (400 / (400 - size)) ** 2)
    assert interval.high == pytest.approx(gaps.mean() + stats.norm.ppf(0.95) * np.sqrt(variance))


@pytest.mark.parametrize(
    ("n_samples", "n_fresh", "expected"),
    [
        (None, None, (325, 325)),
        (200, None, (200, 700)),
        (None, 400, (300, 400)),
        (200, 150, (200, 150)),
    ],
)
def test_data_is_shuffled_into_disjoint_parts(n_samples, n_fresh, expected):
    problem, X = Recorded.newsvendor(), np.sort(DATA)
    sizes = {"n_samples": n_samples, "n_fresh": n_fresh, "n_replications": 3}
    with pytest.warns(rg.CoverageWarning, match="serial dependence"):  # The rows are sorted.
        interval = rg.MRP(two_sample(problem=problem), random_state=0, **sizes).fit(X).interval_
    parts = [problem.fresh, *problem.solved]
    used = np.concatenate(parts)
    assert (interval.n_samples, interval.n_fresh) == expected
    assert len(np.intersect1d(used, X)) == len(used) == 3 * expected[0] + expected[1]
    assert all(part.min() < 1 and part.max() > 9 for part in parts)
    assert np.array_equal(X, np.sort(DATA))


def test_limits_are_two_sided_t_limits_on_both_risks():
    problem = Recorded.newsvendor()
    procedure = rg.MRP(two_sample(problem=problem), n_replications=5, **SIZES).fit()
    u, terms = truth.quantile(truth.losses(2, problem.fresh), 0.9), []
    for demand in problem.solved:
        seen, best = truth.losses(2, demand), truth.losses(truth.best_order(demand, 0.9), demand)
        values = truth.own_integrand(best, 0.9), truth.own_integrand(seen, 0.9)
        terms.append(np.mean([*values, truth.integrand(seen, u, 0.9)], axis=1))
    low, high = stats.t.interval(0.9, 4, np.mean(terms, axis=0), stats.sem(terms))
    assert procedure.optimal_value_limits() == pytest.approx((low[0], high[2]))
    assert procedure.candidate_risk_limits() == pytest.approx((low[1], high[2]))


def test_srp_limits_take_each_term_with_its_own_variance():
    problem = Recorded.newsvendor()
    procedure = rg.SRP(two_sample(problem=problem), **SIZES).fit()
    (demand,), u = problem.solved, truth.quantile(truth.losses(2, problem.fresh), 0.9)
    best = truth.own_integrand(truth.losses(truth.best_order(demand, 0.9), demand), 0.9)
    seen, t = truth.integrand(truth.losses(2, demand), u, 0.9), stats.t.ppf(0.95, 199)
    expected = best.mean() - t * stats.sem(best), seen.mean() + t * stats.sem(seen)
    assert procedure.optimal_value_limits() == pytest.approx(expected)


@pytest.mark.parametrize("kind", [rg.MRP, rg.SRP, rg.TwoRP])
def test_under_the_expectation_the_two_sample_bound_is_the_classical_one(kind):
    parts = rg.datasets.make_newsvendor(), rg.Expectation(), [8.775]
    two, plug_in = (
        kind(gap(*parts), n_samples=50, random_state=0).fit()
        for gap in (rg.TwoSampleGap, rg.PlugInGap)
    )
    assert two.interval_.high == plug_in.interval_.high > 0
    assert np.array_equal(two.gaps_, plug_in.gaps_)


def bound_with(procedure, **changes):
    problem = rg.datasets.make_newsvendor().set_params(**changes)
    options = {"n_replications": 4} if procedure == "mrp" else {}
    return rg.assess(problem, rg.CVaR(0.9), [2.0], procedure=procedure, **SIZES, **options).high


@pytest.mark.parametrize("procedure", ["mrp", "srp", "2rp"])
def test_a_maximisation_has_the_bound_of_its_mirrored_minimisation(procedure):
    assert bound_with(procedure, c=[-5], q=[15], sense="max") == pytest.approx(
        bound_with(procedure)
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("procedure", ["mrp", "srp", "2rp"])
def test_scaling_the_losses_scales_the_bound(procedure, factor):
    scaled = bound_with(procedure, c=[5 * factor], q=[-15 * factor])
    assert scaled / factor == pytest.approx(bound_with(procedure))
