"""How the risk of the total cost Z breaks into stages.

A mixture of CVaRs is w E Z + sum_j w_j (u_j + E max(Z - u_j, 0) / (1 - alpha_j)), minimised over
the thresholds u_j. These are decided in the first stage. What remains is a plain expectation, once
the state holds each overrun: the cost so far less u_j.

Entropic risk needs no further state. That of the total is the stage's cost plus the entropic risk
of the cost to go, so only the mean over a stage's outcomes is replaced.

References
----------
Rockafellar and Uryasev (2000), "Optimization of conditional value-at-risk".

Baeuerle and Ott (2011), "Markov decision processes with average-value-at-risk criteria".
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.risk import Entropic, RiskStatistic
from riskgap.solvers.methods._epigraph import small_mixture

# The emphasis of an outcome that is sure to end in the tail. A toss-up has 0.5 more.
_EMPHASIS_IN_TAIL = 0.25


@dataclass(frozen=True, eq=False)
class Objective:
    """A measure in the form that SDDP takes, for costs in the solvers' unit.

    Attributes
    ----------
    cost_share : float
        The weight with which a stage's cost counts at once.
    shares, levels : ndarray
        The weight and the level of each CVaR.
    nested : RiskStatistic or None
        The measure that replaces the mean over a stage's outcomes.
    """

    cost_share: float
    shares: Array
    levels: Array
    nested: RiskStatistic | None = None

    @staticmethod
    def of(risk: RiskStatistic, cost_unit: float) -> "Objective":
        """Return the form of a measure that `sddp_takes`."""
        mixture = small_mixture(risk)
        if mixture is None:
            return Objective(1.0, np.zeros(0), np.zeros(0), risk.rescaled(cost_unit))
        return Objective(mixture.mean_share, mixture.shares, mixture.levels)

    @property
    def n_levels(self) -> int:
        """The number of overruns in the state."""
        return len(self.levels)

    @property
    def is_neutral(self) -> bool:
        """Whether the measure is the mean."""
        return not self.n_levels and self.nested is None

    @property
    def tail_weights(self) -> Array:
        """The weight of each CVaR's expected excess."""
        return self.shares / (1 - self.levels)

    @property
    def numbers(self) -> Array:
        """All the numbers that define the objective."""
        nested = [] if self.nested is None else self.nested.get_params().values()
        return np.array([self.cost_share, *self.shares, *self.levels, *nested])

    def is_form_of(self, risk: RiskStatistic, cost_unit: float) -> bool:
        """Return whether this is the objective of `risk`."""
        return sddp_takes(risk) and np.array_equal(self.numbers, self.of(risk, cost_unit).numbers)

    def combine(self, values: Array, probabilities: Array) -> tuple[Array, Array]:
        """Return the cost to go from each row of `values` in the outcomes, and its slopes in them.

        These slopes are the weights of the outcomes in a cut. Beside the overruns, they are all
        that the method knows of the measure.
        """
        probabilities = np.broadcast_to(probabilities, values.shape)
        if self.nested is None:
            return (probabilities * values).sum(axis=1), probabilities
        rows = zip(values, probabilities, strict=True)
        combined, weights = zip(
            *(self.nested.evaluator(own)(row) for row, own in rows), strict=True
        )
        return np.array(combined), np.array(weights)

    def emphasis(self, overrun_slopes: Array) -> Array:
        """Return how much further cuts are worth after each outcome, per unit of its weight.

        The slope in an overrun is the chance of ending in the tail, times that tail's weight. The
        risk to go bends most, and so needs most cuts, where that chance is near a half.
        """
        chances = np.clip(overrun_slopes / self.tail_weights, 0, 1)
        doubt = np.sqrt(chances * (1 - chances))
        return self.cost_share + (doubt + _EMPHASIS_IN_TAIL * chances) @ self.tail_weights


MEAN = Objective(1.0, np.zeros(0), np.zeros(0))


def thresholds_of(risk: RiskStatistic, statistic: Any) -> Array:
    """Return the threshold of each of the objective's CVaRs, from a mixture's fitted statistic."""
    levels, shares = risk.mixture() or ()
    return np.broadcast_to(statistic, levels.shape)[(levels > 0) & (shares > 0)]


def sddp_takes(risk: RiskStatistic) -> bool:
    """Return whether a measure is a mixture of a few CVaRs, or is entropic."""
    # A subclass of Entropic may have changed the formula, and then need not nest.
    return small_mixture(risk) is not None or type(risk) is Entropic
