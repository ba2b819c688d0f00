"""A policy to keep: its file, and the files that are refused."""

import gzip
import hashlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import riskgap as rg
from tests.multistage_truth import FIRST_STAGE, reservoir, spend_at_once

# Some questions lie far from a policy's paths on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:This answer may be poor")

PRICES = (50, 60, 80, 100)
SAMPLES = Path(__file__).parents[2] / "io" / "samples" / "policies"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("policies") / "policy.json"
    reservoir(prices=PRICES, solver="cuts").train(rg.CVaR(0.8), random_state=0).save(path)
    return path


@pytest.mark.parametrize(
    "options",
    [{}, {"solver": "cuts"}, {"inflow": stats.gamma(3, scale=25), "money": 1e6}],
    ids=["exact", "cuts", "sampled"],
)
@pytest.mark.parametrize(
    ("risk", "first_stage"),
    [(rg.Expectation(), None), (rg.MeanCVaR(0.9, 0.3), FIRST_STAGE), (rg.Entropic(1e-4), None)],
)
def test_a_policy_that_is_read_back_decides_exactly_as_before(tmp_path, options, risk, first_stage):
    problem = reservoir(prices=PRICES, **options)
    risk = risk.rescaled(1 / options.get("money", 1))
    policy = problem.train(risk, first_stage=first_stage, max_iterations=30, random_state=0)
    policy.save(tmp_path / "first.json")
    again = rg.read_policy(tmp_path / "first.json")

    paths = np.vstack([problem.sample(20, 1), [[3.5, 170, 41]]])
    tables = [
        problem.simulate(each, paths=paths).to_frame(details=True) for each in (policy, again)
    ]
    assert tables[0].equals(tables[1])
    for question in [(0,), (0, None, {"water": 77}), (2, 31, 9)]:
        assert repr(again.decide(*question)) == repr(policy.decide(*question))
    controls = [problem.controls(each, paths, risk, 1.0, 0) for each in (policy, again)]
    assert np.array_equal(*controls)
    assert problem.bounds_optimum(again, risk) == problem.bounds_optimum(policy, risk)
    pickle.loads(pickle.dumps(again)).save(tmp_path / "second.json")
    assert (tmp_path / "second.json").read_bytes() == (tmp_path / "first.json").read_bytes()


def test_a_saved_policy_gets_the_same_bound(tmp_path):
    problem, risk = reservoir(stats.gamma(3, scale=25), PRICES[:3]), rg.CVaR(0.8)
    policy = problem.train(risk, max_iterations=20, random_state=0)
    policy.save(tmp_path / "policy.json")
    sizes = {"n_samples": 50, "n_fresh": 200, "n_replications": 3, "n_branches": 5}
    bounds = [
        rg.assess(problem, risk, each, random_state=1, **sizes).high
        for each in (policy, rg.read_policy(tmp_path / "policy.json"))
    ]
    assert bounds[0] == bounds[1]


def test_the_file_is_strict_json_and_survives_a_change_of_layout(saved, tmp_path):
    record = json.loads(saved.read_text(), parse_constant=pytest.fail)
    assert (record["format"], record["version"]) == ("riskgap-policy", 1)
    text = json.dumps(record, indent=1, sort_keys=True).replace("\n", "\r\n")
    for content in (text.encode("utf-8-sig"), text.encode("utf-16"), gzip.compress(text.encode())):
        (tmp_path / "copy").write_bytes(content)
        assert rg.read_policy(tmp_path / "copy").lower_bound == rg.read_policy(saved).lower_bound


def resealed(change):
    def edit(content):
        record = json.loads(content)
        change(record["policy"])
        text = json.dumps(record["policy"], sort_keys=True, separators=(",", ":"))
        return json.dumps(record | {"sha256": hashlib.sha256(text.encode()).hexdigest()}).encode()

    return edit


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda content: content[: len(content) // 2], "is cut off or damaged"),
        (lambda content: content.replace(b"500.0", b"400.0", 1), "checksum does not match"),
        (lambda content: content.replace(b'"version":1', b'"version":2'), "Upgrade riskgap"),
        (lambda content: b"", "is not a policy"),
        (lambda content: b'{"candidate": [1, 2]}', "is not a policy"),
        (lambda content: pickle.dumps(print), "A pickle is never loaded"),
        (resealed(lambda policy: policy.pop("rule")), "lacks the key 'rule'"),
        (resealed(lambda policy: policy["rule"].update(kind="os.system")), "unknown kind"),
        (resealed(lambda policy: policy["rule"]["stages"].pop()), "is damaged"),
        (
            resealed(lambda policy: policy["model"]["stages"][1]["random"].update(sources=[5])),
            "out of range",
        ),
    ],
)
def test_a_bad_file_gets_an_error_that_names_it(saved, tmp_path, edit, message):
    (tmp_path / "bad.json").write_bytes(edit(saved.read_bytes()))
    with pytest.raises(rg.FileFormatError, match=f"bad.json.*{message}"):
        rg.read_policy(tmp_path / "bad.json")


def test_a_saved_policy_is_for_its_own_model_under_any_law(saved):
    policy = rg.read_policy(saved)
    assert len(reservoir([10, 20], PRICES).simulate(policy, 3, 0).losses) == 3
    for other, message in [
        (reservoir(prices=(50, 60, 81, 100)), "another model.*the costs in stage 2"),
        (reservoir(prices=PRICES, water=2), "another model.*the bounds"),
        (reservoir(), "another problem"),
    ]:
        with pytest.raises(rg.InputError, match=message):
            other.simulate(policy, 3, 0)


def test_a_save_that_fails_keeps_the_earlier_file(tmp_path):
    (tmp_path / "policy.json").write_text("earlier")
    with pytest.raises(rg.InputError, match="A function is no data"):
        reservoir().check_candidate(spend_at_once).save(tmp_path / "policy.json")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("risk", [rg.CVaR(0.8), rg.Entropic(1e-4), rg.Nested(rg.CVaR(0.5))])
def test_training_goes_on_from_a_saved_policy_with_regimes(tmp_path, risk):
    chain = rg.MarkovChain([[0.9, 0.1], [0.2, 0.8]], [[0, 40], [90, 150]], initial=1)
    problem = reservoir(None, PRICES, tree=chain, solver="cuts")
    policy = problem.train(risk, max_iterations=4, random_state=0)
    policy.save(tmp_path / "policy.json")
    again = rg.read_policy(tmp_path / "policy.json")
    assert repr(again.decide(2, 31, 9, regime=0)) == repr(policy.decide(2, 31, 9, regime=0))
    histories = [
        problem.train(risk, start=each, random_state=1).history for each in (policy, again)
    ]
    assert np.array_equal(*histories)


@pytest.mark.parametrize("kind", ["table", "points"])
def test_a_file_of_version_1_stays_readable(kind):
    # Both hold the reservoir under two regimes, for MeanCVaR(0.5, 0.5) of the total and nested.
    policy = rg.read_policy(SAMPLES / f"version-1-{kind}.json")
    last = policy.decide(2, {"volume": 20}, 10, regime=0, cost_so_far=50_000)
    assert dict(last.x) == pytest.approx(
        {"volume": 0, "hydro": 30, "spill": 0, "thermal": 100, "unserved": 20}
    )
    # In a wet stage, 50 units stay in store against a drought that would cost 500 a unit.
    assert policy.decide(1, 0, 140, regime=1, cost_so_far=50_000).x["volume"] == pytest.approx(50)
    chain = rg.MarkovChain([[0.9, 0.1], [0.2, 0.8]], [0, 150])
    assert reservoir(None, (50, 60, 50), tree=chain).check_candidate(policy) is policy
