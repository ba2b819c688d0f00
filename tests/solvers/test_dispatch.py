"""Which method runs, what a hand-over says, and what every result must pass."""

import logging

import numpy as np
import pytest

import riskgap as rg
from riskgap.solvers import (
    SampleModel,
    SolverOptions,
    Tangents,
    _dispatch,
    check_lower_bound,
    minimize,
)
from riskgap.solvers._result import Incumbent
from riskgap.solvers.methods._base import Method

RETURNS = np.random.default_rng(0).normal(0.01, 0.05, (40, 3))
DEMAND = np.linspace(0.5, 9.5, 20)
NEWSVENDOR = rg.datasets.make_newsvendor
# The first asset loses 1 and the second 2, so the least risk is 1.
CERTAIN = -np.array([[1.0, 2.0]])


@pytest.mark.parametrize(
    ("problem", "risk", "scenarios", "method"),
    [
        (rg.Portfolio(RETURNS), rg.CVaR(0.8), RETURNS, "cvar-dual"),
        (rg.Portfolio(RETURNS), rg.Entropic(5), RETURNS, "newton"),
        (rg.Portfolio(RETURNS), rg.ExponentialSpectral(5), RETURNS, "spectral-dual"),
        (rg.Portfolio(RETURNS), rg.EVaR(0.5), RETURNS, "benders"),
        (rg.Portfolio(RETURNS, solver="cuts"), rg.CVaR(0.8), RETURNS, "benders"),
        (rg.Portfolio(RETURNS, solver="ECOS"), rg.CVaR(0.8), RETURNS, "conic"),
        (NEWSVENDOR(), rg.CVaR(0.8), DEMAND, "benders"),
        (NEWSVENDOR(), rg.CVaR(0.8), DEMAND[:5], "extensive-form"),
        (
            rg.Portfolio(RETURNS, solver="direct"),
            rg.PowerSpectral(2),
            RETURNS,
            "outer-approximation",
        ),
    ],
)
def test_a_solution_names_the_method_that_found_it(problem, risk, scenarios, method):
    assert problem.solve(risk, scenarios).method == method


class Claims(Method):
    """A method that returns whatever it is told to."""

    name = "claims"

    def __init__(self, x, lower_bound):
        self.found = Incumbent(np.array(x, dtype=float), lower_bound)

    def accepts(self, task):
        return True

    def minimize(self, task):
        return self.found


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (Claims([1, 0], 1.5), "no valid lower bound"),
        (Claims([0.5, 0], 0.5), "infeasible"),
        (Claims([1, 0], -np.inf), "no valid lower bound"),
        (Claims([0, 1], 0.0), "stalled at a gap of 2"),
    ],
)
def test_a_method_that_fails_its_checks_hands_over_and_logs_why(monkeypatch, caplog, method, cause):
    monkeypatch.setattr(_dispatch, "METHODS", (method, *_dispatch.METHODS))
    with caplog.at_level(logging.INFO, "riskgap.solvers"):
        solution = rg.Portfolio(CERTAIN).solve(rg.Expectation(), CERTAIN)
    assert solution.method == "cvar-dual"
    assert solution.lower_bound == pytest.approx(1)
    [message] = caplog.messages
    assert message.startswith("claims") and cause in message


def test_of_several_stalled_methods_the_tightest_bound_is_kept(monkeypatch):
    monkeypatch.setattr(_dispatch, "METHODS", [Claims([1, 0], b) for b in (0.2, 0.7, 0.4)])
    solution = rg.Portfolio(CERTAIN).solve(rg.Expectation(), CERTAIN)
    assert (solution.status, solution.lower_bound) == ("gap", pytest.approx(0.7))


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_a_bound_above_a_feasible_value_is_judged_alike_in_any_unit(unit):
    assert check_lower_bound(1.000001 * unit, unit, unit) / unit == pytest.approx(0.999999, 1e-9)
    with pytest.raises(rg.SolverError, match="no valid lower bound"):
        check_lower_bound(1.001 * unit, unit, unit)


def test_a_model_written_for_the_first_release_keeps_its_own_tidy():
    class Distance(SampleModel):
        n_scenarios = 3
        n_variables = 1
        region = rg.LinearProblem(np.ones((2, 1)), bounds=(0, 10)).feasible_set()
        integer = False
        points = np.array([1.0, 4.0, 9.0])

        def losses(self, x):
            return np.abs(x - self.points)

        def tangents(self, x, which=None):
            return Tangents(self.losses(x), np.sign(x - self.points)[:, None], np.zeros(3, bool))

        def tidy(self, x):
            self.tidied = True
            return super().tidy(x)

    model = Distance()
    solution = minimize(model, rg.Expectation(), np.full(3, 1 / 3), None, SolverOptions())
    assert solution.lower_bound == pytest.approx(8 / 3)
    assert model.tidied


def test_integer_recourse_has_a_region_but_no_subgradients():
    problem = rg.TwoStageProblem(
        DEMAND, c=[1], q=[3], T=[[1]], W=[[1]], h=[0], random=[("h", 0)], recourse_integrality=1
    )
    model = problem._model(DEMAND[:, None], SolverOptions())
    assert model.region is not None and model.integer_recourse
    assert not model.has_subgradients and not model.integer_first_stage
    with pytest.raises(rg.InputError, match="no subgradients"):
        problem.subgradients([1], DEMAND)
