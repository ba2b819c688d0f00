"""Time two-stage linear problems beside HiGHS, on one thread and the same samples.

For losses, HiGHS solves the scenarios in turn, each from the last one's basis. For a solve under
CVaR(0.9) it gets the extensive form, and the faster of its simplex and interior-point methods
counts. Compiling is not timed.
"""

from functools import partial

import numpy as np

import riskgap as rg

from harness import arguments, describe_machine, print_table
from release import on_today

ALPHA = 0.9
RISK = rg.CVaR(ALPHA)
AGREEMENT = 1e-5
FOLDERS = {"20term": "20"}
LOSSES = {"20term": 4096, "ssn": 4096, "storm": 4096, "lands3": 100_000}
SOLVES = ("20term", "ssn", "storm")
GROWTH = {"20term": 1000, "transship": 1000, "lands3": 32_768, "storm": 500}


def sample(data, name, n):
    """Return a problem, its scenarios, and the optimum of another sample as a decision.

    That solve also loads the compiled code.
    """
    problem = rg.read_smps(data / "smps" / FOLDERS.get(name, name))
    decision = problem.solve(RISK, problem.sample(400, random_state=99)).x
    return problem, problem.sample(n, random_state=0), decision


def losses(data, name, n):
    problem, scenarios, decision = sample(data, name, n)
    return partial(problem.losses, decision, scenarios)


def losses_by_highs(data, name, n):
    from peers import highs_loop

    problem, scenarios, decision = sample(data, name, n)
    return partial(highs_loop, problem, decision, scenarios)


def solve(data, name, n):
    problem, scenarios, _ = sample(data, name, n)
    return lambda: problem.solve(RISK, scenarios).lower_bound


def solve_by_highs(data, name, n, method):
    from peers import extensive_form

    problem, scenarios, _ = sample(data, name, n)
    return partial(extensive_form, problem, scenarios, ALPHA, method)


def row(title, ours, theirs):
    """Return a row of the table, once the two results are seen to agree."""
    if ours.result is not None and theirs.timed_out:
        least = theirs.seconds / ours.seconds
        return title, f"{ours.seconds:.3g}", f"over {theirs.seconds:.3g}", f"over {least:.0f}", ""
    if ours.result is None or theirs.result is None:
        raise SystemExit(f"{title}: the job failed or took too long.")
    difference = np.abs(ours.result - theirs.result).max() / np.abs(theirs.result).max()
    if not difference <= AGREEMENT:
        raise SystemExit(f"{title}: the results differ by {difference:.0e}.")
    ratio = theirs.seconds / ours.seconds
    return (
        title,
        f"{ours.seconds:.3g}",
        f"{theirs.seconds:.3g}",
        f"{ratio:.0f}",
        f"{difference:.0e}",
    )


def beside_highs(options, timed):
    for name, n in LOSSES.items():
        if f"{name}-losses" in options.only:
            job = (options.data, name, n)
            title = f"{name}, losses of {n:,} scenarios"
            yield row(title, timed(losses, *job), timed(losses_by_highs, *job))
    for name in SOLVES:
        if name in options.only:
            job = (options.data, name, options.scenarios)
            runs = [
                timed(solve_by_highs, *job, method, limit=options.limit)
                for method in options.methods
            ]
            fastest = min(runs, key=lambda run: (run.result is None, run.seconds))
            yield row(f"{name}, one solve, n = {options.scenarios:,}", timed(solve, *job), fastest)


def growth(options, timed):
    for name, n in GROWTH.items():
        small = timed(solve, options.data, name, n)
        large = timed(solve, options.data, name, 10 * n)
        yield (
            f"{name}, one solve, n = {n:,}",
            f"{small.seconds:.3g}",
            f"{large.seconds / small.seconds:.1f}",
            f"{small.added_bytes / 1e6:.0f} and {large.added_bytes / 1e6:.0f}",
        )


def main():
    parser = arguments(__doc__, [*SOLVES, *(f"{name}-losses" for name in LOSSES), "growth"])
    methods = ["HIGHS", "HIGHS-IPM"]
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods)
    parser.add_argument("--scenarios", type=int, default=500, help="of each solve")
    parser.add_argument("--limit", type=float, default=120, help="seconds for an extensive form")
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is busy")
    options = parser.parse_args()
    timed = partial(on_today, cpu_time=options.cpu_time)
    describe_machine(["numpy", "scipy", "highspy", "numba"])
    if set(options.only) - {"growth"}:
        header = ["Job", "riskgap (s)", "HiGHS (s)", "Times faster", "Results differ by"]
        print_table(header, beside_highs(options, timed))
    if "growth" in options.only:
        header = ["Job", "Time (s)", "Times longer at 10 n", "Added memory at n and 10 n (MB)"]
        print_table(header, growth(options, timed))


if __name__ == "__main__":
    main()
