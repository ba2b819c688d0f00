"""Measure the coverage of a gap under a limit on risk, and how often a verdict is wrong.

Run `python examples/benchmarks/risk_limits.py`. It prints the table, and `--write` updates that of
docs/evidence.md. The returns are normal, so every mean, CVaR and optimum is known.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from pages import publish
from scipy import optimize, stats

import riskgap as rg

from harness import describe_machine

ALPHA, CEILING = 0.95, 0.2
SPREAD = np.linspace(0.08, 0.3, 8)
BETA = np.random.default_rng(1).uniform(0.3, 0.8, 8)
MEANS = 0.02 + 0.25 * SPREAD
COVARIANCE = (np.outer(BETA, BETA) + np.diag(1 - BETA**2)) * np.outer(SPREAD, SPREAD)
# A normal loss has a CVaR this many standard deviations above its mean.
TAIL_FACTOR = stats.norm.pdf(stats.norm.ppf(ALPHA)) / (1 - ALPHA)
SIZES = {"n_samples": 512, "n_fresh": 4096, "n_replications": 5}


def true_cvar(x: np.ndarray) -> float:
    return TAIL_FACTOR * np.sqrt(x @ COVARIANCE @ x) - MEANS @ x


def best_mean_return() -> float:
    x = cp.Variable(len(MEANS), nonneg=True)
    cvar = TAIL_FACTOR * cp.norm(np.linalg.cholesky(COVARIANCE).T @ x) - MEANS @ x
    return cp.Problem(cp.Maximize(MEANS @ x), [cp.sum(x) == 1, cvar <= CEILING]).solve()


def candidate_with(cvar: float) -> np.ndarray:
    """Move from equal weights toward the riskiest asset, until the CVaR has this value."""
    equal = np.full(len(MEANS), 1 / len(MEANS))
    step = np.eye(len(MEANS))[-1] - equal
    return equal + step * optimize.brentq(lambda t: true_cvar(equal + t * step) - cvar, 0, 1)


def table(n_trials: int) -> Iterator[list[Any]]:
    problem = rg.Portfolio(stats.multivariate_normal(MEANS, COVARIANCE))
    options = SIZES | {"limits": [rg.RiskLimit(rg.CVaR(ALPHA), CEILING)]}
    optimum = best_mean_return()
    verdicts = ["holds", "undecided", "broken"]
    yield ["Candidate's CVaR", "Sampling", "True gap", "Coverage", "Mean bound", *verdicts]
    for cvar, sampling in [(0.19, "sobol"), (0.2, "sobol"), (0.2, "iid"), (0.201, "sobol")]:
        x = candidate_with(cvar)
        gap = optimum - MEANS @ x
        runs = [
            rg.assess(problem, rg.Expectation(), x, sampling=sampling, random_state=seed, **options)
            for seed in range(n_trials)
        ]
        bounds = np.array([run.high for run in runs])
        found = [run.limits[0].verdict for run in runs]
        shares = [f"{found.count(verdict) / n_trials:.3f}" for verdict in verdicts]
        coverage = f"{np.mean(bounds >= gap):.3f}"
        yield [cvar, sampling, f"{gap:.4f}", coverage, f"{bounds.mean():.4f}", *shares]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--write", action="store_true", help="update the page")
    args = parser.parse_args()
    describe_machine(["numpy", "scipy", "highspy"])
    publish("risk_limits", table(args.trials), args.write)
