"""The common scenarios on which candidates are scored: drawn samples, or batches of a history."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap.bounds.comparing._limits import Score, Scorer
from riskgap.bounds.guard._dependence import MAX_TESTED_ROWS, short_batches, shuffled_series
from riskgap.bounds.guard._diagnostics import size_for_tail, thin_tail_warning
from riskgap.bounds.plans._samples import drawn_chunks, draws, given_chunks
from riskgap.bounds.plans._tail import default_n_samples, tail_share
from riskgap.bounds.plans._workers import Workers
from riskgap.bounds.procedures._crossfit import cut_batches, remedy_for_batches
from riskgap.exceptions import RiskGapWarning
from riskgap.problems import MultistageProblem, SAAProblem
from riskgap.risk import RiskStatistic
from riskgap.sampling import Streams, check_responds_to_generator

Problem: TypeAlias = SAAProblem | MultistageProblem

# Few large samples leave little bias. With fewer still, Student's quantile grows fast at the high
# level of each pair.
DEFAULT_REPLICATIONS = 16
SMALLEST_DEFAULT_SAMPLE = 2048
DEFAULT_FRESH = 20_000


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
    n_samples, n_fresh : int
    warnings : list of RiskGapWarning
    """

    scores: list[list[Score]]
    losses: Array
    unseen_tails: list[float]
    n_samples: int
    n_fresh: int
    warnings: list[RiskGapWarning]


@dataclass(frozen=True, eq=False)
class Contest:
    """Checked decisions, and the means to evaluate them."""

    problem: Problem
    risk: RiskStatistic
    decisions: Sequence[Any]
    streams: Streams
    workers: Workers

    def on_draws(
        self, n_replications: int, n_samples: int | None, n_fresh: int | None, sampling: str
    ) -> Evidence:
        """Score all decisions on the same independent samples, with one fresh sample."""
        law = self.problem.law()
        law.check_scheme(sampling)
        if law.opaque:
            check_responds_to_generator(law, self.streams)
            self.workers.refuse_repeats = True

        # The mean has no statistic to fit, but the guard looks for rare losses in this sample.
        n_fresh = n_fresh or DEFAULT_FRESH
        chunks = drawn_chunks(self.problem, self.streams, "fresh", n_fresh, sampling)
        fresh = self.losses(chunks, "Fresh sample")
        share = self._thinnest_tail(fresh)
        n = n_samples or _power_of_two(max(default_n_samples(share), SMALLEST_DEFAULT_SAMPLE))
        n_values = len(self.decisions) * n_replications * n
        limits.check("MAX_SAMPLE_VALUES", n_values, "The number of losses of all candidates")
        samples = draws(self.problem, self.streams, "replication", [n] * n_replications, sampling)
        losses = self.losses(samples, "Replications")

        scores = []
        unseen_tails = []
        for own_fresh, own_losses in zip(fresh, losses, strict=True):
            scorer = Scorer(self.risk, own_fresh)
            scores.append([scorer.score(part) for part in np.split(own_losses, n_replications)])
            unseen_tails.append(scorer.unseen_tail(own_fresh, own_losses))

        share = min(share, self._thinnest_tail(losses))
        needed = size_for_tail(share)
        sizes = {"n_samples": n} if self.risk.is_neutral() else {"n_samples": n, "n_fresh": n_fresh}
        found = [
            thin_tail_warning(size, share, f"Raise {name} to at least {needed}")
            for name, size in sizes.items()
            if size < needed
        ]
        return Evidence(scores, losses, unseen_tails, n, n_fresh, found)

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
        return Evidence(scores, losses, [0.0] * len(losses), n, 0, found)

    def losses(self, chunks: Sequence[Any], label: str) -> Array:
        """Return a row for each decision, with its losses in the scenarios of all chunks."""
        return self.workers.losses_of_each(self.problem, self.decisions, chunks, label)

    def _thinnest_tail(self, losses: Array) -> float:
        return min(tail_share(self.risk, own) for own in losses)


def _order_warnings(losses: Array, n_batches: int, shuffle: bool) -> list[RiskGapWarning]:
    if not shuffle:
        return [warning for own in losses for warning in short_batches(own, n_batches)]
    recent = losses[:, -MAX_TESTED_ROWS:]
    return [warning for own in recent for warning in shuffled_series(own, "Set shuffle=False.")]


def _power_of_two(size: int) -> int:
    """Round up to a size at which Sobol points are balanced."""
    return 1 << (size - 1).bit_length()
