"""A result says what it is about, and what its samples could have missed."""

import json

import numpy as np
import pytest
from scipy import stats

import riskgap as rg

SIZES = {"n_samples": 1000, "n_fresh": 20_000, "n_replications": 10}


@pytest.fixture(scope="module")
def interval():
    problem = rg.datasets.make_newsvendor()
    return rg.assess(problem, rg.CVaR(0.95), [3.125], random_state=4321, **SIZES)


def test_a_measure_prints_its_default_level():
    assert repr(rg.CVaR(0.95)) == "CVaR(alpha=0.95)"
    assert repr(rg.MaxSpectral([rg.CVaR()])) == "MaxSpectral(measures=[CVaR(alpha=0.95)])"
    assert "CVaR(alpha=0.95)" in repr(
        rg.TwoSampleGap(rg.datasets.make_newsvendor(), rg.CVaR(), [1])
    )


def test_the_sentence_and_the_view_name_the_measure(interval):
    assert "CVaR(alpha=0.95)" in str(interval)
    assert "CVaR(alpha=0.95)" in interval._repr_html_()


def test_the_record_holds_the_measure_the_candidate_the_seed_and_the_version(interval):
    record = json.loads(json.dumps(interval.to_dict()))
    assert record["risk"] == "CVaR(alpha=0.95)"
    assert record["candidate"] == {"order": 3.125}
    assert record["seed"] == 4321
    assert record["version"] == rg.__version__
    assert rg.GapInterval.from_dict(record).to_dict() == record


def test_the_recorded_seed_repeats_a_run_that_was_given_none():
    run = (rg.datasets.make_newsvendor(), rg.CVaR(0.9), [2.0])
    first = rg.assess(*run, max_samples=512)
    assert rg.assess(*run, random_state=first.seed, max_samples=512) == first


@pytest.mark.parametrize("alternative", ["dam", 3, (1, "a"), np.sqrt, object()])
def test_any_alternative_of_a_simulator_can_be_stored(alternative):
    problem = rg.FiniteProblem(lambda x, s: s[:, 0], [1.0, 2.0], [alternative])
    record = rg.assess(problem, rg.Expectation(), alternative).to_dict()
    assert json.loads(json.dumps(record))["candidate"] == record["candidate"] is not None


def test_a_share_of_a_risk_near_zero_is_left_out():
    problem = rg.FiniteProblem(lambda x, s: s[:, 0] - x, stats.norm(0.01), [0, 1])
    sentence = str(rg.assess(problem, rg.Expectation(), 0, random_state=0, **SIZES))
    assert "% of" not in sentence
    assert "its estimated risk is 0.0" in sentence


def test_a_sampled_result_says_how_rare_an_event_it_may_have_missed(interval):
    assert interval.missable_probability == pytest.approx(3 / 30_000)
    assert "rarer than 1 in 10,000" in str(interval)
    exact = rg.assess(rg.datasets.make_apl1p(), rg.Expectation(), [1000, 1000])
    assert exact.missable_probability is None
    assert "missed" not in str(exact)


def test_the_terms_of_the_guard_add_up_to_it(interval):
    assert interval.guard_terms["extreme scenario"] > 0
    assert sum(interval.guard_terms.values()) == pytest.approx(interval.guard)
    assert "Guard: extreme scenario" in interval._repr_html_()
