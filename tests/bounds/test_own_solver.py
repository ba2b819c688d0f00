"""A lower bound is checked against every decision that is known, whoever gave it."""

import numpy as np
import pytest
from scipy import stats

import riskgap as rg

SIZES = {"n_samples": 200, "n_replications": 30, "random_state": 0}


class Depot(rg.SAAProblem):
    """Place a depot among customers. `guess` is a heuristic that calls its value a lower bound."""

    def __init__(self, guess, excess=0.0, reported_excess=0.0):
        self.guess = guess
        self.excess = excess
        self.reported_excess = reported_excess

    distribution = stats.uniform(0, 10)

    def losses(self, x, scenarios):
        return np.abs(scenarios[:, 0] - x[0])

    def feasible_set(self):
        return rg.linear_region(1, bounds=(0, 10))

    def solve(self, risk, scenarios, sample_weight=None, start=None):
        x = np.array([self.guess(scenarios[:, 0])])
        losses = self.losses(x, scenarios) + self.reported_excess
        value = risk.fit(losses, sample_weight=sample_weight).risk_
        return rg.SAASolution(x, value, value + self.excess, losses=losses)


def test_an_exact_solver_gets_its_bound():
    interval = rg.assess(Depot(np.median), rg.Expectation(), [8], **SIZES)
    assert 0.9 <= interval.high < 1.0  # The gap of x is (x - 5)^2 / 10.


@pytest.mark.parametrize(
    ("problem", "refuted_by"),
    [
        (Depot(np.max), "the candidate"),
        (Depot(np.median, excess=0.8), "its own solution"),
        (Depot(np.median, reported_excess=0.8), "its own solution"),
        (Depot(lambda customers: 5.0 if customers[0] < 3 else 7.9), "another sample's solution"),
    ],
)
@pytest.mark.parametrize("procedure", ["mrp", "crossfit"])
def test_a_false_lower_bound_is_refused(problem, refuted_by, procedure):
    options = SIZES
    if procedure == "crossfit":
        options = {"X": problem.sample(6000, random_state=0), "n_replications": 30}
    with pytest.raises(rg.SolverError, match=f"{refuted_by}.*heuristic's value is no lower bound"):
        rg.assess(problem, rg.Expectation(), [8], procedure=procedure, **options)
