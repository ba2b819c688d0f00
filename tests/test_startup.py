"""A name is imported when it is first used, and so are the packages that it needs."""

import subprocess
import sys

import pytest

import riskgap as rg

SLOW_PACKAGES = {"numpy", "scipy", "pandas", "sklearn", "joblib", "highspy", "cvxpy", "matplotlib"}


def slow_packages_after(program):
    """Return the slow packages that a new interpreter has imported at the end of `program`."""
    report = "import atexit, sys; atexit.register(lambda: print('\\nLoaded:', *sys.modules))"
    command = [sys.executable, "-c", f"{report}\n{program}"]
    printed = subprocess.check_output(command, text=True)
    return SLOW_PACKAGES.intersection(printed.rpartition("Loaded:")[2].split())


@pytest.mark.parametrize(
    "program",
    [
        "import riskgap as rg; rg.__version__, dir(rg)",
        "import riskgap as rg; rg.InputError, rg.CoverageWarning, rg.limits.MAX_FILE_BYTES",
        "from riskgap.cli import main; main(['--help'])",
        "from riskgap.cli import main; main(['assess', '--help'])",
        "from riskgap.cli import main; main(['--version'])",
        "from riskgap.cli import main; assert main(['solve', '--mistyped']) == 2",
    ],
)
def test_the_package_and_the_parser_import_nothing_slow(program):
    assert slow_packages_after(program) == set()


@pytest.mark.slow
def test_a_measure_imports_scikit_learn_and_no_solver():
    loaded = slow_packages_after("from riskgap import CVaR")
    assert "sklearn" in loaded and not loaded & {"highspy", "cvxpy"}


def test_every_listed_name_resolves_and_no_other_does():
    subpackages = {"bounds", "datasets", "gap", "io", "plot", "problems", "risk", "sampling"}
    assert subpackages | {"solvers", "limits", "exceptions", *rg.__all__} <= set(dir(rg))
    assert [name for name in dir(rg) if not hasattr(rg, name)] == []
    assert not hasattr(rg, "Mrp") and not hasattr(rg.exceptions, "Mistake")
