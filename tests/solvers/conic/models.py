"""Small cvxpy models that can be written in any units."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

import riskgap as rg

N_VARIABLES, N_SCENARIOS, N_CONSTRAINTS = 3, 20, 6


class Units(NamedTuple):
    """How many of the user's units make one of the well-scaled model's."""

    decision: np.ndarray = np.ones(N_VARIABLES)
    loss: float = 1.0
    constraints: np.ndarray = np.ones(N_CONSTRAINTS)


def linear(x, s, size, k):
    return -s @ (x / size), [k[0] * cp.sum(x / size) == k[0], k[1] * x >= 0]


def norm(x, s, size, k):
    w = x / size
    cap = k[2] * cp.norm(x / size * size[0]) <= k[2] * 0.7 * size[0]
    return -s @ w + 0.1 * cp.norm(w - 0.2, 1), [k[0] * cp.sum(w) == k[0], cap]


def quadratic(x, s, size, k):
    """Capacity, then dispatch at a quadratic cost, with the recourse in the decision's units."""
    made = cp.Variable((len(s), N_VARIABLES), nonneg=True)
    shed = cp.Variable(len(s), nonneg=True)
    cost = cp.sum(x / size) / 4 + cp.square(made) @ (np.array([0.5, 1, 2]) / size**2) + 5 * shed
    return cost, [
        k[0] * made <= k[0] * x[None, :],
        k[1] * (made @ (1 / size) + shed) >= k[1] * (1 + s[:, 0]),
        k[2] * x >= 0,
        k[3] * x <= k[3] * 2 * size,
    ]


def least_squares(x, s, size, k):
    return cp.square(s @ (x / size) * size[0] - size[0] * (1 + s[:, 0] ** 2)) / size[0] ** 2, []


def market_impact(x, s, size, k):
    impact = cp.sum_squares(x / size * size[0]) / size[0] ** 2
    return -s @ (x / size) + 0.3 * impact, [k[0] * cp.sum(x / size) == k[0], k[1] * x >= 0]


def exponential(x, s, size, k):
    return cp.exp(-s @ (x / size)), [k[0] * cp.sum(x / size) == k[0], k[1] * x >= -k[1] * size]


def logarithm(x, s, size, k):
    """The log of wealth, where wealth is counted in the decision's unit."""
    wealth = np.exp(s) @ (x / size) * size[0]
    return 2 + np.log(size[0]) - cp.log(wealth), [k[0] * cp.sum(x / size) == k[0], k[1] * x >= 0]


def powers(x, s, size, k):
    cost = cp.sum(cp.multiply(size**-1.5, cp.power(x, 1.5, approx=False)))
    cost += size[1] * cp.inv_pos(x[1]) / 10 - cp.sqrt(x[0]) / np.sqrt(size[0])
    return cost + s @ (x / size), [k[0] * cp.sum(x / size) <= 3 * k[0]]


def semidefinite(x, s, size, k):
    matrix = cp.bmat([[x[0], x[1] * np.sqrt(size[0] * size[2]) / size[1]], [0, x[2]]])
    symmetric = matrix + cp.multiply(np.array([[0, 0], [1, 0]]), matrix.T)
    trace = x[0] / size[0] + x[2] / size[2]
    return s @ (x / size) + x[1] / size[1], [k[0] * symmetric >> 0, k[1] * trace <= k[1]]


def endless_caps(x, s, size, k):
    """A newsvendor whose bounds of a billion stand in for infinity."""
    sold = cp.Variable((len(s), N_VARIABLES))
    return cp.sum(x / size) - 3 * sold @ (1 / size), [
        k[0] * sold <= k[0] * x[None, :],
        k[1] * sold <= k[1] * np.exp(s) * size,
        k[2] * x <= k[2] * 1e9 * size,
        k[3] * sold >= -k[3] * 1e9 * np.tile(size, (len(s), 1)),
    ]


MODELS = [
    linear,
    norm,
    quadratic,
    least_squares,
    market_impact,
    exponential,
    logarithm,
    powers,
    semidefinite,
    endless_caps,
]


def in_units(model, units):
    def build(x, scenarios):
        losses, constraints = model(x, scenarios, units.decision, units.constraints)
        return units.loss * losses, constraints

    return build


def draw_scenarios(rng):
    return rng.normal([0.05, 0.1, 0.2], [0.1, 0.3, 0.5], (N_SCENARIOS, N_VARIABLES))


def draw_units(rng):
    """Each of the three is left alone, changed as a whole or changed entry by entry."""

    def draw(count):
        exponents = rng.uniform(-6, 9, count)
        return 10 ** [0 * exponents, 0 * exponents + exponents[0], exponents][rng.integers(3)]

    return Units(draw(N_VARIABLES), float(draw(1)[0]), draw(N_CONSTRAINTS))


def problem_in(model, units, scenarios, **options):
    return rg.ConvexProblem(in_units(model, units), scenarios, N_VARIABLES, **options)
