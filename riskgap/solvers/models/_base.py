"""The contract of a model: one problem on one sample."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from riskgap._typing import Array
from riskgap.solvers.models._polyhedron import Polyhedron


class Tangents(NamedTuple):
    """Losses and their subgradients at one decision.

    Where `infeasible` is set they describe the scenario's violation instead, which is convex
    too and must be at most 0.
    """

    values: Array
    slopes: Array
    infeasible: Array


@dataclass(frozen=True, eq=False)
class ExtensiveForm:
    """All scenarios in one linear model, whose first variables are the decision.

    The losses are `loss_matrix @ v + loss_offset` for v in `region`.
    """

    region: Polyhedron
    loss_matrix: Any
    loss_offset: Array


class SampleModel:
    """One problem on one sample. It offers what it has, and `minimize` picks a method.

    Attributes
    ----------
    n_scenarios, n_variables : int
    region : Polyhedron or None
        The feasible set, if it is linear and the losses have `tangents`.
    jacobian : ndarray or None
        The matrix J, if the losses are J @ x.
    cost_unit : float
        The size of a typical cost, in the region's units, or 1 if that is not known.
    affine : bool
        Whether the losses are affine in x. If not, models hold only their epigraph.
    linear_program : bool
        Whether there is an `extensive_form`.
    integer : bool
        Whether any variable is integer.
    """

    n_scenarios: int
    n_variables: int
    region: Polyhedron | None = None
    jacobian: Array | None = None
    cost_unit: float = 1.0
    affine: bool = False
    linear_program: bool = False
    integer: bool = False

    def losses(self, x: Array) -> Array:
        """Return the loss of `x` in each scenario."""
        raise NotImplementedError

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

    def snap(self, x: Array) -> Array:
        """Return a solver's `x` without its rounding errors."""
        return x if self.region is None else self.region.snap(x)

    def tidy(self, x: Array) -> Array:
        """Return `snap(x)`. This is the name under which it was first released."""
        return self.snap(x)


def describe(scenario: Array) -> str:
    """Return a scenario's first values, for an error message."""
    shown = ", ".join(f"{value:.6g}" for value in scenario[:8])
    return f"[{shown}{', ...' if len(scenario) > 8 else ''}]"
