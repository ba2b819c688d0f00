"""The single- and two-replication procedures of Bayraksan and Morton."""

import math
from collections.abc import Sequence

from riskgap._typing import Array, Seed
from riskgap._validation import check_choice
from riskgap.bounds._rules import GAP, Pooled, Quantity, overflows
from riskgap.bounds.guard._diagnostics import SAMPLING_DIAGNOSTICS, unusable_halves, zero_variance
from riskgap.bounds.guard._guard import STRATIFIED_SCHEMES
from riskgap.bounds.guard._rivals import rival_differences
from riskgap.bounds.procedures._base import BoundProcedure, refuse_coherent
from riskgap.exceptions import InputError
from riskgap.gap import GapEstimate, GapEstimator


class _WithinSample(BoundProcedure):
    """A procedure that takes its variance from the differences within a sample."""

    _diagnostics = (*SAMPLING_DIAGNOSTICS, zero_variance, unusable_halves)
    _guard_solves_halves = True

    def check_parameters(self) -> None:
        super().check_parameters()
        name = type(self).__name__
        refuse_coherent(self)
        if self.estimator.trees is not None:
            raise InputError(
                f"{name} takes its variance from within a sample, which does not show that of a "
                "multistage problem's trees. Use MRP."
            )
        if self.sampling in STRATIFIED_SCHEMES:
            raise InputError(
                f"{name} estimates its variance from independent scenarios, and those of "
                f"sampling={self.sampling!r} are not. Use MRP, or 'iid' or 'antithetic' sampling."
            )
        n = self.n_samples
        if self.sampling == "antithetic" and n is not None and (n % 2 or n < 4):
            raise InputError(
                f"{name} with antithetic sampling uses the means of pairs, so n_samples must be "
                f"even and at least 4, got {n}."
            )

    def _independent_units(self, values: Array) -> Array:
        """Return the values themselves, or under antithetic sampling the mean of each pair."""
        weights = self.estimates_[0].weights
        if weights is not None and not overflows(values):
            # Rare outcomes that were drawn on purpose vary the estimate by their own small weight.
            values = len(weights) * weights * (values - weights @ values)
        return values.reshape(-1, 2).mean(axis=1) if self.sampling == "antithetic" else values

    def _variance(self, values: Array) -> float:
        units = self._independent_units(values)
        return math.inf if overflows(units) else float(units.var(ddof=1))

    def _values_to_pool(self, quantity: Quantity) -> list[Array]:
        if quantity is not GAP:
            return super()._values_to_pool(quantity)
        return [self._widest_differences(estimate) for estimate in self.estimates_]

    def _widest_differences(self, estimate: GapEstimate) -> Array:
        """Return the differences that vary most, of those from all solutions for this sample."""
        halves = [estimate.candidate_values - half for half in estimate.half_sample_values or ()]
        differences = GAP.values([estimate]) + halves + rival_differences(estimate)
        return max(differences, key=self._variance)


class SRP(_WithinSample):
    """The single replication procedure: a bound from one sample problem.

    With the gap estimate G on n scenarios, the bound is G + t s / sqrt(n), plus the guard if that
    is on. Here t is Student's quantile with n - 1 degrees of freedom, and s is the standard
    deviation of the per-scenario differences between the candidate and the sample's solution.
    With antithetic sampling, the means of the n / 2 pairs take the place of the scenarios.

    Without the guard, this bound holds less often than its level says. With `guard=True`, each
    half of the sample is solved as well, and s is the largest from the three solutions. For the
    parameters and the attributes, see `BoundProcedure`.

    References
    ----------
    Bayraksan and Morton (2006), "Assessing solution quality in stochastic programs",
    Mathematical Programming 108.
    """

    def _n_replications(self) -> int:
        return 1

    def _pool(self, totals: Array, values: Sequence[Array]) -> Pooled:
        n = len(self._independent_units(values[0]))
        return Pooled(float(totals[0]), math.sqrt(self._variance(values[0]) / n), n - 1)


class TwoRP(_WithinSample):
    """The two-replication procedure: like `SRP`, but on two independent samples.

    Without the guard, this bound holds less often than its level says. With `guard=True`, the
    halves of both samples are solved as well.

    Parameters
    ----------
    variant : {"averaged", "independent"}, default="averaged"
        "averaged" averages the two gap estimates and the two variances, so its bound is
        (G1 + G2) / 2 + t sqrt((s1^2 + s2^2) / 2) / sqrt(2n), with 2n - 1 degrees of freedom.
        "independent" takes the gap from the first sample and the variance from the second, so
        its bound is G1 + t s2 / sqrt(n), with n - 1. For the other parameters and the
        attributes, see `BoundProcedure`.

    References
    ----------
    Bayraksan and Morton (2006), "Assessing solution quality in stochastic programs",
    Mathematical Programming 108.
    """

    def __init__(
        self,
        estimator: GapEstimator,
        *,
        n_samples: int | None = None,
        n_fresh: int | None = None,
        variant: str = "averaged",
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
        self.variant = variant

    def check_parameters(self) -> None:
        super().check_parameters()
        check_choice(self.variant, "variant", ("averaged", "independent"))

    def _n_replications(self) -> int:
        return 2

    def _pool(self, totals: Array, values: Sequence[Array]) -> Pooled:
        n = len(self._independent_units(values[0]))
        first, second = map(self._variance, values)
        if self.variant == "independent":
            return Pooled(float(totals[0]), math.sqrt(second / n), n - 1)
        variance = (first + second) / 2
        return Pooled(float(totals.mean()), math.sqrt(variance / (2 * n)), 2 * n - 1)
