"""Time cvxpy models against plain cvxpy and against the first release.

Run `python examples/benchmarks/convex.py` on an idle machine. It takes about two minutes, and
prints the figures of docs/evidence.md.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import stats

import riskgap as rg

from harness import Timing, arguments, describe_machine, print_table
from release import on_release, on_today

RISK = rg.CVaR(0.9)
N_GENERATORS, N_PERIODS = 20, 6
N_DAYS = 21
CAPACITY_PRICES, CURVATURES, FUEL_PRICES = np.random.default_rng(0).uniform(
    [[20], [0.01], [10]], [[60], [0.1], [40]], (3, N_GENERATORS)
)


def generators() -> rg.ConvexProblem:
    """Buy the capacity of 20 generators, which then serve six periods at a quadratic cost."""

    def model(capacity: Any, loads: np.ndarray) -> tuple[Any, list[Any]]:
        costs, constraints = CAPACITY_PRICES @ capacity, [capacity >= 0, capacity <= 200]
        for load in loads.T:
            output = cp.Variable((len(load), N_GENERATORS), nonneg=True)
            unserved = cp.Variable(len(load), nonneg=True)
            costs += cp.square(output) @ CURVATURES + output @ FUEL_PRICES + 500 * unserved
            constraints += [output <= capacity[None, :], cp.sum(output, axis=1) + unserved >= load]
        return costs, constraints

    laws = [stats.norm(1000 + 100 * period, 150) for period in range(N_PERIODS)]
    return rg.ConvexProblem(model, laws, N_GENERATORS)


def solve_generators(n: int) -> Callable[[], float]:
    problem = generators()
    start = problem.solve(RISK, problem.sample(50, random_state=1)).x
    scenarios = problem.sample(n, random_state=0)
    return lambda: problem.solve(RISK, scenarios, start=start).lower_bound


def solve_generators_in_cvxpy(n: int) -> Callable[[], float]:
    problem = generators()
    scenarios = problem.sample(n, random_state=0)

    def solve() -> float:
        costs, constraints = problem.model(cp.Variable(N_GENERATORS), scenarios)
        var = cp.Variable()
        cvar = var + cp.sum(cp.pos(costs - var)) / (n * (1 - RISK.alpha))
        return cp.Problem(cp.Minimize(cvar), constraints).solve(solver="CLARABEL")

    return solve


def solve_ordinary_generators(n: int) -> Callable[[], float]:
    """The same generators as a model of one scenario. The time includes its conversion."""
    capacity = cp.Variable(N_GENERATORS, name="capacity", bounds=[0, 200])
    output = cp.Variable((N_PERIODS, N_GENERATORS), nonneg=True)
    unserved = cp.Variable(N_PERIODS, nonneg=True)
    load = cp.Parameter(N_PERIODS)
    running = cp.square(output) @ CURVATURES + output @ FUEL_PRICES + 500 * unserved
    model = cp.Problem(
        cp.Minimize(CAPACITY_PRICES @ capacity + cp.sum(running)),
        [output <= capacity[None, :], cp.sum(output, axis=1) + unserved >= load],
    )
    by_hand = generators()
    start = by_hand.solve(RISK, by_hand.sample(50, random_state=1)).x
    scenarios = by_hand.sample(n, random_state=0)

    def solve() -> float:
        problem = rg.ConvexProblem.from_model(model, [capacity], {load: by_hand.distribution})
        return problem.solve(RISK, scenarios, start=start).lower_bound

    return solve


def production_in_cvxpy(unit_costs: np.ndarray, law: Any) -> rg.SAAProblem:
    """Make four products in six periods. Stock what is left, and buy what is missing."""
    make, stock, buy = (cp.Variable(unit_costs.shape, nonneg=True) for _ in range(3))
    overtime, demand = cp.Variable(N_PERIODS), cp.Parameter(unit_costs.shape)
    cost = cp.sum(cp.multiply(unit_costs, make) + 0.3 * stock + 9 * buy) + 1.5 * cp.sum(overtime)
    balance = stock == cp.cumsum(make + buy - demand, axis=1)
    capacity = [overtime >= 0, overtime <= 60, cp.sum(make, axis=0) <= 240 + overtime]
    model = cp.Problem(cp.Minimize(cost), [balance, *capacity])
    return rg.ConvexProblem.from_model(model, [make, overtime], {demand: law})


def production_as_matrices(unit_costs: np.ndarray, law: Any) -> rg.SAAProblem:
    size, products, periods = unit_costs.size, np.eye(len(unit_costs)), np.eye(N_PERIODS)
    stock_changes = np.kron(products, periods - np.eye(N_PERIODS, k=-1))
    return rg.TwoStageProblem(
        law,
        c=np.append(unit_costs, [1.5] * N_PERIODS),
        q=np.repeat([0.3, 9], size),
        T=np.eye(size, size + N_PERIODS),
        W=np.hstack([-stock_changes, np.eye(size)]),
        h=np.zeros(size),
        row_sense="==",
        random=[("h", row) for row in range(size)],
        A_ub=np.hstack([periods] * len(products) + [-periods]),
        b_ub=[240] * N_PERIODS,
        bounds=[(0, None)] * size + [(0, 60)] * N_PERIODS,
    )


def bound_production(build: Callable[..., rg.SAAProblem]) -> Callable[[], float]:
    rng = np.random.default_rng(0)
    unit_costs, demand = rng.uniform(2, 4, (4, N_PERIODS)), rng.uniform(40, 90, (4, N_PERIODS))
    law = stats.lognorm(0.25, scale=demand.ravel())
    planned = demand * np.minimum(1, 300 / demand.sum(axis=0))
    candidate = np.append(planned, np.clip(planned.sum(axis=0) - 240, 0, 60))
    small = {"n_samples": 200, "n_replications": 2, "n_fresh": 20_000}
    rg.assess(build(unit_costs, law), RISK, candidate, **small)  # This loads the compiled solver.
    return lambda: rg.assess(build(unit_costs, law), RISK, candidate, random_state=0).high


def largest_drawdown(weights: Any, paths: np.ndarray) -> tuple[Any, list[Any]]:
    """Each row of `paths` holds the assets' cumulative returns on each day of a month."""
    by_day = paths.reshape(len(paths) * N_DAYS, -1) @ weights
    wealth = cp.hstack([np.zeros((len(paths), 1)), cp.reshape(by_day, (-1, N_DAYS), order="C")])
    drawdowns = cp.cummax(wealth, axis=1) - wealth
    return cp.max(drawdowns, axis=1), [cp.sum(weights) == 1, weights >= 0]


def bound_drawdown(data: Path) -> Callable[[], np.ndarray]:
    returns = np.asarray(rg.read_table(data / "sp500_prices.csv.gz").distribution)
    n_months, n_assets = len(returns) // N_DAYS, returns.shape[1]
    months = returns[: n_months * N_DAYS].reshape(n_months, N_DAYS, n_assets)
    paths = months.cumsum(axis=1).reshape(n_months, -1)
    problem = rg.ConvexProblem(largest_drawdown, paths, n_assets)
    estimator = rg.TwoSampleGap(problem, RISK, np.full(n_assets, 1 / n_assets))
    procedure = rg.MRP(estimator, n_samples=500, n_replications=30, random_state=0)
    return lambda: np.array([estimate.optimal_term for estimate in procedure.fit().estimates_])


def comparison(job: str, peer: str, ours: Timing, theirs: Timing) -> list[Any]:
    difference = np.abs(ours.result / theirs.result - 1).max()
    times = [f"{ours.seconds:.3g}", f"{theirs.seconds:.3g} ({peer})"]
    return [job, *times, f"{theirs.seconds / ours.seconds:.1f}", f"{difference:.0e}"]


def generators_row(data: Path) -> list[Any]:
    ours, theirs = on_today(solve_generators, 500), on_today(solve_generators_in_cvxpy, 500)
    return comparison("20 generators in 6 periods, n = 500", "plain cvxpy", ours, theirs)


def ordinary_row(data: Path) -> list[Any]:
    ours = on_today(solve_ordinary_generators, 500)
    theirs = on_today(solve_generators_in_cvxpy, 500)
    return comparison("The generators by `from_model`, n = 500", "plain cvxpy", ours, theirs)


def production_row(data: Path) -> list[Any]:
    ours = on_today(bound_production, production_in_cvxpy)
    theirs = on_today(bound_production, production_as_matrices)
    return comparison("Production plan by `from_model`, default bound", "matrices", ours, theirs)


def drawdown_row(data: Path) -> list[Any]:
    ours, theirs = on_today(bound_drawdown, data), on_release(bound_drawdown, data)
    return comparison(
        "Monthly drawdown of 20 stocks, MRP of 30 x 500", "first release", ours, theirs
    )


def growth_row(data: Path) -> list[Any]:
    small, large = (on_today(solve_generators, n) for n in (200, 2000))
    growth = [large.seconds / small.seconds, large.peak_bytes / small.peak_bytes]
    return ["20 generators, n = 200", f"{small.seconds:.3g}", *(f"{g:.1f}" for g in growth)]


def main() -> None:
    rows = {
        "generators": generators_row,
        "ordinary": ordinary_row,
        "production": production_row,
        "drawdown": drawdown_row,
    }
    args = arguments(__doc__, [*rows, "growth"]).parse_args()
    describe_machine(["cvxpy", "clarabel"])
    header = ["Job", "riskgap (s)", "Peer (s)", "Times faster", "Optima differ by"]
    print_table(header, (rows[name](args.data) for name in args.only if name in rows))
    if "growth" in args.only:
        print_table(["Job", "Seconds", "Time, times", "Peak, times"], [growth_row(args.data)])


if __name__ == "__main__":
    main()
