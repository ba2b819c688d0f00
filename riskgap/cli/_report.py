"""A result in its two forms: lines for a person, and a record for a program."""

import json
import math
from dataclasses import dataclass
from typing import Any

from riskgap.bounds import Comparison, GapInterval
from riskgap.cli import _fitted_rows
from riskgap.cli._holdout import Holdout, describe
from riskgap.problems import SAAProblem

_SHOWN_VARIABLES = 20


@dataclass
class Report:
    """What a subcommand found. It may add to both forms before they are delivered."""

    lines: list[str]
    record: dict[str, Any]

    def to_json(self) -> str:
        """Return the record as strict JSON, in which an infinite number is null."""
        return json.dumps(_without_infinities(self.record), indent=2)

    def add_fitted_rows(self, fitted_to: dict[str, Any] | None) -> None:
        """Record which rows of a table the decision has seen, if that is known."""
        if fitted_to:
            self.record[_fitted_rows.KEY] = fitted_to

    def add_holdout(self, holdout: Holdout, *, is_given: bool) -> None:
        """Say which rows the result rests on. A candidate that `is_given` may have seen them."""
        unseen = " and no candidate was fitted to them" if is_given else ""
        self.record["holdout"] = {"rows_before": len(holdout.before), "rows": len(holdout.after)}
        self.lines.append(
            f"Held out: the last {describe(holdout.after)}. The result speaks of the law behind "
            f"them, if that did not change with time{unseen}."
        )


def report_bound(
    title: str, problem: SAAProblem, decision: Any, interval: GapInterval, *, risk: str, seed: int
) -> Report:
    """Return the report of a decision, the bound on its gap, and the method behind that."""
    names = problem.names()
    values = decision.tolist()
    candidate = dict(zip(names, values, strict=True)) if names else values
    return Report(
        lines=[
            f"{title}:",
            *_decision_lines(names, values),
            str(interval),
            _method_line(interval, seed),
        ],
        record={**interval.to_dict(), "risk": risk, "seed": seed, "candidate": candidate},
    )


def report_comparison(result: Comparison, *, risk: str, seed: int) -> Report:
    """Return the report of a comparison, whose record lists every pair for a program to read."""
    pairs = result.to_frame(pairs=True).reset_index().to_dict("records")
    return Report(
        lines=[*str(result).splitlines(), _method_line(result, seed)],
        record={**result.to_dict(), "pairs": pairs, "risk": risk, "seed": seed},
    )


def _decision_lines(names: list[str] | None, values: list[float]) -> list[str]:
    """Return a line for each variable or, of a long decision, for the first that are not 0."""
    labels = names or [f"x[{index}]" for index in range(len(values))]
    shown = list(zip(labels, values, strict=True))
    if len(shown) > _SHOWN_VARIABLES:
        shown = [(label, value) for label, value in shown if value != 0][:_SHOWN_VARIABLES]
    width = max((len(label) for label, _ in shown), default=0)
    lines = [f"  {label:<{width}}  {value:.6g}" for label, value in shown]
    if len(shown) < len(values):
        lines.append(f"  ... and {len(values) - len(shown)} more, which --json shows")
    return lines


def _method_line(result: GapInterval | Comparison, seed: int) -> str:
    # An exact bound needs no seed, but the candidate may have come from a sample.
    return f"Method: {result.describe_method()}, seed {seed}."


def _without_infinities(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_infinities(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_infinities(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
