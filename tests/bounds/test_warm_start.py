import copy
import pickle

import numpy as np
import pytest
from joblib import parallel_config
from scipy import stats

import riskgap as rg

SIZES = {"n_samples": 40, "n_fresh": 100}
HISTORY = np.random.default_rng(0).normal(size=(600, 2))


class Interruptible(rg.Portfolio):
    """Counts its solves, and acts as if Ctrl-C were pressed during one of them."""

    n_solves = 0
    interrupt_at = None

    def solve(self, *args, **options):
        Interruptible.n_solves += 1
        if Interruptible.n_solves == Interruptible.interrupt_at:
            raise KeyboardInterrupt
        return super().solve(*args, **options)


@pytest.fixture
def gap(monkeypatch):
    monkeypatch.setattr(Interruptible, "n_solves", 0)
    monkeypatch.setattr(Interruptible, "interrupt_at", None)
    problem = Interruptible([stats.norm(), stats.norm()])
    return rg.TwoSampleGap(problem, rg.CVaR(0.5), np.array([0.9, 0.1]))


def interrupt(procedure, after, X=None):
    Interruptible.interrupt_at = Interruptible.n_solves + after + 1
    with pytest.raises(KeyboardInterrupt) as caught:
        procedure.fit(X)
    return caught.value


def solves_to_fit(procedure, X=None):
    before = Interruptible.n_solves
    procedure.fit(X)
    return Interruptible.n_solves - before


def test_an_interrupted_run_has_the_bound_of_its_finished_replications(gap):
    procedure = rg.MRP(gap, sampling="lhs", random_state=0, **SIZES)
    error = interrupt(procedure, after=4)
    short = rg.MRP(gap, sampling="lhs", n_replications=4, random_state=0, **SIZES).fit()
    assert procedure.interval_.high == short.interval_.high
    assert "first 4 of 30" in procedure.interval_.notes[0]
    assert str(short.interval_) in error.__notes__[0]


@pytest.mark.parametrize(
    ("kind", "options", "X", "count"),
    [
        (rg.MRP, {"n_replications": 6, **SIZES}, None, 6),
        (rg.MRP, {"n_replications": 6}, HISTORY, 6),
        (rg.TwoRP, SIZES, None, 2),
        (rg.CrossFitMRP, {"shuffle": True}, HISTORY, 5),
        (rg.Bagging, {"n_bags": 20, "n_samples": 40}, HISTORY, 20),
    ],
)
@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_a_warm_start_ends_where_an_unbroken_run_does(gap, kind, options, X, count, seed):
    procedure = kind(gap, random_state=seed(3), **options)
    interrupt(procedure, after=count - 1, X=X)
    assert solves_to_fit(procedure.set_params(warm_start=True), X) == 1
    assert procedure.interval_ == kind(gap, random_state=seed(3), **options).fit(X).interval_


def test_a_run_without_a_seed_goes_on_after_a_pickle_and_with_other_workers(gap):
    procedure = rg.MRP(gap, n_replications=8, warm_start=True, **SIZES)
    interrupt(procedure, after=3)
    stored = pickle.loads(pickle.dumps(procedure))
    assert solves_to_fit(procedure) == 5
    with parallel_config(backend="threading"):
        assert stored.set_params(n_jobs=2).fit().interval_ == procedure.interval_


def test_an_interrupt_among_workers_keeps_the_replications_in_order(gap):
    options = {"n_replications": 40, "random_state": 0, **SIZES}
    procedure = rg.MRP(gap, n_jobs=2, warm_start=True, **options)
    with parallel_config(backend="threading"):
        interrupt(procedure, after=30)
        kept = procedure.gaps_
        procedure.fit()
    unbroken = rg.MRP(gap, **options).fit()
    assert np.array_equal(kept, unbroken.gaps_[: len(kept)])
    assert procedure.interval_ == unbroken.interval_


def test_too_few_finished_replications_leave_no_interval_of_an_earlier_run(gap):
    procedure = rg.MRP(gap, n_replications=3, **SIZES).fit()
    interrupt(procedure, after=1)
    assert len(procedure.gaps_) == 1 and not hasattr(procedure, "interval_")
    with pytest.raises(rg.NotFittedError):
        procedure.interval()


def test_more_replications_extend_a_finished_run(gap):
    procedure = rg.MRP(gap, n_replications=3, warm_start=True, random_state=0, **SIZES).fit()
    assert solves_to_fit(procedure.set_params(n_replications=7, confidence_level=0.9)) == 4
    unbroken = copy.copy(procedure).set_params(warm_start=False).fit()
    assert procedure.interval_ == unbroken.interval_


def test_more_batches_are_other_batches(gap):
    procedure = rg.CrossFitMRP(gap, warm_start=True).fit(HISTORY)
    assert solves_to_fit(procedure.set_params(n_replications=6), HISTORY) == 6
    assert procedure.interval_ == rg.CrossFitMRP(gap, n_replications=6).fit(HISTORY).interval_


@pytest.mark.parametrize(
    "change",
    [
        lambda procedure, X: procedure.set_params(n_samples=50),
        lambda procedure, X: procedure.set_params(random_state=1),
        lambda procedure, X: procedure.set_params(estimator__risk__alpha=0.6),
        lambda procedure, X: procedure.set_params(estimator__problem__bounds=(0, 2)),
        lambda procedure, X: procedure.estimator.candidate.fill(0.5),
        lambda procedure, X: np.negative(X, out=X),
    ],
)
def test_a_changed_run_starts_again_and_says_so(gap, change):
    X = HISTORY.copy()
    procedure = rg.MRP(gap, n_replications=4, warm_start=True, random_state=0, **SIZES)
    interrupt(procedure, after=3, X=X)
    change(procedure, X)
    with pytest.warns(rg.RiskGapWarning, match="starts again"):
        restarted = procedure.fit(X).interval_
    assert restarted == procedure.set_params(warm_start=False).fit(X).interval_


def test_samples_that_repeat_give_no_bound_at_an_interrupt_either(gap):
    def repeats_in_replications(n, rng):
        return (np.random.default_rng(0) if n == 40 else rng).normal(size=(n, 2))

    gap.problem.distribution = repeats_in_replications
    Interruptible.interrupt_at = 5
    with pytest.raises(rg.InputError, match="same scenarios"):
        rg.MRP(gap, **SIZES).fit()


@pytest.mark.parametrize("X", [None, HISTORY])
def test_the_default_goes_on_with_what_it_picked(gap, X):
    def default():
        options = {"random_state": np.random.default_rng(0), "max_samples": 128}
        return rg.make_procedure(gap.problem, gap.risk, gap.candidate, **options)

    unbroken = default()
    n_solves = solves_to_fit(unbroken, X)
    procedure = default()
    interrupt(procedure, after=n_solves - 2, X=X)
    assert procedure.interval_.n_replications == unbroken.interval_.n_replications - 2
    assert solves_to_fit(procedure.set_params(warm_start=True), X) == 2
    assert procedure.interval_ == unbroken.interval_
