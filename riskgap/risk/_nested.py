"""A measure that is applied stage by stage."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.risk._base import RiskStatistic
from riskgap.risk._contract import HasGradient

# A convex measure that values these sure costs at themselves is taken to do so for all.
_SURE_COSTS = (0.0, -1.0, 1.0, -100.0, 100.0)


class Nested(RiskStatistic):
    """The nested risk c0 + risk(c1 + risk(c2 + ...)) of the stages' costs c0, c1, c2, ...

    Each stage takes the risk over its own outcomes, given all that came before. So the best policy
    is still the best when it is looked at again in any later stage. The value is no function of
    the total cost alone, and only a `MultistageProblem` takes this measure.

    Parameters
    ----------
    measure : RiskStatistic, or a list with one for each stage after the first
        Each must be monotone, give a gradient, and value a sure cost at that cost.

    References
    ----------
    A. Ruszczynski and A. Shapiro, "Conditional risk mappings", Mathematics of Operations Research
    31 (2006), 544-561.

    Examples
    --------
    >>> from riskgap import CVaR, Expectation, Nested
    >>> Nested([Expectation(), CVaR(0.9)]).by_stage(2)
    [Expectation(), CVaR(alpha=0.9)]
    """

    monotone = True

    def __init__(self, measure: RiskStatistic | Sequence[RiskStatistic]) -> None:
        self.measure = measure

    def check_parameters(self) -> None:
        for measure in {id(each): each for each in self._listed()}.values():
            _check_nests(measure)

    def by_stage(self, n_later_stages: int) -> list[RiskStatistic]:
        """Return the measure over the outcomes of each stage after the first."""
        if not isinstance(self.measure, list | tuple):
            return self._listed() * n_later_stages
        if len(self.measure) != n_later_stages:
            raise InputError(
                f"Nested needs a measure for each of the {n_later_stages} stages after the first, "
                f"or one for all, got a list of {len(self.measure)}."
            )
        return self._listed()

    def statistic(self, losses: Array, weights: Array) -> Any:
        raise InputError(
            f"{self!r} has no value on a sample of total losses: it needs the stages of a "
            "MultistageProblem. Use the measure within it."
        )

    def _listed(self) -> list[Any]:
        return list(self.measure) if isinstance(self.measure, list | tuple) else [self.measure]


def _check_nests(measure: Any) -> None:
    if not isinstance(measure, RiskStatistic) or isinstance(measure, Nested):
        raise InputError(
            "Nested takes a measure such as CVaR(0.9), or a list with one for each stage after "
            f"the first, got {measure!r}."
        )
    measure.check_parameters()
    if not measure.monotone:
        raise InputError(
            f"Nested needs a monotone measure, and {measure!r} is not: a policy could lower it by "
            "wasting money on good outcomes. Use one such as MeanCVaR or MeanSemideviation."
        )
    if not issubclass(type(measure), HasGradient):
        raise InputError(
            f"Nested needs a measure that defines gradient(), and {measure!r} has none."
        )
    for cost in _SURE_COSTS:
        value = measure.value(np.full(2, cost), np.full(2, 0.5))
        if not np.isclose(value, cost, rtol=1e-6, atol=1e-6):
            raise InputError(
                f"Nested needs a measure that values a sure cost at that cost, and {measure!r} "
                f"values {cost:g} at {value:.6g}."
            )
