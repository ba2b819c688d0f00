"""Rules 1, 2 and 5 of the valid bounds, where they concern a solve."""

import cvxpy as cp
import numpy as np
import pytest

import riskgap as rg

DEMAND = (np.arange(40) + 0.5) / 4
# Ordering the 5th smallest demand is best, and the ten smallest demands are the tail.
CVAR_75 = min(np.sort(5 * x - 15 * np.minimum(x, DEMAND))[-10:].mean() for x in DEMAND)


def newsvendor(scale=1.0, **options):
    def model(x, scenarios):
        sold = cp.Variable(len(scenarios))
        return scale * (5 * x[0] - 15 * sold), [sold <= x[0], sold <= scenarios[:, 0], x >= 0]

    return rg.ConvexProblem(model, DEMAND, 1, **options)


@pytest.mark.parametrize(
    ("solver", "params"),
    [("CLARABEL", {"max_iter": 3}), ("ECOS", {"max_iters": 3}), ("SCS", {"max_iters": 5})],
)
def test_a_chosen_solver_that_stops_early_gives_an_error_and_no_number(solver, params):
    problem = rg.datasets.make_newsvendor().set_params(solver=solver, solver_params=params)
    with pytest.raises(rg.SolverError, match=f"no lower bound.*{solver}"):
        problem.solve(rg.CVaR(0.75), DEMAND)


def test_a_linear_program_that_stops_early_gives_an_error_and_no_number():
    problem = rg.datasets.make_apl1p()
    problem.set_params(solver="HIGHS", solver_params={"simplex_iteration_limit": 20})
    with pytest.raises(rg.SolverError, match="Iteration limit"):
        problem.solve(rg.CVaR(0.9), problem.sample(100, 0))


@pytest.mark.parametrize("solver", ["clarabel", "ECOS", "HIGHS", "SCS"])
def test_each_named_solver_gives_a_lower_bound(solver):
    for problem in (newsvendor(), rg.datasets.make_newsvendor()):
        solution = problem.set_params(solver=solver).solve(rg.CVaR(0.75), DEMAND)
        assert CVAR_75 - 1e-4 <= solution.lower_bound <= CVAR_75


def test_a_loose_conic_tolerance_only_lowers_the_bound():
    loose = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-3)
    problem = rg.datasets.make_newsvendor().set_params(solver="CLARABEL", solver_params=loose)
    assert problem.solve(rg.CVaR(0.75), DEMAND).lower_bound <= CVAR_75


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_a_conic_model_is_scaled(scale):
    solution = newsvendor(scale).solve(rg.CVaR(0.75), DEMAND)
    assert solution.lower_bound / scale == pytest.approx(CVAR_75, rel=1e-6)
    assert solution.value / scale == pytest.approx(CVAR_75, rel=1e-6)


def test_bounds_that_cvxpy_infers_cannot_cut_off_the_optimum():
    costs = np.random.default_rng(0).uniform(-1, 1, (20, 2))

    def model(x, scenarios):
        return cp.maximum(3 * (scenarios @ x), 0.5 * (scenarios @ x)), [cp.sum(x) == 1, x >= 0]

    mixes = costs @ np.linspace([0, 1], [1, 0], 100_001).T
    best = np.maximum(3 * mixes, mixes / 2).mean(axis=0).min()
    solution = rg.ConvexProblem(model, costs, 2, solver="HIGHS").solve(rg.Expectation(), costs)
    assert best - 1e-5 <= solution.lower_bound <= best


@pytest.mark.parametrize("convex", [False, True])
def test_a_loose_mip_gap_gives_the_dual_bound_and_not_the_incumbent(convex):
    rng = np.random.default_rng(0)
    sizes, values = rng.uniform(1, 10, (4, 14)), rng.uniform(1, 10, (20, 14))
    room = sizes.sum(axis=1) / 2
    every = (np.arange(2**14)[:, None] >> np.arange(14)) & 1
    fitting = every[(every @ sizes.T <= room).all(axis=1)]
    best = np.sort(-fitting @ values.T, axis=1)[:, -10:].mean(axis=1).min()
    options = {"sense": "max", "integrality": 1, "solver_params": {"mip_rel_gap": 0.5}}
    if convex:
        problem = rg.ConvexProblem(
            lambda x, s: (s @ x, [sizes @ x <= room, x >= 0, x <= 1]), values, 14, **options
        )
    else:
        problem = rg.LinearProblem(values, A_ub=sizes, b_ub=room, bounds=(0, 1), **options)
    solution = problem.solve(rg.CVaR(0.5), values)
    assert solution.lower_bound <= best < solution.value
    assert solution.status == "gap"


@pytest.mark.parametrize("problem", [newsvendor(), rg.datasets.make_newsvendor()])
@pytest.mark.parametrize("risk", [rg.MeanVariance(1), rg.Quadrangle(lambda t: t + t**2)])
def test_a_measure_that_is_not_monotone_is_refused_on_recourse(problem, risk):
    with pytest.raises(rg.InputError, match="not monotone.*epigraph"):
        problem.solve(risk, DEMAND)


def test_a_wrong_gradient_is_caught_when_the_bound_passes_the_value():
    class Wrong(rg.Entropic):
        def evaluator(self, weights):
            return lambda losses: (self.value(losses, weights) + 1, self.gradient(losses, weights))

    with pytest.raises(rg.SolverError, match="no valid lower bound"):
        rg.datasets.make_newsvendor().set_params(solver="cuts").solve(Wrong(0.1), DEMAND)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "gurobi"}, "solver must be one of"),
        ({"solver_params": {"nonsense": 1}}, "solver_params"),
        ({"solver_params": [1]}, "solver_params must be a dict"),
        ({"time_limit": 0}, "time_limit"),
    ],
)
def test_bad_solver_options_are_named(options, message):
    for problem in (newsvendor(), rg.datasets.make_newsvendor()):
        with pytest.raises(rg.InputError, match=message):
            problem.set_params(**options).solve(rg.CVaR(0.5), DEMAND)


def test_a_model_past_the_size_limit_is_refused(monkeypatch):
    monkeypatch.setattr(rg.limits, "MAX_MODEL_NONZEROS", 100)
    with pytest.raises(rg.LimitError, match="extensive form"):
        rg.datasets.make_newsvendor().set_params(solver="direct").solve(rg.CVaR(0.5), DEMAND)
    with pytest.raises(rg.LimitError, match="conic model"):
        newsvendor().solve(rg.CVaR(0.5), DEMAND)
