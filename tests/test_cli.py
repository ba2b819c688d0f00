import contextlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import riskgap as rg
from riskgap.bounds.procedures._progress import Progress
from riskgap.cli import _choices, main
from riskgap.cli._parser import build_parser
from riskgap.io import parse_risk

SAMPLES = Path(__file__).parent / "io" / "samples"
MILL, PRICES = SAMPLES / "smps" / "mill", SAMPLES / "tables" / "prices.csv"
HISTORY = Path(__file__).parents[1] / "examples" / "data" / "prices.csv"
SHARED = "--risk cvar:0.5 --n-fresh 200 --seed 1"
ONE = f"{SHARED} --n-samples 50"
ASSESS = f"{ONE} --replications 3"
SOLVE = f"{SHARED} --replications 3 --max-samples 400"
SIZES = {"n_samples": 50, "n_fresh": 200, "random_state": 1}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capfd):
    """Run the words of a line, then `more`. Return the status, the output and the errors."""
    return lambda line, *more: (main([*line.split(), *map(str, more)]), *capfd.readouterr())


@pytest.fixture
def record(run):
    """The same for a run that must succeed, and print nothing but strict JSON."""

    def parse(line, *more):
        status, out, err = run(f"{line} --json", *more)
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return parse


@pytest.mark.parametrize("name", ["newsvendor", "apl1p", "portfolio"])
def test_a_built_in_problem_shows_the_candidate_the_bound_and_the_method(run, name):
    status, out, err = run(f"assess {name} {ASSESS}")
    assert (status, err) == (0, "")
    assert out.startswith("Candidate, solved on 50 independent scenarios:\n  ")
    assert "With 95% confidence" in out
    assert out.endswith("Method: MRP, 3 x 50 scenarios and 200 fresh, lhs sampling, seed 1.\n")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--replications 4", {"n_replications": 4}),
        ("--replications 3 --sampling sobol", {"n_replications": 3, "sampling": "sobol"}),
        ("--replications 4 --no-guard", {"n_replications": 4, "guard": False}),
        ("--procedure srp --confidence 0.9", {"procedure": "srp", "confidence_level": 0.9}),
        ("--procedure 2rp --sampling antithetic", {"procedure": "2rp", "sampling": "antithetic"}),
    ],
)
def test_the_json_is_the_library_s_interval_with_the_candidate(record, flags, options):
    Path("x.json").write_text("[2]")
    interval = rg.assess(rg.datasets.make_newsvendor(), rg.CVaR(0.5), [2], **SIZES, **options)
    expected = interval.to_dict() | {"risk": "cvar:0.5", "seed": 1, "candidate": {"order": 2}}
    assert record(f"assess newsvendor --candidate x.json {ONE} {flags}") == expected


@pytest.mark.parametrize("line", [f"assess {ASSESS}", f"solve {SOLVE} --tolerance 100"])
def test_the_guard_is_on_unless_it_is_turned_off(record, line):
    guarded = record(f"{line} newsvendor --sampling iid")
    textbook = record(f"{line} newsvendor --sampling iid --no-guard")
    assert guarded["estimate"] == textbook["estimate"]
    assert guarded["high"] > textbook["high"] and textbook["guard"] == 0


def test_an_exact_bound_says_that_it_used_all_scenarios(run):
    problem = rg.datasets.make_apl1p()
    Path("x.json").write_text("[1200, 2300]")
    status, out, _ = run("assess apl1p --risk entropic:0.01 --candidate x.json --seed 1 -o y.json")
    assert status == 0 and "Method: exact, on all 1,280 scenarios" in out
    gap = rg.exact_gap(problem, rg.Entropic(0.01), [1200, 2300])
    assert json.loads(Path("y.json").read_text())["high"] == pytest.approx(gap, rel=1e-3)


def test_the_seed_that_is_drawn_repeats_the_run(record):
    line = "assess newsvendor --risk mean --n-samples 20 --replications 2"
    first = record(line)
    assert record(line, "--seed", first["seed"]) == first != record(line)


def test_the_solver_s_flags_reach_the_run(record, monkeypatch):
    fitted, fit = [], rg.MRP.fit
    monkeypatch.setattr(rg.MRP, "fit", lambda self: fitted.append(self) or fit(self))
    record(f"assess apl1p {ASSESS} --jobs 1 --solver direct --time-limit 60 --mip-gap 0.25")
    problem = fitted[0].estimator.problem
    assert (fitted[0].n_jobs, problem.solver, problem.time_limit) == (1, "direct", 60)
    assert problem.solver_params == {"HIGHS": {"mip_rel_gap": 0.25}}


def test_a_warning_is_one_line_on_standard_error_and_a_note_in_the_json(run):
    status, out, err = run(f"assess apl1p {ASSESS} --time-limit 1e-9 --json")
    (note,) = json.loads(out)["notes"]
    assert "time limit" in note and (status, err) == (0, f"riskgap: warning: {note}\n")


def test_an_infinite_bound_is_null(record):
    Path("x.json").write_text("[9]")
    line = f"assess newsvendor --candidate x.json {ASSESS} --risk entropic:1000 --n-fresh 1"
    assert record(f"{line} --explain")["high"] is None


@pytest.mark.parametrize(
    ("text", "risk"),
    [
        ("expectation", rg.Expectation()),
        ("CVaR:0.8", rg.CVaR(0.8)),
        ("entropic:2", rg.Entropic(2.0)),
        ("mean-cvar:0.8,0.3", rg.MeanCVaR(alpha=0.8, weight=0.3)),
        ("mean_variance:2", rg.MeanVariance(2.0)),
        ("spectral:0,0.5:0.2,0.8", rg.Spectral([0.0, 0.5], [0.2, 0.8])),
        ("exponential-spectral:3", rg.ExponentialSpectral(3.0)),
        ("PowerSpectral:3", rg.PowerSpectral(3.0)),
        ("evar:0.5", rg.EVaR(0.5)),
        ("mean-semideviation:0.4", rg.MeanSemideviation(0.4)),
        ("expectile:0.7", rg.Expectile(0.7)),
    ],
)
def test_every_measure_of_numbers_has_a_name_and_a_valid_procedure(record, text, risk):
    parsed = parse_risk(text)
    assert (type(parsed), parsed.get_params()) == (type(risk), risk.get_params())
    procedure = "ThreeSampleMRP" if isinstance(risk, rg.CoherentRisk) else "MRP"
    assert record(f"assess portfolio {ASSESS} --risk {text}")["procedure"] == procedure


@pytest.mark.parametrize("path", [MILL, MILL / "mill", MILL / "mill.cor", MILL / "mill.sto"])
def test_an_smps_model_is_a_folder_a_stem_or_a_file(record, path):
    result = record(f"assess {ASSESS}", path)
    interval = rg.assess(
        rg.read_smps(MILL), rg.CVaR(0.5), result["candidate"], n_replications=3, **SIZES
    )
    assert list(result["candidate"]) == ["BUY", "HIRE"] and result["high"] == interval.high


def test_a_maximisation_with_integers_runs(record):
    result = record(f"assess {ASSESS}", SAMPLES / "smps" / "depot")
    assert result["candidate"]["open"] == 1 and result["candidate_risk"] < 0


def test_a_built_in_name_that_hides_a_local_model_gets_a_warning(run, record):
    shutil.copytree(MILL, "apl1p")
    assert "write ./apl1p" in run(f"assess apl1p {ASSESS}")[2]
    assert "BUY" in record(f"assess ./apl1p {ASSESS}")["candidate"]


def test_a_table_in_any_form_gives_the_same_portfolio(record):
    prices = pd.read_csv(PRICES, index_col=0, parse_dates=True)
    prices.pct_change().dropna().to_csv("returns.tsv", sep="\t")
    prices[::-1].to_csv("eu.csv", sep=";", decimal=",", date_format="%d/%m/%Y", encoding="cp1250")
    prices.to_csv("us.csv.gz", date_format="%m/%d/%Y")
    with pd.ExcelWriter("book.xlsx") as book:
        prices[::-1].reset_index(drop=True).to_excel(book, sheet_name="Other", index=False)
        prices.to_excel(book, sheet_name="Close")
    Path("x.json").write_text('{"Cedar": 0.1, "Alder": 0.6, "Birch": 0.3}')
    line = f"assess {ASSESS} --candidate x.json"
    clean = record(f"{line} --table prices", PRICES)
    assert clean["candidate"] == {"Alder": 0.6, "Birch": 0.3, "Cedar": 0.1}
    for flags in (
        "returns.tsv --table returns",
        "eu.csv --table prices --decimal , --dayfirst --encoding cp1250",
        "us.csv.gz --table prices --monthfirst",
        "book.xlsx --table prices --sheet Close",
    ):
        assert record(f"{line} {flags}")["high"] == pytest.approx(clean["high"])


@pytest.mark.parametrize(
    "flags", ["x.json", "rows.csv", "columns.csv", "x.npy", "x.xlsx --sheet B"]
)
def test_a_candidate_in_any_format_is_matched_by_name(record, flags):
    Path("x.json").write_text('{"x2": 2300, "x1": 1200}')
    Path("rows.csv").write_text("name,value\nx2,2300\nx1,1200\n")
    Path("columns.csv").write_text("x2,x1\n2300,1200\n")
    np.save("x.npy", [1200, 2300])
    with pd.ExcelWriter("x.xlsx") as book:
        for sheet, x2 in (("A", 5000), ("B", 2300)):
            pd.DataFrame({"x2": [x2], "x1": [1200]}).to_excel(book, sheet_name=sheet, index=False)
    result = record(f"assess apl1p {ASSESS} --candidate {flags}")
    assert result["candidate"] == {"x1": 1200, "x2": 2300}


def test_explain_adds_limits_and_advice(run, record):
    Path("x.json").write_text("[2]")
    line = f"assess newsvendor {ASSESS} --candidate x.json --explain --confidence 0.999"
    result = record(line)
    # Under CVaR(0.5) an order x of at most 5 has the risk 1.5 x^2 - 10 x.
    assert result["candidate_risk_limits"][0] < -14 < result["candidate_risk_limits"][1]
    assert result["optimal_value_limits"][0] < -50 / 3 < result["optimal_value_limits"][1]
    assert run(line)[1].endswith(result["advice"] + "\n")


@pytest.mark.parametrize(("name", "tolerance"), [("apl1p", "2%"), ("portfolio", "0.05")])
def test_the_output_of_solve_works_as_a_candidate(record, name, tolerance):
    solved = record(f"solve {name} {SOLVE} --tolerance {tolerance} -o x.json")
    assert solved == json.loads(Path("x.json").read_text()) and solved["converged"]
    assert solved["relative"] <= 0.02 if name == "apl1p" else solved["high"] <= 0.05
    assessed = record(f"assess {name} {ASSESS} --candidate x.json")
    assert assessed["candidate"] == pytest.approx(solved["candidate"])


def test_solve_out_of_budget_says_so_and_keeps_its_solution(run):
    status, out, err = run(f"solve newsvendor {SOLVE} --tolerance 1e-9 --output x.json")
    assert status == 1 and "NOT certified" in out and "max_samples = 400" in err
    assert json.loads(Path("x.json").read_text())["converged"] is False


@pytest.mark.parametrize("line", [f"assess {ASSESS}", f"solve {SOLVE} --tolerance 1"])
def test_plot_draws_the_result(record, line):
    pytest.importorskip("matplotlib")
    record(f"{line} newsvendor --plot p.png")
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_the_default_is_exact_on_a_small_support_and_claims_no_confidence(run):
    Path("x.json").write_text("[1111.11, 2300]")
    status, out, _ = run("assess apl1p --risk cvar:0.9 --candidate x.json --explain")
    assert status == 0 and "exact bound, the candidate's risk is at most 2480" in out
    assert "The candidate's risk is 36107.2." in out and "confidence" not in out


@pytest.mark.parametrize(
    "flags",
    [
        "--risk cvar:0.9 --time-budget 0.3",
        pytest.param("--risk cvar:0.9", marks=pytest.mark.slow),
        pytest.param("--risk expectile:0.7", marks=pytest.mark.slow),
    ],
)
def test_the_flags_in_the_report_repeat_a_run_that_picked_its_sizes(record, flags):
    first = record(f"assess newsvendor {flags}")
    again = record(f"assess newsvendor --risk {first['risk']} {first.pop('repeat')}")
    assert again == first


@pytest.mark.parametrize(
    ("start", "n_held_out"), [("2023-01-03", 240), ("2023", 241), ("30%", 150)]
)
def test_a_holdout_finds_the_candidate_before_and_assesses_it_after(record, start, n_held_out):
    result = record(f"assess --table prices --risk cvar:0.5 --holdout {start}", HISTORY)
    returns = pd.read_csv(HISTORY, index_col=0).pct_change().dropna()
    before = returns[:-n_held_out]
    problem = rg.Portfolio(before)
    weights = problem.solve(rg.CVaR(0.5), before).x
    gap = rg.TwoSampleGap(problem, rg.CVaR(0.5), weights)
    assert list(result["candidate"].values()) == pytest.approx(weights)
    assert result["high"] == pytest.approx(
        rg.CrossFitMRP(gap).fit(returns[-n_held_out:]).interval_.high
    )
    assert result["holdout"] == {"rows_before": len(before), "rows": n_held_out}
    assert result["table_rows"] is None


@pytest.mark.parametrize(
    ("flags", "procedure", "count"),
    [
        ("--replications 3", "CrossFitMRP", 3),
        ("--procedure mrp --replications 3", "MRP", 3),
        ("--procedure 2rp", "TwoRP", 2),
    ],
)
def test_a_given_candidate_is_assessed_on_the_holdout(record, flags, procedure, count):
    np.save("x.npy", np.full(5, 0.2))
    line = f"assess --table prices --risk cvar:0.5 --holdout 100% --candidate x.npy {flags}"
    result = record(line, HISTORY)
    assert (result["procedure"], result["n_replications"]) == (procedure, count)
    assert set(result["candidate"].values()) == {0.2}


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize(
    ("maker", "n_seen"),
    [("assess --holdout 30%", 100), ("assess", 250), ("solve --tolerance 5%", 250)],
)
def test_a_saved_candidate_is_never_judged_on_rows_that_it_has_seen(run, dated, maker, n_seen):
    pd.read_csv(HISTORY, index_col=0).to_csv("p.csv", index=dated)
    table = "p.csv --table prices --risk cvar:0.5"
    assert run(f"{maker} {table} -o first.json")[0] == 0
    assert run(f"assess {table} --candidate first.json -o x.json")[0] == 0
    np.save("even.npy", np.full(5, 0.2))
    for user in ("assess {} --candidate x.json", "compare {} --candidate even.npy x.json"):
        status, _, err = run(user.format(table) + " --holdout 50%")
        assert status == 2 and f"x.json was fitted to {n_seen} of the 250 held-out" in err
    status, out, _ = run(f"assess {table} --candidate x.json --holdout 30%")
    assert (status == 0 and "no candidate was fitted to them" in out) == (n_seen == 100)


def test_the_time_budget_includes_finding_the_candidate(run, monkeypatch):
    clock = SimpleNamespace(perf_counter=iter([100.0, 103.0]).__next__)
    monkeypatch.setattr("riskgap.cli._assess.time", clock)
    seen = []
    solve = rg.TwoStageProblem.solve

    def watched_solve(problem, *arguments):
        seen.append(problem.time_limit)
        return solve(problem, *arguments)

    def watched_fit(procedure):
        seen.extend([procedure.time_budget, procedure.estimator.problem.time_limit])
        raise KeyboardInterrupt

    monkeypatch.setattr(rg.TwoStageProblem, "solve", watched_solve)
    monkeypatch.setattr(rg.AutoBound, "fit", watched_fit)
    run("assess newsvendor --risk cvar:0.5 --time-budget 10")
    assert seen == [5, 7, None]


def test_a_holdout_by_date_needs_dates(run):
    pd.read_csv(HISTORY, index_col=0).to_csv("bare.csv", index=False)
    status, _, err = run("assess bare.csv --table prices --risk mean --holdout 2023-01-01")
    assert status == 2 and "give a share" in err


def test_the_reader_s_flags_reach_the_table(record):
    Path("r.csv").write_text("A,B,C\n1,2,9\n,5,9\n3,-4,9\n")
    line = "assess r.csv --table returns --risk mean --columns A,B --missing drop-rows --percent"
    result = record(line)
    assert result["candidate"] == {"A": 1, "B": 0} and result["table_rows"] == 2
    assert result["candidate_risk"] == pytest.approx(-0.02)


def test_sense_reaches_an_smps_model(shared_data, record):
    result = record("assess --risk mean --sense max", shared_data / "smps" / "dakota")
    assert result["candidate_risk"] - result["high"] == pytest.approx(-1730)


def test_a_multistage_model_is_solved_assessed_and_compared(shared_data, record):
    model = shared_data / "smps" / "hydro5"
    solved = record("solve --risk mean --tolerance 1% -o best.json", model)
    assert solved["candidate_risk"] == pytest.approx(25127.5) and solved["converged"]
    Path("poor.json").write_text("[20, 100, 0, 50, 0]")
    assessed = record("assess --risk mean --candidate poor.json", model)
    assert assessed["high"] == pytest.approx(6048.3, abs=0.1)
    assert record("assess --risk mean", model)["high"] == pytest.approx(0, abs=0.1)
    compared = record("compare --risk mean --candidate poor.json best.json", model)
    assert compared["pairs"][0]["low"] == pytest.approx(6048.3, abs=0.1)


def test_an_abbreviation_keeps_its_meaning_beside_newer_flags(record):
    Path("x.json").write_text("[2]")
    line = f"assess newsvendor {ASSESS}"
    short = record(f"{line} --time 60 --se=5 --co 0.9 --mi 0.1 --cand x.json")
    assert short == record(f"{line} --seed 5 --confidence 0.9 --candidate x.json")


def test_ctrl_c_prints_the_bound_of_the_finished_replications(run, record, monkeypatch):
    Path("x.json").write_text("[2]")
    line = f"assess newsvendor --candidate x.json {ONE}"
    expected = record(f"{line} --replications 4")
    solve = rg.TwoStageProblem.solve
    steps = iter([solve] * 4 + [raising(KeyboardInterrupt)])
    monkeypatch.setattr(rg.TwoStageProblem, "solve", lambda *a, **k: next(steps)(*a, **k))
    status, out, err = run(f"{line} --replications 30 -o y.json")
    assert status == 130 and "With 95% confidence" in out and "first 4 of 30" in err
    saved = json.loads(Path("y.json").read_text())
    assert saved["interrupted"] and saved["high"] == expected["high"]


@pytest.mark.parametrize("n_solves", [2, 6])
def test_ctrl_c_in_solve_keeps_the_last_finished_round(run, monkeypatch, n_solves):
    # A round has one solve for its decision, and three for its bound.
    solve = rg.TwoStageProblem.solve
    steps = iter([solve] * n_solves + [raising(KeyboardInterrupt)])
    monkeypatch.setattr(rg.TwoStageProblem, "solve", lambda *a, **k: next(steps)(*a, **k))
    status, out, err = run(f"solve newsvendor {SOLVE} --tolerance 1e-9 -o y.json")
    assert status == 130 and "interrupted" in err
    if n_solves < 4:
        assert out == "" and not Path("y.json").exists()
        return
    assert "NOT certified within the tolerance in round 1" in out
    saved = json.loads(Path("y.json").read_text())
    assert saved["interrupted"] and not saved["converged"] and saved["n_replications"] == 3


def test_ctrl_c_in_a_multistage_solve_keeps_the_finished_replications(
    shared_data, run, monkeypatch
):
    class Interrupted(list):
        def append(self, estimate):
            if len(self) == 2:
                raise KeyboardInterrupt
            super().append(estimate)

    prepare = Progress.prepare

    def watched_prepare(progress, *arguments):
        progress.estimates = Interrupted()
        return prepare(progress, *arguments)

    monkeypatch.setattr(Progress, "prepare", watched_prepare)
    flags = "--risk mean --tolerance 1% --replications 4 --branches 2 --seed 0"
    status, out, err = run(f"solve {flags}", shared_data / "smps" / "hydro5")
    assert status == 130 and "With 95% confidence" in out and "first 2 of 4" in err


def test_compare_gives_the_library_s_limits_under_the_files_names(run, record):
    Path("old.json").write_text("[2]")
    Path("x.json").write_text("[3.3]")
    line = f"compare newsvendor {ONE} --candidate old.json new=x.json"
    orders = {"old": [2], "new": [3.3]}
    expected = rg.compare(rg.datasets.make_newsvendor(), rg.CVaR(0.5), orders, **SIZES)
    result = record(line)
    assert rg.Comparison.from_dict(result) == expected
    assert result["pairs"][0]["low"] == expected.difference("old", "new").low
    assert "the best of the 2 candidates is new" in run(line)[1]


def test_compare_takes_a_holdout_and_draws(record):
    pytest.importorskip("matplotlib")
    np.save("even.npy", np.full(5, 0.2))
    np.save("one.npy", np.eye(5)[4])
    flags = "--holdout 50% --candidate even.npy --candidate one.npy --plot p.png"
    result = record(f"compare --table prices --risk cvar:0.5 {flags}", HISTORY)
    assert (result["procedure"], result["n_samples"]) == ("crossfit", 50)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def raising(error):
    def fail(*args, **kwargs):
        raise error

    return fail


@pytest.mark.parametrize(
    "flags", ["--plot p.doc", "--plot no/p.png", "-o no/x.json", "-o .", "-o p.png --plot p.png"]
)
def test_a_bad_output_path_is_refused_before_the_work(run, monkeypatch, flags):
    monkeypatch.setattr(rg.TwoStageProblem, "solve", raising(AssertionError))
    assert run(f"assess newsvendor {ASSESS} {flags}")[:2] == (2, "")


def test_plot_without_matplotlib_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    status, out, err = run(f"assess newsvendor {ASSESS} --plot p.png")
    assert (status, out) == (2, "") and "[plot]" in err


def test_the_output_never_replaces_an_input(run):
    shutil.copy(PRICES, "p.csv")
    assert run(f"assess p.csv --table prices {ASSESS} -o ./p.csv")[0] == 2
    assert Path("p.csv").read_bytes() == PRICES.read_bytes()


@pytest.mark.parametrize(
    ("flags", "target", "error", "status"),
    [
        ("--explain", "riskgap.MRP.advice", rg.SolverError("failed"), 1),
        ("--explain", "riskgap.MRP.advice", KeyboardInterrupt, 130),
        ("--plot p.png", "riskgap.plot.save", OSError("disk full"), 2),
        ("-o x.json", "os.fsync", OSError("disk full"), 2),
    ],
)
def test_a_failure_after_the_work_does_not_lose_the_result(
    run, monkeypatch, flags, target, error, status
):
    monkeypatch.setattr(target, raising(error))
    found, out, err = run(f"assess newsvendor {ASSESS} --json {flags}")
    assert found == status and json.loads(out)["high"] > 0 and err.count("\n") == 1


@pytest.mark.parametrize(
    ("error", "status"), [(KeyboardInterrupt, 130), (rg.SolverError("no"), 1), (MemoryError, 1)]
)
def test_a_run_that_breaks_off_gets_one_line_and_no_number(run, monkeypatch, error, status):
    monkeypatch.setattr(rg.MRP, "fit", raising(error))
    found, out, err = run(f"assess newsvendor {ASSESS}")
    assert (found, out, err.count("\n")) == (status, "", 1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("assess newsvendor", "--risk"),
        (f"solve newsvendor {SOLVE}", "--tolerance"),
        (f"solve newsvendor {SOLVE} --tolerance tight", "a number or a percentage"),
        (f"solve newsvendor {SOLVE} --tolerance 0", "tolerance must be in"),
        (f"solve newsvendor {SOLVE} --tolerance nan%", "tolerance must be in"),
        (f"solve newsvendor {SOLVE} --tolerance 1 --max-samples 0", "max_samples"),
        (f"assess newsvendr {ASSESS}", "no built-in problem (newsvendor, apl1p"),
        (f"assess no/model {ASSESS}", "no such file or folder"),
        (f"assess broken {ASSESS}", "mill.sto"),
        (f"assess prices.csv {ASSESS}", "add --table"),
        (f"assess missing.csv --table prices {ASSESS}", "missing.csv"),
        *(
            (f"assess newsvendor {ASSESS} {flags}", message)
            for flags, message in [
                ("--frobnicate", "unrecognized"),
                ("--risk var:0.9", "Unknown risk measure 'var'"),
                ("--risk cvar", "cvar:ALPHA"),
                ("--risk cvar:high", "cvar:ALPHA"),
                ("--risk cvar:0.9,0.5", "cvar:ALPHA"),
                ("--risk cvar:95", "for 95% write 0.95"),
                ("--risk entropic:nan", "theta must be"),
                ("--risk spectral:0,0.5:1,1", "sum to 1"),
                ("--risk mean-variance:1", "not monotone"),
                ("--confidence 95", "for 95% write 0.95"),
                ("--n-samples many", "invalid int"),
                ("--n-samples 0", "n_samples must be"),
                ("--n-samples 1000000000000", "past the limit"),
                ("--n-fresh -5", "n_fresh must be"),
                ("--replications 1", "n_replications must be"),
                ("--procedure srp", "--replications is for --procedure mrp"),
                ("--time-budget 1", "either the budget or the sizes"),
                ("--procedure mrp --time-budget 1", "--time-budget is for --procedure auto"),
                ("--procedure crossfit", "add --holdout"),
                ("--holdout 30%", "add --table"),
                ("--holdout 01/02/2013", "write a date as 2013-01-31"),
                ("--holdout 0%", "a share as 30%"),
                ("--columns a,b", "--columns is for a table"),
                ("--branches 5", "three or more stages"),
                ("--sense max", "is for an SMPS model"),
                ("--seed -1", "non-negative"),
                ("--jobs 0", "n_jobs must be"),
                ("--solver gurobi", "solver must be one of"),
                ("--time-limit -1", "time_limit must be"),
                ("--mip-gap nan", "--mip-gap must be"),
                ("--candidate=", "the name is empty"),
                ("--candidate missing.json", "missing.json"),
                ("--candidate broken", "broken"),
                ("--candidate far.json", "upper bound of order"),
                ("--candidate other.json", "unknown 'stock'"),
            ]
        ),
        (f"assess newsvendor {ONE} --procedure srp --sampling lhs", "Use MRP"),
        ("assess newsvendor --risk mean --procedure exact", "no finite support"),
        (f"assess {HISTORY} --table prices --risk mean --holdout 2030", "leaves no row"),
        (f"assess {HISTORY} --table prices --risk mean --holdout 1990", "no earlier row"),
        ("compare newsvendor --risk mean --candidate far.json", "at least two"),
        ("compare newsvendor --risk mean --candidate far.json other.json", "far: The candidate"),
        ("compare newsvendor --risk mean --candidate far.json far.json", "NAME=FILE"),
        (f"assess newsvendor {ONE} --procedure 2rp --risk expectile:0.7", "CoherentRisk"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(run, line, message):
    Path("far.json").write_text("[11]")
    Path("other.json").write_text('{"stock": 1}')
    shutil.copytree(MILL, "broken")
    Path("broken/mill.sto").write_text("STOCH MILL\nINDEP DISCRETE\n")
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("riskgap: error: ") and message in err


@pytest.mark.parametrize(
    "line", ["--help", "assess --h", "solve --help", "compare -h", "--version"]
)
def test_help_and_version_exit_with_0(capsys, line):
    with pytest.raises(SystemExit, match="^0$"):
        main(line.split())
    assert "riskgap" in capsys.readouterr().out


def test_the_flags_offer_what_the_library_has():
    assert list(rg.bounds.PROCEDURES) == _choices.PROCEDURES
    assert ["auto", *rg.bounds.COMPARISONS] == _choices.COMPARISONS
    assert list(rg.sampling.PROCEDURE_SCHEMES) == _choices.SCHEMES
    assert ", ".join(_choices.RISK_FORMS) == rg.io.RISK_USAGE
    makers = {name for name in rg.datasets.__all__ if name.startswith("make_")}
    assert set(_choices.BUILT_IN_PROBLEMS.values()) == makers


def subcommands():
    return build_parser()._subparsers._group_actions[0].choices


@pytest.mark.parametrize("name", subcommands())
def test_every_flag_is_explained_in_the_help(name):
    for action in subcommands()[name]._actions:
        assert len(action.help.split()) >= 4, action.dest


@pytest.mark.parametrize("name", subcommands())
def test_the_examples_in_the_help_are_valid_commands(name):
    text = subcommands()[name].epilog.replace("\\\n", "")
    examples = re.findall(r"^ +riskgap (.*)", text, re.MULTILINE)
    assert len(examples) >= 2
    for example in examples:
        args = build_parser().parse_args(shlex.split(example))
        assert args.subcommand == name and isinstance(parse_risk(args.risk), rg.RiskStatistic)


def test_a_long_candidate_is_cut_short_and_its_names_cannot_steer_the_terminal(run):
    names = ["left\u202eright", *(f"asset {i}" for i in range(29))]
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (50, 30)), columns=names)
    returns.to_csv("r.csv", index=False)
    np.save("x.npy", np.full(30, 1 / 30))
    status, out, _ = run(f"assess r.csv --table returns --candidate x.npy {ASSESS}")
    assert status == 0 and "and 10 more" in out and "left?right" in out


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_a_closed_pipe_does_not_cost_the_file():
    import termios

    (screen, terminal), (reader, writer) = os.openpty(), os.pipe()
    termios.tcsetwinsize(terminal, (24, 80))
    os.close(reader)
    command = [sys.executable, "-m", "riskgap", *f"assess newsvendor {ASSESS} -o x.json".split()]
    with subprocess.Popen(command, stdout=writer, stderr=terminal) as process:
        os.close(writer)
        os.close(terminal)
        shown = b""
        with open(screen, "rb", buffering=0) as stream, contextlib.suppress(OSError):
            while chunk := stream.read(4096):  # Linux ends a terminal's output with an error.
                shown += chunk
    assert b"Replications" in shown and b"3/3" in shown and b"Error" not in shown
    assert process.returncode == 141 and json.loads(Path("x.json").read_text())["high"] > 0


def test_limits_and_the_largest_weight_shape_the_candidate_and_its_gap(record):
    capped = record(f"assess {HISTORY} --table prices --risk mean --max-weight 40% --seed 0")
    assert max(capped["candidate"].values()) == pytest.approx(0.4)

    line = "newsvendor --risk mean --limit cvar:0.9=12.5 --seed 0"
    for command in (
        f"assess {line} --n-samples 500 --replications 3",
        f"solve {line} --tol 1% --replications 4 --n-fresh 2000",
    ):
        result = record(command)
        assert list(result["candidate"].values()) == pytest.approx([4], abs=0.05)
        assert rg.GapInterval.from_dict(result).limits[0].at_most == 12.5


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("newsvendor --limit cvar:0.9", "must be written RISK=VALUE"),
        ("newsvendor --limit cvar:0.9<=-500%", "least value that can be reached is -3.3"),
        ("newsvendor --max-weight 0.5", "is for a portfolio"),
        ("portfolio --max-weight 10%", "at least 1/5"),
        ("portfolio --max-weight 25", "a share such as"),
        (f"{SAMPLES / 'smps' / 'dam'} --limit mean=1", "one or two stages"),
    ],
)
def test_a_mistaken_limit_is_named(run, line, message):
    status, _, err = run(f"assess {line} --risk mean --seed 0")
    assert status == 2
    assert message in err


def test_the_results_of_another_solver_are_assessed_from_files(record):
    rng = np.random.default_rng(0)
    fresh, losses = rng.normal(size=500), pd.DataFrame(rng.normal(size=(4, 100)), list("abcd"))
    solved = losses / 2 - 1
    bounds = solved.apply(lambda row: rg.CVaR(0.5).fit(row).risk_, axis=1)
    np.savetxt("fresh.csv", fresh)
    losses.T.to_csv("losses.csv", index=False)
    solved.to_csv("solved.csv", sep=";", decimal=",")
    bounds[::-1].to_csv("bounds.csv")
    files = "--fresh fresh.csv --losses losses.csv --lower-bounds bounds.csv"
    result = record(f"assess-losses --risk cvar:0.5 {files} --solution-losses solved.csv")
    expected = rg.assess_losses(rg.CVaR(0.5), fresh, losses, bounds, solution_losses=solved)
    assert result["high"] == pytest.approx(expected.high)
