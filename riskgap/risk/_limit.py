"""A limit on a measure of the loss, and the Lagrangian that puts a price on such limits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_number
from riskgap.exceptions import InputError
from riskgap.risk._base import RiskStatistic
from riskgap.risk._blend import blend


@dataclass(frozen=True)
class RiskLimit:
    """The constraint that a measure of the loss is at most some value.

    Parameters
    ----------
    measure : Expectation, CVaR, MeanCVaR or Spectral
    at_most : float
        In the units of the loss. A portfolio's loss is minus its return, so a mean return of at
        least 1% is `RiskLimit(Expectation(), -0.01)`.

    Examples
    --------
    >>> import riskgap as rg
    >>> returns = [[0.0, 0.3], [0.0, -0.1]]
    >>> limits = [rg.RiskLimit(rg.CVaR(0.5), at_most=0.03)]
    >>> rg.Portfolio(returns).solve(rg.Expectation(), returns, limits=limits).x.round(4)
    array([0.7, 0.3])
    """

    measure: RiskStatistic
    at_most: float

    def __post_init__(self) -> None:
        _check_mixture(self.measure, "The measure of a limit")
        object.__setattr__(self, "at_most", check_number(self.at_most, "at_most"))

    def __str__(self) -> str:
        return f"{self.measure!r} <= {self.at_most:.12g}"


def check_limits(limits: Any, risk: RiskStatistic) -> tuple[RiskLimit, ...]:
    """Return None, one limit or a list of them as a tuple, if the objective `risk` allows them."""
    if limits is None:
        return ()
    listed = tuple(limits) if isinstance(limits, Iterable) else (limits,)
    if not all(isinstance(limit, RiskLimit) for limit in listed):
        raise InputError(
            f"limits must be a list such as [RiskLimit(CVaR(0.95), at_most=0.03)], got {limits!r}."
        )
    if listed:
        _check_mixture(risk, "Beside limits, the objective")
    return listed


def _check_mixture(measure: Any, what: str) -> None:
    if not isinstance(measure, RiskStatistic) or measure.mixture() is None:
        raise InputError(
            f"{what} must be a mean, a CVaR or a mixture of those (Expectation, CVaR, MeanCVaR or "
            f"Spectral), got {measure!r}."
        )


class Lagrangian(RiskStatistic):
    """The objective, plus each limit's excess times its multiplier.

    A decision that keeps the limits has no positive excess. So for any multipliers that are not
    negative, the least Lagrangian of all decisions is a lower bound on the constrained optimum.

    Attributes
    ----------
    blended : RiskStatistic
        The weighted mean of the measures. The same decisions minimise it and the Lagrangian.
    """

    monotone = True

    def __init__(self, risk: RiskStatistic, limits: Sequence[RiskLimit], multipliers: Array):
        self.risk = risk
        self.limits = limits
        self.multipliers = multipliers
        measures = [risk, *(limit.measure for limit in limits)]
        self.blended = blend(measures, np.append(1.0, multipliers))

    def from_blended(self, value: Any) -> Any:
        """Return the Lagrangian of a decision that has this value under the blended measure."""
        ceilings = [limit.at_most for limit in self.limits]
        return float(1 + self.multipliers.sum()) * value - float(self.multipliers @ ceilings)

    def statistic(self, losses: Array, weights: Array) -> Any:
        return self.blended.statistic(losses, weights)

    def integrand(self, losses: Array, statistic: Any) -> Array:
        return self.from_blended(self.blended.integrand(losses, statistic))
