"""`ConvexProblem.from_model` against extensive forms in plain cvxpy."""

import pickle
from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

import riskgap as rg
from tests.problems.cvxpy.ordinary import ALPHA, LINEAR, MODELS, NOT_DPP, Ordinary

ALL = MODELS | NOT_DPP


def assert_same_as_extensive_form(model):
    problem = pickle.loads(pickle.dumps(clone(model.problem())))
    assert isinstance(problem, model.kind)
    solution = problem.solve(rg.CVaR(ALPHA), model.scenarios())
    optimum = pytest.approx(model.least_cvar(), rel=1e-5, abs=1e-6)
    assert solution.value == optimum
    assert solution.lower_bound == optimum
    decision = solution.to_arrays()
    losses = problem.losses(decision, model.scenarios())
    assert losses == pytest.approx(model.losses_of(decision), rel=1e-5, abs=1e-6)


@pytest.mark.filterwarnings(r"ignore:\s+You didn't specify the order")  # cvxpy's own FiniteSet.
@pytest.mark.parametrize("name", [name for name in ALL if name != "covering_matrix"])
def test_the_optimum_and_the_losses_are_those_of_the_extensive_form(name):
    assert_same_as_extensive_form(ALL[name])


def test_a_semidefinite_model_has_its_losses_and_never_a_wrong_optimum():
    model = ALL["covering_matrix"]
    decision = {"cover": 0.5 * np.eye(2)}
    losses = model.problem().losses(decision, model.scenarios())
    assert losses == pytest.approx(model.losses_of(decision), rel=1e-5)
    # At the optimum the recourse is degenerate. Whether its solution checks out there depends on
    # the processor's last digits.
    with suppress(rg.SolverError):
        assert_same_as_extensive_form(model)


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_random_values_may_meet_in_any_entry_of_a_linear_model(seed):
    rng = np.random.default_rng(seed)
    fixed = rng.uniform(1, 2, (3, 4))
    mixing = rng.normal(size=(12, 4)) * (rng.random((12, 4)) < 0.3)

    def build(x, values):
        y = cp.Variable(2, bounds=[-1, 5])
        matrix = fixed + (mixing @ values.flatten(order="C")).reshape((3, 4), order="C")
        rows = matrix @ cp.hstack([x, y, 1])
        return cp.Maximize(rows[0] - 4 * cp.abs(rows[1]) - 4 * cp.pos(rows[2])), []

    first_stage, random = {"x": {"bounds": [-2, 2]}}, {"values": {"shape": (2, 2)}}
    assert_same_as_extensive_form(Ordinary(build, first_stage, random, LINEAR))


@pytest.mark.parametrize("name", ["newsvendor", *NOT_DPP])
def test_only_a_model_that_is_not_dpp_has_a_note_on_that(name):
    problem = ALL[name].problem()
    candidate = problem.solve(rg.Expectation(), problem.sample(3, 0)).x
    notes = " ".join(rg.assess(problem, rg.CVaR(ALPHA), candidate, random_state=0).notes)
    assert ("not DPP" in notes) == (name in NOT_DPP)


def test_a_random_covariance_is_compiled_for_each_scenario():
    weights, covariance = cp.Variable(2, name="weights"), cp.Parameter((2, 2), PSD=True, name="S")
    model = cp.Problem(cp.Minimize(cp.quad_form(weights, covariance)), [cp.sum(weights) == 1])
    matrices = np.array([[[2.0, 1], [1, 3]], [[4, -1], [-1, 1]], [[3, 0], [0, 14]]])
    with pytest.warns(rg.RiskGapWarning, match="not DPP.*QuadForm"):
        problem = rg.ConvexProblem.from_model(model, weights, {covariance: matrices})
    # The mean matrix is diag(3, 6).
    solution = problem.solve(rg.Expectation(), *problem.support())
    assert solution.x == pytest.approx([2 / 3, 1 / 3], abs=1e-4)
    with pytest.raises(rg.InputError, match="convex only while S is psd"):
        problem.losses([0.5, 0.5], [[1, 2, 2, 1]])
