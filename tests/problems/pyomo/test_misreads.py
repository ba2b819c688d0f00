"""The model that is solved is the model that was given, or the user is told."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import riskgap as rg
from riskgap.problems.pyomo import _formulas

pyo = pytest.importorskip("pyomo.environ")
gdp = pytest.importorskip("pyomo.gdp")
pytestmark = pytest.mark.filterwarnings("error::riskgap.RiskGapWarning")
from_model = rg.PyomoProblem.from_model
MEAN = rg.Expectation()


def sites(index, used):
    """Stock costs 1 at each site that is used, and a shortfall 3."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(index, mutable=True)
    m.x = pyo.Var(sorted(used), bounds=(0, None))
    m.y = pyo.Var(sorted(used), bounds=(0, None))
    m.meet = pyo.Constraint(used, rule=lambda m, i: m.x[i] + m.y[i] >= m.demand[i])
    m.cost = pyo.Objective(expr=sum(m.x[i] + 3 * m.y[i] for i in used))
    return m


@pytest.mark.parametrize("used", [[1, 2], [2, 1]])
@pytest.mark.parametrize(
    "random",
    [
        lambda m: {"demand": [[100, 10], [120, 20]]},
        lambda m: {"demand[*]": [[100, 10], [120, 20]]},
        lambda m: [(m.demand[:], [[100, 10], [120, 20]])],
        lambda m: {"demand": [[100, 10, 7], [120, 20, 8]]},
        lambda m: {"demand": pd.DataFrame({2: [10, 20], 1: [100, 120]})},
        lambda m: {"demand": pd.DataFrame({3: [7, 8], 2: [10, 20], 1: [100, 120]})},
        lambda m: {"demand": {3: [7, 8], 2: [10, 20], 1: [100, 120]}},
        lambda m: {"demand": pd.Series({3: [7, 8], 2: [10, 20], 1: [100, 120]})},
    ],
)
def test_a_joint_law_reaches_the_right_entries_of_a_sparse_param(used, random):
    m = sites([1, 2, 3], used)
    problem = from_model(m, m.x, random(m))
    # The best stock costs 140, and the candidate 140 + 3 * 90.
    assert rg.exact_gap(problem, MEAN, {"x[1]": 20, "x[2]": 120}) == pytest.approx(270)
    assert len(m.demand) == 2


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.permutations("abcd"), st.permutations("abc"))
def test_columns_follow_the_index_set_whatever_the_order_of_use(index, used):
    demand = {"a": 1, "b": 10, "c": 100}
    law = [[demand[i] for i in index if i in used]]
    problem = from_model(sites(index, used), "x", {"demand": law})
    assert problem.solve(MEAN, *problem.support()).x == pytest.approx([1, 10, 100])


def test_a_slice_of_a_sparse_param_follows_the_index_set():
    m = sites([1, 2], [1, 2])
    m.toll = pyo.Param([1, 2, 3], ["a", "b"], mutable=True)
    m.cost.expr += m.toll[2, "a"] * m.x[2] + m.toll[1, "a"] * m.x[1]
    problem = from_model(m, "x", {"demand": [0], "toll[*,a]": [[10, 100]]})
    assert problem.losses([1, 0], problem.sample(1, 0)) == pytest.approx([11])


def test_an_index_set_without_an_order_needs_labels():
    m = sites(pyo.Any, [2, 1])
    with pytest.raises(rg.InputError, match="has no order"):
        from_model(m, "x", {"demand": [[100, 10]]})
    problem = from_model(m, "x", {"demand": pd.DataFrame({1: [100], 2: [10]})})
    assert problem.losses([100, 0], problem.sample(1, 0)) == pytest.approx([130])


@pytest.mark.parametrize(
    "first_stage", [lambda m: "x[*]", lambda m: ["x[**]"], lambda m: [pyo.Reference(m.x[:])]]
)
def test_wildcards_and_references_name_first_stage_variables(first_stage):
    m = sites([1, 2], [1, 2])
    assert from_model(m, first_stage(m), {"demand": [1, 2]}).names() == ["x[1]", "x[2]"]


def test_a_wildcard_that_matches_nothing_is_refused():
    m = sites([1, 2], [1, 2])
    m.ship = pyo.Var([1, 2], ["a"])
    for nothing in ("ship[*,b]", m.ship[:, "b"], "ship[*]"):
        with pytest.raises(rg.InputError, match="matches nothing|does not have"):
            from_model(m, ["x", nothing], {"demand": [1, 2]})


def stock(change=None, value=None):
    """Stock x costs 1, a fee z as much, and a shortfall y against the demand p costs 3."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(mutable=True) if value is None else pyo.Param(mutable=True, initialize=value)
    m.x = pyo.Var(bounds=(0, 10))
    m.y = pyo.Var(bounds=(0, 20), initialize=0)
    m.z = pyo.Var(bounds=(0, 100))
    m.meet = pyo.Constraint(expr=m.x + m.y >= m.p)
    m.cost = pyo.Objective(expr=m.x + 3 * m.y + m.z)
    if change:
        change(m)
    return m


def problem_of(change=None, value=None):
    return from_model(stock(change, value), "x", {"p": [2, 8]})


def creator_of(change):
    def create(name):
        m = stock(change, value=[2, 8][int(name[-1])])
        sputils.attach_root_node(m, m.x, [m.x])
        return m

    sputils = pytest.importorskip("mpisppy.utils.sputils")
    return rg.PyomoProblem(create, scenario_list=["scen0", "scen1"])


def switch(m):
    m.z.fix(1)
    m.cost.set_value(m.x + pyo.Expr_if(m.z, 3 * m.y, 5 * m.y))


def cubic(m):
    m.cost.set_value(m.x + m.y * (1 + m.p * m.y) ** 2)


@pytest.mark.parametrize("change", [switch, cubic])
def test_a_term_that_is_linear_only_at_the_present_values_is_refused(change):
    with pytest.raises(rg.InputError, match="cost is nonlinear"):
        problem_of(change, value=0)


def test_a_creator_may_switch_by_a_fixed_variable():
    assert rg.exact_gap(creator_of(switch), MEAN, [0]) == pytest.approx(15 - 8)


@pytest.mark.parametrize("convert", [problem_of, creator_of])
@pytest.mark.parametrize("name", ["cost", "meet", "cap"])
@pytest.mark.parametrize("fault", ["coefficient", "constant", "lost terms"])
def test_a_misreading_of_any_cause_is_found_by_name(monkeypatch, convert, name, fault):
    repn = pytest.importorskip("pyomo.repn")
    expand = repn.generate_standard_repn
    n_terms = {"cost": 3, "meet": 2, "cap": 1}[name]

    def misread(expression, **options):
        form = expand(expression, **options)
        if len(form.linear_vars) != n_terms:
            return form
        if fault == "coefficient":
            form.linear_coefs = [1.001 * each for each in form.linear_coefs]
        elif fault == "constant":
            form.constant += 0.01
        else:
            form.linear_vars, form.linear_coefs = (), ()
        return form

    monkeypatch.setattr(repn, "generate_standard_repn", misread)
    with pytest.raises(rg.InputError, match=f"{name} was not read as it is written"):
        convert(lambda m: m.add_component("cap", pyo.Constraint(expr=m.x <= 50))).names()


def test_a_random_bound_is_checked_too(monkeypatch):
    monkeypatch.setitem(_formulas._OPERATIONS, "sqrt", np.log)
    with pytest.raises(rg.InputError, match="z was not read as it is written"):
        problem_of(lambda m: m.z.setlb(pyo.sqrt(m.p)))


def piecewise(rule):
    curve = {"pw_pts": [0, 5, 10], "pw_constr_type": "LB", "pw_repn": "CC"}
    return lambda m: m.add_component("curve", pyo.Piecewise(m.z, m.x, f_rule=rule(m), **curve))


def disjunction(method, **options):
    def change(m):
        m.either = gdp.Disjunction(expr=[[m.z - 2 * m.p >= 0], [m.z >= 50]])
        pyo.TransformationFactory(method).apply_to(m, **options)

    return change


def declared(component):
    return lambda m: m.add_component("part", component(m))


def default(m):
    m.part = pyo.Param([1], mutable=True, default=lambda m, i: 2 * m.p)
    m.z.setlb(m.part[1])


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (piecewise(lambda m: [0, m.p, 5 * m.p]), "curve"),
        (piecewise(lambda m: lambda m, x: m.p * x**2), "curve"),
        (declared(lambda m: pyo.RangeSet(m.p)), "part"),
        (declared(lambda m: pyo.Var(pyo.RangeSet(m.p))), "part"),
        (declared(lambda m: pyo.Var(within=pyo.RangeSet(0, m.p))), "part"),
        (declared(lambda m: pyo.Set(initialize=lambda m: range(m.p.value))), "part"),
        (declared(lambda m: pyo.Set(initialize=[1], filter=lambda m, i: i < m.p.value)), "part"),
        (default, "part"),
    ],
)
def test_a_value_that_pyomo_froze_into_a_component_is_refused(change, name):
    with pytest.raises(rg.InputError, match=f"of {name} .* would not follow the scenario"):
        problem_of(change, value=4)


def test_a_value_in_a_convex_hull_does_not_pass_in_silence():
    """It is refused where Pyomo's hull drops the Param, and older versions keep it."""
    with pytest.raises((rg.InputError, rg.RiskGapWarning), match=r"either_disjuncts\[0\]"):
        problem_of(disjunction("gdp.hull"), value=4)


def assigned(*index):
    def change(m):
        m.fee = pyo.Param(*([each] for each in index), mutable=True, initialize=0)
        m.fee[index or None] = 2 * m.p
        m.z.setlb(m.fee[index or None])

    return change


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda m: m.z.fix(2 * m.p), r"z \(fixed at 8\)"),
        (assigned(), r"fee \(set after"),
        (assigned("a"), r"fee\[a\] \(set after"),
        (disjunction("gdp.bigm"), r"either_disjuncts\[0\] \(transformed"),
    ],
)
def test_a_component_that_could_hide_a_value_is_named(change, name):
    with pytest.warns(rg.RiskGapWarning, match=f"{name}.* Write the Param itself"):
        problem_of(change, value=4)


@pytest.mark.parametrize(
    "change",
    [
        declared(lambda m: pyo.Constraint(expr=m.z == 2 * m.p)),
        disjunction("gdp.bigm", bigM=200),
    ],
)
def test_the_advice_gives_the_right_losses(change):
    assert problem_of(change).losses([6], [2, 8]) == pytest.approx([10, 28])


def spare(**declaration):
    return declared(lambda m: pyo.Var(**declaration))


@pytest.mark.parametrize("convert", [problem_of, creator_of])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.z.fix(150), "z is fixed at 150"),
        (lambda m: m.x.fix(-1), "x is fixed at -1"),
        (lambda m: (m.z.setlb(5), m.z.setub(3), m.z.fix(4)), "z is fixed at 4"),
        (lambda m: (spare(within=pyo.Binary)(m), m.part.fix(0.5)), "must be an integer"),
        (spare(bounds=(200, 100)), "part must be a number from 200 to 100"),
        (spare(bounds=(0.2, 0.8), within=pyo.Integers), "part must be an integer"),
    ],
)
def test_a_variable_without_a_possible_value_is_infeasible(convert, change, message):
    with pytest.raises(rg.InfeasibleError, match=message):
        convert(change).names()


@pytest.mark.parametrize(
    "change",
    [lambda m: (m.z.fix(5), m.z.setlb(m.p)), declared(lambda m: pyo.Var(bounds=(m.p, 5)))],
)
def test_a_random_bound_can_leave_a_fixed_or_unused_variable_without_a_value(change):
    problem = problem_of(change)
    assert np.isfinite(problem.losses([6], [2])).all()
    with pytest.raises(rg.InfeasibleError, match="p = 8 is infeasible"):
        problem.losses([6], [2, 8])


def test_a_variable_may_be_fixed_at_the_value_that_a_solver_gave_it():
    assert problem_of(lambda m: m.z.fix(-1e-9)).losses([6], [8]) == pytest.approx([12])


def test_an_infeasible_scenario_is_found_in_a_few_evaluations(monkeypatch):
    problem = problem_of()
    scenarios = np.linspace(0, 9, 4096)
    scenarios[[3000, 4000]] = 77, 88
    sizes = []
    losses = rg.TwoStageProblem.losses
    monkeypatch.setattr(
        rg.TwoStageProblem, "losses", lambda *given: sizes.append(len(given[2])) or losses(*given)
    )
    with pytest.raises(rg.InfeasibleError, match="p = 77 is infeasible"):
        problem.losses([6], scenarios)
    assert len(sizes) <= 14 and sum(sizes) <= 2 * 4096


def test_a_procedure_prints_its_pyomo_problem():
    problem = from_model(sites(range(9), range(9)), "x", {"demand": stats.uniform()})
    procedure = rg.make_procedure(problem, rg.CVaR(0.9), np.ones(9))
    assert "from_model(9 first-stage variables, 9 random values)" in repr(procedure)
    assert "from_model" in procedure._repr_html_()
