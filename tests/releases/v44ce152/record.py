"""Write `public_api.txt`, `exports.txt`, `recorded.json` and `pickles.zip`, on 44ce152 only:

PYTHONPATH=<a checkout of 44ce152>:tests/releases/v0_1_0 python tests/releases/v44ce152/record.py
"""

import contextlib
import hashlib
import importlib
import inspect
import io
import json
import re
import runpy
import tempfile
import warnings
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import stored_44ce152 as stored
from scipy import stats

import riskgap as rg
from riskgap import cli
from riskgap.cli._parser import build_parser

import stored as first_stored
import user_code

HERE = Path(__file__).resolve().parent
FIRST = runpy.run_path(str(HERE.parent / "v0_1_0" / "record.py"))
PACKAGE = Path(rg.__file__).parent
SOURCE_DIGEST = "a5efa4e9ff0f739206b935178d73585a738bf1c4520dbee0d5fded6908c900f2"

SMALL, ASSESS = FIRST["SMALL"], FIRST["ASSESS"]
ORDERS = "--candidate order.json larger.json"
COMMANDS = [
    *FIRST["COMMANDS"],
    f"assess newsvendor {ASSESS} --procedure auto --no-guard --candidate-samples 20",
    "assess apl1p --risk mean --procedure exact --seed 1",
    "assess prices.csv --risk cvar:0.5 --table prices --holdout 50% --replications 3 --seed 1",
    "assess dam --risk cvar:0.5 --procedure exact --seed 1",
    f"assess dam {ASSESS} --procedure mrp --solver cuts --branches 2 --sense min",
    f"compare newsvendor {ASSESS} {ORDERS} --procedure mrp --output out.json",
]


class PortablePickler(FIRST["PortablePickler"]):
    def reducer_override(self, item):
        if isinstance(item, pd.Series):
            return pd.Series, (item.to_numpy(), list(item.index))
        if isinstance(item, pd.Index):
            return pd.Index, (list(item),)
        if isinstance(item, type(stats.multivariate_t())):
            return user_code.scipy_law, ("multivariate_t", (item.loc, item.shape, item.df), {})
        return super().reducer_override(item)


def check_source():
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    if digest.hexdigest() != SOURCE_DIGEST:
        raise SystemExit(f"{PACKAGE} is not that of 44ce152: a release cannot be pinned anew.")


def signature(item):
    """Return the parameters as Python, without annotations. A default that is no literal is 0."""
    if (
        not callable(item)
        or inspect.isclass(item)
        and issubclass(item, Exception | SimpleNamespace)
    ):
        return ""
    parameters = []
    for parameter in inspect.signature(item).parameters.values():
        default = parameter.default
        if default is not parameter.empty and not isinstance(default, str | int | tuple | None):
            default = default if isinstance(default, float) and abs(default) < 1e300 else 0
        if parameter.name != "self":
            parameters.append(parameter.replace(annotation=parameter.empty, default=default))
    return str(inspect.Signature(parameters))


def is_own(item):
    return getattr(item, "__module__", "").startswith("riskgap")


def public_api():
    """Yield each top-level name, its public bases, and the members that riskgap gave it."""
    for name in sorted(rg.__all__):
        item = getattr(rg, name)
        yield f"{name}{signature(item)}"
        if not inspect.isclass(item):
            continue
        bases = [base for base in item.__mro__ if is_own(base)]
        yield from (f"{name} < {b.__name__}" for b in bases[1:] if b.__name__ in rg.__all__)
        for member in sorted({m for base in bases for m in vars(base) if is_documented(m)}):
            found = getattr(item, member)
            if not member.startswith("set_") or member == "set_params":  # scikit-learn's own.
                yield f"{name}.{member}{signature(found) if inspect.isroutine(found) else ''}"


def is_documented(name):
    """Return whether the manual's code, or the first release's record, has this name."""
    return not name.startswith("_") and name in DOCUMENTED


def documented_words():
    pages = [page for page in (PACKAGE.parent / "docs").glob("*.md")]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    code = re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL)
    code += [path.read_text() for path in (HERE.parent / "v0_1_0").glob("*.txt")]
    return set(re.findall(r"\w+", " ".join(code)))


DOCUMENTED = documented_words()


def exports():
    """Yield the subpackages' names that are meant for users, and not only for other layers."""
    for place in FIRST["MODULES"]:
        module = importlib.import_module(f"riskgap.{place}")
        for name in module.__all__:
            if name in rg.__all__ or place in ("datasets", "plot") or name in FOR_USERS:
                yield f"{place}.{name}{signature(getattr(module, name))}"
    yield from (f"limits.{name}" for name in vars(rg.limits) if name.startswith("MAX_"))


FOR_USERS = {"Limits", "Pooled", "count_work", "limit_work"}


def homes():
    """Return the module by which a pickle names each public class and function."""
    places = [rg, rg.datasets, rg.plot]
    items = [getattr(place, name) for place in places for name in place.__all__]
    return {item.__name__: item.__module__ for item in items if callable(item)}


def flags():
    subcommands = build_parser()._subparsers._group_actions[0].choices
    return {
        name: {flag: list(a.choices or ()) for a in parser._actions for flag in a.option_strings}
        for name, parser in subcommands.items()
    }


def outputs():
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
    first_stored.PROBLEMS, first_stored.PROCEDURES = stored.PROBLEMS, stored.PROCEDURES
    yield from FIRST["objects"]()
    for name, make in stored.MULTISTAGE.items():
        problem = make()
        yield f"multistage/{name}", problem, stored.see_multistage(problem)
    for name, (problem_name, _, _) in stored.POLICIES.items():
        problem, policy = stored.MULTISTAGE[problem_name](), stored.policy(name)
        paths = problem.sample(12, 0) if problem.samples_tree() else problem.support()[0]
        seen = stored.see_policy(policy, problem, paths)
        yield f"policy/{name}", policy, {"paths": paths.tolist(), "seen": seen}
    for name, make in stored.POLICY_ESTIMATORS.items():
        estimator = make()
        problem = estimator.problem
        paths = problem.support()[0] if name == "exact" else problem.sample(9, 1)
        estimator.fit(problem.sample(50, 0))
        seen = stored.see_policy_estimator(estimator, paths)
        yield f"policy-estimator/{name}", estimator, {"paths": paths.tolist(), "seen": seen}
    for name, make in stored.COMPARISONS.items():
        comparison = make()
        seen = {"dict": comparison.to_dict(), "seen": stored.see_comparison(comparison)}
        yield f"comparison/{name}", comparison, seen
    simulation = stored.inventory().simulate(stored.policy("sddp-mean"), 6, random_state=0)
    yield "simulation/sddp-mean", simulation, stored.see_simulation(simulation)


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
        "homes": homes(),
        "flags": flags(),
        "outputs": outputs(),
        "parameters": parameters,
        "seen": seen,
    }
    (HERE / "public_api.txt").write_text("\n".join(public_api()) + "\n", encoding="utf-8")
    (HERE / "exports.txt").write_text("\n".join(exports()) + "\n", encoding="utf-8")
    (HERE / "recorded.json").write_text(FIRST["one_entry_a_line"](record), encoding="utf-8")


if __name__ == "__main__":
    main()
