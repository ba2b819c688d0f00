"""The two kinds of work in a run: evaluate a decision, and solve a replication."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_losses
from riskgap.bounds._guard import solve_halves
from riskgap.bounds._parallel import run_tasks
from riskgap.bounds._samples import Replication, Sample
from riskgap.gap import GapEstimate
from riskgap.problems import SAAProblem
from riskgap.sampling import check_no_repeats, head

T = TypeVar("T")


class Workers:
    """Evaluates samples in parallel.

    Attributes
    ----------
    refuse_repeats : bool
        Whether two samples that begin alike are an error. A plan sets this when a user's code
        draws the scenarios, since that code might ignore its random generator.
    """

    def __init__(self, n_jobs: int | None, verbose: bool = False) -> None:
        self.refuse_repeats = False
        self._n_jobs = n_jobs
        self._verbose = verbose
        self._first_rows: list[Array] = []

    def losses(self, problem: SAAProblem, x: Any, chunks: Sequence[Sample], label: str) -> Array:
        """Return the losses of the decision `x` in all chunks."""
        losses = np.empty(sum(map(len, chunks)))
        start = 0
        for part in self._run([partial(_losses, problem, x, chunk) for chunk in chunks], label):
            losses[start : start + len(part)] = part
            start += len(part)
        return losses

    def estimates(
        self, replications: Sequence[Replication], with_halves: bool = False
    ) -> Iterator[GapEstimate]:
        """Yield the gap estimate of each replication, in order, as soon as it is known."""
        calls = [partial(_estimate, replication, with_halves) for replication in replications]
        return self._run(calls, "Replications")

    def _run(self, calls: Sequence[Callable[[], tuple[T, Array]]], label: str) -> Iterator[T]:
        if not calls:
            return
        for result, first_rows in run_tasks(calls, self._n_jobs, self._verbose, label):
            if self.refuse_repeats:
                self._first_rows.append(first_rows)
            yield result
        # A short sample that repeats the start of a longer one is a repeat too.
        for size in {len(rows) for rows in self._first_rows}:
            check_no_repeats([rows[:size] for rows in self._first_rows if len(rows) >= size])


def _losses(problem: SAAProblem, x: Any, sample: Sample) -> tuple[Array, Array]:
    scenarios = sample.scenarios(problem)
    losses = check_losses(problem.losses(x, scenarios), "The candidate's losses")
    return losses, head(scenarios)


def _estimate(replication: Replication, with_halves: bool) -> tuple[GapEstimate, Array]:
    estimator = replication.estimator
    sample = replication.sample
    scenarios = sample.scenarios(estimator.problem)
    if sample.weights is None:
        estimate = estimator.estimate(scenarios)
    else:
        estimate = estimator.estimate(scenarios, sample.weights)
    if with_halves:
        estimate = solve_halves(estimator, scenarios, estimate)
    return estimate, head(scenarios)
