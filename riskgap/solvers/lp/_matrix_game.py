"""The equilibrium of a small game for two players with opposite interests."""

import numpy as np
from scipy.optimize import linprog

from riskgap._typing import Array
from riskgap.exceptions import SolverError


def solve_matrix_game(payoffs: Array) -> tuple[Array, Array]:
    """Return the best shares of the columns, which maximise, and of the rows, which minimise."""
    n_rows, n_columns = payoffs.shape
    # The solver's tolerances are absolute. With payoffs in [1, 2] the game's value is positive, and
    # the shares are the solution of this program and of its dual, scaled to sum to 1.
    scaled = 1 + (payoffs - payoffs.min()) / (np.ptp(payoffs) or 1)
    result = linprog(np.ones(n_columns), -scaled, -np.ones(n_rows))
    if result.status != 0:
        raise SolverError(f"The saddle point was not found: {result.message}")
    columns = np.maximum(result.x, 0)
    rows = np.maximum(-result.ineqlin.marginals, 0)
    return columns / columns.sum(), rows / rows.sum()
