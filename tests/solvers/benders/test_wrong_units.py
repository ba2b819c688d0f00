"""A small limit must not shrink the units, and units that are too small must not raise a bound."""

import numpy as np
import pytest

import riskgap as rg
from riskgap.solvers.models import _scaling


def newsvendor(size, floor, **options):
    """Return the problem, its scenarios, and its least mean loss, which lies at some demand."""
    demands = np.linspace(1, 5, 40)[:, None] * size
    model = {"c": [1], "q": [3], "T": [[1]], "W": [[1]], "h": [0], "random": [("h", 0)]}
    problem = rg.TwoStageProblem(demands, **model, bounds=(floor, None), **options)
    least = min(x + 3 * np.maximum(demands - x, 0).mean() for x in demands[:, 0])
    return problem, demands, least


@pytest.mark.parametrize("floor", [1e-6, 0.01, 1.0])
@pytest.mark.parametrize("size", [1e6, 1e9])
def test_a_small_slack_bound_leaves_the_optimum_alone(size, floor):
    problem, demands, least = newsvendor(size, floor)
    solution = problem.solve(rg.Expectation(), demands, start=[1.0])
    assert least * (1 - 1e-6) <= solution.lower_bound <= least


@pytest.mark.parametrize("unit", [2.0**-10, 2.0**-6, 1.0, 2.0**7, 2.0**14])
def test_cuts_find_the_optimum_whatever_units_the_scaling_chose(unit, monkeypatch):
    monkeypatch.setattr(_scaling, "_variable_size", lambda *limits: unit)
    problem, demands, least = newsvendor(1e9, 0.01, solver="cuts")
    solution = problem.solve(rg.Expectation(), demands, start=[1.0])
    assert least * (1 - 1e-6) <= solution.lower_bound <= least


def test_a_right_hand_side_that_is_rounding_noise_does_not_set_the_units():
    returns = np.random.default_rng(0).normal(size=(50, 3))
    equations = {"A_eq": [[1, 1, 1], [1, -1, 0]], "bounds": (-1, 1)}
    noisy = rg.LinearProblem(returns, b_eq=[-0.6, 2e-11], **equations)
    exact = rg.LinearProblem(returns, b_eq=[-0.6, 0.0], **equations)
    expected = exact.solve(rg.CVaR(0.8), returns).value
    assert noisy.solve(rg.CVaR(0.8), returns).value == pytest.approx(expected, rel=1e-6)
