"""Compare riskgap with the published risk-neutral optima of public SMPS problems.

Run `python examples/benchmarks/published.py`. `--write` puts its tables into docs/evidence.md.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pages import publish

import riskgap as rg

from harness import arguments

OPTIMA = {
    "electric": 397.751333,
    "cep": 355158.2988,
    "fxm2_6": 18416.759028,
    "pgp2": 447.324356,
    "pltexpA2": -9.479354,
    "stocfor2": -39772.4477,
    "sslp_5_25_50": -121.6,
    "sizes3": 224433.73,
    "dcap233_200": 1834.565368,
}
# Linderoth, Shapiro and Wright's estimates from below and from above, and our sample size.
ESTIMATES = {
    "lands3": ("225.62 ± 0.02", 5000),
    "20": ("254298.57 ± 38.74 to 254311.55 ± 5.56", 500),
    "ssn": ("9.84 ± 0.10 to 9.913 ± 0.022", 1000),
    "storm": ("15498657.8 ± 73.9 to 15498739.41 ± 19.11", 1000),
}


def exact(folder: Path) -> Iterator[list[str]]:
    yield ["Problem", "Known optimum", "riskgap", "Relative difference"]
    for name, known in OPTIMA.items():
        problem = rg.read_smps(folder / name)
        scenarios, probabilities = problem.support()
        variants = {name: scenarios}
        if name == "sizes3":  # The known optimum is for other demands than this copy holds.
            variants["sizes3, published demands"] = np.outer([0.7, 1, 1.3], scenarios[0] / 0.7)
        for label, rows in variants.items():
            value = problem.solve(rg.Expectation(), rows, probabilities).value
            yield [label, f"{known}", f"{value:.6f}", f"{abs(value / known - 1):.0e}"]


def sampled(folder: Path) -> Iterator[list[str]]:
    yield ["Problem", "Published", "n", "riskgap's 95% limits"]
    for name, (known, n) in ESTIMATES.items():
        problem, mean = rg.read_smps(folder / name), rg.Expectation()
        x = problem.solve(mean, problem.sample(n, 0, "lhs")).x
        options = {"n_samples": n, "n_replications": 6, "random_state": 0, "n_jobs": -1}
        low, high = rg.make_procedure(problem, mean, x, **options).fit().optimal_value_limits()
        yield [name, known, f"{n:,}", f"{low:.2f} to {high:.2f}"]


if __name__ == "__main__":
    parser = arguments(__doc__, ["exact", "sampled"])
    parser.add_argument("--write", action="store_true", help="update docs/evidence.md")
    args = parser.parse_args()
    if "exact" in args.only:
        publish("exact_optima", exact(args.data / "smps"), args.write)
    if "sampled" in args.only:
        publish("sampled_optima", sampled(args.data / "smps"), args.write)
