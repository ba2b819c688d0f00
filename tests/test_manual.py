"""The examples, and the code in the README and the docs."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from riskgap.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```output\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
BOUND = "the candidate's risk is at most"
EXPECTED = {
    "plug_in_bias": "True gap       12.92",
    "pipeline_cross_validation": "{'losstransformer__candidate': [0.7]}",
    "value_of_stochastic_solution": "the value of the stochastic solution is 20.",
    "dask_cluster": "Same as on one core: True",
}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
@pytest.mark.filterwarnings("error::riskgap.RiskGapWarning")
def test_an_example_runs_and_prints_its_result(path, capsys):
    if path.stem == "walk_forward":
        pytest.importorskip("skfolio")
    if path.stem == "dask_cluster":  # Its workers import the main module.
        pytest.importorskip("distributed")
        printed = subprocess.check_output([sys.executable, path], text=True, timeout=120)
    else:
        runpy.run_path(str(path), run_name="__main__")
        printed = capsys.readouterr().out
    assert EXPECTED.get(path.stem, BOUND) in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", [p for p in PAGES if BLOCK.search(p.read_text(encoding="utf-8"))], ids=lambda p: p.stem
)
def test_a_page_runs_and_prints_what_it_shows(path, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "manual"}
    for code, shown in BLOCK.findall(path.read_text(encoding="utf-8")):
        exec(compile(code, path.name, "exec"), namespace)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split()


def test_the_first_page_leads_to_every_other():
    start = (ROOT / "docs" / "index.md").read_text(encoding="utf-8")
    assert [p.name for p in PAGES[1:] if f"({p.name})" not in start] == ["index.md"]


def test_every_page_that_the_readme_or_the_code_names_exists():
    sources = [PAGES[0], *ROOT.glob("riskgap/**/*.py"), *ROOT.glob("examples/**/*.py")]
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    named = set(re.findall(r"docs/([\w-]+\.md)", text))
    assert named and named <= {page.name for page in PAGES}


def test_every_place_for_a_measured_table_has_a_benchmark():
    page = (ROOT / "docs" / "evidence.md").read_text(encoding="utf-8")
    scripts = "".join(p.read_text(encoding="utf-8") for p in ROOT.glob("examples/benchmarks/*.py"))
    places = set(re.findall(r"<!-- (\S+) -->", page)) - {"end"}
    assert places and not {name for name in places if f'"{name}"' not in scripts}


@pytest.mark.slow
def test_the_script_draws_every_picture_that_the_tutorials_show(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    runpy.run_path(str(ROOT / "docs" / "make_pictures.py"))["main"](tmp_path)
    pages = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert {path.name for path in tmp_path.iterdir()} == set(re.findall(r"\(images/(.*?)\)", pages))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["index.md", "results.md"])
def test_the_commands_of_a_page_work_in_their_order(name, tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    commands = re.findall(r"^riskgap ((?:assess|solve|compare) .*)", page, re.MULTILINE)
    shutil.copytree(ROOT / "examples" / "data", tmp_path / "examples" / "data")
    monkeypatch.chdir(tmp_path)
    assert commands
    for command in commands:
        assert main(command.split()) == 0
        sentence = "the best of the" if command.startswith("compare") else BOUND
        assert ('"high"' if "--json" in command else sentence) in capsys.readouterr().out


@pytest.mark.slow
def test_the_script_for_dask_runs(tmp_path):
    pytest.importorskip("distributed")
    page = (ROOT / "docs" / "solvers.md").read_text(encoding="utf-8")
    script = tmp_path / "script.py"
    script.write_text(re.search(r"```text\n(import joblib.*?)```", page, re.DOTALL)[1])
    assert BOUND in subprocess.check_output([sys.executable, script], text=True, timeout=120)
