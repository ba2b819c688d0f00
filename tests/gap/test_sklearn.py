import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

import riskgap as rg
from tests.bounds import newsvendor as truth
from tests.bounds.newsvendor import two_sample

NEWSVENDOR = rg.datasets.make_newsvendor()
DATA = np.random.default_rng(0).uniform(0, 10, (400, 1))
FIRST, SECOND = np.split(DATA, 2)
# scikit-learn's checks bring data of their own, of any width and sign.
ANY_WIDTH = rg.FiniteProblem(lambda x, s: abs(x - s[:, 0]), lambda n, rng: rng.random(n), [0, 1])


def estimators(problem, candidate):
    return [
        rg.TwoSampleGap(problem, rg.CVaR(0.5), candidate),
        rg.ThreeSampleGap(problem, rg.Expectile(0.7), candidate),
        rg.PlugInGap(problem, rg.CVaR(0.5), candidate),
        rg.LossTransformer(problem, candidate),
    ]


def name(estimator):
    return type(estimator).__name__


@pytest.mark.parametrize("estimator", estimators(ANY_WIDTH, 1), ids=name)
@pytest.mark.parametrize(
    "check",
    [
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_no_attributes_set_in_init",
        "check_get_params_invariance",
        "check_set_params",
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_valid_tag_types",
        "check_mixin_order",
        "check_estimators_fit_returns_self",
        "check_dont_overwrite_parameters",
        "check_readonly_memmap_input",
        "check_estimators_dtypes",
        "check_pipeline_consistency",
        "check_fit_idempotent",
        "check_f_contiguous_array_estimator",
    ],
)
def test_the_checks_of_scikit_learn_pass(estimator, check):
    getattr(estimator_checks, check)(name(estimator), clone(estimator))


@pytest.mark.parametrize("estimator", estimators(NEWSVENDOR, [2.0]), ids=name)
def test_a_fitted_estimator_pickles_and_its_clone_is_unfitted(estimator):
    fitted, method = (
        clone(estimator).fit(FIRST),
        "score" if hasattr(estimator, "score") else "transform",
    )
    restored = pickle.loads(pickle.dumps(fitted))
    assert np.array_equal(getattr(restored, method)(SECOND), getattr(fitted, method)(SECOND))
    assert not hasattr(clone(fitted), "candidate_")


def test_fit_leaves_the_given_measure_unfitted():
    assert not hasattr(two_sample().fit(FIRST).risk, "statistic_")


def test_a_pipeline_of_losses_and_risk_is_equation_9b():
    pipeline = make_pipeline(rg.LossTransformer(NEWSVENDOR, [2.0]), rg.CVaR(0.9)).fit(FIRST)
    u = truth.quantile(truth.losses(2, FIRST), 0.9)
    expected = truth.integrand(truth.losses(2, SECOND), u, 0.9).mean()
    assert pipeline.score(SECOND) == pytest.approx(expected)


def test_the_transformer_names_its_column():
    transformer = rg.LossTransformer(NEWSVENDOR, {"order": 2}).set_output(transform="pandas")
    assert clone(transformer).fit_transform([[1.0], [6.0]]).to_dict("list") == {"loss": [-5, -20]}


def test_a_gap_estimator_can_end_a_pipeline():
    pipeline = make_pipeline(FunctionTransformer(np.abs), two_sample()).fit(-FIRST)
    assert pipeline.score(-SECOND) == two_sample().fit(FIRST).score(SECOND)


def test_cross_validation_fits_on_one_fold_and_scores_on_the_other():
    folds = (SECOND, FIRST), (FIRST, SECOND)
    expected = [truth.differences(2, fresh, demand, 0.9).mean() for fresh, demand in folds]
    assert cross_val_score(two_sample(), DATA, cv=2) == pytest.approx(expected)


@pytest.mark.parametrize("estimator", estimators(NEWSVENDOR, None)[:3], ids=name)
def test_a_grid_search_finds_the_candidate_with_the_least_gap(estimator):
    grid = {"candidate": [[0.0], [4.0], [10.0]]}
    search = GridSearchCV(estimator, grid, scoring=rg.neg_score, cv=2, error_score="raise")
    assert search.fit(DATA).best_params_ == {"candidate": [4.0]}


def test_a_grid_search_with_default_scoring_is_told_to_use_neg_score():
    search = GridSearchCV(two_sample(), {"candidate": [[0.0], [4.0]]}, cv=2)
    with pytest.warns(rg.RiskGapWarning, match="neg_score"):
        search.fit(DATA)
