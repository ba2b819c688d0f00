"""The one ladder of retries for a run of HiGHS that proves nothing.

Each rung forgets the basis and solves again with other settings. An optimum is believed on any
rung. "infeasible" and "unbounded" are believed from a plain simplex run, or else on the last rung,
because presolve can mistake the one for the other.
"""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.lp._highs_runner import STALLED, Runner

logger = logging.getLogger("riskgap.solvers")

# The outcome of an attempt whose duals do not prove its optimum.
UNPROVED = "unproved"

Rung = dict[str, Any]
_DUAL_SIMPLEX: Rung = {"presolve": "off", "solver": "simplex"}
_PRIMAL_SIMPLEX: Rung = {**_DUAL_SIMPLEX, "simplex_strategy": 4}
_WITH_PRESOLVE: Rung = {"presolve": "on", "solver": "simplex"}
# This only widens the feasible set, so its optimum is still a lower bound.
_LOOSELY: Rung = {**_DUAL_SIMPLEX, "primal_feasibility_tolerance": 1e3 * LP_TOLERANCE}
_MIP_RUNGS: Sequence[Rung] = ({"presolve": "off"}, {"presolve": "on"})


def climb(runner: Runner, attempt: Callable[[], str], is_feasible: bool = False) -> str:
    """Repeat `attempt` until its outcome can be believed, and return that.

    If the caller knows that the program `is_feasible`, the contrary is never believed. The result
    is `UNPROVED` if the last rung ends so. Any other failure there is a `SolverError`.
    """
    outcome = attempt()
    if outcome in ("optimal", "stopped"):
        return outcome
    verdicts = {"unbounded"} if is_feasible else {"unbounded", "infeasible"}
    if outcome in verdicts and runner.is_plain:
        return outcome
    for rung in _rungs(runner, outcome, is_feasible):
        if outcome == UNPROVED:
            verdicts.discard("infeasible")
        logger.debug("HiGHS ended with '%s' and starts afresh with %s.", outcome, rung)
        with runner.afresh(rung):
            outcome = attempt()
            if outcome in ("optimal", "stopped") or (outcome in verdicts and runner.is_plain):
                return outcome
    if outcome in verdicts or outcome == UNPROVED:
        return outcome
    raise runner.no_bound(outcome)


def _rungs(runner: Runner, first_outcome: str, is_feasible: bool) -> Sequence[Rung]:
    if runner.is_mip:
        return _MIP_RUNGS
    rungs = [_DUAL_SIMPLEX, _PRIMAL_SIMPLEX]
    # Presolve removes the degeneracy that makes the simplex method stall, and copes with rows of
    # very different sizes. Other failures mostly come from a long-used basis.
    needs_presolve = first_outcome in (STALLED, UNPROVED) and runner.is_plain
    rungs.insert(0 if needs_presolve else len(rungs), _WITH_PRESOLVE)
    return [*rungs, _LOOSELY] if is_feasible else rungs
