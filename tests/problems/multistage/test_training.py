"""The exact solve and SDDP, against known optima and an independent formulation."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import riskgap as rg
from tests.multistage_truth import optimum_by_paths, random_stages, reservoir, true_risk

SOLVERS = {"auto": 1e-6, "cuts": 1e-3}
MIXTURES = [([0.0], [1.0]), ([0.7], [1.0]), ([0.0, 0.8], [0.5, 0.5]), ([0.3, 0.9], [0.6, 0.4])]
SHORT = (50, 60, 100)


def assert_bounds_closely(policy, optimum, tolerance):
    scale = max(abs(optimum), 1)
    assert optimum - tolerance * scale <= policy.lower_bound <= optimum + 1e-8 * scale


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("risk", "optimum"),
    [(rg.Expectation(), 25127.5), (rg.CVaR(0.5), 32637.28), (rg.CVaR(0.9), 50816.8)],
)
def test_hydro5_has_its_known_optimum(solver, risk, optimum):
    problem = reservoir(solver=solver)
    policy = problem.train(risk, random_state=0)
    assert_bounds_closely(policy, optimum, SOLVERS[solver])
    assert true_risk(problem, risk, policy) == pytest.approx(optimum, rel=SOLVERS[solver])


def check_random_tree(seed, mixture):
    stages = random_stages(seed)
    risk = rg.Spectral(*mixture)
    optimum = optimum_by_paths(stages, *mixture)
    for solver, tolerance in SOLVERS.items():
        problem = rg.MultistageProblem(stages, solver=solver)
        # SDDP also needs the mean to be bounded.
        limit = optimum if solver == "auto" else min(optimum, optimum_by_paths(stages, [0], [1]))
        if np.isinf(limit):
            # An infeasible problem may have an unbounded direction too, which SDDP can meet first.
            errors = rg.UnboundedError if limit < 0 else (rg.InfeasibleError, rg.UnboundedError)
            with pytest.raises(errors):
                problem.train(risk, random_state=seed)
            continue
        policy = problem.train(risk, random_state=seed)
        assert_bounds_closely(policy, optimum, tolerance)
        assert true_risk(problem, risk, policy) >= optimum - 1e-6 * max(abs(optimum), 1)


@settings(max_examples=settings().max_examples // 2)
@given(st.integers(0, 10**6), st.sampled_from(MIXTURES))
def test_no_bound_on_a_random_tree_exceeds_its_optimum(seed, mixture):
    check_random_tree(seed, mixture)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_more_random_trees(seed):
    check_random_tree(seed, MIXTURES[seed % 4])


@pytest.mark.parametrize(
    "limit", [{"max_iterations": 1}, {"max_iterations": 7}, {"time_limit": 1e-9}]
)
def test_stopping_early_only_lowers_the_bound(limit):
    policy = reservoir(solver="cuts").train(rg.CVaR(0.9), random_state=0, **limit)
    assert policy.status in ("iteration_limit", "time_limit")
    assert 0 <= policy.lower_bound < 0.99 * 50816.8
    assert (np.diff(policy.history) >= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("theta", [1e-4, 1.0])
def test_entropic_risk_nests_without_overflow(theta):
    risk = rg.Entropic(theta)
    exact = reservoir(prices=SHORT, solver="HIGHS")
    optimum = true_risk(exact, risk, exact.train(risk))
    assert_bounds_closely(
        reservoir(prices=SHORT, solver="cuts").train(risk, random_state=0), optimum, 1e-3
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("money", "water"), [(1e6, 1), (1e-6, 1e6), (1e3, 1e-5)])
def test_other_units_scale_the_bound(solver, money, water):
    risk = rg.CVaR(0.8)
    optimum = true_risk(reservoir(prices=SHORT), risk, reservoir(prices=SHORT).train(risk))
    problem = reservoir(prices=SHORT, money=money, water=water, solver=solver)
    policy = problem.train(risk, random_state=0)
    assert optimum * (1 - SOLVERS[solver]) <= policy.lower_bound / money <= optimum * (1 + 1e-9)
    assert true_risk(problem, risk, policy) / money == pytest.approx(optimum, rel=SOLVERS[solver])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("sense", ["min", "max"])
def test_two_stages_give_the_two_stage_answer(solver, sense):
    sign = 1 if sense == "min" else -1
    law = np.random.default_rng(0).uniform([2, 0.5, 1, 1], [9, 1, 3, 2], (12, 4))
    second = {
        "q": sign * np.array([4.0, 7.0]),
        "T": [[1.0]],
        "W": [[1.0, 1.0]],
        "h": [0.0],
        "random": [("h", 0), ("T", 0, 0), ("upper", 0), rg.RandomEntry("c", 0, 3, factor=sign)],
        "recourse_bounds": (0, None),
    }
    risk = rg.MeanCVaR(0.75, 0.5)
    two = rg.TwoStageProblem(law, c=[0], integrality=1, sense=sense, **second)
    solution = two.solve(risk, law)
    stages = [rg.Stage(q=[0], integrality=1), rg.Stage(law, **second)]
    policy = rg.MultistageProblem(stages, sense=sense, solver=solver).train(risk, random_state=0)
    assert policy.x == pytest.approx(solution.x)
    assert_bounds_closely(policy, solution.value, 1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_bet_on_a_later_coin_gains_nothing(solver):
    stages = [
        rg.Stage(q=[0]),
        rg.Stage([0, 1], q=[0], bounds=(-1, 1), random=[("offset",)]),
        rg.Stage([-1, 1], q=[0], random=[("c", 0)]),
    ]
    problem = rg.MultistageProblem(stages, solver=solver)
    policy = problem.train(rg.Expectation(), random_state=0)
    # With foresight the bet would win 1, and the mean cost would be -0.5.
    assert policy.lower_bound == pytest.approx(0.5)
    assert true_risk(problem, rg.Expectation(), policy) == pytest.approx(0.5)


def test_a_tree_lets_a_policy_learn_from_a_signal():
    stages = [rg.Stage(q=[0]), rg.Stage(q=[0], bounds=(-1, 1)), rg.Stage(q=[0], random=[("c", 0)])]
    tree = rg.ScenarioTree([[0, 0, 1, 1], [-1, 1, -1, 1]], [0.4, 0.1, 0.1, 0.4])
    policy = rg.MultistageProblem(stages, tree=tree).train(rg.Expectation())
    assert policy.lower_bound == pytest.approx(-0.6)


def test_a_cost_to_go_without_a_lower_bound_needs_none():
    """Stock costs 2, sells for 5 up to the demand, and any amount is taken back for 1."""
    sell = {"T": [[-1, 0]], "W": [[1, 1]], "h": [0], "row_sense": "==", "random": [("upper", 1)]}
    stages = [
        rg.Stage(q=[2, 0]),
        rg.Stage([1e3, 2e4], q=[0, -5], **sell),
        rg.Stage([1e3, 2e4], q=[-1, -5], **sell),
    ]
    policy = rg.MultistageProblem(stages, solver="cuts").train(rg.Expectation(), random_state=0)
    assert policy.lower_bound == pytest.approx(21_000 - 4 * (2_000 + 3 * 21_000) / 4)


def test_feasibility_cuts_prepare_for_the_worst_path():
    draw = {"q": [0], "T": [[1]], "W": [[-1]], "h": [0], "row_sense": "==", "random": [("h", 0)]}
    stages = [rg.Stage(q=[1]), *[rg.Stage(rg.Discrete([1, 5], [0.99, 0.01]), **draw)] * 4]
    problem = rg.MultistageProblem(stages, solver="cuts")
    assert problem.train(rg.CVaR(0.5), random_state=0).x == pytest.approx([20])
    with pytest.raises(rg.InfeasibleError, match="after this first decision"):
        problem.train(rg.CVaR(0.5), first_stage=[7], random_state=0)
    # Only one path in a hundred million needs more than 19.
    with pytest.raises(rg.InfeasibleError, match="after this first decision"):
        rg.exact_gap(problem, rg.CVaR(0.5), [19])
    with pytest.raises(rg.InfeasibleError, match="no feasible decision in stage 4"):
        problem.losses(problem.train(rg.CVaR(0.5), random_state=0), [[5, 5, 5, 6]])


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_policy_wastes_nothing_on_paths_that_cvar_ignores(solver):
    problem = reservoir(prices=SHORT, solver=solver)
    simulation = problem.simulate(problem.train(rg.CVaR(0.9), random_state=0), 200, 0)
    _, _, spill, thermal, unserved = simulation.decisions[-1].T
    assert (np.minimum(spill, thermal + unserved) < 1e-6).all()


def test_a_path_costs_the_same_whichever_others_are_simulated_with_it():
    problem = reservoir(stats.uniform(0, 150), prices=(60, 60, 60, 60))
    policy = problem.train(rg.CVaR(0.9), n_branches=8, max_iterations=30, random_state=0)
    paths = problem.sample(300, random_state=1)
    alone = [problem.losses(policy, path[None])[0] for path in paths[:25]]
    together = problem.losses(pickle.loads(pickle.dumps(policy)), paths)
    np.testing.assert_allclose(together[:25], alone, rtol=1e-7)


def test_integers_in_later_stages_are_solved_on_a_small_tree():
    crates = rg.Stage([1, 4], q=[1], W=[[3]], h=[0], random=[("h", 0)], integrality=1)
    problem = rg.MultistageProblem([rg.Stage(q=[1]), crates, crates])
    assert problem.train(rg.Expectation()).lower_bound == pytest.approx(3, rel=1e-5)
    with pytest.raises(rg.InputError, match="integer variables only in the first stage"):
        problem.set_params(solver="cuts").train(rg.Expectation())


@pytest.mark.parametrize(
    ("inflow", "risk", "options", "message"),
    [
        (stats.uniform(0, 9), rg.EVaR(0.5), {}, "sampled tree needs SDDP.* not EVaR"),
        (stats.uniform(0, 9), rg.CVaR(0.5), {"solver": "direct"}, "must be sampled"),
        (np.arange(99), rg.Expectile(0.8), {}, "too many to solve exactly"),
        ([0, 9], rg.MeanVariance(1), {}, "not monotone"),
    ],
)
def test_what_no_method_takes_is_refused(inflow, risk, options, message):
    with pytest.raises(rg.InputError, match=message):
        reservoir(inflow, **options).train(risk)


def test_the_progress_bar_shows_the_bound(capsys):
    reservoir(prices=SHORT, solver="cuts").train(rg.Expectation(), verbose=True)
    assert "lower bound" in capsys.readouterr().err


def test_a_stage_that_is_changed_or_added_after_a_solve_counts():
    def optimum():
        return problem.train(rg.Expectation()).lower_bound

    buy = rg.Stage([0, 10], q=[1], W=[[1]], h=[0], random=[("h", 0)])
    problem = rg.MultistageProblem([rg.Stage(q=[0]), buy])
    assert optimum() == pytest.approx(5)
    buy.q = [2]
    assert optimum() == pytest.approx(10)
    buy.distribution = [0, 20]
    assert optimum() == pytest.approx(20)
    problem.stages.append(buy)
    assert optimum() == pytest.approx(40)


def test_a_subclass_that_draws_other_paths_than_its_stages_is_refused():
    class Wet(rg.MultistageProblem):
        def sample(self, n, random_state=None, sampling="iid"):
            return np.random.default_rng(random_state).uniform(140, 150, (n, 4))

    with pytest.raises(rg.InputError, match="overrides sample"):
        rg.assess(Wet(reservoir().stages), rg.Expectation(), [20, 100, 0, 50, 0])


@pytest.mark.parametrize("seed", range(4))
def test_training_does_not_settle_before_it_has_seen_a_rare_drought(seed):
    inflow = rg.Discrete([0, 140, 160], [0.02, 0.49, 0.49])
    prices = (5, 6, 8, 10, 9, 7, 6)
    mean = rg.Expectation()
    optimum = true_risk(reservoir(inflow, prices), mean, reservoir(inflow, prices).train(mean))
    policy = reservoir(inflow, prices, solver="cuts").train(mean, random_state=seed)
    assert_bounds_closely(policy, optimum, 1e-4)


def test_steered_paths_do_not_hide_a_rare_gain_of_the_usual_states():
    """A plant that has not broken down in four stages can sell in a rare price spike."""
    breakdown = rg.Discrete([[1.0, 0.0], [0.0, 100.0]], [0.999, 0.001])
    needs_plant = {"T": [[1]], "W": [[-1]], "h": [0]}
    run = rg.Stage(breakdown, q=[-0.01], random=[("upper", 0), ("offset",)], **needs_plant)
    spike = (np.arange(64) == 0).astype(float)
    sell = rg.Stage(spike, q=[-64], random=[("upper", 0)], **needs_plant)
    problem = rg.MultistageProblem([rg.Stage(q=[0], bounds=(1, 1)), *[run] * 4, sell])
    policies = [
        problem.train(rg.Entropic(1e-6), n_branches=2, tolerance=0.01, random_state=seed)
        for seed in range(3)
    ]
    # The measure is all but the mean, so the spike is worth 1 to a plant that runs.
    assert np.mean([policy.unseen_gain for policy in policies]) >= 0.999**4


@pytest.mark.parametrize("solver", ["direct", "cuts"])
def test_a_huge_penalty_makes_an_entropic_problem_neither_infeasible_nor_unbounded(solver):
    """The variables are what is bought, what is kept, and the shortage."""
    stock = {"h": [0], "row_sense": "=="}
    first = rg.Stage(q=[1, 0.1, 1e9], W=[[1, -1, 0]], bounds=[(0, 15), (0, None), (0, 0)], **stock)
    later = rg.Stage(
        rg.Discrete([[2.0], [5.0], [8.0], [40.0]], [0.4, 0.35, 0.24, 0.01]),
        q=[1.5, 0.1, 1e9],
        T=[[0, 1, 0]],
        W=[[1, -1, 1]],
        random=[("h", 0)],
        bounds=[(0, 6), (0, None), (0, None)],
        **stock,
    )
    problem = rg.MultistageProblem([first, later, later, later], solver=solver)
    # Only the worst path counts. It buys all that it can, and is still short of 87 units.
    optimum = 15 * 1.1 + 18 * 1.5 + 87e9 + np.log(0.01**3)
    bound = problem.train(rg.Entropic(1), random_state=0).lower_bound
    assert optimum * (1 - 1e-6) <= bound <= optimum
