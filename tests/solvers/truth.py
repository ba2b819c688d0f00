"""Random problems, and their optima from formulations that share no code with riskgap."""

import warnings
from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest

import riskgap as rg

LEVELS, CAPS = [0, 0.5, 0.8], [1, 0.6, 0.3]


def cvar(y, p, level):
    u = cp.Variable()
    return u + p @ cp.pos(y - u) / (1 - level)


def spectrum(cumulative):
    """The n x n model of a spectrum on equally likely losses."""
    return lambda y, p: cp.dotsort(y, np.diff(cumulative(np.linspace(0, 1, len(p) + 1))))


def evar(y, p):
    s, t = cp.Variable(), cp.Variable(nonneg=True)
    terms = cp.Variable(len(p))
    cone = cp.constraints.ExpCone(y - s, t * np.ones(len(p)), terms)
    return s + p @ terms - t - t * np.log(0.7), [cone]


def expectile(y, p):
    e, above, below = (
        cp.Variable(),
        cp.Variable(len(p), nonneg=True),
        cp.Variable(len(p), nonneg=True),
    )
    return e, [y - e == above - below, 0.8 * p @ above <= 0.2 * p @ below]


def quadrangle(regret):
    def model(y, p):
        u = cp.Variable()
        return u + p @ regret(y - u)

    return model


# name: (the measure for losses in units of s, its cvxpy model for s = 1)
MEASURES = {
    "mean": (lambda s: rg.Expectation(), lambda y, p: p @ y),
    "cvar": (lambda s: rg.CVaR(0.8), lambda y, p: cvar(y, p, 0.8)),
    "mean-cvar": (
        lambda s: rg.MeanCVaR(0.7, 0.4),
        lambda y, p: 0.6 * p @ y + 0.4 * cvar(y, p, 0.7),
    ),
    "spectral": (
        lambda s: rg.Spectral([0.6, 0.9], [0.3, 0.7]),
        lambda y, p: 0.3 * cvar(y, p, 0.6) + 0.7 * cvar(y, p, 0.9),
    ),
    "entropic": (
        lambda s: rg.Entropic(0.3 / s),
        lambda y, p: cp.log_sum_exp(0.3 * y + np.log(p)) / 0.3,
    ),
    "evar": (lambda s: rg.EVaR(0.3), evar),
    "kinked-quadrangle": (
        lambda s: rg.Quadrangle(lambda t: np.maximum(0.5 * t, 3 * t)),
        quadrangle(lambda t: 0.5 * t + 2.5 * cp.pos(t)),
    ),
    "smooth-quadrangle": (
        lambda s: rg.Quadrangle(lambda t: s * (np.maximum(1 + t / s, 0) ** 2 - 1) / 2),
        quadrangle(lambda t: (cp.square(cp.pos(1 + t)) - 1) / 2),
    ),
    "exponential": (
        lambda s: rg.ExponentialSpectral(4),
        spectrum(lambda t: np.expm1(4 * t) / np.expm1(4)),
    ),
    "power": (lambda s: rg.PowerSpectral(1.5), spectrum(lambda t: t**1.5)),
    "continuous": (
        lambda s: rg.ContinuousSpectral(lambda t: 6 * t**2 - 4 * t**3),
        spectrum(lambda t: 2 * t**3 - t**4),
    ),
    "max-spectral": (
        lambda s: rg.MaxSpectral([rg.CVaR(0.5), rg.MeanCVaR(0.9, 0.5)]),
        lambda y, p: cp.maximum(cvar(y, p, 0.5), 0.5 * p @ y + 0.5 * cvar(y, p, 0.9)),
    ),
    # CVaR rises with its level, so the worst case fills the caps from the top.
    "polyhedral": (
        lambda s: rg.PolyhedralCoherent(LEVELS, np.eye(3), CAPS),
        lambda y, p: 0.1 * p @ y + 0.6 * cvar(y, p, 0.5) + 0.3 * cvar(y, p, 0.8),
    ),
    "semideviation": (
        lambda s: rg.MeanSemideviation(0.7),
        lambda y, p: p @ y + 0.7 * p @ cp.pos(y - p @ y),
    ),
    "expectile": (lambda s: rg.Expectile(0.8), expectile),
    "variance": (
        lambda s: rg.MeanVariance(0.5 / s),
        lambda y, p: p @ y + 0.5 * p @ cp.square(y - p @ y),
    ),
}
MONOTONE = [name for name in MEASURES if name != "variance"]


def optimum(name, losses, constraints):
    """Return the least risk of affine cvxpy losses: inf if infeasible, -inf if unbounded."""
    model = MEASURES[name][1](losses, np.full(losses.size, 1 / losses.size))
    objective, extra = model if isinstance(model, tuple) else (model, [])
    problem = cp.Problem(cp.Minimize(objective), [*constraints, *extra])
    if problem.is_lp():
        options = {"mip_rel_gap": 0} if problem.is_mixed_integer() else {}
        with np.errstate(invalid="ignore"):  # cvxpy multiplies infinite bounds by 0.
            problem.solve(cp.SCIPY, scipy_options=options)
    else:
        for solver, options in ((cp.CLARABEL, {}), (cp.ECOS, {}), (cp.SCS, {"eps": 1e-9})):
            with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
                problem.solve(solver, **options)
            if problem.status in ("optimal", "infeasible", "unbounded"):
                break
    return problem.value if problem.status in ("optimal", "infeasible", "unbounded") else np.nan


def assert_solves(problem, risk, scenarios, truth, scale=1.0, start=None):
    """The value is the optimum, and the lower bound lies just below it."""
    if np.isinf(truth):
        with pytest.raises(rg.InfeasibleError if truth > 0 else rg.UnboundedError):
            problem.solve(risk, scenarios, start=start)
        return
    solution = problem.solve(risk, scenarios, start=start)
    size = 1 + abs(truth)
    # The truth itself is an interior-point result, good to about 1e-7.
    assert solution.lower_bound / scale <= truth + 2e-7 * size
    assert solution.lower_bound <= solution.value
    assert solution.lower_bound / scale == pytest.approx(truth, abs=1e-5 * size)
    assert solution.value / scale == pytest.approx(truth, abs=1e-5 * size)
    losses = problem.losses(problem.check_candidate(solution.x), scenarios)
    assert risk.fit(losses).risk_ / scale == pytest.approx(solution.value / scale, abs=1e-6 * size)


def draw(rng, shape, degenerate, low=-1.0, high=1.0):
    """Small integers make ties, repeated scenarios and degenerate bases."""
    values = rng.uniform(low, high, shape)
    return np.round(2 * values) / 2 if degenerate else values


def scales(rng, size, decades):
    return 10.0 ** rng.uniform(-decades, decades, size)


def random_linear(rng, name, degenerate=False, decades=0, free=False, integer=False):
    """Return (problem, scenarios, optimum, scale of the losses)."""
    n, d, k = rng.integers(1, 40), rng.integers(1, 9), rng.integers(1, 4)
    costs, A = draw(rng, (n, d), degenerate), draw(rng, (k, d), degenerate)
    b = draw(rng, k, degenerate, 0, 2)
    x = cp.Variable(d, integer=integer)
    constraints = [A @ x <= b, cp.sum(x) == 1] + ([] if free else [x >= -1, x <= 2])
    truth = optimum(name, costs @ x, constraints)
    unit, row, scale = (
        scales(rng, d, decades),
        scales(rng, k, decades),
        scales(rng, 1, 1.5 * decades)[0],
    )
    unit = np.ones(d) if integer else unit
    scenarios = scale * costs / unit
    problem = rg.LinearProblem(
        scenarios,
        A_ub=A / unit * row[:, None],
        b_ub=b * row,
        A_eq=[1 / unit],
        b_eq=[1],
        bounds=(None, None) if free else np.outer(unit, [-1, 2]),
        integrality=int(integer),
    )
    return problem, scenarios, truth, scale


def random_two_stage(
    rng, name, degenerate=False, decades=0, complete=True, parts="h", wide=False, integer=""
):
    """Return (problem, scenarios, optimum, scale of the losses)."""
    n, m, p = rng.integers(1, 30), rng.integers(1, 5), rng.integers(1, 6)
    d = rng.integers(9, 13) if wide else rng.integers(1, 5)
    senses = rng.choice([">=", "<=", "=="], m, p=[0.5, 0.35, 0.15])
    data = {
        "c": draw(rng, d, degenerate),
        "q": draw(rng, p, degenerate, -0.5, 2),
        "T": draw(rng, (m, d), degenerate),
        "W": draw(rng, (m, p), degenerate),
        "h": draw(rng, m, degenerate),
        "upper": np.full(p, 3.0),
    }
    if complete:
        data["W"] = np.hstack([data["W"], np.eye(m), -np.eye(m)])
        data["q"] = np.append(data["q"], np.full(2 * m, 5.0))
        data["upper"] = np.append(data["upper"], np.full(2 * m, 1e3))
    places = {
        (
            part,
            *(
                int(rng.integers(size))
                for size in np.shape(data[part])[:1] + (p,) * (part == "W") + (d,) * (part == "T")
            ),
        )
        for part in parts.split(",") * 2
    }
    places = sorted(places)
    noise = draw(rng, (n, len(places)), degenerate, -0.5, 0.5)
    scenarios = noise + [data[part][tuple(index)] for part, *index in places]

    x, losses = cp.Variable(d, integer="x" in integer), []
    constraints = [x >= 0, x <= 3, cp.sum(x) <= d]
    for scenario in scenarios:
        own = {part: values.copy() for part, values in data.items()}
        for (part, *index), value in zip(places, scenario, strict=True):
            own[part][tuple(index)] = value
        y = cp.Variable(len(own["q"]))
        excess = own["T"] @ x + own["W"] @ y - own["h"]
        constraints += [y >= 0, y <= own["upper"]]
        constraints += [
            cp.multiply(senses != "<=", excess) >= 0,
            cp.multiply(senses != ">=", excess) <= 0,
        ]
        if "y" in integer:
            constraints.append(y[0] == cp.Variable(integer=True))
        losses.append(own["c"] @ x + own["q"] @ y + 1.5)
    truth = optimum(name, cp.hstack(losses), constraints)

    count, scale = len(data["q"]), scales(rng, 1, 1.5 * decades)[0]
    ux, uy, row = (
        scales(rng, d, decades * (not integer)),
        scales(rng, count, decades * (not integer)),
        scales(rng, m, decades),
    )
    factors = {"c": scale / ux, "q": scale / uy, "h": row, "upper": uy}
    factors |= {"T": np.outer(row, 1 / ux), "W": np.outer(row, 1 / uy)}
    scaled = {part: data[part] * factors[part] for part in data}
    scenarios = scenarios * [factors[part][tuple(index)] for part, *index in places]
    problem = rg.TwoStageProblem(
        scenarios,
        recourse_bounds=np.outer(scaled.pop("upper"), [0, 1]),
        **scaled,
        random=places,
        row_sense=senses,
        A_ub=[1 / ux],
        b_ub=[d],
        bounds=np.outer(ux, [0, 3]),
        offset=1.5 * scale,
        integrality=int("x" in integer),
        recourse_integrality=np.eye(count)[0] * ("y" in integer),
    )
    return problem, scenarios, truth, scale
