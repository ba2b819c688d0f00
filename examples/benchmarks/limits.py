"""Check that every entry point keeps its limit on time, on one core.

Run `python examples/benchmarks/limits.py`. A call is late if it takes more than 1.25 times its
limit plus two seconds. "models" runs the four models beside the data folder, "smps" the public
two-stage problems, and "multistage" those of more stages. Finding the candidate is not timed.
`--only models --rows unit_commitment --calls assess --seconds 5` picks a part.
"""

import runpy
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import riskgap as rg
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


def assess(problem: Any, candidate: Any, seconds: float) -> Callable[[], str]:
    return lambda: describe(
        rg.assess(problem, RISK, candidate, time_budget=seconds, random_state=0)
    )


def compare(problem: Any, candidate: Any, seconds: float) -> Callable[[], str]:
    both = {"one": candidate, "same": candidate}
    options = {"time_budget": seconds, "random_state": 0}
    return lambda: rg.compare(problem, RISK, both, **options).describe_method()


def search(problem: Any, candidate: Any, seconds: float) -> Callable[[], str] | None:
    if isinstance(problem, rg.MultistageProblem):
        return None
    options = {"tolerance": 1e-4, "relative": True, "time_budget": seconds, "random_state": 0}
    return lambda: describe(rg.SequentialSAA(problem, RISK, **options).fit().interval_)


def advice(problem: Any, candidate: Any, seconds: float) -> Callable[[], str]:
    fitted = rg.make_procedure(problem, RISK, candidate, time_budget=seconds, random_state=0).fit()
    return lambda: fitted.advice(time_budget=seconds).next_step


CALLS = {"assess": assess, "compare": compare, "search": search, "advice": advice}


def run(name: str, call: str, seconds: float, data: Path) -> tuple[float, str]:
    """Return the time of one call, and its result in a few words."""
    job = CALLS[call](*load(name, data), seconds)
    if job is None:
        return 0.0, "does not apply"
    start = time.perf_counter()
    try:
        result = job()
    except rg.RiskGapError as error:
        result = f"{type(error).__name__}: {str(error)[:70]}"
    return time.perf_counter() - start, result


def rows(names: list[str], calls: list[str], seconds: float, data: Path) -> Iterator[list[Any]]:
    for name in names:
        for call in calls:
            timing = measure(run, name, call, seconds, data, limit=5 * seconds + 60)
            if timing.result is None:
                yield [name, call, "", "LATE" if timing.timed_out else "FAILED", ""]
                continue
            taken, result = timing.result
            verdict = "yes" if taken <= 1.25 * seconds + 2 else "LATE"
            yield [name, call, f"{taken:.1f}", verdict, result]


if __name__ == "__main__":
    parser = arguments(__doc__, PARTS)
    parser.add_argument("--rows", nargs="+", help="the problems to run")
    parser.add_argument("--calls", nargs="+", choices=list(CALLS), default=list(CALLS))
    parser.add_argument("--seconds", type=float, default=4.0, help="the limit of each call")
    args = parser.parse_args()
    describe_machine(["riskgap", "highspy", "numpy"])
    chosen = [name for part in args.only for name in PARTS[part] if name in (args.rows or [name])]
    header = ["Problem", "Call", f"Seconds, of {args.seconds:g}", "In time", "Result"]
    print_table(header, rows(chosen, args.calls, args.seconds, args.data))
