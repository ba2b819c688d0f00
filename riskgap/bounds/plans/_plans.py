"""Sampling plans: where the scenarios come from, and which of them serve what.

A plan fits the estimator on a fresh sample, and lists the replications to solve. It must keep
the scenarios of each replication independent of those that its estimator was fitted on.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap.bounds.plans._cost import rows_in_time
from riskgap.bounds.plans._focus import learn_focus
from riskgap.bounds.plans._fresh import draw_fresh, fit_estimator, fresh_budget, fresh_sample
from riskgap.bounds.plans._listed import rare_outcomes
from riskgap.bounds.plans._samples import (
    Draw,
    Replication,
    Rows,
    Sample,
    check_sizes,
    drawn_chunks,
    draws,
    given_chunks,
)
from riskgap.bounds.plans._tail import (
    SupportLosses,
    default_controlled_paths,
    default_n_samples,
    known_tail_share,
    support_losses,
    tail_share,
)
from riskgap.bounds.plans._workers import Workers
from riskgap.exceptions import InputError
from riskgap.gap import FreshSample, GapEstimator, has_controls, on_whole_law
from riskgap.sampling import FOCUSED_SCHEME, Focus, RareOutcomes, Streams, without_focus
from riskgap.solvers import current_budget

DEFAULT_FRESH = 20_000
# A path costs a solve for each stage, and no tree grows with the number of paths.
_DEFAULT_PATHS = 2_000
_FRESH_PER_PATH = 2
# Under a time limit, the default numbers of paths shrink to fit these shares of it.
_FRESH_SHARE_OF_TIME = 0.1
_PATHS_SHARE_OF_TIME = 0.3
_FEWEST_PATHS = 16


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
    fresh : tuple of Draw
        The chunks of the fresh sample, if it was drawn.
    streams : Streams or None
        The run's streams just before those of the replications were taken.
    """

    estimator: GapEstimator
    replications: list[Replication]
    fresh_losses: Array
    tail_share: float = 1.0
    support: SupportLosses | None = None
    notes: tuple[str, ...] = ()
    fresh: tuple[Draw, ...] = ()
    streams: Streams | None = None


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

    A `guarded` run draws the rare outcomes that the law lists on purpose. It also gives a fresh
    sample to the mean, which has no statistic to fit, because the guard looks there for scenarios
    that the replications missed.
    """

    n_replications: int
    n_samples: int | None
    n_fresh: int | None
    n_third: int
    sampling: str
    guarded: bool = False

    def prepare(self, estimator: GapEstimator, streams: Streams, workers: Workers) -> Schedule:
        estimator.check_options()
        problem = estimator.problem
        law = problem.law()
        scheme = without_focus(self.sampling)
        law.check_scheme(scheme)
        check_sizes(problem, self.n_samples or 0, self.n_replications, self.n_fresh or 0)
        workers.watch(law, streams)

        estimator = estimator.completed(streams.seed("candidate"))
        candidate = estimator.check()
        n, n_fresh = self._sizes(estimator, candidate)
        rare = None
        if self.guarded and estimator.takes_weights():
            rare = rare_outcomes(problem, [candidate], n or default_n_samples(1.0))
        with fresh_budget() as budget:
            fresh = draw_fresh(
                problem, [candidate], n_fresh, scheme, rare, streams, workers, budget
            )
        third = drawn_chunks(problem, streams, "third", self.n_third, scheme)
        fit_estimator(estimator, fresh.for_estimator(estimator), _third(estimator, third, workers))

        # The smaller the samples, the more the guard needs to see what they missed.
        largest = max(n_fresh, DEFAULT_FRESH) if self.guarded else n_fresh
        support = None
        # A control variate has looked at all outcomes of each stage, and noisy losses add nothing.
        if not has_controls(problem, estimator.risk, candidate):
            support = support_losses(problem, candidate, largest)
        fresh_losses = fresh.drawn[0]
        share = tail_share(estimator.tail_risk, fresh_losses, support)
        n = n or default_n_samples(share)
        focus = None
        if self.sampling == FOCUSED_SCHEME:
            focus = learn_focus(estimator, fresh.chunks, fresh_losses)
        if estimator.needs_pilot:
            pilot = Streams(streams.seed("third")).next("pilot", self.n_third or n)
            with fresh_budget():
                estimator.fit_pilot(law.sample_stream(pilot, scheme))
        return Schedule(
            estimator,
            self._replications(estimator, streams, workers, n, focus, rare),
            fresh_losses,
            share,
            support,
            tuple(law.notes(scheme)),
            tuple(fresh.chunks),
            streams,
        )

    def extend(
        self, schedule: Schedule, estimator: GapEstimator, streams: Streams, workers: Workers
    ) -> Schedule:
        first = schedule.replications[0].sample
        if schedule.streams is None or not isinstance(first, Draw):
            return self.prepare(estimator, streams, workers)
        replications = self._replications(
            schedule.estimator, schedule.streams, workers, len(first), first.focus, first.rare
        )
        return replace(schedule, replications=replications)

    def _sizes(self, estimator: GapEstimator, candidate: Any) -> tuple[int | None, int]:
        """Return n and m. An n of None is left until the fresh sample has shown the tail."""
        n, default_fresh = self.n_samples, DEFAULT_FRESH
        if estimator.trees is not None:
            n, default_fresh = self._numbers_of_paths(estimator, candidate)
        requested = self.n_fresh or (default_fresh if self.guarded else None)
        return n, _fresh_size(estimator, requested, default_fresh)

    def _numbers_of_paths(self, estimator: GapEstimator, policy: Any) -> tuple[int, int]:
        if self.n_samples is not None:
            return self.n_samples, _FRESH_PER_PATH * max(self.n_samples, _DEFAULT_PATHS)
        problem, risk, k = estimator.problem, estimator.risk, self.n_replications
        n = max(default_n_samples(known_tail_share(risk)), _DEFAULT_PATHS)
        n_fresh = _FRESH_PER_PATH * n
        controlled = risk if has_controls(problem, risk, policy) else None
        if controlled is not None:
            n = default_controlled_paths(risk)
        seconds = current_budget().seconds_left()
        n_fresh = rows_in_time(problem, [policy], _FRESH_SHARE_OF_TIME * seconds, n_fresh)
        n = rows_in_time(problem, [policy], _PATHS_SHARE_OF_TIME * seconds, n * k, controlled) // k
        return max(n, _FEWEST_PATHS), max(n_fresh, _FEWEST_PATHS)

    def _replications(
        self,
        estimator: GapEstimator,
        streams: Streams,
        workers: Workers,
        n: int,
        focus: Focus | None,
        rare: RareOutcomes | None,
    ) -> list[Replication]:
        """List the replications. `streams` stay as they are, so that the list can be extended."""
        k = self.n_replications
        problem = estimator.problem
        check_sizes(problem, n, k)
        streams = copy.deepcopy(streams)
        samples = draws(problem, streams, "replication", [n] * k, self.sampling, focus, rare)
        return list(map(Replication, estimator.replicas(k, streams, workers.verbose), samples))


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
        exact = on_whole_law(estimator)
        scenarios, probabilities = exact.support()
        exact.fit(scenarios)
        replication = Replication(exact, Rows(scenarios, weights=probabilities))
        notes = tuple(exact.problem.law().notes("iid"))
        return Schedule(exact, [replication], fresh_losses=np.empty(0), notes=notes)


def _fresh_size(estimator: GapEstimator, requested: int | None, default: int) -> int:
    if not estimator.needs_fresh:
        return 0
    # The mean has no statistic to fit, so a fresh sample would go to waste.
    return requested or (1 if estimator.tail_risk.is_neutral() else default)


def _fresh_rows(estimator: GapEstimator, requested: int | None, n_rows: int) -> int:
    """Return how many of the given rows the fresh sample gets: by default a quarter."""
    return _fresh_size(estimator, requested, default=max(n_rows // 4, 1))


def _shuffled_rows(estimator: GapEstimator, X: Any, streams: Streams) -> Array:
    estimator.check()
    rows = estimator.problem.as_scenarios(X)
    return streams.next("shuffle").generator().permutation(rows)


def _third(
    estimator: GapEstimator, chunks: Sequence[Sample], workers: Workers
) -> FreshSample | None:
    if not chunks:
        return None
    losses = workers.losses(estimator.problem, estimator.check(), chunks, "Third sample")
    return fresh_sample(estimator, chunks, losses)


def _schedule_on_rows(
    estimator: GapEstimator, samples: Sequence[Sample], fresh: Array, third: Array, workers: Workers
) -> Schedule:
    chunks = given_chunks(fresh)
    fresh_losses = workers.losses(estimator.problem, estimator.check(), chunks, "Fresh sample")
    sample = fresh_sample(estimator, chunks, fresh_losses)
    fit_estimator(estimator, sample, _third(estimator, given_chunks(third), workers))
    estimator.fit_pilot(third if len(third) else fresh)
    replications = [Replication(estimator, sample) for sample in samples]
    return Schedule(
        estimator, replications, fresh_losses, tail_share(estimator.tail_risk, fresh_losses)
    )
