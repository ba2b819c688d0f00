"""A search that would maximise a cost is warned, and nothing else is."""

import numpy as np
import pytest
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    RandomizedSearchCV,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import riskgap as rg

pytestmark = pytest.mark.filterwarnings("error::riskgap.RiskGapWarning")

LOSSES = np.random.default_rng(0).normal(size=(40, 1))
GRID = {"alpha": [0.25, 0.9]}


@pytest.mark.parametrize(
    "search",
    [
        GridSearchCV(rg.CVaR(), GRID, cv=2),
        GridSearchCV(rg.CVaR(), GRID, cv=2, refit=False),
        RandomizedSearchCV(rg.CVaR(), GRID, n_iter=2, cv=2),
        HalvingGridSearchCV(rg.CVaR(), GRID, cv=2),
        GridSearchCV(make_pipeline(FunctionTransformer(), make_pipeline(rg.Expectile())), {}, cv=2),
        pytest.param(GridSearchCV(rg.CVaR(), GRID, cv=2, n_jobs=2), marks=pytest.mark.slow),
    ],
)
def test_a_search_with_default_scoring_warns_once_at_the_users_line(search):
    with pytest.warns(rg.RiskGapWarning, match="worst candidate.*neg_score") as caught:
        search.fit(LOSSES, np.zeros(len(LOSSES)))
    ours = [warning for warning in caught if warning.category is rg.RiskGapWarning]
    assert [warning.filename for warning in ours] == [__file__]


def test_a_feature_search_warns_too():
    total = FunctionTransformer(lambda columns: columns.sum(axis=1))
    search = SequentialFeatureSelector(make_pipeline(total, rg.CVaR(0.5)), cv=2)
    with pytest.warns(rg.RiskGapWarning, match="neg_score"):
        search.fit(LOSSES.reshape(20, 2))


class Reward(rg.CVaR):
    def score(self, samples, y=None):
        return -super().score(samples)


@pytest.mark.parametrize(
    "search",
    [
        GridSearchCV(rg.CVaR(), GRID, cv=2, scoring=rg.neg_score),
        GridSearchCV(rg.CVaR(), GRID, cv=2, refit=lambda cv: cv["mean_test_score"].argmin()),
        GridSearchCV(Reward(), GRID, cv=2),
    ],
)
def test_a_search_for_the_lowest_cost_is_not_warned(search):
    assert search.fit(LOSSES).best_params_ == {"alpha": 0.25}


def test_cross_validation_is_not_warned_and_keeps_the_sign():
    halves = LOSSES.reshape(2, 20).mean(axis=1)
    assert cross_val_score(rg.Expectation(), LOSSES, cv=2) == pytest.approx(halves)
