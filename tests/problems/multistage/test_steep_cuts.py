"""Under a huge penalty, SDDP's bound is right or refused."""

import numpy as np
import pytest

import riskgap as rg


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


@pytest.mark.parametrize("seed", range(5))
def test_steep_cuts_give_no_bound_above_the_optimum(seed):
    stages = stages_with_shortage(seed, penalty=1e9)
    exact = rg.MultistageProblem(stages, solver="direct").train(rg.Expectation())
    try:
        policy = rg.MultistageProblem(stages, solver="cuts").train(rg.Expectation(), random_state=0)
        outcome = policy.lower_bound
    except rg.SolverError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert "lower bound" in outcome
    else:
        assert outcome <= exact.lower_bound * (1 + 1e-5)
