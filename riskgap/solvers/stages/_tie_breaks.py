"""Tiny extra costs that choose among the equally cheap solutions of a second stage.

Where many variables cost the same, as the routes through a network often do, most pivots of the
dual simplex method gain nothing, and it wanders among the ties. Charging each variable a little for
each row that it touches leads to the solution with the sparsest columns. Similar scenarios then
have similar bases, which are fewer pivots apart and cheaper to factorise.

The extra costs only steer the pivots. No loss and no dual solution includes them.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices

# The extra cost of the densest column, where a typical cost is 1. It is far above the solvers'
# tolerance, and far below most true differences in cost.
_LARGEST = 1e-5
# Columns with equally many entries differ by up to this share of an entry.
_JITTER = 0.1
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def tie_breaks(data: TwoStageMatrices) -> Array:
    """Return what to add to the scaled cost of each variable of the recourse."""
    n_entries = np.bincount(data.W[1], minlength=len(data.q))
    jitter = _JITTER * (np.arange(len(data.q)) * _GOLDEN_RATIO % 1)
    sizes = _LARGEST * (n_entries + jitter) / n_entries.max(initial=1)
    # A variable is pushed only towards a bound, so that the second stage stays bounded.
    directions = np.where(np.isfinite(data.lower), 1.0, -1.0 * np.isfinite(data.upper))
    directions[data.random["q"].rows] = 0
    return sizes * directions
