"""Write `exports.txt`, `recorded.json` and `pickles.zip`. It runs on commit 06efa8e only:

PYTHONPATH=<a checkout of 06efa8e> python tests/releases/v0_1_0/record.py
"""

import contextlib
import hashlib
import importlib
import inspect
import io
import json
import pickle
import runpy
import tempfile
import warnings
import zipfile
from pathlib import Path

import pandas as pd
from scipy import sparse

import riskgap as rg
from riskgap import cli

import stored
import user_code

HERE = Path(__file__).resolve().parent
PACKAGE = Path(rg.__file__).parent
SOURCE_DIGEST = "9338dd95444b0cee6ea82d5bdf39d8a0d718d8e77942068e007ca5f050d5ff3c"
MODULES = [
    "bounds",
    "datasets",
    "gap",
    "io",
    "io.smps",
    "plot",
    "problems",
    "risk",
    "sampling",
    "solvers",
]

SMALL = "--risk cvar:0.5 --n-fresh 200 --seed 1"
ASSESS = f"{SMALL} --n-samples 40 --replications 3"
COMMANDS = [
    f"assess newsvendor {ASSESS} --explain --confidence 0.9 --sampling sobol --jobs 1",
    f"assess portfolio {SMALL} --procedure srp --n-samples 40 --sampling iid --n-jobs 1",
    f"assess apl1p {SMALL} --procedure 2rp --n-samples 40 --sampling antithetic --solver cuts",
    f"assess bakery {ASSESS} --procedure mrp --sampling lhs --time-limit 60 --mip-gap 0.01",
    f"assess prices.csv {ASSESS} --table prices --decimal . --encoding utf-8 --dayfirst",
    f"assess returns.xlsx {ASSESS} --table returns --sheet Daily --monthfirst",
    f"assess newsvendor {ASSESS} --candidate order.json -o out.json --plot out.png",
    f"solve apl1p {SMALL} --tolerance 5% --max-samples 200 --replications 3 --output out.json",
]


class PortablePickler(pickle.Pickler):
    """Stores the objects of pandas and SciPy as public calls, which any version can repeat."""

    def reducer_override(self, item):
        if isinstance(item, pd.DataFrame):
            return pd.DataFrame, (item.to_numpy(), list(map(str, item.index)), list(item.columns))
        if sparse.issparse(item):
            return type(item), (item.toarray(),)
        if isinstance(item, type) or not type(item).__module__.startswith("scipy.stats"):
            return NotImplemented
        if hasattr(item, "cov"):
            return user_code.scipy_law, ("multivariate_normal", (item.mean, item.cov), {})
        return user_code.scipy_law, (item.dist.name, item.args, item.kwds)


def check_source():
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    if digest.hexdigest() != SOURCE_DIGEST:
        raise SystemExit(f"{PACKAGE} is not that of 06efa8e: a release cannot be pinned anew.")


def exports():
    """Yield each name that a subpackage exports, in the form of `public_api.txt`."""
    signature = runpy.run_path(str(PACKAGE.parent / "docs" / "make_api.py"))["signature"]
    for place in MODULES:
        module = importlib.import_module(f"riskgap.{place}")
        for name in module.__all__:
            item = getattr(module, name)
            yield f"{place}.{name}{signature(item) if callable(item) else ''}"
    for module in (rg.exceptions, rg.limits):
        place = module.__name__.removeprefix("riskgap.")
        for name, item in vars(module).items():
            if name.startswith("MAX_") or inspect.isclass(item) and module is rg.exceptions:
                yield f"{place}.{name}"
    yield "limits.check(name, size, what, remedy='')"
    yield "cli.main(argv=None)"


def flags():
    """Return the flags of each subcommand, with their choices."""
    subcommands = cli._parser()._subparsers._group_actions[0].choices
    return {
        name: {flag: list(a.choices or ()) for a in parser._actions for flag in a.option_strings}
        for name, parser in subcommands.items()
    }


def outputs():
    """Return the JSON that each of `COMMANDS` prints."""
    printed = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        stored.write_inputs()
        for command in COMMANDS:
            with contextlib.redirect_stdout(io.StringIO()) as out:
                assert cli.main([*command.split(), "--json"]) == 0
            printed[command] = json.loads(out.getvalue())
    return printed


def objects():
    """Yield (name, object, what was seen of it). Each is pickled before the next line runs."""
    for name, make in stored.PROBLEMS.items():
        scenarios = make().sample(6, random_state=0)
        x = make().solve(rg.Expectation(), scenarios).x
        at = {"scenarios": scenarios.tolist(), "x": x.tolist() if hasattr(x, "tolist") else x}
        used = make()
        seen = {"at": at, "seen": stored.see_problem(used, **at)}
        yield f"problem/{name}-new", make(), seen
        yield f"problem/{name}-used", used, seen
        yield f"law/{name}", used.law(), used.law().n_columns
    for name, make in stored.MEASURES.items():
        measure = make().fit(stored.LOSSES)
        yield f"measure/{name}", measure, stored.see_measure(measure)
    for name, make in stored.ESTIMATORS.items():
        estimator = make().fit(stored.DEMANDS)
        yield f"estimator/{name}", estimator, stored.see_estimator(estimator)
    for name, make in stored.PROCEDURES.items():
        procedure = stored.fit(name, make())
        yield f"procedure/{name}", procedure, stored.see_procedure(procedure)
    yield from results()


def results():
    search = stored.search().fit()
    yield "search", search, stored.see_search(search)
    yield "interval", search.interval_, search.interval_.to_dict()
    yield "solution", search.solution_, stored.see_solution(search.solution_)
    advice = search.procedure_.advice()
    yield "advice", advice, vars(advice)
    study = rg.coverage_study(stored.PROCEDURES["srp"](), 8 / 3, n_trials=5, random_state=0)
    yield "coverage", study, [study.coverage, study.mean_bound, study.n_trials]
    yield "unfitted", stored.PROCEDURES["mrp"](), None
    transformer = rg.LossTransformer(rg.datasets.make_newsvendor(), [2.0]).fit(stored.DEMANDS)
    yield "transformer", transformer, None
    yield "region", rg.linear_region(2, A_ub=[[1, 1]], b_ub=[1]), None
    yield "errors", [rg.NotFittedError("a"), rg.InputError("b"), rg.ConvergenceWarning("c")], None


def main():
    check_source()
    warnings.simplefilter("ignore", rg.RiskGapWarning)
    seen, parameters = {}, {}
    with zipfile.ZipFile(HERE / "pickles.zip", "w") as archive:
        for name, item, view in objects():
            seen[name] = view
            buffer = io.BytesIO()
            PortablePickler(buffer, protocol=4).dump(item)
            archive.writestr(zipfile.ZipInfo(name), buffer.getvalue(), zipfile.ZIP_DEFLATED)
            if hasattr(item, "get_params"):
                parameters[name] = " ".join(item.get_params())
    record = {
        "star": {"riskgap": " ".join(rg.__all__)},
        "flags": flags(),
        "outputs": outputs(),
        "parameters": parameters,
        "seen": seen,
    }
    (HERE / "exports.txt").write_text("\n".join(exports()) + "\n", encoding="utf-8")
    (HERE / "recorded.json").write_text(one_entry_a_line(record), encoding="utf-8")


def one_entry_a_line(record):
    sections = []
    for title, entries in record.items():
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        sections.append(f'"{title}": {{\n' + ",\n".join(lines) + "\n}")
    return "{\n" + ",\n".join(sections) + "\n}\n"


if __name__ == "__main__":
    main()
