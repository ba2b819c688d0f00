"""The guard: its formulas, and the coverage that each procedure lacks without it."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import clone

import riskgap as rg
from riskgap.bounds import Pooled
from tests.bounds import newsvendor as truth
from tests.bounds.newsvendor import Recorded, two_sample

pytestmark = pytest.mark.filterwarnings("ignore::riskgap.CoverageWarning")

SIZES = {"n_samples": 100, "n_fresh": 400, "random_state": 1}
MILLION = 1e6


def insurance(law, premium):
    """Return the choice between a random loss (False) and a fixed premium (True)."""
    return rg.FiniteProblem(
        lambda insured, s: np.full(len(s), premium) if insured else s[:, 0], law, [False, True]
    )


def outage(probability):
    return rg.Discrete([0, MILLION], [1 - probability, probability])


def extreme_scenarios(values, count=3):
    return count * np.abs(values - np.mean(values)).max() / np.size(values)


def unseen_tail(problem):
    u = truth.quantile(truth.losses(2, problem.fresh), 0.9)
    fresh = truth.integrand(truth.losses(2, problem.fresh), u, 0.9)
    seen = truth.integrand(truth.losses(2, np.concatenate(problem.solved)), u, 0.9)
    excess = np.maximum(fresh - seen.max(), 0)
    return (excess.sum() + 3 * excess.max()) / len(excess)


@pytest.mark.parametrize(("level", "count"), [(0.9, 3), (0.95, 3), (0.99, math.log(100))])
def test_mrp_adds_the_most_extreme_scenario_a_few_times_and_the_unseen_tail(level, count):
    problem = Recorded.newsvendor()
    guarded = rg.MRP(two_sample(problem=problem), n_replications=3, guard=True, **SIZES).fit()
    plain = rg.MRP(two_sample(), n_replications=3, **SIZES).fit()
    differences = np.array([truth.differences(2, problem.fresh, d, 0.9) for d in problem.solved])
    expected = extreme_scenarios(differences, count) + unseen_tail(problem)
    assert guarded.interval(level).guard == pytest.approx(expected)
    assert guarded.interval(level).high == pytest.approx(plain.interval(level).high + expected)


@pytest.mark.parametrize("seed", range(4))
def test_srp_takes_the_largest_deviation_of_the_sample_and_its_halves(seed):
    problem = Recorded.newsvendor()
    srp = rg.SRP(two_sample(problem=problem), guard=True, **SIZES | {"random_state": seed}).fit()
    demand, *halves = problem.solved
    assert np.array_equal(np.concatenate(halves), demand)
    u = truth.quantile(truth.losses(2, problem.fresh), 0.9)
    candidate = truth.integrand(truth.losses(2, demand), u, 0.9)
    differences = [
        candidate - truth.own_integrand(truth.losses(truth.best_order(part, 0.9), demand), 0.9)
        for part in problem.solved
    ]
    margin = stats.t.ppf(0.95, 99) * max(map(stats.sem, differences))
    guard = extreme_scenarios(differences[0]) + unseen_tail(problem)
    assert srp.interval_.high == pytest.approx(differences[0].mean() + margin + guard, rel=1e-5)


def test_the_guard_of_bagging_counts_rows_and_not_bags():
    X = np.repeat([0.0, MILLION], [80, 20])
    gap = rg.PlugInGap(insurance(outage(0.2), 0.0), rg.Expectation(), False)
    interval = rg.Bagging(gap, n_bags=20, guard=True, random_state=0).fit(X).interval_
    assert interval.guard == pytest.approx(3 * (MILLION - interval.estimate) / 100)


@pytest.mark.parametrize(
    ("sampling", "is_on"), [("iid", False), ("antithetic", False), ("lhs", True), ("sobol", True)]
)
def test_a_class_guards_stratified_samples_only(sampling, is_on):
    mrp = rg.MRP(two_sample(), n_replications=2, sampling=sampling, **SIZES).fit()
    assert (mrp.interval_.guard > 0) == is_on


@pytest.mark.parametrize("procedure", ["srp", "2rp"])
def test_assess_guards_unless_it_is_told_not_to(procedure):
    job = rg.datasets.make_newsvendor(), rg.CVaR(0.9), [2.0]
    assert rg.assess(*job, procedure=procedure, **SIZES).guard > 0
    assert rg.assess(*job, procedure=procedure, guard=False, **SIZES).guard == 0


@pytest.mark.parametrize("guard", [True, False])
def test_a_search_guards_unless_it_is_told_not_to(guard):
    options = {} if guard else {"guard": False}
    search = rg.SequentialSAA(
        rg.datasets.make_newsvendor(),
        rg.Expectation(),
        tolerance=5,
        n_replications=2,
        sampling="iid",
        random_state=0,
        **options,
    )
    assert (search.fit().interval_.guard > 0) == guard


def test_a_candidate_that_wins_by_far_keeps_its_bound_of_zero():
    problem = insurance([0.0, 0.5, 1.0], premium=2.0)
    assert rg.assess(problem, rg.CVaR(0.5), False, n_replications=3, **SIZES).high < 1e-12


def test_a_half_whose_solution_has_no_recourse_in_the_other_half_is_passed_over():
    # The order must meet all demand, so only the half with the largest demand orders enough.
    problem = rg.TwoStageProblem(
        stats.uniform(), c=[1], q=[1], T=[[1]], W=[[-1]], h=[0], random=[("h", 0)], bounds=(0, 2)
    )
    srp = rg.make_procedure(problem, rg.Expectation(), [1.5], procedure="srp", **SIZES).fit()
    assert len(srp.estimates_[0].half_sample_values) == 1
    assert srp.interval_.high >= 0.5  # An order of 1 is enough.


def test_halves_that_are_both_of_no_use_get_a_warning():
    class NeedsAllScenarios(rg.FiniteProblem):
        def solve(self, risk, scenarios, *args, **kwargs):
            if len(scenarios) < 100:
                raise rg.UnboundedError("The problem is unbounded.")
            return super().solve(risk, scenarios, *args, **kwargs)

    problem = NeedsAllScenarios(lambda x, s: x * s[:, 0], stats.uniform(), [0, 1])
    with pytest.warns(rg.CoverageWarning, match="Neither half.*Use MRP"):
        rg.assess(problem, rg.Expectation(), 1, procedure="srp", **SIZES)


@given(
    kind=st.sampled_from([rg.MRP, rg.SRP, rg.TwoRP]),
    exponent=st.integers(-6, 9),
    premium=st.floats(0.5, 6),
    seed=st.integers(0, 1000),
)
def test_the_guard_never_narrows_a_bound_and_follows_the_unit(kind, exponent, premium, seed):
    def bound(unit, guard):
        problem = insurance(lambda n, rng: unit * rng.lognormal(size=n), unit * premium)
        options = {"n_replications": 2} if kind is rg.MRP else {}
        gap = rg.TwoSampleGap(problem, rg.CVaR(0.5), False)
        procedure = kind(gap, guard=guard, **options, **SIZES | {"random_state": seed})
        return procedure.fit().interval_.high / unit

    guarded = bound(1.0, True)
    assert guarded >= bound(1.0, False)
    assert bound(10.0**exponent, True) == pytest.approx(guarded, abs=1e-9)


def assert_only_the_guard_covers(procedure, gap, n_trials, **options):
    """The exact binomial interval must lie below 0.95 without the guard, and reach it with."""
    plain, guarded = (
        rg.coverage_study(
            clone(procedure).set_params(guard=guard), gap, n_trials, random_state=0, **options
        )
        for guard in (False, True)
    )
    assert plain.coverage_interval[1] < 0.95 <= guarded.coverage_interval[1]


class OwnProcedure(rg.BoundProcedure):
    def _n_replications(self):
        return 4

    def _pool(self, totals, values):
        return Pooled(totals.mean(), stats.sem(totals), freedom=3)


STRATIFIED = {"n_samples": 100, "n_fresh": 500, "sampling": "lhs"}


@pytest.mark.parametrize(
    ("due", "premium", "insured"),
    [
        pytest.param(1.05, 0.9, False, id="every sample holds a loss too seldom"),
        pytest.param(1.95, 2.2, True, id="every sample holds a gain too often"),
        pytest.param(1.05, 1.02, False, id="the candidate wins every sample"),
        pytest.param(1.95, 1.98, True, id="the insured candidate wins every sample"),
    ],
)
def test_mrp_covers_a_rare_outage_only_with_the_guard(due, premium, insured):
    # `due` outages are expected in a sample of 100, and the premium is in the same unit.
    problem = insurance(outage(due / 100), premium * MILLION / 100)
    gap = rg.TwoSampleGap(problem, rg.Expectation(), insured)
    mrp = rg.MRP(gap, n_replications=4, **STRATIFIED)
    assert_only_the_guard_covers(mrp, abs(due - premium) * MILLION / 100, 20)


def test_a_user_s_procedure_covers_a_rare_outage_only_with_the_guard():
    gap = rg.TwoSampleGap(insurance(outage(0.0105), 9000.0), rg.Expectation(), False)
    assert_only_the_guard_covers(OwnProcedure(gap, **STRATIFIED), 1500, 20)


def test_three_sample_mrp_covers_a_rare_outage_only_with_the_guard():
    risk = rg.MaxSpectral([rg.CVaR(0.5), rg.MeanCVaR(0.9, 0.1)])  # Twice the mean, and 1.9 times.
    gap = rg.ThreeSampleGap(insurance(outage(0.0105), 18_000.0), risk, False)
    mrp = rg.ThreeSampleMRP(gap, n_replications=4, **STRATIFIED)
    assert_only_the_guard_covers(mrp, 21_000 - 18_000, 20)


@pytest.mark.parametrize("due", [1.05, 1.95])
def test_the_limits_cover_a_rare_outage_only_with_the_guard(due):
    # Insurance is dear, so the candidate's risk is the optimal value too.
    gap = rg.TwoSampleGap(insurance(outage(due / 100), MILLION), rg.Expectation(), False)

    def coverage(guard):
        options = STRATIFIED | {"n_replications": 4, "guard": guard}
        fits = [rg.MRP(gap, random_state=seed, **options).fit() for seed in range(20)]
        limits = np.array([[f.candidate_risk_limits(), f.optimal_value_limits()] for f in fits])
        risk = due * MILLION / 100
        return ((limits[..., 0] <= risk) & (risk <= limits[..., 1])).mean(axis=0)

    assert coverage(False).max() < 0.5
    assert coverage(True).min() >= 0.95


def lognormal_gap():
    """Return the estimator for going uninsured under CVaR(0.9), and the true gap."""
    risk = math.exp(1.5**2 / 2) * stats.norm.cdf(1.5 - stats.norm.ppf(0.9)) / 0.1
    problem = insurance(lambda n, rng: rng.lognormal(0, 1.5, n), premium=risk / 2)
    return rg.TwoSampleGap(problem, rg.CVaR(0.9), False), risk / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "options"), [(rg.SRP, {}), (rg.TwoRP, {}), (rg.TwoRP, {"variant": "independent"})]
)
def test_one_or_two_samples_cover_a_heavy_tail_only_with_the_guard(kind, options):
    estimator, gap = lognormal_gap()
    procedure = kind(estimator, n_samples=100, n_fresh=2000, **options)
    assert_only_the_guard_covers(procedure, gap, 250)


@pytest.mark.slow
def test_bagging_covers_a_heavy_tail_only_with_the_guard():
    # Sixty rows keep the number of bags, and so the time, small.
    mean = math.exp(1.5**2 / 2)
    problem = insurance(lambda n, rng: rng.lognormal(0, 1.5, n), premium=mean / 4)
    bagging = rg.Bagging(rg.TwoSampleGap(problem, rg.Expectation(), False), n_bags=120)
    assert_only_the_guard_covers(bagging, 0.75 * mean, 100, n_observations=60)


def test_under_the_mean_the_guard_has_a_fresh_sample_in_which_to_find_an_outage():
    def outages(n, rng):
        return 1e6 * (rng.random((n, 1)) < 2e-4)

    problem = rg.FiniteProblem(
        lambda insured, s: np.full(len(s), 100.0) if insured else s[:, 0], outages, [False, True]
    )
    srp = rg.make_procedure(problem, rg.Expectation(), False, procedure="srp")
    assert rg.coverage_study(srp, 100, n_trials=40, random_state=0).coverage > 0.75
    assert rg.coverage_study(srp.set_params(guard=False), 100, 40, random_state=0).coverage < 0.3
