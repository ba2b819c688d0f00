"""The release's flags work, its JSON keys remain, and the files that it wrote are candidates."""

import json
import re
from pathlib import Path

import pytest

from riskgap.cli import main
from tests.releases.release import RECORDED

import stored

OUTPUTS = RECORDED["outputs"]
WHAT_RAN = ["confidence_level", "procedure", "n_fresh", "n_replications", "risk", "seed"]


def short(command):
    return "-".join(command.split()[:2])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("release"))
        stored.write_inputs()
        yield


@pytest.fixture
def run(folder, capsys):
    def printed_json(words):
        assert main([*words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return printed_json


@pytest.mark.parametrize("subcommand", RECORDED["flags"])
def test_the_help_offers_every_flag_and_every_choice(subcommand, capsys):
    with pytest.raises(SystemExit):
        main([subcommand, "--help"])
    text = capsys.readouterr().out
    for flag, choices in RECORDED["flags"][subcommand].items():
        entry = rf"^  (?:-.*, )?{flag}(?![\w-])(?: \{{(.*?)\}})?"
        offered = re.search(entry, text, re.MULTILINE)
        assert offered, flag
        assert set(choices) <= set((offered[1] or "").split(",")), flag


@pytest.mark.parametrize("command", OUTPUTS, ids=short)
def test_a_command_gives_every_key_with_its_type(run, command):
    if "--plot" in command:
        pytest.importorskip("matplotlib")
    old, new = OUTPUTS[command], run(command.split())
    assert {key: type(new.get(key)) for key in old} == {key: type(old[key]) for key in old}
    assert {key: new[key] for key in WHAT_RAN} == {key: old[key] for key in WHAT_RAN}


@pytest.mark.parametrize("command", [c for c in OUTPUTS if c.startswith("assess")], ids=short)
def test_an_output_file_works_as_a_candidate(run, command):
    Path("old.json").write_text(json.dumps(OUTPUTS[command], indent=2))
    words = [*command.replace("--plot out.png", "").split(), "--candidate", "old.json"]
    assert run(words)["candidate"] == pytest.approx(OUTPUTS[command]["candidate"])


def test_the_output_of_solve_works_as_a_candidate(run):
    (solved,) = (output for command, output in OUTPUTS.items() if command.startswith("solve"))
    Path("old.json").write_text(json.dumps(solved, indent=2))
    words = "assess apl1p --risk mean --n-samples 20 --replications 2 --candidate old.json"
    assert run(words.split())["candidate"] == pytest.approx(solved["candidate"])
