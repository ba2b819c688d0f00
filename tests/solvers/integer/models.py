"""Random models with integers, and their optima from SciPy's MIP solver alone."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import riskgap as rg


class Case(NamedTuple):
    """A problem in odd units, whose losses are `scale` times those of the plain `data`."""

    problem: rg.TwoStageProblem
    scenarios: np.ndarray
    weights: np.ndarray
    scale: float
    data: list


def random_case(rng, n=7, complete=True, parts="h", decades=0, integer="y", big_m=False):
    """Three decisions of 0 or 1, and four recourse variables, of which three may be integer."""
    whole = rng.random() < 0.5

    def draw(shape, low, high):
        values = rng.uniform(low, high, shape)
        return np.round(values) if whole else values

    m = 2
    base = {
        "c": draw(3, -3, 5),
        "q": draw(4, -4, 6),
        "T": draw((m, 3), -3, 3),
        "W": draw((m, 4), -3, 3),
        "h": draw(m, -3, 3),
    }
    upper = np.full(4, 3.0)
    is_integer = np.array([1, 1, 1, 0]) * (integer == "y")
    if whole:
        base["W"][:, 3] = base["q"][3] = 0
    if big_m:
        base["T"][0, 0] = 1e6
    if complete:
        base["W"] = np.hstack([base["W"], np.eye(m)])
        base["q"] = np.append(base["q"], [9.0] * m)
        upper = np.append(upper, [np.inf] * m)
        is_integer = np.append(is_integer, [0] * m)
    choices = {"h": [(0,), (1,)], "q": [(0,)], "c": [(1,)], "T": [(1, 2)], "W": [(0, 1)]}
    places = [(part, *index) for part in parts.split(",") for index in choices[part]]
    scenarios = draw((n, len(places)), -2, 2) + [base[p][tuple(index)] for p, *index in places]
    data = []
    for scenario in scenarios:
        own = {part: values.copy() for part, values in base.items()}
        for (part, *index), value in zip(places, scenario, strict=True):
            own[part][tuple(index)] = value
        data.append(own | {"upper": upper, "integer": is_integer})

    scale = 10 ** rng.uniform(-1.5 * decades, 1.5 * decades)
    row = 10 ** rng.uniform(-decades, decades, m)
    factors = {"c": scale, "q": scale, "h": row, "T": row[:, None], "W": row[:, None]}
    factors = {part: factor * np.ones_like(base[part]) for part, factor in factors.items()}
    scenarios = scenarios * [factors[part][tuple(index)] for part, *index in places]
    problem = rg.TwoStageProblem(
        scenarios,
        **{part: base[part] * factors[part] for part in base},
        random=places,
        A_ub=[[1, 1, 1]],
        b_ub=[2],
        bounds=(0, 1),
        integrality=1,
        recourse_bounds=[(0, limit) for limit in upper],
        recourse_integrality=is_integer,
    )
    return Case(problem, scenarios, rng.dirichlet(np.full(n, 2.0)), scale, data)


def true_losses(case, x):
    """Return the losses of `x` in the problem's units. They are inf without a recourse."""
    losses = []
    for own in case.data:
        result = milp(
            own["q"],
            constraints=LinearConstraint(own["W"], own["h"] - own["T"] @ x),
            bounds=Bounds(0, own["upper"]),
            integrality=own["integer"],
            options={"mip_rel_gap": 0},
        )
        losses.append(own["c"] @ x + result.fun if result.success else np.inf)
    return case.scale * np.array(losses)


def true_optimum(case, risk):
    """Try every decision."""
    decisions = [x for x in itertools.product((0, 1), repeat=3) if sum(x) <= 2]
    table = [true_losses(case, np.array(x)) for x in decisions]
    risks = [risk.value(row, case.weights) for row in table if np.isfinite(row).all()]
    return min(risks, default=np.inf)


def assignment_problem(n_scenarios, n_servers=4, n_clients=8, seed=0, **arguments):
    """Open servers, then assign each client to one of them or pay to turn it away."""
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(3, 9, (n_servers, n_clients))
    one_server = np.hstack([np.tile(np.eye(n_clients), n_servers), np.eye(n_clients)])
    load = np.kron(np.eye(n_servers), np.ones(n_clients)) * np.tile(sizes.ravel(), (n_servers, 1))
    scenarios = (rng.random((n_scenarios, n_clients)) < 0.6).astype(float)
    arguments.setdefault("integrality", 1)
    problem = rg.TwoStageProblem(
        scenarios,
        c=rng.uniform(10, 20, n_servers),
        q=np.append(rng.uniform(0, 10, sizes.size), rng.uniform(15, 30, n_clients)),
        T=np.vstack([np.zeros((n_clients, n_servers)), 14 * np.eye(n_servers)]),
        W=np.vstack([one_server, np.hstack([-load, np.zeros((n_servers, n_clients))])]),
        h=np.zeros(n_clients + n_servers),
        random=[("h", i) for i in range(n_clients)],
        bounds=(0, 1),
        recourse_bounds=(0, 1),
        recourse_integrality=1,
        **arguments,
    )
    return problem, scenarios
