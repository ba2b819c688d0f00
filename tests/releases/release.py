"""What was recorded of each release."""

import importlib
import json
import pickle
import zipfile
from pathlib import Path

import pytest


class Release:
    """A folder with a record, and the module that says how its objects were made."""

    def __init__(self, commit, folder, stored):
        self.commit = commit
        self.folder = Path(__file__).parent / folder
        self.recorded = json.loads((self.folder / "recorded.json").read_text(encoding="utf-8"))
        self.seen = self.recorded["seen"]
        self.stored = importlib.import_module(stored)

    def __str__(self):
        return self.commit

    def load(self, name):
        if "pyomo" in name:
            pytest.importorskip("mpisppy")
        with zipfile.ZipFile(self.folder / "pickles.zip") as archive:
            return pickle.loads(archive.read(name))

    def pickles(self, kind):
        return [name for name in self.seen if name.startswith(f"{kind}/")]


RELEASES = [
    Release("06efa8e", "v0_1_0", "stored"),
    Release("44ce152", "v44ce152", "stored_44ce152"),
]

each_release = pytest.mark.parametrize("release", RELEASES, ids=str)


def each(argument, values_of, label=str):
    """Run a test for every release, and for every value that `values_of(release)` lists."""
    cases = [
        pytest.param(release, value, id=f"{release}-{label(value)}")
        for release in RELEASES
        for value in values_of(release)
    ]
    return pytest.mark.parametrize(("release", argument), cases)


def each_pickle(kind):
    return each("name", lambda release: release.pickles(kind))
