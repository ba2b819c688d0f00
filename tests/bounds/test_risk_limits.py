"""The gap under limits on risk, and the verdict on each limit."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import riskgap as rg

MEAN, TAIL = rg.Expectation(), rg.CVaR(0.9)
SMALL = {"n_samples": 400, "n_fresh": 4000, "n_replications": 6, "random_state": 0}


# The newsvendor's closed forms, for an order x between 1 and 10.
def mean_loss(x):
    return -10 * x + 0.75 * x**2


def tail_loss(x):
    return 5 * x - 7.5


# The best order is 20 / 3, and the limit allows at most 4.
LIMITS = [rg.RiskLimit(TAIL, tail_loss(4))]
GAP_OF_3 = mean_loss(3) - mean_loss(4)


@pytest.fixture
def problem():
    return rg.datasets.make_newsvendor()


def test_the_default_comes_within_a_tenth_of_a_known_gap():
    spread = np.linspace(0.08, 0.3, 8)
    beta = np.random.default_rng(1).uniform(0.3, 0.8, 8)
    covariance = (np.outer(beta, beta) + np.diag(1 - beta**2)) * np.outer(spread, spread)
    problem = rg.Portfolio(stats.multivariate_normal(0.02 + 0.25 * spread, covariance))
    limits = [rg.RiskLimit(rg.CVaR(0.95), 0.2)]
    run = rg.make_procedure(problem, MEAN, np.full(8, 1 / 8), limits=limits, random_state=0).fit()
    # The figures are those of the second-order cone program for this normal law.
    assert 0.00480372 <= run.interval_.high <= 1.1 * 0.00480372
    assert run.estimator_.multipliers_ == pytest.approx([0.194685], rel=0.1)
    [verdict] = run.interval_.limits
    assert verdict.verdict == "holds"
    assert verdict.low <= 0.188538 <= verdict.high


@pytest.mark.parametrize(
    ("options", "n_rows"),
    [
        (SMALL, 0),
        (SMALL | {"guard": False, "sampling": "iid"}, 0),
        ({"procedure": "2rp", "n_samples": 2000, "random_state": 0}, 0),
        ({"time_budget": 1, "random_state": 0}, 0),
        ({}, 3000),
        ({"n_replications": 5, "random_state": 0}, 4000),
    ],
)
def test_every_way_to_assess_takes_limits(problem, options, n_rows):
    X = problem.sample(n_rows, random_state=1) if n_rows else None
    options = options | {"confidence_level": 0.999}
    interval = rg.assess(problem, MEAN, [3.0], X=X, limits=LIMITS, **options)
    assert interval.high >= GAP_OF_3
    assert interval.estimate == pytest.approx(GAP_OF_3, rel=0.25)
    assert interval.candidate_risk == pytest.approx(mean_loss(3), rel=0.05)
    [verdict] = interval.limits
    assert verdict.low <= tail_loss(3) <= verdict.high < tail_loss(3) + 10


def test_a_broken_limit_leads_the_sentence_and_survives_json_and_pickles(problem):
    limits = [rg.RiskLimit(MEAN, 0), *LIMITS]
    run = rg.make_procedure(problem, MEAN, [6.0], limits=limits, **SMALL).fit()
    interval = run.interval_
    assert [each.verdict for each in interval.limits] == ["holds", "broken"]
    assert str(interval).startswith("The candidate breaks the limit CVaR(alpha=0.9) <= 12.5:")
    assert np.isfinite(interval.high)
    assert run.optimal_value_limits()[1] == np.inf
    assert rg.GapInterval.from_dict(json.loads(json.dumps(interval.to_dict()))) == interval
    assert rg.GapInterval(**interval.to_dict()) == interval
    assert pickle.loads(pickle.dumps(run)).interval(0.95) == interval


def test_several_limits_share_the_chance_of_a_wrong_verdict(problem):
    one = rg.make_procedure(problem, MEAN, [4.0], limits=LIMITS, **SMALL).fit()
    two = rg.assess(problem, MEAN, [4.0], limits=[*LIMITS, rg.RiskLimit(MEAN, 0)], **SMALL)
    assert two.limits[0] == one.interval(0.975).limits[0] != one.interval_.limits[0]
    assert two.limits[0].verdict == "undecided"


def test_limits_that_nothing_keeps_are_an_error(problem):
    with pytest.raises(rg.InfeasibleError, match=r"least value that can be reached is -3\.3"):
        rg.assess(problem, MEAN, [3.0], limits=[rg.RiskLimit(TAIL, -5)], **SMALL)


def test_an_unlucky_pilot_does_not_refuse_a_limit_that_can_just_be_kept(problem):
    limits = [rg.RiskLimit(TAIL, -10 / 3)]
    options = {"limits": limits, "n_samples": 200, "n_replications": 4, "sampling": "iid"}
    runs = [
        rg.make_procedure(problem, MEAN, [2 / 3], random_state=seed, **options).fit()
        for seed in range(6)
    ]
    assert any(run.estimator_.infeasibility_ for run in runs)
    assert all(np.isfinite(run.interval_.high) for run in runs)


def test_a_finite_law_gets_the_exact_gap_and_a_certain_verdict():
    # Against cash, a share w of the asset has the mean loss -0.1 w and the CVaR 0.1 w.
    problem = rg.Portfolio(rg.Discrete([[0.0, 0.3], [0.0, -0.1]]))
    limits = [rg.RiskLimit(rg.CVaR(0.5), 0.03)]
    assert rg.exact_gap(problem, MEAN, [0.9, 0.1], limits=limits) == pytest.approx(0.02)
    best = problem.solve(MEAN, *problem.support(), limits=limits)
    interval = rg.assess(problem, MEAN, best, limits=limits)
    assert (interval.is_exact, interval.limits[0].verdict) == (True, "holds")
    assert interval.high == pytest.approx(0, abs=1e-8)
    assert rg.assess(problem, MEAN, [0.699, 0.301], limits=limits).limits[0].verdict == "broken"
    with pytest.warns(rg.RiskGapWarning, match="breaks the limit"):
        assert rg.exact_gap(problem, MEAN, [0, 1], limits=limits) == 0


class OwnSolver(rg.SAAProblem):
    """A newsvendor whose `solve` knows nothing of limits. Some demand is the best order."""

    distribution = rg.Discrete(np.arange(0.25, 10, 0.5))

    def losses(self, x, scenarios):
        return 5 * x[0] - 15 * np.minimum(x[0], scenarios[:, 0])

    def feasible_set(self):
        return rg.linear_region(1, bounds=(0, 10))

    def solve(self, risk, scenarios, sample_weight=None, start=None):
        values = {
            x: risk.fit(self.losses([x], scenarios), sample_weight=sample_weight).risk_
            for x in np.unique(scenarios)
        }
        x = min(values, key=values.get)
        return rg.SAASolution(np.array([x]), values[x], values[x])


def test_a_solver_of_ones_own_needs_no_argument_for_limits():
    problem = OwnSolver()
    best = rg.SAAProblem.solve(problem, MEAN, *problem.support(), limits=LIMITS)
    assert best.x == pytest.approx([4.0])
    assert rg.exact_gap(problem, MEAN, [3.0], limits=LIMITS) == pytest.approx(GAP_OF_3)
    assert GAP_OF_3 <= rg.assess(problem, MEAN, [3.0], limits=LIMITS, **SMALL).high < 1.2 * GAP_OF_3


def test_a_search_certifies_a_decision_under_limits(problem):
    options = {"limits": LIMITS, "n_replications": 5, "random_state": 0}
    search = rg.SequentialSAA(problem, MEAN, tolerance=0.2, **options).fit()
    assert search.converged_
    assert search.solution_.x == pytest.approx([4.0], abs=0.05)
    assert search.interval_.limits[0].verdict != "broken"


def with_a_heavy_surcharge(exponent):
    """Return a newsvendor whose every decision pays the same Pareto surcharge."""
    return rg.TwoStageProblem(
        [stats.uniform(0, 1), stats.pareto(exponent)],
        c=[1],
        q=[3],
        T=[[1]],
        W=[[1]],
        h=[0],
        random=[("h", 0), ("offset",)],
    )


def test_a_heavy_tail_that_cancels_in_the_gap_still_casts_doubt_on_a_verdict():
    problem = with_a_heavy_surcharge(1.3)
    rg.assess(problem, MEAN, [0.5], procedure="mrp", **SMALL)  # The gap alone needs no warning.
    with pytest.warns(rg.CoverageWarning, match="so heavy"):
        rg.assess(problem, MEAN, [0.5], limits=[rg.RiskLimit(TAIL, 25)], procedure="mrp", **SMALL)


def test_a_risk_that_looks_infinite_keeps_no_limit():
    limits = [rg.RiskLimit(TAIL, 1e15)]
    with pytest.warns(rg.CoverageWarning, match="looks infinite"):
        interval = rg.assess(
            with_a_heavy_surcharge(0.6), MEAN, [0.5], limits=limits, procedure="mrp", **SMALL
        )
    [verdict] = interval.limits
    assert (verdict.verdict, verdict.high) == ("undecided", np.inf)
    assert rg.GapInterval.from_dict(interval.to_dict()).limits == (verdict,)
