"""The options that a user gives to a solve."""

import math
from collections.abc import Mapping
from typing import Any

from riskgap._validation import check_choice, check_number
from riskgap.exceptions import InputError
from riskgap.solvers._budget import Budget, solve_budget
from riskgap.solvers._tolerances import MIP_GAP
from riskgap.solvers.lp._highs_options import safe_options

NAMED_SOLVERS = ("CLARABEL", "ECOS", "HIGHS", "SCS")
STRATEGIES = ("auto", "cuts", "direct")


class SolverOptions:
    """A problem's `solver`, `solver_params` and `time_limit`."""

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

    def budget(self) -> Budget:
        """Return the budget of a solve that starts here."""
        return solve_budget(self.time_limit)
