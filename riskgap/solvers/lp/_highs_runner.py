"""Run HiGHS with a cap on its work, a fallback, and an ear for Ctrl-C.

The caps count iterations and nodes, never seconds, so a solve repeats on any machine.
"""

import logging
import math
import threading
from collections.abc import Callable, Mapping
from typing import Any

import highspy

from riskgap.exceptions import SolverError
from riskgap.solvers._budget import Budget, OutOfTime, add_work, check_deadline
from riskgap.solvers._interrupt import interruptibly
from riskgap.solvers.lp._highs_work import Size, lp_work, mip_work

logger = logging.getLogger("riskgap.solvers")

_Status = highspy.HighsModelStatus
_VERDICTS = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
}
_EARLY_STOPS = (_Status.kTimeLimit, _Status.kSolutionLimit, _Status.kInterrupt)

# The simplex method mostly needs less than one iteration for each row and column. These are the
# multiples after which it counts as stalled: from the last basis, with presolve, and in a fallback.
_WARM_CAP = 2
_PRESOLVED_CAP = 10
_FALLBACK_CAP = 50
_SPARE_ITERATIONS = 1000
_MAX_BARRIER_ITERATIONS = 1000
_MAX_NODES = 1_000_000
# Iterations times nonzeros that take a second or two. A run that may take longer gets a thread.
_LONG_RUN = 3e8

_WITH_PRESOLVE: dict[str, Any] = {"presolve": "on", "solver": "simplex"}
_DUAL_SIMPLEX: dict[str, Any] = {"presolve": "off", "solver": "simplex"}
_PRIMAL_SIMPLEX: dict[str, Any] = {**_DUAL_SIMPLEX, "simplex_strategy": 4}


class Runner:
    """Runs one HiGHS instance. A limit among the `user_options` replaces the cap of that name.

    Attributes
    ----------
    has_factors : bool
        Whether the last run was a plain simplex run, which leaves HiGHS a factorised basis.
    """

    def __init__(self, highs: Any, user_options: Mapping[str, Any]) -> None:
        self._highs = highs
        self._user_options = user_options
        self._presolves = highs.getOptionValue("presolve")[1] != "off"
        self._uses_simplex = highs.getOptionValue("solver")[1] in ("choose", "simplex")
        self._iteration_cap = 0
        self._user_time_limit = float(user_options.get("time_limit", math.inf))
        self._has_deadline = False
        self._cap("ipm_iteration_limit", _MAX_BARRIER_ITERATIONS)
        self.has_factors = False
        if "threads" in user_options:
            # HiGHS refuses to run if an earlier solve has set up another number of threads.
            highspy.Highs.resetGlobalScheduler(False)

    def solve_lp(self, size: Size) -> str:
        """Return "optimal", "infeasible" or "unbounded", or raise `SolverError`.

        A linear program has no bound until it is solved, so only the deadline ends it early.
        """
        self.has_factors = self._uses_simplex and not self._presolves
        status = self._run_lp(size, _PRESOLVED_CAP if self._presolves else _WARM_CAP)
        # Presolve can mistake unbounded for infeasible, so only its optimum is believed.
        if status == _Status.kOptimal or (status in _VERDICTS and self.has_factors):
            return _VERDICTS[status]

        self.has_factors = False
        fallbacks = [_DUAL_SIMPLEX, _PRIMAL_SIMPLEX]
        # Presolve removes the degeneracy that makes the simplex method stall. Other failures
        # mostly come from a long-used basis, which any fresh start mends.
        stalled = status == _Status.kIterationLimit and not self._presolves
        fallbacks.insert(0 if stalled else len(fallbacks), _WITH_PRESOLVE)
        for settings in fallbacks:
            before = self._start_afresh(status, settings)
            status = self._run_lp(size, _FALLBACK_CAP)
            self._set(before)
            believed = settings is not _WITH_PRESOLVE or settings is fallbacks[-1]
            if status == _Status.kOptimal or (status in _VERDICTS and believed):
                return _VERDICTS[status]
        raise self._no_bound(status)

    def solve_mip(self, size: Size, may_stop: bool) -> str:
        """Return a verdict as `solve_lp` does, or "stopped".

        A stopped MIP has a solution and a finite dual bound. It runs past its budget until it
        has them, but not past the deadline.
        """
        budget = Budget(self._user_time_limit)
        if not may_stop:
            budget.max_seconds, budget.max_work = self._user_time_limit, math.inf
        self.has_factors = False
        self._cap("mip_max_nodes", int(min(budget.nodes, _MAX_NODES)))
        status = self._run_mip(size, budget)
        # Presolve can mistake unbounded for infeasible, so only its optimum is believed.
        if status != _Status.kOptimal and not self._stopped_with_bounds(status):
            for presolve in ("off", "on"):
                before = self._start_afresh(status, {"presolve": presolve})
                status = self._run_mip(size, budget)
                self._set(before)
                if status in _VERDICTS or self._stopped_with_bounds(status):
                    break
        if self._stopped_with_bounds(status):
            return "stopped"
        if status == _Status.kUnboundedOrInfeasible:
            return "unbounded"
        if status not in _VERDICTS:
            raise self._no_bound(status)
        return _VERDICTS[status]

    def _run_lp(self, size: Size, multiple: int) -> Any:
        iterations = min(multiple * (size.rows + size.columns) + _SPARE_ITERATIONS, 2**31 - 1)
        if iterations != self._iteration_cap:
            self._iteration_cap = iterations
            self._cap("simplex_iteration_limit", iterations)
        self._pass_on_deadline()
        highs = self._highs
        if iterations * size.nonzeros < _LONG_RUN:
            highs.run()
        else:
            self._run_in_thread([highs.cbSimplexInterrupt, highs.cbIpmInterrupt], lambda _: False)
        simplex = max(highs.getInfoValue("simplex_iteration_count")[1], 0)
        barrier = 0 if self._uses_simplex else max(highs.getInfoValue("ipm_iteration_count")[1], 0)
        add_work(lp_work(size, simplex, barrier))
        status = highs.getModelStatus()
        if self._has_deadline and status == _Status.kTimeLimit:
            self.has_factors = False
            raise OutOfTime
        return status

    def _pass_on_deadline(self) -> None:
        """Make HiGHS end a linear program at the deadline. Its clock runs on from run to run."""
        seconds = check_deadline()
        if seconds < math.inf or self._has_deadline:
            self._has_deadline = seconds < math.inf
            limit = min(self._highs.getRunTime() + seconds, self._user_time_limit)
            self._highs.setOptionValue("time_limit", limit)

    def _run_mip(self, size: Size, budget: Budget) -> Any:
        steps = 0

        def should_stop(progress: Any) -> bool:
            nonlocal steps
            steps += 1
            work = mip_work(size, steps, progress.mip_node_count)
            if budget.seconds_left() and work < budget.work_left():
                return False
            return math.isfinite(progress.mip_primal_bound - progress.mip_dual_bound)

        # HiGHS does not ask during presolve or its first linear program, but reads its own clock.
        self._highs.setOptionValue("time_limit", check_deadline())
        self._run_in_thread([self._highs.cbMipInterrupt], should_stop)
        info = self._highs.getInfo()
        add_work(mip_work(size, steps, max(info.mip_node_count, 0), info.simplex_iteration_count))
        status = self._highs.getModelStatus()
        if status == _Status.kTimeLimit and not self._stopped_with_bounds(status):
            raise OutOfTime
        return status

    def _run_in_thread(self, hooks: list[Any], should_stop: Callable[[Any], bool]) -> None:
        """Run HiGHS, which asks through `hooks` from time to time whether it should stop."""
        cancel = threading.Event()

        def answer(event: Any) -> None:
            # HiGHS keeps the last answer, even from one run to the next.
            event.interrupt(cancel.is_set() or should_stop(event.data_out))

        def run() -> None:
            for hook in hooks:
                hook.subscribe(answer)
            self._highs.run()
            for hook in hooks:
                hook.unsubscribe(answer)
            highspy.Highs.resetGlobalScheduler(False)  # It belongs to this short-lived thread.

        interruptibly(run, cancel)

    def _stopped_with_bounds(self, status: Any) -> bool:
        if status not in _EARLY_STOPS:
            return False
        info = self._highs.getInfo()
        has_solution = info.primal_solution_status == highspy.kSolutionStatusFeasible
        return has_solution and math.isfinite(info.mip_dual_bound)

    def _start_afresh(self, status: Any, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Forget the basis and change the settings. Return what they were."""
        outcome = self._highs.modelStatusToString(status)
        logger.debug("HiGHS ended with '%s' and starts afresh with %s.", outcome, settings)
        before = {name: self._highs.getOptionValue(name)[1] for name in settings}
        self._highs.clearSolver()
        self._set(settings)
        return before

    def _set(self, settings: Mapping[str, Any]) -> None:
        for name, value in settings.items():
            self._highs.setOptionValue(name, value)

    def _cap(self, name: str, value: int) -> None:
        if name not in self._user_options:
            self._highs.setOptionValue(name, value)

    def _no_bound(self, status: Any) -> SolverError:
        outcome = self._highs.modelStatusToString(status)
        message = f"HiGHS stopped with the status '{outcome}', which proves no lower bound."
        if status not in _EARLY_STOPS and "simplex_iteration_limit" not in self._user_options:
            message += (
                " Common causes are a penalty that dwarfs the other costs, and variables that "
                "nearly duplicate each other. Lower the one, or remove or centre the others."
            )
        return SolverError(message)
