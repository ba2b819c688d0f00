"""The control variate of a trained policy: it keeps the mean, and its bounds cover."""

import numpy as np
import pytest
from scipy import stats

import riskgap as rg
from tests.multistage_truth import INFLOW, reservoir, spend_at_once, true_risk

MEAN = rg.Expectation()
TAIL = rg.CVaR(0.9)
MEASURES = [MEAN, TAIL, rg.Spectral([0, 0.5, 0.9], [0.2, 0.3, 0.5]), rg.Entropic(5e-5)]
DROUGHT = rg.Discrete([0, 140, 160], [0.01, 0.49, 0.5])


def spread(values, probabilities):
    return np.sqrt(probabilities @ (values - probabilities @ values) ** 2)


def on_all_paths(problem, policy, risk):
    """Return the integrand, the controls and the probability of every path."""
    paths, probabilities = problem.support()
    losses = problem.losses(policy, paths)
    statistic = risk.statistic(losses, probabilities)
    controls = problem.controls(policy, paths, risk, statistic)
    return risk.integrand(losses, statistic), controls, probabilities


@pytest.mark.parametrize("trained_for", MEASURES, ids=repr)
@pytest.mark.parametrize("n_iterations", [2, 12])
def test_the_controls_have_the_mean_zero_however_poor_the_cuts(trained_for, n_iterations):
    problem = reservoir(solver="cuts")
    policy = problem.train(trained_for, max_iterations=n_iterations, random_state=0)
    # The policy is also followed under another law than it was trained for.
    for assessed in (problem, reservoir(DROUGHT)):
        for risk in [*MEASURES, rg.EVaR(0.5)]:
            _, controls, probabilities = on_all_paths(assessed, policy, risk)
            assert abs(probabilities @ controls) < 1e-7 * spread(controls, probabilities)


@pytest.mark.parametrize("risk", MEASURES, ids=repr)
def test_perfect_cuts_leave_next_to_no_variance(risk):
    problem = reservoir(money=1e3 if risk is TAIL else 1, solver="cuts")
    for index, stage in enumerate(problem.stages):
        stage.offset = 1e4 * index
    policy = problem.train(risk, tolerance=1e-6, random_state=0)
    integrand, controls, probabilities = on_all_paths(problem, policy, risk)
    assert spread(integrand - controls, probabilities) < 2e-3 * spread(integrand, probabilities)


@pytest.mark.parametrize(
    ("inflow", "gain"),
    [(stats.uniform(0, 150), 10), (lambda n, rng: rng.uniform(0, 150, n), 3)],
    ids=["stratified", "sampler"],
)
@pytest.mark.parametrize("risk", [MEAN, TAIL], ids=repr)
def test_fresh_inner_draws_keep_the_mean_of_a_continuous_law(inflow, gain, risk):
    problem = reservoir(inflow, prices=(50, 60, 100))
    policy = problem.train(risk, random_state=0)
    grid = np.stack(np.meshgrid(*[np.arange(0.25, 150, 0.5)] * 2), axis=-1).reshape(-1, 2)
    fitted = risk.fit(problem.losses(policy, grid))
    paths = problem.sample(1000, random_state=0)
    plain = fitted.transform(problem.losses(policy, paths)).ravel()
    controlled = plain - problem.controls(policy, paths, risk, fitted.statistic_, random_state=0)
    assert controlled.std() < plain.std() / gain
    assert abs(controlled.mean() - fitted.risk_) < 4 * stats.sem(controlled)


@pytest.mark.parametrize("chance", [1e-4, 1e-7])
def test_the_controls_keep_a_listed_outage_beside_a_continuous_law(chance):
    """The outage costs 10 on average. The candidate declines to insure against it at 0.01."""
    law = [stats.uniform(50, 100), rg.Discrete([0, 1], [1 - chance, chance])]
    demands = {"W": np.eye(2), "h": [0, 0], "random": [("h", 0), ("h", 1)]}
    stages = [
        rg.Stage(q=[0.01], bounds=(0, 1)),
        rg.Stage(law, q=[1, 10 / chance], T=[[0], [1]], **demands),
        rg.Stage(stats.uniform(0, 10), q=[1], W=[[1]], h=[0], random=[("h", 0)]),
    ]
    interval = rg.assess(rg.MultistageProblem(stages), MEAN, [0.0], random_state=0)
    assert interval.candidate_risk == pytest.approx(115, abs=0.1)
    assert 9.99 <= interval.high < 12


def test_the_controls_leave_a_path_the_cost_that_their_draws_miss():
    """In one row of a long table, and by no unusual value, the demand exceeds the supply."""
    supply = np.random.default_rng(0).uniform(50, 150, 100_000)
    table = np.column_stack([supply, supply - 5])
    table[0] = [100, 101]
    rows = {"W": [[1, 0], [1, 1]], "h": [0, 0], "row_sense": ["<=", ">="]}
    stages = [
        rg.Stage(q=[1]),
        rg.Stage(table, q=[1, 1e6], random=[("h", 0), ("h", 1)], **rows),
        rg.Stage(rg.Discrete([0, 10]), q=[1], W=[[1]], h=[0], random=[("h", 0)]),
    ]
    problem = rg.MultistageProblem(stages)
    policy = problem.train(MEAN, random_state=0)
    paths = np.column_stack([table[:200], np.zeros(200)])
    controls = problem.controls(policy, paths, MEAN, 0.0, random_state=0)
    controlled = problem.losses(policy, paths) - controls
    assert controlled[0] == pytest.approx(1e6, rel=0.01)
    assert abs(controlled[1:].mean() - 100) < 4 * stats.sem(controlled[1:])
    assert controlled[1:].std() < supply.std() / 4  # 32 draws divide it by 5.7.


def test_a_candidate_without_cuts_has_controls_of_zero():
    problem = reservoir()
    paths = problem.sample(5, random_state=0)
    for candidate in (spend_at_once, problem.train(MEAN)):
        assert not problem.has_controls(candidate)
        assert not problem.controls(candidate, paths, MEAN, 0.0).any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::riskgap.RiskGapWarning")  # So few paths are thin in the tail.
@pytest.mark.parametrize(
    ("inflow", "risk", "n_iterations"),
    [(INFLOW, MEAN, 2), (INFLOW, TAIL, 6), (DROUGHT, MEAN, 1), (stats.uniform(0, 150), TAIL, 4)],
    ids=["poor cuts", "poor cuts in the tail", "rare drought", "continuous"],
)
def test_bounds_with_controls_cover_the_true_gap(inflow, risk, n_iterations):
    is_listed = isinstance(inflow, rg.Discrete)
    prices = (50, 60, 80, 100) if is_listed else (50, 60, 100)
    problem = reservoir(inflow, prices)
    by_cuts = reservoir(inflow, prices, solver="cuts")
    policy = by_cuts.train(risk, max_iterations=n_iterations, random_state=0)
    listed = reservoir(inflow if is_listed else np.arange(2.5, 150, 5), prices)
    gap = true_risk(listed, risk, policy) - listed.train(risk).lower_bound
    assert gap > 1e-3 * policy.lower_bound
    sizes = {"n_samples": 50, "n_fresh": 400, "n_replications": 4}
    procedure = rg.make_procedure(problem, risk, policy, **sizes)
    study = rg.coverage_study(procedure, gap, 16 if is_listed else 8, random_state=0)
    assert study.coverage_interval[1] >= 0.95
    assert all(each.is_controlled for each in procedure.set_params(random_state=0).fit().estimates_)
