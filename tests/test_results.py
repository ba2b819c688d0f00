"""Results and estimators as people meet them: in JSON, in a notebook and in print."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import riskgap as rg

RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(size=(200, 12)),
    columns=["<script>", *"ABCDEFGHIJK"],
    index=pd.date_range("2020-01-01", periods=200),
)
PROBLEM = rg.Portfolio(RETURNS)
EQUAL = np.full(12, 1 / 12)
GAP = rg.TwoSampleGap(PROBLEM, rg.CVaR(0.5), EQUAL)


@pytest.fixture(scope="module")
def fitted():
    return rg.SRP(GAP, n_samples=50, n_fresh=100, guard=True, random_state=0).fit()


@pytest.fixture(
    params=[
        lambda fitted: replace(fitted.interval_, notes=("<script>",)),
        lambda fitted: fitted.advice(),
        lambda fitted: fitted.estimates_[0],
        lambda fitted: fitted.estimates_[0].solution,
        lambda fitted: rg.CoverageResult(np.array([1.0, math.inf]), np.ones(2)),
        lambda fitted: rg.compare(PROBLEM, GAP.risk, {"<script>": EQUAL, "one": np.eye(12)[0]}),
    ]
)
def result(request, fitted):
    return request.param(fitted)


def test_a_result_comes_back_from_json_with_its_types(result):
    restored = type(result).from_dict(json.loads(json.dumps(result.to_dict())))
    assert restored.to_dict() == result.to_dict()
    for name, value in vars(result).items():
        assert isinstance(value, type(getattr(restored, name))), name


def test_a_result_has_a_table_in_which_names_are_only_text(result):
    view = result._repr_html_()
    assert "<td" in view and "<script>" not in view


def test_the_json_of_the_first_release_is_read():
    recorded = json.loads((Path(__file__).parent / "releases/v0_1_0/recorded.json").read_text())
    outputs = [v for part in recorded.values() for k, v in part.items() if k.startswith("assess ")]
    assert len(outputs) > 5
    for record in outputs:
        restored = rg.GapInterval.from_dict(record).to_dict()
        shared = restored.keys() & record.keys()
        assert shared >= {"low", "high", "estimate", "risk", "candidate", "seed"}
        assert all(restored[key] == record[key] for key in shared)


def test_null_is_an_infinite_bound_and_a_foreign_dict_is_refused(fitted):
    record = fitted.interval_.to_dict()
    assert rg.GapInterval.from_dict(record | {"high": None}).high == math.inf
    with pytest.raises(rg.InputError, match="Cannot read 'high'"):
        rg.GapInterval.from_dict(record | {"high": "large"})
    with pytest.raises(rg.InputError, match="lacks the key 'low'"):
        rg.GapInterval.from_dict({"candidate": [1.0]})


@pytest.mark.parametrize(
    "estimator",
    [
        PROBLEM,
        GAP,
        rg.CrossFitMRP(GAP),
        rg.LossTransformer(PROBLEM, EQUAL),
        rg.SequentialSAA(PROBLEM, rg.CVaR(0.5), tolerance=0.1),
    ],
)
def test_an_estimator_prints_the_size_of_its_data(estimator):
    assert "<DataFrame of 200 x 12>" in repr(estimator) and len(repr(estimator).split()) < 20
    assert f"{RETURNS.iloc[1, 0]:.6f}" not in estimator._repr_html_()
    assert PROBLEM.distribution is RETURNS


def test_a_pipeline_gives_data_frames_on_request():
    pipeline = make_pipeline(rg.LossTransformer(PROBLEM, EQUAL), rg.CVaR(0.9))
    plain = clone(pipeline).fit_transform(RETURNS)
    framed = clone(pipeline.set_output(transform="pandas")).fit(RETURNS)
    values = framed.transform(RETURNS)
    assert values.index.equals(RETURNS.index) and list(values) == ["cvar"]
    assert values["cvar"].to_numpy() == pytest.approx(plain)
    assert framed.score(RETURNS) == pytest.approx(-(RETURNS @ EQUAL).nsmallest(20).mean())


def test_a_pipeline_that_ends_in_a_coherent_measure_takes_set_output():
    pipeline = make_pipeline(rg.LossTransformer(PROBLEM, EQUAL), rg.Expectile(0.5))
    score = pipeline.set_output(transform="pandas").fit(RETURNS).score(RETURNS)
    assert score == pytest.approx(-(RETURNS @ EQUAL).mean())


def test_an_interval_takes_its_own_dict_as_keywords():
    interval = rg.assess(rg.Portfolio(RETURNS), rg.CVaR(0.9), np.full(12, 1 / 12))
    interval = replace(interval, notes=("A note.",))
    assert rg.GapInterval(**json.loads(json.dumps(interval.to_dict()))) == interval
    assert replace(interval, high=2 * interval.high).relative == 2 * interval.relative


def test_a_pipeline_prints_without_the_data_of_its_problem():
    losses = rg.LossTransformer(rg.Portfolio(RETURNS), np.full(12, 1 / 12))
    pipeline = make_pipeline(losses, rg.CVaR(0.9))
    assert "<DataFrame of 200 x 12>" in repr(pipeline)
    assert f"{RETURNS.iloc[1, 0]:.6f}" not in repr(pipeline) + pipeline._repr_html_()
