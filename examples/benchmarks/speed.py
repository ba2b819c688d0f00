"""Time riskgap against the fastest direct formulation, and measure how it scales.

Run `python examples/benchmarks/speed.py` on an idle machine, with the extra `peers` installed.
`--only peers` tries every solver as a baseline, which takes half an hour. `--only fastest-peers`
runs only those that won there, and `--write` puts its table into docs/evidence.md.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from pages import publish

import riskgap as rg

from harness import Timing, arguments, describe_machine, measure

SOLVERS = ["HIGHS", "ECOS", "CLARABEL", "HIGHS-IPM"]
# A baseline gets this many seconds, or longer if it takes that to pass the target by a third.
TIME_LIMIT = 45
# The baseline that won each job. On 20term none finished within the time limit.
WINNERS = {
    "20 stocks, CVaR": "ECOS",
    "20 stocks, Entropic": "ECOS",
    "20 stocks, ExponentialSpectral": "CLARABEL",
    "storm": "HIGHS without cvxpy",
    "ssn": "CLARABEL",
    "20term": "CLARABEL",
}
APL1P_CANDIDATE = [1111.11, 2300.0]


def solve(problem: rg.SAAProblem, risk: rg.RiskStatistic, scenarios: Any, start: Any) -> float:
    """Return the lower bound, which is what a gap estimate needs."""
    return problem.solve(risk, scenarios, start=start).lower_bound


def sample_job(problem: rg.SAAProblem, risk: rg.RiskStatistic, n: int) -> tuple:
    """Return the arguments of `solve`, with a start from a sample a tenth the size."""
    start = problem.solve(risk, problem.sample(n // 10, random_state=0)).x
    return problem, risk, problem.sample(n, random_state=1), start


def compare(job: str, target: int, ours: Timing, baselines: dict[str, tuple]) -> list[Any]:
    """Return a row against the fastest baseline. The first one runs to the end."""
    runs: dict[str, Timing] = {}
    patience = max(TIME_LIMIT, 4 / 3 * target * ours.seconds)
    for name, call in baselines.items():
        finished = [run.seconds for run in runs.values() if run.result is not None]
        # The margin leaves room for a first run's imports.
        limit = min(patience, min(finished) + 3) if finished else 900
        runs[name] = run = measure(*call, limit=limit)
        print(f"{job}: {name} {run.seconds:.3g} s, timed out: {run.timed_out}", file=sys.stderr)
    results = [run.result for run in runs.values() if run.result is not None]
    difference = min(np.abs(ours.result / np.asarray(result) - 1).max() for result in results)
    usable = {name: run for name, run in runs.items() if run.timed_out or run.result is not None}
    name, best = min(usable.items(), key=lambda item: item[1].seconds)
    ratio = f"{'at least ' * best.timed_out}{best.seconds / ours.seconds:,.0f}"
    baseline = f"over {best.seconds:.3g}" if best.timed_out else f"{best.seconds:.3g} ({name})"
    return [job, f"{ours.seconds:.3g}", baseline, ratio, f"{difference:.0e}"]


def compare_with_winner(job: str, target: int, ours: Timing, baselines: dict) -> list[Any]:
    winners = [name for start, name in WINNERS.items() if job.startswith(start)] or baselines
    return compare(job, target, ours, {name: baselines[name] for name in winners})


def against_peers(data: Path, compare: Callable = compare) -> Iterator[list[Any]]:
    import peers

    stocks = rg.read_table(data / "sp500_prices.csv.gz")
    for risk, n, target, solvers in (
        (rg.CVaR(0.95), 10_000, 40, [*SOLVERS, "skfolio"]),
        (rg.Entropic(20), 10_000, 30, ["CLARABEL", "ECOS"]),
        (rg.ExponentialSpectral(10), 300, 1000, ["CLARABEL", "ECOS", "HIGHS", "HIGHS-IPM"]),
    ):
        job = sample_job(stocks, risk, n)
        baselines = {name: (peers.portfolio, job[2], risk, name) for name in solvers}
        label = (
            f"20 stocks, {type(risk).__name__}({next(iter(risk.get_params().values()))}), n = {n:,}"
        )
        ours = measure(solve, *job)
        yield compare(label, target, ours, baselines)
        if "skfolio" in baselines:
            yield compare(
                "The same, skfolio's MeanRisk", target, ours, {"skfolio": baselines["skfolio"]}
            )

    for name, folder in (("storm", "storm"), ("ssn", "ssn"), ("20term", "20")):
        job = sample_job(rg.read_smps(data / "smps" / folder), rg.CVaR(0.9), 500)
        direct = rg.read_smps(data / "smps" / folder, solver="direct")
        baselines = {s: (peers.extensive_form, job[0], job[2], 0.9, s) for s in SOLVERS}
        baselines["HIGHS without cvxpy"] = (solve, direct, *job[1:])
        yield compare(f"{name}, CVaR(0.9), n = 500", 15, measure(solve, *job), baselines)

    lands, _, scenarios, x = sample_job(
        rg.read_smps(data / "smps" / "lands3"), rg.Expectation(), 10**6
    )
    loop = {"warm HiGHS loop": (peers.highs_loop, lands, x, scenarios)}
    yield compare(
        "lands3, losses of 1,000,000 scenarios", 50, measure(lands.losses, x, scenarios), loop
    )

    # Each side draws its own scenarios when timed, so the gaps are compared on mpi-sppy's.
    estimator = rg.PlugInGap(rg.datasets.make_apl1p(), rg.Expectation(), APL1P_CANDIDATE)
    gaps = [estimator.score(batch) for batch in peers.mpi_sppy_scenarios(2000).reshape(10, 200, 5)]
    ours = measure(apl1p_mrp)._replace(result=np.array(gaps))
    mmw = {"mpi-sppy": (peers.mpi_sppy_mrp, APL1P_CANDIDATE, 10, 200)}
    yield compare("APL1P, a whole MRP of 10 x 200", 200, ours, mmw)


def apl1p_mrp() -> float:
    gap = rg.TwoSampleGap(rg.datasets.make_apl1p(), rg.Expectation(), APL1P_CANDIDATE)
    return rg.MRP(gap, n_samples=200, n_replications=10, random_state=0).fit().interval_.high


def bound(problem: rg.SAAProblem, risk: rg.RiskStatistic, x: Any, options: dict) -> float:
    return rg.assess(problem, risk, x, random_state=0, **options).high


def two_workers(data: Path) -> Iterator[list[Any]]:
    storm, risk, _, x = sample_job(rg.read_smps(data / "smps" / "storm"), rg.CVaR(0.9), 500)
    # A shared machine's speed drifts within minutes, so the two alternate and each keeps its best.
    runs = [
        measure(bound, storm, risk, x, {"n_jobs": n_jobs, "procedure": "mrp"})
        for n_jobs in (1, 2) * 3
    ]
    one, two = min(runs[::2]), min(runs[1::2])
    same = "yes" if len({run.result for run in runs}) == 1 else "NO"
    times = [f"{run.seconds:.3g}" for run in (one, two)]
    yield ["MRP on storm, CVaR(0.9)", *times, f"{one.seconds / two.seconds:.2f}", 1.7, same]


def fit_and_score(fresh: np.ndarray, losses: np.ndarray) -> float:
    return rg.ExponentialSpectral(10).fit(fresh).score(losses)


def sort_both(fresh: np.ndarray, losses: np.ndarray) -> float:
    return np.sort(fresh)[0] + np.sort(losses)[0]


def spectral_score(data: Path) -> Iterator[list[Any]]:
    samples = np.random.default_rng(0).normal(size=(2, 10**6))
    ours, sort = measure(fit_and_score, *samples).seconds, measure(sort_both, *samples).seconds
    yield [
        "ExponentialSpectral(10), m = n = 1,000,000",
        f"{ours:.3g}",
        f"{sort:.3g}",
        f"{ours / sort:.1f}",
        10,
    ]


def scaling(data: Path) -> Iterator[list[Any]]:
    """Run each job at two sizes, a factor of ten apart.

    The targets are at most 15 times the time and 10 times the peak memory, and a peak under 1 GB
    for the stocks at m = 10,000,000.
    """
    stocks, cvar = rg.read_table(data / "sp500_prices.csv.gz"), rg.CVaR(0.9)
    lands, storm = (rg.read_smps(data / "smps" / name) for name in ("lands3", "storm"))
    normal = rg.datasets.make_gaussian_portfolio(20)

    def solves(problem: rg.SAAProblem, risk: rg.RiskStatistic) -> Any:
        return lambda n: (solve, *sample_job(problem, risk, n))

    def fresh(problem: rg.SAAProblem) -> Any:
        x, sizes = sample_job(problem, cvar, 1000)[3], {"n_samples": 200, "n_replications": 2}
        return lambda m: (bound, problem, cvar, x, {"n_fresh": m, **sizes})

    def scores(size: int) -> tuple:
        return (fit_and_score, *np.random.default_rng(0).normal(size=(2, size)))

    for label, size, job in (
        ("20 stocks, CVaR(0.95), n", 10**5, solves(stocks, rg.CVaR(0.95))),
        ("20 normal assets, CVaR(0.95), n", 10**5, solves(normal, rg.CVaR(0.95))),
        ("20 normal assets, Entropic(20), n", 10**5, solves(normal, rg.Entropic(20))),
        (
            "20 normal assets, ExponentialSpectral(10), n",
            10**4,
            solves(normal, rg.ExponentialSpectral(10)),
        ),
        ("lands3, CVaR(0.9), n", 10**4, solves(lands, cvar)),
        ("storm, CVaR(0.9), n", 500, solves(storm, cvar)),
        ("20 stocks, a whole bound, m", 10**6, fresh(stocks)),
        ("lands3, a whole bound, m", 10**6, fresh(lands)),
        ("ExponentialSpectral(10) fit and score, m = n", 10**6, scores),
    ):
        small, large = measure(*job(size)), measure(*job(10 * size))
        yield [
            f"{label} = {size:,}",
            f"{small.seconds:.3g}",
            f"{large.seconds / small.seconds:.1f}",
            f"{small.added_bytes / 1e6:.0f} and {large.added_bytes / 1e6:.0f}",
            f"{large.peak_bytes / small.peak_bytes:.1f}",
            f"{large.peak_bytes / 1e6:,.0f}",
        ]


TABLES = {
    "peers": (
        against_peers,
        "Job|riskgap (s)|Fastest baseline (s)|Times faster|Optima differ by",
    ),
    "fastest-peers": (
        partial(against_peers, compare=compare_with_winner),
        "Job|riskgap (s)|Fastest baseline (s)|Times faster|Optima differ by",
    ),
    "workers": (two_workers, "Job|One worker (s)|Two (s)|Times faster|Target|Same bound"),
    "score": (spectral_score, "Job|Fit and score (s)|Two sorts (s)|Ratio|Target"),
    "scaling": (
        scaling,
        "Job|Seconds|Time, times|Memory added (MB)|Peak, times|Peak at ten times (MB)",
    ),
}


def main() -> None:
    parser = arguments(__doc__, TABLES)
    parser.add_argument("--write", action="store_true", help="update docs/evidence.md")
    args = parser.parse_args()
    describe_machine(
        ["numpy", "scipy", "highspy", "cvxpy", "clarabel", "ecos", "skfolio", "mpi-sppy"]
    )
    names = [name for name in args.only if name != "fastest-peers" or "peers" not in args.only]
    for name in names:
        rows, header = TABLES[name]
        publish(name, chain([header.split("|")], rows(args.data)), args.write)


if __name__ == "__main__":
    main()
