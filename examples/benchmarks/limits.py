"""Check that every entry point keeps its limit on time, on one core.

Run `python examples/benchmarks/limits.py`. A call is late if it takes more than 1.25 times its
limit plus two seconds. "models" runs the four models beside the data folder, "smps" the public
two-stage problems, and "multistage" those of more stages. Finding the candidate is not timed.
`--only models --rows unit_commitment --seconds 5` picks a part.
"""

import runpy
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pages import publish
from sklearn.base import clone

import riskgap as rg
from riskgap.cli import main
from riskgap.solvers import limit_work

from harness import arguments, describe_machine, measure, print_table

PARTS = {
    "models": ["unit_commitment", "supply_chain", "production", "brazil"],
    "smps": [
        *("20", "cap41", "cep", "dakota", "dcap233_200", "electric", "fxm2_6", "lands3", "pgp2"),
        *("pltexpA2", "saphir1", "sizes3", "sslp_5_25_50", "sslp_10_50_500", "ssn", "ssn_rc1"),
        *("stocfor2", "storm", "transship"),
    ],
    "multistage": [
        *("KandW3R", "hydro5", "lands_3stage", "pltexpA3", "pltexpA6_6", "pltexpA7_16", "sgpf5y3")
    ],
}
MAXIMISED = ("dakota", "saphir1")  # Their files do not say so.
RISK = rg.CVaR(0.9)
BRAZIL_STAGES = 12
# A candidate is solved on this many scenarios, or trained, with at most this much work.
CANDIDATE_SAMPLE = 100
CANDIDATE_WORK = 2
SOLVED_SAMPLE = 500


class Row(NamedTuple):
    problem: str
    call: str
    seconds: float
    failed: bool
    result: str


def load(name: str, data: Path) -> tuple[Any, Any]:
    """Return a problem and a candidate."""
    if name in PARTS["models"]:
        model = runpy.run_path(str(data.parent / "models" / f"{name}.py"))
        if name == "production":
            first_stage = [model["make"], model["overtime"]]
            random = {model["demand"]: model["law"]}
            problem = rg.ConvexProblem.from_model(model["plain"], first_stage, random)
            return problem, model["candidate"]
        if name != "brazil":
            return model["problem"], model["candidate"]
        problem = model["problem"](BRAZIL_STAGES)
    else:
        problem = rg.read_smps(
            data / "smps" / name, **({"sense": "max"} if name in MAXIMISED else {})
        )
    with limit_work(CANDIDATE_WORK):
        if isinstance(problem, rg.MultistageProblem):
            return problem, problem.train(RISK, time_limit=CANDIDATE_WORK, random_state=0)
        size = problem.law().support_size()
        if size is not None and size <= CANDIDATE_SAMPLE:
            return problem, problem.solve(RISK, *problem.support()).x
        return problem, problem.solve(RISK, problem.sample(CANDIDATE_SAMPLE, random_state=0)).x


def describe(interval: rg.GapInterval) -> str:
    """Return the bound as a share of the risk, and what ran."""
    return f"{interval.relative:.2%}, {interval.describe_method()}"


def calls_on(name: str, seconds: float, data: Path) -> dict[str, Callable[[], str]]:
    """Return each entry point that applies to a problem, as a call that describes its result."""
    problem, candidate = load(name, data)
    timed = {"time_budget": seconds, "random_state": 0}
    procedure = rg.make_procedure(problem, RISK, candidate, **timed)
    both = {"one": candidate, "same": candidate}
    calls = {
        "assess": lambda: describe(procedure.fit().interval_),
        "advice": lambda: procedure.advice(time_budget=seconds).next_step,
        "compare": lambda: rg.compare(problem, RISK, both, **timed).describe_method(),
    }
    if isinstance(problem, rg.MultistageProblem):
        calls["train"] = lambda: problem.train(RISK, time_limit=seconds, random_state=0).status
        return calls

    search = rg.SequentialSAA(problem, RISK, tolerance=1e-4, relative=True, **timed)
    limited = clone(problem).set_params(time_limit=seconds)
    sample = problem.sample(SOLVED_SAMPLE, random_state=1)
    calls["SequentialSAA"] = lambda: describe(search.fit().interval_)
    calls["solve"] = lambda: limited.solve(RISK, sample, start=candidate).status
    if name in PARTS["smps"] and name not in MAXIMISED:
        flags = f"--risk cvar:0.9 --seed 0 --time-budget {seconds}".split()
        command = ["assess", str(data / "smps" / name), *flags]
        calls["The command"] = lambda: f"status {main(command)}"
    return calls


def time_calls(name: str, seconds: float, data: Path) -> list[Row]:
    rows = []
    for call, job in calls_on(name, seconds, data).items():
        start = time.perf_counter()
        try:
            result, failed = job(), False
        except rg.RiskGapError as error:
            result, failed = f"{type(error).__name__}: {str(error)[:70]}", True
        rows.append(Row(name, call, round(time.perf_counter() - start, 1), failed, result))
    return rows


def measured_rows(names: list[str], seconds: float, data: Path, kept: list[Row]) -> Iterator[Row]:
    for name in names:
        timing = measure(time_calls, name, seconds, data, limit=30 * seconds + 60)
        rows = timing.result or [Row(name, "assess", timing.seconds, True, "did not return")]
        kept += rows
        yield from rows


def summary(rows: list[Row], seconds: float) -> Iterator[list[Any]]:
    allowed = 1.25 * seconds + 2
    yield [
        f"Call, with a limit of {seconds:g} s",
        "Problems",
        f"Result within {allowed:g} s",
        "Slowest",
    ]
    for call in dict.fromkeys(row.call for row in rows):
        own = [row for row in rows if row.call == call]
        n_in_time = sum(row.seconds <= allowed and not row.failed for row in own)
        slowest = max(own, key=lambda row: row.seconds)
        yield [call, len(own), n_in_time, f"{slowest.seconds} s ({slowest.problem})"]


if __name__ == "__main__":
    parser = arguments(__doc__, PARTS)
    parser.add_argument("--rows", nargs="+", help="the problems to run")
    parser.add_argument("--seconds", type=float, default=3.0, help="the limit of each call")
    parser.add_argument("--write", action="store_true", help="update the page of evidence")
    args = parser.parse_args()
    describe_machine(["riskgap", "highspy", "numpy"])
    chosen = [name for part in args.only for name in PARTS[part] if name in (args.rows or [name])]
    measured: list[Row] = []
    header = ["Problem", "Call", "Seconds", "Failed", "Result"]
    print_table(header, measured_rows(chosen, args.seconds, args.data, measured))
    publish("limits", summary(measured, args.seconds), args.write)
