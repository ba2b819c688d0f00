"""The base class of every risk measure. `_contract.py` lists what a measure must and may give."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags, TransformerTags
from sklearn.utils.metaestimators import available_if

from riskgap._estimator import NamesEveryParameter, OneColumnOutput
from riskgap._typing import Array
from riskgap._validation import check_fitted, check_losses, weighted_losses
from riskgap.risk._contract import Evaluator, HasGradient, HasIntegrand, Model, placeholder
from riskgap.risk._scoring import CostScoreMixin
from riskgap.risk._scoring import neg_score as neg_score  # Pickled searches look for it here.

# The step of a difference quotient, as a share of the range of the losses.
_DIFFERENCE_STEP = 1e-6


def _has_integrand(risk: "RiskStatistic") -> bool:
    return isinstance(risk, HasIntegrand)


class RiskStatistic(OneColumnOutput, CostScoreMixin, NamesEveryParameter):
    """A risk measure, as a scikit-learn estimator of losses.

    The risk of a random loss Y is the least value of E r(Y, u) over u, which is equation (2) of
    the paper. The function r is the *integrand*, and the best u is the *statistic*. For CVaR, the
    statistic is the value-at-risk. `fit` finds the statistic of one sample, and `score` averages
    the integrand over another sample with that statistic held fixed.

    A subclass defines `statistic` and `integrand`. To be minimised over anything but a finite list
    of decisions, it must be convex and also define `gradient` or `expression`. A method that takes
    `losses` and `weights` gets two checked vectors. The weights are positive and sum to 1.

    Attributes
    ----------
    statistic_ : float, ndarray or QuantileFunction
        The statistic of the fitted sample.
    risk_ : float
        The risk of the fitted sample. As an estimate of the true risk it is biased low.
    monotone : bool
        Whether r(y, u) never falls as y rises. Models with recourse need it. A subclass
        for which this holds sets it to True.

    References
    ----------
    E. R. van Beesten, N. W. Koning and D. P. Morton, "Assessing solution quality in risk-averse
    stochastic programs". This is "the paper" in every docstring.
    """

    monotone: bool = False

    # What a user calls.

    def fit(self, samples: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the statistic and the risk of a sample of losses, as in equation (9a).

        Parameters
        ----------
        samples : array-like of shape (n,) or (n, 1)
            The losses.
        y : None
            Ignored.
        sample_weight : array-like of shape (n,), optional
            The weight of each loss. By default the weights are equal. A series is matched to
            labelled losses by its index.
        """
        self.check_parameters()
        losses, weights = weighted_losses(samples, sample_weight)
        self.statistic_ = self.statistic(losses, weights)
        self.risk_ = self.value_at(losses, weights, self.statistic_)
        return self

    @available_if(_has_integrand)
    def transform(self, samples: Any) -> Array:
        """Return the integrand of each loss at the fitted statistic, with shape (n,)."""
        check_fitted(self, "statistic_")
        return self._as_output(self.integrand(check_losses(samples), self.statistic_), samples)

    @available_if(_has_integrand)
    def fit_transform(self, samples: Any, y: Any = None, sample_weight: Any = None) -> Array:
        """Fit to the losses, then transform them."""
        return self.fit(samples, y, sample_weight).transform(samples)

    def score(self, samples: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean of the integrand at the fitted statistic, which is equation (9b).

        On losses that are independent of the fitted ones, this estimate of the true risk is
        biased high. It is a cost, so a scikit-learn search needs ``scoring=rg.neg_score``.
        """
        check_fitted(self, "statistic_")
        losses, weights = weighted_losses(samples, sample_weight)
        return self.value_at(losses, weights, self.statistic_)

    # What a subclass must define.

    @placeholder
    def statistic(self, losses: Array, weights: Array) -> Any:
        """Return a u that minimises the weighted mean of r(losses, u)."""
        raise NotImplementedError(f"{type(self).__name__} must define statistic().")

    @placeholder
    def integrand(self, losses: Array, statistic: Any) -> Array:
        """Return r(y, u) for each loss y, where u is `statistic`."""
        raise NotImplementedError(f"{type(self).__name__} must define integrand().")

    # What a subclass may define.

    def check_parameters(self) -> None:
        """Raise `InputError` if a parameter is out of range."""

    @placeholder
    def gradient(self, losses: Array, weights: Array) -> Array:
        """Return a subgradient of the risk with respect to the losses.

        Where r is smooth, it is `weights` times dr/dy at the statistic.
        """
        raise NotImplementedError(f"{type(self).__name__} has no gradient.")

    @placeholder
    def expression(self, losses: Any, weights: Array) -> Model | None:
        """Return a cvxpy objective and constraints whose minimum is the risk of `losses`.

        `losses` is an affine cvxpy vector. None means that there is no such model.
        """
        return None

    @placeholder
    def hessian(self, losses: Array, weights: Array, jacobian: Array) -> Array:
        """Return the Hessian of a smooth risk in x, where the losses are `jacobian @ x`."""
        raise NotImplementedError(f"{type(self).__name__} has no Hessian.")

    @placeholder
    def distortion(self) -> Callable[[Array], Array]:
        """Return the function that integrates a continuous spectrum from 0 to each level."""
        raise NotImplementedError(f"{type(self).__name__} has no continuous spectrum.")

    def mixture(self) -> tuple[Array, Array] | None:
        """Return the levels and weights if this is a weighted sum of CVaRs, and otherwise None.

        A linear program can hold such a sum exactly.
        """
        return None

    def rescaled(self, unit: float) -> "RiskStatistic | None":
        """Return the same measure for losses that are counted in multiples of `unit`.

        That is the measure Z -> risk(unit Z) / unit. None means that it is not known.
        """
        return None

    # What follows from the above. A subclass overrides these only to be faster or more exact.

    def value_at(self, losses: Array, weights: Array, statistic: Any) -> float:
        """Return the weighted mean of r(losses, statistic)."""
        return float(weights @ self.integrand(losses, statistic))

    def value(self, losses: Array, weights: Array) -> float:
        """Return the risk of a weighted sample: its empirical risk, equation (5)."""
        return self.value_at(losses, weights, self.statistic(losses, weights))

    def evaluator(self, weights: Array) -> Evaluator:
        """Return a function from losses to their risk and its gradient.

        A solver calls that function many times, so work that needs only the weights is done here.
        """
        return lambda losses: (self.value(losses, weights), self.gradient(losses, weights))

    def tail_share(self, losses: Array, weights: Array | None = None) -> float:
        """Return the share of the scenarios that in effect carry the risk.

        It is 1 for the mean and 0.05 for `CVaR(0.95)`. In general it is the effective size of the
        sample, as a share of its size, when each loss is weighted by the risk's slope in it.
        """
        if weights is None:
            weights = np.full(len(losses), 1 / len(losses))
        slopes = np.abs(self._relative_slopes(losses, weights))
        if not slopes.any():
            return 1.0
        return float(slopes.sum() ** 2 / (slopes @ (slopes / weights)))

    def is_neutral(self) -> bool:
        """Return whether this measure is the plain expectation."""
        mixture = self.mixture()
        if mixture is None:
            return False
        levels, shares = mixture
        return not (levels * shares).any()

    def provides(self, method: str) -> bool:
        """Return whether this measure has its own version of the method with this name.

        ``isinstance(risk, riskgap.risk.HasGradient)`` asks the same without a string.
        """
        return getattr(type(self), method) is not getattr(RiskStatistic, method)

    def _relative_slopes(self, losses: Array, weights: Array) -> Array:
        """Return a multiple of the gradient, from differences of r if the measure has none."""
        if isinstance(self, HasGradient):
            return self.gradient(losses, weights)
        statistic = self.statistic(losses, weights)
        raised = losses + _DIFFERENCE_STEP * np.ptp(losses)
        return weights * (self.integrand(raised, statistic) - self.integrand(losses, statistic))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = True
        tags.input_tags.two_d_array = False
        if _has_integrand(self):
            tags.transformer_tags = TransformerTags()
        return tags


class HomogeneousRisk(RiskStatistic):
    """A monotone measure that scales with the loss: risk(c Y) = c risk(Y) for every c > 0."""

    monotone = True

    def rescaled(self, unit: float) -> RiskStatistic:
        return self
