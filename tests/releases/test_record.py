"""The record of a release is never edited: when a test of it fails, the product has to change."""

import hashlib
import subprocess

import pytest

from tests.releases.release import FOLDER

DIGESTS = {
    "exports.txt": "4373114b0821f576",
    "pickles.zip": "e01473914d6307b3",
    "public_api.txt": "400764e58352cd78",
    "recorded.json": "235204ed5799a472",
}


def content(path):
    data = path.read_bytes()
    return data if path.suffix == ".zip" else data.replace(b"\r\n", b"\n")


@pytest.mark.parametrize("name", DIGESTS)
def test_what_the_release_wrote_is_unchanged(name):
    assert hashlib.sha256(content(FOLDER / name)).hexdigest()[:16] == DIGESTS[name]


def test_the_frozen_copies_are_those_of_the_commit():
    def git(*words):
        return subprocess.check_output(["git", *words], cwd=FOLDER, stderr=subprocess.DEVNULL)

    try:
        examples = git("ls-tree", "-r", "--full-tree", "--name-only", "06efa8e", "examples")
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this copy of the project has no git history")
    sources = {name: name for name in examples.decode().split() if "benchmarks" not in name}
    sources["public_api.txt"] = "tests/public_api.txt"
    assert len(sources) == 14
    for name, source in sources.items():
        assert content(FOLDER / name) == git("show", f"06efa8e:{source}"), name
