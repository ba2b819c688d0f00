"""Tie-breaks save pivots, and reach neither a loss nor a slope."""

import numpy as np
import pytest
from scipy.optimize import linprog

import riskgap as rg
from riskgap.solvers import count_work
from riskgap.solvers.stages import _tie_breaks


def routing(seed, n_pairs=20, n_links=20, n_routes=8):
    """Return demands that are lost at a cost of 1, unless free routes of any length carry them."""
    rng = np.random.default_rng(seed)
    lengths = rng.integers(1, 7, n_pairs * n_routes)
    links = np.column_stack([rng.permutation(n_links) < length for length in lengths])
    pairs = np.repeat(np.eye(n_pairs), n_routes, axis=1)
    return rg.TwoStageProblem(
        rng.exponential(size=(100, n_pairs)),
        c=np.zeros(n_links),
        q=np.append(np.zeros(len(lengths)), np.ones(n_pairs)),
        T=np.vstack([np.zeros((n_pairs, n_links)), -np.eye(n_links)]),
        W=np.block([[pairs, np.eye(n_pairs)], [links, np.zeros((n_links, n_pairs))]]),
        h=np.zeros(n_pairs + n_links),
        random=[("h", i) for i in range(n_pairs)],
        row_sense=["=="] * n_pairs + ["<="] * n_links,
    )


def test_routes_that_cost_the_same_take_less_work_to_the_same_losses(monkeypatch):
    work = []
    problem = routing(0)
    demands = problem.distribution
    capacity = np.full(20, 2.5)
    W = problem.W
    truth = [linprog(problem.q, W[20:], capacity, W[:20], demand).fun for demand in demands]
    for largest in (_tie_breaks._LARGEST, 0.0):
        monkeypatch.setattr(_tie_breaks, "_LARGEST", largest)
        with count_work() as meter:
            np.testing.assert_allclose(problem.losses(capacity, demands), truth, atol=1e-10)
        work.append(meter.work)
    assert work[0] < 0.75 * work[1]


@pytest.mark.parametrize("saving", [0.0, 1e-7, 1e-3])
def test_a_dense_column_that_is_cheaper_by_a_hair_still_wins(saving, highs_calls):
    demands = np.linspace(1, 5, 50)[:, None]
    # Either variable meets the demand. The second also enters two rows that never bind.
    problem = rg.TwoStageProblem(
        demands,
        c=[0],
        q=[1, 1 - saving],
        T=[[1], [0], [0]],
        W=[[1, 1], [0, 1], [0, 1]],
        h=[0, -1, -1],
        random=[("h", 0)],
    )
    price = 1 - saving
    shortages = demands[:, 0] - 0.5
    np.testing.assert_allclose(problem.losses([0.5], demands), price * shortages, rtol=1e-13)
    np.testing.assert_allclose(problem.subgradients([0.5], demands), -price, rtol=1e-13)
    assert not highs_calls


def test_tie_breaks_do_not_hide_an_unbounded_recourse():
    demands = np.linspace(1, 5, 50)[:, None]
    model = {"c": [0], "q": [1, -1e-6, 1], "T": [[1]], "W": [[1, 1, 1]], "h": [0]}
    with pytest.raises(rg.UnboundedError):
        rg.TwoStageProblem(demands, random=[("h", 0)], **model).losses([0.5], demands)
