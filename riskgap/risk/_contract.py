"""What a risk measure must give, and what it may give.

A measure is a subclass of `RiskStatistic`. The other layers never ask for its class. They ask
whether it has an ability, as in ``isinstance(risk, HasGradient)``.

Every measure gives `statistic`, and has exactly one of these two forms:

================  ===========================  =================================================
Form              Methods                      The risk is
================  ===========================  =================================================
`HasIntegrand`    `integrand`                  The least mean of r(Y, u) over the statistic u
`HasWorstCase`    `maximize`, `worst_case`     The largest of a family of spectral measures
================  ===========================  =================================================

To be minimised over anything but a finite list of decisions, it has at least one of these:

================  ===========================  =================================================
Ability           Methods                      Used for
================  ===========================  =================================================
`HasGradient`     `gradient`                   Cutting planes, and tangents in a direct model
`HasExpression`   `expression`                 One conic model of the whole sample
================  ===========================  =================================================

These two only make a solve faster:

================  ===========================  =================================================
Ability           Methods                      Used for
================  ===========================  =================================================
`HasHessian`      `hessian`                    Newton's method
`HasDistortion`   `distortion`                 The dual linear program of a continuous spectrum
================  ===========================  =================================================

Three more facts can depend on a measure's parameters, so every measure answers for itself, and
the default answer is the safe one:

====================  ==========================================================================
Member                Says
====================  ==========================================================================
`monotone`            Whether a larger loss never lowers the risk. Models with recourse need it.
`mixture()`           The levels and weights of a weighted sum of CVaRs, or None.
`tail_share(losses)`  The share of the scenarios that in effect carry the risk.
====================  ==========================================================================

As with the classes in `collections.abc`, defining an ability's method is enough: a measure need
not inherit from it. `HasWorstCase` is the exception. It changes which bound is valid, so a measure
declares it by subclassing `CoherentRisk`.
"""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

from riskgap._typing import Array

#: A function from a vector of losses to their risk and its gradient.
Evaluator: TypeAlias = Callable[[Array], tuple[float, Array]]
#: A cvxpy objective and its constraints.
Model: TypeAlias = tuple[Any, list[Any]]

_Method = TypeVar("_Method", bound=Callable[..., Any])


def placeholder(method: _Method) -> _Method:
    """Mark a method of the base class that only documents what a subclass may define."""
    method.is_placeholder = True  # type: ignore[attr-defined]
    return method


def _defines(measure: type, name: str) -> bool:
    method = getattr(measure, name, None)
    is_abstract = getattr(method, "__isabstractmethod__", False)
    return callable(method) and not is_abstract and not hasattr(method, "is_placeholder")


class _AbilityMeta(ABCMeta):
    """Counts any class that defines an ability's methods as its subclass.

    `ABCMeta` would remember each answer, also after a user has added a method in a notebook.
    """

    def __subclasscheck__(cls, other: type) -> bool:
        if _Ability not in cls.__bases__:  # A measure that inherits from an ability is no ability.
            return type.__subclasscheck__(cls, other)
        return all(_defines(other, name) for name in cls.__abstractmethods__)

    def __instancecheck__(cls, instance: Any) -> bool:
        return cls.__subclasscheck__(type(instance))


class _Ability(metaclass=_AbilityMeta):
    """Something that a measure can do as soon as it defines the abstract methods."""


class HasIntegrand(_Ability):
    """A measure that is the least mean of a function r(y, u) over the statistic u."""

    @abstractmethod
    def integrand(self, losses: Array, statistic: Any) -> Array:
        """Return r(y, u) for each loss y, where u is `statistic`."""


class HasGradient(_Ability):
    """A convex measure that knows how its value changes with each loss."""

    @abstractmethod
    def gradient(self, losses: Array, weights: Array) -> Array:
        """Return a subgradient of the risk with respect to the losses."""


class HasExpression(_Ability):
    """A convex measure that can write itself as a cvxpy model."""

    @abstractmethod
    def expression(self, losses: Any, weights: Array) -> Model | None:
        """Return an objective and constraints whose minimum is the risk of `losses`.

        None means that, with its present parameters, the measure has no such model.
        """


class HasHessian(_Ability):
    """A measure with second derivatives."""

    @abstractmethod
    def hessian(self, losses: Array, weights: Array, jacobian: Array) -> Array:
        """Return the Hessian of the risk in x, where the losses are `jacobian @ x`."""


class HasDistortion(_Ability):
    """A measure that weighs the quantiles of the loss by a continuous spectrum."""

    @abstractmethod
    def distortion(self) -> Callable[[Array], Array]:
        """Return the function that integrates the spectrum from 0 to each level."""
