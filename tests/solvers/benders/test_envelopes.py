"""The master of envelopes reaches the direct optimum, and a failed search cannot hurt it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import riskgap as rg
from riskgap.solvers.methods.benders import _envelope_master, _oracle
from riskgap.solvers.models import _scaling
from riskgap.solvers.simplex import _search
from riskgap.solvers.simplex._envelopes import AT_MINIMUM, ENDLESS, UNDER_WAY, Envelopes
from riskgap.solvers.stages import _second_stage
from tests.solvers.benders.test_wrong_units import newsvendor
from tests.solvers.stages.second_stages import RandomModel

MEASURES = [rg.CVaR(0.8), rg.Expectation(), rg.MeanCVaR(0.7, weight=0.5)]


@pytest.fixture
def searches(monkeypatch):
    """Let every sample count as large, and list whether each search reached a verdict."""
    monkeypatch.setattr(_oracle, "_MANY_SCENARIOS", 0)
    found = []
    search = _envelope_master.EnvelopeMaster._search

    def listed(*args):
        verdict, vertex = search(*args)
        found.append(verdict != "failed")
        return verdict, vertex

    monkeypatch.setattr(_envelope_master.EnvelopeMaster, "_search", listed)
    return found


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_the_search_finds_the_minimum_of_the_linear_program(seed, whole):
    rng = np.random.default_rng(seed)
    d, n = rng.integers(1, 12), rng.integers(1, 40)
    sizes = rng.integers(1, 6, n)
    table = rng.normal(size=(d + 1, sizes.sum()))
    table = table.round() if whole else table
    weights, costs = rng.uniform(0.1, 1, n), rng.normal(size=d)
    envelopes = Envelopes(costs, table[:d], table[d], np.append(0, sizes.cumsum()), weights)
    rows = np.hstack([table[:d].T, -np.eye(n).repeat(sizes, axis=0)])
    truth = linprog(np.append(costs, weights), rows, -table[d], bounds=(None, None))
    status, vertex = _search.find_minimum(envelopes, rng.normal(size=d))
    assert status == (AT_MINIMUM if truth.success else ENDLESS)
    if truth.success:
        assert envelopes.value(vertex.point) == pytest.approx(truth.fun, abs=1e-7)


def check_against_direct(make_problem, scenarios, risk, weights=None):
    direct = make_problem(solver="direct").solve(risk, scenarios, weights)
    found = make_problem(solver="cuts").solve(risk, scenarios, weights)
    assert found.lower_bound <= direct.value + 1e-8 * np.abs(direct.losses).max()
    assert found.lower_bound == pytest.approx(direct.value, rel=1e-6, abs=1e-6)
    assert found.value == pytest.approx(direct.value, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("risk", MEASURES, ids=repr)
@pytest.mark.parametrize("seed", range(6))
def test_a_solve_reaches_the_direct_optimum_without_the_full_master(seed, risk, searches):
    model = RandomModel(seed, 50, random_costs=seed % 3 == 0, whole=seed % 2, d=10)
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(4, 10)).round(1)
    limits = {"A_ub": rows[:3], "b_ub": np.ones(3), "A_eq": rows[3:], "b_eq": [0.5]}
    weights = rng.uniform(0.1, 1, 50)
    check_against_direct(
        lambda **options: model.problem(**limits, **options), model.scenarios, risk, weights
    )
    assert searches
    assert all(searches)


@pytest.mark.parametrize("money", [1.0, 1e6])
def test_feasibility_cuts_and_decisions_without_upper_bounds(money, searches):
    # Ten stocks meet ten demands. Shortages are cheaper than stock, but at most 1 each.
    demands = np.random.default_rng(0).lognormal(size=(200, 10))
    problem = rg.TwoStageProblem(
        demands,
        c=np.full(10, money),
        q=money * np.linspace(0.5, 400, 10),
        T=np.eye(10),
        W=np.eye(10),
        h=np.zeros(10),
        random=[("h", i) for i in range(10)],
        recourse_bounds=(0, 1),
    )
    stocks = np.sort(demands, axis=0)
    shortages = np.maximum(demands[None] - stocks[:, None], 0).mean(axis=1)
    least = demands.max(axis=0) - 1
    at_least = money * least + problem.q * np.maximum(demands - least, 0).mean(axis=0)
    at_demands = np.where(stocks >= least, money * stocks + problem.q * shortages, np.inf)
    truth = np.minimum(at_least, at_demands.min(axis=0)).sum()
    assert problem.solve(rg.Expectation(), demands).lower_bound == pytest.approx(truth, rel=1e-7)
    assert np.mean(searches) > 0.8


@pytest.mark.parametrize("status", [UNDER_WAY, AT_MINIMUM])
def test_a_search_that_stops_at_its_start_changes_no_bound(status, searches, monkeypatch):
    def faulty(*args):
        return status, _search._first_vertex(*args)

    monkeypatch.setattr(_envelope_master, "find_minimum", faulty)
    model = RandomModel(1, 50, d=10)
    check_against_direct(model.problem, model.scenarios, rg.CVaR(0.8))
    assert searches


@pytest.mark.parametrize("unit", [2.0**-10, 1.0, 2.0**14])
def test_a_slope_too_gentle_for_the_search_is_still_followed(unit, searches, monkeypatch):
    monkeypatch.setattr(_second_stage, "_TINY_ROWS", 0)
    monkeypatch.setattr(_scaling, "_variable_size", lambda *limits: unit)
    problem, demands, least = newsvendor(1e9, 0.01, solver="cuts")
    solution = problem.solve(rg.Expectation(), demands, start=[1.0])
    assert least * (1 - 1e-6) <= solution.lower_bound <= least
    assert searches


def test_an_unbounded_sample_is_reported(searches):
    model = RandomModel(1, 50, m=2, d=10)
    with pytest.raises(rg.UnboundedError):
        model.problem(solver="cuts").set_params(bounds=(None, None)).solve(
            rg.Expectation(), model.scenarios
        )
    assert searches
