"""Measure how often the bounds cover the true gap.

Run `python examples/benchmarks/coverage_tables.py`. It prints the tables of docs/coverage.md as
Markdown, each under its name. `--only hard_losses single_samples` picks some of them.
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import riskgap as rg

import shortcuts
from harness import arguments, describe_machine, print_table

BLOCKS = 10
# Each problem's entropic theta, and a poor candidate.
PROBLEMS = {
    "Newsvendor": (0.1, [4.0]),
    "APL1P": (0.0002, [1111.11, 2300.0]),
    "PGP2": (0.002, [1.5, 5.5, 5.0, 4.5]),
    "Portfolio": (10.0, [0.2] * 5),
}
NEAR = 0.05  # The near-optimal candidate is this far from the optimum toward the poor one.
RISKS = ["CVaR", "Entropic", "Spectral", "Coherent"]
# Each problem and each measure appears once or more, but there is no time for every pair.
PAIRS = [
    ("Newsvendor", "CVaR"),
    ("APL1P", "Entropic"),
    ("PGP2", "Spectral"),
    ("Portfolio", "CVaR"),
    ("Portfolio", "Coherent"),
]
SMALL = {"n_samples": 200, "n_fresh": 4000}
Cells = dict[Any, rg.CoverageResult]


class Study:
    def __init__(self, data: Path, n_trials: int, n_jobs: int) -> None:
        self.data, self.n_trials, self.n_jobs = data, n_trials, n_jobs

    def problems(self, name: str) -> tuple[rg.SAAProblem, rg.SAAProblem]:
        """Return the library's problem, and the quicker one that stands in for it."""
        if name == "Portfolio":
            real = rg.datasets.make_gaussian_portfolio()
            return real, shortcuts.Portfolio(real.distribution)
        if name == "Newsvendor":
            return rg.datasets.make_newsvendor(), shortcuts.Newsvendor()
        real = rg.read_smps(self.data / "smps/pgp2") if name == "PGP2" else rg.datasets.make_apl1p()
        return real, shortcuts.DualVertices(real)

    def case(self, name: str, measure: str) -> tuple[rg.SAAProblem, rg.RiskStatistic, dict]:
        """Return the problem, the measure, and each candidate with its true gap."""
        (real, problem), (theta, poor) = self.problems(name), PROBLEMS[name]
        risk = {
            "CVaR": rg.CVaR(0.9),
            "Entropic": rg.Entropic(theta),
            "Spectral": rg.Spectral([0, 0.5, 0.9], [0.2, 0.3, 0.5]),
            "Coherent": rg.MaxSpectral([rg.CVaR(0.7), rg.MeanCVaR(0.9, 0.6)]),
        }[measure]
        shortcuts.check_same_bound(problem, real, risk, poor)
        finite = real.law().support_size() is not None
        best = real.solve(risk, *(real.support() if finite else [real.sample(2**16, 0, "sobol")])).x
        points = {"poor": np.array(poor), "near": best + NEAR * (poor - best)}
        gaps = {key: (x, rg.datasets.true_gap(real, risk, x)) for key, x in points.items()}
        return problem, risk, gaps

    def run(self, cells: dict[Any, tuple[Any, Any]], **options: Any) -> Cells:
        """Return the coverage of each (procedure, true gap). All cells get the same seeds."""
        work = partial(_block, cells, self.n_trials // BLOCKS, options)
        blocks = Parallel(self.n_jobs)(delayed(work)(seed) for seed in range(BLOCKS))
        return {
            key: rg.CoverageResult(
                np.concatenate([block[key].bounds for block in blocks]),
                np.concatenate([block[key].true_gaps for block in blocks]),
                sum(block[key].n_warned for block in blocks),
            )
            for key in cells
        }


def _block(cells: dict, n_trials: int, options: dict, seed: int) -> Cells:
    shortcuts.SOLVED.clear()
    # The near-optimal candidates come last in a table, and are the quicker starts for a solve.
    return {
        key: rg.coverage_study(procedure, gap, n_trials, random_state=seed, **options)
        for key, (procedure, gap) in reversed(cells.items())
    }


def show(result: rg.CoverageResult) -> str:
    """Coverage, in bold if significantly below 95%, and the mean bound."""
    mark = "**" * (result.coverage_interval[1] < 0.95)
    return f"{mark}{result.coverage:.3f}{mark} ({result.mean_bound:.4g})"


def default(study: Study) -> Iterator[list[Any]]:
    yield [
        "Problem",
        "Risk",
        "Poor: gap",
        "Coverage (mean bound)",
        "Near: gap",
        "Coverage (mean bound)",
    ]
    for name in PROBLEMS:
        for measure in RISKS:
            problem, risk, points = study.case(name, measure)
            cells = {
                k: (rg.make_procedure(problem, risk, x), gap) for k, (x, gap) in points.items()
            }
            results, row = study.run(cells), [name, measure]
            for key, (procedure, gap) in cells.items():
                row += [
                    f"{gap:.4g}",
                    show(results[key]) + ", exact" * procedure.is_exact,
                ]
            yield row


def by_procedure(study: Study, pairs: list, variants: Callable) -> Iterator[list[Any]]:
    """Yield a row for each candidate and each of `variants(problem, risk, x)`."""
    yield ["Candidate", "Procedure", *(", ".join(pair) for pair in pairs)]
    columns = []
    for pair in pairs:
        problem, risk, points = study.case(*pair)
        cells = {
            (key, label): (procedure, gap)
            for key, (x, gap) in points.items()
            for label, procedure in variants(problem, risk, x).items()
        }
        columns.append(study.run(cells))
    for key in columns[0]:
        yield [*key, *(show(column[key]) for column in columns)]


def schemes(study: Study) -> Iterator[list[Any]]:
    def variants(*case: Any) -> dict[str, Any]:
        sizes: dict[str, Any] = SMALL | {"n_replications": 10}
        made = {
            f"MRP, {scheme}": rg.make_procedure(*case, sampling=scheme, **sizes)
            for scheme in ("iid", "lhs", "sobol", "antithetic")
        }
        return made | {"Plug-in MRP, iid": rg.MRP(rg.PlugInGap(*case), **sizes)}

    return by_procedure(study, PAIRS, variants)


def single_samples(study: Study, guard: bool = True) -> Iterator[list[Any]]:
    def variants(*case: Any) -> dict[str, Any]:
        made = {}
        for scheme in ("iid", "antithetic"):
            make = partial(rg.make_procedure, *case, sampling=scheme, guard=guard, **SMALL)
            made[f"SRP, {scheme}"] = make(procedure="srp")
            for variant in ("averaged", "independent"):
                made[f"TwoRP {variant}, {scheme}"] = make(procedure="2rp", variant=variant)
        return made

    return by_procedure(study, [pair for pair in PAIRS if pair[1] != "Coherent"], variants)


class HardLoss(NamedTuple):
    """A loss that the candidate bears, unless it is `insured`, and the premium to avoid it."""

    name: str
    law: Any
    risk: rg.RiskStatistic
    true_risk: float
    premium_share: float
    insured: bool = False


def hard_loss_cases() -> list[HardLoss]:
    """Return the cases, each with its risk in closed form."""
    mean = rg.Expectation()
    cvar = rg.CVaR(0.9)
    coherent = rg.MaxSpectral([rg.CVaR(0.7), rg.MeanCVaR(0.9, 0.6)])

    def outage(due: float, risk: Any, label: str, weight: float, *premium: Any) -> HardLoss:
        """`due` is n p for n = 500, and the measure counts an outage `weight` times."""
        name = f"Outage, n p = {due}, {label}"
        return HardLoss(name, shortcuts.outage(due / 500), risk, weight * 1e6 * due / 500, *premium)

    def lognormal(sigma: float) -> HardLoss:
        tail_mean = np.exp(sigma**2 / 2) * stats.norm.cdf(sigma - stats.norm.ppf(0.9)) / 0.1
        name = f"Lognormal, sigma = {sigma}, CVaR"
        return HardLoss(name, shortcuts.lognormal(sigma), cvar, tail_mean, 0.5)

    return [
        outage(1.04, mean, "mean", 1, 0.9),
        outage(5.05, mean, "mean", 1, 0.9),
        outage(1.04, cvar, "CVaR", 10, 0.9),
        outage(1.04, coherent, "coherent", 0.4 + 0.6 * 10, 0.9),
        outage(1.04, mean, "mean, near tie", 1, 0.98),
        outage(1.97, mean, "mean, insured", 1, 1.1, True),
        lognormal(1),
        lognormal(2),
        HardLoss("Pareto, index 3, CVaR", shortcuts.pareto(3), cvar, 1.5 * 0.1 ** (-1 / 3), 0.5),
    ]


def hard_losses(study: Study) -> Iterator[list[Any]]:
    variants: dict[str, dict[str, Any]] = {
        "Default, no guard": {"guard": False},
        "Default": {},
        "MRP, sobol": {"sampling": "sobol", "n_replications": 10},
        "MRP, iid": {"sampling": "iid", "n_replications": 10},
        "SRP": {"procedure": "srp", "n_samples": 5000},
        "TwoRP": {"procedure": "2rp", "n_samples": 2500},
    }
    yield ["Loss and measure", "True gap", *variants]
    for case in hard_loss_cases():
        premium = case.premium_share * case.true_risk
        problem = shortcuts.Insurance(case.law, premium)
        gap = abs(case.true_risk - premium)
        cells = {}
        for label, options in variants.items():
            # SRP and TwoRP refuse a coherent measure.
            if "procedure" not in options or not isinstance(case.risk, rg.CoherentRisk):
                cells[label] = rg.make_procedure(problem, case.risk, case.insured, **options), gap
        results = study.run(cells)
        shown = [show(results[label]) if label in results else "refused" for label in variants]
        yield [case.name, f"{gap:.4g}", *shown]


def plug_in(study: Study, figure: Path | None = None) -> Iterator[list[Any]]:
    yield ["Risk, candidate, n", "True gap", "Plug-in MRP", "MRP", "SRP", "TwoRP averaged"]
    problem, curves = shortcuts.Newsvendor(), {"Plug-in estimator": {}, "riskgap": {}}
    for alpha, x, n in [
        (0.95, 3, 50),
        (0.95, 3, 100),
        (0.95, 3, 200),
        (0.95, 3, 500),
        (0.9, 2, 200),
    ]:
        risk, sizes = rg.CVaR(alpha), {"n_samples": n, "n_fresh": 5000}
        gap, two = rg.datasets.true_gap(problem, risk, [x]), rg.TwoSampleGap(problem, risk, [x])
        made = [
            rg.MRP(rg.PlugInGap(problem, risk, [x]), **sizes),
            *(kind(two, **sizes) for kind in (rg.MRP, rg.SRP, rg.TwoRP)),
        ]
        results = list(
            study.run({k: (procedure, gap) for k, procedure in enumerate(made)}).values()
        )
        if alpha == 0.95:
            curves["Plug-in estimator"][n], curves["riskgap"][n] = results[:2]
        yield [f"CVaR({alpha}), {x}, {n}", f"{gap:.4g}", *map(show, results)]
    if figure is not None:
        title = "Newsvendor under CVaR(0.95): does the 95% bound hold?"
        drawn = rg.plot.coverage(curves, xlabel="Scenarios in one sample problem", title=title)
        drawn.figure_.savefig(figure, dpi=110)


def latin_hypercube(study: Study) -> Iterator[list[Any]]:
    yield ["Problem, candidate", "k", "True gap", "iid", "lhs", "Excess cut, times"]
    risk = rg.CVaR(0.9)
    for name, problem, x, k in (
        ("Newsvendor", shortcuts.Newsvendor(), [2], 30),
        ("APL1P", study.problems("APL1P")[1], PROBLEMS["APL1P"][1], 10),
        ("lands3", rg.read_smps(study.data / "smps/lands3"), [3, 3, 3, 3], 10),
    ):
        gap = rg.datasets.true_gap(problem, risk, x)
        make = partial(
            rg.make_procedure, problem, risk, x, n_samples=200, n_fresh=5000, n_replications=k
        )
        iid, lhs = study.run({s: (make(sampling=s), gap) for s in ("iid", "lhs")}).values()
        factor = (iid.mean_bound - gap) / (lhs.mean_bound - gap)
        yield [f"{name}, {x}", k, f"{gap:.4g}", show(iid), show(lhs), f"{factor:.1f}"]


def bagging(study: Study) -> Iterator[list[Any]]:
    yield ["Candidate", "True gap", "Bagging", "MRP", "TwoRP averaged"]
    problem, risk, points = study.case("Newsvendor", "CVaR")
    for key, (x, gap) in points.items():
        two = rg.TwoSampleGap(problem, risk, x)
        made = [
            rg.Bagging(two, guard=True),
            rg.MRP(two, n_replications=5, guard=True),
            rg.TwoRP(two, guard=True),
        ]
        results = study.run(
            {k: (procedure, gap) for k, procedure in enumerate(made)}, n_observations=500
        )
        yield [key, f"{gap:.4g}", *map(show, results.values())]


def _gap_of(problem: rg.SAAProblem, risk: rg.RiskStatistic, best: float, x: Any) -> float:
    return rg.datasets.true_risk(problem, risk, x) - best


def sequential(study: Study) -> Iterator[list[Any]]:
    yield ["Problem", "Risk", "Tolerance", "Mean true gap", "Coverage (mean bound)", "Certified"]
    for name, measure, tolerance in (
        ("Newsvendor", "CVaR", 0.002),
        ("Newsvendor", "Coherent", 0.002),
        ("APL1P", "Spectral", 150),
        ("Portfolio", "CVaR", 0.003),
    ):
        problem, risk, _ = study.case(name, measure)
        truth = partial(_gap_of, problem, risk, rg.datasets.optimal_value(problem, risk))
        options = {"n_replications": 10, "n_fresh": 5000, "max_samples": 1600}
        search = rg.SequentialSAA(problem, risk, tolerance=tolerance, **options)
        result = study.run({name: (search, truth)})[name]
        certified = f"{np.mean(result.bounds <= tolerance):.3f}"
        yield [name, measure, tolerance, f"{result.true_gaps.mean():.2g}", show(result), certified]


def rare(study: Study) -> Iterator[list[Any]]:
    yield ["Problem, risk, candidate", "True gap", "MRP, lhs, 10 x 500", "Trials with a warning"]
    problem, risk, points = study.case("PGP2", "Entropic")
    x, gap = points["poor"]
    mrp = rg.make_procedure(problem, risk, x, n_samples=500, n_fresh=5000, n_replications=10)
    result = study.run({"rare": (mrp, gap)})["rare"]
    yield [
        "PGP2, Entropic, poor",
        f"{gap:.4g}",
        show(result),
        f"{result.n_warned} of {result.n_trials}",
    ]


def main() -> None:
    tables: dict[str, Callable] = {
        "hard_losses": hard_losses,
        "default": default,
        "schemes": schemes,
        "single_samples": single_samples,
        "single_samples_unguarded": partial(single_samples, guard=False),
        "plug_in": plug_in,
        "latin_hypercube": latin_hypercube,
        "bagging": bagging,
        "sequential": sequential,
        "rare": rare,
    }
    parser = arguments(__doc__, tables)
    parser.add_argument("--trials", type=int, default=500, help=f"a multiple of {BLOCKS}")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--figure", type=Path, help="where to draw the README's picture")
    args = parser.parse_args()
    tables["plug_in"] = partial(plug_in, figure=args.figure)
    describe_machine(["numpy", "scipy", "highspy"])
    study = Study(args.data, args.trials, args.jobs)
    for name in args.only:
        start = time.perf_counter()
        rows = tables[name](study)
        print(f"\n<!-- {name}, {args.trials} trials -->")
        print_table(next(rows), rows)
        print(f"{name}: {time.perf_counter() - start:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
