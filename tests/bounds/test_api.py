"""Defaults, refusals and the habits of scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.utils import estimator_checks

import riskgap as rg
from tests.bounds.newsvendor import two_sample

NEWSVENDOR = rg.datasets.make_newsvendor()
COHERENT = rg.ThreeSampleGap(NEWSVENDOR, rg.Expectile(0.7), [2.0])
DATA = NEWSVENDOR.sample(500, random_state=0)
SMALL = {"n_samples": 100, "n_fresh": 200, "random_state": 0}
PROCEDURES = [
    rg.MRP(two_sample(), n_replications=2, **SMALL),
    rg.SRP(two_sample(), **SMALL),
    rg.TwoRP(two_sample(), **SMALL),
    rg.Bagging(two_sample(), n_bags=20, **SMALL),
    rg.ThreeSampleMRP(COHERENT, n_replications=2, **SMALL),
]
each_procedure = pytest.mark.parametrize("procedure", PROCEDURES, ids=lambda p: type(p).__name__)


@each_procedure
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
    ],
)
def test_the_checks_of_scikit_learn_pass(procedure, check):
    getattr(estimator_checks, check)(type(procedure).__name__, clone(procedure))


@each_procedure
def test_a_fitted_procedure_pickles_and_its_clone_starts_afresh(procedure):
    fitted = clone(procedure).fit(DATA)
    restored, twin = pickle.loads(pickle.dumps(fitted)), clone(fitted)
    assert restored.interval(0.99) == fitted.interval(0.99)
    assert not hasattr(twin, "interval_") and not hasattr(fitted.estimator, "candidate_")
    assert twin.fit(DATA).interval_ == fitted.interval_


def test_nested_parameters_reach_the_run():
    changed = clone(PROCEDURES[0]).set_params(estimator__risk__alpha=0.5, estimator__candidate=[4])
    direct = rg.MRP(two_sample(4, 0.5), n_replications=2, **SMALL)
    assert changed.fit().interval_ == direct.fit().interval_
    assert PROCEDURES[0].estimator.risk.alpha == 0.9


def test_a_grid_search_can_compare_bounds():
    search = GridSearchCV(
        rg.SRP(two_sample(alpha=0.5), random_state=0),
        {"estimator__candidate": [[9.0], [3.3]]},
        scoring=lambda fitted, X, y=None: -fitted.interval_.high,
        cv=2,
    )
    assert search.fit(DATA).best_params_ == {"estimator__candidate": [3.3]}


def test_a_candidate_may_be_any_object_among_the_alternatives():
    class Policy:
        def __init__(self, cost):
            self.cost = cost

    policies = [Policy(1), Policy(3)]
    problem = rg.FiniteProblem(lambda x, s: x.cost + s[:, 0], [0.0, 1.0], policies)
    assert rg.assess(problem, rg.Expectation(), policies[1], **SMALL).high == pytest.approx(2)


def test_the_columns_of_data_are_matched_by_name():
    returns = pd.DataFrame(np.random.default_rng(0).normal([0, 1], 1, (400, 2)), columns=["a", "b"])
    parts = rg.Portfolio(returns), rg.CVaR(0.5), pd.Series({"b": 0.1, "a": 0.9})
    straight, swapped = (
        rg.assess(*parts, procedure="2rp", X=X, **SMALL) for X in (returns, returns[["b", "a"]])
    )
    assert straight == swapped


@pytest.mark.parametrize(("alpha", "n"), [(0.5, 500), (0.9, 500), (0.99, 5000), (0.999, 20_000)])
def test_the_default_n_puts_fifty_scenarios_in_the_tail(alpha, n):
    interval = rg.SRP(two_sample(alpha=alpha), random_state=0).fit().interval_
    assert (interval.n_samples, interval.n_fresh) == (n, 20_000)


@pytest.mark.parametrize(
    ("risk", "options", "expected"),
    [
        (rg.CVaR(0.5), {"n_replications": 2}, ("MRP", "lhs")),
        (rg.CVaR(0.5), {"n_replications": 2, "X": DATA}, ("MRP", "iid")),
        (rg.CVaR(0.5), {"n_replications": 2, "sampling": "sobol"}, ("MRP", "sobol")),
        (rg.CVaR(0.5), {"procedure": "srp"}, ("SRP", "iid")),
        (rg.CVaR(0.5), {"procedure": "2rp"}, ("TwoRP", "iid")),
        (rg.CVaR(0.5), {"procedure": "bagging", "n_bags": 20, "X": DATA}, ("Bagging", "iid")),
        (rg.Expectile(0.7), {"n_replications": 2}, ("ThreeSampleMRP", "lhs")),
    ],
)
def test_assess_picks_a_valid_method_and_reports_it(risk, options, expected):
    interval = rg.assess(NEWSVENDOR, risk, {"order": 2}, **SMALL, **options)
    assert (interval.procedure, interval.sampling) == expected


def test_assess_draws_independently_from_a_sampler():
    problem = clone(NEWSVENDOR).set_params(distribution=lambda n, rng: rng.uniform(0, 10, n))
    assert rg.assess(problem, rg.CVaR(0.5), [2], n_replications=2, **SMALL).sampling == "iid"


def test_assess_names_an_unknown_option():
    with pytest.raises(rg.InputError, match="SRP has no option n_bags"):
        rg.assess(NEWSVENDOR, rg.CVaR(0.5), [2], procedure="srp", n_bags=5)


@pytest.mark.parametrize("kind", [rg.SRP, rg.TwoRP, rg.Bagging])
def test_only_mrp_takes_a_coherent_measure(kind):
    with pytest.raises(rg.InputError, match="does not take a CoherentRisk.*ThreeSampleMRP"):
        kind(COHERENT).fit(DATA)


@pytest.mark.parametrize(
    ("procedure", "X", "message"),
    [
        (rg.MRP(NEWSVENDOR), None, "estimator must be a gap estimator"),
        (rg.MRP(two_sample(alpha=95)), None, "for 95% write 0.95"),
        (rg.MRP(two_sample(), confidence_level=95), None, "for 95% write 0.95"),
        (rg.MRP(two_sample(), confidence_level=0.05), None, "did you mean 0.95"),
        (rg.MRP(two_sample(), n_replications=1), None, "n_replications must be"),
        (rg.MRP(two_sample(), n_replications=10**12), None, "past the limit"),
        (rg.MRP(two_sample(), n_samples=1), None, "n_samples must be"),
        (rg.MRP(two_sample(), n_samples=100.5), None, "n_samples must be"),
        (rg.MRP(two_sample(), n_fresh=0), None, "n_fresh must be"),
        (rg.MRP(two_sample(), n_fresh=10**12), None, "past the limit"),
        (rg.MRP(two_sample(), guard="off"), None, "guard must be True, False or None"),
        (rg.ExactBound(two_sample()), DATA, "without X"),
        (rg.MRP(two_sample(), n_jobs=0), None, "n_jobs must be"),
        (rg.MRP(two_sample(), time_limit=0), None, "time_limit must be"),
        (rg.MRP(two_sample(), random_state=-1), None, "random_state must be"),
        (rg.MRP(two_sample(), sampling="latin"), DATA, "sampling must be one of"),
        (rg.MRP(two_sample(), sampling="lhs"), DATA, "without X"),
        (rg.MRP(two_sample(), n_samples=100), DATA, "X has 500 scenarios, and 3001 are needed"),
        (rg.MRP(two_sample()), [1.0, np.nan], "NaN at index 1"),
        (rg.MRP(two_sample()), [1.0, np.inf], "infinite value at index 1"),
        (rg.MRP(two_sample()), [], "empty"),
        (rg.MRP(two_sample()), np.ones((500, 2)), r"shape \(n, 1\)"),
        (rg.SRP(two_sample(), sampling="lhs"), None, "independent scenarios.*Use MRP"),
        (rg.TwoRP(two_sample(), sampling="sobol"), None, "independent scenarios.*Use MRP"),
        (rg.SRP(two_sample(), sampling="antithetic", n_samples=101), None, "must be even"),
        (rg.TwoRP(two_sample(), variant="pooled"), None, "variant must be one of"),
        (rg.ThreeSampleMRP(two_sample()), None, "needs a ThreeSampleGap"),
        (rg.ThreeSampleMRP(COHERENT, n_third=0), None, "n_third must be"),
        (rg.Bagging(two_sample()), None, "needs data"),
        (rg.Bagging(two_sample(), n_bags=10**9), DATA, "past the limit"),
        (rg.Bagging(two_sample(), n_samples=375, replace=False), DATA, "too few for bags"),
    ],
)
def test_a_mistake_gets_a_clear_error(procedure, X, message):
    with pytest.raises(rg.InputError, match=message):
        procedure.fit(X)


@pytest.mark.parametrize(
    "method", ["interval", "advice", "candidate_risk_limits", "optimal_value_limits"]
)
def test_results_need_a_fit(method):
    with pytest.raises(rg.NotFittedError, match="call fit first"):
        getattr(rg.MRP(two_sample()), method)()


def test_an_unbounded_problem_is_refused():
    with pytest.raises(rg.UnboundedError, match="unbounded"):
        rg.assess(rg.LinearProblem([-1.0, -2.0]), rg.CVaR(0.5), [1.0], **SMALL)


def test_an_infeasible_problem_is_refused():
    problem = rg.LinearProblem([1.0, 2.0], A_ub=[[1]], b_ub=[-1])
    with pytest.raises(rg.InfeasibleError, match="problem is infeasible"):
        rg.SequentialSAA(problem, rg.CVaR(0.5), tolerance=1).fit()
