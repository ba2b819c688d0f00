"""Make a MIP's solution integer in fact.

HiGHS takes 1e-6 for the integer 0. Times a big M that opens a switch without paying for it, and
the objective comes out too low.

A MIP also takes gentle slopes for level. So one with continuous variables in its decision follows
them twice as a linear program: with its integers fixed at the solution, and without integrality.
"""

from functools import partial
from typing import Any, NamedTuple

import highspy
import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.solvers._tolerances import (
    MIP_GAP,
    ROUNDING_TOLERANCE,
    integer_bounds,
)
from riskgap.solvers.lp._highs_options import LP_DEFAULTS
from riskgap.solvers.lp._highs_runner import Runner
from riskgap.solvers.lp._highs_work import Size
from riskgap.solvers.lp._ladder import climb
from riskgap.solvers.lp._slopes import FlatValleyError, follow_slopes

BIG_M = (
    "The solver's integers are feasible only before rounding. Make the large coefficients of "
    "integer variables (big M) as small as the model allows."
)


class Rounded(NamedTuple):
    """A feasible solution whose integers are exact."""

    values: Array
    objective: float


def rounding_moves_a_row(highs: Any, integers: Array) -> bool:
    """Return whether rounding the solution in the columns `integers` would move some row."""
    values = np.array(highs.getSolution().col_value)[integers]
    errors = np.abs(values - np.round(values))
    for k in np.flatnonzero(errors):
        _, _, coefficients = highs.getColEntries(int(integers[k]))
        if errors[k] * np.abs(coefficients).max(initial=0) > ROUNDING_TOLERANCE:
            return True
    return False


def fix_integers(highs: Any, integers: Array, least_slope: float) -> Rounded:
    """Return the better of two solutions: with the nearest integers, and with the switches paid."""
    values = np.array(highs.getSolution().col_value)[integers]
    nearest = np.round(values)
    switches_paid = nearest + np.sign(values - nearest)
    guesses = (nearest, switches_paid)
    completions = [complete(highs, integers, guess, least_slope) for guess in guesses]
    found = [solution for solution in completions if solution is not None]
    if not found:
        raise SolverError(BIG_M)
    return min(found, key=lambda solution: solution.objective)


def complete(highs: Any, integers: Array, guess: Array, least_slope: float) -> Rounded | None:
    """Return the best solution with `guess` in the columns `integers`, or None if there is none.

    Its rows hold at the tolerance of a linear program, which is far tighter than that of a MIP,
    and it has followed every slope above `least_slope`.
    """
    model = highs.getLp()
    bounds = np.array([model.col_lower_, model.col_upper_])
    fixed = np.clip(guess, *integer_bounds(*bounds[:, integers]))
    return _solve_continuous(model, integers, fixed, fixed, least_slope)


def relaxation_gains_beyond(highs: Any, columns: Array, reach: float, least_slope: float) -> bool:
    """Return whether the optimum without integrality needs more than `reach` in some `columns`."""
    model = highs.getLp()
    lower, upper = np.array([model.col_lower_, model.col_upper_])[:, columns]
    anywhere = _solve_continuous(model, columns, lower, upper, least_slope)
    if anywhere is None or np.abs(anywhere.values[columns]).max() <= reach:
        return False
    # A vertex may also lie far out along a direction that is level.
    box = np.clip([[-reach], [reach]], lower, upper)
    nearby = _solve_continuous(model, columns, box[0], box[1], least_slope)
    allowance = MIP_GAP * max(abs(anywhere.objective), 1.0)
    return nearby is None or nearby.objective > anywhere.objective + allowance


def _solve_continuous(
    model: Any, columns: Array, lower: Array, upper: Array, least_slope: float
) -> Rounded | None:
    """Solve a MIP's `model` without integrality, and with other bounds on some `columns`."""
    model.integrality_ = []
    copy = highspy.Highs()
    runner = Runner(copy, {})
    runner.configure({**LP_DEFAULTS, "presolve": "choose"})
    copy.passModel(model)
    copy.changeColsBounds(len(columns), columns, lower, upper)
    size = Size(copy.getNumRow(), copy.getNumCol(), copy.getNumNz())
    solve = partial(climb, runner, partial(runner.run_lp, size))
    status = solve()
    if status == "infeasible":
        return None
    if status == "unbounded":
        raise FlatValleyError  # The MIP had a bound, so it took this slope for level.
    follow_slopes(copy, solve, least_slope)
    return Rounded(np.array(copy.getSolution().col_value), copy.getObjectiveValue())
