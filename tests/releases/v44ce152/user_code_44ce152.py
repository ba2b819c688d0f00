"""What a user of commit 44ce152 added to `user_code`. The stored pickles name this module."""

import numpy as np


def order_up_to_six(stage, previous, observed):
    """A policy for `stored_44ce152.inventory`: buy what brings the stock to six."""
    left = previous[1] - observed[0] if stage else 0.0
    bought = max(6 - left, 0.0)
    return [bought, left + bought]


def pyomo_three_yields(name):
    """A creator with a finite list of scenarios."""
    import pyomo.environ as pyo
    from mpisppy.utils import sputils

    harvest = [2.0, 3.0, 5.0][sputils.extract_num(name)]
    model = pyo.ConcreteModel()
    model.acres = pyo.Var(bounds=(0, 10))
    model.bought = pyo.Var(bounds=(0, None))
    model.feed = pyo.Constraint(expr=harvest * model.acres + model.bought >= 20)
    model.cost = pyo.Objective(expr=4 * model.acres + 3 * model.bought)
    model._mpisppy_probability = 1 / 3
    sputils.attach_root_node(model, 4 * model.acres, [model.acres])
    return model


def cvxpy_depot(x, customers):
    import cvxpy as cp

    return cp.norm(customers - x[None, :], axis=1), [cp.norm(x) <= 2]


def rainfall(n, rng):
    return np.minimum(rng.gamma(4.0, 1.0, n), 12.0)
