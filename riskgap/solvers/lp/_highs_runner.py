"""One run of HiGHS: within the budget, under a cap on its work, and with an ear for Ctrl-C.

The caps count iterations and nodes, never seconds, so a solve repeats on any machine.
"""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError, SolverError
from riskgap.solvers._budget import Budget, OutOfTime, add_work, check_deadline, own_budget
from riskgap.solvers._interrupt import interruptibly
from riskgap.solvers.lp._highs_work import Size, lp_work, mip_work

STALLED = "Iteration limit reached"

_Status = highspy.HighsModelStatus
_OUTCOMES = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kIterationLimit: STALLED,
}
_EARLY_STOPS = (_Status.kTimeLimit, _Status.kSolutionLimit, _Status.kInterrupt)
# These heuristics solve smaller MIPs, for seconds in which HiGHS never asks whether to stop.
_SUB_MIPS = (
    "mip_heuristic_run_rens",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_root_reduced_cost",
)

# The simplex method mostly needs less than one iteration for each row and column. These are the
# multiples after which it counts as stalled: from the last basis, with presolve, and in a retry.
_WARM_CAP = 2
_PRESOLVED_CAP = 10
_RETRY_CAP = 50
_SPARE_ITERATIONS = 1000
_MAX_BARRIER_ITERATIONS = 1000
_MAX_NODES = 1_000_000
# Iterations times nonzeros that take a second or two. A run that may take longer gets a thread.
_LONG_RUN = 3e8


class Runner:
    """Runs one HiGHS instance. The `user_options` replace any default or cap of the same name.

    Attributes
    ----------
    is_mip : bool
    is_plain : bool
        Whether the present settings ask for the simplex method without presolve.
    has_factors : bool
        Whether the last run left HiGHS a factorised basis, as a plain one on a linear program does.
    has_root_bound : bool
        Whether the last run of a MIP got as far as the bound of its linear relaxation.
    """

    def __init__(self, highs: Any, user_options: Mapping[str, Any]) -> None:
        self._highs = highs
        self._user_options = user_options
        self._user_time_limit = float(user_options.get("time_limit", math.inf))
        self._iteration_cap = 0
        self._has_deadline = False
        self._is_retry = False
        self.is_mip = False
        self.is_plain = False
        self.has_root_bound = False
        self.has_factors = False
        self._cap("ipm_iteration_limit", _MAX_BARRIER_ITERATIONS)
        if "threads" in user_options:
            # HiGHS refuses to run if an earlier solve has set up another number of threads.
            highspy.Highs.resetGlobalScheduler(False)

    def configure(self, defaults: Mapping[str, Any]) -> None:
        """Set the options that the user has not set."""
        self._set({name: self._user_options.get(name, value) for name, value in defaults.items()})

    @contextmanager
    def afresh(self, settings: Mapping[str, Any]) -> Iterator[None]:
        """Forget the basis, and change the settings within the block."""
        before = {name: self._highs.getOptionValue(name)[1] for name in settings}
        was_retry = self._is_retry
        self._highs.clearSolver()
        self._set(settings)
        self._is_retry = True
        try:
            yield
        finally:
            self._set(before)
            self._is_retry = was_retry

    def run_lp(self, size: Size) -> str:
        """Return "optimal", "infeasible", "unbounded", or how HiGHS failed.

        A linear program has no bound until it is solved, so only the deadline ends it early.
        """
        highs = self._highs
        multiple = _RETRY_CAP if self._is_retry else _WARM_CAP if self.is_plain else _PRESOLVED_CAP
        iterations = min(multiple * (size.rows + size.columns) + _SPARE_ITERATIONS, 2**31 - 1)
        if iterations != self._iteration_cap:
            self._iteration_cap = iterations
            self._cap("simplex_iteration_limit", iterations)
        self._pass_on_deadline()
        if iterations * size.nonzeros < _LONG_RUN:
            highs.run()
        else:
            self._run_in_thread([highs.cbSimplexInterrupt, highs.cbIpmInterrupt], lambda _: False)
        simplex = max(highs.getInfoValue("simplex_iteration_count")[1], 0)
        barrier = 0 if self.is_plain else max(highs.getInfoValue("ipm_iteration_count")[1], 0)
        add_work(lp_work(size, simplex, barrier))
        status = highs.getModelStatus()
        self.has_factors = self.is_plain and not self._is_retry and status in _OUTCOMES
        if self._has_deadline and status == _Status.kTimeLimit:
            raise OutOfTime
        return _OUTCOMES.get(status) or highs.modelStatusToString(status)

    def run_mip(self, size: Size, may_stop: bool, incumbent: Array | None) -> str:
        """Return an outcome as `run_lp` does, or "stopped".

        A stopped MIP has a solution. It runs past its budget until it has one and a bound, but not
        past the deadline. The `incumbent` is a feasible solution, if one is known.
        """
        highs = self._highs
        budget = (Budget if may_stop else own_budget)(self._user_time_limit)
        counts_work = budget.max_work < math.inf
        # With several workers, where a search stops would depend on the number of cores.
        self.configure({"parallel": "off" if counts_work else "choose"})
        if incumbent is not None:
            # The count cannot see into sub-MIPs, so they give way to the work on the bound.
            self.configure(dict.fromkeys(_SUB_MIPS, not counts_work))
            highs.setSolution(len(incumbent), np.arange(len(incumbent), dtype=np.int32), incumbent)
        steps = 0

        def should_stop(progress: Any) -> bool:
            nonlocal steps
            steps += 1
            self.has_root_bound |= math.isfinite(progress.mip_dual_bound)
            work = mip_work(size, steps, progress.mip_node_count)
            if budget.seconds_left() and work < budget.work_left():
                return False
            return math.isfinite(progress.mip_primal_bound - progress.mip_dual_bound)

        self.has_factors = self.has_root_bound = False
        self._cap("mip_max_nodes", int(min(budget.nodes, _MAX_NODES)))
        # HiGHS does not ask during presolve or its first linear program, but reads its own clock.
        highs.setOptionValue("time_limit", check_deadline())
        self._run_in_thread([highs.cbMipInterrupt], should_stop)
        info = highs.getInfo()
        add_work(mip_work(size, steps, max(info.mip_node_count, 0), info.simplex_iteration_count))

        status = highs.getModelStatus()
        has_solution = info.primal_solution_status == highspy.kSolutionStatusFeasible
        self.has_root_bound |= status != _Status.kTimeLimit
        if status in _EARLY_STOPS and has_solution:
            return "stopped"
        if status == _Status.kTimeLimit:
            raise OutOfTime
        if status == _Status.kUnboundedOrInfeasible and self._is_retry and not self.is_plain:
            return "unbounded"
        return _OUTCOMES.get(status) or highs.modelStatusToString(status)

    def no_bound(self, outcome: str) -> SolverError:
        """Return the error for a program whose last run had this outcome."""
        message = f"HiGHS stopped with the status '{outcome}', which proves no lower bound."
        is_early = self._highs.getModelStatus() in _EARLY_STOPS
        if not is_early and "simplex_iteration_limit" not in self._user_options:
            message += (
                " Common causes are a penalty that dwarfs the other costs, and variables that "
                "nearly duplicate each other. Lower the one, or remove or centre the others."
            )
        return SolverError(message)

    def _pass_on_deadline(self) -> None:
        """Make HiGHS end a linear program at the deadline. Its clock runs on from run to run."""
        seconds = check_deadline()
        if seconds < math.inf or self._has_deadline:
            self._has_deadline = seconds < math.inf
            limit = min(self._highs.getRunTime() + seconds, self._user_time_limit)
            self._highs.setOptionValue("time_limit", limit)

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

    def _set(self, settings: Mapping[str, Any]) -> None:
        highs = self._highs
        for name, value in settings.items():
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise InputError(f"solver_params: HiGHS does not accept {name}={value!r}.")
        uses_simplex = highs.getOptionValue("solver")[1] in ("choose", "simplex")
        self.is_plain = uses_simplex and highs.getOptionValue("presolve")[1] == "off"

    def _cap(self, name: str, value: int) -> None:
        if name not in self._user_options:
            self._highs.setOptionValue(name, value)
