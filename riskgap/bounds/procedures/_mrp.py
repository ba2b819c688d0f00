"""The multiple replications procedure of Mak, Morton and Wood."""

from collections.abc import Sequence
from typing import Any

from riskgap._typing import Array, Seed
from riskgap._validation import check_count
from riskgap.bounds._rules import Pooled, pool_replications
from riskgap.bounds.plans._plans import Schedule
from riskgap.bounds.procedures._base import BoundProcedure
from riskgap.bounds.procedures._progress import Progress
from riskgap.exceptions import InputError
from riskgap.gap import GapEstimator, ThreeSampleGap
from riskgap.solvers import current_budget

# A limit on memory: the scenarios whose results a timed run keeps, at up to 32 bytes each.
_MAX_KEPT_SCENARIOS = 2**25


class MRP(BoundProcedure):
    """The multiple replications procedure: a bound from the spread of k independent estimates.

    With the gap estimates G, the bound is mean(G) + t sd(G) / sqrt(k), plus the guard if that is
    on. Here t is Student's quantile with k - 1 degrees of freedom. Of all procedures this one
    keeps its level most reliably, and it works with every sampling scheme.

    Parameters
    ----------
    n_replications : int, default=30
        The number k. All replications share one fitted statistic. For the other parameters and
        the attributes, see `BoundProcedure`.

    References
    ----------
    Mak, Morton and Wood (1999), "Monte Carlo bounding techniques for determining solution quality
    in stochastic programs", Operations Research Letters 24.

    Examples
    --------
    >>> import riskgap as rg
    >>> gap = rg.TwoSampleGap(rg.datasets.make_newsvendor(), rg.CVaR(0.9), [2.0])
    >>> procedure = rg.MRP(gap, n_samples=500, n_fresh=10_000, sampling="lhs", random_state=0)
    >>> round(procedure.fit().interval_.high, 3)  # The true gap is 5.833.
    5.845
    """

    _more_replications = "n_replications"
    # Whether to add replications for as long as the budget in force has time for them.
    _fills_time = False

    def __init__(
        self,
        estimator: GapEstimator,
        *,
        n_samples: int | None = None,
        n_fresh: int | None = None,
        n_replications: int = 30,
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
        self.n_replications = n_replications

    def _n_replications(self) -> int:
        return check_count(self.n_replications, "n_replications", 2)

    def _fewest_replications(self) -> int:
        return 2

    def _pool(self, totals: Array, values: Sequence[Array]) -> Pooled:
        return pool_replications(totals)

    def _replicate(self, X: Any, progress: Progress) -> Schedule:
        budget = current_budget()
        schedule = super()._replicate(X, progress)
        if not self._fills_time:
            return schedule
        most = _MAX_KEPT_SCENARIOS // len(schedule.replications[0].sample)
        while self.n_replications == len(progress.estimates) < most and not budget.is_spent():
            self.n_replications = min(2 * self.n_replications, most)
            schedule = super()._replicate(X, progress)
        self.n_replications = len(progress.estimates)
        return schedule


class PolicyMRP(MRP):
    """`MRP` under the name that it has for a policy.

    Each replication simulates the policy on `n_samples` paths. Unless the true tree serves them
    all, it also bounds the optimum on a sampled tree of its own.
    """


class ThreeSampleMRP(MRP):
    """`MRP` for a coherent measure, whose estimator is a `ThreeSampleGap`.

    Parameters
    ----------
    n_third : int, default=None
        The size of a third sample, which picks the spectral measure that is worst for the
        candidate. By default the fresh sample serves for that too, which keeps the bound valid.
        For the other parameters, see `MRP`.
    """

    def __init__(
        self,
        estimator: GapEstimator,
        *,
        n_samples: int | None = None,
        n_fresh: int | None = None,
        n_replications: int = 30,
        n_third: int | None = None,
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
        self.n_replications = n_replications
        self.n_third = n_third

    def check_parameters(self) -> None:
        super().check_parameters()
        if not isinstance(self.estimator, ThreeSampleGap):
            raise InputError(
                f"ThreeSampleMRP needs a ThreeSampleGap, got a {type(self.estimator).__name__}: "
                "use MRP for that."
            )

    def _n_third(self) -> int:
        return 0 if self.n_third is None else check_count(self.n_third, "n_third")


def mrp_kind(estimator: GapEstimator) -> type[MRP]:
    """Return the name under which `MRP` runs with this estimator."""
    if isinstance(estimator, ThreeSampleGap):
        return ThreeSampleMRP
    return MRP if estimator.trees is None else PolicyMRP
