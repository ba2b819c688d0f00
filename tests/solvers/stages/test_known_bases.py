"""Bases from another sample save calls to HiGHS, and change no result."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config

import riskgap as rg
from riskgap.bounds.plans._parallel import run_tasks
from riskgap.bounds.plans._reuse import pilot_bases
from riskgap.bounds.procedures import _base
from riskgap.solvers import KnownBases, current_bases, current_work_limit, limit_work, reuse_bases
from riskgap.solvers.stages._subproblem import Subproblem
from tests.solvers.stages.second_stages import RandomModel
from tests.solvers.stages.test_bulk import check_along_a_path

RISK = rg.CVaR(0.9)

pytestmark = pytest.mark.filterwarnings("ignore::riskgap.exceptions.RiskGapWarning")


def apl1p_run(**options):
    gap = rg.TwoSampleGap(rg.datasets.make_apl1p(), RISK, [1800, 1500])
    sizes = {"n_replications": 6, "n_samples": 200, "n_fresh": 2000}
    return rg.MRP(gap, random_state=0, **sizes | options)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_bases_learnt_in_other_units_give_the_losses_of_scipy(seed, whole):
    model = RandomModel(seed, 40, whole=whole, m=1 + seed % 4)
    known = model.problem().learn_bases(RISK, model.scenarios * [[1], [1e3]][seed % 2], np.zeros(3))
    with reuse_bases(known):
        check_along_a_path(model)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_arbitrary_bases_cannot_change_a_loss(seed, whole):
    model = RandomModel(seed, 40, whole=whole, m=2)
    matrix = np.hstack([model.W, np.eye(2)])
    pairs = np.column_stack(np.triu_indices(matrix.shape[1], 1))
    regular = [pair for pair in pairs if abs(np.linalg.det(matrix[:, pair])) > 1e-6]
    with reuse_bases(KnownBases(model.W.shape, np.array(regular))):
        check_along_a_path(model)


@pytest.mark.parametrize("shape", [(2, 99), None])
def test_bases_of_another_shape_or_without_an_inverse_are_ignored(shape):
    model = RandomModel(0, 40, m=2)
    with reuse_bases(KnownBases(shape or model.W.shape, np.array([[0, 0]]))):
        check_along_a_path(model)


@pytest.mark.parametrize("on_data", [False, True])
def test_a_run_has_the_same_gaps_with_half_the_calls_to_highs(on_data, monkeypatch):
    X = rg.datasets.make_apl1p().sample(3200, random_state=1) if on_data else None
    calls = []
    solve = Subproblem.solve
    monkeypatch.setattr(Subproblem, "solve", lambda *args: calls.append(1) or solve(*args))
    reusing = apl1p_run().fit(X)
    n_calls = len(calls)
    calls.clear()
    monkeypatch.setattr(_base, "pilot_bases", lambda *args: None)
    np.testing.assert_allclose(reusing.gaps_, apl1p_run().fit(X).gaps_, atol=1e-4)
    assert n_calls < len(calls) / 2


def test_workers_and_warm_starts_do_not_change_the_interval():
    expected = apl1p_run().fit().interval_
    with parallel_config("threading"):
        assert apl1p_run(n_jobs=2).fit().interval_ == expected
    stored = pickle.dumps(apl1p_run(n_replications=3, warm_start=True).fit())
    assert b"KnownBases" not in stored
    assert pickle.loads(stored).set_params(n_replications=6).fit().interval_ == expected
    assert current_bases() is None


@pytest.mark.slow
def test_worker_processes_give_the_same_interval():
    assert apl1p_run(n_jobs=2).fit().interval_ == apl1p_run().fit().interval_


def test_late_tasks_get_the_bases_and_the_work_limit_too():
    known = KnownBases((1, 1), np.zeros((1, 1), dtype=int))
    calls = [lambda: (current_bases() is known, current_work_limit())] * 40
    with parallel_config("threading"), reuse_bases(known), limit_work(3):
        assert set(run_tasks(calls, 2, False, "")) == {(True, 3)}


@pytest.mark.parametrize("options", [{"m": 51}, {"m": 3, "random_costs": True}])
def test_there_is_no_pilot_where_bases_do_not_carry_over(options, monkeypatch):
    monkeypatch.delattr(rg.TwoStageProblem, "learn_bases")
    gap = rg.TwoSampleGap(RandomModel(0, 30, **options).problem(), RISK, np.zeros(3))
    assert pilot_bases(gap, None) is None
