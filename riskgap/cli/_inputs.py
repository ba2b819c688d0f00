"""Load the problem and the candidate that the flags name."""

import math
from argparse import Namespace
from pathlib import Path
from typing import Any

from riskgap import datasets, io
from riskgap._validation import check_number
from riskgap.cli._choices import BUILT_IN_PROBLEMS
from riskgap.cli._fitted_rows import check_unseen
from riskgap.cli._holdout import Holdout
from riskgap.cli._terminal import say
from riskgap.exceptions import InputError
from riskgap.problems import MultistageProblem, Policy, Portfolio, SAAProblem
from riskgap.risk import RiskLimit

_TABLE_SUFFIXES = {".csv", ".tsv", ".xlsx"}
# These flags reach the reader of the problem's table, and never that of a candidate.
_TABLE_ONLY = ("field", "columns", "percent", "missing")
_MULTISTAGE_ONLY = {
    "n_branches": "--branches",
    "save_policy": "--save-policy",
    "start": "--start",
    "simulation": "--simulation",
    "paths": "--paths",
}


def load_problem(args: Namespace) -> Any:
    """Return the problem, set up with the solver's flags."""
    _check_reader_flags(args)
    problem: SAAProblem | MultistageProblem
    if args.table:
        problem = _read_table(args)
    elif args.problem.lower() in BUILT_IN_PROBLEMS:
        problem = _built_in(args.problem)
    else:
        problem = _read_smps(args.problem, args.sense)
    for name, flag in _MULTISTAGE_ONLY.items():
        if getattr(args, name, None) is not None and not isinstance(problem, MultistageProblem):
            raise InputError(f"{flag} is for a model of three or more stages.")
    if args.max_weight is not None:
        _cap_weights(problem, args.max_weight)
    return problem.set_params(
        solver=args.solver, solver_params=_solver_params(args), time_limit=args.time_limit
    )


def read_candidate(args: Namespace, problem: Any, file: str, holdout: Holdout | None) -> Any:
    """Return the decision in a file of `--candidate`, unless it has seen the held-out rows."""
    sheet = None if args.table else args.sheet  # With a table, the sheet is the table's.
    decision = io.read_candidate(file, decimal=args.decimal, encoding=args.encoding, sheet=sheet)
    if isinstance(decision, Policy) and not isinstance(problem, MultistageProblem):
        raise InputError(f"{file} holds a policy, which is for a model of three or more stages.")
    if holdout:
        check_unseen(file, holdout)
    return decision


def read_limits(args: Namespace) -> list[RiskLimit] | None:
    """Return the limits of `--limit`, or None if there are none."""
    return args.limit and [io.parse_limit(text) for text in args.limit]


def _cap_weights(problem: Any, largest: float) -> None:
    if not isinstance(problem, Portfolio):
        raise InputError("--max-weight is for a portfolio: add --table prices or --table returns.")
    n_assets = len(problem.feasible_set().lower)
    if n_assets * largest < 1 and not math.isclose(n_assets * largest, 1):
        raise InputError(
            f"The weights of {n_assets:,} assets cannot sum to 1 under --max-weight {largest:g}. "
            f"It must be at least 1/{n_assets}."
        )
    problem.set_params(bounds=(0, largest))


def _check_reader_flags(args: Namespace) -> None:
    """Refuse a flag that this kind of problem would ignore."""
    for name in _TABLE_ONLY:
        if getattr(args, name) is not None and not args.table:
            raise InputError(f"--{name} is for a table: add --table prices or --table returns.")
    if args.sense and (args.table or args.problem.lower() in BUILT_IN_PROBLEMS):
        raise InputError("--sense is for an SMPS model.")


def _read_table(args: Namespace) -> SAAProblem:
    return io.read_table(
        Path(args.problem),
        args.table,
        decimal=args.decimal,
        dayfirst=args.dayfirst,
        encoding=args.encoding,
        sheet=args.sheet,
        **{name: getattr(args, name) for name in _TABLE_ONLY if getattr(args, name) is not None},
    )


def _built_in(name: str) -> SAAProblem:
    hides_a_model = Path(name).is_dir() or any(Path().glob(f"{name}.[sS][tT][oO]*"))
    if hides_a_model:
        say(f"warning: {name} is the built-in problem. For your own files, write ./{name}")
    make_problem = getattr(datasets, BUILT_IN_PROBLEMS[name.lower()])
    return make_problem()


def _read_smps(name: str, sense: str | None) -> SAAProblem | MultistageProblem:
    """Read an SMPS model, unless the name suggests that something else was meant."""
    path = Path(name)
    if any(suffix.lower() in _TABLE_SUFFIXES for suffix in path.suffixes):
        raise InputError(f"{name} looks like a table: add --table prices or --table returns.")
    is_bare_word = path.name == name
    if is_bare_word and not _begins_a_file_name(name):
        built_in = ", ".join(BUILT_IN_PROBLEMS)
        raise InputError(f"{name!r} is no file, and no built-in problem ({built_in}).")
    return io.read_smps(path, sense=sense)


def _begins_a_file_name(stem: str) -> bool:
    return any(file.name.lower().startswith(stem.lower()) for file in Path().iterdir())


def _solver_params(args: Namespace) -> dict[str, Any] | None:
    if args.mip_gap is None:
        return None
    return {"HIGHS": {"mip_rel_gap": check_number(args.mip_gap, "--mip-gap", 0, ends="[)")}}
