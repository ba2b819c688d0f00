"""A policy in use: single decisions, their duals, and replays."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import riskgap as rg
from tests.multistage_truth import (
    INFLOW,
    optimum_by_paths,
    random_stages,
    reservoir,
    spend_at_once,
)

PRICES = (50, 60, 80, 100)
NESTED = rg.Nested(rg.MeanCVaR(0.8, 0.4))
MEASURES = [rg.Expectation(), rg.CVaR(0.8), rg.MeanCVaR(0.9, 0.3), rg.Entropic(1e-4), NESTED]


def rest_of_reservoir(stage, water, demand=150):
    """Return the stages from `stage` on as a problem of their own, with this much water."""
    problem = reservoir(prices=PRICES[stage:])
    problem.stages[0].h = [water, demand]
    return problem


def value(decision):
    return decision.cost + decision.future


@pytest.mark.parametrize("risk", [rg.Expectation(), rg.Entropic(1e-4), NESTED])
@pytest.mark.parametrize(("stage", "volume", "inflow"), [(1, 7, 13), (1, 171, 50), (2, 93, 0)])
def test_an_exact_policy_answers_off_its_tree_as_a_new_solve_would(risk, stage, volume, inflow):
    decision = reservoir(prices=PRICES).train(risk).decide(stage, {"volume": volume}, inflow)

    def optimum(more_water=0.0, more_demand=0.0):
        problem = rest_of_reservoir(stage, volume + inflow + more_water, 150 + more_demand)
        return problem.train(risk).lower_bound

    assert value(decision) == pytest.approx(optimum(), rel=1e-4)
    assert decision.duals["water"] == pytest.approx((optimum(1) - optimum(-1)) / 2, rel=1e-2)
    assert decision.duals["power"] == pytest.approx((optimum(0, 1) - optimum(0, -1)) / 2, rel=1e-2)


@pytest.mark.parametrize("solver", ["auto", "cuts"])
@pytest.mark.parametrize("risk", MEASURES)
@pytest.mark.parametrize(("money", "water"), [(1, 1), (1e6, 1e-3)])
def test_duals_lie_between_the_finite_differences(solver, risk, money, water):
    risk = risk if risk is NESTED else risk.rescaled(1 / money)
    policy = reservoir(prices=PRICES, money=money, water=water, solver=solver).train(
        risk, random_state=0, explore=True
    )
    for stage, volume, spent in [(1, 33, 2500), (2, 61, 14_000), (3, 12, 21_000)]:
        low, at, high = (
            policy.decide(stage, volume * water, inflow, cost_so_far=spent * money)
            for inflow in (6, 7, 8)
        )
        slope = at.duals["water"] * water / money
        assert (value(at) - value(low)) / money - 0.01 <= slope
        assert slope <= (value(high) - value(at)) / money + 0.01
    assert slope < 0


@pytest.mark.parametrize("solver", ["auto", "cuts"])
@pytest.mark.parametrize("risk", MEASURES)
def test_single_decisions_follow_the_simulation(solver, risk):
    problem = reservoir(prices=PRICES, solver=solver)
    policy = problem.train(risk, random_state=0)
    simulation = problem.simulate(policy, 6, random_state=1)
    assert value(policy.decide(0)) == pytest.approx(policy.lower_bound, rel=2e-4)
    for k, path in enumerate(simulation.paths):
        decision, spent = None, 0.0
        for stage, observed in enumerate([None, *path]):
            decision = policy.decide(stage, decision, observed, cost_so_far=spent)
            spent += decision.cost
            assert decision.x == pytest.approx(simulation.decisions[stage][k], abs=1e-6)
        assert spent == pytest.approx(simulation.losses[k])


def test_the_future_under_cvar_is_the_mean_of_the_next_stages_values():
    problem = reservoir(prices=PRICES)
    policy = problem.train(rg.MeanCVaR(0.8, 0.5))
    first = policy.decide(0)
    after = [policy.decide(1, first, inflow, cost_so_far=first.cost) for inflow in INFLOW.values]
    assert INFLOW.probabilities @ list(map(value, after)) == pytest.approx(first.future)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_the_value_of_a_state_is_the_optimum_of_the_stages_that_remain(seed):
    stages = random_stages(seed)
    assume(len(stages) > 2 and np.isfinite(optimum_by_paths(stages, [0.0], [1.0])))
    policy = rg.MultistageProblem(stages).train(rg.Expectation())
    previous = np.clip(policy.x + np.array([0.3, 0.6, 0]), 0, 3)
    observed = stages[1].distribution.values[0] + 0.25
    second = stages[1]
    h, q, T, W = (part.copy() for part in (second.h, second.q, second.T, second.W))
    h[0], q[0], T[1, 0], W[0, 1] = observed
    first = rg.Stage(q=q, W=W, h=h - T @ previous, bounds=second.bounds, offset=second.offset)
    truth = optimum_by_paths([first, *stages[2:]], [0.0], [1.0])
    assume(truth > -np.inf)
    if truth == np.inf:
        with pytest.raises(rg.InfeasibleError, match="Stage 1 has no decision"):
            policy.decide(1, previous, observed)
    else:
        assert value(policy.decide(1, previous, observed)) == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize("risk", [rg.Expectation(), rg.MeanCVaR(0.8, 0.5)])
def test_stage_0_answers_for_another_initial_storage(risk):
    problem = reservoir(prices=PRICES)
    by_right_side = problem.train(risk).decide(0, None, {"water": 185})
    first = problem.stages[0]
    first.T, first.h, first.initial_state = [[-1], [0]], [20, 150], [100]
    by_state = problem.train(risk).decide(0, [165])
    truth = rest_of_reservoir(0, 185).train(risk).lower_bound
    assert [value(by_right_side), value(by_state)] == pytest.approx([truth] * 2, rel=1e-3)
    assert by_state.x[:3].sum() == pytest.approx(185)


def test_a_cvxpy_model_that_maximises_has_duals_in_its_own_sense():
    cp = pytest.importorskip("cvxpy")
    stock, sold = (
        cp.Variable(2, name="stock", nonneg=True),
        cp.Variable(2, name="sold", nonneg=True),
    )
    before, price = cp.Parameter(2, value=[3, 0.5]), cp.Parameter(name="price", value=1)
    balance, limit = stock + sold == before, cp.sum(sold) <= 2
    balance.label, limit.label = "balance", "limit"
    revenue = price * cp.sum(sold) - 0.25 * cp.abs(sold[1])
    model = cp.Problem(cp.Maximize(revenue), [balance, limit])
    later = rg.Stage.from_model(model, {before: stock}, {price: [2, 6]})
    problem = rg.MultistageProblem([rg.Stage.from_model(model, {before: stock}), later])
    policy = problem.train(rg.Expectation())

    decision = policy.decide(0, {"stock": [1, 0.5]})
    assert (decision.cost, decision.future) == pytest.approx((0, -4 - 0.5 * 3.75))
    assert decision.duals["balance"] == pytest.approx([4, 3.75])
    assert decision.x.names == ("stock[0]", "stock[1]", "sold[0]", "sold[1]")
    last = policy.decide(1, {"stock": [3, 1]}, {"price": 5})
    assert dict(last.duals) == pytest.approx({"balance[0]": 0, "balance[1]": 0, "limit": 5})

    def sell_half(stage, previous, observed):
        assert stage == 0 or observed["price"] == observed[0]
        return {"stock": previous["stock"] / 2, "sold": previous["stock"] / 2}

    assert problem.losses(sell_half, [[2]]) == pytest.approx(-1.75 + 0.0625 - 1.75 + 0.03125)


def test_an_integer_first_stage_has_the_duals_of_what_remains():
    build = rg.Stage(q=[5, 1], W=[[4, -1], [0, 1]], h=[0, 1], integrality=[1, 0])
    later = rg.Stage([0.5, 0.7], q=[3], T=[[0, 1]], W=[[1]], h=[0], random=[("h", 0)])
    decision = rg.MultistageProblem([build, later], solver="cuts").train(rg.Expectation()).decide(0)
    assert [*decision.x, *decision.duals] == pytest.approx([1, 1, 0, 1])


def test_the_value_of_water_is_what_the_next_stage_saves():
    policy = reservoir(prices=(50, 60)).train(rg.Expectation())
    # The first 50 units of a shortfall cost 500 each, and the other 100 cost 60.
    truth = [0.2 * 500 + 0.6 * 60, 0.5 * 60, 0.2 * 60, 0]
    assert list(policy.marginal_values("volume", 0, [25, 75, 125, 175])) == pytest.approx(truth)
    with pytest.raises(rg.InputError, match="a state of stage 0, must be one of 'volume'"):
        policy.marginal_values("hydro")


def test_a_policy_on_a_listed_tree_answers_its_own_nodes():
    stages = reservoir(None, prices=(50, 60, 80)).stages
    tree = rg.ScenarioTree([[0, 0, 90, 90], [0, 90, 0, 90]], [0.4, 0.1, 0.1, 0.4])
    problem = rg.MultistageProblem(stages, tree=tree)
    policy = problem.train(rg.CVaR(0.5))
    decision = policy.decide(1, policy.x, 90)
    assert decision.x == pytest.approx(problem.simulate(policy, paths=[90, 0]).decisions[1][0])
    assert np.isnan([decision.future, *decision.duals]).all()
    with pytest.raises(rg.InputError, match=r"not in the tree.*MarkovChain"):
        policy.decide(1, policy.x, 45)


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((4, [0], 0), {}, "stage must be an integer from 0 to 3"),
        ((1, {"hydro": 3}, 0), {}, r"previous lacks \['volume'\]"),
        ((1, {"volum": 3}, 0), {}, "unknown name 'volum'"),
        ((1, [1, 2], 0), {}, r"previous must have shape \(5,\)"),
        ((1, None, 0), {}, "previous must hold the values of"),
        ((1, 5), {}, "observed must hold the values of"),
        ((1, 5, np.nan), {}, "observed"),
        ((1, -50, 0), {}, "Stage 1 has no decision from this state"),
        ((1, 5, 0), {"regime": 1}, "regime is for a problem whose tree is a MarkovChain"),
        ((0, [80]), {}, "Give the Stage T and initial_state"),
        ((0, None, [80]), {}, "Stage 0 observes nothing"),
    ],
)
def test_a_wrong_question_names_its_fault(arguments, keywords, message):
    policy = reservoir(prices=PRICES, solver="cuts").train(rg.Expectation(), max_iterations=2)
    with pytest.raises(rg.InputError, match=message):
        policy.decide(*arguments, **keywords)


def test_given_paths_are_replayed_in_any_of_their_shapes():
    problem = reservoir(prices=(50, 60, 80))
    years = np.array([[0.0, 150.0], [150.0, 100.0]])
    for paths in (years, years[:, :, None], pd.DataFrame(years, columns=["May", "June"])):
        replay = problem.simulate(spend_at_once, paths=paths)
        assert replay.losses == pytest.approx([1500 + 6000 + 25_000, 1500 + 4000])
    for wrong in (years[:, :1], years[:, None, :], np.zeros((0, 2)), 3.0):
        with pytest.raises(rg.InputError, match=r"paths must have the shape \(paths, 2, 1\)"):
            problem.simulate(spend_at_once, paths=wrong)
    with pytest.raises(rg.InputError, match="either n"):
        problem.simulate(spend_at_once, 5, paths=years)


def test_the_table_of_a_replay_has_the_inflows_the_costs_and_the_duals():
    problem = reservoir(pd.DataFrame({"inflow": [0, 50, 150]}), prices=(50, 60, 80))
    policy = problem.train(rg.Expectation())
    replay = pickle.loads(pickle.dumps(problem.simulate(policy, paths=[[7, 3], [150, 160]])))
    table = replay.to_frame(details=True)
    assert list(table.columns[5:]) == ["inflow", "cost", "dual:water", "dual:power"]
    assert table["cost"].groupby("path").sum().tolist() == pytest.approx(replay.losses)
    # A dry year ends with unserved load, and a wet one with water to spare.
    assert table.xs(2, level="stage")["dual:power"].tolist() == pytest.approx([500, 0])
    assert replay.duals[2]["water"] == pytest.approx([-500, 0])
    assert table.loc[(0, 1), "inflow"] == 7
    assert problem.simulate(spend_at_once, 3, 0).to_frame(details=True).shape == (9, 7)


def test_named_values_work_as_arrays():
    x = reservoir(prices=(50, 60)).train(rg.Expectation()).decide(1, 30, 0).x
    assert x["hydro"] == x[1] == x.to_series()["hydro"] == pickle.loads(pickle.dumps(x))["hydro"]
    assert {type(result) for result in (x + 1, x[1:], np.maximum(x, 0))} == {np.ndarray}
    assert isinstance(x.sum(), float) and isinstance(x @ x, float)
    assert pd.Series(x).tolist() == list(x) == np.round(x, 9).tolist()
    with pytest.raises(KeyError, match="No entry is named 'hydra'"):
        x["hydra"]


@pytest.mark.parametrize("solver", ["auto", "cuts"])
def test_a_policy_decides_by_its_regime(solver):
    # The rain of 150 tends to go on, and so does the drought.
    chain = rg.MarkovChain([[0.9, 0.1], [0.2, 0.8]], [0, 150])
    problem = reservoir(None, (50, 60, 50), tree=chain, solver=solver)
    policy = problem.train(rg.Expectation(), random_state=0, explore=True)
    dry, wet = (policy.decide(1, 0, 60, regime=regime) for regime in (0, 1))
    # Of 60 units, 50 avert a shortfall now. The other 10 save 60 now, or 500 in a drought.
    assert [dry.duals["water"], wet.duals["water"]] == pytest.approx([-0.9 * 500, -0.2 * 500])
    assert policy.marginal_values("volume", 1, [10], regime=1).item() == pytest.approx(100)
    replay = problem.simulate(policy, paths=[[[150, 1], [0, 0]]]).to_frame(details=True)
    assert replay["regime"].tolist()[1:] == [1, 0]
    with pytest.raises(rg.InputError, match="pass regime="):
        policy.decide(1, 0, 60)
    with pytest.raises(rg.InputError, match="no decision for the regime 2"):
        policy.decide(1, 0, 60, regime=2)


def test_a_history_is_replayed_in_the_regimes_that_its_chain_names():
    history = np.random.default_rng(0).uniform(0, 20, (20, 2)) + [[0], [100]] * 10
    problem = reservoir(None, (50, 60, 80), tree=rg.MarkovChain.from_paths(history, 2, 0))
    policy = problem.train(rg.Expectation())
    replay = problem.simulate(policy, paths=history[:2] + 0.5)
    assert replay.paths[:, 1::2].tolist() == [[0, 0], [1, 1]]
    assert problem.simulate(policy, paths=replay.paths).losses == pytest.approx(replay.losses)


@pytest.mark.parametrize("risk", [rg.Expectation(), NESTED])
def test_exploring_gives_the_value_of_states_that_training_does_not_visit(risk, tmp_path):
    # Nothing is ever stored, since thermal power only gets cheaper and there is no shortfall.
    prices, inflow = (90, 80, 70, 60), [50, 100]
    problem = reservoir(inflow, prices, solver="cuts")
    rest = reservoir(inflow, prices[1:])
    rest.stages[0].h = [190 + 100, 150]
    truth = rest.train(risk).lower_bound
    plain, wide = (problem.train(risk, random_state=0, explore=flag) for flag in (False, True))
    plain.save(tmp_path / "plain.json")
    for policy in (plain, rg.read_policy(tmp_path / "plain.json")):
        with pytest.warns(rg.RiskGapWarning, match="volume at .* after stage 1.*explore=True"):
            assert value(policy.decide(1, 190, 100)) < 0.9 * truth
    with pytest.warns(rg.RiskGapWarning, match="explore=True"):
        plain.marginal_values("volume", 1)
    assert value(wide.decide(1, 190, 100)) == pytest.approx(truth, rel=1e-5)
    assert (wide.lower_bound, wide.upper_bound) == (plain.lower_bound, plain.upper_bound)
    assert wide.x.tolist() == plain.x.tolist()
