"""Deliver a report to the screen and to files, so that no failure loses the result."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from riskgap import plot
from riskgap.cli._report import Report
from riskgap.cli._terminal import say, show
from riskgap.exceptions import InputError


def check_output_paths(args: Namespace, inputs: list[str | None]) -> None:
    """Refuse an output that cannot be written, or that would replace another file of this run.

    Call it before the work, so that a mistyped path costs no time.
    """
    in_use = {os.path.realpath(name) for name in inputs if name}
    for name in filter(None, (args.output, args.plot)):
        _check_writable(Path(name))
        if os.path.realpath(name) in in_use:
            raise InputError(f"Will not write {name}: this command uses that file already.")
        in_use.add(os.path.realpath(name))
    if args.plot:
        plot.check_path(args.plot)


def deliver(args: Namespace, report: Report, fitted: Any) -> None:
    """Print the report, then write its JSON and the plot of `fitted` if the flags ask for them."""
    try:
        show(report.to_json().splitlines() if args.json else report.lines)
    finally:  # A closed pipe must not cost the file.
        if args.output:
            Path(args.output).write_text(report.to_json() + "\n", encoding="utf-8")
    if args.plot:
        plot.save(fitted, args.plot, title=f"{args.problem}, {args.risk}")


def deliver_interrupted(args: Namespace, report: Report, fitted: Any) -> None:
    """Deliver what a run had reached at Ctrl-C, with the warnings that it did not get to issue."""
    for note in fitted.interval_.notes:
        say(f"warning: {note}")
    report.record["interrupted"] = True
    deliver(args, report, fitted)


def _check_writable(path: Path) -> None:
    folder = path.absolute().parent
    if path.is_dir() or not folder.is_dir():
        raise InputError(f"Cannot write {path}: it must be a file in a folder that exists.")
    if not os.access(path if path.exists() else folder, os.W_OK):
        raise InputError(f"Cannot write {path}: permission denied.")
