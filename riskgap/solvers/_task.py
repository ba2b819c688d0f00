"""One request to minimise an empirical risk."""

from typing import NamedTuple

from riskgap._typing import Array
from riskgap.risk import RiskStatistic
from riskgap.solvers._options import SolverOptions
from riskgap.solvers.models._base import SampleModel


class Task(NamedTuple):
    """Minimise the `risk` of the `model`'s losses, whose scenarios have these `weights`.

    `start` is a decision to start from, or None. It need not be feasible.
    """

    model: SampleModel
    risk: RiskStatistic
    weights: Array
    start: Array | None
    options: SolverOptions
