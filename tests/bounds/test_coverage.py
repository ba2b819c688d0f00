import threading
import warnings

import numpy as np
import pytest
from joblib import parallel_config
from scipy import stats

import riskgap as rg
from tests.bounds.newsvendor import two_sample


def study_of_the_paper(estimator, n_trials):
    gap = estimator(rg.datasets.make_newsvendor(), rg.CVaR(0.95), [3.0])
    procedure = rg.MRP(gap, n_samples=50, n_fresh=5000)
    return rg.coverage_study(procedure, 12.916667, n_trials, random_state=0)


@pytest.mark.slow
def test_plug_in_mrp_covers_in_under_65_percent_of_trials():
    assert study_of_the_paper(rg.PlugInGap, 60).coverage < 0.65


@pytest.mark.slow
def test_two_sample_mrp_covers_in_at_least_95_percent_of_trials():
    assert study_of_the_paper(rg.TwoSampleGap, 40).coverage >= 0.95


def test_the_result_has_the_clopper_pearson_interval():
    result = rg.CoverageResult(np.arange(20.0), np.full(20, 3.0))
    assert (result.n_trials, result.coverage, result.mean_bound) == (20, 0.85, 9.5)
    exact = stats.beta.ppf(0.025, 17, 4), stats.beta.ppf(0.975, 18, 3)
    assert result.coverage_interval == pytest.approx(exact)
    assert "85.0% of 20 trials" in str(result)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_observations", [None, 120])
def test_trials_differ_and_count_their_warnings_and_follow_the_seed(n_observations):
    procedure = rg.SRP(two_sample(), n_samples=20, n_fresh=100, random_state=0)
    first, second = (
        rg.coverage_study(procedure, 35 / 6, 5, n_observations=n_observations) for _ in range(2)
    )
    assert len(set(first.bounds)) == first.n_warned == 5
    assert np.array_equal(first.bounds, second.bounds)
    assert not hasattr(procedure, "interval_")


def test_a_function_gives_the_gap_of_each_trial_s_own_solution():
    problem = rg.datasets.make_newsvendor()
    search = rg.SequentialSAA(problem, rg.Expectation(), tolerance=5, n_replications=3)
    result = rg.coverage_study(search, lambda x: 0.75 * (x[0] - 20 / 3) ** 2, 3, random_state=0)
    assert len(set(result.true_gaps)) == 3 and result.true_gaps.max() < 0.01


def test_a_study_in_threads_never_touches_the_warning_filters():
    before, seen, together = list(warnings.filters), [], threading.Barrier(2, timeout=60)

    def loss(x, scenarios):
        together.wait()
        seen.append([entry for entry in warnings.filters if entry[2] is rg.RiskGapWarning])
        return x * scenarios[:, 0]

    gap = rg.TwoSampleGap(rg.FiniteProblem(loss, stats.norm(), [1, 2]), rg.CVaR(0.5), 2)
    with parallel_config("threading"):
        rg.coverage_study(rg.SRP(gap, n_samples=20, n_fresh=20), 1.0, 2, n_jobs=2)
    assert seen and not any(seen)
    assert warnings.filters == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"procedure": "mrp"}, "must be a bound procedure"),
        ({"procedure": rg.MRP(None), "n_observations": 50}, "must be a gap estimator"),
        ({"procedure": rg.SequentialSAA(None, None, tolerance=1)}, "function of the decision"),
        ({"true_gap": -1.0}, "true_gap must be in"),
        ({"n_trials": 0}, "n_trials must be"),
        ({"n_observations": 0}, "n_observations must be"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(rg.InputError, match=message):
        rg.coverage_study(**{"procedure": rg.SRP(two_sample()), "true_gap": 1.0} | changes)


def test_the_trials_show_the_plug_in_estimate_low_and_the_two_sample_one_high():
    job = (rg.datasets.make_newsvendor(), rg.CVaR(0.95), [3.0])
    errors = {}
    for kind in (rg.PlugInGap, rg.TwoSampleGap):
        procedure = rg.MRP(kind(*job), n_samples=10, n_fresh=10, n_replications=4)
        trials = rg.coverage_study(procedure, 155 / 12, 15, random_state=0).to_frame()
        assert (trials.estimate <= trials.bound).all()
        assert (trials.covered == (trials.bound >= 155 / 12)).all()
        errors[kind] = (trials.estimate - trials.true_gap).mean()
    assert errors[rg.PlugInGap] < 0 < errors[rg.TwoSampleGap]
