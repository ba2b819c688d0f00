"""The command saves, loads and simulates a policy."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import riskgap as rg
from riskgap.cli import main

SAMPLES = Path(__file__).parent / "io" / "samples" / "smps"
DAM = "dam --risk cvar:0.5 --seed 1"


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """Run the words of a line beside a copy of the model. Return the status and both streams."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(SAMPLES / "dam", "dam")
    return lambda line: (main(line.split()), *capfd.readouterr())


@pytest.mark.parametrize("solver", ["auto", "cuts"])
def test_a_saved_policy_is_a_candidate_with_the_same_simulation(run, solver):
    flags = f"{DAM} --solver {solver} --json --paths 7"
    status, first, _ = run(f"solve {flags} --tolerance 1% --save-policy p.json --simulation a.csv")
    assert status == 0
    status, second, _ = run(f"assess {flags} --candidate p.json --simulation b.csv")
    assert status == 0
    assert json.loads(first)["candidate"] == json.loads(second)["candidate"]
    assert Path("a.csv").read_text() == Path("b.csv").read_text()
    table = pd.read_csv("a.csv")
    truth = rg.read_smps("dam").simulate(rg.read_policy("p.json"), 7, 1)
    assert table.groupby("path")["cost"].sum().tolist() == pytest.approx(truth.losses)
    assert table.filter(like="dual:").notna().any().all()
    assert run(f"compare {DAM} --candidate old=p.json new=p.json")[0] == 0


@pytest.mark.parametrize("solver", ["auto", "cuts"])
def test_the_command_takes_a_nested_measure(run, solver):
    flags = f"dam --risk nested:mean-cvar:0.5,0.3 --solver {solver} --json"
    assert run(f"solve {flags} --tolerance 1% --save-policy p.json --simulation a.csv")[0] == 0
    status, out, _ = run(f"assess {flags} --candidate p.json --explain")
    optimum = rg.read_smps("dam").train(rg.Nested(rg.MeanCVaR(0.5, 0.3))).lower_bound
    assert status == 0
    assert json.loads(out)["candidate_risk"] == pytest.approx(optimum, rel=1e-3)


def test_ctrl_c_in_training_leaves_a_policy_to_go_on_from(run, monkeypatch):
    train = rg.MultistageProblem.train

    def interrupted(*arguments, **options):
        return replace(train(*arguments, **options, max_iterations=2), status="interrupted")

    with monkeypatch.context() as patch:
        patch.setattr(rg.MultistageProblem, "train", interrupted)
        status, out, err = run(f"assess {DAM} --solver cuts --save-policy p.json")
    assert (status, out) == (130, "") and "--start" in err
    assert run(f"assess {DAM} --start p.json --save-policy q.json")[0] == 0
    before, after = rg.read_policy("p.json"), rg.read_policy("q.json")
    assert after.status == "settled"
    assert after.history[:2].tolist() == before.history.tolist()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"assess {DAM} --candidate p.json --simulation p.json", "Will not write p.json"),
        (f"assess {DAM} --start p.json --save-policy p.json", "Will not write p.json"),
        (f"assess {DAM} --simulation dam/dam.sto", "Will not write dam/dam.sto"),
        (f"assess {DAM} --simulation a --save-policy a", "Will not write a"),
        (f"assess {DAM} --start p.json --candidate p.json", "takes one as it is"),
        (f"solve {DAM} --tolerance 1 --paths 5", "--simulation, which is missing"),
        (f"assess {DAM} --sense max --candidate p.json", "another model"),
        ("assess dam --risk nested", "nested:RISK"),
        ("assess newsvendor --risk nested:cvar:0.9", "MultistageProblem"),
        ("assess newsvendor --risk mean --save-policy a", "three or more stages"),
        ("assess newsvendor --risk mean --candidate p.json", "p.json holds a policy"),
    ],
)
def test_a_mistake_is_named_and_harms_no_file(run, line, message):
    rg.read_smps("dam").train(rg.CVaR(0.5)).save("p.json")
    before = {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}
    status, _, err = run(line)
    assert status == 2 and message in err
    assert {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()} == before
