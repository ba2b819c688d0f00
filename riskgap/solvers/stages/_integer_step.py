"""The step between the values that the least cost of integer recourse can take.

If all costs are whole numbers and fall on integer variables, a lower bound of 11.2 is one of 12.
That ends most searches long before their bound alone would.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices

_LARGEST_COST = 2.0**52


class CostStep:
    """Knows of which number a scenario's least cost is a multiple.

    A continuous variable may have a cost too, if it only takes up the slack of a row of integers.
    It then is an integer at the optimum, whenever that row's right-hand side is one.
    """

    def __init__(self, data: TwoStageMatrices) -> None:
        self._step = 0.0
        is_priced = (data.q != 0) & ~data.integer
        rows, columns, _ = data.W
        self._slack_rows = rows[is_priced[columns]]
        has_whole_costs = _is_whole(data.q).all() and np.abs(data.q).max() < _LARGEST_COST
        if has_whole_costs and not len(data.random["q"].rows) and _are_slacks(data, is_priced):
            self._step = float(np.gcd.reduce(data.q.astype(np.int64)))

    def at(self, rhs: Array) -> float:
        """Return the step for this right-hand side, or 0 if there is none. Neither is scaled."""
        return self._step if _is_whole(rhs[self._slack_rows]).all() else 0.0


def _are_slacks(data: TwoStageMatrices, mask: Array) -> bool:
    """Return whether each column of `mask` is the one continuous column in a row of integers."""
    if not mask.any():
        return True
    rows, columns, values = data.W
    is_own = mask[columns]
    is_other = np.isin(rows, rows[is_own]) & ~is_own
    return bool(
        not len(data.random["W"].rows)
        and len(set(columns[is_own])) == len(set(rows[is_own])) == is_own.sum()
        and (np.abs(values[is_own]) == 1).all()
        and _is_whole(np.append(data.lower[mask], data.upper[mask])).all()
        and data.integer[columns[is_other]].all()
        and _is_whole(values[is_other]).all()
    )


def _is_whole(values: Array) -> Array:
    return values == np.round(values)
