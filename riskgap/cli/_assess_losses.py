"""`riskgap assess-losses`: bound a gap from the losses and lower bounds of another solver."""

from argparse import Namespace
from typing import Any

from riskgap.bounds import assess_losses
from riskgap.cli import _status
from riskgap.cli._output import deliver
from riskgap.cli._report import Report
from riskgap.exceptions import InputError
from riskgap.io import parse_risk, read_replications, read_values
from riskgap.risk import HasWorstCase


def run(args: Namespace) -> int:
    """Run the subcommand, and return its exit status."""
    risk = parse_risk(args.risk)
    if isinstance(risk, HasWorstCase):
        raise InputError(
            f"The sample optimum under {args.risk} may lie above the true one, so the replications "
            "must minimise another measure. See solved_risk in help(riskgap.assess_losses)."
        )
    reading = (args.decimal, args.encoding)
    fresh = read_values(args.fresh, *reading)
    lower_bounds = read_values(args.lower_bounds, *reading)
    losses = read_replications(args.losses, len(lower_bounds), *reading)
    solved = None
    if args.solution_losses:
        solved = read_replications(args.solution_losses, len(lower_bounds), *reading)
        solved = _comparable(_comparable(solved.T, losses.columns).T, losses.index)

    options = {"confidence_level": args.confidence, "guard": args.guard}
    interval = assess_losses(
        risk,
        fresh,
        losses,
        _comparable(lower_bounds, losses.index),
        solution_losses=solved,
        **{name: value for name, value in options.items() if value is not None},
    )
    lines = [str(interval), f"Method: {interval.describe_method()}."]
    deliver(args, Report(lines, {**interval.to_dict(), "risk": args.risk}), interval)
    return _status.SUCCESS


def _comparable(table: Any, labels: Any) -> Any:
    """Drop labels of another kind, such as 1, 2 beside r1, r2, so that the order decides."""
    return table if table.index.isin(labels).any() else table.reset_index(drop=True)
