"""Ordinary cvxpy models of one scenario, and their extensive forms in plain cvxpy.

A model is a function of the first stage's Variables and of the random values. It makes its own
recourse Variables, and returns an objective and constraints. Called with Parameters it gives the
model that riskgap reads. Called with each scenario's numbers it gives the extensive form.
"""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import riskgap as rg

N_SCENARIOS = 12
ALPHA = 0.75
DATA = np.random.default_rng(0).uniform(1, 3, (4, 4))
COVARIANCE = DATA[:3] @ DATA[:3].T / 100


class Ordinary(NamedTuple):
    build: Callable
    first_stage: dict
    random: dict
    kind: type
    size: float = 1.0

    def variables(self):
        return [cp.Variable(name=name, **options) for name, options in self.first_stage.items()]

    def parameters(self):
        return [cp.Parameter(name=name, **options) for name, options in self.random.items()]

    def scenarios(self):
        width = sum(parameter.size for parameter in self.parameters())
        return self.size * np.random.default_rng(1).uniform(1, 2, (N_SCENARIOS, width))

    def problem(self):
        variables, parameters = self.variables(), self.parameters()
        model = cp.Problem(*self.build(*variables, *parameters))
        return rg.ConvexProblem.from_model(model, variables, {tuple(parameters): self.scenarios()})

    def losses_in_cvxpy(self, variables):
        parameters = self.parameters()
        ends = np.cumsum([parameter.size for parameter in parameters])[:-1]
        losses, constraints = [], []
        for row in self.scenarios():
            pairs = zip(np.split(row, ends), parameters, strict=True)
            values = [cp.Constant(part.reshape(parameter.shape)) for part, parameter in pairs]
            objective, own = self.build(*variables, *values)
            losses.append(objective.expr if isinstance(objective, cp.Minimize) else -objective.expr)
            constraints += own
        return cp.hstack(losses), constraints

    def least_cvar(self):
        losses, constraints = self.losses_in_cvxpy(self.variables())
        level = cp.Variable()
        cvar = level + cp.sum(cp.pos(losses - level)) / (N_SCENARIOS * (1 - ALPHA))
        return solve(cp.Problem(cp.Minimize(cvar), constraints))

    def losses_of(self, decision):
        losses, constraints = self.losses_in_cvxpy([cp.Constant(x) for x in decision.values()])
        recourse = [constraint for constraint in constraints if constraint.variables()]
        solve(cp.Problem(cp.Minimize(cp.sum(losses)), recourse))
        return losses.value


def solve(problem):
    if problem.is_mixed_integer() or cp.FiniteSet in map(type, problem.constraints):
        return problem.solve(solver="SCIPY", scipy_options={"mip_rel_gap": 0})
    return problem.solve(solver="CLARABEL", canon_backend="SCIPY")


def newsvendor(order, demand):
    return cp.Maximize(5 * cp.minimum(order, demand) - 2 * order), []


def production(make, overtime, demand):
    stock, buy = cp.Variable((2, 3), nonneg=True), cp.Variable((2, 3), nonneg=True)
    cost = cp.sum(cp.multiply(DATA[:2, :3], make) + 0.3 * stock + 9 * buy) + cp.sum(overtime)
    balance = stock == cp.cumsum(make + buy - demand, axis=1)
    return cp.Minimize(cost), [balance, make >= 0, cp.sum(make, axis=0) <= 2.5 + overtime]


def facilities(is_open, demand):
    ship, unmet = cp.Variable((3, 4), nonneg=True), cp.Variable(4, nonneg=True)
    cost = DATA[3, :3] @ is_open + cp.sum(cp.multiply(DATA[:3], ship)) + 8 * cp.sum(unmet)
    served = cp.sum(ship, axis=0) + unmet >= demand
    return cp.Minimize(cost), [served, cp.sum(ship, axis=1) <= 3 * is_open]


def trucks(owned, load):
    hired = cp.Variable(2, integer=True, bounds=[0, 9])
    capacity = 0.4 * owned + np.array([0.3, 0.7]) @ hired
    return cp.Minimize(owned + np.array([1.5, 3]) @ hired), [capacity >= load]


def farmer(acres, yields, prices):
    sold = cp.Variable(3, nonneg=True)
    profit = prices @ sold - DATA[0, :3] @ acres / 3
    return cp.Maximize(profit), [sold <= cp.multiply(yields, acres), cp.sum(acres) <= 5, sold <= 4]


def wind_in_a_bound(contract, wind, demand):
    used = cp.Variable(2, bounds=[0, wind])
    shortfall = cp.sum(demand) - cp.sum(used) - contract
    return cp.Minimize(2 * contract + 7 * cp.pos(shortfall + 1) + 0.1 * cp.sum(used)), []


def spark_spread(capacity, power, gas):
    run = cp.Variable(2, nonneg=True)
    profit = (1 + power - 0.8 * gas) @ run - capacity + cp.sum(power)
    return cp.Maximize(profit), [cp.multiply(power + gas, run) <= 3 * capacity, run <= 2]


def rebalancing(weights, returns):
    shortfall = cp.Variable(nonneg=True)
    limits = [cp.sum(weights) == 1, cp.norm1(weights - 1 / 3) <= 0.4]
    return cp.Minimize(shortfall), [*limits, shortfall >= 2 - returns @ weights]


def portfolio(weights, returns):
    return cp.Maximize(returns @ weights - 1), [cp.sum(weights) == 1, weights <= 0.6]


def markowitz(weights, returns):
    utility = returns @ weights - 2 * cp.quad_form(weights, COVARIANCE)
    return cp.Maximize(utility), [cp.sum(weights) == 1, cp.norm(weights) <= 0.7]


def dispatch(capacity, load, fuel):
    output = cp.Variable((2, 3), nonneg=True)
    cost = cp.sum(capacity) + fuel * cp.sum_squares(output) + 0.1 * cp.sum_squares(capacity)
    unserved = cp.pos(load - cp.sum(output, axis=0))
    return cp.Minimize(cost + 9 * cp.sum(unserved)), [output <= capacity[:, None]]


def depot(place, customers):
    distances = cp.norm(customers - place[None, :], axis=1)
    return cp.Minimize(cp.sum(distances) + cp.huber(place[0], 0.5)), []


def tracking(setting, target, weight):
    errors = setting - target
    cost = weight * cp.quad_over_lin(errors, 3) + cp.quad_form(errors, COVARIANCE)
    return cp.Minimize(cost + cp.square(cp.pos(errors[0])) + cp.power(errors[1], 4)), []


def log_utility(weights, returns):
    consumed = cp.Variable()
    utility = cp.log(consumed) + cp.log(returns @ weights - consumed) - cp.exp(consumed) / 10
    return cp.Maximize(utility), [cp.sum(weights) == 1]


def power_cone(effort, skill):
    output = cp.Variable()
    cone = cp.PowCone3D(skill[0] * effort, skill[1], output, 0.3)
    return cp.Maximize(output - 0.4 * effort), [cone]


def covering_matrix(cover, observed):
    extra = cp.Variable(nonneg=True)
    target = (observed + observed.T) / 2
    return cp.Minimize(cp.trace(cover) + 3 * extra), [cover + extra * np.eye(2) >> target]


def scenario_limit(order, room):
    return cp.Maximize(cp.sum(cp.sqrt(order))), [DATA[0, :2] @ order <= room]


def listed_sizes(size, demand):
    return cp.Minimize(size + 3 * cp.pos(demand - size)), [cp.FiniteSet(size, [0.5, 1.7, 4])]


def revenue(acres, yields, prices):
    harvest = cp.multiply(yields, acres)
    penalty = prices[0] * cp.pos(prices[1] * yields[1] - cp.sum(harvest))
    return cp.Maximize(prices @ harvest - penalty - 2 * cp.sum(acres)), [cp.sum(acres) <= 1]


def efficiency(stock, share, growth):
    bought = cp.Variable(nonneg=True)
    return cp.Minimize(stock + cp.exp(growth) * bought), [stock / share + bought >= 2]


LINEAR, CONIC = rg.TwoStageProblem, rg.ConvexProblem
NONNEG = {"nonneg": True}
WEIGHTS = {"weights": {"shape": 3, "nonneg": True}}
RETURNS = {"returns": {"shape": 3}}
PAIR = {"shape": 2}
MODELS = {
    model.build.__name__: model
    for model in [
        Ordinary(newsvendor, {"order": NONNEG}, {"demand": {}}, LINEAR, size=3e6),
        Ordinary(
            production,
            {"make": {"shape": (2, 3)}, "overtime": {"shape": 3, "bounds": [0, 0.6]}},
            {"demand": {"shape": (2, 3)}},
            LINEAR,
        ),
        Ordinary(
            facilities, {"open": {"shape": 3, "boolean": True}}, {"demand": {"shape": 4}}, LINEAR
        ),
        Ordinary(trucks, {"owned": {"integer": True, "bounds": [0, 9]}}, {"load": {}}, LINEAR),
        Ordinary(farmer, WEIGHTS, {"yields": {"shape": 3}, "prices": {"shape": 3}}, LINEAR),
        Ordinary(wind_in_a_bound, {"contract": NONNEG}, {"wind": PAIR, "demand": PAIR}, LINEAR),
        Ordinary(spark_spread, {"capacity": NONNEG}, {"power": PAIR, "gas": PAIR}, LINEAR),
        Ordinary(rebalancing, WEIGHTS, RETURNS, LINEAR),
        Ordinary(listed_sizes, {"size": {}}, {"demand": {}}, LINEAR),
        Ordinary(portfolio, WEIGHTS, RETURNS, CONIC),
        Ordinary(markowitz, WEIGHTS, RETURNS, CONIC),
        Ordinary(dispatch, {"capacity": PAIR}, {"load": {"shape": 3}, "fuel": NONNEG}, CONIC),
        Ordinary(depot, {"place": PAIR}, {"customers": {"shape": (3, 2)}}, CONIC, size=1e3),
        Ordinary(tracking, WEIGHTS, {"target": {"shape": 3}, "weight": NONNEG}, CONIC),
        Ordinary(log_utility, WEIGHTS, RETURNS, CONIC),
        Ordinary(power_cone, {"effort": NONNEG}, {"skill": PAIR}, CONIC),
        Ordinary(
            covering_matrix,
            {"cover": {"shape": (2, 2), "PSD": True}},
            {"observed": {"shape": (2, 2)}},
            CONIC,
        ),
        Ordinary(scenario_limit, {"order": PAIR}, {"room": {}}, CONIC),
    ]
}
NOT_DPP = {
    "revenue": Ordinary(
        revenue, {"acres": PAIR | NONNEG}, {"yields": PAIR, "prices": PAIR | NONNEG}, LINEAR
    ),
    "efficiency": Ordinary(efficiency, {"stock": NONNEG}, {"share": {}, "growth": {}}, LINEAR),
}
