"""Candidates as people hold them: rounded, with a total, in quotes, or with holdings only."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import riskgap as rg


def portfolio(n_assets=3, **options):
    returns = np.random.default_rng(0).normal(0, 0.02, (40, n_assets))
    return rg.Portfolio(pd.DataFrame(returns).add_prefix("S"), **options)


@pytest.mark.parametrize("weight", [0.33, 0.333, 0.33333, np.float32(0.3333)])
def test_rounded_thirds_become_thirds(weight):
    assert portfolio().check_candidate([weight] * 3) == pytest.approx([1 / 3] * 3, abs=1e-9)


def test_the_note_says_how_far_the_candidate_moved():
    [note] = portfolio().candidate_notes([0.33] * 3)
    assert "by 0.01 in all, and by at most 0.00333 in one variable" in note
    assert portfolio().candidate_notes([0.33, 0.33, 0.34]) == []


@pytest.mark.parametrize(
    "weights", [[0.3, 0.3, 0.3], [0.33, 0.33, 0.32], [0.333, 0.333, 0.332], [0.52, 0.5, -0.02]]
)
def test_a_violation_that_rounding_cannot_explain_is_refused(weights):
    with pytest.raises(rg.InfeasibleError, match="budget|lower bound of S2"):
        portfolio().check_candidate(weights)


def test_assets_that_are_not_held_do_not_make_up_for_a_missing_holding():
    problem = portfolio(100)
    with pytest.raises(rg.InfeasibleError, match="'budget' by 0.05"):
        problem.check_candidate({"S0": 0.5, "S1": 0.45})
    moved = problem.check_candidate({"S0": 0.33, "S1": 0.33, "S2": 0.33})
    assert np.count_nonzero(moved) == 3


def test_a_zero_moves_where_a_constraint_needs_it():
    moved = portfolio(bounds=(0.004, 1)).check_candidate([0.5, 0.5, 0])
    assert moved == pytest.approx([0.498, 0.498, 0.004])


def test_zeros_in_small_units_are_not_taken_for_rounded_values():
    problem = rg.LinearProblem([[1.0, 2.0]], A_eq=[[1, 1]], b_eq=[1e-4])
    with pytest.raises(rg.InfeasibleError):
        problem.check_candidate([0, 0])


def test_integers_stay_put():
    problem = rg.LinearProblem([[1.0, 2.0]], A_eq=[[1000, 3]], b_eq=[2001], integrality=[1, 0])
    assert problem.check_candidate([2, 0.33]).tolist() == [2, pytest.approx(1 / 3)]
    for candidate in ([2, 0.3], [2.001, 0.33]):
        with pytest.raises(rg.InfeasibleError):
            problem.check_candidate(candidate)


def test_the_first_of_two_stages_is_moved_too():
    second = {"q": [3], "T": [[1, 1]], "W": [[1]], "h": [0], "random": [("h", 0)]}
    problem = rg.TwoStageProblem([10.0, 20.0], c=[1, 2], A_ub=[[3, 0]], b_ub=[20], **second)
    assert problem.check_candidate([6.67, 1.25]) == pytest.approx([20 / 3, 1.25])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), decimals=st.integers(2, 6), trades=st.booleans())
def test_a_rounded_solution_is_accepted_and_rounds_back(seed, decimals, trades):
    rng = np.random.default_rng(seed)
    returns = rng.normal(0, 0.02, (40, 8))
    previous = rng.dirichlet(np.full(8, 30))
    exposure = rng.uniform(0.5, 1.5, 8)
    problem = rg.Portfolio(returns, bounds=(0, 1 / 3), A_eq=[exposure], b_eq=[exposure @ previous])
    if trades:
        problem.set_params(previous_weights=previous, max_turnover=0.2)
    rounded = problem.solve(rg.CVaR(0.8), returns).x.round(decimals)
    moved = problem.check_candidate(rounded)
    assert np.abs(moved - rounded).max() <= 0.5001 * 10.0**-decimals
    assert [moved.sum(), exposure @ moved] == pytest.approx([1, exposure @ previous], rel=2e-6)
    assert not trades or np.abs(moved - previous).sum() <= 0.2 + 2e-6


@pytest.mark.parametrize(
    "candidate",
    [
        {"S2": 0.75, "S0": 0.25},
        {"S2": "0.75", "S0": " 25% "},
        pd.Series({"S0": 0.25, "S2": 0.75, "Total": 1.0}),
        pd.DataFrame({"weight": {"S0": "0.25", "S2": "0.75", "TOTAL": "1"}}),
        pd.DataFrame([{"S2": 0.75, "S0": 0.25}]),
    ],
)
def test_a_portfolio_may_list_only_its_holdings(candidate):
    assert portfolio().check_candidate(candidate).tolist() == [0.25, 0, 0.75]


def test_holdings_come_from_a_file_too(tmp_path):
    (tmp_path / "held.csv").write_text("Asset,Weight\nS1,100%\n")
    candidate = rg.read_candidate(tmp_path / "held.csv")
    assert portfolio().check_candidate(candidate).tolist() == [0, 1, 0]


@pytest.mark.parametrize("name", ["s1", "Total"])
def test_an_unknown_holding_is_refused(name):
    with pytest.raises(rg.InputError, match=f"unknown '{name}'"):
        portfolio().check_candidate({"S0": 0.6, name: 0.4})


def test_an_asset_called_total_is_kept():
    problem = rg.Portfolio(pd.DataFrame({"Shell": [0.1, -0.1], "Total": [0.0, 0.1]}), budget=2)
    assert problem.check_candidate({"Shell": 1, "Total": 1}).tolist() == [1, 1]


def test_other_problems_need_every_variable():
    problem = rg.LinearProblem([[1.0, 2.0]], variable_names=["a", "b"])
    with pytest.raises(rg.InputError, match="missing 'b'"):
        problem.check_candidate({"a": 1})


def test_a_name_matches_in_either_unicode_form():
    problem = rg.Portfolio(pd.DataFrame({"Roche": [0.1, -0.1], "Nestle\u0301": [0.0, 0.1]}))
    assert problem.check_candidate({"Nestlé": 1}).tolist() == [0, 1]
