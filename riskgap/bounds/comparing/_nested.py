"""Policies under nested risk: their values on a small tree, or their proven limits."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import drop_weightless
from riskgap.bounds.comparing._evidence import Contest
from riskgap.bounds.plans._samples import given_chunks
from riskgap.exceptions import InputError
from riskgap.problems.multistage import (
    NestedOnPaths,
    check_can_be_proven,
    has_few_paths,
    proven_limits,
)
from riskgap.risk import Nested


def check_nested_contest(
    problem: Any, risk: Nested, named: Mapping[Any, Any], procedure: str
) -> None:
    """Raise `InputError`, before any training, unless these candidates can be compared."""
    if procedure not in ("auto", "exact"):
        raise InputError(
            "No sample of paths bounds nested risk. Use compare without X, a procedure, sizes or "
            "a sampling scheme: its limits are certain."
        )
    if has_few_paths(problem, risk):
        return
    for name, candidate in named.items():
        try:
            check_can_be_proven(problem, risk, candidate)
        except InputError as error:
            raise type(error)(f"{name}: {error}") from error


def nested_risks(contest: Contest) -> tuple[Array, Array, int]:
    """Return a lower and an upper limit on each policy's risk, and the number of paths followed."""
    job: tuple[Any, Any] = (contest.problem, contest.risk)
    if not has_few_paths(*job):
        lows, highs, _ = np.transpose([proven_limits(*job, own) for own in contest.decisions])
        return lows, highs, 0
    paths, probabilities = drop_weightless(*contest.problem.support())
    on_paths = NestedOnPaths(*job, paths, probabilities)
    losses = contest.losses(given_chunks(paths), "All scenarios")
    risks = np.array([on_paths.value(own, probabilities) for own in losses])
    return risks, risks, len(paths)
