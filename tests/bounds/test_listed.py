"""A disaster that the law lists is never missed, and a run that contradicts itself says so."""

import math

import numpy as np
import pytest
from joblib import parallel_config
from scipy import stats

import riskgap as rg

RISK = rg.CVaR(0.9)
SMALL = {"n_samples": 256, "n_fresh": 1000, "n_replications": 5}
CHOICES = {"insure": [1, 0], "retain": [0, 1]}
# An outage costs 1e7 with the chance 2e-7, which adds 20 to a CVaR at 0.9. Cover costs 5.
OUTAGE = rg.Discrete([0.0, 1e7], [1 - 2e-7, 2e-7])


def event_table():
    """Return the loss of insuring for 100, and of retaining, which is worse by 15.01."""
    loss, chance = np.random.default_rng(0).uniform(0, 100, 60_000), np.ones(60_000)
    loss[0], chance[0] = 1e7, 60_000 * 2e-7
    return rg.Discrete(np.c_[np.full(60_000, 100.0), loss], chance / chance.sum())


def finite(laws):
    return rg.FiniteProblem(lambda x, s: s[:, 0] + (5 if x[0] else s[:, 1]), laws, [[0], [1]])


def two_stage(laws):
    rows = {"T": [[1]], "W": [[1]], "h": [1], "random": [("offset",), ("q", 0)]}
    return rg.TwoStageProblem(laws, c=[5], q=[0], bounds=(0, 1), **rows)


def convex(laws):
    def model(x, scenarios):
        return scenarios[:, 0] + 5 * x[0] + scenarios[:, 1] * (1 - x[0]), [x >= 0, x <= 1]

    return rg.ConvexProblem(model, laws, 1)


def insurance(law, n_stages):
    first = rg.Stage(q=[10, 0], bounds=[(0, 1), (0, 0)])
    rows = {"T": [[-1, 0], [0, 0]], "W": [[1, 0], [1, 1]], "h": [0, 1], "row_sense": ["==", ">="]}
    later = rg.Stage(law, q=[0, 0], random=[("offset",), ("q", 1)], **rows)
    return rg.MultistageProblem([first, *[later] * n_stages])


@pytest.mark.parametrize("options", [{}, SMALL])
def test_compare_names_the_right_winner_on_an_event_table(options):
    problem = rg.LinearProblem(event_table(), A_eq=[[1, 1]], b_eq=[1])
    result = rg.compare(problem, RISK, CHOICES, random_state=0, **options)
    low, high = result.difference("retain", "insure")
    assert result.best == ["insure"] and result.is_exact == (not options)
    assert 12 < low <= 15.02 and 15.0 <= high < 18
    assert result.risk("retain") == pytest.approx(115.01, abs=1)


@pytest.mark.parametrize("options", [{}, SMALL, {"procedure": "srp"}, {"procedure": "2rp"}])
def test_a_simulator_s_bound_holds_the_disaster_of_an_event_table(options):
    problem = rg.FiniteProblem(lambda k, s: s[:, k], event_table(), [0, 1])
    interval = rg.assess(problem, RISK, 1, random_state=0, **options)
    assert 15.0 <= interval.high < (25 if "procedure" in options else 17)
    assert interval.candidate_risk == pytest.approx(115.01, abs=1.5)


@pytest.mark.parametrize("build", [finite, two_stage, convex])
@pytest.mark.parametrize(
    "beside", [stats.norm(50, 1), rg.Discrete(np.linspace(49, 51, 30_000))], ids=["normal", "table"]
)
def test_a_rare_outcome_in_one_column_of_a_product_is_seen(build, beside):
    problem = build([beside, OUTAGE])
    assert 15 - 1e-3 <= rg.assess(problem, RISK, [0], random_state=0, **SMALL).high < 16.5
    result = rg.compare(problem, RISK, {"bare": [0], "covered": [1]}, random_state=0, **SMALL)
    assert result.best == ["covered"]


@pytest.mark.parametrize("sampling", ["auto", "sobol-tail"])
@pytest.mark.parametrize(
    ("chance", "count", "beside"),
    [(1e-4, 2, stats.norm()), (1e-2, 4, stats.norm()), (1e-4, 2, np.linspace(-1, 1, 5000))],
)
def test_a_disaster_that_needs_several_failures_at_once_is_seen(chance, count, beside, sampling):
    def loss(x, scenarios):
        return scenarios[:, 1] + (5 if x else 2e9 * np.delete(scenarios, 1, axis=1).prod(axis=1))

    laws = [stats.bernoulli(chance), rg.Discrete(beside) if np.ndim(beside) else beside]
    problem = rg.FiniteProblem(loss, laws + laws[:1] * (count - 1), [0, 1])
    interval = rg.assess(
        problem,
        rg.Expectation(),
        0,
        sampling=sampling,
        n_samples=2048,
        n_replications=5,
        random_state=0,
    )
    assert 15 - 1e-6 <= interval.high < 18


def test_it_is_seen_beside_a_user_s_sampler_and_by_any_number_of_workers():
    problem = finite([lambda n, rng: rng.normal(50, 1, n), OUTAGE])
    interval = rg.assess(problem, RISK, [0], random_state=0, **SMALL)
    assert 15 - 1e-3 <= interval.high < 16.5
    with parallel_config(backend="threading"):
        assert rg.assess(problem, RISK, [0], random_state=0, n_jobs=2, **SMALL) == interval


def test_a_rare_gain_that_only_another_decision_takes_is_seen():
    problem = rg.FiniteProblem(lambda x, s: s[:, 0] - x * s[:, 1], [stats.norm(), OUTAGE], [0, 1])
    assert 2 - 1e-6 <= rg.assess(problem, rg.Expectation(), 0, random_state=0, **SMALL).high < 2.1


@pytest.mark.filterwarnings("ignore:The risk is carried by a handful")
@pytest.mark.parametrize("risk", [rg.Entropic(1e-6), rg.MeanSemideviation(0.5)])
def test_the_statistic_is_fitted_with_the_rare_outcome(risk):
    problem = finite([rg.Discrete([0.0]), rg.Discrete([0.0, 1e8], [1 - 2e-7, 2e-7])])
    gap = rg.exact_gap(problem, risk, [0])
    interval = rg.assess(problem, risk, [0], random_state=0, **SMALL)
    assert gap * (1 - 1e-9) <= interval.high < 1.2 * gap


@pytest.fixture(scope="module")
def outages():
    """Four stages of 15 outcomes, one an outage. Bare, the risk is 74.02. The optimum is 54.03."""
    outcomes = np.c_[np.arange(15.0), np.r_[75_000, np.zeros(14)]]
    return insurance(rg.Discrete(outcomes, np.r_[1e-5, np.full(14, (1 - 1e-5) / 14)]), 4)


def bare(stage, previous, observed):
    return [0, 1] if stage else [0, 0]


def test_a_policy_s_bound_holds_the_outage_of_each_stage(outages):
    interval = rg.assess(outages, RISK, [0, 0], random_state=1)
    assert 19.99 <= interval.high < 21
    assert interval.candidate_risk == pytest.approx(74.02, abs=0.3)


def test_policies_are_compared_with_their_outages(outages):
    candidates = {"bare": [0, 0], "covered": [1, 0]}
    assert rg.compare(outages, RISK, candidates, random_state=0, **SMALL).best == ["covered"]


@pytest.fixture
def without_controls(monkeypatch):
    """A control variate averages over all outcomes of each stage, and so sees the outage."""
    monkeypatch.setattr(rg.MultistageProblem, "has_controls", lambda *_: False)


@pytest.mark.usefixtures("without_controls")
@pytest.mark.parametrize("candidate", [[0, 0], bare], ids=["first stage", "function"])
def test_a_risk_far_below_the_proven_optimum_gives_no_number(outages, candidate):
    with pytest.warns(rg.CoverageWarning, match="missed rare, costly scenarios, and give no bound"):
        fitted = rg.make_procedure(outages, RISK, candidate, guard=False, random_state=1).fit()
    assert fitted.interval_.high == fitted.interval(0.5).high == math.inf
    assert "no finite bound" in str(fitted.interval_)


@pytest.mark.usefixtures("without_controls")
def test_a_comparison_that_training_refutes_rules_no_one_out(outages):
    candidates = {"bare": [0, 0], "covered": [1, 0]}
    with pytest.warns(rg.CoverageWarning, match="bare: The samples put"):
        result = rg.compare(outages, RISK, candidates, guard=False, random_state=0, **SMALL)
    assert "covered" in result.best and result.difference("bare", "covered").high == math.inf


@pytest.mark.parametrize("size", [{"n_samples": 10**9}, {"n_fresh": 10**9}])
def test_a_size_past_a_limit_is_refused_before_any_training(outages, size, monkeypatch):
    monkeypatch.setattr(rg.MultistageProblem, "train", lambda *_, **__: pytest.fail("It trained."))
    with pytest.raises(rg.LimitError):
        rg.assess(outages, RISK, [0, 0], **size)
    with pytest.raises(rg.LimitError):
        rg.compare(outages, RISK, {"bare": [0, 0], "covered": [1, 0]}, **size)


def test_a_longer_run_continues_a_shorter_one_with_the_same_rare_outcomes():
    job = (finite([stats.norm(50, 1), OUTAGE]), RISK, [0])
    options = {"n_samples": 64, "n_fresh": 500, "random_state": 0}
    with pytest.warns(rg.CoverageWarning, match="handful"):
        run = rg.make_procedure(*job, n_replications=3, warm_start=True, **options).fit()
        longer = run.set_params(n_replications=6).fit().interval_
        assert longer == rg.assess(*job, n_replications=6, **options)
