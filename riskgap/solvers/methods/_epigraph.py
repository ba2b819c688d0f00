"""A risk measure as the objective of a linear program."""

import numpy as np

from riskgap._typing import Array
from riskgap.risk import RiskStatistic
from riskgap.solvers.backends._highs import LinearProgram

# Each level of a mixture costs a row for every scenario.
_MAX_LEVELS = 12


def small_mixture(risk: RiskStatistic) -> tuple[float, Array, Array] | None:
    """Return (share of the mean, positive levels, their shares) of a short CVaR mixture."""
    mixture = risk.mixture()
    if mixture is None:
        return None
    levels, shares = mixture
    tail = (levels > 0) & (shares > 0)
    if tail.sum() > _MAX_LEVELS:
        return None
    return float(shares[levels == 0].sum()), levels[tail], shares[tail]


class RiskEpigraph:
    """Makes a program minimise the risk of some of its columns, each (loss - centre) / unit.

    A short CVaR mixture is held exactly, as in (10). Any other measure is held from below by
    the tangents that `add_tangent` is given.
    """

    def __init__(
        self, lp: LinearProgram, risk: RiskStatistic, weights: Array, centre: float, unit: float
    ) -> None:
        self._lp, self._weights, self.centre, self.unit = lp, weights, centre, unit
        self.columns = np.full(len(weights), -1, dtype=np.int32)
        self._mixture = small_mixture(risk)
        self.exact = self._mixture is not None
        # Costs of 1 / n would come too close to the solver's tolerance.
        self._boost = float(min(len(weights), 1024))
        shares = np.ones(1) if self._mixture is None else self._mixture[2]
        self._heads = lp.add_columns(self._boost * shares, -np.inf, np.inf)

    def add_scenarios(self, which: Array) -> None:
        """Add the loss columns of scenarios. A CVaR without some scenarios is only lower."""
        lp, weights, count = self._lp, self._boost * self._weights[which], len(which)
        mean, levels, shares = self._mixture or (0.0, np.zeros(0), np.zeros(0))
        self.columns[which] = losses = lp.add_columns(mean * weights, -np.inf, np.inf)
        for u, level, share in zip(self._heads, levels, shares, strict=False):
            excess = lp.add_columns(share * weights / (1 - level), 0.0, np.inf)
            columns = np.column_stack([excess, np.full(count, u), losses])
            lp.add_rows(columns, np.tile([1.0, 1.0, -1.0], (count, 1)), np.zeros(count))

    def add_tangent(self, value: float, slopes: Array, losses: Array) -> None:
        """Add: risk >= value + slopes @ (Y - losses)."""
        limit = (value - self.centre - slopes @ (losses - self.centre)) / self.unit
        columns, row = np.append(self.columns, self._heads), np.append(-slopes, 1.0)
        self._lp.add_rows(columns, row[None], np.array([limit]))

    def losses(self, solution: Array) -> Array:
        """Return the losses in a solution of the program."""
        return self.centre + self.unit * solution[self.columns]

    def lower_bound(self) -> float:
        """Return the program's lower bound, as a risk."""
        return self.centre + self.unit * self._lp.lower_bound() / self._boost
