"""The contract of a model: one problem on one sample."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from riskgap._typing import Array
from riskgap.solvers.models._polyhedron import Polyhedron


class Tangents(NamedTuple):
    """Each scenario's loss at one decision, and a subgradient of that loss in the decision.

    A scenario marked `infeasible` has no feasible recourse. Its value and slope then describe by
    how much its constraints are violated. That amount is convex in the decision too, and a
    feasible decision brings it to 0.
    """

    values: Array
    slopes: Array
    infeasible: Array

    def select(self, which: Array) -> "Tangents":
        """Return the tangents of some of the scenarios."""
        return Tangents(self.values[which], self.slopes[which], self.infeasible[which])


@dataclass(frozen=True, eq=False)
class ExtensiveForm:
    """All scenarios in one linear model, whose first variables are the decision.

    The losses are `loss_matrix @ v + loss_offset` for v in `region`.
    """

    region: Polyhedron
    loss_matrix: Any
    loss_offset: Array


class SampleModel(ABC):
    """One problem on one sample of scenarios.

    A model must give `losses`. To be minimised it also gives at least one of three descriptions
    of itself: `tangents`, `extensive_form` or `conic_model`. Each method reads the attributes
    below to decide whether it accepts the model.

    Attributes
    ----------
    n_scenarios, n_variables : int
        The size of the sample and of the decision.
    region : Polyhedron or None
        The constraints on the decision, if they are linear.
    jacobian : ndarray or None
        The matrix J, if the losses are J @ x.
    affine : bool
        Whether the losses are affine in x. If not, a solver holds only their epigraph, that is,
        variables that are at least the losses.
    linear_program : bool
        Whether there is an `extensive_form`.
    integer_recourse : bool
        Whether any variable of the second stage is integer.
    scaled : bool
        Whether the region's units and `cost_unit` were chosen from the model's numbers.
    cost_unit : float
        The typical cost of one of the region's units, or 1 if that is not known.
    """

    n_scenarios: int
    n_variables: int
    region: Polyhedron | None = None
    jacobian: Array | None = None
    affine: bool = False
    linear_program: bool = False
    integer_recourse: bool = False
    scaled: bool = False
    cost_unit: float = 1.0

    # These are cached properties, so that a subclass may simply assign them.

    @cached_property
    def integer_first_stage(self) -> bool:
        """Whether any entry of the decision is integer."""
        return self.region is not None and bool(self.region.integer.any())

    @cached_property
    def integer(self) -> bool:
        """Whether any variable of either stage is integer."""
        return self.integer_first_stage or self.integer_recourse

    @cached_property
    def has_subgradients(self) -> bool:
        """Whether `tangents` lie below the losses all over a linear `region`.

        Integer recourse rules that out, because it makes the losses non-convex.
        """
        return self._defines("tangents") and self.region is not None and not self.integer_recourse

    @cached_property
    def has_conic_model(self) -> bool:
        """Whether there is a `conic_model`."""
        return self.linear_program or self._defines("conic_model")

    @abstractmethod
    def losses(self, x: Array) -> Array:
        """Return the loss of `x` in each scenario."""

    def tangents(self, x: Array, which: Array | None = None) -> Tangents:
        """Return the tangents at `x` of the scenarios `which`, by default of all."""
        raise NotImplementedError

    def extensive_form(self, which: Array | None = None) -> ExtensiveForm:
        """Return the linear model of the scenarios `which`, by default of all."""
        raise NotImplementedError

    def conic_model(self) -> tuple[Any, Any, list[Any]] | None:
        """Return cvxpy's decision, losses and constraints, if there is such a model."""
        if not self.linear_program:
            return None
        form = self.extensive_form()
        variables, constraints = form.region.to_cvxpy()
        losses = form.loss_matrix @ variables + form.loss_offset
        return variables[: self.n_variables], losses, constraints

    def resolution(self) -> float:
        """Return a gap that is only rounding, even where the losses vanish."""
        return 0.0

    def snap(self, x: Array) -> Array:
        """Return a solver's `x` without its rounding errors."""
        return x if self.region is None else self.region.snap(x)

    tidy = snap

    def __init_subclass__(cls) -> None:
        # `snap` was released as `tidy`. A subclass may define it under either name.
        for defined, alias in (("snap", "tidy"), ("tidy", "snap")):
            if defined in vars(cls) and alias not in vars(cls):
                setattr(cls, alias, vars(cls)[defined])

    def _defines(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(SampleModel, method)


def describe(scenario: Array) -> str:
    """Return a scenario's first values, for an error message."""
    shown = ", ".join(f"{value:.6g}" for value in scenario[:8])
    return f"[{shown}{', ...' if len(scenario) > 8 else ''}]"
