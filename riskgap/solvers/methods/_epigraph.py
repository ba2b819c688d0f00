"""A risk measure as the objective of a linear program.

References
----------
Rockafellar and Uryasev (2000), "Optimization of conditional value-at-risk".
"""

from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.risk import RiskStatistic
from riskgap.solvers.lp._highs import LinearProgram

# Each level of a mixture costs a row for every scenario.
_MAX_LEVELS = 12
_MAX_OBJECTIVE_SCALE = 1024


class Mixture(NamedTuple):
    """`mean_share` times the mean, plus `shares[j]` times the CVaR at each of the `levels`."""

    mean_share: float
    levels: Array
    shares: Array


def small_mixture(risk: RiskStatistic) -> Mixture | None:
    """Return the measure as a mixture of a few CVaRs, or None if it is not one."""
    mixture = risk.mixture()
    if mixture is None:
        return None
    levels, shares = mixture
    in_tail = (levels > 0) & (shares > 0)
    if in_tail.sum() > _MAX_LEVELS:
        return None
    return Mixture(float(shares[levels == 0].sum()), levels[in_tail], shares[in_tail])


class RiskEpigraph:
    """Makes a program minimise the risk of its loss columns, each (loss - `origin`) / `unit`.

    A small mixture is held exactly: each CVaR is a threshold u, plus the mean excess of the losses
    over u divided by 1 - level. Any other measure is one column, which is held above the tangents
    that `add_tangent` is given.

    Attributes
    ----------
    columns : ndarray
        Each scenario's loss column, or -1 until the scenario is added.
    exact : bool
        Whether the measure is held exactly.
    """

    def __init__(
        self, lp: LinearProgram, risk: RiskStatistic, weights: Array, origin: float, unit: float
    ) -> None:
        self._lp = lp
        self._weights = weights
        self._mixture = small_mixture(risk)
        self.origin = origin
        self.unit = unit
        self.columns = np.full(len(weights), -1, dtype=np.int32)
        self.exact = self._mixture is not None
        # Costs of 1 / n would come too close to the solver's tolerance.
        self._objective_scale = float(min(len(weights), _MAX_OBJECTIVE_SCALE))
        lp.least_slope *= self._objective_scale
        shares = np.ones(1) if self._mixture is None else self._mixture.shares
        # These are the thresholds of a mixture, or else the one column for the risk.
        self._risk_columns = lp.add_columns(self._objective_scale * shares, -np.inf, np.inf)

    def add_scenarios(self, which: Array) -> None:
        """Add the loss columns of scenarios. A CVaR without some scenarios is only lower."""
        count = len(which)
        if self._mixture is None:
            self.columns[which] = self._lp.add_columns(np.zeros(count), -np.inf, np.inf)
            return
        mean_share, levels, shares = self._mixture
        weights = self._objective_scale * self._weights[which]
        losses = self._lp.add_columns(mean_share * weights, -np.inf, np.inf)
        self.columns[which] = losses
        for threshold, level, share in zip(self._risk_columns, levels, shares, strict=True):
            excess = self._lp.add_columns(share * weights / (1 - level), 0.0, np.inf)
            # excess + threshold - loss >= 0
            columns = np.column_stack([excess, np.full(count, threshold), losses])
            self._lp.add_rows(columns, np.tile([1.0, 1.0, -1.0], (count, 1)), np.zeros(count))

    def add_tangent(self, value: float, slopes: Array, losses: Array) -> None:
        """Add: risk >= value + slopes @ (Y - losses), where Y are the program's losses."""
        limit = (value - self.origin - slopes @ (losses - self.origin)) / self.unit
        columns = np.append(self.columns, self._risk_columns)
        row = np.append(-slopes, 1.0)
        self._lp.add_rows(columns, row[None], np.array([limit]))

    def losses(self, solution: Array) -> Array:
        """Return the losses in a solution of the program."""
        return self.origin + self.unit * solution[self.columns]

    def lower_bound(self) -> float:
        """Return the program's lower bound, as a risk."""
        return self.origin + self.unit * self._lp.lower_bound() / self._objective_scale
