"""Whatever cvxpy accepts is solved as cvxpy solves it, or refused by name."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize

import riskgap as rg
from riskgap.solvers.conic._compile import CompiledProblem
from tests.solvers.conic.constructs import DATA, MODELS, tracking

SAMPLE = np.array([[1.0], [2.0], [3.0]])


def solve(model, scenarios=SAMPLE, n_variables=1):
    return rg.ConvexProblem(model, scenarios, n_variables).solve(rg.Expectation(), scenarios)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # cvxpy comments on many of its rarer constructs.
@pytest.mark.parametrize("name", MODELS)
def test_a_construct_has_the_optimum_that_cvxpy_finds(name):
    losses, constraints = MODELS[name](cp.Variable(3), DATA)
    direct = cp.Problem(cp.Minimize(cp.sum(losses) / len(DATA)), constraints)
    direct.solve(solver="HIGHS" if direct.is_mixed_integer() else "CLARABEL")
    solution = solve(MODELS[name], DATA, 3)
    assert solution.lower_bound == pytest.approx(direct.solution.opt_val, abs=1e-5)
    assert solution.value == pytest.approx(direct.solution.opt_val, abs=1e-5)


@pytest.mark.filterwarnings("ignore:(?s).*order of the flatten")
def test_a_finite_set_is_no_interval():
    model = tracking(cp.abs, constraints=lambda x: [cp.FiniteSet(x[0], [0.5, 1.25, 5])])
    assert solve(model, DATA, 3).lower_bound == pytest.approx(3.25)


def distance(x, s):
    return cp.square(x[0] - s[:, 0])


def inner_minimum(x, s):
    def shortfall(demand):
        y = cp.Variable()
        return partial_optimize(cp.Problem(cp.Minimize(3 * y), [y >= demand - x[0], y >= 0]), [y])

    return 2 * x[0] + cp.hstack([shortfall(demand) for demand in s[:, 0]]), [x >= 0]


def perspective(x, s):
    t = cp.Variable(nonneg=True)
    return distance(x, s) + cp.perspective(cp.square(x[0]), t), [t == 2]


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (lambda x, s: (distance(x, s), [x[1:] >= x[:-1]]), 2 / 3),
        (lambda x, s: (distance(x, s), [np.zeros((0, 1)) @ x <= np.zeros(0)]), 2 / 3),
        (lambda x, s: (distance(x, s) + indicator([x[0] <= 1.5]), []), 11 / 12),
        (lambda x, s: (distance(x, s), [cp.NonPos(x[0] - 1.5)]), 11 / 12),
        (inner_minimum, 5),
        (perspective, 2),
    ],
)
@pytest.mark.filterwarnings("ignore:(?s).*NonPos")
def test_a_rare_construct_has_the_optimum_found_by_hand(model, truth):
    assert solve(model).lower_bound == pytest.approx(truth, abs=1e-6)


def test_an_indicator_refuses_a_candidate():
    problem = rg.ConvexProblem(lambda x, s: (distance(x, s) + indicator([x <= 1]), []), SAMPLE, 1)
    with pytest.raises(rg.InfeasibleError, match="by 1"):
        problem.check_candidate([2])


def test_an_atom_that_cvxpy_cannot_compile_is_named():
    class Unfinished(cp.exp):
        pass

    with pytest.raises(rg.InputError, match="Unfinished"):
        solve(lambda x, s: (Unfinished(x[0] - s[:, 0]), [x >= 0]))


def test_the_part_that_is_not_convex_is_named():
    with pytest.raises(rg.InputError, match=r"which ceil\(x\[0\]\) breaks"):
        solve(lambda x, s: (distance(x, s) + cp.ceil(x[0]), []))


def test_a_mistake_in_the_users_function_keeps_its_own_error():
    with pytest.raises(ValueError, match="(?i)dimensions") as caught:
        solve(lambda x, s: (np.ones((3, 2)) @ x, []))
    assert not isinstance(caught.value, rg.RiskGapError)


def newsvendor(upper):
    def model(x, s):
        sold = cp.Variable(len(s), bounds=[0, upper(s[:, 0])])
        return x[0] - 3 * sold, [sold <= x[0], x >= 0, x <= 10]

    return model


@pytest.mark.parametrize("statistic", [np.mean, np.max, np.min, len])
def test_bounds_that_link_the_scenarios_are_refused(statistic):
    demand = np.array([[3.0], [1], [8], [4], [6], [2], [7]])
    with pytest.raises(rg.InputError, match="links its scenarios"):
        solve(newsvendor(statistic), demand)


def test_bounds_from_each_scenarios_own_values_are_no_link():
    assert solve(newsvendor(lambda demand: demand)).value == pytest.approx(-3)


@pytest.mark.parametrize(
    ("corrupt", "message"),
    [
        (lambda limits: np.where(limits == 10, 1000, limits), "violates constraint 2"),
        (lambda limits: np.where(limits == 10, 0.01, limits), "the form's to inf"),
        (lambda limits: np.where(limits == 1, 0.5, limits), "losses add up to"),
    ],
    ids=["lost", "added", "changed"],
)
def test_a_wrong_conversion_to_a_linear_model_is_caught(monkeypatch, corrupt, message):
    def model(x, s):
        return cp.abs(x[0] - s[:, 0]) - 9 * x[1], [x >= 0, x[0] <= 20, x[1] <= 10]

    def misread(self, data, read=CompiledProblem._read_form):
        form = read(self, data)
        return replace(form, limits=corrupt(form.limits))

    assert solve(model, n_variables=2).value == pytest.approx(2 / 3 - 90)
    monkeypatch.setattr(CompiledProblem, "_read_form", misread)
    with pytest.raises(rg.SolverError, match=message):
        solve(model, n_variables=2)
