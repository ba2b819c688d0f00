"""The layout's import direction, and the rules on who may import what."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import riskgap as rg
from riskgap._extras import import_extra

PACKAGE = Path(rg.__file__).parent
LAYERS = [
    ["__main__"],
    ["cli", "plot", "__init__"],
    ["io", "datasets"],
    ["bounds"],
    ["gap"],
    ["problems"],
    ["solvers"],
    ["risk"],
    ["sampling"],
    ["_estimator", "_files", "_results"],
    ["_extras", "_moved", "_sklearn_exceptions", "_typing", "_validation", "exceptions", "limits"],
    ["_base_exceptions"],
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imports():
    """Yield (place, file, dotted name) for every import, inside functions too."""
    for path in PACKAGE.rglob("*.py"):
        place = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((place, path.name, prefix + alias.name) for alias in node.names)


def test_imports_point_down_the_layout():
    own = [(place, file, name) for place, file, name in imports() if name.startswith("riskgap")]
    assert len(own) > 100
    for place, file, name in own:
        target = [*name.split("."), "__init__"][1]
        assert DEPTH.get(target, DEPTH["__init__"]) >= DEPTH[place], f"{file} imports {name}"


def test_only_the_solvers_import_a_solver():
    places = {
        place for place, _, name in imports() if name.split(".")[0] in ("highspy", "clarabel")
    }
    assert places == {"solvers"}


def test_plots_and_the_command_know_no_kind_of_procedure():
    kinds = {name for name in rg.bounds.__all__ if is_kind_of_procedure(getattr(rg.bounds, name))}
    assert {"MRP", "ExactBound"} <= kinds
    used = {name.split(".")[-1] for place, _, name in imports() if place in ("cli", "plot")}
    assert used & kinds == set()


def is_kind_of_procedure(item):
    return isinstance(item, type) and rg.BoundProcedure in item.__mro__[1:]


def test_a_whole_bound_imports_no_optional_or_slow_package():
    code = (
        "import sys, riskgap as rg, riskgap.cli\n"
        "rg.assess(rg.datasets.make_apl1p(), rg.CVaR(0.9), [1e3, 1e3], n_replications=2)\n"
        "rg.assess(rg.datasets.make_gaussian_portfolio(), rg.Entropic(), [0.2] * 5)\n"
        "print({'cvxpy', 'matplotlib', 'pyomo', 'distributed', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(rg.MissingExtraError, match=r'pip install "\.\[plot\]"'):
        import_extra("matplotlib", "plot", "A plot")
