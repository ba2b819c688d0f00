"""When training ends. No rule here affects whether the lower bound is valid."""

import math
from dataclasses import dataclass, field

import numpy as np

from riskgap.solvers._tolerances import loss_unit, tolerance

_FEWEST_ITERATIONS = 20
# The cuts along the latest paths may still fall short by this many tolerances.
_SHORTFALL_ALLOWED = 10


@dataclass(frozen=True)
class StoppingRule:
    """The relative `tolerance` to which the lower bound must settle, and a cap on the work."""

    tolerance: float
    max_iterations: int


@dataclass
class Progress:
    """The record of a run of iterations.

    Attributes
    ----------
    bounds : list of float
        The best lower bound after each iteration, from the first that had one.
    costs : list of float
        The total cost of each forward pass.
    shortfalls : list of float
        By how much each backward pass raised the cost to go, in the stage where it rose most.
        It is infinite if the pass met an infeasible or unbounded stage.
    """

    bounds: list[float] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)
    shortfalls: list[float] = field(default_factory=list)

    def record(self, bound: float, cost: float, shortfall: float) -> None:
        """Add an iteration."""
        bound = max([bound, *self.bounds[-1:]])
        if bound > -math.inf:
            self.bounds.append(bound)
            self.costs.append(cost)
            self.shortfalls.append(shortfall)

    def allowed(self, relative: float) -> float:
        """Return the gap that the `relative` tolerance allows."""
        costs = np.array(self.costs)
        unit = loss_unit(costs, np.full(len(costs), 1 / len(costs)))
        return tolerance(self.bounds[-1], unit, relative)

    def has_stalled(self, relative: float) -> bool:
        """Return whether the last third of the iterations has changed next to nothing.

        A bound can rest on a plateau while the later stages still have much to learn, so the
        cuts along the paths must have stopped rising too.
        """
        if len(self.bounds) <= _FEWEST_ITERATIONS:
            return False
        window = max(len(self.bounds) // 3, _FEWEST_ITERATIONS)
        allowed = self.allowed(relative)
        rise = self.bounds[-1] - self.bounds[-1 - window]
        shortfall = np.mean(self.shortfalls[-window:])
        return bool(rise <= allowed and shortfall <= _SHORTFALL_ALLOWED * allowed)
