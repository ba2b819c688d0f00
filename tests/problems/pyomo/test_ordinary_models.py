"""Models as users write them convert without a warning, and match an extensive form in Pyomo.

Each function returns a model, its first stage, and the laws. The scenarios are drawn from those,
and the extensive form puts them into copies of the model by the names of the Params.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import riskgap as rg

pyo = pytest.importorskip("pyomo.environ")
pytestmark = pytest.mark.filterwarnings("error::riskgap.RiskGapWarning")
POSITIVE = {"within": pyo.NonNegativeReals}


def farm_from_tables():
    crops = pd.DataFrame(
        {"cost": [150, 230, 260], "price": [170, 150, 36], "mean": [2.5, 3, 20]},
        index=["wheat", "corn", "beets"],
        dtype="float32",
    )
    m = pyo.ConcreteModel()
    m.crops = pyo.Set(initialize=crops.index)
    m.cost = pyo.Param(m.crops, initialize=crops["cost"].astype(float))
    m.harvest = pyo.Param(m.crops, initialize=crops["mean"].to_dict(), mutable=True)
    m.acres = pyo.Var(m.crops, bounds=(0, 300), initialize=lambda m, c: 100 / m.harvest[c])
    m.sold = pyo.Var(m.crops, **POSITIVE)
    m.land = pyo.Constraint(expr=pyo.summation(m.acres) <= 500)
    m.grown = pyo.Constraint(m.crops, rule=lambda m, c: m.sold[c] <= m.harvest[c] * m.acres[c])
    sales = sum(m.sold[c] * crops.at[c, "price"] for c in m.crops)
    m.profit = pyo.Objective(expr=sales - pyo.sum_product(m.cost, m.acres), sense=pyo.maximize)
    years = pd.DataFrame({"beets": [16, 24, 9], "wheat": [2, 3, 0.5], "corn": [2.4, 3.6, 3]})
    return m, m.acres, {m.harvest: years}


def inventory_over_a_range_set():
    m = pyo.ConcreteModel()
    m.n = pyo.Param(initialize=4)
    m.weeks = pyo.RangeSet(m.n)
    m.late = pyo.Set(initialize=m.weeks, filter=lambda m, t: t > 2)
    m.demand = pyo.Param(m.weeks, default=35, mutable=True, validate=lambda m, v, t: v >= 0)
    m.holding = pyo.Param(m.weeks, default=lambda m, t: 0.1 * t, mutable=True)
    m.order = pyo.Var(m.weeks, bounds=(0, 60))
    m.stock = pyo.Var(pyo.RangeSet(0, m.n), **POSITIVE)
    m.short = pyo.Var(m.weeks, bounds=lambda m, t: (0, m.demand[t]))
    m.stock[0].fix(0)

    @m.Constraint(m.weeks)
    def balance(m, t):
        return m.stock[t] == m.stock[t - 1] + m.order[t] + m.short[t] - m.demand[t]

    @m.Objective()
    def cost(m):
        return sum(m.order[t] + m.holding[t] * m.stock[t] + 4 * m.short[t] for t in m.weeks)

    m.check = pyo.BuildCheck(rule=lambda m: pyo.value(m.demand[1]) > 0)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m, "order", {"demand": stats.gamma(9, scale=4)}


def stores_in_blocks():
    def store(b, name):
        b.demand = pyo.Param(mutable=True, initialize=17)
        b.stock = pyo.Var(bounds=(0, 40))
        b.sold = pyo.Var(bounds=(0, b.demand))
        b.limit = pyo.Constraint(expr=b.sold <= b.stock)
        b.profit = pyo.Expression(expr=len(name) * b.sold - 2 * b.stock)

    def office(b):
        b.add_component("rent", pyo.Var(bounds=(3, None)))
        b.share = pyo.Constraint(expr=b.rent >= sum(b.model().store[:].stock) / 9)

    m = pyo.ConcreteModel()
    m.store = pyo.Block(["north", "east"], rule=store)
    m.office = pyo.Block(rule=office)
    m.stocks = pyo.Reference(m.store[:].stock)
    m.profit = pyo.Objective(expr=sum(m.store[:].profit) - m.office.rent, sense=pyo.maximize)
    return m, "store[*].stock", {"store[*].demand": stats.uniform([20, 5], 10)}


def network_with_two_indices():
    m = pyo.ConcreteModel()
    m.arcs = pyo.Set(dimen=2, initialize=[("s", "b"), ("s", "a"), ("a", "b")])
    m.toll = pyo.Param(["s", "a", "b"], ["s", "a", "b"], mutable=True)
    m.pipe = pyo.Var(m.arcs, bounds=(0, 9))
    m.flow = pyo.Var(m.arcs, **POSITIVE)
    m.rules = pyo.ConstraintList()
    for arc in m.arcs:
        m.rules.add(m.flow[arc] <= m.pipe[arc])
    m.rules.add(m.flow["s", "a"] == m.flow["a", "b"])
    m.rules.add(pyo.inequality(5, m.flow["s", "b"] + m.flow["a", "b"], 7))
    m.cost = pyo.Objective(expr=sum(0.3 * m.pipe[a] + m.toll[a] * m.flow[a] for a in m.arcs))
    tolls = pd.DataFrame({("a", "b"): [1, 2, 1], ("s", "b"): [1, 9, 2], ("s", "a"): [3, 0, 1]})
    return m, [m.pipe[:, "b"], m.pipe["s", :]], {"toll": tolls}


def abstract_with_data():
    m = pyo.AbstractModel()
    m.goods = pyo.Set()
    m.price = pyo.Param(m.goods)
    m.demand = pyo.Param(m.goods, mutable=True)
    m.make = pyo.Var(m.goods, within=pyo.NonNegativeIntegers, bounds=(0, 30))
    m.sold = pyo.Var(m.goods, bounds=lambda m, g: (0, m.demand[g]))
    m.made = pyo.Constraint(m.goods, rule=lambda m, g: m.sold[g] <= m.make[g])
    m.cost = pyo.Objective(rule=lambda m: sum(m.make[g] - m.price[g] * m.sold[g] for g in m.goods))
    data = {"goods": {None: ["x", "y"]}, "price": {"x": 3, "y": 5}, "demand": {"x": 11, "y": 12}}
    laws = {"demand": {"y": stats.poisson(4), "x": stats.poisson(14)}}
    return m.create_instance({None: data}), "make", laws


def shop():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=6.5)
    m.now = pyo.Var(bounds=(0, 10))
    m.later = pyo.Var(bounds=(0, 20))
    m.fee = pyo.Var(bounds=(0, 90))
    m.meet = pyo.Constraint(expr=m.now + m.later >= m.demand)
    m.cost = pyo.Objective(expr=m.now + 3 * m.later + m.fee)
    return m, m.now, {"demand": stats.uniform(2, 9)}


def deactivated_parts():
    m, first_stage, laws = shop()
    m.old_cost = pyo.Objective(expr=m.later**2)
    m.old_cost.deactivate()
    m.caps = pyo.Constraint([1, 2], rule=lambda m, k: m.now <= k * m.demand)
    m.caps[1].deactivate()
    m.draft = pyo.Block()
    m.draft.spare = pyo.Var(bounds=(2, -2))
    m.draft.never = pyo.Constraint(expr=m.now >= 99)
    m.draft.deactivate()
    return m, first_stage, laws


def piecewise_tariffs():
    m, first_stage, laws = shop()
    curve = {"pw_pts": [0, 4, 20], "pw_constr_type": "LB", "pw_repn": "CC"}
    m.tariff = pyo.Piecewise(m.fee, m.later, f_rule=lambda m, y: y**0.5, **curve)
    return m, first_stage, laws


def a_disjunction_of_fixed_data():
    gdp = pytest.importorskip("pyomo.gdp")
    m, first_stage, laws = shop()
    m.either = gdp.Disjunction(expr=[[m.later <= 2], [m.fee >= 4]])
    pyo.TransformationFactory("gdp.hull").apply_to(m)
    return m, first_stage, laws


def named_expressions():
    m, first_stage, laws = shop()
    m.rush = pyo.Expression(expr=0.5 + abs(m.demand - 7))
    m.extra = pyo.Expression([1, 2], rule=lambda m, k: m.rush * (m.later + k) / k)
    m.band = pyo.Constraint(expr=(m.demand / 4, m.fee - m.extra[2], 8 * m.demand))
    m.cost.expr += m.extra[1]
    return m, first_stage, laws


def data_drawn_by_a_rule():
    m, first_stage, laws = shop()
    rng = np.random.default_rng(0)
    m.rate = pyo.Param([1, 2], mutable=True, initialize=lambda m, k: rng.uniform(1, 2))
    m.charge = pyo.Constraint([1, 2], rule=lambda m, k: m.fee >= m.rate[k] * m.later - k)
    return m, first_stage, laws


def a_discretised_tank():
    dae = pytest.importorskip("pyomo.dae")
    m, first_stage, laws = shop()
    m.time = dae.ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.time)
    m.change = dae.DerivativeVar(m.level)
    m.flow = pyo.Constraint(m.time, rule=lambda m, t: m.change[t] == m.demand - m.level[t])
    m.level[0].fix(0)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    m.charge = pyo.Constraint(expr=m.fee >= m.level[1])
    return m, first_stage, laws


def a_model_that_was_solved_before():
    m, first_stage, laws = shop()
    pyo.SolverFactory("appsi_highs").solve(m)
    return m, first_stage, laws


def arrays_of_variables():
    m = pyo.ConcreteModel()
    m.returns = pyo.Param(range(3), mutable=True, initialize=0.07)
    m.weight = pyo.Var(range(3), bounds=(0, 0.6))
    m.budget = pyo.Constraint(expr=np.ones(3) @ m.weight == 1)
    m.gain = pyo.Objective(expr=1e6 * pyo.sum_product(m.returns, m.weight), sense=pyo.maximize)
    return m, m.weight, {m.returns: stats.multivariate_normal([0.02, 0.05, 0.1], 0.01)}


def with_units():
    pytest.importorskip("pint")
    u = pyo.units
    m = pyo.ConcreteModel()
    m.power = pyo.Param(mutable=True, initialize=700, units=u.kW)
    m.plant = pyo.Var(bounds=(0, 2), units=u.MW)
    m.bought = pyo.Var(bounds=(0, None), units=u.MW)
    m.meet = pyo.Constraint(expr=m.plant + m.bought >= u.convert(m.power, u.MW))
    m.cost = pyo.Objective(expr=(40 * m.plant + 90 * m.bought) / u.MW)
    return m, m.plant, {"power": stats.uniform(500, 900)}


def least_cvar_by_pyomo(model, names, scenarios):
    """Return the least CVaR at the level 0.5. `scenarios` has a column for each Param's name."""
    form = pyo.ConcreteModel()
    form.decision = pyo.Var(names)
    form.level = pyo.Var()
    form.excess = pyo.Var(scenarios.index, **POSITIVE)
    form.links = pyo.ConstraintList()
    for k, values in scenarios.iterrows():
        m = model.clone()
        m.del_component("dual")
        for name, value in values.items():
            m.find_component(name).set_value(value)
        decision = {name: m.find_component(name) for name in names}
        (objective,) = m.component_data_objects(pyo.Objective, active=True)
        objective.deactivate()
        form.add_component(f"scenario{k}", m)
        form.links.add(form.excess[k] >= int(objective.sense) * objective.expr - form.level)
        for name, variable in decision.items():
            form.links.add(variable == form.decision[name])
    form.risk = pyo.Objective(expr=form.level + 2 * sum(form.excess.values()) / len(scenarios))
    pyo.SolverFactory("appsi_highs").solve(form, options={"mip_rel_gap": 0})
    return pyo.value(form.risk)


@pytest.mark.parametrize(
    "build",
    [
        farm_from_tables,
        inventory_over_a_range_set,
        stores_in_blocks,
        network_with_two_indices,
        abstract_with_data,
        deactivated_parts,
        piecewise_tariffs,
        a_disjunction_of_fixed_data,
        named_expressions,
        data_drawn_by_a_rule,
        a_discretised_tank,
        a_model_that_was_solved_before,
        arrays_of_variables,
        with_units,
    ],
)
def test_the_optimum_is_that_of_the_extensive_form(build, capfd):
    model, first_stage, laws = build()
    capfd.readouterr()
    exact = {"HIGHS": {"mip_rel_gap": 0}}
    problem = rg.PyomoProblem.from_model(model, first_stage, laws, solver_params=exact)
    assert capfd.readouterr() == ("", "")
    scenarios = pd.DataFrame(problem.sample(6, random_state=0), columns=problem.param_names)
    truth = least_cvar_by_pyomo(model, problem.names(), scenarios)
    assert problem.solve(rg.CVaR(0.5), scenarios).value == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize(
    ("build", "name", "values"),
    [
        (farm_from_tables, "harvest[beets]", {9, 16, 24}),
        (network_with_two_indices, "toll[s,b]", {1, 2, 9}),
    ],
)
def test_a_param_is_drawn_from_the_column_with_its_label(build, name, values):
    problem = rg.PyomoProblem.from_model(*build())
    assert set(problem.support()[0][:, problem.param_names.index(name)]) == values
