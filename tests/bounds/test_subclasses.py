"""The procedures call the estimator's own `fit`, `estimate` and `score`."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import riskgap as rg
from riskgap.bounds.plans import _fresh
from tests.multistage_truth import reservoir, spend_at_once

RISK = rg.CVaR(0.9)
NEWSVENDOR = rg.datasets.make_newsvendor()
JOBS = {
    "sampled": (NEWSVENDOR, RISK, [2.0]),
    "listable": (rg.datasets.make_apl1p(), RISK, [1111.11, 2300]),
    "multistage": (reservoir(), RISK, spend_at_once),
}
SURCHARGE = 1e6


class OwnFit(rg.TwoSampleGap):
    def fit(self, fresh, y=None):
        self.seen_ = fresh.shape
        super().fit(fresh)
        self.risk_.statistic_ += SURCHARGE
        return self


class OwnScore(rg.TwoSampleGap):
    def score(self, scenarios, y=None):
        return super().score(scenarios) + SURCHARGE


class OwnEstimate(rg.TwoSampleGap):
    def estimate(self, scenarios):
        estimate = super().estimate(scenarios)
        return replace(estimate, gap=estimate.gap + SURCHARGE)


@pytest.mark.filterwarnings("ignore:The law lists rare outcomes")
@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("kind", [OwnFit, OwnScore, OwnEstimate])
def test_the_default_honours_a_subclass(kind, job):
    auto = rg.AutoBound(kind(*JOBS[job]), max_samples=128, random_state=0).fit()
    assert auto.gaps_ == pytest.approx(SURCHARGE, rel=0.05)
    if kind is OwnFit:
        assert auto.estimator_.seen_[0] == auto.interval_.n_fresh


@pytest.mark.parametrize("procedure", [rg.MRP, rg.SRP, rg.TwoRP, rg.CrossFitMRP, rg.Bagging])
@pytest.mark.parametrize("kind", [OwnFit, OwnScore, OwnEstimate])
def test_every_procedure_on_data_honours_a_subclass(kind, procedure):
    counts = {rg.MRP: {"n_replications": 3}, rg.Bagging: {"n_bags": 20}}.get(procedure, {})
    fitted = procedure(kind(*JOBS["sampled"]), random_state=0, **counts)
    fitted.fit(NEWSVENDOR.sample(600, random_state=0))
    assert fitted.gaps_ == pytest.approx(SURCHARGE, rel=1e-4)


def test_a_huge_fresh_sample_reaches_a_subclass_s_fit_without_being_held(monkeypatch):
    class Counting(rg.TwoSampleGap):
        def fit(self, fresh, y=None):
            self.n_seen_ = len(fresh)
            return super().fit(fresh)

    monkeypatch.setattr(_fresh, "_MAX_ARRAY_VALUES", 10**6)
    problem = rg.FiniteProblem(lambda x, s: x * s.sum(axis=1), stats.uniform(np.zeros(50)), [1, 2])
    procedure = rg.MRP(Counting(problem, RISK, 2), n_fresh=200_000, n_replications=2)
    tracemalloc.start()
    procedure.fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert procedure.estimator_.n_seen_ == 200_000
    assert peak < 200_000 * 50 * 8 / 2


def test_a_subclass_that_takes_no_weights_is_told_of_the_rare_outcomes_that_it_may_miss():
    laws = [stats.norm(), stats.bernoulli(1e-7)]
    problem = rg.FiniteProblem(lambda x, s: s[:, 0] + x * s[:, 1], laws, [0, 1])
    with pytest.warns(rg.CoverageWarning, match="OwnScore takes no weights"):
        rg.MRP(OwnScore(problem, RISK, 1), n_replications=2, guard=True, random_state=0).fit()


def test_a_policy_has_the_same_bound_under_the_plain_names():
    sizes = {"n_samples": 200, "n_fresh": 200, "n_replications": 3, "random_state": 0}
    plain = rg.MRP(rg.TwoSampleGap(*JOBS["multistage"]), **sizes).fit().interval_
    named = rg.PolicyMRP(rg.PolicyGap(*JOBS["multistage"]), **sizes).fit().interval_
    assert replace(plain, procedure="PolicyMRP") == named
    exact = rg.ExactBound(rg.TwoSampleGap(*JOBS["multistage"])).fit().interval_
    assert exact.high == rg.exact_gap(*JOBS["multistage"])


def test_the_default_holds_its_choice_and_invents_no_attribute():
    auto = rg.AutoBound(rg.TwoSampleGap(*JOBS["listable"])).fit()
    auto.procedure_.extra_ = 1
    assert auto.interval_ is auto.procedure_.interval_ and not hasattr(auto, "extra_")
