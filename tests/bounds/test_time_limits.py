"""Every entry point keeps its time. The clock runs only while a `Priced` problem works."""

import math
import threading

import numpy as np
import pytest
from joblib import parallel_config
from scipy import stats

import riskgap as rg
from riskgap.solvers import Budget, _budget, count_work, current_budget
from tests.bounds.test_auto import Priced, priced
from tests.multistage_truth import FIRST_STAGE, reservoir

RISK = rg.CVaR(0.9)
GAP = 0.45  # Of bearing a uniform loss, against paying 0.5.

pytestmark = pytest.mark.filterwarnings("ignore:The risk is carried by a handful")


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr(Priced, "seconds", 0.0)
    monkeypatch.setattr(_budget, "now", lambda: Priced.seconds)


def assert_in_time(limit):
    assert Priced.seconds <= 1.25 * limit


class Endless(Priced):
    """Its solves take all the time and the work that they get, and then give a weak bound."""

    def solve(self, risk, scenarios, sample_weight=None, start=None):
        budget = current_budget()
        self._spend(min(budget.seconds_left(), budget.work_per_solve))
        budget.record("solve")
        losses = self.losses(0, scenarios)
        value = risk.value(losses, np.full(len(losses), 1 / len(losses)))
        return rg.SAASolution(0, value, 0.25, "time_limit")


@pytest.mark.parametrize("seconds", [2, 30])
def test_solves_that_never_finish_share_the_time_and_give_a_wider_bound(seconds):
    with pytest.warns(rg.ConvergenceWarning, match="4 of 4 solves stopped at the time limit"):
        interval = rg.assess(Endless(stats.uniform()), RISK, 0, time_budget=seconds, random_state=0)
    assert_in_time(seconds)
    assert GAP + 0.2 < interval.high < 1


def test_without_a_limit_such_solves_get_counted_work():
    with count_work() as meter, pytest.warns(rg.ConvergenceWarning):
        assert rg.assess(Endless(stats.uniform()), RISK, 0, random_state=0).high > GAP
    assert meter.work < 55


def test_a_procedure_within_a_budget_ends_early_and_says_so():
    sizes = {"n_samples": 1000, "n_fresh": 200_000, "n_replications": 30}
    message = "cut short the fresh sample, and the replications, after [4-9] of 30"
    with Budget(10), pytest.warns(rg.ConvergenceWarning, match=message):
        interval = rg.assess(priced(1e-3), RISK, 0, random_state=0, **sizes)
    assert_in_time(10)
    assert interval.n_fresh < 200_000 and interval.high == pytest.approx(GAP, abs=0.01)


def test_the_time_that_is_left_reaches_the_workers():
    seen = []

    class Watched(Priced):
        def solve(self, *args, **options):
            seen.append((threading.current_thread(), current_budget().seconds_left()))
            return super().solve(*args, **options)

    with Budget(100), parallel_config(backend="threading"), count_work() as meter:
        rg.assess(Watched(stats.uniform()), RISK, 0, n_replications=4, n_jobs=2, random_state=0)
    threads, seconds = zip(*seen, strict=True)
    assert threading.main_thread() not in threads and all(20 < left < 90 for left in seconds)
    assert meter.work == pytest.approx(Priced.seconds)


@pytest.mark.parametrize("law", [stats.uniform(), np.linspace(0, 1, 20_000)], ids=["law", "table"])
@pytest.mark.parametrize("seconds", [1, 10])
def test_a_comparison_shrinks_to_its_time_and_says_so(law, seconds):
    with pytest.warns(rg.ConvergenceWarning, match="cut the comparison short"):
        result = rg.compare(
            priced(1e-2, law), RISK, {"bear": 0, "pay": 1}, time_budget=seconds, random_state=0
        )
    assert_in_time(seconds)
    low, high = result.difference("bear", "pay")
    assert result.best == ["pay"] and low <= GAP <= high


def test_a_comparison_that_has_time_enough_is_the_usual_one():
    job = (priced(1e-6), RISK, {"bear": 0, "pay": 1})
    assert rg.compare(*job, time_budget=10, random_state=0) == rg.compare(*job, random_state=0)


@pytest.mark.parametrize("seconds", [2, 20])
def test_a_search_returns_its_last_round_when_the_time_is_up(seconds):
    problem = priced(1e-3, stats.uniform(-0.45, 1))  # Both decisions have the same risk.
    search = rg.SequentialSAA(problem, RISK, tolerance=1e-9, time_budget=seconds, random_state=0)
    with pytest.warns(rg.ConvergenceWarning, match="before the time was up"):
        search.fit()
    assert seconds / 3 < Priced.seconds <= 1.25 * seconds
    assert not search.converged_ and search.interval_.high < 0.1


def test_a_search_without_time_for_a_default_run_does_not_certify():
    search = rg.SequentialSAA(priced(1e-3), RISK, tolerance=0.1, time_budget=8, random_state=0)
    with pytest.warns(rg.ConvergenceWarning, match="before the time was up"):
        assert not search.fit().converged_
    assert_in_time(8)
    assert search.set_params(time_budget=200).fit().converged_


def test_the_advice_costs_a_small_share_of_the_run_and_keeps_its_own_limit():
    fitted = rg.make_procedure(priced(1e-2), RISK, 0, random_state=0).fit()
    run = Priced.seconds
    fitted.advice()
    assert 0 < Priced.seconds - run < 0.05 * run
    with pytest.warns(rg.ConvergenceWarning, match="cut short the advice, after 1 of"):
        fitted.advice(time_budget=1e-3)


@pytest.mark.filterwarnings("ignore::riskgap.ConvergenceWarning")
@pytest.mark.parametrize("inflow", [[0, 50, 100], stats.uniform(0, 150)], ids=["true", "sampled"])
def test_the_trainings_of_a_policy_s_bound_share_its_time(inflow, monkeypatch):
    train = rg.MultistageProblem.train
    shares = []

    def endless(self, risk, **options):
        policy = train(self, risk, **options | {"max_iterations": 3})
        shares.append(current_budget().seconds_left())
        Priced.seconds += shares[-1]
        return policy

    def slow_losses(self, policy, paths, losses=rg.MultistageProblem.losses):
        Priced.seconds += 1e-2 * len(paths)
        return losses(self, policy, paths)

    monkeypatch.setattr(rg.MultistageProblem, "train", endless)
    monkeypatch.setattr(rg.MultistageProblem, "losses", slow_losses)
    problem = reservoir(inflow, prices=(50, 60, 100), solver="cuts")
    interval = rg.assess(problem, RISK, FIRST_STAGE, time_budget=20, random_state=0)
    assert_in_time(20)
    assert math.isfinite(interval.high) and min(shares) > 1
    assert len(shares) == (2 if interval.is_exact else 5)
