"""A run that contradicts itself gives no number.

No decision has a risk below a proven lower bound. If the samples put one far below, they have
missed costly scenarios, and nothing says how costly.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import CoverageWarning, RiskGapWarning

# A sampled risk that is too low counts only if it is beyond chance at this confidence level.
BEYOND_CHANCE = 0.9999
# A shortfall within this share of a usual loss may come from the solvers' tolerances.
_SOLVER_NOISE = 1e-4


class ContradictionWarning(CoverageWarning):
    """The samples put a risk far below a proven lower bound, so they support no finite limit."""


def contradictions(
    risk: float, floors: Sequence[tuple[float, float]], losses: Array, prefix: str = ""
) -> Iterator[RiskGapWarning]:
    """Warn if the estimated `risk` is refuted by one of the `floors`.

    Each is a lower bound on the risk, and the margin at `BEYOND_CHANCE` by which the estimate may
    fall short of it. `losses` are some of those behind the estimate.
    """
    usual_loss = float(np.median(np.abs(losses)))
    for floor, margin in floors:
        if floor - risk > margin + _SOLVER_NOISE * max(abs(floor), usual_loss):
            yield ContradictionWarning(
                f"{prefix}The samples put the candidate's risk at {risk:.6g}, and the run has "
                f"shown that it is at least {floor:.6g}. So they missed rare, costly scenarios, "
                "and give no bound. Raise n_samples, or use procedure='exact'."
            )
            return
