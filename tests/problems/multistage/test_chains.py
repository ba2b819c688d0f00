"""Markov regimes, against the same paths listed by hand as a tree."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import riskgap as rg
from tests.multistage_truth import true_risk

MEAN = rg.Expectation()
MEASURES = [MEAN, rg.CVaR(0.8), rg.MeanCVaR(0.7, 0.5), rg.Entropic(0.02)]
STEPS = np.array([[0.7, 0.3, 0.0], [0.2, 0.5, 0.3], [0.0, 0.4, 0.6]])
PRICES = [[10, 14], [20], [35, 60]]


def battery(n_stages, tree, **options):
    """The variables are the charge that is kept, and what is bought and sold."""
    price = [rg.RandomEntry("q", 1, column=0), rg.RandomEntry("q", 2, column=0, factor=-1)]
    shared = {"W": [[1, -0.9, 1]], "row_sense": "==", "bounds": [(0, 2.5), (0, 1), (0, 1)]}
    later = rg.Stage(q=[0, 0, 0], T=[[-1, 0, 0]], h=[0], random=price, **shared)
    stages = [rg.Stage(q=[0, 18, -18], h=[0.5], **shared), *[later] * (n_stages - 1)]
    return rg.MultistageProblem(stages, tree=tree, **options)


def listed_by_hand(steps, outcomes, initial):
    """Return the tree of a chain with a matrix and equally likely outcomes for each later stage."""
    choices = [[(j, x) for j, own in enumerate(stage) for x in own] for stage in outcomes]
    paths, chances = [], []
    for path in itertools.product(*choices):
        regimes = [initial, *(j for j, _ in path)]
        factors = [steps[t][regimes[t]][j] / len(outcomes[t][j]) for t, (j, _) in enumerate(path)]
        paths.append([(x, j) for j, x in path])
        chances.append(np.prod(factors))
    return rg.ScenarioTree(list(np.swapaxes(paths, 0, 1)), chances)


def optimum(problem, risk):
    return true_risk(problem, risk, problem.train(risk))


@pytest.mark.parametrize("solver", ["auto", "cuts"])
@pytest.mark.parametrize("risk", MEASURES, ids=repr)
def test_a_chain_has_the_optimum_of_its_listed_tree(risk, solver):
    best = optimum(battery(5, listed_by_hand([STEPS] * 4, [PRICES] * 4, 1)), risk)
    problem = battery(5, rg.MarkovChain(STEPS, PRICES, initial=1), solver=solver)
    policy = problem.train(risk, random_state=0)
    assert best - 2e-3 <= policy.lower_bound <= best + 1e-6
    copied = pickle.loads(pickle.dumps(policy))
    assert true_risk(problem, risk, copied) == pytest.approx(best, abs=5e-3)


@settings(max_examples=settings().max_examples // 4)
@given(st.integers(0, 10**6), st.sampled_from(MEASURES[:3]))
def test_a_random_chain_whose_regimes_change_by_stage(seed, risk):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 4, 4)
    steps = [
        rng.integers(0, 3, shape) + np.eye(1, shape[1]) for shape in itertools.pairwise(counts)
    ]
    steps = [rng.permuted(own / own.sum(axis=1, keepdims=True), axis=1) for own in steps]
    prices = [[rng.uniform(5, 40, rng.integers(1, 3)) for _ in range(n)] for n in counts[1:]]
    initial = int(rng.integers(counts[0]))
    best = optimum(battery(4, listed_by_hand(steps, prices, initial)), risk)
    problem = battery(4, rg.MarkovChain(steps, prices, initial), solver="cuts")
    assert best - 5e-3 <= problem.train(risk, random_state=seed).lower_bound <= best + 1e-6


@pytest.mark.parametrize("sampling", ["iid", "lhs", "sobol"])
def test_the_paths_that_are_drawn_have_the_chains_law(sampling):
    problem = battery(3, rg.MarkovChain(STEPS, PRICES, initial=1))
    paths, chances = listed_by_hand([STEPS] * 2, [PRICES] * 2, 1).support()
    drawn = problem.sample(2**13, random_state=0, sampling=sampling)
    counts = (drawn[:, None] == paths).all(axis=2).sum(axis=0)
    assert counts.sum() == len(drawn)
    assert stats.chisquare(counts, len(drawn) * chances).pvalue > 1e-4
    assert problem.law().support_size() == len(paths)


def test_a_function_may_take_the_regime():
    def by_regime(stage, previous, observed, regime):
        assert observed.tolist() in ([[price] for price in PRICES[regime]] if stage else [[]])
        charge = previous[0] if stage else 0.5
        bought = min(1, (2.5 - charge) / 0.9) * (regime == 0)
        sold = min(1, charge) * (regime == 2)
        return [charge + 0.9 * bought - sold, bought, sold]

    def idle(stage, previous, observed):
        assert len(observed) == min(stage, 1)
        return [0.5, 0, 0]

    problem = battery(3, rg.MarkovChain(STEPS, PRICES))
    assert problem.losses(by_regime, [[20, 1, 60, 2], [10, 0, 20, 1]]) == pytest.approx([-42, 28])
    best = optimum(battery(3, listed_by_hand([STEPS] * 2, [PRICES] * 2, 0)), MEAN)
    assert rg.exact_gap(problem, MEAN, idle) == pytest.approx(-best)
    with pytest.raises(rg.InputError, match="stage 2 must be from 0 to 2, got 1.5"):
        problem.losses(idle, [[20, 1, 60, 1.5]])


def stock(chain, **options):
    """Stock that is bought at first must cover the demand of both later stages."""
    use = rg.Stage(q=[0], T=[[1]], W=[[-1]], h=[0], row_sense="==", random=[("h", 0)])
    return rg.MultistageProblem([rg.Stage(q=[1], bounds=(0, 50)), use, use], tree=chain, **options)


@pytest.mark.parametrize("solver", ["auto", "cuts"])
def test_only_the_regimes_that_can_follow_must_be_prepared_for(solver):
    """A demand of 9 is never followed by another, and that of 1,000 cannot be reached."""
    chain = rg.MarkovChain([[0.5, 0.5, 0], [1, 0, 0], [0, 0, 1]], [1, 9, 1000])
    policy = stock(chain, solver=solver).train(rg.CVaR(0.5), random_state=0)
    assert policy.x == pytest.approx([10])
    assert policy.lower_bound == pytest.approx(10)


@pytest.mark.parametrize("risk", MEASURES, ids=repr)
def test_the_controls_follow_the_regimes(risk):
    problem = battery(5, rg.MarkovChain(STEPS, PRICES, initial=1), solver="cuts")
    paths, chances = problem.support()
    for n_iterations in (2, None):
        policy = problem.train(risk, max_iterations=n_iterations, random_state=0)
        losses = problem.losses(policy, paths)
        statistic = risk.statistic(losses, chances)
        controls = problem.controls(policy, paths, risk, statistic)
        assert chances @ controls == pytest.approx(0, abs=1e-6)
    integrand = risk.integrand(losses, statistic)
    assert np.cov(integrand - controls, aweights=chances) < 1e-2 * np.cov(
        integrand, aweights=chances
    )


def test_regimes_with_continuous_laws_get_a_bound_that_covers():
    edges = [(8, 8), (15, 10), (30, 30)]
    problem = battery(3, rg.MarkovChain(STEPS, [stats.uniform(*own) for own in edges], 1))
    midpoints = [low + width * (np.arange(12) + 0.5) / 12 for low, width in edges]
    best = battery(3, rg.MarkovChain(STEPS, midpoints, 1)).train(MEAN).lower_bound
    sizes = {"n_samples": 64, "n_fresh": 64, "n_replications": 4, "n_branches": 8}
    idle = rg.make_procedure(problem, MEAN, lambda *_: [0.5, 0, 0], random_state=0, **sizes)
    assert -best <= idle.fit().interval_.high <= -1.5 * best
    assert idle.advice().next_step == "candidate"
    trained = rg.assess(problem, MEAN, problem.train(MEAN, random_state=0), random_state=0, **sizes)
    assert trained.high <= -0.5 * best


def test_a_rare_regime_is_not_left_to_chance():
    """A demand of a million follows once in 100,000 times, and costs 1 a unit if it is not met."""
    chain = rg.MarkovChain([[1 - 1e-5, 1e-5], [1, 0]], [np.linspace(0, 1, 40), [1e6]])
    short = rg.Stage(q=[1, 0], T=[[0, 0]], W=[[1, 1]], h=[0], bounds=(0, None), random=[("h", 0)])
    problem = rg.MultistageProblem([rg.Stage(q=[0, 0]), *[short] * 4], tree=chain)

    def pay(stage, previous, observed, regime):
        return [observed.sum(), 0] if regime else [0, observed.sum()]

    interval = rg.assess(problem, MEAN, pay, n_samples=200, n_replications=3, random_state=0)
    assert 4 * 1e-5 * 1e6 * (1 - 1e-4) <= interval.high < 400


def test_a_chain_is_fitted_to_a_history():
    truth = battery(4, rg.MarkovChain(STEPS, [stats.norm(mean, 1) for mean in (10, 20, 40)], 1))
    paths = truth.sample(3000, random_state=0)
    history, regimes = paths[:, 0::2], paths[:, 1::2]
    chain = rg.MarkovChain.from_paths(history, 3, random_state=0)
    np.testing.assert_allclose(chain.transitions[0], STEPS[[1, 1, 1]], atol=0.03)
    np.testing.assert_allclose(chain.transitions[2], STEPS, atol=0.05)
    np.testing.assert_array_equal(chain.regime_of(2, history[:, 1]), regimes[:, 1])
    assert chain.regime_of(3, 38.0) == chain.regime_of(3, [38.0]) == 2
    drawn = battery(4, chain).sample(50, random_state=0)
    assert np.isin(drawn[:, 2], history[:, 1]).all()


def test_a_history_may_have_mixed_units_and_stages_that_never_vary():
    rng = np.random.default_rng(0)
    wet = rng.random((60, 3)) < 0.5
    history = np.stack([1e9 * rng.normal(size=wet.shape), 1e-3 * wet, 1e-3 * wet], axis=-1)
    history[:, 1] = 7.0
    chain = rg.MarkovChain.from_paths(history, 2, random_state=0)
    np.testing.assert_array_equal(chain.regime_of(3, history[:, 2]), wet[:, 2])
    assert chain.transitions[1].tolist() == [[1, 0], [1, 0]]
    with pytest.warns(rg.RiskGapWarning, match="knows the future"):
        rg.MarkovChain.from_paths(history[:5], 4, random_state=0)


def test_the_columns_of_labelled_transitions_follow_the_rows():
    steps = pd.DataFrame([[0.1, 0.9], [0.6, 0.4]], index=["dry", "wet"], columns=["wet", "dry"])
    np.testing.assert_allclose(rg.MarkovChain(steps, [1, 2]).transitions, [[0.9, 0.1], [0.4, 0.6]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0.5, 0.5], [0.5, 0.4]], [1, 2]), "Row 1 of transitions must sum to 1"),
        (([np.eye(2), [[1, 0], [2, -1]]], [1, 2]), r"Row 1 of transitions\[1\]"),
        (([[0.5, 0.5]], [1, 2]), "square"),
        (([[[0.5, 0.5]], np.eye(3)], [1, 2]), "3 rows"),
        (([np.eye(2)] * 3, [1, 2]), "3 transition matrices"),
        ((np.eye(2), [1, 2], 2), "initial must be a regime from 0 to 1"),
        ((np.eye(2), [1, 2, 3]), "a law for each of the 2 regimes"),
        ((np.eye(2), {"dry": 1, "wet": 2}), "must be a list"),
        ((np.eye(2), [[1, 2], [3, 4]]), "Wrap each law"),
        ((np.full((2, 2), 0.5), [1, np.ones((3, 2))]), "same number of values"),
    ],
)
def test_a_malformed_chain_is_named(arguments, message):
    with pytest.raises(rg.InputError, match=message):
        stock(rg.MarkovChain(*arguments)).train(MEAN)
