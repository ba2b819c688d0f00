"""Make a MIP's solution integer in fact.

HiGHS takes 1e-6 for the integer 0. Times a big M that opens a switch without paying for it, and
the objective comes out too low.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.solvers._tolerances import MAX_LEAK

BIG_M = (
    "The solver's integers are feasible only before rounding. Make the large coefficients of "
    "integer variables (big M) as small as the model allows."
)


class Rounded(NamedTuple):
    """A feasible solution."""

    values: Array
    objective: float


def leaks(highs: Any, whole: Array) -> bool:
    """Return whether rounding the columns `whole` of the solution would move some row."""
    values = np.array(highs.getSolution().col_value)[whole]
    errors = np.abs(values - np.round(values))
    return any(
        errors[k] * np.abs(highs.getColEntries(int(whole[k]))[2]).max(initial=0) > MAX_LEAK
        for k in np.flatnonzero(errors)
    )


def fix_integers(highs: Any, whole: Array) -> Rounded:
    """Return the better of the solutions with the integers rounded and with the switches paid."""
    values, found = np.array(highs.getSolution().col_value)[whole], []
    nearest, copy = np.round(values), highspy.Highs()
    copy.setOptionValue("output_flag", False)
    model = highs.getLp()
    lower, upper = np.array(model.col_lower_)[whole], np.array(model.col_upper_)[whole]
    model.integrality_ = []
    copy.passModel(model)
    for guess in (nearest, nearest + np.sign(values - nearest)):
        fixed = np.clip(guess, np.ceil(lower), np.floor(upper))
        copy.changeColsBounds(len(whole), whole, fixed, fixed)
        copy.run()
        if copy.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            found.append(Rounded(np.array(copy.getSolution().col_value), copy.getObjectiveValue()))
    if not found:
        raise SolverError(BIG_M)
    return min(found, key=lambda solution: solution.objective)
