"""Measure the bound that `assess` gives by default, and its time, on one core.

Run `python examples/benchmarks/default.py`. It prints two tables, and `--write` puts "smps" into
docs/evidence.md. "targets" compares the default with that of the first release, for
near-optimal candidates. "smps" runs it on every public two-stage problem.
`--only targets --rows lands3 storm` picks a table and some of its rows.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from pages import publish
from scipy import stats

import riskgap as rg

from harness import Timing, arguments, describe_machine
from release import on_release, on_today


class Target(NamedTuple):
    """A problem, the size of the sample behind its candidate, and what the default should reach.

    Without a factor, the bound should be the exact gap.
    """

    name: str
    fitted_on: int | None
    times_smaller: float | None
    time_multiple: float


TARGETS = [
    Target("stocks-normal", 1_000_000, 100, 20),
    Target("lands3", 200_000, 300, 20),
    Target("20", 8192, 6, 1),
    Target("ssn", 8192, 3, 1),
    Target("storm", 8192, 1.8, 1),
    Target("apl1p", None, None, 1),
    Target("pgp2", None, None, 1),
    Target("stocks-table", None, None, 1),
    Target("sizes3", None, None, 1),
]
LABELS = {"20": "20term", "stocks-normal": "Stocks, normal law", "stocks-table": "Stocks, table"}
SMPS = [
    *("20", "cap41", "cep", "dakota", "dcap233_200", "electric", "fxm2_6", "lands3", "pgp2"),
    *("pltexpA2", "saphir1", "sizes3", "sslp_5_25_50", "sslp_10_50_500", "ssn", "ssn_rc1"),
    *("stocfor2", "storm", "transship"),
]
MAXIMISED = ("dakota", "saphir1")  # Their files do not say so.
# The other candidates are solved on this many scenarios, with at most this much work.
CANDIDATE_SAMPLE = 200
CANDIDATE_WORK = 10


def load(name: str, data: Path) -> tuple[Any, Any]:
    """Return a problem and its measure."""
    if name == "apl1p":
        return rg.datasets.make_apl1p(), rg.CVaR(0.9)
    if name in MAXIMISED:
        return rg.read_smps(data / "smps" / name, sense="max"), rg.CVaR(0.9)
    if not name.startswith("stocks"):
        return rg.read_smps(data / "smps" / name), rg.CVaR(0.9)
    returns = pd.read_csv(data / "sp500_prices.csv.gz", index_col=0).pct_change().dropna()
    if name == "stocks-table":
        return rg.Portfolio(returns), rg.CVaR(0.95)
    return rg.Portfolio(stats.multivariate_normal(returns.mean(), returns.cov())), rg.CVaR(0.95)


def find_candidate(name: str, data: Path, size: int | None) -> Any:
    problem, risk = load(name, data)
    scenarios = problem.sample(size or CANDIDATE_SAMPLE, random_state=1)
    with rg.solvers.limit_work(None if size else CANDIDATE_WORK):
        return problem.solve(risk, scenarios).x


def assess(name: str, data: Path, candidate: Any) -> Callable[[], dict[str, Any]]:
    """The job to time. It runs on the release too."""
    problem, risk = load(name, data)
    return lambda: rg.assess(problem, risk, candidate, random_state=0).to_dict()


def bound_and_time(timing: Timing) -> str:
    if timing.result is None:
        return "No result"
    return f"{timing.result['high']:.3g} in {timing.seconds:.2g} s"


def method(interval: dict[str, Any]) -> str:
    if interval["sampling"] == "exact":
        stopped = ", stopped early" if interval["solver_slack"] > 0 else ""
        return f"All {interval['n_samples']:,} scenarios{stopped}"
    return f"{interval['n_replications']} x {interval['n_samples']:,}, {interval['sampling']}"


def target_rows(args: Any) -> Iterator[list[Any]]:
    yield [
        *("Problem", "First release", "Today", "Today's method"),
        *("Times smaller (target)", "Multiple of the time (target)"),
    ]
    for target in TARGETS:
        if args.rows and target.name not in args.rows:
            continue
        job = (target.name, args.data, find_candidate(target.name, args.data, target.fitted_on))
        old = on_release(assess, *job, cpu_time=args.cpu_time)
        new = on_today(assess, *job, cpu_time=args.cpu_time)
        row = [LABELS.get(target.name, target.name), bound_and_time(old), bound_and_time(new)]
        if old.result is None or new.result is None:
            yield [*row, "", "", ""]
            continue
        factor = "Exact"
        if new.result["sampling"] != "exact":
            factor = f"{old.result['high'] / new.result['high']:,.1f}"
        yield [
            *row,
            method(new.result),
            f"{factor} ({target.times_smaller or 'exact'})",
            f"{new.seconds / old.seconds:.2g} ({target.time_multiple})",
        ]


def smps_rows(args: Any) -> Iterator[list[Any]]:
    yield ["Problem", "Method", "Candidate's risk", "Bound", "Seconds", "Peak memory, MB"]
    for name in SMPS:
        if args.rows and name not in args.rows:
            continue
        candidate = find_candidate(name, args.data, None)
        timing = on_today(assess, name, args.data, candidate, cpu_time=args.cpu_time)
        interval = timing.result
        if interval is None:
            yield [name, "No result", "", "", "", ""]
            continue
        yield [
            LABELS.get(name, name),
            method(interval),
            f"{interval['candidate_risk']:.6g}",
            f"{interval['high']:.3g}",
            f"{timing.seconds:.2g}",
            f"{timing.peak_bytes / 1e6:.0f}",
        ]


def main() -> None:
    tables = {"targets": target_rows, "smps": smps_rows}
    parser = arguments(__doc__, tables)
    names = sorted({*SMPS, *(target.name for target in TARGETS)})
    parser.add_argument("--rows", nargs="+", choices=names, help="the problems to run")
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is busy")
    parser.add_argument("--write", action="store_true", help="update docs/evidence.md")
    args = parser.parse_args()
    if args.write and args.rows:
        parser.error("--write replaces whole tables, so it cannot go with --rows")
    describe_machine(["numpy", "scipy", "highspy"])
    for name in args.only:
        publish(name, tables[name](args), args.write)


if __name__ == "__main__":
    main()
