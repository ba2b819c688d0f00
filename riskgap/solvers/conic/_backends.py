"""Hand a conic form to Clarabel, ECOS, SCS or HiGHS.

Each solver gets tolerances tighter than its own defaults, since the certificate charges for every
residual. A user may tighten them, but not loosen them. Each solver has a cap on its iterations by
default, gets the time that is left until the solve's deadline, and stops on Ctrl-C.
"""

import math
import signal
import threading
from collections.abc import Mapping
from functools import partial
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.exceptions import InputError, SolverError
from riskgap.solvers._budget import OutOfTime, add_work, check_deadline
from riskgap.solvers._interrupt import interruptibly
from riskgap.solvers.conic._form import ConicAnswer, ConicForm, triangle_places
from riskgap.solvers.lp._highs import LinearProgram

_TOLERANCES = {
    "CLARABEL": {"tol_feas": 1e-10, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-10},
    "ECOS": {"feastol": 1e-10, "abstol": 1e-11, "reltol": 1e-10},
    "SCS": {"eps_abs": 1e-10, "eps_rel": 1e-10},
}
_QUICK = {"iterative_refinement_enable": False}
_ECOS_ITERATIONS = 100
_WORK_PER_ENTRY = {"CLARABEL": 1.2e-7, "ECOS": 1.2e-7, "SCS": 1e-8}
# A solver that stalls short of these tolerances is often accurate enough: the certificate tells.
_CLARABEL_STATUSES = {
    "Solved": "converged",
    "AlmostSolved": "converged",
    "InsufficientProgress": "converged",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
}
_ECOS_STATUSES = {
    0: "converged",
    10: "converged",
    1: "infeasible",
    2: "unbounded",
    -4: "interrupted",
}
_SCS_STATUSES = {1: "converged", -2: "infeasible", -1: "unbounded", -5: "interrupted"}


def run_solver(
    name: str, form: ConicForm, params: Mapping[str, Any], quick: bool = False
) -> ConicAnswer:
    """Return the answer of the solver `name`, under the user's options `params`.

    `quick` lets Clarabel skip the refinement of its steps, which takes half its time.
    """
    if name == "HIGHS":
        return _run_highs(form, params)
    if form.integer.any():
        return ConicAnswer("it takes no integers")
    work_per_iteration = _WORK_PER_ENTRY[name] * form.size
    seconds = check_deadline()
    try:
        settings = _settings(name, params, quick, seconds, work_per_iteration)
        # A solver looks at its clock only between steps, so it is not waited for any longer.
        answer = _CONIC_SOLVERS[name](form, settings, seconds)
    except TimeoutError as error:
        raise OutOfTime from error
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        if not params:
            return ConicAnswer(f"it refused the model: {error}")
        raise InputError(f"solver_params: {name} does not accept {params}: {error}") from error
    add_work(0.002 + answer.n_iterations * work_per_iteration)
    if answer.status == "interrupted":
        signal.raise_signal(signal.SIGINT)  # ECOS and SCS catch it in handlers of their own.
    if answer.status != "converged":
        check_deadline()
    return answer


def _settings(
    name: str, params: Mapping[str, Any], quick: bool, seconds: float, work_per_iteration: float
) -> dict[str, Any]:
    """Return the user's options, with none above its tolerance or its cap on the time."""
    settings = {"verbose": False, **(_QUICK if quick else {}), **params}
    caps = dict(_TOLERANCES[name])
    if math.isfinite(seconds) and name == "ECOS":  # It can only count iterations.
        settings.setdefault("max_iters", _ECOS_ITERATIONS)
        caps["max_iters"] = int(1 + seconds / work_per_iteration)
    elif math.isfinite(seconds):
        caps["time_limit" if name == "CLARABEL" else "time_limit_secs"] = seconds
    return settings | {key: min(settings.get(key, cap), cap) for key, cap in caps.items()}


def _run_clarabel(form: ConicForm, options: dict[str, Any], seconds: float) -> ConicAnswer:
    settings = clarabel.DefaultSettings()
    for key, value in options.items():
        if key not in ("use_quad_obj", "accept_unknown"):  # These are cvxpy's own.
            setattr(settings, key, value)
    cones = form.cones
    cone_list = [
        clarabel.ZeroConeT(cones.n_equalities),
        clarabel.NonnegativeConeT(cones.n_inequalities),
        *map(clarabel.SecondOrderConeT, cones.second_order.tolist()),
        *map(clarabel.PSDTriangleConeT, cones.semidefinite),
        *[clarabel.ExponentialConeT()] * len(cones.logarithmic),
        *map(clarabel.PowerConeT, cones.powers.tolist()),
    ]
    quadratic = sparse.triu(form.quadratic, format="csc")
    data = (quadratic, form.costs, form.matrix.tocsc(), form.limits, cone_list, settings)
    cancel = threading.Event()

    def solve() -> Any:
        solver = clarabel.DefaultSolver(*data)
        solver.set_termination_callback(lambda _: cancel.is_set())
        return solver.solve()

    result = interruptibly(solve, cancel, seconds)
    status = _CLARABEL_STATUSES.get(str(result.status), str(result.status))
    values, slacks, duals = map(np.array, (result.x, result.s, result.z))
    return ConicAnswer(status, values, slacks, duals, n_iterations=result.iterations)


def _run_ecos(form: ConicForm, options: dict[str, Any], seconds: float) -> ConicAnswer:
    import ecos

    cones, split = form.cones, form.cones.n_equalities
    if cones.semidefinite or len(cones.powers):
        return ConicAnswer("it takes no semidefinite or power cones")
    if not form.matrix[split:].nnz or split and not form.matrix[:split].nnz:
        return ConicAnswer("it takes no empty matrix")
    # ECOS writes an exponential cone as (x, z, y).
    order = np.arange(cones.n_rows)
    _, y, z = cones.exponential_rows
    order[y], order[z] = z, y
    matrix, limits = form.matrix[order], form.limits[order]
    sizes = {"l": cones.n_inequalities, "q": cones.second_order.tolist(), "e": len(y)}
    equalities = (sparse.csc_matrix(matrix[:split]), limits[:split]) if split else ()
    data = (form.costs, sparse.csc_matrix(matrix[split:]), limits[split:], sizes, *equalities)
    result = interruptibly(partial(ecos.solve, *data, **options), seconds=seconds)
    status = _ECOS_STATUSES.get(result["info"]["exitFlag"], result["info"]["infostring"])
    slacks = np.append(np.zeros(split), result["s"])
    duals = np.append(result["y"], result["z"])
    return ConicAnswer(
        status, result["x"], slacks[order], duals[order], n_iterations=result["info"]["iter"]
    )


def _run_scs(form: ConicForm, options: dict[str, Any], seconds: float) -> ConicAnswer:
    import scs

    # SCS reads the upper triangle of a semidefinite matrix row by row.
    cones = form.cones
    order = np.arange(cones.n_rows)
    for size, rows in zip(cones.semidefinite, cones.semidefinite_rows, strict=True):
        order[rows] = rows[np.argsort(triangle_places(size)[0], kind="stable")]
    data = {"A": sparse.csc_matrix(form.matrix[order]), "b": form.limits[order], "c": form.costs}
    sizes = {
        "z": cones.n_equalities,
        "l": cones.n_inequalities,
        "q": cones.second_order.tolist(),
        "s": cones.semidefinite,
        "ep": len(cones.logarithmic),
        "p": cones.powers.tolist(),
    }
    set_up = partial(scs.SCS, data, sizes, **options)
    solver = interruptibly(set_up, seconds=seconds, swallows_ctrl_c=True)
    result = interruptibly(solver.solve, seconds=check_deadline())
    status = _SCS_STATUSES.get(result["info"]["status_val"], result["info"]["status"])
    back = np.argsort(order)
    return ConicAnswer(
        status,
        result["x"],
        result["s"][back],
        result["y"][back],
        n_iterations=result["info"]["iter"],
    )


_CONIC_SOLVERS = {"CLARABEL": _run_clarabel, "ECOS": _run_ecos, "SCS": _run_scs}


def _run_highs(form: ConicForm, params: Mapping[str, Any]) -> ConicAnswer:
    if not form.is_linear:
        return ConicAnswer("it takes only piecewise linear models")
    matrix = form.matrix
    is_equality: Array = np.arange(len(form.limits)) < form.cones.n_equalities
    program = LinearProgram(params, presolve="choose")
    try:
        program.add_columns(form.costs, -np.inf, np.inf)
        row_lower = np.where(is_equality, form.limits, -np.inf)
        program.add_sparse_rows(
            matrix.indptr[:-1], matrix.indices, matrix.data, row_lower, form.limits
        )
        program.set_integer(form.integer)
        status = program.solve(may_stop=True)
    except SolverError as error:
        return ConicAnswer(str(error).rstrip("."))
    if status not in ("optimal", "stopped"):
        return ConicAnswer(status)
    if form.integer.any():
        mip_bound = program.lower_bound()
        program.polish()
        return ConicAnswer("converged", program.values(), mip_bound=mip_bound)
    values = program.values()
    slacks = np.where(is_equality, 0, np.maximum(form.limits - matrix @ values, 0))
    return ConicAnswer("converged", values, slacks, -program.duals())
