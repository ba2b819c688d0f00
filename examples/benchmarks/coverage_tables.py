"""Measure how often the bounds cover the true gap.

Run `python examples/benchmarks/coverage_tables.py`. It prints the tables, and `--write` updates
those of docs/evidence.md. `--only hard_losses single_samples` picks some of them.
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from pages import DOCS, publish
from scipy import stats

import riskgap as rg

import shortcuts
from harness import arguments, describe_machine

BLOCKS = 10
# Each problem's entropic theta, and a poor candidate.
PROBLEMS = {
    "Newsvendor": (0.1, [4.0]),
    "APL1P": (0.0002, [1111.11, 2300.0]),
    "PGP2": (0.002, [1.5, 5.5, 5.0, 4.5]),
    "Portfolio": (10.0, [0.2] * 5),
}
NEAR = 0.05  # The near-optimal candidate is this far from the optimum toward the poor one.
# There is no time for every measure on every problem.
DEFAULT_CASES = [
    ("Newsvendor", "CVaR"),
    ("Newsvendor", "Spectral"),
    ("Newsvendor", "Coherent"),
    ("APL1P", "CVaR"),
    ("PGP2", "Spectral"),
    ("Portfolio", "CVaR"),
    ("Portfolio", "Entropic"),
]
# The default, forced to sample and kept small.
FORCED = {"allow_exact": False, "max_samples": 256}
SMALL = {"n_samples": 200, "n_fresh": 4000}
# The size of a sample in the cases with outages, whose probabilities are picked to defeat it.
HARD_SIZE = 512
Cells = dict[Any, rg.CoverageResult]


class Study:
    def __init__(self, data: Path, n_trials: int, n_jobs: int) -> None:
        self.data, self.n_trials, self.n_jobs = data, n_trials, n_jobs
        self._cases: dict[tuple[str, str], Any] = {}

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
        if (name, measure) not in self._cases:
            self._cases[name, measure] = self._make_case(name, measure)
        return self._cases[name, measure]

    def _make_case(self, name: str, measure: str) -> tuple[rg.SAAProblem, rg.RiskStatistic, dict]:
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
    # A near-optimal candidate comes last, and is the quicker start for a solve that is shared.
    return {
        key: rg.coverage_study(procedure, gap, n_trials, random_state=seed, **options)
        for key, (procedure, gap) in reversed(cells.items())
    }


def show(result: rg.CoverageResult) -> str:
    """Coverage, in bold if significantly below 95%, and the mean bound."""
    mark = "**" * (result.coverage_interval[1] < 0.95)
    return f"{mark}{result.coverage:.3f}{mark} ({result.mean_bound:.4g})"


def default(study: Study) -> Iterator[list[Any]]:
    yield ["Problem", "Risk", "Poor: gap", "Poor: bound", "Near: gap", "Near: bound"]
    for name, measure in DEFAULT_CASES:
        problem, risk, points = study.case(name, measure)
        cells = {
            key: (rg.make_procedure(problem, risk, x, **FORCED), gap)
            for key, (x, gap) in points.items()
        }
        results = study.run(cells)
        row = [name, measure]
        for key, (_, gap) in cells.items():
            row += [f"{gap:.4g}", show(results[key])]
        yield row


def by_procedure(study: Study, cases: list, variants: Callable) -> Iterator[list[Any]]:
    """Yield a row for each of `variants(problem, risk, x)`, with a column for each case."""
    yield ["Procedure", *(", ".join(case) for case in cases)]
    columns = []
    gaps = []
    for name, measure, candidate in cases:
        problem, risk, points = study.case(name, measure)
        x, gap = points[candidate]
        made = variants(problem, risk, x)
        columns.append(study.run({label: (made[label], gap) for label in made}))
        gaps.append(f"{gap:.4g}")
    yield ["True gap", *gaps]
    for label in columns[0]:
        yield [label, *(show(column[label]) for column in columns)]


def schemes(study: Study) -> Iterator[list[Any]]:
    def variants(*case: Any) -> dict[str, Any]:
        sizes = {"n_samples": 256, "n_fresh": 4096, "n_replications": 6}
        return {
            f"MRP, {scheme}": rg.make_procedure(*case, sampling=scheme, **sizes)
            for scheme in ("iid", "antithetic", "lhs", "sobol", "sobol-tail")
        }

    cases = [
        (name, "CVaR", key) for name in ("Newsvendor", "Portfolio") for key in ("poor", "near")
    ]
    return by_procedure(study, cases, variants)


def single_samples(study: Study) -> Iterator[list[Any]]:
    def variants(*case: Any) -> dict[str, Any]:
        made = {}
        for guard, suffix in ((True, ""), (False, ", no guard")):
            make = partial(rg.make_procedure, *case, guard=guard, **SMALL)
            made[f"SRP{suffix}"] = make(procedure="srp")
            made[f"SRP, antithetic{suffix}"] = make(procedure="srp", sampling="antithetic")
            for variant in ("averaged", "independent"):
                made[f"TwoRP, {variant}{suffix}"] = make(procedure="2rp", variant=variant)
        return made

    cases = [
        ("Newsvendor", "CVaR", "poor"),
        ("Newsvendor", "CVaR", "near"),
        ("PGP2", "Spectral", "poor"),
    ]
    return by_procedure(study, cases, variants)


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
        """`due` is n p for a sample, and the measure counts an outage `weight` times."""
        name = f"Outage, n p = {due}, {label}"
        chance = due / HARD_SIZE
        return HardLoss(name, shortcuts.outage(chance), risk, weight * 1e6 * chance, *premium)

    def lognormal_tail(sigma: float, share: float) -> float:
        """Return the part of a lognormal's mean that lies in its worst `share`."""
        return np.exp(sigma**2 / 2) * stats.norm.cdf(sigma - stats.norm.isf(share))

    def lognormal(sigma: float, risk: Any, label: str, share: float) -> HardLoss:
        name = f"Lognormal, sigma = {sigma}, {label}"
        true_risk = lognormal_tail(sigma, share) / share
        return HardLoss(name, shortcuts.lognormal(sigma), risk, true_risk, 0.5)

    def both(chance: float, cost: float) -> HardLoss:
        """Every outage is in the worst tenth, and the worst ordinary losses fill the rest."""
        outages = chance * (cost + lognormal_tail(1, 1))
        others = (1 - chance) * lognormal_tail(1, (0.1 - chance) / (1 - chance))
        name = f"Lognormal and an outage, n p = {HARD_SIZE * chance:.2g}, CVaR"
        law = shortcuts.LognormalWithOutage(chance, cost)
        return HardLoss(name, law, cvar, (outages + others) / 0.1, 0.5)

    return [
        outage(1.04, mean, "mean", 1, 0.9),
        outage(5.05, mean, "mean", 1, 0.9),
        outage(1.04, cvar, "CVaR", 10, 0.9),
        outage(1.04, coherent, "coherent", 0.4 + 0.6 * 10, 0.9),
        outage(1.04, mean, "mean, near tie", 1, 0.98),
        outage(1.97, mean, "mean, insured", 1, 1.1, True),
        lognormal(2, mean, "mean", 1.0),
        lognormal(1, cvar, "CVaR", 0.1),
        lognormal(2, cvar, "CVaR", 0.1),
        HardLoss("Pareto, index 3, mean", shortcuts.pareto(3), mean, 1.5, 0.5),
        HardLoss("Pareto, index 3, CVaR", shortcuts.pareto(3), cvar, 1.5 * 0.1 ** (-1 / 3), 0.5),
        both(5e-4, 1000),
    ]


def hard_losses(study: Study) -> Iterator[list[Any]]:
    variants: dict[str, dict[str, Any]] = {
        "Default": {"max_samples": HARD_SIZE},
        "MRP, lhs, no guard": {"n_samples": HARD_SIZE, "n_replications": 30, "guard": False},
        "MRP, lhs": {"n_samples": HARD_SIZE, "n_replications": 30},
        "MRP, iid": {"n_samples": HARD_SIZE, "n_replications": 10, "sampling": "iid"},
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


def fixed_data(study: Study) -> Iterator[list[Any]]:
    yield ["Candidate", "True gap", "CrossFitMRP", "Bagging", "MRP", "TwoRP, averaged"]
    problem, risk, points = study.case("Newsvendor", "CVaR")
    for key, (x, gap) in points.items():
        two = rg.TwoSampleGap(problem, risk, x)
        made = [
            rg.CrossFitMRP(two),
            rg.Bagging(two, n_bags=500, guard=True),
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
        ("Newsvendor", "CVaR", 0.01),
        ("Newsvendor", "Spectral", 0.001),
        ("Portfolio", "CVaR", 0.003),
    ):
        problem, risk, _ = study.case(name, measure)
        truth = partial(_gap_of, problem, risk, rg.datasets.optimal_value(problem, risk))
        search = rg.SequentialSAA(problem, risk, tolerance=tolerance)
        result = study.run({name: (search, truth)})[name]
        certified = f"{np.mean(result.bounds <= tolerance):.3f}"
        yield [name, measure, tolerance, f"{result.true_gaps.mean():.2g}", show(result), certified]


def rare(study: Study) -> Iterator[list[Any]]:
    yield ["Problem, risk, candidate", "True gap", "MRP, lhs", "Trials with a warning"]
    problem, risk, points = study.case("PGP2", "Entropic")
    x, gap = points["poor"]
    mrp = rg.make_procedure(problem, risk, x, n_samples=500, n_fresh=5000, n_replications=5)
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
        "plug_in": plug_in,
        "fixed_data": fixed_data,
        "sequential": sequential,
        "rare": rare,
    }
    parser = arguments(__doc__, tables)
    parser.add_argument("--trials", type=int, default=300, help=f"a multiple of {BLOCKS}")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--write", action="store_true", help="update the page and its picture")
    args = parser.parse_args()
    if args.write:
        tables["plug_in"] = partial(plug_in, figure=DOCS / "coverage.png")
    describe_machine(["numpy", "scipy", "highspy"])
    study = Study(args.data, args.trials, args.jobs)
    for name in args.only:
        start = time.perf_counter()
        publish(name, tables[name](study), args.write)
        print(f"{name}: {time.perf_counter() - start:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
