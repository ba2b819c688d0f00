"""Deliver a report to the screen and to files, so that no failure loses the result."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from riskgap import plot
from riskgap._files import write_file
from riskgap.cli._report import Report
from riskgap.cli._terminal import say, show


def deliver(args: Namespace, report: Report, fitted: Any) -> None:
    """Print the report, then write its JSON and the plot of `fitted` if the flags ask for them."""
    try:
        show(report.to_json().splitlines() if args.json else report.lines)
    finally:  # A closed pipe must not cost the file.
        if args.output:
            write_file(args.output, f"{report.to_json()}\n".encode())
    if args.plot:
        plot.save(fitted, args.plot, title=f"{args.problem}, {args.risk}")


@contextmanager
def delivering_at_interrupt(
    args: Namespace, fitted: Any, make_report: Callable[[], Report]
) -> Iterator[None]:
    """At Ctrl-C, deliver what `fitted` has reached, with the warnings that it did not issue."""
    try:
        yield
    except KeyboardInterrupt:
        if hasattr(fitted, "interval_"):
            for note in fitted.interval_.notes:
                say(f"warning: {note}")
            report = make_report()
            report.record["interrupted"] = True
            deliver(args, report, fitted)
        raise
