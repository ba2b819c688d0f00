"""A stage from cvxpy whose values come from a tree, which its model knows nothing of."""

import pickle

import cvxpy as cp
import pandas as pd
import pytest

import riskgap as rg

MEAN = rg.Expectation()
TABLE = pd.DataFrame({"demand": [100.0, 200.0], "price": [1.0, 5.0]})
SWAPPED = TABLE[["price", "demand"]]
EVEN = [[0.5, 0.5], [0.5, 0.5]]


def shop(tree, **options):
    """Stock costs 2 at first. A shortage is bought at the price of the day."""
    stock = cp.Variable(name="stock", nonneg=True)
    used, before = cp.Variable(name="used"), cp.Parameter()
    demand, price = cp.Parameter(name="demand"), cp.Parameter(name="price", nonneg=True)
    first = rg.Stage.from_model(cp.Problem(cp.Minimize(2 * stock)))
    model = cp.Problem(cp.Minimize(price * cp.pos(used - before)), [used == demand])
    later = rg.Stage.from_model(model, {before: stock}, [demand, price])
    return rg.MultistageProblem([first, later], tree=tree, **options)


@pytest.mark.parametrize(
    "tree",
    [
        rg.MarkovChain(EVEN, [TABLE, TABLE]),
        rg.MarkovChain(EVEN, [TABLE.set_axis(["load", "tariff"], axis=1), TABLE.to_numpy()]),
        rg.ScenarioTree([TABLE]),
    ],
)
def test_columns_in_the_order_of_the_stage_are_taken(tree):
    # Each of the first 200 units saves at least 2.5.
    problem = pickle.loads(pickle.dumps(shop(tree)))
    assert problem.train(MEAN).lower_bound == pytest.approx(400)


@pytest.mark.parametrize(
    "tree",
    [
        rg.MarkovChain(EVEN, [TABLE, SWAPPED]),
        rg.MarkovChain(EVEN, [rg.Discrete(SWAPPED), SWAPPED]),
        rg.ScenarioTree([SWAPPED]),
    ],
)
def test_columns_in_another_order_are_refused(tree):
    with pytest.raises(rg.InputError, match=r"Stage 1 .*\['price', 'demand'\]"):
        shop(tree).train(MEAN)


@pytest.mark.parametrize("solver", ["direct", "cuts"])
def test_a_sign_that_convexity_needs_is_checked_in_the_tree(solver):
    chain = rg.MarkovChain([[0.9999, 0.0001]] * 2, [TABLE, -TABLE])
    with pytest.raises(rg.InputError, match="Stage 1: .* only while price is nonneg"):
        shop(chain, solver=solver).train(MEAN)


def test_it_is_checked_on_given_paths_too():
    problem = shop(rg.ScenarioTree([TABLE]))
    with pytest.raises(rg.InputError, match="only while price is nonneg"):
        problem.simulate(problem.train(MEAN), paths=[[100, -1]])


def test_decide_takes_a_regime_as_a_simulation_gives_it():
    problem = shop(rg.MarkovChain(EVEN, [TABLE, 2 * TABLE]))
    policy = problem.train(MEAN)
    simulation = problem.simulate(policy, 1, random_state=0)
    *values, regime = simulation.paths[0]
    decision = policy.decide(1, policy.x, values, regime=regime)
    assert decision.cost == pytest.approx(simulation.costs[0, 1])
