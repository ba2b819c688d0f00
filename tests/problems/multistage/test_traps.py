"""Trees that mislead, and training that stalls far from the optimum."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse

import riskgap as rg

# The variables are the stored, released and spilled water, and cheap and dear fuel.
COST = [0, 0, 0, 1, 5]
BOUNDS = [(0, 100), (0, None), (0, None), (0, 20), (0, None)]
W = np.array([[1, 1, 1, 0, 0], [0, 1, 0, 1, 1]])
T = np.array([[-1, 0, 0, 0, 0], [0, 0, 0, 0, 0]])


@pytest.mark.parametrize("decimals", [6, 0, -1])
def test_a_history_as_a_tree_is_warned_about_even_if_some_years_tie(decimals):
    years = np.random.default_rng(0).exponential(22, (40, 11)).round(decimals)
    with pytest.warns(rg.RiskGapWarning, match="knows the future.*drops the dependence.*variable"):
        rg.ScenarioTree(list(years.T))


@pytest.mark.parametrize(
    "observed",
    [
        np.indices((3, 3, 3)).reshape(3, -1),
        [np.arange(40)],
        [np.arange(40), np.zeros(40), np.ones(40)],
        [np.zeros(40), np.arange(40)],
    ],
    ids=["branching", "two stages", "nothing random later", "late branching"],
)
def test_a_tree_that_hides_the_future_is_quiet(observed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rg.ScenarioTree(list(observed))
    assert not caught


def least_mean_cost(inflows, depth):
    k = len(inflows)
    chances = [k**-t for t in range(depth + 1) for _ in range(k**t)]
    n = len(chances)
    links = sparse.coo_array((np.ones(n - 1), (np.arange(1, n), np.arange(n - 1) // k)), (n, n))
    rows = sparse.kron(sparse.eye(n), W) + sparse.kron(links, T)
    limits = np.column_stack([[60, *np.resize(inflows, n - 1)], np.full(n, 50)]).ravel()
    return optimize.linprog(np.kron(chances, COST), A_eq=rows, b_eq=limits, bounds=BOUNDS * n).fun


@pytest.mark.parametrize(
    ("inflows", "depth", "seeds"),
    [([30, 45, 60, 70, 75], 4, [7, 24, 50, 75, 89]), ([30, 70, 95], 5, range(8, 14))],
)
def test_a_bound_that_has_settled_is_near_the_optimum(inflows, depth, seeds):
    """All the cost lies on a few dry paths, so a bound can stall before any path meets them."""
    stage = partial(rg.Stage, q=COST, W=W, bounds=BOUNDS, row_sense="==")
    later = stage(inflows, T=T, h=[0, 50], random=[("h", 0)])
    problem = rg.MultistageProblem([stage(h=[60, 50]), *[later] * depth], solver="cuts")
    optimum = least_mean_cost(inflows, depth)
    for seed in seeds:
        policy = problem.train(rg.Expectation(), random_state=seed)
        assert policy.status == "settled"
        assert optimum * (1 - 2e-4) <= policy.lower_bound <= optimum * (1 + 1e-9)


def test_the_tables_of_a_tree_are_matched_by_their_labels():
    second = pd.Series([9.0, 0.0, 5.0], index=list("abc"))
    third = pd.Series([1.0, 2.0, 3.0], index=list("abc"))
    chances = pd.Series([0.5, 0.3, 0.2], index=list("abc"))
    paths, probabilities = rg.ScenarioTree([second.sort_values(), third], chances).support()
    assert np.c_[paths, probabilities].tolist() == [[0, 2, 0.3], [5, 3, 0.2], [9, 1, 0.5]]


@pytest.mark.parametrize("solver", ["direct", "cuts"])
@pytest.mark.parametrize("angle", [1e-12, 1e-13])
def test_nearly_parallel_columns_of_a_stage_are_refused(solver, angle):
    """Far along both of the first columns, the shortage is covered for half a unit."""
    later = rg.Stage(
        [1, 2],
        q=[1 + angle / 2, -1 + angle / 2, 3],
        W=[[1, -1, 0], [1 + angle, -1 + angle, 1]],
        h=[0, 0],
        row_sense=["==", ">="],
        random=[("h", 1)],
    )
    with pytest.raises(rg.SolverError, match="almost cancel"):
        rg.MultistageProblem([rg.Stage(q=[1]), later], solver=solver).train(rg.Expectation())
