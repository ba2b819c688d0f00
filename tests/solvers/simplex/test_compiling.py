"""numba loads on first need, and its cache is neither stale nor required."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import caching

from riskgap.solvers.simplex import _batch, _compile
from riskgap.solvers.stages._solver import StageSolver
from tests.solvers.simplex.programs import random_case


@pytest.mark.slow
def test_help_and_tiny_problems_do_not_load_numba():
    code = (
        "import contextlib, sys, riskgap as rg\n"
        "from riskgap.cli import main\n"
        "with contextlib.suppress(SystemExit): main(['--help'])\n"
        "main(['assess', 'newsvendor', '--risk', 'cvar:0.9'])\n"
        "rg.assess(rg.datasets.make_apl1p(), rg.CVaR(0.9), [1e3, 1e3])\n"
        "print('numba' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "95%" in output
    assert output.split()[-1] == "False"


def test_every_kind_of_program_uses_one_compiled_signature():
    for options in ({}, {"n_cuts": 5}, {"vary": "costs bounds entries", "n_outcomes": 600}):
        case = random_case(1, **options)
        solver = StageSolver(case.program)
        solver.add_cuts(case.cuts, case.limits)
        solver.anchor_at(case.outcomes.mean())
        solver.solve(case.outcomes)
    assert len(_batch.solve_outcomes.signatures) == 1


def test_a_change_in_any_step_renames_the_cache(tmp_path, monkeypatch):
    copy = tmp_path / "simplex"
    shutil.copytree(Path(_compile.__file__).parent, copy, ignore=shutil.ignore_patterns("__py*"))
    monkeypatch.setattr(_compile, "__file__", str(copy / "_compile.py"))
    before = _compile.entry_point(lambda: 0).py_func.__qualname__
    (copy / "_dual.py").write_text("")
    assert _compile.entry_point(lambda: 0).py_func.__qualname__ != before


def test_code_compiles_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert _compile.entry_point(lambda x: x + 1)(1) == 2
