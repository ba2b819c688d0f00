"""The common scenarios on which candidates are scored: drawn samples, or batches of a history."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap.bounds.comparing._limits import Score, Scorer, upper_limit
from riskgap.bounds.guard._contradiction import BEYOND_CHANCE, contradictions
from riskgap.bounds.guard._dependence import MAX_TESTED_ROWS, short_batches, shuffled_series
from riskgap.bounds.guard._diagnostics import heavy_tail_warnings, size_for_tail, thin_tail_warning
from riskgap.bounds.guard._effects import unseen_tail
from riskgap.bounds.guard._heavy_tails import pareto_index
from riskgap.bounds.plans._cost import rows_in_time
from riskgap.bounds.plans._fresh import draw_fresh
from riskgap.bounds.plans._listed import rare_outcomes
from riskgap.bounds.plans._samples import draws, given_chunks
from riskgap.bounds.plans._tail import default_n_samples, known_tail_share, tail_share
from riskgap.bounds.plans._workers import Workers
from riskgap.bounds.procedures._base import NEEDED_IN_TIME
from riskgap.bounds.procedures._crossfit import cut_batches, remedy_for_batches
from riskgap.exceptions import ConvergenceWarning, RiskGapWarning
from riskgap.problems import MultistageProblem, SAAProblem
from riskgap.risk import RiskStatistic
from riskgap.sampling import Streams
from riskgap.solvers import Budget

Problem: TypeAlias = SAAProblem | MultistageProblem

# Few large samples leave little bias. With fewer still, Student's quantile grows fast at the high
# level of each pair.
DEFAULT_REPLICATIONS = 16
SMALLEST_DEFAULT_SAMPLE = 2048
DEFAULT_FRESH = 20_000
DEFAULT_ROWS = DEFAULT_REPLICATIONS * SMALLEST_DEFAULT_SAMPLE + DEFAULT_FRESH
# Under a time limit, the default sizes shrink to fit this share of it.
_SHARE_OF_TIME = 0.8
_SMALLEST_SAMPLE = 4


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the scenarios showed. The lists have an entry for each candidate.

    Attributes
    ----------
    scores : list of list of Score
        A candidate's score on each sample.
    losses : ndarray of shape (n_candidates, n_scenarios)
        Its losses in all those samples.
    unseen_tails : list of float
        The part of its risk that only the fresh sample showed.
    refuted : list of bool
        Whether the samples put its risk below what training has proved.
    weights : ndarray or None
        The probabilities of the scenarios of each sample, if they differ.
    n_samples, n_fresh : int
    warnings : list of RiskGapWarning
    """

    scores: list[list[Score]]
    losses: Array
    unseen_tails: list[float]
    refuted: list[bool]
    weights: Array | None
    n_samples: int
    n_fresh: int
    warnings: list[RiskGapWarning]


@dataclass(frozen=True, eq=False)
class Contest:
    """Checked decisions, and the means to evaluate them.

    Attributes
    ----------
    proven_risks : sequence of float
        A lower bound on each decision's risk, where training has given one.
    clock : Budget
        It is never put in force, since a loss that a limit left too high would flatter the rivals.
    """

    problem: Problem
    risk: RiskStatistic
    names: Sequence[Any]
    decisions: Sequence[Any]
    proven_risks: Sequence[float]
    streams: Streams
    workers: Workers
    clock: Budget

    def on_draws(
        self,
        n_replications: int,
        n_samples: int | None,
        n_fresh: int | None,
        sampling: str,
        guard: bool,
    ) -> Evidence:
        """Score all decisions on the same independent samples, with one fresh sample."""
        problem, decisions = self.problem, self.decisions
        problem.law().check_scheme(sampling)
        self.workers.watch(problem.law(), self.streams)

        # The mean has no statistic to fit, but the guard looks for rare losses in this sample.
        n, m = self._sizes_in_time(n_replications, n_samples, n_fresh)
        rare = None
        if guard:
            seconds = self.clock.seconds_left()
            rare = rare_outcomes(problem, decisions, n or SMALLEST_DEFAULT_SAMPLE, seconds)
        fresh = draw_fresh(problem, decisions, m, sampling, rare, self.streams, self.workers)
        share = self._thinnest_tail(fresh.drawn)
        n = n or _power_of_two(max(default_n_samples(share), SMALLEST_DEFAULT_SAMPLE))
        check_n_losses(len(decisions), n_replications, n)
        sizes = [n] * n_replications
        samples = draws(problem, self.streams, "replication", sizes, sampling, rare=rare)
        losses = self.workers.losses_of_each(
            problem, decisions, samples, "Replications", self.clock, NEEDED_IN_TIME
        )

        weights = samples[0].weights
        by_sample = losses.reshape(len(decisions), -1, n)
        drawn = by_sample[:, :, : n - samples[0].n_listed].reshape(len(decisions), -1)
        scorers = [Scorer(self.risk, own, fresh.weights) for own in fresh.whole]
        scores = [
            [scorer.score(part, weights) for part in own]
            for scorer, own in zip(scorers, by_sample, strict=True)
        ]
        tails = list(map(self._unseen_tail, scorers, fresh.drawn, drawn))
        refutations = [
            self._contradictions(index, scores[index], weights, tails[index], drawn[index])
            for index in range(len(decisions))
        ]

        found = self._thin_tail_warnings(n, m, min(share, self._thinnest_tail(drawn)))
        if problem.law().support_size() is None:  # A finite law has every moment.
            found += self._heavy_tail_warnings(scorers, np.hstack([drawn, fresh.drawn]))
        found += [warning for own in refutations for warning in own]
        if self.clock.cut_short:
            message = (
                f"The budget cut the comparison short, to {by_sample.shape[1]} samples of {n:,} "
                "scenarios. The limits are valid, but wider. Raise time_budget."
            )
            found.append(ConvergenceWarning(message))
        return Evidence(scores, losses, tails, list(map(bool, refutations)), weights, n, m, found)

    def on_batches(self, X: Any, n_batches: int, shuffle: bool) -> Evidence:
        """Score all decisions on each batch of `X`, with statistics from the other batches."""
        rows = self.problem.as_scenarios(X)
        batches = cut_batches(len(rows), n_batches, self.streams if shuffle else None)
        losses = self.losses(given_chunks(rows), "Candidates' losses")
        scores = [
            [Scorer(self.risk, np.delete(own, batch)).score(own[batch]) for batch in batches]
            for own in losses
        ]
        n = min(map(len, batches))
        share = self._thinnest_tail(losses)
        needed = size_for_tail(share)
        found = _order_warnings(losses, n_batches, shuffle)[:1]
        if n < needed:
            remedy = remedy_for_batches(needed, len(rows), n_batches)
            found.append(thin_tail_warning(n, share, remedy))
        found += self._heavy_tail_warnings([Scorer(self.risk, own) for own in losses], losses)
        count = len(losses)
        return Evidence(scores, losses, [0.0] * count, [False] * count, None, n, 0, found)

    def losses(self, chunks: Sequence[Any], label: str) -> Array:
        """Return a row for each decision, with its losses in the scenarios of all chunks."""
        return self.workers.losses_of_each(self.problem, self.decisions, chunks, label)

    def rows_in_time(self, wanted: int) -> int:
        """Return in how many scenarios, up to `wanted`, all decisions can still be evaluated."""
        seconds = _SHARE_OF_TIME * self.clock.seconds_left()
        return rows_in_time(self.problem, self.decisions, seconds, wanted)

    def _sizes_in_time(
        self, n_replications: int, n_samples: int | None, n_fresh: int | None
    ) -> tuple[int | None, int]:
        """Return n and m. An n of None is left until the fresh sample has shown the tail."""
        if self.clock.max_seconds == math.inf:
            return n_samples, n_fresh or DEFAULT_FRESH
        n = n_samples or default_n_samples(known_tail_share(self.risk))
        n = n_samples or _power_of_two(max(n, SMALLEST_DEFAULT_SAMPLE))
        m = n_fresh or DEFAULT_FRESH
        wanted = n_replications * n + m
        share = self.rows_in_time(wanted) / wanted
        if share >= 1:
            return n_samples, m
        self.clock.record("size of the samples", "time")
        n = min(max(_power_of_two(int(share * n) + 1) // 2, _SMALLEST_SAMPLE), n)
        return n, min(max(int(share * m), n), m)

    def _unseen_tail(self, scorer: Scorer, fresh: Array, drawn: Array) -> float:
        # One scenario of a tiny fresh sample is no likelier than one of the other samples.
        chances = np.full(len(fresh), 1 / max(len(fresh), len(drawn)))
        return unseen_tail(self.risk, scorer.integrand, fresh, chances, drawn.max(), is_sample=True)

    def _contradictions(
        self, index: int, scores: Sequence[Score], weights: Array | None, tail: float, losses: Array
    ) -> list[RiskGapWarning]:
        totals = np.array([score.high for score in scores])
        values = [score.high_values for score in scores if score.high_values is not None]
        risk = float(totals.mean())
        margin = upper_limit(totals, values, weights, BEYOND_CHANCE, guard=True) + tail - risk
        floors = [(self.proven_risks[index], margin)]
        return list(contradictions(risk, floors, losses, prefix=f"{self.names[index]}: "))

    def _thin_tail_warnings(self, n: int, n_fresh: int, share: float) -> list[RiskGapWarning]:
        needed = size_for_tail(share)
        sizes = {"n_samples": n} if self.risk.is_neutral() else {"n_samples": n, "n_fresh": n_fresh}
        return [
            thin_tail_warning(size, share, f"Raise {name} to at least {needed}")
            for name, size in sizes.items()
            if size < needed
        ]

    def _heavy_tail_warnings(
        self, scorers: Sequence[Scorer], losses: Array
    ) -> list[RiskGapWarning]:
        return [
            type(warning)(f"{name}: {warning}")
            for name, scorer, own in zip(self.names, scorers, losses, strict=True)
            if scorer.integrand is not None
            for warning in heavy_tail_warnings(pareto_index(own, None, scorer.integrand))
        ]

    def _thinnest_tail(self, losses: Array) -> float:
        return min(tail_share(self.risk, own) for own in losses)


def check_n_losses(n_decisions: int, n_replications: int, n_samples: int) -> None:
    """Raise `LimitError` if the losses of all decisions in all samples are too many to hold."""
    n_values = n_decisions * n_replications * n_samples
    limits.check("MAX_SAMPLE_VALUES", n_values, "The number of losses of all candidates")


def _order_warnings(losses: Array, n_batches: int, shuffle: bool) -> list[RiskGapWarning]:
    if not shuffle:
        return [warning for own in losses for warning in short_batches(own, n_batches)]
    recent = losses[:, -MAX_TESTED_ROWS:]
    return [warning for own in recent for warning in shuffled_series(own, "Set shuffle=False.")]


def _power_of_two(size: int) -> int:
    """Round up to a size at which Sobol points are balanced."""
    return 1 << (size - 1).bit_length()
