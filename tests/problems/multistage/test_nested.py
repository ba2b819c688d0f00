"""Nested risk, against published optima and an extensive form of the tests' own."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import riskgap as rg
from riskgap.exceptions import InputError, LimitError
from riskgap.solvers import limit_work
from tests.problems.multistage.nested_models import Stores, assets, mean_cvar, valley

MEASURE = rg.MeanCVaR(0.7, 0.5)
NESTED = rg.Nested(MEASURE)
FORMULA = mean_cvar(0.7, 0.5)
SOLVERS = ["auto", "cuts"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("model", "measure", "optimum"),
    [
        (assets, [rg.Expectation(), rg.Expectation(), rg.MeanCVaR(0.5, 0.5)], -1.278410),
        (valley, rg.MeanCVaR(0.34, 0.5), -828.157254),
        # No outcome is rarer than 10%, so this CVaR is the worst case.
        (valley, rg.MeanCVaR(0.99, 0.5), -780.866667),
    ],
)
def test_published_optima_are_reproduced(model, measure, optimum, solver):
    policy = model(solver=solver).train(rg.Nested(measure), tolerance=1e-6, random_state=0)
    assert policy.lower_bound == pytest.approx(optimum, rel=1e-5)
    assert policy.upper_bound == pytest.approx(optimum, rel=1e-4)


def _entropic(values, chances):
    return cp.log_sum_exp(0.2 * values + np.log(chances)) / 0.2


def _semideviation(values, chances):
    # With a weight of at most 1 this is monotone, but cvxpy sees that only in this form.
    own = cp.Variable(len(chances))
    terms = chances @ own + 0.5 * chances @ cp.pos(own - chances @ own)
    return terms + 10 * cp.sum(cp.pos(values - own))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("measure", "formula"),
    [
        (rg.CVaR(0.8), mean_cvar(0.8, 1)),
        (rg.Entropic(0.2), _entropic),
        (rg.MeanSemideviation(0.5), _semideviation),
        (rg.Quadrangle(lambda t: 2 * np.maximum(t, 0)), mean_cvar(0.5, 1)),
    ],
)
def test_any_monotone_measure_nests(measure, formula, solver):
    stores = Stores(0, n_stages=3)
    policy = stores.problem(solver=solver).train(rg.Nested(measure), random_state=0)
    optimum = stores.optimum(formula)
    assert policy.lower_bound == pytest.approx(optimum, rel=2e-4)
    assert policy.upper_bound == pytest.approx(optimum, rel=2e-4)


@pytest.mark.slow
@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    n_stores=st.sampled_from([1, 2, 3, 9]),
    disposal=st.booleans(),
    unit=st.sampled_from([1e-4, 1.0, 1e7]),
    weight=st.sampled_from([0.3, 1.0]),
    n_iterations=st.sampled_from([2, 8, 60]),
)
def test_the_bounds_enclose_the_optimum_and_the_policy(
    seed, n_stores, disposal, unit, weight, n_iterations
):
    stores = Stores(seed, n_stores=n_stores, disposal=disposal, unit=unit)
    problem, measure = stores.problem(solver="cuts"), rg.MeanCVaR(0.7, weight)
    policy = problem.train(rg.Nested(measure), max_iterations=n_iterations, random_state=seed)
    optimum, true = stores.optimum(mean_cvar(0.7, weight)), stores.risk_of(problem, policy, measure)
    assert policy.lower_bound <= optimum + 1e-7 * unit
    assert optimum <= true + 1e-6 * unit
    assert true <= policy.upper_bound < np.inf


def test_the_policy_is_bounded_where_it_differs_from_that_of_the_cuts():
    """With few points on a deep tree the bound is far from tight, so it could well be wrong."""
    stores = Stores(1, n_stages=7, n_stores=3)
    problem = stores.problem(solver="cuts")
    policy = problem.train(NESTED, max_iterations=10, random_state=0)
    true = stores.risk_of(problem, policy, MEASURE)
    assert policy.lower_bound < true < policy.upper_bound < 1.5 * true


def test_states_that_have_no_recourse_are_left_out():
    """Nothing can be bought later, so the corners of the box with little stock are dead ends."""
    bounds = [(0, None)] * 4
    first = rg.Stage(q=[1, 1.5, 0, 0], bounds=bounds)
    later = rg.Stage(
        rg.Discrete([1.0, 2.0, 4.0]),
        q=[0.1, 0, 0.2, 0.3],
        T=np.vstack([np.eye(2, 4), np.zeros(4)]),
        W=[[-1, 0, -1, 0], [0, -1, 0, -1], [0, 0, 1, 1]],
        h=[0, 0, 0],
        row_sense="==",
        random=[("h", 2)],
    )
    stages = [first, *[later] * 5]
    exact = rg.MultistageProblem(stages).train(NESTED)
    policy = rg.MultistageProblem(stages, solver="cuts").train(NESTED, random_state=0)
    assert policy.lower_bound <= exact.upper_bound <= policy.upper_bound
    assert policy.upper_bound == pytest.approx(exact.upper_bound, rel=1e-3)


def test_an_idle_variable_with_a_far_bound_does_not_lower_the_upper_bound():
    bounds = [(0, None), (-1e9, 1e9)]
    later = rg.Stage(
        [0, 10], q=[3, 0], T=[[1]], W=[[1, 0]], h=[0], random=[("h", 0)], bounds=bounds
    )
    policy = rg.MultistageProblem([rg.Stage(q=[1]), later], solver="cuts").train(NESTED)
    assert 10 <= policy.upper_bound < 10.001


def test_ctrl_c_leaves_the_last_bound_that_was_proved(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("riskgap.solvers.methods.nested._training.more_points", interrupt)
    stores = Stores(0)
    problem = stores.problem(solver="cuts")
    policy = problem.train(NESTED, random_state=0)
    assert policy.status == "interrupted"
    assert stores.risk_of(problem, policy, MEASURE) <= policy.upper_bound < np.inf


def test_a_chain_is_bounded_before_training_has_settled():
    risk = rg.Nested(rg.MeanCVaR(0.34, 0.5))
    policy = valley(solver="cuts").train(risk, max_iterations=1, random_state=0)
    true = rg.assess(valley(), risk, policy).candidate_risk
    assert policy.lower_bound <= -828.157254 <= true + 1e-6
    assert true <= policy.upper_bound < np.inf


def test_an_exact_policy_is_best_in_nodes_that_have_no_weight():
    """CVaR ignores the low demand. The policy must still buy early there for the worst case."""
    first = rg.Stage(q=[0], bounds=(0, 0))
    middle = rg.Stage([0, 100], q=[1], random=[("offset",)])
    last = rg.Stage([0, 10], q=[1.5], T=[[1]], W=[[1]], h=[0], random=[("h", 0)])
    problem = rg.MultistageProblem([first, middle, last])
    policy = problem.train(rg.Nested(rg.CVaR(0.5)))
    assert problem.losses(policy, [[0, 0], [0, 10], [100, 10]]) == pytest.approx([10, 10, 110])


def test_a_listed_tree_is_nested_by_its_conditional_probabilities():
    """The worse half is 5 after a low cost, and 6 after a high one. That path weighs 0.4 / 0.5."""
    later = rg.Stage(q=[0], random=[("offset",)])
    tree = rg.ScenarioTree([[0, 0, 2, 2, 9], [1, 5, 0, 8, 9]], [0.3, 0.3, 0.25, 0.15, 0])
    problem = rg.MultistageProblem([rg.Stage(q=[1]), later, later], tree=tree)
    interval = rg.assess(problem, rg.Nested(rg.CVaR(0.5)), [1.0])
    assert (interval.high, interval.candidate_risk) == pytest.approx((1, 1 + 0.8 * 8 + 0.2 * 5))


def test_integers_in_later_stages_are_solved_exactly():
    first = rg.Stage(q=[1], integrality=1)
    later = rg.Stage([0.5, 2.5], q=[1.2], T=[[1]], W=[[1]], h=[0], random=[("h", 0)], integrality=1)
    policy = rg.MultistageProblem([first, later]).train(rg.Nested(rg.MeanCVaR(0.5, 0.5)))
    # Buying 1 leaves 0 or 2 to buy, with the weights 1/4 and 3/4.
    assert (policy.x[0], policy.upper_bound) == pytest.approx((1, 1 + 0.75 * 2.4))


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_gap_on_a_small_tree_is_exact(solver):
    stores = Stores(2)
    problem, optimum = stores.problem(solver=solver), stores.optimum(FORMULA)
    neutral = problem.train(rg.Expectation(), random_state=0)
    for candidate in (neutral, stores.hand_to_mouth):
        gap = stores.risk_of(problem, candidate, MEASURE) - optimum
        interval = rg.assess(problem, NESTED, candidate)
        assert interval.is_exact
        assert interval.high == pytest.approx(gap, abs=1e-5 * optimum)
        assert rg.exact_gap(problem, NESTED, candidate) == pytest.approx(interval.high)

    x = stores.hand_to_mouth(0, None, None)
    completed = problem.train(NESTED, first_stage=x, tolerance=1e-6, random_state=0)
    gap = stores.risk_of(problem, completed, MEASURE) - optimum
    assert 0 < rg.exact_gap(problem, NESTED, x) == pytest.approx(gap, abs=1e-5 * optimum)

    result = rg.compare(problem, NESTED, {"first": x, "rule": stores.hand_to_mouth})
    assert result.best == ["first"]
    assert result.risk("first") == pytest.approx(optimum + gap, rel=1e-5)


@pytest.fixture(scope="module")
def large():
    """A tree of 59,049 paths, which is too many for `assess` but not for the tests."""
    stores = Stores(3, n_stages=6, n_stores=1, n_outcomes=9)
    problem = stores.problem()
    return stores, problem, problem.train(NESTED, random_state=0)


def test_the_bound_on_a_large_tree_is_certain(large):
    stores, problem, policy = large
    interval = rg.assess(problem, NESTED, pickle.loads(pickle.dumps(policy)))
    assert interval.high == policy.upper_bound - policy.lower_bound
    assert 0 <= stores.risk_of(problem, policy, MEASURE) - policy.lower_bound <= interval.high
    assert interval.relative < 1e-3
    assert str(interval).startswith("By a certain bound")
    assert rg.AutoBound(rg.TwoSampleGap(problem, NESTED, policy)).fit().advice().sampling_share == 0
    assert rg.GapInterval.from_dict(interval.to_dict()) == interval


def test_a_first_decision_is_bounded_and_compared_on_a_large_tree(large):
    stores, problem, policy = large
    x = stores.hand_to_mouth(0, None, None)
    completed = problem.train(NESTED, first_stage=x, random_state=0)
    least = completed.lower_bound - policy.upper_bound
    assert least > 0.01 * policy.upper_bound
    for candidate in (x, completed):
        assert least <= rg.assess(problem, NESTED, candidate).high <= 1.05 * least
    result = rg.compare(problem, NESTED, {"free": policy, "fixed": completed})
    assert result.best == ["free"]
    assert result.difference("fixed", "free") == (least, completed.upper_bound - policy.lower_bound)


def test_a_policy_keeps_its_decisions_and_its_bound_in_a_file(large, tmp_path):
    _, problem, policy = large
    policy.save(tmp_path / "policy.json")
    again = rg.read_policy(tmp_path / "policy.json")
    paths = problem.sample(50, 0)
    assert np.array_equal(problem.losses(again, paths), problem.losses(policy, paths))
    assert rg.assess(problem, NESTED, again) == rg.assess(problem, NESTED, policy)
    further = problem.train(NESTED, start=again, random_state=1)
    assert policy.lower_bound <= further.lower_bound <= further.upper_bound < np.inf


def test_a_policy_answers_as_it_acts_and_beyond_its_points():
    """No path of this tree stocks 50, and the points alone would know no way on from there."""
    stores = Stores(6, n_stores=1, disposal=False)
    problem = stores.problem(solver="cuts")
    policy = problem.train(NESTED, random_state=0)
    run = problem.simulate(policy, 1, random_state=0)
    observed = run.paths[0, :2]
    assert policy.decide(1, policy.x, observed).x == pytest.approx(run.decisions[1][0])
    with pytest.warns(rg.RiskGapWarning, match="explore=True"):
        assert policy.decide(1, [50], observed).x == pytest.approx([50 - observed[1], 0, 0])


def test_a_measure_of_the_total_says_what_nesting_costs():
    """Against the worst case, 10 are bought at 1. The mean would wait, and pay 1.5 on a half."""
    later = rg.Stage([0, 10], q=[1.5], T=[[1]], W=[[1]], h=[0], random=[("h", 0)])
    stages = [rg.Stage(q=[0]), rg.Stage([0, 1], q=[1], random=[("offset",)]), later]
    problem, mean = rg.MultistageProblem(stages, solver="cuts"), rg.Expectation()
    policy = problem.train(rg.Nested(rg.CVaR(0.9)), random_state=0)
    assert rg.exact_gap(problem, mean, policy) == pytest.approx(2.5, abs=1e-3)
    sampled = rg.assess(problem, mean, policy, procedure="mrp", random_state=0)
    assert 2.4 < sampled.high < 3


def test_what_has_no_valid_bound_is_refused_with_its_remedy(large):
    stores, problem, policy = large
    options = {"max_iterations": 4, "random_state": 0}
    for candidate, risk, words in [
        (stores.hand_to_mouth, NESTED, "a function has none. Use exact_gap"),
        (problem.train(MEASURE, **options), NESTED, "another model or measure"),
        (policy, rg.Nested(rg.MeanCVaR(0.7, 0.6)), "another model or measure"),
        (problem.train(NESTED, n_branches=3, **options), NESTED, "on a sampled tree"),
    ]:
        with pytest.raises(InputError, match=words):
            rg.assess(problem, risk, candidate)
        with pytest.raises(InputError, match=f"^a: .*{words}"):
            rg.compare(problem, risk, {"a": candidate, "b": candidate})
    with pytest.raises(InputError, match="another model or measure"):
        rg.assess(Stores(4, n_stages=6, n_stores=1, n_outcomes=9).problem(), NESTED, policy)
    with pytest.raises(LimitError, match="Use assess"):
        rg.exact_gap(Stores(0, n_stages=20).problem(), NESTED, stores.hand_to_mouth)
    with pytest.raises(InputError, match="no sample of paths"):
        rg.assess(problem, NESTED, policy, n_samples=100)
    with pytest.raises(InputError, match="No sample of paths"):
        rg.compare(problem, NESTED, {"a": policy, "b": policy}, n_samples=100)


def test_a_continuous_law_trains_but_has_no_bound():
    later = rg.Stage(stats.expon(), q=[3], T=[[1]], W=[[1]], h=[0], random=[("h", 0)])
    problem = rg.MultistageProblem([rg.Stage(q=[1]), later])
    policy = problem.train(NESTED, random_state=0)
    assert (policy.sampled, policy.upper_bound) == (True, np.inf)
    for function in (rg.assess, rg.exact_gap):
        with pytest.raises(InputError, match="Give each stage a table of outcomes"):
            function(problem, NESTED, policy)


class _WithoutGradient(rg.RiskStatistic):
    monotone = True


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        (rg.MeanVariance(), "monotone measure, and MeanVariance"),
        (_WithoutGradient(), "gradient.., and _WithoutGradient"),
        (rg.Quadrangle(lambda t: 2 * np.maximum(t, 0) - 1), "values a sure cost"),
        (rg.CVaR(2), "alpha"),
        (NESTED, "Nested takes a measure"),
        ("cvar", "Nested takes a measure"),
        ([MEASURE] * 2, "each of the 3 stages after the first"),
    ],
)
@pytest.mark.parametrize("solver", SOLVERS)
def test_measures_that_do_not_nest_are_refused_by_name(measure, words, solver):
    with pytest.raises(InputError, match=words):
        Stores(0).problem(solver=solver).train(rg.Nested(measure))


def test_a_problem_without_stages_refuses_nested_risk():
    problem = rg.datasets.make_newsvendor()
    with pytest.raises(InputError, match="needs a MultistageProblem"):
        rg.assess(problem, NESTED, [1.0])
    with pytest.raises(InputError, match="needs a MultistageProblem"):
        problem.solve(NESTED, problem.sample(5, 0))
    with pytest.raises(InputError, match="needs the stages"):
        NESTED.fit([1.0, 2.0])


def test_a_limit_leaves_wider_bounds_that_still_hold():
    stores = Stores(5, n_stages=7, n_stores=3)
    problem = stores.problem(solver="cuts")
    with limit_work(0.002):
        policy = problem.train(NESTED, random_state=0)
    assert policy.status == "time_limit"
    assert (
        policy.lower_bound < stores.risk_of(problem, policy, MEASURE) <= policy.upper_bound < np.inf
    )
