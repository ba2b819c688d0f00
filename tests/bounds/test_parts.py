"""A new procedure replaces a part, and leaves `fit` alone."""

import numpy as np
import pytest
from sklearn.base import clone

import riskgap as rg
from riskgap.bounds import PROCEDURES
from riskgap.bounds.plans._plans import SamplingPlan, Schedule
from riskgap.bounds.plans._samples import Replication, Rows
from tests.bounds import newsvendor as truth
from tests.bounds.newsvendor import two_sample

DEMAND = np.random.default_rng(0).uniform(0, 10, (400, 1))


@pytest.mark.parametrize(
    "kind", [k for k in [*PROCEDURES.values(), rg.ThreeSampleMRP] if k is not rg.AutoBound]
)
def test_no_procedure_overrides_fit_but_the_one_that_picks_another(kind):
    assert kind.fit is rg.BoundProcedure.fit


def test_a_plan_may_give_each_replication_its_own_estimator():
    first, second = np.split(DEMAND, 2)

    class Swapped(SamplingPlan):
        def prepare(self, estimator, streams, workers):
            replications = [
                Replication(clone(estimator).fit(second), Rows(first)),
                Replication(clone(estimator).fit(first), Rows(second)),
            ]
            return Schedule(estimator.fit(DEMAND), replications, truth.losses(2, DEMAND))

    class SwappedMRP(rg.MRP):
        def _plan(self, X):
            return Swapped()

    expected = [truth.differences(2, *pair, 0.9) for pair in ((second, first), (first, second))]
    fitted = SwappedMRP(two_sample()).fit()
    assert fitted.gaps_ == pytest.approx(np.mean(expected, axis=1))


def test_a_procedure_s_own_diagnostic_warns_and_reaches_the_notes():
    def wide(run):
        yield rg.CoverageWarning(f"The bound is {run.bound:.3f}.")

    class Watchful(rg.SRP):
        _diagnostics = (wide,)

    with pytest.warns(rg.CoverageWarning, match="The bound is"):
        interval = Watchful(two_sample(), random_state=0).fit(DEMAND).interval_
    assert interval.notes == (f"The bound is {interval.high:.3f}.",)


def test_the_notes_of_the_law_reach_the_interval_and_are_no_warning():
    class Remarked(rg.Discrete):
        def notes(self, sampling="iid"):
            return [f"Drawn by {sampling}."]

    problem = rg.FiniteProblem(lambda x, s: x * s[:, 0], Remarked([1.0, 2.0], [0.5, 0.5]), [0, 1])
    mrp = rg.make_procedure(problem, rg.Expectation(), 1, n_replications=2, random_state=0)
    assert mrp.fit().interval_.notes == ("Drawn by lhs.",)
    assert rg.coverage_study(mrp, 1.5, n_trials=2).n_warned == 0
