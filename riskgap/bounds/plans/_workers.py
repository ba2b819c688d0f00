"""The two kinds of work in a run: evaluate a decision, and solve a replication."""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_losses
from riskgap.bounds.guard._rivals import solve_halves
from riskgap.bounds.plans._parallel import run_tasks
from riskgap.bounds.plans._samples import Replication, Sample
from riskgap.gap import GapEstimate
from riskgap.problems import SAAProblem
from riskgap.sampling import check_no_repeats, head

T = TypeVar("T")


class RepeatCheck:
    """The first rows of each drawn sample, to catch a sampler that ignores its generator."""

    def __init__(self) -> None:
        self.is_on = False
        # A stream may be drawn twice, as when an interrupted run goes on. That is no repeat.
        self._first_rows: dict[Any, Array] = {}

    def record(self, sample: Sample, first_rows: Array) -> None:
        """Remember how a sample begins."""
        if self.is_on:
            self._first_rows[getattr(sample, "stream", sample)] = first_rows

    def check(self) -> None:
        """Raise `InputError` if two of the recorded samples begin alike."""
        heads = self._first_rows.values()
        # A short sample that repeats the start of a longer one is a repeat too.
        for size in {len(rows) for rows in heads}:
            check_no_repeats([rows[:size] for rows in heads if len(rows) >= size])


class Workers:
    """Evaluates samples in parallel."""

    def __init__(
        self, n_jobs: int | None, verbose: bool = False, repeats: RepeatCheck | None = None
    ) -> None:
        self._n_jobs = n_jobs
        self._verbose = verbose
        self._repeats = repeats or RepeatCheck()

    @property
    def refuse_repeats(self) -> bool:
        """Whether two samples that begin alike are an error.

        A plan sets this when a user's code draws the scenarios, since that code might ignore its
        random generator.
        """
        return self._repeats.is_on

    @refuse_repeats.setter
    def refuse_repeats(self, is_on: bool) -> None:
        self._repeats.is_on = is_on

    def losses(self, problem: SAAProblem, x: Any, chunks: Sequence[Sample], label: str) -> Array:
        """Return the losses of the decision `x` in all chunks."""
        return self.losses_of_each(problem, [x], chunks, label)[0]

    def losses_of_each(
        self, problem: SAAProblem, decisions: Sequence[Any], chunks: Sequence[Sample], label: str
    ) -> Array:
        """Return a row for each decision, with its losses in the scenarios of all chunks."""
        losses = np.empty((len(decisions), sum(map(len, chunks))))
        calls = [partial(_losses, problem, decisions, chunk) for chunk in chunks]
        start = 0
        for part in self._run(calls, chunks, label):
            losses[:, start : start + part.shape[1]] = part
            start += part.shape[1]
        return losses

    def estimates(
        self, replications: Sequence[Replication], with_halves: bool = False
    ) -> Generator[GapEstimate, None, None]:
        """Yield the gap estimate of each replication, in order, as soon as it is known."""
        calls = [partial(_estimate, replication, with_halves) for replication in replications]
        samples = [replication.sample for replication in replications]
        return self._run(calls, samples, "Replications")

    def _run(
        self, calls: Sequence[Callable[[], tuple[T, Array]]], samples: Sequence[Sample], label: str
    ) -> Generator[T, None, None]:
        if calls:
            results = run_tasks(calls, self._n_jobs, self._verbose, label)
            for (result, first_rows), sample in zip(results, samples, strict=True):
                self._repeats.record(sample, first_rows)
                yield result
        self._repeats.check()


def _losses(problem: SAAProblem, decisions: Sequence[Any], sample: Sample) -> tuple[Array, Array]:
    scenarios = sample.scenarios(problem)
    rows = [check_losses(problem.losses(x, scenarios), "The candidate's losses") for x in decisions]
    return np.array(rows), head(scenarios)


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
