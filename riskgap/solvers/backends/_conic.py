"""Solve a cvxpy problem, and trust only an optimal status with a dual objective."""

import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

from riskgap import limits
from riskgap.exceptions import InfeasibleError, InputError, LimitError, SolverError, UnboundedError
from riskgap.solvers._options import NAMED_SOLVERS, SolverOptions
from riskgap.solvers._result import INFEASIBLE, UNBOUNDED
from riskgap.solvers._tolerances import MIP_GAP
from riskgap.solvers.backends._interrupt import interruptibly

_DEFAULTS: dict[str, dict[str, Any]] = {
    "HIGHS": {"mip_rel_gap": MIP_GAP, "mip_abs_gap": 1e-9, "dual_feasibility_tolerance": 1e-9},
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8},
}
# Where a solver reports its primal objective, its dual objective and its dual residual.
_REPORTS = {"ECOS": ("pcost", "dcost", "dres"), "SCS": ("pobj", "dobj", "res_dual")}


def attempts(problem: Any, options: SolverOptions, accurate: bool = False) -> Iterator[float]:
    """Solve a minimisation with one solver after another, and yield each one's lower bound.

    At each yield the problem's variables hold that solver's solution. The caller stops once it
    is satisfied; if it never is, the last step raises an error that lists what happened.
    `accurate` ignores the user's tolerances: a loose one leaves the bound valid, but not the point.
    """
    import cvxpy as cp

    names = ["HIGHS"] if problem.is_mixed_integer() else ["CLARABEL", "ECOS", "HIGHS"]
    if options.solver in NAMED_SOLVERS:
        names = [options.solver]
    outcomes = {}
    for name in names:
        own = options.params(name, first=name == names[0])
        if accurate and name != "HIGHS":
            own = {key: value for key, value in own.items() if not ("tol" in key or "eps" in key)}
        try:
            lower = _solve(problem, name, {**_DEFAULTS.get(name, {}), **own}, options.remaining())
        except LimitError:
            raise
        except (cp.error.SolverError, TypeError, ValueError, AttributeError) as error:
            if own and not isinstance(error, cp.error.SolverError):
                raise InputError(f"solver_params: {name} does not accept {own}: {error}") from error
            outcomes[name] = str(error).split(". ")[0].rstrip(".")
            continue
        if lower is not None:
            yield lower
        outcomes[name] = problem.status if lower is None else "its solution did not check out"
    if cp.INFEASIBLE in outcomes.values():
        raise InfeasibleError(INFEASIBLE)
    if cp.UNBOUNDED in outcomes.values():
        raise UnboundedError(UNBOUNDED)
    raise SolverError(
        "No solver reached an optimum that can be trusted, so there is no lower bound ("
        + "; ".join(f"{name}: {outcome}" for name, outcome in outcomes.items())
        + "). Try another solver, or rescale the model."
    )


def _solve(problem: Any, name: str, params: dict[str, Any], time_limit: float) -> float | None:
    """Return the lower bound that one solver proves, or None."""
    solver = _plain_highs() if name == "HIGHS" else name
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=dict(params))
    size = sum(getattr(part, "nnz", 0) for part in data.values())
    limits.check("MAX_MODEL_NONZEROS", size, "The number of coefficients in the conic model")
    integer = problem.is_mixed_integer()
    while True:
        limit = {"time_limit": time_limit} if integer and time_limit < math.inf else {}
        run = partial(chain.solve_via_data, problem, data, solver_opts={**params, **limit})
        raw = interruptibly(run)
        bounded = integer and raw["info"].primal_solution_status == 2
        bounded = bounded and math.isfinite(raw["info"].mip_dual_bound)
        if bounded or not limit or raw["model_status"] != "kTimeLimit":
            break
        time_limit = max(2 * time_limit, 0.02)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An inaccurate status is handled here, not by the user.
        problem.unpack_results(raw, chain, inverse)

    if bounded and problem.status in ("optimal", "user_limit"):
        primal, dual, residual = raw["info"].objective_function_value, raw["info"].mip_dual_bound, 0
    elif integer or problem.status != "optimal":
        return None
    elif name == "CLARABEL":
        primal, dual, residual = raw.obj_val, raw.obj_val_dual, raw.r_dual
    elif name == "HIGHS":
        primal = dual = raw["info"].objective_function_value
        residual = raw["info"].max_dual_infeasibility
    else:
        primal, dual, residual = (raw["info"][key] for key in _REPORTS[name])
    # A dual objective is a bound only as far as the dual point is feasible.
    allowance = (10 * residual + 1e-8) * max(1.0, abs(primal))
    return problem.solution.opt_val - abs(primal - dual) - allowance


def _plain_highs() -> Any:
    """Return cvxpy's interface to HiGHS, without bounds inferred for auxiliary variables.

    cvxpy 1.9 infers wrong ones, as for maximum(3 * t, t / 2) with t = A @ x. They cut off
    the optimum, and the status is still "optimal".
    """
    from cvxpy.reductions.solvers.conic_solvers.highs_conif import HIGHS

    class PlainHighs(HIGHS):
        BOUNDED_VARIABLES = False

        def name(self) -> str:
            return "PLAIN_HIGHS"

    return PlainHighs()
