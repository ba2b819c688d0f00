"""A sample that crowds into the tail still allows for an outage where it is thin."""

import numpy as np
import pytest
from scipy import optimize, stats

import riskgap as rg

RISK = rg.CVaR(0.95)
CHANCE, COST = 1e-3, 100.0
SIZES = {"n_samples": 256, "n_replications": 6, "n_fresh": 1024, "sampling": "sobol-tail"}


def problem(shared):
    """A normal loss and an outage. The decision 1 is cheaper by 0.1, or else has no outage."""

    def loss(x, scenarios):
        outage = COST * (scenarios[:, 1] < CHANCE)
        return scenarios[:, 0] + (outage - 0.1 * x if shared else outage * (1 - x))

    return rg.FiniteProblem(loss, [stats.norm(), stats.uniform()], [0, 1])


def cvar(chance):
    def mean_excess(level):
        return stats.norm.pdf(level) - level * stats.norm.sf(level)

    def objective(u):
        return u + ((1 - chance) * mean_excess(u) + chance * mean_excess(u - COST)) / 0.05

    return optimize.minimize_scalar(objective, bounds=(0, 5)).fun


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::riskgap.CoverageWarning")
def test_an_outage_that_only_the_candidate_suffers_is_covered():
    runs = [rg.assess(problem(False), RISK, 0, random_state=seed, **SIZES) for seed in range(100)]
    assert np.mean([run.high >= cvar(CHANCE) - cvar(0) for run in runs]) >= 0.9


@pytest.mark.filterwarnings("ignore::riskgap.CoverageWarning")
def test_an_outage_that_every_decision_suffers_is_no_surprise_to_the_gap():
    sizes = SIZES | {"n_samples": 2048, "random_state": 0}
    assert rg.assess(problem(True), RISK, 0, **sizes).guard_terms.get("surprise", 0) < 1e-9
    assert rg.assess(problem(False), RISK, 0, **sizes).guard_terms["surprise"] > 0.1
