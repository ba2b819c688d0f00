"""Forecast the cost of a run from trial solves, in counted work or in seconds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

# The cost of a solve is taken to grow like n to at most this power.
_LARGEST_EXPONENT = 1.5


class Cost(NamedTuple):
    """What one step cost, in counted work and on the clock."""

    work: float
    seconds: float


@dataclass(frozen=True)
class Trial:
    """One trial: a sample that was drawn, evaluated and solved.

    Attributes
    ----------
    n_samples, n_columns : int
        The shape of the sample.
    tail_share : float
        The share of its scenarios that carried the candidate's risk.
    evaluation, replication : Cost
        The cost of the sample as part of a fresh sample, and as a replication.
    is_counted : bool
        Whether the count saw all the work that matters, which it does not in a user's slow code.
    sampling : str
        The scheme that a run should use, as far as this trial shows.
    was_cut_short : bool
        Whether a limit stopped the solve, so that its true cost is unknown.
    """

    n_samples: int
    n_columns: int
    tail_share: float
    evaluation: Cost
    replication: Cost
    is_counted: bool
    sampling: str
    was_cut_short: bool


@dataclass(frozen=True)
class Forecast:
    """Extrapolates from the trials. A solve's cost grows like n to at least `least_exponent`."""

    trials: Sequence[Trial]
    currency: Literal["work", "seconds"]
    least_exponent: float

    def evaluation(self, n: int) -> float:
        """Return the cost of the candidate's losses in n scenarios."""
        last = self.trials[-1]
        return self._price(last.evaluation) * n / last.n_samples

    def solve(self, n: int) -> float:
        """Return the cost of a replication, at the rate of growth over the last three trials."""
        last = self.trials[-1]
        earlier = next(trial for trial in self.trials[-3:] if trial.sampling == last.sampling)
        cost = self._price(last.replication)
        exponent = 0.0
        if earlier is not last:
            growth = cost / self._price(earlier.replication)
            exponent = math.log(growth, last.n_samples / earlier.n_samples)
        exponent = min(max(exponent, self.least_exponent), _LARGEST_EXPONENT)
        return cost * (n / last.n_samples) ** exponent

    def _price(self, cost: Cost) -> float:
        return float(getattr(cost, self.currency))
