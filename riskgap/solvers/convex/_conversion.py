"""Check that a linear model is the cvxpy model that it was made from.

Both are evaluated at a few decisions. Some are optima of the linear model under random costs: the
user's constraints must hold there, so no constraint was lost. Others are drawn at random: where the
user's model accepts one, so must the linear model, so no constraint was added. At all of them the
losses must agree. No list of known constructs could take the place of this.
"""

import math
from contextlib import suppress
from typing import Protocol

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError, UnboundedError
from riskgap.solvers._budget import Budget
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.models._base import SampleModel, describe

_N_ROUNDS = 2
_MAX_WORK = 0.5
# The decisions lie within this many of their units of 0, or at their nearest bound.
_REACH = 10.0
# Two solvers agree to this share of the losses' terms.
_SAME = 1e-4


class Written(Protocol):
    """A model that is evaluated by the user's own expressions."""

    n_variables: int

    def violation(self, x: Array, floor: float | None = None) -> str | None:
        """Return a description of a constraint on the decision alone that `x` breaks, or None."""

    def total_loss(self, x: Array) -> tuple[float, float]:
        """Return the sum of the losses of `x`, and by how much it may be off."""


def check_conversion(written: Written, linear: SampleModel) -> None:
    """Raise `SolverError` if `linear`, whose first variables are the decision, is not `written`."""
    rng = np.random.default_rng(0)
    with Budget(work=_MAX_WORK):
        converted = _Converted(linear, written.n_variables)
        for _ in range(_N_ROUNDS):
            for is_vertex in (True, False):
                difference = None
                # A solve that fails says nothing of the conversion.
                with suppress(InfeasibleError, UnboundedError, SolverError):
                    x = converted.vertex(rng) if is_vertex else converted.draw(rng)
                    difference = _difference(written, converted, x, is_vertex)
                if difference:
                    raise SolverError(
                        f"The cvxpy model and its linear form differ. At the decision "
                        f"{describe(x)}, {difference}. Please report this model."
                    )


def _difference(written: Written, converted: "_Converted", x: Array, on_edge: bool) -> str | None:
    total, size = converted.total_loss(x)
    if math.isinf(total):
        # On the edge of the feasible set, rounding decides.
        if on_edge or written.violation(x, floor=0.0):
            return None
    elif broken := written.violation(x):
        return f"the linear form is feasible, but the model violates {broken}"
    own_total, error = written.total_loss(x)
    if abs(total - own_total) > _SAME * size + 2 * error:
        return f"the model's losses add up to {own_total:.9g}, and the form's to {total:.9g}"
    return None


class _Converted:
    """The extensive form of a linear model, whose first `n` variables are the decision."""

    def __init__(self, linear: SampleModel, n: int) -> None:
        form = linear.extensive_form()
        self._region = form.region
        self._decision = np.arange(n, dtype=np.int32)
        self._costs = form.loss_matrix.sum(axis=0)
        self._offsets = form.loss_offset
        self._cost_unit = linear.cost_unit

    def vertex(self, rng: np.random.Generator) -> Array:
        """Return the optimum of the relaxation under further, random costs of the decision."""
        scaled, decision = self._region.scaled, self._decision
        lower, upper = np.clip(
            [[-_REACH], [_REACH]], scaled.lower[decision], scaled.upper[decision]
        )
        program = self._program(lower, upper, len(self._offsets) * rng.normal(size=len(decision)))
        if (status := program.solve()) != "optimal":
            raise SolverError(status)
        return self._as_decision(program.values()[decision])

    def draw(self, rng: np.random.Generator) -> Array:
        """Return a random decision. Most of its entries are positive, as most feasible ones are."""
        return self._as_decision(rng.uniform(-1, _REACH, len(self._decision)) * rng.random())

    def total_loss(self, x: Array) -> tuple[float, float]:
        """Return the least sum of the losses of `x`, and the size of its terms."""
        region, decision = self._region, self._decision
        if (x < region.lower[decision]).any() or (x > region.upper[decision]).any():
            return math.inf, 0.0
        program = self._program(x / region.units[decision], x / region.units[decision])
        program.set_integer(region.integer)
        status = program.solve(may_stop=True)
        if status == "infeasible":
            return math.inf, 0.0
        if status != "optimal":
            raise SolverError(status)
        terms = np.append(self._costs * program.values() * region.units, self._offsets)
        return terms.sum(), max(np.abs(terms).sum(), self._cost_unit)

    def _program(self, lower: Array, upper: Array, tilt: Array | float = 0.0) -> LinearProgram:
        costs = self._costs * self._region.units / self._cost_unit
        costs[self._decision] += tilt
        program = LinearProgram()
        program.add_region(self._region)
        program.set_costs(np.arange(len(costs), dtype=np.int32), costs)
        program.set_bounds(self._decision, lower, upper)
        return program

    def _as_decision(self, scaled: Array) -> Array:
        x = scaled * self._region.units[self._decision]
        return np.where(self._region.integer[self._decision], np.round(x), x)
