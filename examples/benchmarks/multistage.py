"""Measure the training and the bounds of multistage problems, and how often those bounds hold.

Run `python examples/benchmarks/multistage.py`. `--write` updates its tables in docs/evidence.md.
`--only` picks parts. The part "extensive" needs gigabytes of memory, and runs only if it is named.
"""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pages import publish
from scipy import optimize, stats

import riskgap as rg
from riskgap.solvers.multistage import Tree, TreeModel

from harness import Timing, arguments, describe_machine, measure, print_table

RISK = rg.CVaR(0.9)
PLTEXP_OPTIMUM = -28.134408
# SDDP is to be 10 times as fast as HiGHS, which is stopped once it has reached this ratio.
STOPPING_RATIO = 50
HYDRO5_PRICES = [50, 60, 80, 100, 90]
HYDRO5_INFLOW = rg.Discrete([0, 50, 100, 150], [0.2, 0.3, 0.3, 0.2])
HYDRO5_OPTIMUM = 50816.8
DROUGHT = rg.Discrete([0, 140, 160], [0.01, 0.49, 0.5])


def reservoir(prices: Any, inflows: list[Any], **options: Any) -> rg.MultistageProblem:
    """Return a reservoir of 200 that starts with 120, and helps to meet a demand of 150."""

    def stage(price: float, inflow: Any) -> rg.Stage:
        return rg.Stage(
            inflow,
            q={"volume": 0, "hydro": 0, "spill": 0, "thermal": price, "unserved": 500},
            T=None if inflow is None else [[-1, 0, 0, 0, 0], [0, 0, 0, 0, 0]],
            W=[[1, 1, 1, 0, 0], [0, 1, 0, 1, 1]],
            h=[120, 150],
            row_sense="==",
            bounds=[(0, 200), (0, None), (0, None), (0, 100), (0, None)],
            random=None if inflow is None else [("h", 0)],
        )

    return rg.MultistageProblem(list(map(stage, prices, [None, *inflows])), **options)


def seasonal_reservoir(n_stages: int) -> rg.MultistageProblem:
    """Return monthly stages with lognormal inflows. Prices are high when the inflow is low."""
    seasons = np.sin(2 * np.pi * np.arange(n_stages) / 12)
    inflows = [stats.lognorm(0.5, scale=75 + 30 * season) for season in seasons[1:]]
    return reservoir(75 - 25 * seasons, inflows)


def battery(n_stages: int = 168) -> rg.MultistageProblem:
    """Return a battery that trades by the hour, at five prices in each of five regimes."""
    steps = 0.6 * np.eye(5) + 0.2 * np.eye(5, k=1) + 0.2 * np.eye(5, k=-1)
    levels = np.outer(
        1 + 0.3 * np.sin(np.arange(n_stages - 1) * np.pi / 12), 20 + 15 * np.arange(5)
    )
    prices = levels[..., None] * np.random.default_rng(0).lognormal(0, 0.15, (*levels.shape, 5))
    chain = rg.MarkovChain(steps / steps.sum(axis=1, keepdims=True), prices, initial=2)
    price = [rg.RandomEntry("q", 1, column=0), rg.RandomEntry("q", 2, column=0, factor=-1)]
    shared = {"W": [[1, -0.9, 1]], "row_sense": "==", "bounds": [(0, 2.5), (0, 1), (0, 1)]}
    later = rg.Stage(q=[0, 0, 0], T=[[-1, 0, 0]], h=[0], random=price, **shared)
    first = rg.Stage(q=[0, 18, -18], h=[0.5], **shared)
    return rg.MultistageProblem([first, *[later] * (n_stages - 1)], tree=chain)


# Training against the extensive form.


def train_to_a_thousandth(folder: Path) -> float:
    """Return the lower bound of the default training, which must be within 0.1%."""
    policy = rg.read_smps(folder / "pltexpA6_6").train(rg.Expectation(), random_state=0)
    assert abs(policy.lower_bound / PLTEXP_OPTIMUM - 1) <= 1e-3
    return policy.lower_bound


def solve_extensive_form(folder: Path, time_limit: float) -> tuple[float, float | None]:
    """Return the seconds that HiGHS takes on the whole tree, and its optimum if it finishes."""
    problem = rg.read_smps(folder / "pltexpA6_6")
    paths, probabilities = problem.support()
    model = problem._model()
    form = TreeModel(model, Tree.of(paths, model.widths)).extensive_form()
    region = form.region
    start = time.perf_counter()
    result = optimize.milp(
        probabilities @ form.loss_matrix,
        constraints=optimize.LinearConstraint(region.matrix, region.row_lower, region.row_upper),
        bounds=optimize.Bounds(region.lower, region.upper),
        options={"time_limit": time_limit},
    )
    seconds = time.perf_counter() - start
    if "time limit" in result.message.lower():
        return seconds, None
    return seconds, result.fun + probabilities @ form.loss_offset


def failure(timing: Timing) -> str:
    return f"over {timing.seconds:.0f} s" if timing.timed_out else "failed"


def megabytes(timing: Timing) -> str:
    return f"{timing.peak_bytes / 2**20:,.0f}"


def with_error(value: float) -> list[str]:
    return [f"{value:.6f}", f"{abs(value / PLTEXP_OPTIMUM - 1):.1e}"]


def optimum_rows(folder: Path, with_highs: bool) -> Iterator[list[str]]:
    """Yield the row of SDDP, and then that of HiGHS, which is stopped well past the target."""
    sddp = measure(train_to_a_thousandth, folder)
    if sddp.result is None:
        yield ["SDDP", failure(sddp), *[""] * 4]
        return
    yield ["SDDP", f"{sddp.seconds:.2f}", "1", megabytes(sddp), *with_error(sddp.result)]
    if not with_highs:
        return
    label = "HiGHS on the extensive form"
    highs = measure(solve_extensive_form, folder, STOPPING_RATIO * sddp.seconds)
    if highs.result is None:
        yield [label, failure(highs), *[""] * 4]
        return
    seconds, value = highs.result
    over = "over " if value is None else ""
    times = [f"{over}{seconds:.0f}", f"{over}{seconds / sddp.seconds:.0f}"]
    yield [label, *times, megabytes(highs), *(["", ""] if value is None else with_error(value))]


# Bounds with the default settings.


def train_and_assess(make_problem: Callable[[], Any], risk: Any) -> tuple[float, rg.GapInterval]:
    problem = make_problem()
    start = time.perf_counter()
    policy = problem.train(risk, random_state=0)
    seconds = time.perf_counter() - start
    return seconds, rg.assess(problem, risk, policy, random_state=0)


def bound_row(label: str, make_problem: Callable[[], Any], risk: Any) -> list[str]:
    timing = measure(train_and_assess, make_problem, risk)
    if timing.result is None:
        return [label, repr(risk), failure(timing), *[""] * 7]
    training, interval = timing.result
    return [
        label,
        repr(risk),
        f"{interval.candidate_risk:,.6g}",
        *(f"{part:,.4g}" for part in (interval.estimate, interval.guard, interval.high)),
        f"{interval.relative:.2%}",
        f"{training:.0f}",
        f"{timing.seconds - training:.0f}",
        megabytes(timing),
    ]


# The cost of an iteration.


def scaling_rows(n_iterations: int = 80) -> Iterator[list[str]]:
    last = math.nan
    for n_stages in (12, 24, 48):
        problem = seasonal_reservoir(n_stages)
        start = time.process_time()
        policy = problem.train(RISK, tolerance=0, max_iterations=n_iterations, random_state=0)
        each = (time.process_time() - start) / len(policy.history)
        yield [
            str(n_stages),
            f"{1000 * each:.0f}",
            "" if math.isnan(last) else f"{each / last:.2f}",
        ]
        last = each


# Coverage.


def spend_water_at_once(stage: int, previous: Any, observed: Any) -> list[float]:
    """A poor policy, which never saves water that it can use."""
    water = previous[0] + observed[0] if stage else 120
    hydro = min(water, 150)
    volume = min(water - hydro, 200)
    thermal = min(150 - hydro, 100)
    return [volume, hydro, water - hydro - volume, thermal, 150 - hydro - thermal]


class RememberedTrees(rg.MultistageProblem):
    """Solves each tree once. A tree does not depend on the policy, so two studies can share it."""

    solved: dict[Any, rg.Policy] = {}

    def train(self, risk: Any, **options: Any) -> rg.Policy:
        key = (id(self.stages), repr(risk), *options.values())
        if key not in self.solved:
            self.solved[key] = super().train(risk, **options)
        return self.solved[key]


def coverage_rows(n_trials: int) -> Iterator[list[str]]:
    discrete = RememberedTrees(reservoir(HYDRO5_PRICES, [HYDRO5_INFLOW] * 4).stages)
    continuous = RememberedTrees(reservoir(HYDRO5_PRICES, [stats.uniform(0, 150)] * 4).stages)
    # The cost is convex in the inflows, so the midpoints of 100 cells give an optimum that is a
    # little too low. The gaps to cover are then a little too large.
    midpoints = reservoir(HYDRO5_PRICES, [np.arange(0.75, 150, 1.5)] * 4)
    fine = midpoints.train(RISK, max_iterations=200, random_state=0)
    # The good policies fall a little short, since a gap of 0 could not fail to be covered.
    on_discrete = discrete.train(rg.Expectation())
    on_continuous = continuous.train(RISK, n_branches=8, random_state=0)
    cases = [
        ("hydro5, its true tree", discrete, None, HYDRO5_OPTIMUM, on_discrete),
        ("hydro5, 3 branches", discrete, 3, HYDRO5_OPTIMUM, on_discrete),
        ("Uniform inflows, 8 branches", continuous, 8, fine.lower_bound, on_continuous),
    ]
    for label, problem, n_branches, optimum, good in cases:
        for quality, policy in (("Good", good), ("Poor", spend_water_at_once)):
            gap = max(true_risk(problem, policy) - optimum, 0.0)
            procedure = rg.make_procedure(
                problem,
                RISK,
                policy,
                n_samples=200,
                n_fresh=400,
                n_replications=4,
                n_branches=n_branches,
            )
            study = rg.coverage_study(procedure, gap, n_trials, random_state=0)
            low, high = study.coverage_interval
            coverage = f"{study.coverage:.3f} ({low:.3f} to {high:.3f})"
            yield [label, quality, f"{gap:,.0f}", f"{study.mean_bound:,.0f}", coverage]


def control_rows(n_trials: int) -> Iterator[list[str]]:
    """Yield the coverage for policies with poor cuts, whose control variate helps least."""
    cases = [
        ("hydro5", HYDRO5_INFLOW, rg.Expectation(), 2),
        ("hydro5", HYDRO5_INFLOW, RISK, 12),
        ("A drought in 1 stage of 100", DROUGHT, rg.Expectation(), 1),
        ("A drought in 1 stage of 100", DROUGHT, RISK, 4),
    ]
    for label, inflow, risk, n_iterations in cases:
        problem = reservoir(HYDRO5_PRICES, [inflow] * 4)
        by_cuts = reservoir(HYDRO5_PRICES, [inflow] * 4, solver="cuts")
        policy = by_cuts.train(risk, max_iterations=n_iterations, random_state=0)
        gap = rg.exact_gap(problem, risk, policy)
        sizes = {"n_samples": 100, "n_fresh": 400, "n_replications": 4}
        procedure = rg.make_procedure(problem, risk, policy, **sizes)
        study = rg.coverage_study(procedure, gap, n_trials, random_state=0)
        low, high = study.coverage_interval
        coverage = f"{study.coverage:.3f} ({low:.3f} to {high:.3f})"
        yield [
            label,
            repr(risk),
            str(n_iterations),
            f"{gap:,.1f}",
            f"{study.mean_bound:,.1f}",
            coverage,
        ]


def true_risk(problem: rg.MultistageProblem, policy: Any) -> float:
    if problem.law().support_size():
        paths, probabilities = problem.support()
        return RISK.value(problem.losses(policy, paths), probabilities)
    return RISK.fit(problem.simulate(policy, 2**15, 0, "sobol").losses).risk_


def main() -> None:
    parts = ["training", "extensive", "pltexp", "reservoir", "battery"]
    parts += ["scaling", "coverage", "controls"]
    parser = arguments(__doc__, parts)
    parser.set_defaults(only=[part for part in parts if part != "extensive"])
    parser.add_argument("--trials", type=int, default=60, help="the trials in a row of coverage")
    parser.add_argument("--write", action="store_true", help="update docs/evidence.md")
    args = parser.parse_args()
    warnings.simplefilter("ignore", rg.RiskGapWarning)
    folder = args.data / "smps"
    describe_machine(["numpy", "scipy", "highspy"])

    if "training" in args.only or "extensive" in args.only:
        header = ["pltexpA6_6 by", "Seconds", "Ratio", "Peak MB", "Value", "Relative error"]
        print_table(header, optimum_rows(folder, with_highs="extensive" in args.only))

    problems = [
        ("pltexp", "pltexpA7_16", partial(rg.read_smps, folder / "pltexpA7_16"), RISK),
        ("reservoir", "Reservoir, 24 stages", partial(seasonal_reservoir, 24), RISK),
        ("battery", "Battery, 168 stages, 5 regimes", battery, rg.Expectation()),
    ]
    chosen = [row for part, *row in problems if part in args.only]
    if chosen:
        header = ["Problem", "Measure", "Risk", "Estimate", "Guard", "Bound", "Share"]
        header += ["Training, s", "Bound, s", "Peak MB"]
        publish("policy_bounds", [header, *(bound_row(*row) for row in chosen)], args.write)

    if "scaling" in args.only:
        print_table(["Stages", "Milliseconds an iteration", "Ratio"], scaling_rows())
    if "controls" in args.only:
        header = ["Problem", "Measure", "Iterations", "True gap", "Mean bound"]
        header.append("Coverage (95% limits)")
        publish("controls", [header, *control_rows(args.trials)], args.write)
    if "coverage" in args.only:
        header = ["Problem", "Policy", "True gap", "Mean bound", "Coverage (95% limits)"]
        publish("policy_coverage", [header, *coverage_rows(args.trials)], args.write)


if __name__ == "__main__":
    main()
