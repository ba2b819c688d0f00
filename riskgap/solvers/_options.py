"""The options that a user gives to a solve."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from riskgap._validation import check_choice, check_number
from riskgap.exceptions import InputError
from riskgap.solvers._tolerances import MIP_GAP

NAMED_SOLVERS = ("CLARABEL", "ECOS", "HIGHS", "SCS")
STRATEGIES = ("auto", "cuts", "direct")
# Past these values HiGHS calls a point optimal that is not, or not feasible.
_HIGHS_CEILINGS = {
    "solve_relaxation": 0,
    "dual_feasibility_tolerance": 1e-7,
    "primal_feasibility_tolerance": 1e-7,
    "kkt_tolerance": 1e-7,
    "optimality_tolerance": 1e-7,
    "ipm_optimality_tolerance": 1e-7,
    "pdlp_optimality_tolerance": 1e-7,
    "dual_residual_tolerance": 1e-7,
    "primal_residual_tolerance": 1e-7,
    "mip_feasibility_tolerance": 1e-6,
    "small_matrix_value": 1e-9,
}


class SolverOptions:
    """A problem's `solver`, `solver_params` and `time_limit`. The clock starts here."""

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
        self._deadline = time.monotonic() + self.time_limit

    def params(self, solver: str, first: bool = True) -> dict[str, Any]:
        """Return the options under `solver`'s name, and the bare ones if it is the first choice."""
        bare = {key: value for key, value in self._params.items() if key not in NAMED_SOLVERS}
        params = {**(bare if first else {}), **self._params.get(solver, {})}
        for name, value in params.items() if solver == "HIGHS" else ():
            with suppress(TypeError, ValueError):  # HiGHS reads text too, and names bad values.
                value = 1 if str(value).lower() in ("true", "on", "t") else float(value)
            if isinstance(value, int | float) and value > _HIGHS_CEILINGS.get(name, math.inf):
                raise InputError(
                    f"solver_params: {name}={params[name]!r} could make a bound too small. To "
                    "stop early and keep it valid, use time_limit or mip_rel_gap."
                )
        return params

    def highs_params(self) -> dict[str, Any]:
        """Return the options for a model that goes straight to HiGHS."""
        return self.params("HIGHS", self.solver in (*STRATEGIES, "HIGHS"))

    def mip_gap(self) -> float:
        """Return the relative gap at which a solve with integers may stop."""
        return float(self.highs_params().get("mip_rel_gap", MIP_GAP))

    def remaining(self) -> float:
        """Return the seconds left."""
        return max(self._deadline - time.monotonic(), 0.0)
