"""What a user of release 0.1.0 wrote, after its manual. The stored pickles name this module."""

import math

import numpy as np
from scipy import stats

import riskgap as rg
from riskgap.bounds import Pooled


class Exponential(rg.RiskStatistic):
    """The entropic risk with theta = 1 / tolerance."""

    monotone = True

    def __init__(self, tolerance=20.0):
        self.tolerance = tolerance

    def statistic(self, losses, weights):
        return self.tolerance * np.log(weights @ np.exp(losses / self.tolerance))

    def integrand(self, losses, statistic):
        return statistic + self.tolerance * np.expm1((losses - statistic) / self.tolerance)

    def gradient(self, losses, weights):
        return weights * np.exp((losses - self.statistic(losses, weights)) / self.tolerance)


class WorstHalf(rg.RiskStatistic):
    """CVaR(0.5), given by a cvxpy expression in place of a gradient."""

    monotone = True

    def statistic(self, losses, weights):
        return np.quantile(losses, 0.5, weights=weights, method="inverted_cdf")

    def integrand(self, losses, statistic):
        return statistic + 2 * np.maximum(losses - statistic, 0)

    def expression(self, losses, weights):
        import cvxpy as cp

        median = cp.Variable()
        return median + 2 * weights @ cp.pos(losses - median), []


class Tracking(rg.SAAProblem):
    """Pick a level x near a random target."""

    def __init__(self, distribution):
        self.distribution = distribution

    def losses(self, x, scenarios):
        return np.abs(x[0] - scenarios[:, 0])

    def subgradients(self, x, scenarios):
        return np.sign(x - scenarios)

    def feasible_set(self):
        return rg.linear_region(1, bounds=(0, 10))


class FourBatches(rg.BoundProcedure):
    """MRP with four replications."""

    def _n_replications(self):
        return 4

    def _pool(self, totals, values):
        return Pooled(float(totals.mean()), float(totals.std(ddof=1)) / 2, freedom=3)


class Batches(rg.BoundProcedure):
    """MRP, with a constructor that knows only the parameters of its day."""

    def __init__(self, estimator, *, n_batches=3, n_samples=None, n_fresh=None, random_state=None):
        super().__init__(estimator, n_samples=n_samples, n_fresh=n_fresh, random_state=random_state)
        self.n_batches = n_batches

    def _n_replications(self):
        return self.n_batches

    def _pool(self, totals, values):
        count = len(totals)
        return Pooled(float(totals.mean()), float(totals.std(ddof=1)) / math.sqrt(count), count - 1)


def cvxpy_newsvendor(x, scenarios):
    import cvxpy as cp

    sold = cp.Variable(len(scenarios))
    return 5 * x[0] - 15 * sold, [sold <= x[0], sold <= scenarios[:, 0], x >= 0]


def pyomo_newsvendor(name, price=15):
    import pyomo.environ as pyo
    from mpisppy.utils import sputils

    rng = np.random.default_rng(sputils.extract_num(name))
    model = pyo.ConcreteModel()
    model.order = pyo.Var(bounds=(0, 10))
    model.sold = pyo.Var(bounds=(0, rng.uniform(0, 10)))
    model.stock = pyo.Constraint(expr=model.sold <= model.order)
    model.profit = pyo.Objective(expr=price * model.sold - 5 * model.order, sense=pyo.maximize)
    sputils.attach_root_node(model, -5 * model.order, [model.order])
    return model


def staffing_cost(staff, calls):
    return 100 * staff + 40 * np.maximum(calls[:, 0] - 8 * staff, 0)


def calls(n, rng):
    return rng.poisson(50, n)


def regret(excess):
    return np.expm1(0.1 * excess) / 0.1


def spectrum(level):
    return 2 * level


def scipy_law(family, args, kwds):
    """Rebuild a frozen law, whose own pickle would load in one version of SciPy only."""
    return getattr(stats, family)(*args, **kwds)
