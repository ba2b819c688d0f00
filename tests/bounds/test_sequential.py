import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

import riskgap as rg
from tests.bounds.newsvendor import Recorded


def search(problem=None, alpha=0.9, **options):
    defaults = {"n_replications": 5, "n_fresh": 2000, "max_samples": 800, "random_state": 0}
    problem = problem or rg.datasets.make_newsvendor()
    return rg.SequentialSAA(problem, rg.CVaR(alpha), **defaults | options)


def true_gap(x):
    """Under CVaR(0.9), an order of at most 1 has the risk 7.5 x^2 - 10 x."""
    assert x[0] <= 1
    return 7.5 * (x[0] - 2 / 3) ** 2


def test_it_stops_at_the_first_round_within_the_tolerance():
    fitted = search(tolerance=0.003, max_samples=6400).fit()
    *failed, last = fitted.history_
    assert fitted.converged_ and failed and all(r["bound"] > 0.003 for r in failed)
    assert true_gap(fitted.solution_.x) <= fitted.interval_.high == last["bound"] <= 0.003
    assert fitted.interval_.confidence_level == 0.95


def test_out_of_budget_it_warns_and_reports_the_bound_that_it_has():
    with pytest.warns(rg.ConvergenceWarning, match="not certified by max_samples = 700"):
        fitted = search(tolerance=1e-9, max_samples=700).fit()
    assert [r["n_samples"] for r in fitted.history_] == [200, 400, 700]
    assert not fitted.converged_ and fitted.interval_.high > 1e-9
    assert "not certified" in fitted.interval_.notes[-1]


@pytest.mark.filterwarnings("ignore::riskgap.ConvergenceWarning")
@pytest.mark.parametrize(("relative", "spent"), [(False, 0.1), (True, 0.08)])
def test_the_errors_of_all_rounds_fit_the_budget(relative, spent):
    fitted = search(tolerance=1e-9, relative=relative, confidence_level=0.9).fit()
    assert sum(1 - r["confidence_level"] for r in fitted.history_) == pytest.approx(spent)
    last = fitted.procedure_.interval(fitted.history_[-1]["confidence_level"])
    assert fitted.interval_.high == last.high > fitted.procedure_.interval(0.9).high


@pytest.mark.filterwarnings("ignore::riskgap.ConvergenceWarning")
def test_every_round_solves_and_bounds_on_new_scenarios():
    problem = Recorded.newsvendor()
    search(problem, tolerance=1e-9).fit()
    assert len(np.unique(np.concatenate(problem.solved))) == 6 * (200 + 400 + 800)


@pytest.mark.parametrize("offset", [0, 100])
def test_a_relative_tolerance_takes_the_risk_at_its_smallest_size(offset):
    problem = rg.datasets.make_newsvendor().set_params(offset=offset)
    fitted = search(problem, tolerance=0.05, relative=True).fit()
    limits = fitted.procedure_.candidate_risk_limits(1 - 0.2 * 0.05 / 3)
    target = fitted.history_[-1]["target"]
    assert fitted.converged_ and fitted.interval_.high <= target
    assert target == pytest.approx(0.05 * np.abs(limits).min())


def test_a_risk_near_zero_cannot_meet_a_relative_tolerance():
    problem = rg.datasets.make_newsvendor().set_params(offset=10 / 3)
    with pytest.warns(rg.ConvergenceWarning, match="absolute tolerance"):
        assert not search(problem, tolerance=0.5, relative=True).fit().converged_


@pytest.mark.filterwarnings("error")
def test_a_round_in_doubt_is_no_success_and_does_not_warn():
    fitted = search(tolerance=100, initial_samples=25).fit()
    assert fitted.converged_ and [r["n_samples"] for r in fitted.history_] == [25, 50, 100]


def test_a_small_bound_in_doubt_is_not_certified():
    with pytest.warns(rg.RiskGapWarning) as caught:
        assert not search(tolerance=100, max_samples=50).fit().converged_
    assert "handful" in str(caught[0].message) and "in doubt" in str(caught[1].message)


def test_a_candidate_without_recourse_in_a_rare_scenario_only_costs_a_round():
    demand = rg.Discrete([1.0, 7.0], [0.999, 0.001])
    problem = rg.TwoStageProblem(
        demand, c=[1], q=[1], T=[[1]], W=[[-1]], h=[0], random=[("h", 0)], bounds=(0, 10)
    )
    # With the guard, the first candidate's sample would hold the rare demand already.
    options = {"alpha": 0.5, "tolerance": 0.1, "initial_samples": 20, "guard": False}
    fitted = search(problem, max_samples=2000, **options).fit()
    assert fitted.converged_ and fitted.solution_.x == pytest.approx([7])
    assert fitted.history_[0]["bound"] == np.inf
    with pytest.raises(rg.InfeasibleError, match="recourse is infeasible"):
        search(problem, max_samples=20, **options).fit()


def test_a_coherent_measure_gets_the_three_sample_bound():
    fitted = search(tolerance=1).set_params(risk=rg.MeanSemideviation(0.5)).fit()
    assert fitted.converged_ and fitted.interval_.procedure == "ThreeSampleMRP"


def test_it_clones_and_pickles():
    fitted = search(tolerance=1).set_params(risk__alpha=0.8).fit()
    assert pickle.loads(pickle.dumps(fitted)).interval_ == clone(fitted).fit().interval_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 0}, "tolerance must be in"),
        ({"tolerance": 5, "relative": True}, "for 5% write 0.05"),
        ({"confidence_level": 95}, "for 95% write 0.95"),
        ({"max_samples": 1}, "max_samples must be"),
        ({"sampling": "latin"}, "sampling must be one of"),
    ],
)
def test_bad_parameters_are_refused(options, message):
    with pytest.raises(rg.InputError, match=message):
        search(**{"tolerance": 1} | options).fit()


def test_without_sizes_it_solves_a_small_support_exactly():
    fitted = rg.SequentialSAA(rg.datasets.make_apl1p(), rg.CVaR(0.9), tolerance=0.1).fit()
    assert fitted.converged_ and fitted.interval_.is_exact
    assert [r["n_samples"] for r in fitted.history_] == [1280]
    assert fitted.solution_.value == pytest.approx(33627.84625)


def test_without_sizes_it_takes_ten_sobol_samples_and_shares_the_error_among_eight_rounds():
    problem = rg.datasets.make_newsvendor()
    fitted = rg.SequentialSAA(problem, rg.CVaR(0.9), tolerance=0.01, random_state=0).fit()
    assert fitted.converged_ and true_gap(fitted.solution_.x) <= fitted.interval_.high
    assert (fitted.interval_.sampling, fitted.interval_.n_replications) == ("sobol", 10)
    assert fitted.history_[-1]["confidence_level"] == pytest.approx(1 - 0.05 / 8)


def test_ctrl_c_leaves_the_last_finished_round():
    def loss(x, scenarios):
        if len(scenarios) == 400:
            raise KeyboardInterrupt
        return abs(x - scenarios[:, 0])

    problem = rg.FiniteProblem(loss, lambda n, rng: rng.random((n, 1)), [0.49, 0.51])
    interrupted = search(problem, tolerance=1e-9)
    with pytest.raises(KeyboardInterrupt):
        interrupted.fit()
    assert not interrupted.converged_ and interrupted.interval_.n_samples == 200
    assert interrupted.interval_.high == interrupted.history_[-1]["bound"]


def outage(chance):
    """An outage costs 1e5, and a backup 20. The law does not list the outage."""

    def law(n, rng):
        return np.c_[rng.normal(100, 10, n), rng.random(n) < chance]

    return rg.FiniteProblem(lambda x, s: s[:, 0] + (20 if x else 1e5 * s[:, 1]), law, [0, 1])


@pytest.mark.filterwarnings("ignore:The tolerance was not certified")
@pytest.mark.parametrize("seed", range(3))
def test_it_does_not_certify_a_decision_whose_outage_a_default_assess_would_see(seed):
    job = (outage(1e-4), rg.CVaR(0.95))
    fitted = rg.SequentialSAA(*job, tolerance=0.01, relative=True, random_state=seed).fit()
    assert fitted.solution_.x == 1 or fitted.interval_.high >= 179.9
    assert fitted.interval_.seed == seed


def test_a_success_rests_on_the_evidence_of_a_default_assess():
    job = (rg.datasets.make_newsvendor(), rg.CVaR(0.9))
    fitted = rg.SequentialSAA(*job, tolerance=1, random_state=0).fit()
    default = rg.assess(*job, fitted.solution_.x, random_state=0)
    assert fitted.converged_ and [r["n_samples"] for r in fitted.history_] == [256]
    assert fitted.interval_.describe_method() == default.describe_method()


def test_a_listed_outage_is_insured_and_that_is_certified():
    problem = outage(0).set_params(distribution=[stats.norm(100, 10), stats.bernoulli(1e-4)])
    job = (problem, rg.CVaR(0.95))
    fitted = rg.SequentialSAA(*job, tolerance=0.01, relative=True, random_state=0).fit()
    assert fitted.converged_ and {r["x"] for r in fitted.history_} == {1}


def test_it_does_not_forget_an_outage_that_an_earlier_round_saw():
    def law(n, rng):
        """Only the fresh sample of the first round, whose n is 200, holds an outage."""
        values = np.c_[rng.normal(100, 10, n), np.zeros(n)]
        values[0, 1] = n == 2001 and first.setdefault("draw", values[0, 0]) == values[0, 0]
        return values

    first = {}
    problem = outage(0).set_params(distribution=law)
    with pytest.warns(rg.ConvergenceWarning, match="not certified"):
        fitted = search(problem, tolerance=1, n_fresh=2001).fit()
    assert [r["x"] for r in fitted.history_] == [0, 0, 0]
    # One outage in the 14,003 scenarios of all rounds adds 71 to the CVaR.
    assert fitted.interval_.high > 1e6 / 14_003
