"""The cheapest weighted mean of a few points that meets some constraints."""

import numpy as np
from scipy.optimize import linprog

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.solvers._tolerances import LP_TOLERANCE

_OPTIONS = {f"{kind}_feasibility_tolerance": LP_TOLERANCE for kind in ("primal", "dual")}


def cheapest_mix(costs: Array, excesses: Array) -> tuple[Array, Array] | None:
    """Minimise `shares @ costs` subject to `shares @ excesses <= 0`, for shares that sum to 1.

    Return the shares and the constraints' multipliers, or None if no shares meet the constraints.
    """
    # The solver's tolerances are absolute, so each row is brought to the size 1.
    cost_unit = np.ptp(costs) or 1.0
    units = np.abs(excesses).max(axis=0)
    units[units == 0] = 1.0
    result = linprog(
        (costs - costs.min()) / cost_unit,
        (excesses / units).T,
        np.zeros(len(units)),
        np.ones((1, len(costs))),
        [1.0],
        options=_OPTIONS,
    )
    if result.status == 2:
        return None
    if result.status != 0:
        raise SolverError(f"The multipliers of the limits were not found: {result.message}")
    shares = np.maximum(result.x, 0)
    return shares / shares.sum(), np.maximum(-result.ineqlin.marginals, 0) * cost_unit / units
