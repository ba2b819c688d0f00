"""Under a huge penalty, SDDP's bound is right. Only an absurd one may be refused."""

import numpy as np
import pytest

import riskgap as rg
from tests.multistage_truth import true_risk


def stages_with_shortage(seed, penalty):
    """Stored, released and spilled water, then thermal power and the shortage."""
    rng = np.random.default_rng(seed)
    shared = {
        "W": [[1, 1, 1, 0, 0], [0, 0.95, 0, 1, 1]],
        "h": [10, 7.8],
        "row_sense": "==",
        "bounds": [(0, 20), (0, 8), (0, None), (0, 4), (0, None)],
    }
    carried = [[-1, 0, 0, 0, 0], [0, 0, 0, 0, 0]]
    costs = [[0, 0, 0.001, 1 + stage % 3 / 3, penalty] for stage in range(5)]
    later = [
        rg.Stage(rng.uniform(0, 7, 3), q=q, T=carried, random=[("h", 0)], **shared)
        for q in costs[1:]
    ]
    return [rg.Stage(q=costs[0], **shared), *later]


def optimum(stages, risk):
    exact = rg.MultistageProblem(stages, solver="direct")
    return true_risk(exact, risk, exact.train(risk))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("penalty", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("risk", [rg.Expectation(), rg.CVaR(0.8)], ids=repr)
def test_a_penalty_of_up_to_a_billion_is_solved(risk, penalty, seed):
    stages = stages_with_shortage(seed, penalty)
    problem = rg.MultistageProblem(stages, solver="cuts")
    policy = problem.train(risk, random_state=0)
    best = optimum(stages, risk)
    assert best * (1 - 2e-4) <= policy.lower_bound <= best * (1 + 1e-9)
    assert true_risk(problem, risk, policy) <= best * (1 + 1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_larger_penalty_is_solved_or_refused(seed):
    stages = stages_with_shortage(seed, penalty=1e12)
    try:
        policy = rg.MultistageProblem(stages, solver="cuts").train(rg.Expectation(), random_state=0)
    except rg.SolverError:
        return
    best = optimum(stages, rg.Expectation())
    assert best * (1 - 2e-4) <= policy.lower_bound <= best * (1 + 1e-9)
