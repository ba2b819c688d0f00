"""The module paths of an earlier release lead to the classes of today."""

import importlib
import inspect
import pickle
import re
import sys
from collections import namedtuple
from enum import Enum
from pathlib import Path

import pytest

import riskgap as rg
from riskgap import _moved


@pytest.fixture
def gone(monkeypatch):
    """The name of a released module whose file no longer exists."""
    monkeypatch.setitem(_moved.RELEASED, "risk._gone", "CVaR HomogeneousRisk Shortfall")
    yield "riskgap.risk._gone"
    sys.modules.pop("riskgap.risk._gone", None)


def unpickle(module, name):
    return pickle.loads(f"c{module}\n{name}\n.".encode())


def test_a_class_is_found_after_its_module_is_gone(gone):
    assert unpickle(gone, "CVaR") is rg.CVaR
    assert unpickle(gone, "HomogeneousRisk") in rg.CVaR.__mro__  # No package exports it.


def test_a_class_is_found_after_it_left_a_module_that_remains(monkeypatch):
    home = importlib.import_module(rg.CVaR.__module__)
    monkeypatch.delattr(home, "CVaR")
    assert unpickle(home.__name__, "CVaR") is rg.CVaR
    assert "class CVaR" in inspect.getsource(home)


def test_a_renamed_class_needs_its_line(gone, monkeypatch):
    with pytest.raises(AttributeError, match="Shortfall"):
        unpickle(gone, "Shortfall")
    monkeypatch.setitem(_moved.RENAMED, "risk.Shortfall", "risk.CVaR")
    assert unpickle(gone, "Shortfall") is rg.CVaR


def test_a_class_is_found_after_its_packages_are_gone_and_in_another_layer(monkeypatch):
    monkeypatch.setitem(_moved.RELEASED, "solvers.gone.too._module", "CVaR")
    try:
        assert unpickle("riskgap.solvers.gone.too._module", "CVaR") is rg.CVaR
    finally:
        for name in [name for name in sys.modules if name.startswith("riskgap.solvers.gone")]:
            del sys.modules[name]


Pair = namedtuple("Pair", "low high")
Side = Enum("Side", {"LEFT": "left"})


class Holder:
    def __init__(self, level):
        self.level = level


def test_a_deleted_class_needs_its_line_and_keeps_its_contents(gone, monkeypatch):
    monkeypatch.setitem(_moved.RENAMED, "risk.Shortfall", "_moved.Retired")

    def retire(item):
        own_name = f"c{__name__}\n{type(item).__name__}\n".encode()
        data = pickle.dumps(item, protocol=2).replace(own_name, f"c{gone}\nShortfall\n".encode())
        return pickle.loads(pickle.dumps(pickle.loads(data)))

    assert type(retire(Holder(level=0.9))) is _moved.Retired
    assert retire(Holder(level=0.9)).level == 0.9
    assert retire(Pair(1, 2)).args == (1, 2)
    assert retire(Side.LEFT).args == ("left",)


def test_what_was_never_released_is_still_an_error(gone):
    with pytest.raises(AttributeError):
        unpickle(gone, "Entropic")
    with pytest.raises(ModuleNotFoundError):
        unpickle("riskgap.risk._never", "CVaR")


def test_the_source_imports_from_no_module_that_is_gone():
    """The fallback would let such an import work, and hide where the name is."""
    package = Path(rg.__file__).parent
    imported = {
        place
        for path in package.rglob("*.py")
        for place in re.findall(r"^ *from riskgap\.([\w.]+) import", path.read_text("utf-8"), re.M)
    }
    homes = {place: package.joinpath(*place.split(".")) for place in imported}
    exists = {
        place: home.with_suffix(".py").is_file() or (home / "__init__.py").is_file()
        for place, home in homes.items()
    }
    assert exists and [place for place in exists if not exists[place]] == []
