"""Measure how often bounds from one history of returns cover the true gap.

Run `python examples/benchmarks/time_series.py`. It takes about three minutes on one core, and
`--write` puts its table into docs/evidence.md.

Each trial is a window of a long stationary path of four assets. The truth is the candidate's gap
on the law of a single day, which a million days of the same process stand for.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from pages import publish
from scipy import signal, stats

import riskgap as rg

from harness import describe_machine

WINDOW = 2000
DAYS_FOR_TRUTH = 1_000_000
CANDIDATE = np.array([0.7, 0.1, 0.1, 0.1])
SHAPE = (DAYS_FOR_TRUTH, len(CANDIDATE))
BURN_IN = 2000


def independent(rng: np.random.Generator) -> np.ndarray:
    """Return Student's t returns with four degrees of freedom."""
    return rng.standard_t(4, SHAPE)


def garch(rng: np.random.Generator) -> np.ndarray:
    """Return GARCH(1, 1) returns, whose volatility has a half-life of 69 days."""
    returns = rng.standard_normal((BURN_IN + SHAPE[0], SHAPE[1]))
    variance = np.ones(SHAPE[1])
    for today in returns:
        today *= np.sqrt(variance)
        variance = 0.01 + 0.08 * today**2 + 0.91 * variance
    return returns[BURN_IN:]


def autoregressive(coefficient: float) -> Callable[[np.random.Generator], np.ndarray]:
    """Return a simulator of normal returns that keep this share of the day before."""

    def simulate(rng: np.random.Generator) -> np.ndarray:
        shocks = rng.standard_normal((BURN_IN + SHAPE[0], SHAPE[1]))
        return signal.lfilter([1], [1, -coefficient], shocks, axis=0)[BURN_IN:]

    return simulate


PROCESSES = {
    "Independent": independent,
    "GARCH": garch,
    "Autoregressive, 0.5": autoregressive(0.5),
    "Autoregressive, 0.9": autoregressive(0.9),
}
CVAR = rg.CVaR(0.95)
COHERENT = rg.MaxSpectral([rg.CVaR(0.8), rg.MeanCVaR(0.95, 0.7)])


def true_gap(path: np.ndarray, risk: rg.RiskStatistic) -> float:
    """Return the gap on the path. The assets are alike, so equal weights are the optimum."""
    equal = np.full(len(CANDIDATE), 1 / len(CANDIDATE))
    return risk.fit(-path @ CANDIDATE).risk_ - risk.fit(-path @ equal).risk_


def study(path: np.ndarray, risk: rg.RiskStatistic, n_trials: int, shuffle: bool) -> list[str]:
    """Return the coverage with its 95% interval, and the share of the trials that warned."""
    kind = rg.ThreeSampleGap if isinstance(risk, rg.CoherentRisk) else rg.TwoSampleGap
    estimator = kind(rg.Portfolio(path[:WINDOW]), risk, CANDIDATE)
    windows = np.split(path[: n_trials * WINDOW], n_trials)
    intervals = [
        rg.CrossFitMRP(estimator, shuffle=shuffle, random_state=trial).fit(window).interval_
        for trial, window in enumerate(windows)
    ]
    gap = true_gap(path, risk)
    n_covered = sum(interval.high >= gap for interval in intervals)
    low, high = stats.binomtest(n_covered, n_trials).proportion_ci()
    warned = np.mean([bool(interval.notes) for interval in intervals])
    return [f"{n_covered / n_trials:.3f} ({low:.3f} to {high:.3f})", f"{warned:.1%}"]


def rows(n_trials: int) -> Iterator[list[str]]:
    yield ["Returns", "Measure", "Batches", "Coverage", "Warned"]
    for seed, (name, simulate) in enumerate(PROCESSES.items()):
        path = 0.01 * simulate(np.random.default_rng(seed))
        yield [name, "CVaR", "Contiguous", *study(path, CVAR, n_trials, shuffle=False)]
        yield [name, "Coherent", "Contiguous", *study(path, COHERENT, n_trials, shuffle=False)]
        yield [name, "CVaR", "Shuffled", *study(path, CVAR, n_trials, shuffle=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=DAYS_FOR_TRUTH // WINDOW)
    parser.add_argument("--write", action="store_true", help="update docs/evidence.md")
    args = parser.parse_args()
    warnings.simplefilter("ignore", rg.RiskGapWarning)  # The table counts them.
    describe_machine(["numpy", "highspy"])
    publish("time_series", rows(args.trials), args.write)
    print(f"\n{args.trials} trials a row, in {time.process_time():.0f} CPU seconds.")


if __name__ == "__main__":
    main()
