"""The layout's import direction, and the rules on who may import what."""

import ast
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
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
    ["_entries", "_estimator", "_files", "_results"],
    ["_extras", "_moved", "_sklearn_exceptions", "_typing", "_validation", "exceptions", "limits"],
    ["_base_exceptions"],
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
SOLVER_PACKAGES = {"highspy", "clarabel", "ecos", "scs", "numba"}
SOLVER_FUNCTIONS = {"linprog", "milp"}


def module_name(path):
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


@cache
def modules():
    """Return each module's imports, also those in functions, and its uses of a solver function."""
    found = {}
    for path in PACKAGE.rglob("*.py"):
        names = found[module_name(path)] = []
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names += [prefix + alias.name for alias in node.names]
            elif isinstance(node, ast.Attribute) and node.attr in SOLVER_FUNCTIONS:
                names.append(node.attr)
    return found


def imports():
    """Return the pairs of a module and a dotted name that it imports."""
    return [(module, name) for module, names in modules().items() for name in names]


def own_imports():
    """Return the pairs of a module and one of riskgap's modules that it imports."""
    pairs = {
        (module, name if name in modules() else name.rpartition(".")[0])
        for module, name in imports()
        if name.split(".")[0] == "riskgap"
    }
    assert len(pairs) > 100
    return pairs


def layer(module):
    return [*module.split("."), "__init__"][1]


def test_imports_point_down_the_layout():
    for module, imported in own_imports():
        assert DEPTH[layer(imported)] >= DEPTH[layer(module)], f"{module} imports {imported}"


def test_no_modules_import_each_other_even_by_way_of_others():
    sorter = TopologicalSorter()
    for module, imported in own_imports():
        sorter.add(module, imported)
    assert len(list(sorter.static_order())) > 100  # A cycle raises an error that lists it.


def test_the_models_import_nothing_beside_them():
    room = "riskgap.solvers.models"
    beside = {
        (module, imported)
        for module, imported in own_imports()
        if module.startswith(room) and layer(imported) == "solvers"
        if not imported.startswith((room, "riskgap.solvers._tolerances"))
    }
    assert beside == set()


def test_only_the_solvers_call_a_solver():
    callers = {
        module
        for module, name in imports()
        if name.split(".")[0] in SOLVER_PACKAGES or name.split(".")[-1] in SOLVER_FUNCTIONS
    }
    # A measure lies below the solvers, and this one is defined by a linear program.
    outside = {module for module in callers if layer(module) != "solvers"}
    assert outside == {"riskgap.risk._polyhedral"}


def test_plots_and_the_command_know_no_kind_of_procedure():
    kinds = {name for name in rg.bounds.__all__ if is_kind_of_procedure(getattr(rg.bounds, name))}
    assert {"MRP", "ExactBound"} <= kinds
    used = {name.split(".")[-1] for module, name in imports() if layer(module) in ("cli", "plot")}
    assert used & kinds == set()


def is_kind_of_procedure(item):
    return isinstance(item, type) and rg.BoundProcedure in item.__mro__[1:]


def test_a_whole_bound_imports_no_optional_or_slow_package():
    code = (
        "import sys, riskgap as rg, riskgap.cli\n"
        "rg.assess(rg.datasets.make_apl1p(), rg.CVaR(0.9), [1e3, 1e3], n_replications=2)\n"
        "rg.assess(rg.datasets.make_gaussian_portfolio(), rg.Entropic(), [0.2] * 5)\n"
        "slow = {'cvxpy', 'numba', 'matplotlib', 'pyomo', 'distributed', 'openpyxl'}\n"
        "print(slow & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(rg.MissingExtraError, match=r'pip install "\.\[plot\]"'):
        import_extra("matplotlib", "plot", "A plot")
