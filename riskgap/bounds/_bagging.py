"""The bagging bound of Lam and Qian, for a fixed data set."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from riskgap import limits
from riskgap._typing import Array, Seed
from riskgap._validation import check_count
from riskgap.bounds._base import BoundProcedure, Pooled, refuse_coherent
from riskgap.bounds._samples import Rows, Sample, given_chunks
from riskgap.exceptions import InputError
from riskgap.gap import GapEstimator
from riskgap.sampling import Streams


class Bagging(BoundProcedure):
    """A bound from many resamples of one data set, for users without a simulator.

    `fit(X)` sets a part of X aside as the fresh sample. It then estimates the gap of the
    reformulation (10) on bags drawn from the other N rows. The bound is the bags' mean plus a
    normal quantile times the infinitesimal-jackknife standard error, whose square is the sum
    over rows of Cov(the row's count in a bag, the bag's gap)^2.

    X must be independent of the data behind the candidate: on the rows that it was fitted to, a
    candidate looks optimal, and the bound is too small. The bound speaks of the law that X came
    from. Passing the same rows as a problem's distribution does something else: a bound on
    resampled rows speaks only of that empirical law.

    Parameters
    ----------
    n_samples : int, default=None
        The size of a bag. By default N with replacement, and N / 2 without.
    n_fresh : int, default=None
        The rows that are set aside. By default a quarter of X.
    n_bags : int, default=1000
        Too few bags widen the bound: they inflate the variance by a factor of about
        1 + N / n_bags.
    replace : bool, default=True
        Whether a bag may repeat a row. For the other parameters and the attributes, see
        `BoundProcedure`; `sampling` must be "iid".
    """

    replication_name = "bag"
    needs_data = True

    # Larger bags of the same rows would not narrow the margin.
    _larger_samples = "X"

    def __init__(
        self,
        estimator: GapEstimator,
        *,
        n_samples: int | None = None,
        n_fresh: int | None = None,
        n_bags: int = 1000,
        replace: bool = True,
        confidence_level: float = 0.95,
        sampling: str = "iid",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        time_limit: float | None = None,
    ) -> None:
        super().__init__(
            estimator,
            n_samples=n_samples,
            n_fresh=n_fresh,
            confidence_level=confidence_level,
            sampling=sampling,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            time_limit=time_limit,
        )
        self.n_bags = n_bags
        self.replace = replace

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Bound the gap from the independent scenarios `X`, of shape (n_observations, q)."""
        if X is None:
            raise InputError("Bagging needs data: call fit(X). With a simulator, use MRP.")
        return super().fit(X)

    def check_parameters(self) -> None:
        super().check_parameters()
        refuse_coherent(self)

    def _n_replications(self) -> int:
        return check_count(self.n_bags, "n_bags", 20)

    def _split(
        self, estimator: GapEstimator, X: Any, streams: Streams
    ) -> tuple[list[Sample], list[Sample], list[Sample]]:
        rows = self._shuffled(estimator, X, streams)
        kept = len(rows) - self._fresh_rows(len(rows))
        size = self.n_samples or (kept if self.replace else kept // 2)
        if not 2 <= size <= kept - (not self.replace):
            raise InputError(
                f"X has {len(rows)} scenarios, of which {max(kept, 0)} remain after the fresh "
                f"sample: too few for bags of {max(size, 2)}."
            )
        limits.check(
            "MAX_SAMPLE_VALUES",
            size * self.n_bags,
            "The number of rows in all bags",
            "Lower n_samples, or use MRP on so much data.",
        )
        rng, data = streams.next("replication").generator(), rows[:kept]
        bags = [rng.choice(kept, size, replace=self.replace) for _ in range(self.n_bags)]
        return [Rows(data, bag) for bag in bags], given_chunks(rows[kept:]), []

    def _pool(self, totals: Array, values: Sequence[Array]) -> Pooled:
        bags: list[Any] = self._samples
        kept, size = len(bags[0].data), len(bags[0])
        covariances = np.zeros(kept)
        for bag, deviation in zip(bags, totals - totals.mean(), strict=True):
            covariances += np.bincount(bag.chosen, minlength=kept) * (deviation / len(bags))
        factor = 1.0 if self.replace else kept / (kept - size)
        return Pooled(float(totals.mean()), factor * float(np.linalg.norm(covariances)), math.inf)
