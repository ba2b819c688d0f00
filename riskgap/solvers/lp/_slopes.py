"""Follow the slopes that HiGHS takes for level.

HiGHS calls a vertex optimal if no edge from it falls by more than a tolerance. Where columns are
nearly parallel, such an edge can be so long that the true optimum lies far below. The slopes of a
basis are exact to rounding, however, and HiGHS reports the steepest that it ignored. If that is
more than rounding, the solve goes on with the objective magnified, which is a tighter tolerance
than HiGHS would accept as an option.

The powers of a calendar year are such columns. A slope below `LEAST_SLOPE`, or below that share of
the largest price if that is more, counts as level, so exact duplicates do no harm. Columns whose
valley is flatter than that are refused beforehand, in `_parallel`.

References
----------
Gleixner, Steffy and Wolter (2016), "Iterative refinement for linear programming".
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.solvers._result import FLAT_VALLEY
from riskgap.solvers._tolerances import LEAST_SLOPE
from riskgap.solvers.lp._duals import constraint_matrix

# A ray that falls faster than this is not one along which nearly parallel columns cancel.
_GENTLE_SLOPE = 1e-5
# The terms along a ray add up over many rows, so its fall is judged more strictly than one slope.
_LEVEL_RAY = LEAST_SLOPE / 10


class FlatValleyError(SolverError):
    """The objective falls along a slope that is too gentle for the solver to find its end."""

    def __init__(self, message: str = f"No lower bound can be proved: {FLAT_VALLEY}.") -> None:
        super().__init__(message)


def follow_slopes(highs: Any, solve: Callable[[], str], least_slope: float) -> None:
    """Move on from an optimum until no edge falls by more than `least_slope`.

    `solve` runs `highs` from its basis and returns the verdict. If the fall has no end, this
    raises `FlatValleyError`.
    """
    ignored_slope = highs.getInfoValue("max_dual_infeasibility")[1]
    if ignored_slope <= least_slope:
        return
    # A slope is a sum of prices, so its rounding grows with them.
    duals = np.array(highs.getSolution().row_dual)
    least_slope = max(least_slope, LEAST_SLOPE * np.abs(duals).max(initial=0))
    if ignored_slope <= least_slope:
        return
    basis = highs.getBasis()
    factor = _magnification(highs, "dual_feasibility_tolerance", least_slope)
    with _costs_times(highs, factor):
        status = _verdict(solve)
        is_level = status == "unbounded" and _ray_is_level(highs, factor * duals)
    if is_level:
        highs.setBasis(basis)
    elif status != "optimal":
        raise FlatValleyError
    if _verdict(solve) != "optimal":
        raise FlatValleyError


def follow_slopes_of_dual(highs: Any, solve: Callable[[], str], least_slope: float) -> str:
    """Do the same for the program whose dual is in `highs`, and return the dual's verdict.

    A slope of that program is a limit that its dual misses, so here the limits are magnified.
    """
    if highs.getInfoValue("max_primal_infeasibility")[1] <= least_slope:
        return "optimal"
    factor = _magnification(highs, "primal_feasibility_tolerance", least_slope)
    with _limits_times(highs, factor):
        status = solve()
        missed = highs.getInfoValue("max_primal_infeasibility")[1] / factor
    if status != "optimal":
        return status
    # HiGHS also says "optimal" if it finds no pivot large enough to mend a row.
    return solve() if missed <= least_slope else "infeasible"


def check_ray(highs: Any) -> None:
    """Raise `FlatValleyError` if a program that HiGHS calls unbounded may have a far optimum.

    HiGHS overlooks a limit that its ray approaches very slowly.
    """
    ray = _ray(highs)
    if ray is None:
        return
    model = highs.getLp()
    if np.array(model.col_cost_) @ ray < -_GENTLE_SLOPE:
        return
    to_bounds = _approach(ray, model.col_lower_, model.col_upper_)
    to_rows = _approach(constraint_matrix(model) @ ray, model.row_lower_, model.row_upper_)
    if max(to_bounds, to_rows) > LEAST_SLOPE:
        raise FlatValleyError


def _verdict(solve: Callable[[], str]) -> str:
    try:
        return solve()
    except SolverError:
        return "failed"


def _magnification(highs: Any, tolerance_name: str, least_slope: float) -> float:
    """Return a factor that lifts `least_slope` to a tolerance. A power of 2 adds no rounding."""
    return 2.0 ** math.ceil(math.log2(highs.getOptionValue(tolerance_name)[1] / least_slope))


@contextmanager
def _costs_times(highs: Any, factor: float) -> Iterator[None]:
    costs = np.array(highs.getLp().col_cost_)
    columns = np.arange(len(costs), dtype=np.int32)
    highs.changeColsCost(len(columns), columns, factor * costs)
    try:
        yield
    finally:
        highs.changeColsCost(len(columns), columns, costs)


@contextmanager
def _limits_times(highs: Any, factor: float) -> Iterator[None]:
    model = highs.getLp()
    bounds = np.array([model.col_lower_, model.col_upper_])
    limits = np.array([model.row_lower_, model.row_upper_])
    columns = np.arange(model.num_col_, dtype=np.int32)
    rows = np.arange(model.num_row_, dtype=np.int32)

    def set_multiple(multiple: float) -> None:
        highs.changeColsBounds(len(columns), columns, *(multiple * bounds))
        highs.changeRowsBounds(len(rows), rows, *(multiple * limits))

    set_multiple(factor)
    try:
        yield
    finally:
        set_multiple(1.0)


def _ray_is_level(highs: Any, duals: Array) -> bool:
    """Return whether the ray of an unbounded program falls only by the rounding of its terms.

    The objective is often one column that rows define, so each row's terms count at its dual.
    """
    ray = _ray(highs)
    if ray is None:
        return False
    model = highs.getLp()
    costs = np.array(model.col_cost_)
    terms = (np.abs(costs) + np.abs(duals) @ abs(constraint_matrix(model))) @ np.abs(ray)
    return bool(abs(costs @ ray) <= _LEVEL_RAY * terms)


def _ray(highs: Any) -> Array | None:
    """Return the direction in which HiGHS found no limit, with a largest entry of 1."""
    # Without a ray at hand HiGHS would solve again, and without a matrix it has no basis.
    if not highs.getNumNz() or not highs.getPrimalRayExist()[1]:
        return None
    ray = np.array(highs.getPrimalRay()[2])
    return ray / np.abs(ray).max() if ray.any() else None


def _approach(rates: Array, lower: Any, upper: Any) -> float:
    """Return the fastest of the `rates` that lead towards a finite limit."""
    limits = np.where(rates > 0, upper, lower)
    return float(np.abs(rates[np.isfinite(limits)]).max(initial=0))
