"""Names, laws, errors and procedures of `ConvexProblem.from_model`."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import riskgap as rg
from riskgap.problems.cvxpy import _convert, _plain
from tests.problems.cvxpy.ordinary import MODELS

from_model = rg.ConvexProblem.from_model
RISK = rg.CVaR(0.5)


class Shop:
    """Order a 2 x 3 matrix at 1 each, and make up for any shortfall at `price`."""

    def __init__(self, penalty=cp.sum):
        self.order = cp.Variable((2, 3), name="order", nonneg=True)
        self.late = cp.Variable((2, 3), name="late", nonneg=True)
        self.demand = cp.Parameter((2, 3), name="demand", nonneg=True)
        self.price = cp.Parameter(name="price", nonneg=True, value=3)
        room = (cp.sum(self.order, axis=1) <= 50).set_label("room")
        cost = cp.sum(self.order) + self.price * penalty(self.late)
        self.model = cp.Problem(cp.Minimize(cost), [room, self.order + self.late >= self.demand])

    def problem(self, law=None):
        law = stats.norm(np.arange(6.0), 1) if law is None else law
        return from_model(self.model, [self.order], {self.demand: law})


BOTH_KINDS = pytest.mark.parametrize("penalty", [cp.sum, cp.sum_squares])
DEMAND = np.arange(6.0).reshape(2, 3)


def test_candidates_and_solutions_go_by_name_and_shape():
    shop = Shop()
    problem = shop.problem()
    solution = problem.solve(RISK, [DEMAND.ravel()])
    assert solution.to_arrays()["order"] == pytest.approx(DEMAND)
    assert solution.to_series()["order[1,0]"] == pytest.approx(3)
    for candidate in ({"order": DEMAND}, {shop.order: DEMAND.tolist()}, solution.to_series()):
        assert problem.losses(candidate, [DEMAND.ravel() + 1]) == pytest.approx([15 + 18])
    with pytest.raises(rg.InputError, match=r"unknown 'order\[2,0\]'"):
        problem.check_candidate({"order": DEMAND.T})


@BOTH_KINDS
def test_a_broken_constraint_is_named_by_its_label(penalty):
    with pytest.raises(rg.InfeasibleError, match="the constraint room"):
        Shop(penalty).problem().check_candidate({"order": 10 * DEMAND})


def test_a_broken_piecewise_constraint_is_named():
    with pytest.raises(rg.InfeasibleError, match="the constraint constraint_1 by"):
        MODELS["rebalancing"].problem().check_candidate([1, 0, 0])


@BOTH_KINDS
def test_the_problem_and_the_users_objects_do_not_affect_each_other(penalty):
    shop = Shop(penalty)
    shop.order.value = DEMAND
    problem = shop.problem()
    assert problem.solve(RISK, [np.zeros(6)]).value == pytest.approx(0, abs=1e-6)
    assert shop.order.value == pytest.approx(DEMAND)
    assert (shop.late.value, shop.demand.value, shop.model.status) == (None, None, None)
    assert [constraint.label for constraint in shop.model.constraints] == ["room", None]
    shop.price.value = 100
    assert problem.losses(np.zeros(6), [np.ones(6)]) == pytest.approx([18], rel=1e-6)


def test_a_table_is_matched_by_its_labels():
    shop = Shop()
    names = [f"demand[{i},{j}]" for i in range(2) for j in range(3)]
    table = pd.DataFrame([[*DEMAND.ravel(), 2]], columns=[*names, "price"]).iloc[:, ::-1]
    problem = from_model(shop.model, "order", {(shop.demand, "price"): table})
    for scenarios in (problem.sample(1), table.iloc[:, ::-1]):
        assert problem.losses({"order": np.triu(DEMAND)}, scenarios) == pytest.approx([12 + 2 * 3])
    with pytest.raises(rg.InputError, match="unknown 'Price'.*Pass an array"):
        from_model(shop.model, "order", {("demand", "price"): table.rename(columns=str.title)})


def test_the_labels_of_one_parameters_table_are_kept_for_later_tables():
    table = pd.DataFrame([DEMAND.ravel()], columns=list("fedcba"))
    losses = Shop().problem(table).losses({"order": DEMAND}, table.sort_index(axis=1))
    assert losses == pytest.approx([15])


def test_a_law_may_list_matrices_or_serve_each_entry():
    assert Shop().problem(DEMAND[None]).sample(1)[0] == pytest.approx(DEMAND.ravel())
    problem = Shop().problem(stats.expon())
    assert len(np.unique(problem.sample(1, random_state=0))) == 6
    assert "drawn independently" in problem.law().notes()[0]


def test_a_declared_sign_binds_the_law_only_where_convexity_rests_on_it():
    for penalty in (cp.sum, cp.max):
        shop = Shop(penalty)
        problem = from_model(shop.model, "order", {"demand": stats.expon(), "price": [1, 2]})
        assert problem.losses(np.ones(6), [[-1] * 6 + [1]]) == pytest.approx([6])
    with pytest.raises(rg.InputError, match="convex only while price is nonneg"):
        problem.losses(np.ones(6), [[1] * 6 + [-1]])


def test_variables_from_a_loop_may_share_a_name_and_have_any_attribute():
    parts = [cp.Variable(name="part", nonpos=True) for _ in range(2)]
    diagonal = cp.Variable((2, 2), diag=True)
    corner = cp.Variable((2, 2), sparsity=([0], [1]))
    mixed = cp.Variable(2, integer=[(1,)])
    level = cp.Parameter()
    others = cp.sum(diagonal) + cp.sum(corner) + cp.sum(mixed)
    constraints = [part <= np.inf for part in parts] + [diagonal <= level, corner <= 1]
    model = cp.Problem(cp.Maximize(sum(parts) + others), [*constraints, mixed <= level])
    solution = from_model(model, parts, {level: [2.5]}).solve(RISK, [2.5])
    assert solution.to_arrays()["part"] == pytest.approx([0, 0])
    assert solution.value == pytest.approx(-(5 + 1 + 2.5 + 2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda s: (len, [s.order], {s.demand: [1]}), "must be a cvxpy.Problem"),
        (lambda s: (s.model, [], {s.demand: [1]}), "at least one Variable"),
        (lambda s: (s.model, [s.order[0]], {s.demand: [1]}), "whole cvxpy Variables"),
        (lambda s: (s.model, [Shop().order], {s.demand: [1]}), "Use the very Variable"),
        (lambda s: (s.model, [s.order], {}), "at least one Parameter"),
        (lambda s: (s.model, [s.order], {s.late: [1]}), "whole cvxpy Parameters"),
        (lambda s: (s.model, [s.order], {s.price: [1]}), "demand has no value"),
        (lambda s: (s.model, [s.order], {s.demand: [[1, 2]]}), "its 6 values, and has 2"),
        (lambda s: (s.model, [s.order], {s.demand: [1], "demand": [2]}), "listed twice"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(rg.InputError, match=message):
        from_model(*arguments(Shop()))


def test_a_model_that_is_not_convex_is_refused():
    with pytest.raises(rg.InputError, match="convex objective"):
        Shop(lambda late: cp.sum(cp.sqrt(late))).problem()


def test_a_parameter_that_secretly_follows_a_random_one_is_caught():
    x, y, demand = cp.Variable(), cp.Variable(nonneg=True), cp.Parameter(value=1)
    doubled = cp.CallbackParam(lambda: 2 * demand.value)
    model = cp.Problem(cp.Minimize(x + y + demand), [(x + y >= doubled).set_label("meet")])
    with pytest.raises(rg.InputError, match="The constraint meet was not read as it is written"):
        from_model(model, x, {demand: [3, 4]})


@pytest.mark.parametrize("name", ["newsvendor", "production", "log_utility", "covering_matrix"])
def test_a_misread_coefficient_is_caught(name, monkeypatch):
    compile_form = _convert.compile_form

    def misread(model):
        form = compile_form(model)
        form.terms.factors[:] *= 1.1
        return form

    monkeypatch.setattr(_convert, "compile_form", misread)
    with pytest.raises(rg.InputError, match="was not read as it is written"):
        MODELS[name].problem()


def test_a_misread_term_of_the_first_stage_is_caught(monkeypatch):
    summands = _plain.summands
    monkeypatch.setattr(_plain, "summands", lambda cost: summands(cost)[:-1])
    with pytest.raises(rg.InputError, match="The objective was not read"):
        MODELS["markowitz"].problem()


@pytest.mark.parametrize("name", ["production", "markowitz"])
def test_every_procedure_takes_the_problem(name):
    model = MODELS[name]
    problem, risk = model.problem(), rg.CVaR(0.75)
    best = problem.solve(risk, model.scenarios()).to_arrays()
    poor = problem.solve(risk, model.scenarios()[:1]).to_arrays()
    gap = np.sort(model.losses_of(poor))[-3:].mean() - model.least_cvar()
    assert rg.exact_gap(problem, risk, poor) == pytest.approx(gap, rel=1e-4)
    comparison = rg.compare(problem, risk, {"best": best, "poor": poor}, random_state=0)
    assert list(comparison.best) == ["best"]
    sequential = rg.SequentialSAA(problem, risk, tolerance=gap, random_state=0).fit()
    assert rg.exact_gap(problem, risk, sequential.solution_.x) < gap


@pytest.mark.slow
@BOTH_KINDS
def test_workers_give_the_same_bound(penalty):
    problem = pickle.loads(pickle.dumps(Shop(penalty).problem()))
    options = {"n_samples": 40, "n_fresh": 500, "n_replications": 4, "random_state": 0}
    alone, shared = (
        rg.assess(problem, RISK, {"order": DEMAND}, n_jobs=n_jobs, **options) for n_jobs in (1, 2)
    )
    assert shared.high == pytest.approx(alone.high, rel=1e-6)
