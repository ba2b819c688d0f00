"""Whatever scipy offers as a law is drawn rightly, or refused by name."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats.sampling import DiscreteAliasUrn, FastGeneratorInversion

import riskgap as rg

UNIFORM = stats.Uniform(a=0, b=1)


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (stats.order_statistic(UNIFORM, r=3, n=3), 3 / 4),
        (stats.log(UNIFORM + 1), 2 * np.log(2) - 1),
        ((UNIFORM + 1) ** 2, 7 / 3),
        (1 / (UNIFORM + 1), np.log(2)),
        (stats.truncate(UNIFORM, lb=0.5), 3 / 4),
        (stats.Mixture([UNIFORM, stats.Uniform(a=1, b=2)], weights=[0.5, 0.5]), 1),
        (DiscreteAliasUrn([0.02, 0.98]), 0.98),
    ],
)
def test_a_law_gives_the_gap_that_its_mean_implies(law, mean):
    problem = rg.LinearProblem(law, bounds=(0, 1))
    interval = rg.assess(
        problem, rg.Expectation(), [1], n_samples=1024, n_replications=3, random_state=0
    )
    assert interval.estimate == pytest.approx(mean, abs=0.03)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: FastGeneratorInversion(stats.norm()), "FastGeneratorInversion"),
        (lambda: stats.norm("one"), "norm"),
    ],
)
def test_a_law_that_cannot_draw_is_refused_by_name(make, name):
    with pytest.raises(rg.InputError, match=f"This {name} law cannot draw"):
        rg.LinearProblem(make()).sample(5)
