"""Interval rules: from the replications to an estimate, its standard error and its margin."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from riskgap._typing import Array
from riskgap.gap import GapEstimate

# The square of a larger number may overflow, so it counts as infinite.
_LARGEST_SQUARABLE = 1e150


class Pooled(NamedTuple):
    """What an interval rule returns.

    Attributes
    ----------
    mean : float
        The estimate from all replications together.
    standard_error : float
        The standard error of `mean`.
    freedom : float
        The degrees of freedom of Student's t distribution. Infinity gives the normal one.
    """

    mean: float
    standard_error: float
    freedom: float

    def margin(self, level: float) -> float:
        """Return the distance from `mean` to a one-sided confidence limit."""
        if math.isinf(self.freedom):
            quantile = special.ndtri(level)
        else:
            quantile = special.stdtrit(self.freedom, level)
        # At the level 0.5 the quantile is 0, and 0 times an infinite error would be NaN.
        return float(quantile * self.standard_error) if quantile else 0.0


class Quantity(NamedTuple):
    """Something to put limits on, as the names of two attributes of a `GapEstimate`."""

    total_name: str
    values_name: str

    def totals(self, estimates: Sequence[GapEstimate]) -> Array:
        """Return the quantity's estimate from each replication."""
        return np.array([getattr(estimate, self.total_name) for estimate in estimates])

    def values(self, estimates: Sequence[GapEstimate]) -> list[Array]:
        """Return the quantity's value in each scenario of each replication."""
        return [getattr(estimate, self.values_name) for estimate in estimates]


GAP = Quantity("gap", "differences")
SIGNED_GAP = Quantity("signed_gap", "differences")
RISK_BIASED_HIGH = Quantity("candidate_term", "candidate_values")
RISK_BIASED_LOW = Quantity("plug_in_term", "candidate_values")
OPTIMUM_BIASED_LOW = Quantity("optimal_term", "optimal_values")


def pool_replications(totals: Array) -> Pooled:
    """Return the mean of independent replications, with the standard error from their spread."""
    k = len(totals)
    standard_error = float(totals.std(ddof=1)) / math.sqrt(k)
    return Pooled(float(totals.mean()), standard_error, k - 1)


def overflows(values: Array) -> bool:
    """Return whether any value is NaN, or too large to compute a variance from."""
    return not np.abs(values).max() < _LARGEST_SQUARABLE
