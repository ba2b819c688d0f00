"""A sample that crowds into the tail still allows for an outage where it is thin."""

import numpy as np
import pytest
from scipy import optimize, stats

import riskgap as rg

RISK = rg.CVaR(0.95)
CHANCE, COST = 1e-3, 100.0
SIZES = {"n_samples": 256, "n_replications": 6, "n_fresh": 1024, "sampling": "sobol-tail"}


def loss(cover, scenarios):
    """A normal loss and an outage. The decision covers a share of the outage, and earns a fee."""
    return (
        scenarios[:, 0] + (1 - cover) * COST * (scenarios[:, 1] < CHANCE) - 0.01 * (0 < cover < 1)
    )


def cvar(chance):
    def mean_excess(level):
        return stats.norm.pdf(level) - level * stats.norm.sf(level)

    def objective(u):
        return u + ((1 - chance) * mean_excess(u) + chance * mean_excess(u - COST)) / 0.05

    return optimize.minimize_scalar(objective, bounds=(0, 5)).fun


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::riskgap.CoverageWarning")
@pytest.mark.parametrize("covers", [[0, 1], [0, 0.001, 1]])
def test_an_outage_is_covered_whichever_decision_wins_the_samples(covers):
    problem = rg.FiniteProblem(loss, [stats.norm(), stats.uniform()], covers)
    runs = [rg.assess(problem, RISK, 0, random_state=seed, **SIZES) for seed in range(100)]
    assert np.mean([run.high >= cvar(CHANCE) - cvar(0) for run in runs]) >= 0.9


def test_noise_that_every_decision_suffers_is_no_surprise_to_the_gap():
    def noisy(x, scenarios):
        return scenarios[:, 0] + scenarios[:, 1] * scenarios[:, 2] / 4 - x

    laws = [stats.norm(), stats.uniform(-1, 2), stats.uniform(-1, 2)]
    sizes = SIZES | {"n_samples": 2048, "random_state": 0}
    interval = rg.assess(rg.FiniteProblem(noisy, laws, [0, 1]), RISK, 0, **sizes)
    assert interval.guard_terms.get("surprise", 0) < 1e-9
    assert 1 <= interval.high < 1.05
