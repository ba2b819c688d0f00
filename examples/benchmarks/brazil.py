"""Time SDDP on Brazil's hydrothermal system, on one core, alone and beside other codes.

Run `python examples/benchmarks/brazil.py`. The model is `models/brazil.py` beside the data folder.

"peer" gives each peer 35 seconds on 12 stages under the mean, and times a training by riskgap that
reaches the same lower bound. One peer is a plain loop on HiGHS. `--cobre PYTHON` adds Cobre, from
an environment of Python 3.12 with cobre-python and pyarrow. "agreement" shows that all solve the
same model: it trains 3 stages to their optimum. "bounds" trains and assesses with the default
options, and `--rows mean12 cvar24` picks its rows. Compilation is never timed.
"""

import json
import runpy
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import sddp_highs
from pages import publish

import riskgap as rg

from harness import arguments, describe_machine, measure

ROWS = {
    "mean12": (12, "Mean", rg.Expectation()),
    "cvar12": (12, "`CVaR(0.9)`", rg.CVaR(0.9)),
    "nested12": (12, "`Nested(MeanCVaR(0.9, 0.2))`", rg.Nested(rg.MeanCVaR(0.9, 0.2))),
    "cvar24": (24, "`CVaR(0.9)`", rg.CVaR(0.9)),
    "mean120": (120, "Mean", rg.Expectation()),
}
PEER_STAGES = 12
MOST_ITERATIONS = 5000
AGREEMENT_STAGES = 3
AGREEMENT_ITERATIONS = 300
# The name of each peer, and the way in which Cobre keeps its LPs small.
PEERS = {
    "highs": ("A plain loop on HiGHS", None),
    "cobre": ("Cobre, all cuts", None),
    "cobre_level1": ("Cobre, level-1 cut selection", {"method": "lml1"}),
    "cobre_dynamic": ("Cobre, dynamic cut selection", {"method": "dynamic"}),
}

Trace = list[tuple[float, float]]  # The seconds and the lower bound after each iteration.


def load(data: Path) -> dict[str, Any]:
    """Return the model's names. It is run by its path, since this script has the same name."""
    return runpy.run_path(str(data.parent / "models" / "brazil.py"))


def system(model: dict[str, Any], n_stages: int) -> dict[str, Any]:
    """Return the model's data as `sddp_cobre.py` reads them."""
    hydro, months = model["hydro"], np.arange(n_stages) % 12
    later_inflows = [model["inflows"][:, month] for month in months[1:]]
    return {
        "discount": model["DISCOUNT"],
        "storage": hydro.UB.values[:4],
        "power": hydro.UB.values[8:],
        "stored": hydro.INITIAL.values[:4],
        "inflows": [[hydro.INITIAL.values[4:8]], *later_inflows],
        "load": model["demand"].values[months],
        "deficit": model["deficit"][["OBJ", "DEPTH"]].values,
        "thermal": [units[["LB", "UB", "OBJ"]].values for units in model["thermal"]],
        "line_limit": model["line_limit"],
        "line_cost": model["line_cost"],
    }


def train_peer(peer: str, args: Any, n_stages: int, iterations: int) -> Trace:
    """Train until the iterations or the seconds are spent."""
    model = load(args.data)
    if peer == "highs":
        return sddp_highs.train(model, n_stages, args.seconds, iterations)
    job = system(model, n_stages)
    job |= {"seconds": args.seconds, "iterations": iterations, "cut_selection": PEERS[peer][1]}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.json").write_text(json.dumps(job, default=np.ndarray.tolist))
        subprocess.run([args.cobre, Path(__file__).with_name("sddp_cobre.py"), folder], check=True)
        return json.loads(Path(folder, "trace.json").read_text())


def warm_up(data: Path, risk: Any) -> float:
    """Compile the solver, or load it from the cache."""
    return load(data)["problem"](4).train(risk, max_iterations=5, random_state=0).lower_bound


def train(data: Path, n_stages: int, risk: Any, **options: Any) -> tuple[Any, rg.Policy, float]:
    """Return the problem, its policy, and the seconds of the whole call of `train`."""
    warm_up(data, risk)
    problem = load(data)["problem"](n_stages)
    start = time.perf_counter()
    policy = problem.train(risk, random_state=0, **options)
    return problem, policy, time.perf_counter() - start


def lower_bounds(data: Path, n_stages: int, iterations: int) -> tuple[float, np.ndarray]:
    """Return the seconds of a training under the mean, and its bound after each iteration."""
    _, policy, seconds = train(data, n_stages, rg.Expectation(), max_iterations=iterations)
    return seconds, policy.history


def reach(data: Path, target: float, guess: int) -> tuple[float, int]:
    """Return the seconds and the iterations of a training that ends as it passes `target`."""
    for iterations in (guess, 2 * guess, 4 * guess, 8 * guess):
        _, history = lower_bounds(data, PEER_STAGES, iterations)
        if history[-1] >= target:
            needed = 1 + int(np.argmax(history >= target))
            # A limit on iterations can change the last of them, so the timed run is checked.
            for limit in range(needed, 2 * needed + 1, 1 + needed // 50):
                seconds, history = lower_bounds(data, PEER_STAGES, limit)
                if history[-1] >= target:
                    return seconds, len(history)
    raise RuntimeError(f"riskgap did not reach {target}.")


def certify(data: Path, row: str) -> list[str]:
    """Train and assess with the default options. Return the figures of a row."""
    n_stages, _, risk = ROWS[row]
    problem, policy, training = train(data, n_stages, risk)
    start = time.perf_counter()
    interval = rg.assess(problem, risk, policy, random_state=0)
    seconds = [f"{each:.0f}" for each in (training, time.perf_counter() - start)]
    return [f"{policy.lower_bound:,.0f}", f"{interval.relative:.2%}", *seconds]


def required(function: Any, *args: Any) -> Any:
    """Return the result of a call in a process of its own, without which there is no table."""
    result = measure(function, *args).result
    if result is None:
        raise SystemExit(f"{function.__name__} failed or ran out of time.")
    return result


def agreement_table(args: Any) -> Iterator[list[str]]:
    yield ["Code", f"Lower bound on {AGREEMENT_STAGES} stages"]
    for peer in args.peers:
        trace = required(train_peer, peer, args, AGREEMENT_STAGES, AGREEMENT_ITERATIONS)
        yield [PEERS[peer][0], f"{trace[-1][1]:,.2f}"]
    _, policy, _ = train(args.data, AGREEMENT_STAGES, rg.Expectation(), tolerance=1e-8)
    yield ["riskgap", f"{policy.lower_bound:,.2f}"]


def peer_table(args: Any) -> Iterator[list[str]]:
    yield ["Peer", "Lower bound", "Peer, s", "riskgap, s", "Ratio", "Iterations, peer and riskgap"]
    for peer in args.peers:
        trace = required(train_peer, peer, args, PEER_STAGES, MOST_ITERATIONS)
        target = trace[-1][1]
        theirs = next(seconds for seconds, bound in trace if bound >= target)
        ours, iterations = required(reach, args.data, target, 3 * len(trace) // 2)
        times = [f"{theirs:.1f}", f"{ours:.1f}", f"{theirs / ours:.1f}"]
        yield [PEERS[peer][0], f"{target:,.0f}", *times, f"{len(trace):,} and {iterations:,}"]


def bounds_table(args: Any) -> Iterator[list[Any]]:
    yield ["Stages", "Risk", "Lower bound", "Share", "Training, s", "Bound, s", "Peak MB"]
    for row in args.rows:
        n_stages, name, risk = ROWS[row]
        required(warm_up, args.data, risk)  # The compiler's memory is not to count in the peak.
        timing = measure(certify, args.data, row, limit=args.limit)
        if timing.result is None:
            outcome = f"over {args.limit:g} s" if timing.timed_out else "failed"
            yield [n_stages, name, outcome, "", "", "", ""]
        else:
            yield [n_stages, name, *timing.result, f"{timing.peak_bytes / 1e6:.0f}"]


TABLES = {
    "agreement": ("brazil_agreement", agreement_table),
    "peer": ("brazil_peer", peer_table),
    "bounds": ("brazil", bounds_table),
}

if __name__ == "__main__":
    parser = arguments(__doc__, TABLES)
    parser.add_argument("--rows", nargs="+", choices=list(ROWS), default=list(ROWS))
    parser.add_argument("--limit", type=float, default=900, help="the seconds that a row may take")
    parser.add_argument("--cobre", metavar="PYTHON", help="a Python that has cobre-python")
    parser.add_argument("--peers", nargs="+", choices=list(PEERS), help="by default, all there are")
    parser.add_argument("--seconds", type=float, default=35, help="the time of each peer")
    parser.add_argument("--write", action="store_true", help="put the tables into the manual")
    args = parser.parse_args()
    args.peers = args.peers or (list(PEERS) if args.cobre else ["highs"])
    if set(args.peers) != {"highs"} and not args.cobre:
        parser.error("Cobre needs --cobre PYTHON.")
    describe_machine(["riskgap", "highspy", "numba", "numpy"])
    for part in args.only:
        name, table = TABLES[part]
        publish(name, table(args), args.write)
