"""The fresh sample: evaluate decisions on it chunk by chunk, and fit an estimator to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.bounds.plans._samples import Draw, Sample, drawn_chunks, draws
from riskgap.bounds.plans._workers import Workers
from riskgap.gap import FreshSample, GapEstimator
from riskgap.sampling import RareOutcomes, Streams
from riskgap.solvers import Budget, budget_share

_SHARE_OF_BUDGET = 0.3
# A subclass's own `fit` gets a plain array, unless that would hold more values than this.
_MAX_ARRAY_VALUES = 2**25


@dataclass(frozen=True, eq=False)
class FreshLosses:
    """The losses of some decisions in a fresh sample, with a row for each decision.

    Attributes
    ----------
    chunks : list of Draw
        The scenarios that chance picked. They are equally likely, and hold no marked outcome.
    drawn : ndarray
        The losses in those.
    listed : Draw or None
        The scenarios that hold the marked outcomes.
    whole : ndarray
        The losses in both, in that order.
    weights : ndarray or None
        The probabilities of `whole`, if they differ.
    """

    chunks: list[Draw]
    drawn: Array
    listed: Draw | None
    whole: Array
    weights: Array | None

    def for_estimator(self, estimator: GapEstimator) -> FreshSample:
        """Return the sample on which to fit the estimator of the only decision."""
        if self.listed is None or estimator.overrides("fit"):  # That one may drop the weights.
            return fresh_sample(estimator, self.chunks, self.drawn[0])
        return fresh_sample(estimator, [*self.chunks, self.listed], self.whole[0], self.weights)


def draw_fresh(
    problem: Any,
    decisions: Sequence[Any],
    size: int,
    sampling: str,
    rare: RareOutcomes | None,
    streams: Streams,
    workers: Workers,
    until: Budget | None = None,
) -> FreshLosses:
    """Evaluate the decisions on new scenarios: `size` of them, or fewer once `until` is spent."""
    ordinary = None if rare is None else rare.without_rows()
    chunks = drawn_chunks(problem, streams, "fresh", size, sampling, ordinary)
    drawn = workers.losses_of_each(problem, decisions, chunks, "Fresh sample", until)
    ends = np.cumsum([len(chunk) for chunk in chunks])
    chunks = chunks[: np.count_nonzero(ends <= drawn.shape[1])]
    if rare is None or not chunks:
        return FreshLosses(chunks, drawn, None, drawn, None)
    [listed] = draws(problem, streams, "fresh", [rare.n_rows], sampling, rare=rare)
    scenarios = listed.scenarios(problem)
    whole = np.hstack([drawn, [problem.losses(x, scenarios) for x in decisions]])
    return FreshLosses(chunks, drawn, listed, whole, rare.weights(whole.shape[1]))


def fresh_budget() -> Budget:
    """Return the part of the budget in force that a fresh sample may take."""
    return budget_share(_SHARE_OF_BUDGET)


def fresh_sample(
    estimator: GapEstimator, chunks: Sequence[Sample], losses: Array, weights: Array | None = None
) -> FreshSample:
    """Return the scenarios of these chunks, in which the candidate has these losses."""
    problem = estimator.problem

    def draw() -> Array:
        tables = [chunk.scenarios(problem) for chunk in chunks]
        return np.vstack(tables) if tables else np.empty((0, 0))

    return FreshSample(losses, draw, weights)


def fit_estimator(
    estimator: GapEstimator, fresh: FreshSample, third: FreshSample | None = None
) -> GapEstimator:
    """Call the estimator's `fit`, which is (9a) of the paper, and return the estimator."""
    samples: list[Any] = [fresh] if third is None else [fresh, third]
    if estimator.overrides("fit"):
        width = estimator.problem.law().n_columns or 1
        if sum(map(len, samples)) * width <= _MAX_ARRAY_VALUES:
            samples = [np.asarray(sample) for sample in samples]
    estimator.fit(*samples)
    return estimator
