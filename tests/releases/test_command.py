"""A release's flags work, its JSON keys remain, and the files that it wrote are candidates."""

import json
import re
from pathlib import Path

import pytest

import riskgap as rg
from riskgap.cli import main
from tests.releases.release import RELEASES, each

WHAT_RAN = ["confidence_level", "procedure", "n_fresh", "n_replications", "risk", "seed"]


def short(command):
    return "-".join(command.split()[:2])


def each_command(*subcommands):
    def commands(release):
        return [line for line in release.recorded["outputs"] if line.startswith(subcommands)]

    return each("command", commands, short)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("release"))
        RELEASES[-1].stored.write_inputs()  # They include those of the releases before.
        yield


@pytest.fixture
def run(folder, capsys):
    def printed_json(words):
        assert main([*words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return printed_json


@each("subcommand", lambda release: release.recorded["flags"])
def test_the_help_offers_every_flag_and_every_choice(release, subcommand, capsys):
    with pytest.raises(SystemExit):
        main([subcommand, "--help"])
    text = capsys.readouterr().out
    for flag, choices in release.recorded["flags"][subcommand].items():
        entry = rf"^  (?:-.*, )?{flag}(?![\w-])(?: \{{(.*?)\}})?"
        offered = re.search(entry, text, re.MULTILINE)
        assert offered, flag
        assert set(choices) <= set((offered[1] or "").split(",")), flag


@each_command("assess", "solve", "compare")
def test_a_command_gives_every_key_with_its_type(run, release, command):
    if "--plot" in command:
        pytest.importorskip("matplotlib")
    old, new = release.recorded["outputs"][command], run(command.split())
    assert set(old) <= set(new)
    given = [key for key in old if old[key] is not None]
    assert {key: type(new[key]) for key in given} == {key: type(old[key]) for key in given}
    assert {key: new[key] for key in WHAT_RAN} == {key: old[key] for key in WHAT_RAN}


@each_command("assess")
def test_an_output_file_works_as_a_candidate(run, release, command):
    old = release.recorded["outputs"][command]
    Path("old.json").write_text(json.dumps(old, indent=2))
    command = re.sub(r"--(plot|candidate-samples) \S+", "", command)
    words = [*command.split(), "--candidate", "old.json"]
    assert run(words)["candidate"] == pytest.approx(old["candidate"])


@each_command("assess", "solve", "compare")
def test_an_output_file_opens_as_a_result(release, command):
    old = release.recorded["outputs"][command]
    kind = rg.Comparison if command.startswith("compare") else rg.GapInterval
    restored = kind.from_dict(old).to_dict()
    limits = "upper_limits" if kind is rg.Comparison else "high"
    for key in (limits, "confidence_level", "procedure", "n_samples", "notes"):
        assert json.dumps(restored[key]) == json.dumps(old[key])


@each_command("solve")
def test_the_output_of_solve_works_as_a_candidate(run, release, command):
    solved = release.recorded["outputs"][command]
    Path("old.json").write_text(json.dumps(solved, indent=2))
    words = "assess apl1p --risk mean --n-samples 20 --replications 2 --candidate old.json"
    assert run(words.split())["candidate"] == pytest.approx(solved["candidate"])
