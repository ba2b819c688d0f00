"""When training ends. No rule here affects whether the lower bound is valid.

Along a path, each stage's cuts promise a value for the next stage, which solving all outcomes of
that stage puts to the test. The mean sum of these *shortfalls* is how far the policy's risk lies
above the lower bound. That is the control variate's estimate of the gap, and training ends on it.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from riskgap.solvers._tolerances import loss_unit, tolerance
from riskgap.solvers.simplex._arrays import PRIMAL_TOLERANCE

# Each further digit costs a large problem far more than the last. So a tolerance that may widen
# grows with the square of the programs that a stage has solved, once they are more than this.
_SOLVES_AT_FULL_ACCURACY = 20_000
_FIRST_TOLERANCE = 1e-4
# The gap is averaged over this share of the iterations.
_RECENT_SHARE = 0.15


@dataclass(frozen=True)
class StoppingRule:
    """The gap at which training ends, as a share of the risk, and a cap on the iterations.

    With `may_widen`, a long training accepts a larger gap.
    """

    tolerance: float
    max_iterations: int
    may_widen: bool = False

    def allowed_gap(self, bound: float, spread: float, n_solves: float, n_stages: int) -> float:
        """Return the gap that is small enough, once each stage has solved `n_solves` programs."""
        relative = self.tolerance
        if self.may_widen:
            relative = max(relative, _FIRST_TOLERANCE * (n_solves / _SOLVES_AT_FULL_ACCURACY) ** 2)
        unit = loss_unit(bound + np.array([-spread, spread]), np.full(2, 0.5))
        rounding = PRIMAL_TOLERANCE * n_stages * max(abs(bound), 1.0)
        return max(tolerance(bound, unit, relative), rounding)


@dataclass
class Progress:
    """The lower bound and the estimated gap after each iteration."""

    bounds: list[float] = field(default_factory=list)
    gaps: list[float] = field(default_factory=list)

    def record(self, bound: float, gap: float, n_iterations: int) -> None:
        """Add a pass that counts as this many iterations. Its bound holds only at its end."""
        before = self.bounds[-1] if self.bounds else bound
        self.bounds += [before] * (n_iterations - 1) + [max(before, bound)]
        self.gaps += [gap] * n_iterations

    def recent_gap(self) -> float:
        """Return the mean gap of the latest iterations. That of a single pass is noisy."""
        recent = self.gaps[-math.ceil(_RECENT_SHARE * len(self.gaps)) :]
        return sum(recent) / len(recent) if recent else math.inf
