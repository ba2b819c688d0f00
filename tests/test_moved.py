"""The module paths of an earlier release lead to the classes of today."""

import importlib
import inspect
import pickle
import sys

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


def test_what_was_never_released_is_still_an_error(gone):
    with pytest.raises(AttributeError):
        unpickle(gone, "Entropic")
    with pytest.raises(ModuleNotFoundError):
        unpickle("riskgap.risk._never", "CVaR")
