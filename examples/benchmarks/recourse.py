"""Time two-stage linear problems against the first release, on one thread and the same samples."""

import numpy as np

import riskgap as rg

from harness import arguments, describe_machine, print_table
from release import COMMIT, on_release, on_today

RISK = rg.CVaR(0.9)
AGREEMENT = 1e-5


def read(data, name):
    return rg.datasets.make_apl1p() if name == "APL1P" else rg.read_smps(data / "smps" / name)


def solve(data, name, n):
    problem = read(data, name)
    scenarios = problem.sample(n, random_state=0)
    return lambda: [problem.solve(RISK, scenarios).lower_bound]


def losses(data, name, candidate, n):
    problem = read(data, name)
    scenarios = problem.sample(n, random_state=0)
    return lambda: problem.losses(candidate, scenarios)


def mrp(data, name, candidate, k, n, m):
    gap = rg.TwoSampleGap(read(data, name), RISK, candidate)
    procedure = rg.MRP(gap, n_replications=k, n_samples=n, n_fresh=m, random_state=0)
    return lambda: [estimate.optimal_term for estimate in procedure.fit().estimates_]


def random_prices(n):
    scenarios = np.random.default_rng(0).uniform(1, 5, (n, 4))
    random = [("h", 0), ("h", 1), ("q", 0), ("q", 1)]
    model = {"c": [1], "q": [0, 0, 4], "T": [[1], [1]], "W": [[1, 0, 1], [0, 1, 1]], "h": [0, 0]}
    problem = rg.TwoStageProblem(scenarios, random=random, **model)
    return lambda: problem.losses([2.0], scenarios)


def candidate_of(data, name):
    """Return a good decision: the optimum of a small sample of its own."""
    problem = read(data, name)
    return problem.solve(RISK, problem.sample(200, random_state=99)).x


def mrp_row(name, n, folder=None):
    def row(options):
        folder_name = folder or name
        k = options.replications
        m = 2000 * k  # The default of 20,000 fresh scenarios, for the full ten replications.
        job = (mrp, options.data, folder_name, candidate_of(options.data, folder_name), k, n, m)
        return f"{name}, MRP of {k} x {n:,}", job

    return row


def solve_row(name, n):
    return lambda options: (f"{name}, one solve, n = {n:,}", (solve, options.data, name, n))


def losses_row(name, n, folder=None):
    def row(options):
        candidate = candidate_of(options.data, folder or name)
        job = (losses, options.data, folder or name, candidate, n)
        return f"{name}, losses of {n:,} scenarios", job

    return row


ROWS = {
    "transship": solve_row("transship", 1000),
    "storm": mrp_row("storm", 2048),
    "ssn": mrp_row("ssn", 2048),
    "20term": mrp_row("20term", 2048, folder="20"),
    "lands3": mrp_row("lands3", 32_768),
    "apl1p": mrp_row("APL1P", 200),
    "pgp2": mrp_row("pgp2", 500),
    "cep": mrp_row("cep", 500),
    "storm-losses": losses_row("storm", 4096),
    "20term-losses": losses_row("20term", 4096, folder="20"),
    "lands3-losses": losses_row("lands3", 1_000_000),
    "prices": lambda options: ("Random prices, 2 rows, 20,000 losses", (random_prices, 20_000)),
}
GROWTH = {"transship": 1000, "lands3": 32_768, "storm": 500}


def against_release(options):
    for key in options.only:
        if key not in ROWS:
            continue
        title, job = ROWS[key](options)
        old = on_release(*job, cpu_time=options.cpu_time)
        new = on_today(*job, cpu_time=options.cpu_time)
        if old.result is None or new.result is None:
            raise SystemExit(f"{title}: the job failed or took too long.")
        difference = np.abs(np.subtract(new.result, old.result)).max() / np.abs(old.result).max()
        if not difference <= AGREEMENT:
            raise SystemExit(f"{title}: the results differ by {difference:.0e}.")
        ratio = old.seconds / new.seconds
        yield title, f"{old.seconds:.3g}", f"{new.seconds:.3g}", f"{ratio:.2f}", f"{difference:.0e}"


def growth(options):
    for name, n in GROWTH.items():
        small = on_today(solve, options.data, name, n, cpu_time=options.cpu_time)
        large = on_today(solve, options.data, name, 10 * n, cpu_time=options.cpu_time)
        yield (
            f"{name}, one solve, n = {n:,}",
            f"{small.seconds:.3g}",
            f"{large.seconds / small.seconds:.1f}",
            f"{small.added_bytes / 1e6:.0f} and {large.added_bytes / 1e6:.0f}",
        )


def main():
    parser = arguments(__doc__, [*ROWS, "growth"])
    parser.add_argument("--replications", type=int, default=10, help="of each MRP, at least 2")
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is busy")
    options = parser.parse_args()
    describe_machine(["numpy", "scipy", "highspy"])
    if set(options.only) & set(ROWS):
        header = ["Job", f"{COMMIT} (s)", "Today (s)", "Times faster", "Results differ by"]
        print_table(header, against_release(options))
    if "growth" in options.only:
        header = ["Job", "Time (s)", "Times longer at 10 n", "Added memory at n and 10 n (MB)"]
        print_table(header, growth(options))


if __name__ == "__main__":
    main()
