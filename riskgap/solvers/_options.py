"""The options that a user gives to a solve."""

import copy
import math
from collections.abc import Mapping
from typing import Any

from riskgap._validation import check_choice, check_number
from riskgap.exceptions import InputError
from riskgap.solvers._deadline import DEADLINE_FACTOR, now
from riskgap.solvers._tolerances import MIP_GAP
from riskgap.solvers._work import WorkMeter, current_work_limit
from riskgap.solvers.lp._highs_options import safe_options

NAMED_SOLVERS = ("CLARABEL", "ECOS", "HIGHS", "SCS")
STRATEGIES = ("auto", "cuts", "direct")
# This share of each limit is granted on top of it, to evaluate the decision that a solve ends with.
_RESERVE = 0.1


class SolverOptions:
    """A problem's `solver`, `solver_params` and `time_limit`. The clock starts here.

    So does the count of work, whose limit is that of the enclosing `limit_work`.

    Attributes
    ----------
    deadline : float
        The reading of the clock at which calls to a solver are broken off.
    last_deadline : float
        The same for the evaluation of a last decision, which a method can do without.
    """

    def __init__(self, solver: Any = None, params: Any = None, time_limit: Any = None) -> None:
        name = "auto" if solver is None else solver
        if isinstance(name, str) and name.upper() in NAMED_SOLVERS:
            name = name.upper()
        self.solver = check_choice(name, "solver", STRATEGIES + NAMED_SOLVERS)
        if not isinstance(params, Mapping | None):
            raise InputError(f"solver_params must be a dict, got {params!r}.")
        self._params = dict(params or {})
        self.time_limit = math.inf
        if time_limit is not None:
            self.time_limit = check_number(time_limit, "time_limit", 0, ends="(]")
        self._started = now()
        self.deadline = self._started + DEADLINE_FACTOR * self.time_limit
        self.last_deadline = self.deadline + _RESERVE * self.time_limit
        self._work_limit = current_work_limit()
        self._meter = WorkMeter()

    def params(self, solver: str, first: bool = True) -> dict[str, Any]:
        """Return the options under `solver`'s name, and the bare ones if it is the first choice."""
        bare = {key: value for key, value in self._params.items() if key not in NAMED_SOLVERS}
        params = {**(bare if first else {}), **self._params.get(solver, {})}
        return safe_options(params) if solver == "HIGHS" else params

    def highs_params(self) -> dict[str, Any]:
        """Return the options for a model that goes straight to HiGHS."""
        return self.params("HIGHS", self.solver in (*STRATEGIES, "HIGHS"))

    def mip_gap(self) -> float:
        """Return the relative gap at which a solve with integers may stop."""
        return float(self.highs_params().get("mip_rel_gap", MIP_GAP))

    def up_to(self, share: float) -> "SolverOptions":
        """Return the options for a first phase, which should stop at this share of each limit."""
        phase = copy.copy(self)
        phase.time_limit *= share
        phase._work_limit *= share
        return phase

    def seconds_left(self) -> float:
        """Return the seconds until the time limit."""
        return max(self._started + self.time_limit - now(), 0.0)

    def work_left(self) -> float:
        """Return the work until the work limit."""
        return max(self._work_limit - self._meter.work, 0.0)

    def share_left(self) -> float:
        """Return the share that is left of the limit nearer its end. Without limits it is 1."""
        pairs = ((self.seconds_left(), self.time_limit), (self.work_left(), self._work_limit))
        return min(left / limit if limit < math.inf else 1.0 for left, limit in pairs)

    def allowance(self, share: float) -> tuple[float, float]:
        """Return the seconds and the work for a step that may take a `share` of what is left.

        Neither falls below half the reserve, so that a late evaluation is not a poor one.
        """
        seconds = max(share * self.seconds_left(), _RESERVE / 2 * self.time_limit)
        return seconds, max(share * self.work_left(), _RESERVE / 2 * self._work_limit)

    def remaining(self) -> float:
        """Return the seconds left, or 0 if the work is used up. At 0, a method should stop."""
        return self.seconds_left() if self.work_left() else 0.0
