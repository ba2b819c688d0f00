"""The record of a release is never edited: when a test of it fails, the product has to change."""

import hashlib
import subprocess

import pytest

from tests.releases.release import each, each_release

DIGESTS = {
    "06efa8e": {
        "exports.txt": "4373114b0821f576",
        "pickles.zip": "e01473914d6307b3",
        "public_api.txt": "400764e58352cd78",
        "recorded.json": "235204ed5799a472",
    },
    "44ce152": {
        "exports.txt": "195dcecb580d580e",
        "pickles.zip": "b5ecbef4fe0f4175",
        "public_api.txt": "d20f565aef8cbb48",
        "recorded.json": "eb8f7ddb242331c7",
    },
}
# What was copied from each commit besides its examples, and from where.
COPIED = {
    "06efa8e": {"public_api.txt": "tests/public_api.txt"},
    "44ce152": {
        f"dam/dam.{end}": f"tests/io/samples/smps/dam/dam.{end}" for end in ("cor", "sto", "tim")
    },
}


def content(path):
    data = path.read_bytes()
    return data if path.suffix == ".zip" else data.replace(b"\r\n", b"\n")


@each("name", lambda release: DIGESTS[release.commit])
def test_what_the_release_wrote_is_unchanged(release, name):
    assert (
        hashlib.sha256(content(release.folder / name)).hexdigest()[:16]
        == DIGESTS[release.commit][name]
    )


@each_release
def test_the_frozen_copies_are_those_of_the_commit(release):
    def git(*words):
        return subprocess.check_output(
            ["git", *words], cwd=release.folder, stderr=subprocess.DEVNULL
        )

    try:
        examples = git("ls-tree", "-r", "--full-tree", "--name-only", release.commit, "examples")
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this copy of the project has no git history")
    sources = {name: name for name in examples.decode().split() if "benchmarks" not in name}
    assert len(sources) >= 13
    sources |= COPIED[release.commit]
    for name, source in sources.items():
        assert content(release.folder / name) == git("show", f"{release.commit}:{source}"), name
