"""`riskgap compare`: put limits on the differences between the risks of several decisions."""

from argparse import Namespace
from pathlib import Path

from riskgap.bounds import compare
from riskgap.cli import _holdout, _status
from riskgap.cli._inputs import load_problem, read_candidate
from riskgap.cli._options import procedure_options
from riskgap.cli._output import deliver
from riskgap.cli._report import report_comparison
from riskgap.exceptions import InputError
from riskgap.io import parse_risk


def run(args: Namespace) -> int:
    """Run the subcommand, and return its exit status."""
    risk = parse_risk(args.risk)
    problem = load_problem(args)
    holdout = _holdout.split(args, problem)
    options = procedure_options(args, procedure=args.procedure, n_samples=args.n_samples)
    files = _files_by_name(args.candidate)

    candidates = {
        name: read_candidate(args, problem, file, holdout) for name, file in files.items()
    }
    X = holdout.after if holdout else None
    result = compare(problem, risk, candidates, X=X, **options)

    report = report_comparison(result, risk=args.risk, seed=options["random_state"])
    if holdout:
        report.add_holdout(holdout, is_given=True)
    deliver(args, report, result)
    return _status.SUCCESS


def _files_by_name(words: list[str]) -> dict[str, str]:
    """Name each FILE by its stem, or by its path if two stems are alike. NAME=FILE names one."""
    stems = [Path(word).stem for word in words]
    files: dict[str, str] = {}
    for word, stem in zip(words, stems, strict=True):
        name, equals, file = word.partition("=")
        if not equals or Path(word).exists():
            name = stem if stems.count(stem) == 1 else word
            file = word
        if name in files:
            raise InputError(f"Two candidates are called {name}. Name them as NAME=FILE.")
        files[name] = file
    return files
