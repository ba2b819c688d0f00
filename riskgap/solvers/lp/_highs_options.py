"""The default options of HiGHS, and those that a user may set without making a bound wrong."""

from collections.abc import Mapping
from typing import Any

from riskgap.exceptions import InputError
from riskgap.solvers._tolerances import FLOAT_NOISE, LP_TOLERANCE, MIP_GAP

LP_DEFAULTS = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": LP_TOLERANCE,
    "dual_feasibility_tolerance": LP_TOLERANCE,
    "small_matrix_value": FLOAT_NOISE,
}
MIP_DEFAULTS = {
    "presolve": "choose",
    "mip_rel_gap": MIP_GAP,
    "mip_abs_gap": LP_TOLERANCE,
    # The MIP solver derives its own tolerances from these two. Tighter ones only make it fail.
    "primal_feasibility_tolerance": 100 * LP_TOLERANCE,
    "small_matrix_value": LP_TOLERANCE,
}

# These print or write files.
_OUTPUT = """
    output_flag log_to_console log_file log_dev_level log_githash timeless_log highs_debug_level
    highs_analysis_level mip_report_level mip_min_logging_interval ranging solution_file
    write_solution_to_file write_solution_style glpsol_cost_row_location write_model_to_file
    write_model_file write_presolved_model_to_file write_presolved_model_file write_basis_file
    mip_improving_solution_save mip_improving_solution_report_sparse mip_improving_solution_file
"""
# These end a solve early. The result is then a MIP's dual bound, or an error.
_LIMITS = """
    time_limit mip_rel_gap mip_abs_gap mip_max_nodes mip_max_stall_nodes mip_max_start_nodes
    mip_max_leaves mip_max_improving_sols simplex_iteration_limit ipm_iteration_limit
    qp_iteration_limit pdlp_iteration_limit large_matrix_value
"""
# These change the way to the optimum, but not the test for it.
_SEARCH = """
    presolve presolve_mode parallel threads random_seed run_crossover solver_select_strategy
    simplex_strategy simplex_scale_strategy simplex_crash_strategy simplex_price_strategy
    simplex_dual_edge_weight_strategy simplex_primal_edge_weight_strategy simplex_update_limit
    simplex_min_concurrency simplex_max_concurrency dual_simplex_cost_perturbation_multiplier
    primal_simplex_bound_perturbation_multiplier allowed_matrix_scale_factor ipx_dualize_strategy
    mip_detect_symmetry mip_allow_restart mip_root_presolve_only mip_lifting_for_probing
    mip_lp_age_limit mip_pool_age_limit mip_pool_soft_limit mip_pscost_minreliable
    mip_min_cliquetable_entries_for_parallelism mip_allow_cut_separation_at_nodes
    mip_find_analytic_centre mip_lp_solver mip_ipm_solver mip_heuristic_effort
    mip_heuristic_run_feasibility_jump mip_heuristic_run_rins mip_heuristic_run_rens
    mip_heuristic_run_root_reduced_cost mip_heuristic_run_zi_round mip_heuristic_run_shifting
"""
_ANY_VALUE = frozenset((_OUTPUT + _LIMITS + _SEARCH).split())

# Outside these ranges HiGHS may call a point optimal that is not, or that is not feasible.
_RANGES = {
    "primal_feasibility_tolerance": (0, 1e-7),
    "dual_feasibility_tolerance": (0, 1e-7),
    "primal_residual_tolerance": (0, 1e-7),
    "dual_residual_tolerance": (0, 1e-7),
    "kkt_tolerance": (0, 1e-7),
    "optimality_tolerance": (0, 1e-7),
    "ipm_optimality_tolerance": (0, 1e-7),
    "pdlp_optimality_tolerance": (0, 1e-7),
    "mip_feasibility_tolerance": (0, 1e-6),
    "small_matrix_value": (0, 1e-9),
    "infinite_cost": (1e20, float("inf")),
    "infinite_bound": (1e20, float("inf")),
}
_CHOICES = {
    # The first-order solvers are left out: they end near the optimum, on either side of it.
    "solver": ("choose", "simplex", "ipm", "ipx"),
    "solve_relaxation": ("false", "off", "f", "0"),
}


def safe_options(params: Mapping[str, Any]) -> dict[str, Any]:
    """Return a user's options for HiGHS, or raise `InputError` for one that is not safe."""
    for name, value in params.items():
        if name not in _ANY_VALUE and name not in _RANGES and name not in _CHOICES:
            raise InputError(
                f"solver_params: {name!r} is not among the options of HiGHS that are known to "
                "keep a bound valid. The manual's page on solvers lists those."
            )
        if not _is_safe(name, value):
            raise InputError(
                f"solver_params: {name}={value!r} could make a bound too small. To stop early "
                "and keep it valid, use time_limit or mip_rel_gap."
            )
    if "run_crossover" in params:
        # An interior point's objective lies above the optimum. Crossover moves on to a vertex.
        return {**params, "run_crossover": "on"}
    return dict(params)


def _is_safe(name: str, value: Any) -> bool:
    if name in _CHOICES:
        return str(value).lower() in _CHOICES[name]
    if name in _RANGES:
        low, high = _RANGES[name]
        try:
            return low <= float(value) <= high  # HiGHS reads numbers from text too.
        except (TypeError, ValueError):
            raise InputError(f"solver_params: {name} must be a number, got {value!r}.") from None
    return True
