"""Write a well-scaled problem in other units."""

import numpy as np
from sklearn.base import clone

import riskgap as rg


def draw_units(rng, size):
    """Return units from 1e-6 to 1e9: all different, all the same, or all but one equal to 1."""
    exponents = rng.uniform(-6, 9, size)
    if rng.random() < 0.5:
        exponents = rng.choice([-6.0, 9.0], size)
    pattern = rng.integers(3)
    if pattern == 1:
        exponents[:] = exponents[0]
    if pattern == 2:
        exponents *= np.arange(size) == rng.integers(size)
    return 10.0**exponents


def first_stage_in_units(rng, problem, units):
    rows = draw_units(rng, len(problem.b_ub))
    changes = {"A_ub": problem.A_ub / units * rows[:, None], "b_ub": problem.b_ub * rows}
    if problem.A_eq is not None:
        row = draw_units(rng, 1)
        changes |= {"A_eq": problem.A_eq / units * row, "b_eq": problem.b_eq * row}
    if np.ndim(problem.bounds) == 2:
        changes["bounds"] = problem.bounds * units[:, None]
    return changes


def linear_in_units(rng, problem, scenarios):
    """Return the problem, its scenarios and the factor of its losses."""
    units, money = draw_units(rng, scenarios.shape[1]), draw_units(rng, 1)[0]
    if problem.integrality:
        units[:] = 1
    scenarios = scenarios * money / units
    changes = first_stage_in_units(rng, problem, units)
    return clone(problem).set_params(distribution=scenarios, **changes), scenarios, money


def two_stage_in_units(rng, problem, scenarios):
    """Return the problem, its scenarios and the factor of its losses."""
    first, second = draw_units(rng, len(problem.c)), draw_units(rng, len(problem.q))
    first = np.where(problem.integrality, 1, first)
    second = np.where(problem.recourse_integrality, 1, second)
    rows, money = draw_units(rng, len(problem.h)), draw_units(rng, 1)[0]
    factors = {"c": money / first, "q": money / second, "h": rows}
    factors |= {"T": np.outer(rows, 1 / first), "W": np.outer(rows, 1 / second)}
    changes = {part: getattr(problem, part) * factor for part, factor in factors.items()}
    changes |= first_stage_in_units(rng, problem, first)
    changes["recourse_bounds"] = problem.recourse_bounds * second[:, None]
    changes["offset"] = problem.offset * money
    factors["upper"] = second
    scenarios = scenarios * [factors[part][tuple(index)] for part, *index in problem.random]
    return clone(problem).set_params(distribution=scenarios, **changes), scenarios, money


def portfolio_in_units(rng, returns, cap, A_ub, b_ub):
    """Return the problem, its scenarios and the factor of its losses."""
    budget, money = draw_units(rng, 1)[0], draw_units(rng, 1)[0]
    rows = draw_units(rng, len(b_ub))
    returns = returns * money / budget
    problem = rg.Portfolio(
        returns,
        budget=budget,
        bounds=(0, None if cap is None else cap * budget),
        A_ub=A_ub * rows[:, None],
        b_ub=b_ub * rows * budget,
    )
    return problem, returns, money
