"""The tolerances of the solvers."""

import numpy as np

from riskgap._typing import Array

RELATIVE_TOLERANCE = 1e-7
MIP_GAP = 1e-6


FEASIBILITY_TOLERANCE = 1e-6


MAX_LEAK = 1e-5


def loss_unit(losses: Array, weights: Array, reach: float = 0.0) -> float:
    """Return the scale on which the losses differ, which is never 0.

    `reach` is how much a typical change of the decision moves them.
    """
    mean = float(weights @ losses)
    return max(float(weights @ np.abs(losses - mean)), 1e-4 * abs(mean), 1e-3 * float(reach)) or 1.0


def tolerance(value: float, unit: float, relative: float = RELATIVE_TOLERANCE) -> float:
    """Return the gap at which a solve may stop.

    It is relative to `value`, but stays near `unit`, so that neither a value near 0 nor a large
    constant in the objective distorts it.
    """
    return relative * min(max(abs(value), 1e-2 * unit), 1e2 * unit)
