"""No output costs a file: not the one that it replaces, and not an input of the run."""

import json
import os
import shutil
import stat
from pathlib import Path

import pytest

from riskgap._files import write_file
from riskgap.cli import main
from riskgap.exceptions import InputError

resource = pytest.importorskip("resource", reason="links, pipes and modes are those of POSIX")

BAKERY = Path(__file__).parents[1] / "examples" / "data" / "bakery"


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old.json"
    path.write_bytes(b"old")
    return path


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(old):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2, before[1]))
    try:
        with pytest.raises(OSError, match="old.json"):
            write_file(old, b"a longer result")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert [file.read_bytes() for file in old.parent.iterdir()] == [b"old"]


def test_a_link_stays_a_link_and_the_file_keeps_its_mode(old):
    old.chmod(0o640)
    link = old.with_name("link.json")
    link.symlink_to(old.name)
    write_file(link, b"new")
    assert link.is_symlink() and old.read_bytes() == b"new"
    assert stat.S_IMODE(old.stat().st_mode) == 0o640


def test_a_new_file_has_the_usual_mode(old):
    new = old.with_name("n" * 250)
    write_file(new, b"new")
    assert new.stat().st_mode == old.stat().st_mode


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anything")
def test_a_read_only_file_is_not_replaced(old):
    old.chmod(0o444)
    with pytest.raises(InputError, match="permission denied"):
        write_file(old, b"new")


def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_file(tmp_path / "pipe", b"new")
    assert os.read(reader, 10) == b"new"
    os.close(reader)


def test_a_redirected_standard_output_keeps_what_was_printed(capfd):
    print("before")
    write_file("/dev/stdout", b"new\n")
    print("after")
    assert capfd.readouterr().out == "before\nnew\nafter\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(BAKERY, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    Path("list.smps").write_text("bakery.cor\nbakery.tim\nbakery.sto\n")
    for name in ("a.json", "b.json"):
        Path(name).write_text("[1]")
    Path("soft").symlink_to("bakery.tim")
    Path("hard").hardlink_to("a.json")
    return tmp_path


@pytest.mark.parametrize(
    "words",
    [
        "assess bakery.cor --output bakery.sto",
        "assess . --output soft",
        "assess list.smps --output bakery.cor",
        "assess bakery --candidate a.json --output hard",
        "solve bakery --tolerance 1% --output ./bakery.tim",
        "compare bakery --candidate a.json new=b.json --output b.json",
        "assess bakery --output new.png --plot ./new.png",
    ],
)
def test_an_output_that_the_run_uses_is_refused(folder, capsys, words):
    before = {file: file.read_bytes() for file in folder.iterdir()}
    assert main([*words.split(), "--risk", "cvar:0.9"]) == 2
    printed = capsys.readouterr()
    assert "uses that file already" in printed.err and not printed.out
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_any_other_file_is_replaced(folder):
    assert main(["assess", "bakery", "--risk", "cvar:0.9", "--output", "b.json"]) == 0
    assert "candidate" in json.loads(Path("b.json").read_text())
