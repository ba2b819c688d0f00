"""The one rule that reconciles a lower bound with the risk of a feasible decision."""

import math

from riskgap.exceptions import SolverError
from riskgap.solvers._tolerances import AGREEMENT_TOLERANCE


def check_lower_bound(
    lower: float | None, value: float, size: float, decision: str = "a feasible decision"
) -> float:
    """Return a lower bound that does not exceed `value`, the risk of some feasible decision.

    No true lower bound exceeds such a value. A small excess shows that the solver erred by at
    least that much, so the result lies as far below `value` as `lower` lay above it.

    Parameters
    ----------
    lower : float or None
        The lower bound that a solve claims.
    value : float
        The empirical risk of a feasible decision on the same sample.
    size : float
        The size of that decision's losses. If it is 0, no excess counts as large.
    decision : str
        What an error calls that decision.

    Raises
    ------
    SolverError
        If the bound is missing or infinite, or exceeds `value` by more than rounding explains.

    Examples
    --------
    >>> check_lower_bound(9.0, value=10.0, size=10.0)
    9.0
    >>> round(check_lower_bound(10.00001, value=10.0, size=10.0), 5)
    9.99999
    """
    if lower is None or not math.isfinite(lower):
        raise SolverError(f"The solve gave no valid lower bound: {lower}.")
    excess = lower - value
    if excess <= 0:
        return float(lower)
    if size and not excess <= AGREEMENT_TOLERANCE * size:
        raise SolverError(
            f"The solve gave no valid lower bound: {lower:.9g} lies above the risk {value:.9g} of "
            f"{decision}. If the solver is your own, its lower_bound must be proven: a heuristic's "
            "value is no lower bound. Otherwise the solver failed, or a measure or a loss that you "
            "defined does not match its own gradient."
        )
    return float(value - excess)
