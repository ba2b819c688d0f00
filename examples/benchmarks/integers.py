"""Time the solves of models with integers, and check time limits and the count of work.

Each job runs in a new process with one thread. Run all parts, or some:

    python examples/benchmarks/integers.py --only sslp5 facility
"""

import time
from functools import partial

import numpy as np
from scipy import sparse, stats

import riskgap as rg

from harness import arguments, describe_machine, measure, print_table
from release import COMMIT, on_release, on_today

MEASURES = {"CVaR 0.9": rg.CVaR(0.9), "mean": rg.Expectation()}
AGREEMENT = 1e-5
SSLP_RATIO = 30
# HiGHS does not finish on sslp_10_50_500. The mean's optimum is published, and CVaR's was found by
# a separate enumeration of the decisions.
SSLP_OPTIMA = {"CVaR 0.9": -245.48, "mean": -349.136}
HEADER = ["Job", "Against", "Its seconds", "riskgap's seconds", "Times faster", "Target", "Optimum"]


def facility_location():
    """Return the choice among 15 sites that serve 40 customers with lognormal demands."""
    n_sites, n_customers = 15, 40
    rng = np.random.default_rng(0)
    sites = rng.random((n_sites, 2))
    customers = rng.random((n_customers, 2))
    shipping_costs = 20 * np.linalg.norm(sites[:, None] - customers, axis=2)
    demands = [stats.lognorm(0.4, scale=median) for median in rng.uniform(10, 30, n_customers)]
    each_customer = sparse.eye(n_customers)
    received = sparse.hstack([each_customer] * n_sites)
    shipped = sparse.kron(sparse.eye(n_sites), np.ones((1, n_customers)))
    return rg.TwoStageProblem(
        demands,
        c=rng.uniform(300, 600, n_sites),
        q=np.append(shipping_costs, np.full(n_customers, 50.0)),
        T=np.vstack([np.zeros((n_customers, n_sites)), -160 * np.eye(n_sites)]),
        W=sparse.bmat([[received, each_customer], [shipped, None]]),
        h=np.zeros(n_customers + n_sites),
        row_sense=[">="] * n_customers + ["<="] * n_sites,
        random=[("h", i) for i in range(n_customers)],
        bounds=(0, 1),
        integrality=1,
    )


def load(data, name, n):
    """Return a problem, its scenarios and their weights. Without an `n`, they are its support."""
    if name == "facility":
        problem = facility_location()
    elif name == "portfolio":
        problem = rg.datasets.make_gaussian_portfolio()
    else:
        problem = rg.read_smps(data / "smps" / name)
    return (problem, *problem.support()) if n is None else (problem, problem.sample(n, 0), None)


def solve(data, name, n, measure_name, solver="auto"):
    """Return the call that finds the optimum."""
    problem, scenarios, weights = load(data, name, n)
    problem.set_params(solver=solver)
    return lambda: problem.solve(MEASURES[measure_name], scenarios, weights).value


def solve_new_clients(data, name, n):
    """Return the call that solves sslp for n new scenarios, each client present with chance 1/2."""
    problem = rg.read_smps(data / "smps" / name)
    n_clients = problem.support()[0].shape[1]
    scenarios = np.random.default_rng(0).integers(0, 2, (n, n_clients))
    return lambda: problem.solve(rg.CVaR(0.9), scenarios).value


def checked(value, other):
    """Return an optimum as text, if it agrees with the other."""
    if value is None or other is None or abs(value - other) > AGREEMENT * abs(other):
        raise SystemExit(f"The optima differ: {value} and {other}.")
    return f"{value:.7g}"


def against_release(label, name, n, target, args):
    """Yield the row of a job against the first release."""
    job = (solve, args.data, name, n, "CVaR 0.9")
    new = on_today(*job, cpu_time=args.cpu_time)
    old = on_release(*job, cpu_time=args.cpu_time)
    times = [f"{old.seconds:.3g}", f"{new.seconds:.3g}", f"{old.seconds / new.seconds:.0f}"]
    yield [label, f"Commit {COMMIT}", *times, target, checked(new.result, old.result)]


def against_highs(measure_name, args):
    """Yield the row of sslp_10_50_500 against its extensive form, which is stopped at the ratio."""
    job = (solve, args.data, "sslp_10_50_500", None, measure_name)
    new = on_today(*job, cpu_time=args.cpu_time)
    optimum = checked(new.result, SSLP_OPTIMA[measure_name])
    times = ["not run", f"{new.seconds:.3g}", ""]
    if not args.skip_highs:
        peer = on_today(*job, "direct", limit=SSLP_RATIO * new.seconds)
        if not peer.timed_out:
            checked(new.result, peer.result)
        over = "over " if peer.timed_out else ""
        times[0] = f"{over}{peer.seconds:.0f}"
        times[2] = f"{over}{peer.seconds / new.seconds:.0f}"
    label = f"sslp_10_50_500, {measure_name}"
    yield [label, "HiGHS on the extensive form", *times, SSLP_RATIO, optimum]


def growth(args):
    """Print how time and memory grow with ten times the scenarios."""

    def rows():
        for name, n in (("sslp_5_25_50", 500), ("sslp_10_50_500", 100)):
            few, many = (
                on_today(solve_new_clients, args.data, name, size, cpu_time=args.cpu_time)
                for size in (n, 10 * n)
            )
            yield [
                name,
                f"{n:,} and {10 * n:,}",
                f"{few.seconds:.3g} and {many.seconds:.3g}",
                f"{many.seconds / few.seconds:.1f}",
                f"{many.peak_bytes / few.peak_bytes:.1f}",
            ]

    print_table(["Problem", "Scenarios", "Seconds", "Times the time", "Times the memory"], rows())


def solve_within(data, name, n, measure_name, solver, time_limit):
    """Return the seconds of a solve with a time limit, its method, and how it ended."""
    problem, scenarios, weights = load(data, name, n)
    problem.set_params(solver=solver, time_limit=time_limit)
    start = time.perf_counter()
    try:
        found = problem.solve(MEASURES[measure_name], scenarios, weights)
    except rg.SolverError as error:
        if "time limit" not in str(error):
            raise
        return time.perf_counter() - start, "", "The error that there is no bound yet"
    outcome = f"Between {found.lower_bound:.6g} and {found.value:.6g}"
    return time.perf_counter() - start, f"`{found.method}`", outcome


def time_limits(args):
    """Print how long solves take that need much more than their time limit."""
    limit = 4

    def rows():
        for name, n, measure_name, solver in (
            ("sslp_10_50_500", None, "mean", "auto"),
            ("dcap233_200", None, "CVaR 0.9", "auto"),
            ("dcap233_200", None, "mean", "auto"),
            ("facility", 500, "CVaR 0.9", "cuts"),
            ("ssn", 5000, "CVaR 0.9", "auto"),
            ("ssn", 500, "CVaR 0.9", "direct"),
            ("ssn", 200, "CVaR 0.9", "CLARABEL"),
        ):
            timing = measure(solve_within, args.data, name, n, measure_name, solver, limit)
            seconds, method, outcome = timing.result
            yield [f"{name}, {measure_name}", solver, method, limit, f"{seconds:.2f}", outcome]

    print_table(["Job", "`solver`", "Method", "Limit", "Seconds", "Result"], rows())


def count_solve(data, name, n, measure_name, solver, work_limit):
    """Return the processor's seconds and the counted work of a solve."""
    problem, scenarios, weights = load(data, name, n)
    problem.set_params(solver=solver)
    start = time.process_time()
    with rg.solvers.count_work() as meter, rg.solvers.limit_work(work_limit):
        problem.solve(MEASURES[measure_name], scenarios, weights)
    return time.process_time() - start, meter.work


def work(args):
    """Print the counted work beside the time that it stands for."""

    def rows():
        for name, n, measure_name, solver, work_limit in (
            ("portfolio", 200_000, "CVaR 0.9", "auto", None),
            ("storm", 30, "CVaR 0.9", "direct", None),
            ("ssn", 100, "CVaR 0.9", "auto", None),
            ("facility", 500, "CVaR 0.9", "auto", None),
            ("sslp_10_50_500", 40, "mean", "auto", None),
            ("sslp_5_25_50", None, "CVaR 0.9", "direct", 3),
            ("sizes3", None, "mean", "auto", 3),
            ("dcap233_200", None, "CVaR 0.9", "auto", 3),
            ("dcap233_200", None, "mean", "auto", 3),
        ):
            timing = measure(count_solve, args.data, name, n, measure_name, solver, work_limit)
            seconds, units = timing.result
            job = f"{name}, {measure_name}"
            yield [job, solver, work_limit or "", f"{units:.2f}", f"{seconds:.2f}"]

    print_table(["Job", "`solver`", "Work limit", "Work", "Seconds"], rows())


ROWS = {
    "sslp5": partial(against_release, "sslp_5_25_50, CVaR 0.9", "sslp_5_25_50", None, 15),
    "sslp10": partial(against_highs, "CVaR 0.9"),
    "sslp10-mean": partial(against_highs, "mean"),
    "facility": partial(against_release, "Facility location, n = 500", "facility", 500, 5),
}
TABLES = {"growth": growth, "time-limits": time_limits, "work": work}


def main():
    """Run the parts that the command line names."""
    parser = arguments(__doc__.splitlines()[0], [*ROWS, *TABLES])
    parser.add_argument("--cpu-time", action="store_true", help="report the processor's time")
    parser.add_argument("--skip-highs", action="store_true", help="leave out the slow peer")
    args = parser.parse_args()
    describe_machine(["highspy", "numpy"])
    chosen = [ROWS[part] for part in args.only if part in ROWS]
    if chosen:
        print_table(HEADER, (row for rows in chosen for row in rows(args)))
    for part in args.only:
        if part in TABLES:
            TABLES[part](args)


if __name__ == "__main__":
    main()
