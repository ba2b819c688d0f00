"""The multiple replications procedure on one history, cut into batches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from riskgap._typing import Array, Seed
from riskgap._validation import check_count, check_flag
from riskgap.bounds._advice import Advice
from riskgap.bounds._rules import Pooled, pool_replications
from riskgap.bounds.guard._dependence import short_batches
from riskgap.bounds.plans._fresh import fit_estimator
from riskgap.bounds.plans._plans import SamplingPlan, Schedule
from riskgap.bounds.plans._samples import Replication, Rows, given_chunks
from riskgap.bounds.plans._tail import tail_share
from riskgap.bounds.plans._workers import Workers
from riskgap.bounds.procedures._base import BoundProcedure
from riskgap.exceptions import InputError, RiskGapWarning
from riskgap.gap import FreshSample, GapEstimator
from riskgap.sampling import Streams

DEFAULT_BATCHES = 5
_FEWEST_ROWS_IN_BATCH = 2


class CrossFitMRP(BoundProcedure):
    """A bound from one history of scenarios, such as daily returns, which may be a time series.

    `fit(X)` cuts the rows into contiguous batches, so that serial dependence stays inside them.
    Each batch is one replication of `MRP`, and its statistic is fitted on the other batches. No
    row is spent on a fresh sample.

    The bound speaks of the law behind the rows. So the series must be stationary, which means
    that its law does not change with time, and the candidate must not have been fitted to it.

    Parameters
    ----------
    estimator : GapEstimator
        A `TwoSampleGap`, or a `ThreeSampleGap` for a coherent measure.
    n_replications : int, default=5
        The number of batches. Their lengths differ by at most one row.
    shuffle : bool, default=False
        Whether to shuffle the rows first. Do that only if they are independent, but sorted.
    guard : bool, default=True
        For this and the other parameters, and the attributes, see `BoundProcedure`. `sampling`
        must be "iid", and `random_state` matters only with `shuffle`.

    Examples
    --------
    >>> import riskgap as rg
    >>> problem = rg.datasets.make_newsvendor()
    >>> history = problem.sample(2000, random_state=0)
    >>> procedure = rg.CrossFitMRP(rg.TwoSampleGap(problem, rg.CVaR(0.9), [2.0])).fit(history)
    >>> procedure.interval_.describe_method()
    'CrossFitMRP, 5 batches of 400 rows'
    """

    replication_name = "batch"
    needs_data = True

    _larger_samples = "X"

    def __init__(
        self,
        estimator: GapEstimator,
        *,
        n_replications: int = DEFAULT_BATCHES,
        shuffle: bool = False,
        confidence_level: float = 0.95,
        sampling: str = "iid",
        guard: bool | None = True,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        time_limit: float | None = None,
        warm_start: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            confidence_level=confidence_level,
            sampling=sampling,
            guard=guard,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            time_limit=time_limit,
            warm_start=warm_start,
        )
        self.n_replications = n_replications
        self.shuffle = shuffle

    def advice(self, time_budget: float | None = None) -> Advice:
        # The batches are each other's fresh sample, so only more data can enlarge that.
        advice = super().advice(time_budget)
        gains = {name: gain for name, gain in advice.gains.items() if name != "n_fresh"}
        if advice.next_step != "n_fresh":
            return replace(advice, gains=gains)
        return replace(advice, gains=gains | {"X": advice.gains["n_fresh"]}, next_step="X")

    def check_parameters(self) -> None:
        super().check_parameters()
        check_flag(self.shuffle, "shuffle")

    def _plan(self, X: Any) -> SamplingPlan:
        return CrossFitBatches(X, self._n_replications(), bool(self.shuffle))

    def _n_replications(self) -> int:
        return check_count(self.n_replications, "n_replications", 2)

    def _fewest_replications(self) -> int:
        return 2

    def _pool(self, totals: Array, values: Sequence[Array]) -> Pooled:
        return pool_replications(totals)

    def _wants_guard(self) -> bool:
        return self.guard is None or bool(self.guard)

    def _candidate_risk(self) -> float:
        losses = np.concatenate([estimate.losses for estimate in self.estimates_])
        return float(clone(self.estimator_.risk).fit(losses).risk_)

    def _order_warnings(self, X: Any) -> list[RiskGapWarning]:
        if self.shuffle:
            return super()._order_warnings(X)
        losses = np.concatenate([estimate.losses for estimate in self.estimates_])
        return list(short_batches(losses, len(self.estimates_)))

    def _remedy_on_data(self, size: int, n_rows: int) -> str:
        # Given a number of replications alone, `assess` would turn to MRP.
        return remedy_for_batches(
            size, n_rows, self._n_replications(), " with procedure='crossfit'"
        )


@dataclass(frozen=True, eq=False)
class CrossFitBatches(SamplingPlan):
    """Cuts `X` into batches, and fits an estimator for each on the rows of the others."""

    X: Any
    n_batches: int
    shuffle: bool

    def prepare(self, estimator: GapEstimator, streams: Streams, workers: Workers) -> Schedule:
        candidate = estimator.check()
        problem = estimator.problem
        rows = problem.as_scenarios(self.X)
        batches = cut_batches(len(rows), self.n_batches, streams if self.shuffle else None)
        losses = workers.losses(problem, candidate, given_chunks(rows), "Candidate's losses")
        replications = []
        for batch in batches:
            others = FreshSample(np.delete(losses, batch), partial(np.delete, rows, batch, axis=0))
            fitted = fit_estimator(clone(estimator), others)
            if fitted.needs_pilot:
                fitted.fit_pilot(others.draw())
            replications.append(Replication(fitted, Rows(rows[batch])))
        fit_estimator(estimator, FreshSample(losses, lambda: rows))
        return Schedule(
            estimator, replications, np.empty(0), tail_share(estimator.tail_risk, losses)
        )


def cut_batches(n_rows: int, n_batches: int, streams: Streams | None) -> list[Array]:
    """Return the row numbers of each batch. They are contiguous unless `streams` shuffles them."""
    needed = _FEWEST_ROWS_IN_BATCH * n_batches
    if n_rows < needed:
        raise InputError(f"X has {n_rows} rows, and {n_batches} batches need at least {needed}.")
    order = np.arange(n_rows)
    if streams is not None:
        streams.next("shuffle").generator().shuffle(order)
    return np.array_split(order, n_batches)


def remedy_for_batches(size: int, n_rows: int, n_batches: int, also: str = "") -> str:
    """Return how to get batches of `size` rows from `n_rows`, or how many rows that would take.

    `also` is what else must be set along with a smaller number of batches.
    """
    if n_rows >= 2 * size:
        return f"Set n_replications={n_rows // size}{also}"
    as_they_are = f" ({n_batches * size:,} for {n_batches})" if n_batches > 2 else ""
    return (
        f"X has {n_rows:,} rows, and at least {2 * size:,} are needed for 2 batches{as_they_are}. "
        "Give more rows"
    )
