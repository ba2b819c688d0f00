"""Law-invariant coherent measures (section 6): a supremum of spectral measures."""

from collections.abc import Sequence
from typing import Any

from sklearn.base import clone

from riskgap._typing import Array
from riskgap._validation import check_losses, drop_weightless
from riskgap.exceptions import InputError
from riskgap.risk._base import HomogeneousRisk, RiskStatistic
from riskgap.risk._contract import Evaluator, HasWorstCase, Model
from riskgap.risk._quantiles import QuantileFunction
from riskgap.risk._spectral import SpectralRisk


class CoherentRisk(HomogeneousRisk, HasWorstCase):
    """A measure of form (12). `fit` keeps the quantile function, and `score` is (13).

    The supremum is outside the mean, so there is no `transform`. A subclass gives `maximize`.

    Attributes
    ----------
    statistic_ : QuantileFunction
        The quantile function of the fitted sample.
    """

    def maximize(
        self, losses: Array, weights: Array, quantile: QuantileFunction
    ) -> tuple[float, RiskStatistic]:
        """Return the supremum in (13) with u = `quantile`, and a spectral measure that has it."""
        raise NotImplementedError(f"{type(self).__name__} must define maximize().")

    def worst_case(self, samples: Any, sample_weight: Any = None) -> RiskStatistic:
        """Return the spectral measure (14) that gives these losses their risk, unfitted."""
        self.check_parameters()
        return clone(self._worst(*drop_weightless(check_losses(samples), sample_weight)))

    def statistic(self, losses: Array, weights: Array) -> QuantileFunction:
        return QuantileFunction.of(losses, weights)

    def value_at(self, losses: Array, weights: Array, statistic: Any) -> float:
        return self.maximize(losses, weights, statistic)[0]

    def evaluator(self, weights: Array) -> Evaluator:
        return lambda losses: self._worst(losses, weights).evaluator(weights)(losses)

    def gradient(self, losses: Array, weights: Array) -> Array:
        return self.evaluator(weights)(losses)[1]

    def tail_share(self, losses: Array, weights: Array | None = None) -> float:
        return self.worst_case(losses, weights).tail_share(losses, weights)

    def _worst(self, losses: Array, weights: Array) -> RiskStatistic:
        return self.maximize(losses, weights, self.statistic(losses, weights))[1]


class MaxSpectral(CoherentRisk):
    """The largest of a list of spectral measures.

    Parameters
    ----------
    measures : list
        Any of `Expectation`, `CVaR`, `MeanCVaR`, `Spectral` and the continuous spectral measures.

    Examples
    --------
    >>> from riskgap import CVaR, MaxSpectral, MeanCVaR
    >>> risk = MaxSpectral([CVaR(0.5), MeanCVaR(0.75, 0.9)])
    >>> risk.worst_case([0.0, 0.0, 0.0, 8.0])
    MeanCVaR(alpha=0.75, weight=0.9)
    """

    def __init__(self, measures: Sequence[SpectralRisk]) -> None:
        self.measures = measures

    def check_parameters(self) -> None:
        if not isinstance(self.measures, list | tuple) or not self.measures:
            raise InputError(
                f"measures must be a non-empty list of spectral measures, got {self.measures!r}."
            )
        for measure in self.measures:
            if not isinstance(measure, SpectralRisk):
                raise InputError(f"Each of measures must be spectral, got {measure!r}.")
            measure.check_parameters()

    def maximize(
        self, losses: Array, weights: Array, quantile: QuantileFunction
    ) -> tuple[float, RiskStatistic]:
        values = [m.value_at(losses, weights, m.statistic_of(quantile)) for m in self.measures]
        return max(values), self.measures[values.index(max(values))]

    def evaluator(self, weights: Array) -> Evaluator:
        members = [measure.evaluator(weights) for measure in self.measures]
        return lambda losses: max((member(losses) for member in members), key=lambda pair: pair[0])

    def expression(self, losses: Any, weights: Array) -> Model | None:
        import cvxpy as cp

        largest, constraints = cp.Variable(), []
        for measure in self.measures:
            model = measure.expression(losses, weights)
            if model is None:
                return None
            constraints += [model[0] <= largest, *model[1]]
        return largest, constraints
