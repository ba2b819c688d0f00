"""Sampling plans: where the scenarios come from, and which of them serve what.

A plan fits the estimator on a fresh sample, and lists the replications to solve. It must keep
the scenarios of each replication independent of those that its estimator was fitted on.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap.bounds.plans._focus import learn_focus
from riskgap.bounds.plans._samples import (
    Draw,
    Replication,
    Rows,
    Sample,
    drawn_chunks,
    draws,
    given_chunks,
)
from riskgap.bounds.plans._tail import SupportLosses, default_n_samples, support_losses, tail_share
from riskgap.bounds.plans._workers import Workers
from riskgap.exceptions import InputError
from riskgap.gap import GapEstimator, PlugInGap
from riskgap.problems import SAAProblem
from riskgap.sampling import (
    FOCUSED_SCHEME,
    Focus,
    Streams,
    check_responds_to_generator,
    without_focus,
)

DEFAULT_FRESH = 20_000


@dataclass(frozen=True, eq=False)
class Schedule:
    """What a plan has prepared.

    Attributes
    ----------
    estimator : GapEstimator
        The fitted estimator that the procedure reports.
    replications : list of Replication
        The sample problems to solve. Each names its own estimator, as a rule the same one.
    fresh_losses : ndarray
        The candidate's losses in the fresh sample.
    tail_share : float
        The share of the scenarios that carry the risk, as far as it is known before solving.
    support : SupportLosses or None
        The candidate's losses on the whole support, if that is small and is what was sampled.
    notes : tuple of str
        What the user should know about the law, for the interval's notes.
    """

    estimator: GapEstimator
    replications: list[Replication]
    fresh_losses: Array
    tail_share: float = 1.0
    support: SupportLosses | None = None
    notes: tuple[str, ...] = ()


class SamplingPlan(ABC):
    """The contract of a plan."""

    @abstractmethod
    def prepare(self, estimator: GapEstimator, streams: Streams, workers: Workers) -> Schedule:
        """Fit `estimator`, which is the run's own copy, and list the replications."""

    def extend(
        self, schedule: Schedule, estimator: GapEstimator, streams: Streams, workers: Workers
    ) -> Schedule:
        """Return what `prepare` would, given the `schedule` for another number of replications."""
        return self.prepare(estimator, streams, workers)


@dataclass(frozen=True)
class IndependentDraws(SamplingPlan):
    """Draws every sample from the problem, each from a random stream of its own.

    The mean has no statistic to fit. It gets a fresh sample only if the run is `guarded`, because
    the guard looks there for scenarios that the replications missed.
    """

    n_replications: int
    n_samples: int | None
    n_fresh: int | None
    n_third: int
    sampling: str
    guarded: bool = False

    @property
    def _plain_scheme(self) -> str:
        return without_focus(self.sampling)

    def prepare(self, estimator: GapEstimator, streams: Streams, workers: Workers) -> Schedule:
        candidate = estimator.check()
        problem = estimator.problem
        law = problem.law()
        law.check_scheme(self._plain_scheme)
        if law.opaque:
            check_responds_to_generator(law, streams)
            workers.refuse_repeats = True

        requested = self.n_fresh or (DEFAULT_FRESH if self.guarded else None)
        n_fresh = _fresh_size(estimator, requested, DEFAULT_FRESH)
        fresh, third = self._samples_to_fit(problem, streams, n_fresh)
        fresh_losses = _fit_estimator(estimator, fresh, third, workers)

        # The smaller the samples, the more the guard needs to see what they missed.
        budget = max(n_fresh, DEFAULT_FRESH) if self.guarded else n_fresh
        support = support_losses(problem, candidate, budget)
        share = tail_share(estimator.risk, fresh_losses, support)
        n = self.n_samples or default_n_samples(share)
        focus = None
        if self.sampling == FOCUSED_SCHEME:
            focus = learn_focus(estimator, [chunk.stream for chunk in fresh], fresh_losses)
        replications = self._replications(estimator, streams, n, focus)
        if estimator.needs_pilot:
            pilot = Streams(streams.seed("third")).next("pilot", self.n_third or n)
            estimator.fit_pilot(law.sample_stream(pilot, self._plain_scheme))
        notes = tuple(law.notes(self._plain_scheme))
        return Schedule(estimator, replications, fresh_losses, share, support, notes)

    def extend(
        self, schedule: Schedule, estimator: GapEstimator, streams: Streams, workers: Workers
    ) -> Schedule:
        fitted = schedule.estimator
        # These samples are not drawn again, but the replications' streams must come after theirs.
        self._samples_to_fit(fitted.problem, streams, len(schedule.fresh_losses))
        first = schedule.replications[0].sample
        assert isinstance(first, Draw)
        replications = self._replications(fitted, streams, len(first), first.focus)
        return replace(schedule, replications=replications)

    def _samples_to_fit(
        self, problem: SAAProblem, streams: Streams, n_fresh: int
    ) -> tuple[list[Draw], list[Draw]]:
        fresh = drawn_chunks(problem, streams, "fresh", n_fresh, self._plain_scheme)
        third = drawn_chunks(problem, streams, "third", self.n_third, self._plain_scheme)
        return fresh, third

    def _replications(
        self, estimator: GapEstimator, streams: Streams, n: int, focus: Focus | None
    ) -> list[Replication]:
        k = self.n_replications
        limits.check("MAX_SAMPLE_VALUES", n * k, "The number of scenarios in all replications")
        samples = draws(estimator.problem, streams, "replication", [n] * k, self.sampling, focus)
        return [Replication(estimator, sample) for sample in samples]


@dataclass(frozen=True, eq=False)
class DisjointParts(SamplingPlan):
    """Shuffles the rows of `X`, and cuts them into replications, a fresh sample and a third."""

    X: Any
    n_replications: int
    n_samples: int | None
    n_fresh: int | None
    n_third: int

    def prepare(self, estimator: GapEstimator, streams: Streams, workers: Workers) -> Schedule:
        rows = _shuffled_rows(estimator, self.X, streams)
        n, n_fresh = self._sizes(estimator, len(rows))
        ends = np.cumsum([n] * self.n_replications + [n_fresh, self.n_third])
        *parts, fresh, third, _unused = np.split(rows, ends)
        samples = [Rows(part) for part in parts]
        return _schedule_on_rows(estimator, samples, fresh, third, workers)

    def _sizes(self, estimator: GapEstimator, n_rows: int) -> tuple[int, int]:
        """Return the rows of one replication, and those of the fresh sample."""
        k = self.n_replications
        available = n_rows - self.n_third
        n_fresh = _fresh_rows(estimator, self.n_fresh, n_rows)
        if self.n_samples and self.n_fresh is None:
            n_fresh = min(n_fresh, 1)  # The replications come first, and one row is enough.
        n = self.n_samples or max((available - n_fresh) // k, 2)
        if k * n + n_fresh > available:
            n_fitting = n_fresh + self.n_third
            n_that_fit = (available - n_fresh) // n
            remedy = f" There is room for {n_that_fit} replications." if n_that_fit >= 2 else ""
            raise InputError(
                f"X has {n_rows} scenarios, and {k * n + n_fitting} are needed: {k} times "
                f"n_samples = {n}, and {n_fitting} more to fit the statistic.{remedy}"
            )
        if estimator.needs_fresh and self.n_fresh is None:
            n_fresh = available - k * n
        return n, n_fresh


@dataclass(frozen=True, eq=False)
class Bags(SamplingPlan):
    """Sets some rows of `X` aside as the fresh sample, and resamples the others into bags."""

    X: Any
    n_bags: int
    n_samples: int | None
    n_fresh: int | None
    replace: bool

    def prepare(self, estimator: GapEstimator, streams: Streams, workers: Workers) -> Schedule:
        rows = _shuffled_rows(estimator, self.X, streams)
        n_kept = len(rows) - _fresh_rows(estimator, self.n_fresh, len(rows))
        size = self._bag_size(len(rows), n_kept)
        kept, fresh = np.split(rows, [n_kept])
        rng = streams.next("replication").generator()
        bags = [
            Rows(kept, rng.choice(n_kept, size, replace=self.replace)) for _ in range(self.n_bags)
        ]
        return _schedule_on_rows(estimator, bags, fresh, rows[:0], workers)

    def _bag_size(self, n_rows: int, n_kept: int) -> int:
        size = self.n_samples or (n_kept if self.replace else n_kept // 2)
        # Without replacement, bags of all the rows would all be the same.
        largest = n_kept if self.replace else n_kept - 1
        if not 2 <= size <= largest:
            raise InputError(
                f"X has {n_rows} scenarios, of which {max(n_kept, 0)} remain after the fresh "
                f"sample: too few for bags of {max(size, 2)}."
            )
        limits.check(
            "MAX_SAMPLE_VALUES",
            size * self.n_bags,
            "The number of rows in all bags",
            "Lower n_samples, or use MRP on so much data.",
        )
        return size


class WholeSupport(SamplingPlan):
    """One replication that holds every scenario with its probability."""

    def prepare(self, estimator: GapEstimator, streams: Streams, workers: Workers) -> Schedule:
        # On the law itself the plug-in value is the true risk, so no fresh sample is needed.
        exact = PlugInGap(estimator.problem, estimator.risk, estimator.candidate).fit()
        scenarios, probabilities = exact.problem.support()
        replication = Replication(exact, Rows(scenarios, weights=probabilities))
        notes = tuple(exact.problem.law().notes("iid"))
        return Schedule(exact, [replication], fresh_losses=np.empty(0), notes=notes)


def _fresh_size(estimator: GapEstimator, requested: int | None, default: int) -> int:
    if not estimator.needs_fresh:
        return 0
    # The mean has no statistic to fit, so a fresh sample would go to waste.
    return requested or (1 if estimator.risk.is_neutral() else default)


def _fresh_rows(estimator: GapEstimator, requested: int | None, n_rows: int) -> int:
    """Return how many of the given rows the fresh sample gets: by default a quarter."""
    return _fresh_size(estimator, requested, default=max(n_rows // 4, 1))


def _shuffled_rows(estimator: GapEstimator, X: Any, streams: Streams) -> Array:
    estimator.check()
    rows = estimator.problem.as_scenarios(X)
    return streams.next("shuffle").generator().permutation(rows)


def _fit_estimator(
    estimator: GapEstimator, fresh: Sequence[Sample], third: Sequence[Sample], workers: Workers
) -> Array:
    """Fit the estimator to these chunks, and return the candidate's losses in the fresh ones."""
    candidate = estimator.check()
    fresh_losses = workers.losses(estimator.problem, candidate, fresh, "Fresh sample")
    third_losses = workers.losses(estimator.problem, candidate, third, "Third sample")
    estimator.fit_losses(fresh_losses, third_losses if third else None)
    return fresh_losses


def _schedule_on_rows(
    estimator: GapEstimator, samples: Sequence[Sample], fresh: Array, third: Array, workers: Workers
) -> Schedule:
    fresh_losses = _fit_estimator(estimator, given_chunks(fresh), given_chunks(third), workers)
    estimator.fit_pilot(third if len(third) else fresh)
    replications = [Replication(estimator, sample) for sample in samples]
    return Schedule(estimator, replications, fresh_losses, tail_share(estimator.risk, fresh_losses))
