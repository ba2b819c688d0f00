"""The common scenarios on which candidates are scored: drawn samples, or batches of a history."""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap._validation import check_weights
from riskgap.bounds.comparing._limits import Score, Scorer, upper_limit
from riskgap.bounds.guard._contradiction import BEYOND_CHANCE, contradictions
from riskgap.bounds.guard._dependence import MAX_TESTED_ROWS, short_batches, shuffled_series
from riskgap.bounds.guard._diagnostics import heavy_tail_warnings, size_for_tail, thin_tail_warning
from riskgap.bounds.guard._effects import controlled_tail, unseen_tail
from riskgap.bounds.guard._heavy_tails import pareto_index
from riskgap.bounds.plans._cost import rows_in_time
from riskgap.bounds.plans._fresh import FreshLosses, draw_fresh
from riskgap.bounds.plans._listed import rare_outcomes
from riskgap.bounds.plans._samples import Draw, draws, given_chunks
from riskgap.bounds.plans._tail import (
    default_controlled_paths,
    default_n_samples,
    known_tail_share,
    tail_share,
)
from riskgap.bounds.plans._workers import Workers
from riskgap.bounds.procedures._base import NEEDED_IN_TIME
from riskgap.bounds.procedures._crossfit import cut_batches, remedy_for_batches
from riskgap.exceptions import ConvergenceWarning, RiskGapWarning
from riskgap.gap import has_controls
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
# Under a time limit, the default sizes shrink to fit this share of it, of which the fresh sample
# takes the second.
_SHARE_OF_TIME = 0.8
_FRESH_SHARE_OF_TIME = 0.25
_SMALLEST_SAMPLE = 4


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the scenarios showed. The lists have an entry for each candidate.

    Attributes
    ----------
    scores : list of list of Score
        A candidate's score on each sample.
    risks : ndarray
        Its risk in all those samples together.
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
    risks: Array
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
        n, m = self._sizes(n_replications, n_samples, n_fresh)
        rare = None
        if guard:
            seconds = self.clock.seconds_left()
            rare = rare_outcomes(problem, decisions, n or SMALLEST_DEFAULT_SAMPLE, seconds)
        fresh = draw_fresh(problem, decisions, m, sampling, rare, self.streams, self.workers)
        share = self._thinnest_tail(fresh.drawn)
        n = n or _default_size(share)
        check_n_losses(len(decisions), n_replications, n)
        sizes = [n] * n_replications
        samples = draws(problem, self.streams, "replication", sizes, sampling, rare=rare)
        scorers = [Scorer(self.risk, own, fresh.weights) for own in fresh.whole]
        losses, controls = self._evaluate(samples, scorers)

        weights = samples[0].weights
        by_sample = losses.reshape(len(decisions), -1, n)
        n_drawn = n - samples[0].n_listed
        drawn = by_sample[:, :, :n_drawn].reshape(len(decisions), -1)
        scores, tails, refutations = [], [], []
        for index, scorer in enumerate(scorers):
            own = [scorer.score(part, weights) for part in by_sample[index]]
            if controls is None:
                tail = self._unseen_tail(scorer, fresh.drawn[index], drawn[index])
            else:
                parts = controls[index].reshape(-1, n)
                own = [score.less(part, weights) for score, part in zip(own, parts, strict=True)]
                sampled = [np.asarray(score.high_values)[:n_drawn] for score in own]
                tail = self._controlled_tail(index, scorer, fresh, drawn[index].max(), sampled)
            scores.append(own)
            tails.append(tail)
            refutations.append(self._contradictions(index, own, weights, tail, drawn[index]))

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
        each = check_weights(
            None if weights is None else np.tile(weights, by_sample.shape[1]), losses.shape[1]
        )
        risks = np.array([self.risk.value(own, each) for own in losses])
        if controls is not None:
            risks -= controls @ each
        return Evidence(scores, risks, tails, list(map(bool, refutations)), weights, n, m, found)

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
        risks = np.array([self.risk.value(own, check_weights(None, len(own))) for own in losses])
        return Evidence(scores, risks, [0.0] * count, [False] * count, None, n, 0, found)

    def losses(self, chunks: Sequence[Any], label: str) -> Array:
        """Return a row for each decision, with its losses in the scenarios of all chunks."""
        return self.workers.losses_of_each(self.problem, self.decisions, chunks, label)

    def rows_in_time(self, wanted: int, share: float = _SHARE_OF_TIME) -> int:
        """Return in how many scenarios, up to `wanted`, all decisions can still be evaluated."""
        return rows_in_time(self.problem, self.decisions, share * self.clock.seconds_left(), wanted)

    def _is_controlled(self) -> bool:
        """Return whether to use control variates. One noisy rival would make them useless."""
        return all(has_controls(self.problem, self.risk, x) for x in self.decisions)

    def _sizes(
        self, n_replications: int, n_samples: int | None, n_fresh: int | None
    ) -> tuple[int | None, int]:
        """Return n and m. An n of None is left until the fresh sample has shown the tail."""
        controlled = self.risk if self._is_controlled() else None
        if controlled is not None:
            n_samples = n_samples or _power_of_two(default_controlled_paths(self.risk)) // 2
        m = n_fresh or DEFAULT_FRESH
        if self.clock.max_seconds == math.inf:
            return n_samples, m
        n = n_samples or _default_size(known_tail_share(self.risk))
        m_in_time = self.rows_in_time(m, _FRESH_SHARE_OF_TIME)
        seconds = (_SHARE_OF_TIME - _FRESH_SHARE_OF_TIME) * self.clock.seconds_left()
        rows = rows_in_time(self.problem, self.decisions, seconds, n_replications * n, controlled)
        if (rows, m_in_time) == (n_replications * n, m):
            return n_samples, m
        self.clock.record("size of the samples", "time")
        if rows < n_replications * n:
            n = min(max(_power_of_two(rows // n_replications + 1) // 2, _SMALLEST_SAMPLE), n)
        return n, max(m_in_time, min(n, m))

    def _evaluate(
        self, samples: Sequence[Draw], scorers: Sequence[Scorer]
    ) -> tuple[Array, Array | None]:
        """Return a row of losses for each decision, and of controls if they have those."""
        columns: list[Callable[[Array], Array]] = [
            partial(self.problem.losses, x) for x in self.decisions
        ]
        if self._is_controlled():
            columns += [self._controls(index, scorer) for index, scorer in enumerate(scorers)]
        rows = self.workers.evaluate(
            self.problem, columns, samples, "Replications", self.clock, NEEDED_IN_TIME
        )
        count = len(self.decisions)
        return rows[:count], rows[count:] if len(rows) > count else None

    def _controls(self, index: int, scorer: Scorer) -> Callable[[Array], Array]:
        job = (self.problem, self.decisions[index], self.risk, scorer.statistic)
        return partial(_controls, *job, self.streams.seed("run"))

    def _controlled_tail(
        self, index: int, scorer: Scorer, fresh: FreshLosses, worst: float, sampled: list[Array]
    ) -> float:
        def values_of(rows: Array) -> Array:
            paths = np.vstack([chunk.scenarios(self.problem) for chunk in fresh.chunks])[rows]
            integrand = self.risk.integrand(fresh.drawn[index, rows], scorer.statistic)
            return integrand - self._controls(index, scorer)(paths)

        return controlled_tail(fresh.drawn[index], worst, values_of, sampled)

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


def _controls(
    problem: Any, policy: Any, risk: RiskStatistic, statistic: Any, seed: int, sample: Array
) -> Array:
    # Each sample needs its own inner draws, and they must not depend on the worker.
    own_seed = np.random.default_rng([seed, zlib.crc32(sample.tobytes())])
    return problem.controls(policy, sample, risk, statistic, own_seed)


def _default_size(tail_share: float) -> int:
    return _power_of_two(max(default_n_samples(tail_share), SMALLEST_DEFAULT_SAMPLE))


def _power_of_two(size: int) -> int:
    """Round up to a size at which Sobol points are balanced."""
    return 1 << (size - 1).bit_length()
