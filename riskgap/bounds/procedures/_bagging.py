"""The bagging bound of Lam and Qian, for a fixed data set."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from riskgap._typing import Array, Seed
from riskgap._validation import check_count
from riskgap.bounds._rules import Pooled
from riskgap.bounds.plans._plans import Bags, SamplingPlan
from riskgap.bounds.plans._samples import Rows
from riskgap.bounds.procedures._base import BoundProcedure, refuse_coherent
from riskgap.gap import GapEstimator

_FEWEST_BAGS = 20


class Bagging(BoundProcedure):
    """A bound from many resamples of one data set, for users without a simulator.

    `fit(X)` sets a part of X aside as the fresh sample. It then draws many resamples, called
    bags, from the other N rows, and estimates the gap on each. The bound is the mean of those
    estimates plus a normal quantile times a standard error, plus the guard if that is on. The
    standard error is that of the infinitesimal jackknife: its square is the sum over the rows of
    Cov(the row's count in a bag, the bag's gap estimate)^2.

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

    References
    ----------
    Lam and Qian (2018), "Bounding optimality gap in stochastic optimization via bagging:
    statistical efficiency and stability", arXiv:1810.02905.
    """

    replication_name = "bag"
    needs_data = True

    # Larger bags of the same rows would not narrow the margin.
    _larger_samples = "X"
    _count_name = "n_bags"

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
        guard: bool | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        time_limit: float | None = None,
        warm_start: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            n_samples=n_samples,
            n_fresh=n_fresh,
            confidence_level=confidence_level,
            sampling=sampling,
            guard=guard,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            time_limit=time_limit,
            warm_start=warm_start,
        )
        self.n_bags = n_bags
        self.replace = replace

    def check_parameters(self) -> None:
        super().check_parameters()
        refuse_coherent(self)

    def _n_replications(self) -> int:
        return check_count(self.n_bags, "n_bags", _FEWEST_BAGS)

    def _fewest_replications(self) -> int:
        return _FEWEST_BAGS

    def _rows_needed(self, size: int, n_replications: int) -> int:
        # All bags come from the same rows. Without replacement, a bag is half of them.
        one_sample = super()._rows_needed(size, 1)
        return one_sample if self.replace else one_sample + size

    def _plan(self, X: Any) -> SamplingPlan:
        return Bags(X, self._n_replications(), self.n_samples, self.n_fresh, self.replace)

    def _n_distinct_scenarios(self) -> int:
        # Resampling adds no scenario, so more bags must not shrink the guard.
        return len(cast(Rows, self._samples[0]).data)

    def _pool(self, totals: Array, values: Sequence[Array]) -> Pooled:
        bags: Sequence[Any] = self._samples
        n_rows = self._n_distinct_scenarios()
        covariances = np.zeros(n_rows)
        for bag, deviation in zip(bags, totals - totals.mean(), strict=True):
            counts = np.bincount(bag.chosen, minlength=n_rows)
            covariances += counts * (deviation / len(bags))
        standard_error = float(np.linalg.norm(covariances))
        if not self.replace:
            standard_error *= n_rows / (n_rows - len(bags[0]))
        return Pooled(float(totals.mean()), standard_error, math.inf)
