"""A plain Pyomo model with random Params gives what Pyomo's own solves give."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import clone

import riskgap as rg

pyo = pytest.importorskip("pyomo.environ")
from_model = rg.PyomoProblem.from_model
MEAN = rg.Expectation()
PRODUCTS = ["b", "a"]
LAWS = {"demand": stats.uniform([2, 5], 6), "price": stats.uniform(3, 2), "rate": [0.6, 0.9, 1.0]}


def plant(change=None):
    """Build capacity now. Later, make what it allows and buy the rest of the demand."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(PRODUCTS, mutable=True)  # A random Param needs no value.
    m.price = pyo.Param(mutable=True, initialize=0)
    m.rate = pyo.Param(mutable=True, initialize=1)
    m.wage = pyo.Param(mutable=True, initialize=0.25)
    m.build = pyo.Var(PRODUCTS, bounds=(0, 12))
    m.make = pyo.Var(PRODUCTS, within=pyo.NonNegativeReals)
    m.buy = pyo.Var(PRODUCTS, within=pyo.NonNegativeReals)
    m.space = pyo.Constraint(expr=m.build["a"] + m.build["b"] <= 60 * m.wage)
    m.limit = pyo.Constraint(PRODUCTS, rule=lambda m, p: m.make[p] <= m.rate * m.build[p])
    m.meet = pyo.Constraint(PRODUCTS, rule=lambda m, p: m.make[p] + m.buy[p] >= m.demand[p])
    m.cost = pyo.Objective(
        expr=sum(m.build[p] + m.wage * m.make[p] + m.price * m.buy[p] for p in PRODUCTS)
    )
    if change:
        change(m)
    return m


def least_risk_by_pyomo(change, scenarios, alpha=0.0, fixed=None):
    """Return the least CVaR of the loss, on an extensive form with one block a scenario."""
    form = pyo.ConcreteModel()
    form.build = pyo.Var(PRODUCTS)
    form.level = pyo.Var()
    form.excess = pyo.Var(range(len(scenarios)), bounds=(0, None))
    form.links = pyo.ConstraintList()
    for k, values in enumerate(scenarios.tolist()):
        m = plant(change)
        for param, value in zip([*m.demand.index_set(), m.price, m.rate], values, strict=True):
            (m.demand[param] if isinstance(param, str) else param).set_value(value)
        form.add_component(f"scenario{k}", m)
        m.cost.deactivate()
        form.links.add(form.excess[k] >= int(m.cost.sense) * m.cost.expr - form.level)
        for p in PRODUCTS:
            form.links.add(m.build[p] == form.build[p])
    for p, value in zip(PRODUCTS, () if fixed is None else fixed, strict=False):
        form.build[p].fix(float(value))
    tail = sum(form.excess.values()) / len(scenarios) / (1 - alpha)
    form.risk = pyo.Objective(expr=form.level + tail)
    exact = {"mip_rel_gap": 0, "mip_feasibility_tolerance": 1e-9}
    pyo.SolverFactory("appsi_highs").solve(form, options=exact)
    return pyo.value(form.risk)


def maximised(m):
    m.cost.set_value(m.price * m.demand["a"] - m.cost.expr)
    m.cost.sense = pyo.maximize


def in_millions(m):
    m.cost.set_value(1e6 * m.cost.expr)


def functions_of_several_params(m):
    m.markup = pyo.Expression(expr=pyo.exp(m.rate) / (1 + m.price**2) + abs(m.rate - 0.8))
    m.cost.expr += m.markup * (m.make["a"] + m.build["b"]) + pyo.log(m.price) * m.wage
    m.meet["a"].set_value(
        m.make["a"] / m.rate + pyo.sqrt(m.rate) * m.buy["a"] >= m.demand["a"] * m.rate - m.price / 9
    )


def recourse_bounds(m):
    m.make["a"].setub(m.demand["a"] / 2)
    m.buy["b"].setlb(m.price - 4)  # The domain is the tighter bound where this is negative.
    m.extra = pyo.Var(bounds=(m.rate + 1, 3))
    m.debt = pyo.Var(bounds=(-5, -m.rate))
    m.cost.expr += m.extra - m.debt


def random_first_stage_limits(m):
    m.build["a"].setub(m.price + 1)
    m.permit = pyo.Constraint(expr=m.rate * m.build["b"] <= 3)


def ranges_and_equalities(m):
    m.band = pyo.Constraint(expr=(m.rate, m.buy["a"] + m.wage, 20 + m.price))
    m.meet["b"].set_value(m.make["b"] + m.buy["b"] == m.demand["b"])
    m.sane = pyo.Constraint(expr=m.rate <= m.price)


def integers(m):
    m.build["a"].domain = pyo.NonNegativeIntegers
    m.buy["b"].domain = pyo.NonNegativeIntegers
    m.open = pyo.Var(within=pyo.Binary)
    m.gate = pyo.Constraint(expr=m.buy["a"] <= m.demand["a"] * m.open)
    m.cost.expr += 2 * m.open


def fixed_variables(m):
    m.build["a"].fix(4)
    m.tax = pyo.Var()
    m.tax.fix(0.5)
    m.cost.expr += m.tax * m.price * m.buy["a"]


def blocks(m):
    m.site = pyo.Block([1, 2])
    for k, site in m.site.items():
        site.spare = pyo.Var()
        site.rule = pyo.Constraint(expr=site.spare >= k * m.demand["a"] - m.build["a"])
    m.site[2].deactivate()
    m.cost.expr += m.site[1].spare / 4


@pytest.mark.parametrize(
    "change",
    [
        None,
        maximised,
        in_millions,
        functions_of_several_params,
        recourse_bounds,
        random_first_stage_limits,
        ranges_and_equalities,
        integers,
        pytest.param(fixed_variables, marks=pytest.mark.filterwarnings("ignore:.*tax .fixed at")),
        blocks,
    ],
)
def test_optimum_and_losses_match_pyomos_own_solves(change):
    m = plant(change)
    problem = from_model(m, [m.build], LAWS, solver_params={"HIGHS": {"mip_rel_gap": 0}})
    scenarios = problem.sample(8, random_state=0)
    solution = problem.solve(rg.CVaR(0.5), scenarios)
    truth = least_risk_by_pyomo(change, scenarios, alpha=0.5)
    assert solution.value == pytest.approx(truth, rel=1e-6)
    assert truth - 1e-5 * abs(truth) <= solution.lower_bound <= truth + 1e-9 * abs(truth)
    x = problem.check_candidate(solution.x)
    each = [least_risk_by_pyomo(change, row[None], fixed=x) for row in scenarios[:3]]
    assert problem.losses(x, scenarios[:3]) == pytest.approx(each, rel=1e-6)
    assert problem.sense == ("max" if change is maximised else "min")


OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - 2 * b,
    lambda a, b: -a * b,
    lambda a, b: a / (1 + b**2),
    lambda a, b: abs(a) ** 0.5 + pyo.atan(b),
    lambda a, b: pyo.floor(a) * pyo.cos(b),
    lambda a, b: pyo.Expr_if(a <= 0.2, b, 3),
]
EXPRESSIONS = st.recursive(
    st.sampled_from(["price", "rate", "wage"]),
    lambda parts: st.tuples(st.sampled_from(OPERATIONS), parts, parts),
    max_leaves=6,
)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(EXPRESSIONS)
def test_any_expression_of_params_has_pyomos_value(tree):
    def build(tree):
        return m.component(tree) if isinstance(tree, str) else tree[0](*map(build, tree[1:]))

    m = pyo.ConcreteModel()
    for name in ("price", "rate", "wage"):
        m.add_component(name, pyo.Param(mutable=True, initialize=0.5 * (name == "wage")))
    m.x = pyo.Var(bounds=(0, 5), initialize=2)
    m.cost = pyo.Objective(expr=build(tree) * (m.x + 1) + m.price * m.rate)
    problem = from_model(m, m.x, {("price", "rate"): stats.norm([0, 0])})
    for price, rate in problem.sample(3, 0).tolist():
        m.price.set_value(price)
        m.rate.set_value(rate)
        assert problem.losses([2], [[price, rate]]) == pytest.approx([pyo.value(m.cost)])


def test_a_bound_covers_the_newsvendors_closed_form_gap():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=0)
    m.order = pyo.Var(bounds=(0, 10))
    m.sold = pyo.Var(bounds=(0, m.demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(expr=15 * m.sold - 5 * m.order, sense=pyo.maximize)
    problem = from_model(m, m.order, [(m.demand, stats.uniform(0, 10))])
    # The mean profit is 10 x - 0.75 x^2, which is largest at x = 20 / 3.
    gap = 0.75 * (20 / 3 - 3) ** 2
    options = {"n_samples": 500, "n_replications": 10, "confidence_level": 0.999}
    assert gap <= rg.assess(problem, MEAN, {"order": 3}, random_state=0, **options).high < 1.1 * gap


@pytest.mark.parametrize(
    "random",
    [
        lambda m: {m.demand: [[1, 2]]},
        lambda m: {m.demand: {"a": [2], "b": [1]}},
        lambda m: {m.demand: pd.DataFrame({"a": [2], "b": [1]})},
        lambda m: {m.demand: pd.DataFrame({"demand[a]": [2], "demand[b]": [1]})},
        lambda m: {m.demand: pd.DataFrame([[1, 2]])},
        lambda m: {m.demand: lambda n, rng: np.tile([1, 2], (n, 1))},
        lambda m: {"demand[a]": [2], "demand[b]": [1]},
        lambda m: {("demand[a]", "demand[b]"): [[2, 1]]},
        lambda m: [(m.demand["a"], [2]), (m.demand["b"], [1])],
        lambda m: pyo.ComponentMap([(m.demand["a"], [2]), (m.demand["b"], [1])]),
    ],
)
def test_each_entry_of_an_indexed_param_gets_its_own_column(random):
    m = plant()
    m.price = 4
    problem = from_model(m, "build", random(m))
    # Only a is built: its 2 units are made, and the 1 unit of b is bought.
    x = {"build[a]": 5, "build[b]": 0}
    assert problem.losses(x, problem.sample(1, 0)) == pytest.approx([5 + 2 * 0.25 + 4])
    frame = pd.DataFrame({"demand[a]": [0], "demand[b]": [3]})
    assert problem.losses(x, frame) == pytest.approx([5 + 3 * 4])


def test_one_law_for_an_indexed_param_draws_each_entry_on_its_own():
    m = plant()
    problem = from_model(m, m.build[:], {m.demand: stats.bernoulli(0.25)})
    assert problem.support()[1] == pytest.approx(np.array([9, 3, 3, 1]) / 16)
    assert "drawn independently" in problem.law().notes()[0]


@pytest.mark.parametrize("scheme", ["iid", "lhs"])
def test_a_coefficient_may_be_a_sum_over_thousands_of_params(scheme):
    m = pyo.ConcreteModel()
    m.share = pyo.Param(range(1500), mutable=True, initialize=0)
    m.x = pyo.Var(bounds=(0, 5))
    m.cost = pyo.Objective(expr=sum(share * (m.x - share) for share in m.share.values()))
    problem = from_model(m, m.x, {m.share: stats.uniform()})
    shares = problem.sample(4, 0, scheme)
    assert stats.kstest(shares[0], "uniform").pvalue > 1e-4
    assert problem.losses([2], shares) == pytest.approx((shares * (2 - shares)).sum(axis=1))


@pytest.mark.parametrize("index", [["a", "b", "c"], pyo.Any])
def test_a_sparse_param_has_a_column_for_each_entry_that_it_holds(index):
    m = pyo.ConcreteModel()
    m.toll = pyo.Param(index, mutable=True, initialize={"a": 0, "c": 0})
    m.x = pyo.Var(bounds=(0, 5))
    m.cost = pyo.Objective(expr=m.toll["a"] * m.x + m.toll["c"])
    problem = from_model(m, m.x, {m.toll: [[10, 1]]})
    assert problem.losses([2], problem.sample(1, 0)) == pytest.approx([21])


def test_the_problem_neither_changes_nor_keeps_the_model():
    m = plant()
    problem = from_model(m, [m.build], LAWS, time_limit=9)
    scenarios = problem.sample(4, 0)
    losses = problem.losses([3, 4], scenarios)
    assert m.price.value == 0 and m.build["a"].value is None
    m.wage = 7
    stored = pickle.dumps(clone(problem))
    words = [word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)]
    assert not any(word.startswith("pyomo") for word in words)
    assert np.array_equal(pickle.loads(stored).losses([3, 4], scenarios), losses)
    assert pickle.loads(stored).get_params()["time_limit"] == 9


def test_faults_are_told_in_the_models_names():
    m = plant(lambda m: m.buy["a"].setub(1 / m.rate))
    problem = from_model(m, [m.build], LAWS)
    with pytest.raises(rg.InfeasibleError, match="constraint space by 5"):
        problem.check_candidate([10, 10])
    with pytest.raises(rg.InfeasibleError, match=r"demand\[a\] = 9, price = 3.* is infeasible"):
        problem.losses([1, 1], [[1, 1, 3, 1], [1, 9, 3, 1]])
    with pytest.raises(rg.InputError, match="rate = 0 has a coefficient that is NaN or infinite"):
        problem.losses([1, 1], [[1, 1, 3, 0]])


def immutable(m):
    m.fee = pyo.Param(initialize=1)
    return {"fee": [1]}


def baked_in(m):
    m.fee = pyo.Param(mutable=True, initialize=1)
    m.cost.expr += pyo.value(m.fee) * m.buy["a"]
    return LAWS | {"fee": [1, 2]}


def nonlinear(m):
    m.cost.expr += m.build["a"] ** m.rate
    return LAWS


def external(m):
    m.tariff = pyo.ExternalFunction(lambda price: price)
    m.cost.expr += m.tariff(m.price)
    return LAWS


@pytest.mark.parametrize(
    ("random", "message"),
    [
        (immutable, "mutable=True"),
        (baked_in, "fee is in no active objective"),
        (nonlinear, "cost is nonlinear"),
        (external, "cannot compute"),
        (lambda m: {"price": [1]}, r"demand\[b\] has no value"),
        (lambda m: {}, "at least one"),
        (lambda m: stats.norm(), "must map"),
        (lambda m: {"prize": [1]}, "'prize', which the model does not have"),
        (lambda m: {m.make: [1]}, "takes Pyomo Params"),
        (lambda m: {plant().demand: [1]}, "another model"),
        (lambda m: LAWS | {"demand[a]": [1]}, "two laws"),
        (lambda m: {m.demand: [[1, 2, 3]]}, "each of its 2 values, and has 3"),
        (lambda m: {m.demand: {"c": [1]}}, "'c' is not the index"),
        (lambda m: {m.demand: pd.DataFrame({"a": [1], "c": [1]})}, "must be labelled"),
        (lambda m: {"price": stats.norm}, "law of price .* must be frozen"),
    ],
)
def test_random_params_that_cannot_be_followed_are_refused(random, message):
    m = plant()
    with pytest.raises(rg.InputError, match=message):
        from_model(m, [m.build], random(m))


@pytest.mark.parametrize(
    ("model", "first_stage", "message"),
    [
        (plant, ["build"], "must be a Pyomo ConcreteModel"),
        (pyo.AbstractModel(), ["build"], "create_instance"),
        (plant(), [], "at least one variable"),
        (plant(), ["price"], "takes Pyomo Vars"),
        (plant(), None, "takes Pyomo Vars"),
        (plant(), [plant().build], "another model"),
    ],
)
def test_a_wrong_model_or_first_stage_is_refused(model, first_stage, message):
    with pytest.raises(rg.InputError, match=message):
        from_model(model, first_stage, LAWS)


def test_a_model_in_place_of_a_creator_is_pointed_to_from_model():
    with pytest.raises(rg.InputError, match="from_model"):
        rg.assess(rg.PyomoProblem(plant()), MEAN, [1, 1])


def newsvendor_with(name, component):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param([1, 2], mutable=True, initialize=37)
    m.now = pyo.Var(bounds=(0, None))
    m.later = pyo.Var([1, 2], bounds=(0, None))
    m.meet = pyo.Constraint([1, 2], rule=lambda m, i: m.now + m.later[i] >= m.demand[i])
    m.cost = pyo.Objective(rule=lambda m: m.now + 3 * pyo.quicksum(m.later.values()))
    m.add_component(name, component(m))
    return m


def half(m, i=1):
    return pyo.value(m.demand[i]) / 2


def cap_in_block(block, i):
    block.cap = pyo.Constraint(expr=block.model().later[i] <= half(block.model(), i))


def caps(m):
    yield m.later[1] <= half(m)


FROZEN = {
    "constraint": lambda _: pyo.Constraint([1, 2], rule=lambda m, i: m.later[i] <= half(m, i)),
    "closure": lambda m: pyo.Constraint(rule=lambda _: m.later[1] <= half(m)),
    "skipped": lambda _: pyo.Constraint(
        [1, 2], rule=lambda m, i: m.later[i] <= 5 if half(m, i) > 1e6 else pyo.Constraint.Skip
    ),
    "generator": lambda _: pyo.ConstraintList(rule=caps),
    "bounds": lambda _: pyo.Var([1, 2], bounds=lambda m, i: (0, half(m, i))),
    "derived": lambda _: pyo.Param([1, 2], initialize=lambda m, i: 2 * m.demand[i], mutable=True),
    "assigned": lambda m: pyo.Param(initialize=2 * m.demand[1], mutable=True),
    "named": lambda _: pyo.Expression(rule=lambda m: half(m) * m.now),
    "part": lambda _: pyo.Block([1, 2], rule=cap_in_block),
    "action": lambda _: pyo.BuildAction([1, 2], rule=lambda m, i: m.later[i].setub(half(m, i))),
}


@pytest.mark.parametrize("name", FROZEN)
def test_a_rule_that_reads_the_value_of_a_random_param_is_refused(name):
    m = newsvendor_with(name, FROZEN[name])
    with pytest.raises(rg.InputError, match=f"rule of {name} reads the value"):
        from_model(m, "now", {"demand": [10, 50]})
    assert m.demand.extract_values() == {1: 37, 2: 37}


def test_an_instance_of_an_abstract_model_is_checked_too():
    m = pyo.AbstractModel()
    m.demand = pyo.Param(mutable=True)
    m.now = pyo.Var()
    m.later = pyo.Var(bounds=(0, None))
    m.meet = pyo.Constraint(rule=lambda m: m.now + m.later >= m.demand)
    m.cost = pyo.Objective(rule=lambda m: m.now + 3 * m.later - 4 * pyo.value(m.demand))
    with pytest.raises(rg.InputError, match="rule of cost"):
        from_model(m.create_instance({None: {"demand": {None: 7}}}), "now", {"demand": [1, 2]})


@pytest.mark.filterwarnings("error")
def test_rules_that_read_only_fixed_entries_pass_and_leave_the_model_as_it_was(capfd):
    def add_cap(m):
        m.extra.add(m.later[1] <= 2 * m.demand[1] + half(m, 2))

    m = newsvendor_with("extra", lambda _: pyo.ConstraintList())
    m.demand[2] = 24
    m.action = pyo.BuildAction(rule=add_cap)
    problem = from_model(m, "now", {"demand[1]": [10, 50]})
    assert problem.losses([40], [[50]]) == pytest.approx([70])
    assert len(m.extra) == 1 and capfd.readouterr() == ("", "")


def test_a_value_that_was_read_outside_a_rule_gets_a_warning_or_a_note():
    m = newsvendor_with("cap", lambda m: pyo.Constraint(expr=m.later[1] <= 2 * half(m)))
    with pytest.warns(rg.RiskGapWarning, match=r"fixed number 37, .* demand\[1\]"):
        problem = from_model(m, "now", {"demand": [10, 30]})
    assert "demand[1] had a value" in " ".join(rg.assess(problem, MEAN, [20]).notes)


def test_a_model_whose_decision_is_still_fixed_gets_a_warning():
    with pytest.warns(rg.RiskGapWarning, match="Every first-stage variable is fixed"):
        from_model(plant(lambda m: m.build.fix(3)), "build", LAWS)


def test_new_rows_may_have_the_labels_of_the_table_that_is_the_law():
    history = pd.DataFrame({"a": [4.0, 6.0], "b": [1.0, 2.0], "Spot": [3.0, 5.0]})
    problem = from_model(
        plant(), "build", {"demand": history[["a", "b"]], "price": history[["Spot"]]}
    )
    losses = problem.losses({"build[a]": 4, "build[b]": 0}, history[["Spot", "b", "a"]])
    assert losses == pytest.approx([4 + 1 + 3 * 1, 4 + 1 + 5 * 4])


def test_a_series_by_index_is_not_pooled_into_one_law():
    laws = pd.Series({"a": stats.uniform(10, 1), "b": stats.uniform(0, 1)})
    problem = from_model(plant(), "build", {"demand": laws})
    assert problem.param_names == ["demand[a]", "demand[b]"]
    assert (problem.sample(20, 0) // 10 == [1, 0]).all()
    with pytest.raises(rg.InputError, match=r"law of demand\[a\]"):
        from_model(plant(), "build", {"demand": pd.Series({"a": 10.0, "b": 1.0})})


def test_a_default_that_reads_a_random_param_is_refused():
    def reserve(m):
        m.spare = pyo.Param(PRODUCTS, default=lambda m, p: 2 * pyo.value(m.rate))
        m.reserve = pyo.Constraint(expr=m.buy["a"] >= m.spare["a"])

    model = plant(reserve)
    with pytest.raises(rg.InputError, match="rule of spare reads the value"):
        from_model(model, [model.build], LAWS)
