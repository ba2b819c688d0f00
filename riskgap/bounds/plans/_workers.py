"""The two kinds of work in a run: evaluate a decision, and solve a replication."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_losses
from riskgap.bounds.plans._parallel import n_workers, run_tasks
from riskgap.bounds.plans._samples import Replication, Sample
from riskgap.gap import GapEstimate, GapEstimator
from riskgap.problems import SAAProblem
from riskgap.sampling import (
    Distribution,
    Streams,
    check_no_repeats,
    check_responds_to_generator,
    head,
)
from riskgap.solvers import Budget, NoBoundInTime, budget_share, current_budget

Refinement: TypeAlias = Callable[[GapEstimator, Array, GapEstimate], GapEstimate]
"""Further work on a replication's scenarios, which adds to its estimate."""

T = TypeVar("T")


class RepeatCheck:
    """The first rows of each drawn sample, to catch a sampler that ignores its generator."""

    def __init__(self) -> None:
        self.is_on = False
        # A stream may be drawn twice, as when an interrupted run goes on. That is no repeat.
        self._first_rows: dict[Any, Array] = {}

    def record(self, sample: Sample, first_rows: Array) -> None:
        """Remember how a sample begins."""
        if self.is_on and len(first_rows):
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
        self.verbose = verbose
        self._repeats = repeats or RepeatCheck()

    def watch(self, law: Distribution, streams: Streams) -> None:
        """Refuse a sampler of the user's that ignores its generator, now or in a later sample."""
        if law.opaque:
            check_responds_to_generator(law, streams)
            self._repeats.is_on = True

    def losses(self, problem: SAAProblem, x: Any, chunks: Sequence[Sample], label: str) -> Array:
        """Return the losses of the decision `x` in all chunks."""
        return self.losses_of_each(problem, [x], chunks, label)[0]

    def losses_of_each(
        self,
        problem: SAAProblem,
        decisions: Sequence[Any],
        chunks: Sequence[Sample],
        label: str,
        until: Budget | None = None,
    ) -> Array:
        """Return a row for each decision, with its losses in the scenarios of all chunks."""
        functions = [partial(problem.losses, x) for x in decisions]
        return self.evaluate(problem, functions, chunks, label, until)

    def evaluate(
        self,
        problem: SAAProblem,
        functions: Sequence[Callable[[Array], Array]],
        chunks: Sequence[Sample],
        label: str,
        until: Budget | None = None,
        n_needed: int = 1,
    ) -> Array:
        """Return a row for each function, with its values in the scenarios of all chunks.

        Once `until` is spent, the chunks after the first `n_needed` are left out.
        """
        losses = np.empty((len(functions), sum(map(len, chunks))))
        batch = len(chunks) if _is_endless(until) else n_workers(self._n_jobs)
        end = 0
        for first in range(0, len(chunks), batch or 1):
            if until is not None and until.is_spent() and first >= n_needed:
                until.record(label.lower())
                break
            part = chunks[first : first + batch]
            calls = [partial(_values, problem, functions, chunk) for chunk in part]
            for rows in self._run(calls, part, label):
                losses[:, end : end + rows.shape[1]] = rows
                end += rows.shape[1]
        return losses[:, :end]

    def estimates(
        self,
        replications: Sequence[Replication],
        refine: Refinement | None = None,
        n_needed: int = 0,
        n_sharing: int = 0,
    ) -> Generator[GapEstimate, None, None]:
        """Yield the gap estimate of each replication, in order, as soon as it is known.

        Under a limit, the first `n_sharing` share the budget equally, and the first `n_needed` run
        even if it is spent. The later ones count only if they end in time.
        """
        at_once = n_workers(self._n_jobs)
        n_waves = math.ceil(n_sharing / at_once)
        calls = [
            partial(_on_share, each, refine, 1 / (n_waves - index // at_once), index < n_needed)
            if index < n_sharing
            else partial(_if_in_time, each, refine)
            for index, each in enumerate(replications)
        ]
        is_late = False
        samples = [replication.sample for replication in replications]
        for estimate in self._run(calls, samples, "Replications"):
            # The tasks that are left return at once, which spares joblib from ending its workers.
            is_late = is_late or estimate is None
            if estimate is not None and not is_late:
                yield estimate

    def _run(
        self, calls: Sequence[Callable[[], tuple[T, Array]]], samples: Sequence[Sample], label: str
    ) -> Generator[T, None, None]:
        if calls:
            results = run_tasks(calls, self._n_jobs, self.verbose, label)
            for (result, first_rows), sample in zip(results, samples, strict=True):
                self._repeats.record(sample, first_rows)
                yield result
        self._repeats.check()


def replicate(
    replication: Replication, refine: Refinement | None = None
) -> tuple[GapEstimate, Array]:
    """Call the estimator's `estimate` on one sample. Return that, and how the sample begins."""
    estimator = replication.estimator
    sample = replication.sample
    scenarios = sample.scenarios(estimator.problem)
    weights = sample.weights
    options = {} if weights is None else {"sample_weight": weights}
    estimate = estimator.estimate(scenarios, **options)
    if estimator.overrides("score"):
        estimate = replace(estimate, gap=float(estimator.score(scenarios, **options)))
    if sample.n_listed:
        estimate = replace(estimate, n_listed=sample.n_listed)
    if refine is not None:
        estimate = refine(estimator, scenarios, estimate)
    return estimate, head(scenarios)


def _on_share(
    replication: Replication, refine: Refinement | None, share: float, is_needed: bool
) -> tuple[GapEstimate | None, Array]:
    if not is_needed and current_budget().is_spent():
        return None, np.empty(0)
    with budget_share(share):
        return replicate(replication, refine)


def _if_in_time(
    replication: Replication, refine: Refinement | None
) -> tuple[GapEstimate | None, Array]:
    """Return no estimate in place of one that the end of the run's budget would spoil."""
    budget = current_budget()
    try:
        if not budget.is_spent():
            estimate, first_rows = replicate(replication, refine)
            if estimate.solution.status == "optimal" or not budget.is_spent():
                return estimate, first_rows
    except NoBoundInTime:
        if not budget.is_spent():
            raise  # It was the solve's own time limit.
    return None, np.empty(0)


def _is_endless(budget: Budget | None) -> bool:
    return budget is None or min(budget.max_seconds, budget.max_work) == math.inf


def _values(
    problem: SAAProblem, functions: Sequence[Callable[[Array], Array]], sample: Sample
) -> tuple[Array, Array]:
    scenarios = sample.scenarios(problem)
    rows = [check_losses(function(scenarios), "The candidate's losses") for function in functions]
    return np.array(rows), head(scenarios)
