"""A conic lower bound rests on the data, and on nothing that the solver claims."""

import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import riskgap as rg
from riskgap.solvers.conic import _attempts
from riskgap.solvers.conic._backends import run_solver
from riskgap.solvers.conic._certificate import certify_conic
from riskgap.solvers.conic._compile import CompiledProblem
from riskgap.solvers.conic._scaling import scale
from tests.solvers.conic import models

SCENARIOS = models.draw_scenarios(np.random.default_rng(0))
BEST_MEAN = -SCENARIOS.mean(axis=0).max()


def portfolio(**options):
    options = {"solver": "direct", **options}
    return models.problem_in(models.linear, models.Units(), SCENARIOS, **options)


@pytest.fixture
def solvers_tried(monkeypatch):
    names = []
    monkeypatch.setattr(_attempts, "run_solver", lambda *a: names.append(a[0]) or run_solver(*a))
    return names


def test_one_solve_in_clarabel_settles_an_ordinary_model(solvers_tried):
    assert portfolio().solve(rg.Expectation(), SCENARIOS).value == pytest.approx(BEST_MEAN)
    assert solvers_tried == ["CLARABEL"]


def test_a_solver_that_stops_early_hands_over_to_ecos(solvers_tried):
    solution = portfolio(solver_params={"max_iter": 2}).solve(rg.Expectation(), SCENARIOS)
    assert solution.lower_bound == pytest.approx(BEST_MEAN)
    assert list(dict.fromkeys(solvers_tried)) == ["CLARABEL", "ECOS"]


def test_a_solver_that_claims_a_wrong_optimum_is_not_believed(monkeypatch):
    def solve_another_problem(name, form, *rest):
        if name == "CLARABEL":
            form = type(form)(**{**vars(form), "costs": np.roll(form.costs, 1)})
        return run_solver(name, form, *rest)

    monkeypatch.setattr(_attempts, "run_solver", solve_another_problem)
    with pytest.raises(rg.SolverError, match="did not check out"):
        portfolio(solver="CLARABEL").solve(rg.Expectation(), SCENARIOS)
    assert portfolio().solve(rg.Expectation(), SCENARIOS).lower_bound == pytest.approx(BEST_MEAN)


def in_each_cone(v):
    """Return a constraint in each kind of cone, and the least of -v[0] under it, in closed form."""
    matrix = cp.bmat([[v[1], v[0]], [v[0], v[2]]])
    return [
        (v[0] <= v[1] / 2, -1.0),
        (cp.SOC(v[1], cp.hstack([v[0], 1.0])), -np.sqrt(3)),
        (cp.PSD(matrix), -2.0),
        (cp.ExpCone(v[0], 1, v[1]), -np.log(2)),
        (cp.PowCone3D(v[1], 1, v[0], 0.3), -(2**0.3)),
    ]


@pytest.mark.parametrize("cone", range(5))
@given(seed=st.integers(0, 2**32), noise=st.sampled_from([0, 1e-6, 1e-2, 1, 100]))
def test_any_multipliers_give_a_valid_bound_on_bounded_variables(cone, seed, noise):
    v, rng = cp.Variable(3), np.random.default_rng(seed)
    constraint, truth = in_each_cone(v)[cone]
    problem = cp.Problem(cp.Minimize(-v[0]), [constraint, v >= -3, v <= [3, 2, 2]])
    form = CompiledProblem(problem, keep_quadratic=True).form
    answer = run_solver("CLARABEL", form, {})
    duals = answer.duals + noise * rng.normal(size=answer.duals.shape)
    bound = certify_conic(form, answer._replace(duals=duals)).lower_bound
    assert bound <= truth
    assert noise or bound == pytest.approx(truth)


def test_a_solve_leaves_the_warning_filters_alone(monkeypatch):
    """Threads that overlap in `catch_warnings` leave its filter on for good."""
    problem = models.problem_in(models.quadratic, models.Units(), SCENARIOS)
    expected = problem.solve(rg.CVaR(0.5), SCENARIOS).value
    with monkeypatch.context() as patch:
        for name in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.delattr(warnings, name)
        assert problem.solve(rg.CVaR(0.5), SCENARIOS).value == expected


def test_scaling_leaves_a_form_with_unsorted_indices_as_it_was():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [np.arange(1.0, 7.0).reshape(2, 3) @ x >= 1])
    form = CompiledProblem(problem, keep_quadratic=False).form
    unsorted = replace(form, matrix=form.matrix[:, ::-1])
    assert not unsorted.matrix.has_sorted_indices
    before = unsorted.matrix.toarray()
    scale(unsorted)
    assert np.array_equal(unsorted.matrix.toarray(), before)
