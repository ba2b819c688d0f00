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


def generators() -> rg.ConvexProblem:
    """Buy the capacity of 20 generators, which then serve six periods at a quadratic cost."""
    rng = np.random.default_rng(0)
    capacity_prices = rng.uniform(20, 60, N_GENERATORS)
    curvatures = rng.uniform(0.01, 0.1, N_GENERATORS)
    fuel_prices = rng.uniform(10, 40, N_GENERATORS)

    def model(capacity: Any, loads: np.ndarray) -> tuple[Any, list[Any]]:
        costs, constraints = capacity_prices @ capacity, [capacity >= 0, capacity <= 200]
        for load in loads.T:
            output = cp.Variable((len(load), N_GENERATORS), nonneg=True)
            unserved = cp.Variable(len(load), nonneg=True)
            costs += cp.square(output) @ curvatures + output @ fuel_prices + 500 * unserved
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
    rows = {"generators": generators_row, "drawdown": drawdown_row}
    args = arguments(__doc__, [*rows, "growth"]).parse_args()
    describe_machine(["cvxpy", "clarabel"])
    header = ["Job", "riskgap (s)", "Peer (s)", "Times faster", "Optima differ by"]
    print_table(header, (rows[name](args.data) for name in args.only if name in rows))
    if "growth" in args.only:
        print_table(["Job", "Seconds", "Time, times", "Peak, times"], [growth_row(args.data)])


if __name__ == "__main__":
    main()
