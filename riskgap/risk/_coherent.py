"""Coherent measures, each the largest of a family of spectral measures: the paper's section 6."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from sklearn.base import clone

from riskgap._typing import Array
from riskgap._validation import weighted_losses
from riskgap.exceptions import InputError
from riskgap.risk._base import HomogeneousRisk, RiskStatistic
from riskgap.risk._contract import Evaluator, Model
from riskgap.risk._quantiles import QuantileFunction
from riskgap.risk._spectral import SpectralRisk


class HasWorstCase(ABC):
    """A measure that is the largest of a family of spectral measures.

    It has no value in a single scenario, and its gap needs the three-sample estimator.
    """

    @abstractmethod
    def maximize(
        self, losses: Array, weights: Array, quantile: QuantileFunction
    ) -> tuple[float, RiskStatistic]:
        """Return the largest score in the family at these quantiles, and the member that has it."""

    @abstractmethod
    def worst_case(self, samples: Any, sample_weight: Any = None) -> RiskStatistic:
        """Return the member of the family that gives these losses their risk."""


class CoherentRisk(HomogeneousRisk, HasWorstCase):
    """A measure that is the largest of a family of spectral measures.

    Every coherent measure that depends only on the law of the loss can be written so, which is
    equation (12) of the paper. `fit` keeps the quantile function of its sample. `score` scores
    each member of the family with those quantiles and returns the largest, which is equation (13).

    The largest member is chosen for the sample as a whole, so a single loss has no score and there
    is no `transform`. A subclass defines `maximize`.

    Attributes
    ----------
    statistic_ : QuantileFunction
        The quantile function of the fitted sample.
    """

    def maximize(
        self, losses: Array, weights: Array, quantile: QuantileFunction
    ) -> tuple[float, RiskStatistic]:
        """Return the largest score in the family at these quantiles, and the member that has it."""
        raise NotImplementedError(f"{type(self).__name__} must define maximize().")

    def worst_case(self, samples: Any, sample_weight: Any = None) -> RiskStatistic:
        """Return the member of the family that gives these losses their risk, unfitted.

        This is equation (14) of the paper.
        """
        self.check_parameters()
        losses, weights = weighted_losses(samples, sample_weight)
        return clone(self._worst(losses, weights))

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
                raise InputError(
                    f"Each of measures must be spectral, such as CVaR or MeanCVaR, got {measure!r}."
                )
            measure.check_parameters()

    def maximize(
        self, losses: Array, weights: Array, quantile: QuantileFunction
    ) -> tuple[float, RiskStatistic]:
        scores = [
            measure.value_at(losses, weights, measure.statistic_of(quantile))
            for measure in self.measures
        ]
        largest = max(scores)
        return largest, self.measures[scores.index(largest)]

    def evaluator(self, weights: Array) -> Evaluator:
        members = [measure.evaluator(weights) for measure in self.measures]

        def evaluate(losses: Array) -> tuple[float, Array]:
            tangents = [member(losses) for member in members]
            return max(tangents, key=lambda tangent: tangent[0])

        return evaluate

    def expression(self, losses: Any, weights: Array) -> Model | None:
        import cvxpy as cp

        largest = cp.Variable()
        constraints = []
        for measure in self.measures:
            model = measure.expression(losses, weights)
            if model is None:
                return None
            objective, own_constraints = model
            constraints += [objective <= largest, *own_constraints]
        return largest, constraints
