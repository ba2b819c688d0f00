"""Bounds on the gap of a policy."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import riskgap as rg
from tests.multistage_truth import FIRST_STAGE, reservoir, spend_at_once, true_risk

RISK = rg.CVaR(0.9)
SHORT = (50, 60, 100)
SMALL = {"n_samples": 200, "n_fresh": 200, "n_replications": 3, "random_state": 0}


@pytest.mark.parametrize(
    ("risk", "gap"), [(rg.Expectation(), 6048.3), (rg.CVaR(0.5), 10728.28), (RISK, 20827.2)]
)
def test_a_first_stage_of_hydro5_has_its_known_gap(risk, gap):
    interval = rg.assess(reservoir(), risk, FIRST_STAGE)
    assert interval.is_exact
    assert gap <= interval.high <= gap * (1 + 1e-6)
    assert rg.exact_gap(reservoir(), risk, FIRST_STAGE) == interval.high


@pytest.mark.slow
def test_the_exact_gap_by_sddp_agrees():
    gap = rg.exact_gap(reservoir(solver="cuts"), RISK, FIRST_STAGE)
    assert 20827.2 <= gap <= 20827.2 * (1 + 1e-3)


@pytest.mark.parametrize("risk", [rg.Expectile(0.8), rg.ExponentialSpectral(3), rg.EVaR(0.5)])
def test_any_monotone_measure_has_an_exact_gap(risk):
    """Keeping all water is best at these prices on every path, and so under every measure."""
    problem = reservoir([50, 60], prices=(10, 20, 30))
    best = rg.Discrete(
        [1000 + 2000 + 30 * (150 - (70 + a + b - 50)) for a in (50, 60) for b in (50, 60)]
    )
    optimum = risk.fit(best.values).risk_
    gap = true_risk(problem, risk, spend_at_once) - optimum
    assert rg.exact_gap(problem, risk, spend_at_once) == pytest.approx(gap, rel=1e-5)


def test_the_policy_is_scored_with_the_statistic_of_the_fresh_paths():
    procedure = rg.make_procedure(reservoir(), RISK, spend_at_once, **SMALL).fit()
    threshold = procedure.estimator_.risk_.statistic_
    for estimate in procedure.estimates_:
        score = threshold + 10 * np.maximum(estimate.losses - threshold, 0).mean()
        assert estimate.gap == pytest.approx(score - 50816.8)


def test_each_replication_has_a_tree_of_its_own_and_none_is_the_policys():
    problem = reservoir(stats.uniform(0, 150), prices=SHORT)
    policy = problem.train(RISK, n_branches=5, max_iterations=10, random_state=0)
    procedure = rg.make_procedure(problem, RISK, policy, n_branches=5, **SMALL)
    procedure.set_params(estimator__max_iterations=10)
    with pytest.warns(rg.exceptions.ConvergenceWarning):
        procedure.fit()
    optima = [policy.lower_bound, *(each.optimal_term for each in procedure.estimates_)]
    assert np.diff(np.sort(optima)).min() > 1


@pytest.mark.slow
def test_stopping_early_widens_the_bound_and_says_so():
    problem = reservoir(solver="cuts")
    finished = rg.assess(problem, RISK, spend_at_once, **SMALL)
    with pytest.warns(rg.exceptions.ConvergenceWarning, match="still valid"):
        stopped = rg.assess(problem, RISK, spend_at_once, max_iterations=4, **SMALL)
    assert stopped.high > finished.high


def test_the_guard_allows_for_a_rare_gain_that_only_the_optimum_takes():
    """A windfall is due 1.04 times in a tree, so nearly all stratified trees hold it just once."""
    chance = 1.04 / 8
    windfall = (np.arange(1000) < 1000 * chance).astype(float)
    sell = rg.Stage(windfall, q=[-1], random=[("upper", 0)])
    problem = rg.MultistageProblem([rg.Stage(q=[0]), sell])
    options = {**SMALL, "n_branches": 8}
    bare = rg.assess(problem, rg.Expectation(), lambda *_: [0], guard=False, **options)
    guarded = rg.assess(problem, rg.Expectation(), lambda *_: [0], **options)
    assert bare.high < chance <= guarded.high


@pytest.mark.parametrize("seed", range(3))
def test_the_guard_allows_for_a_gain_so_rare_that_no_tree_holds_it(seed):
    """Each of two stages has a windfall once in 400 times, which the candidate never takes."""
    sell = rg.Stage(1e6 * (np.arange(400) == 0), q=[-1], random=[("upper", 0)])
    problem = rg.MultistageProblem([rg.Stage(q=[0]), sell, sell])
    options = {**SMALL, "n_branches": 8, "random_state": seed}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rg.RiskGapWarning)  # The candidate's losses are all 0.
        interval = rg.assess(problem, rg.Expectation(), lambda *_: [0], **options)
    assert interval.high >= 2 * 1e6 / 400


@pytest.mark.parametrize("n_idle_stages", [0, 1])
@pytest.mark.parametrize("needs", [[[1, 0]], [[1, 0], [0, 1]]], ids=["stock", "stock and truck"])
@pytest.mark.parametrize("upper", [1, None])
def test_the_guard_allows_for_a_rare_gain_that_needs_an_earlier_decision(
    n_idle_stages, needs, upper
):
    """One unit sells for 10,000 once in 1,000 times, if all that it needs was bought at 1 each."""
    buy = rg.Stage(q=[1, 1], bounds=(0, upper))
    keep = rg.Stage(q=[0, 0], T=np.eye(2), W=-np.eye(2), h=[0, 0])
    prices = 1e4 * (np.arange(1000) == 0)
    rows = {"T": needs, "W": -np.ones((len(needs), 1)), "h": np.zeros(len(needs))}
    sell = rg.Stage(-prices, q=[0], bounds=(0, 1), random=[("q", 0)], **rows)
    noise = rg.Stage(stats.uniform(), q=[0], random=[("offset",)])
    problem = rg.MultistageProblem([buy, *[keep] * n_idle_stages, sell, noise])

    def do_nothing(stage, *_):
        return [0, 0] if stage <= n_idle_stages else [0]

    interval = rg.assess(problem, rg.Expectation(), do_nothing, **{**SMALL, "n_branches": 8})
    assert 10 - len(needs) <= interval.high < 40


def test_a_rounded_first_stage_is_moved_with_a_warning():
    with pytest.warns(rg.RiskGapWarning, match="rounding"):
        gap = rg.exact_gap(reservoir(), RISK, [20.01, 100.0, 0, 50.0, 0])
    assert gap == pytest.approx(20827.2, rel=1e-3)
    with pytest.raises(rg.InfeasibleError, match="constraint water by 5"):
        rg.assess(reservoir(), RISK, [25, 100, 0, 50, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"procedure": "srp"}, "'auto', 'exact' or 'mrp'"),
        ({"X": np.zeros((9, 4))}, "takes no X"),
        ({"n_bags": 3}, "no option n_bags"),
        ({"n_branches": 0}, "n_branches"),
        ({"procedure": "exact"}, "no finite support"),
    ],
)
def test_options_that_do_not_apply_are_refused(options, message):
    with pytest.raises(rg.InputError, match=message):
        rg.assess(reservoir(stats.uniform(0, 9)), RISK, spend_at_once, **options)


def test_a_stage_whose_sampler_ignores_its_generator_is_refused():
    problem = reservoir(lambda n, rng: np.random.default_rng(0).uniform(0, 150, n))
    with pytest.raises(rg.InputError, match="same scenarios"):
        rg.assess(problem, RISK, spend_at_once, **SMALL)


@pytest.mark.slow
def test_the_bound_does_not_depend_on_the_workers():
    problem = reservoir(stats.uniform(0, 150), prices=SHORT)
    intervals = [
        rg.assess(problem, RISK, FIRST_STAGE, n_branches=6, n_jobs=n_jobs, **SMALL)
        for n_jobs in (1, 2)
    ]
    assert intervals[0] == intervals[1]


@pytest.mark.slow
def test_the_bound_covers_the_gap_on_sampled_trees():
    problem = reservoir(prices=SHORT)
    gap = rg.exact_gap(problem, RISK, spend_at_once)
    procedure = rg.make_procedure(problem, RISK, spend_at_once, n_branches=3, **SMALL)
    assert rg.coverage_study(procedure, gap, 30, random_state=0).coverage_interval[1] >= 0.95


def test_the_advice_names_the_branches_where_small_trees_are_biased():
    """No bet on 20 fair coins gains anything, but one on 4 throws of each seems to."""
    bets = rg.Stage(q=np.zeros(20), bounds=(-1, 1))
    coins = rg.Stage([stats.norm()] * 20, q=[0], random=[("c", j) for j in range(20)])
    problem = rg.MultistageProblem([bets, coins])
    options = {**SMALL, "n_replications": 6, "n_branches": 4, "sampling": "iid", "guard": False}
    fitted = rg.make_procedure(problem, rg.Expectation(), np.full(20, 0.01), **options).fit()
    advice = fitted.advice()
    assert advice.next_step == "n_branches"
    assert "Doubling n_branches" in str(advice)
    # A tree of n throws has the mean optimum -20 sqrt(2 / (pi n)).
    assert advice.gains["n_branches"] == pytest.approx(
        20 * np.sqrt(2 / np.pi) * (4**-0.5 - 8**-0.5), rel=0.5
    )


def test_the_advice_names_the_tolerance_where_training_stopped_too_soon():
    problem = reservoir([0, 150], prices=[50, 60, 80, 100] * 3, solver="cuts")
    policy = problem.train(RISK, max_iterations=80, random_state=0)
    options = {**SMALL, "n_samples": 20_000, "n_fresh": 20_000, "n_replications": 6}
    advice = rg.make_procedure(problem, RISK, policy, tolerance=0.5, **options).fit().advice()
    assert "n_branches" not in advice.gains
    assert advice.next_step == "tolerance"
    assert "Halving tolerance" in str(advice)


def test_the_advice_blames_a_poor_policy():
    problem = reservoir(stats.uniform(0, 150), prices=SHORT)

    def spill(stage, previous, observed):
        return [0, 0, observed[0] if stage else 120, 100, 50]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rg.RiskGapWarning)  # Its losses are all the same.
        fitted = rg.make_procedure(problem, rg.Expectation(), spill, **SMALL).fit()
    assert fitted.advice().next_step == "candidate"


def test_an_estimate_on_a_sampled_tree_is_read_back_from_json():
    problem = reservoir(stats.uniform(0, 150), prices=SHORT)
    fitted = rg.make_procedure(problem, rg.Expectation(), spend_at_once, n_branches=4, **SMALL)
    estimate = fitted.fit().estimates_[0]
    restored = type(estimate).from_dict(json.loads(json.dumps(estimate.to_dict())))
    assert [len(draws) for draws in restored.branches] == [0, 4, 4]
    np.testing.assert_array_equal(restored.branches[1], estimate.branches[1])


@pytest.fixture(scope="module")
def trained():
    """Return a small problem, a policy from SDDP that is not optimal, and its gap."""
    problem = reservoir(prices=SHORT, solver="cuts")
    policy = problem.train(RISK, first_stage=FIRST_STAGE, random_state=0)
    return problem, policy, rg.exact_gap(reservoir(prices=SHORT), RISK, policy)


def test_the_control_variate_keeps_the_gap_and_removes_most_of_the_noise(trained, monkeypatch):
    problem, policy, gap = trained
    options = {**SMALL, "n_replications": 10, "sampling": "iid"}
    controlled = rg.assess(problem, RISK, policy, **options)
    monkeypatch.setattr(rg.MultistageProblem, "has_controls", lambda *_: False)
    plain = rg.assess(problem, RISK, policy, **options)
    assert gap * (1 - 1e-9) <= controlled.high
    assert controlled.high - controlled.estimate < (plain.high - plain.estimate) / 5


def test_policies_are_compared_with_their_control_variates(trained):
    problem, policy, gap = trained
    both = {"poor": policy, "best": problem.train(RISK, random_state=0)}
    result = rg.compare(problem, RISK, both, sampling="iid", random_state=0)
    low, high = result.difference("poor", "best")
    assert 0.99 * gap < low <= gap * (1 + 1e-4) and gap * (1 - 1e-4) <= high < 1.01 * gap


def test_a_policy_that_has_proved_the_optimum_s_bound_is_not_trained_again(trained, monkeypatch):
    problem = trained[0]
    policy = problem.train(RISK, random_state=0)
    monkeypatch.setattr(rg.MultistageProblem, "train", lambda *_, **__: pytest.fail("It trained."))
    fitted = rg.make_procedure(problem, RISK, policy, **SMALL).fit()
    assert {estimate.optimal_term for estimate in fitted.estimates_} == {policy.lower_bound}


def test_ctrl_c_in_a_training_ends_the_bound_and_the_comparison(trained, monkeypatch):
    problem, policy, _ = trained
    stopped = replace(policy, status="interrupted")
    monkeypatch.setattr(rg.MultistageProblem, "train", lambda *_, **__: replace(stopped))
    with pytest.raises(KeyboardInterrupt):
        rg.assess(problem, RISK, stopped, **SMALL)
    with pytest.raises(KeyboardInterrupt):
        rg.compare(problem, RISK, {"first stage": FIRST_STAGE, "policy": policy})
    assert rg.compare(problem, RISK, {"stopped": stopped, "policy": policy}, **SMALL).best
