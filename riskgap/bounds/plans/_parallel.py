"""Run tasks through joblib, with the same results on any backend."""

import os
import signal
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, Generic, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from riskgap import limits
from riskgap._validation import check_jobs
from riskgap.solvers import Budget, current_budget

T = TypeVar("T")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> Any:
    """Return a context with one BLAS thread: more would sum in another order than a worker."""
    return _thread_pools().limit(limits=1, user_api="blas")


def _ignore_interrupts_during(task: object, caller: int) -> None:
    """In a child process of `caller`, ignore Ctrl-C until the result of `task` has been sent.

    A terminal signals every process. A worker that is interrupted while it sends a result leaves
    half a message in joblib's pipe, and the caller then hangs. So only the caller takes the
    signal, and it ends its workers itself.

    joblib reuses the worker for the user's own tasks, which must get their Ctrl-C back. The end
    of the call is too early for that, since the result is sent afterwards. But the worker drops
    the task right after sending, so the handler is restored when the task is freed.
    """
    if os.getppid() != caller or threading.current_thread() is not threading.main_thread():
        return
    handler = signal.getsignal(signal.SIGINT)
    # An earlier task of the same batch may have seen to it. None is a handler from outside Python.
    if handler not in (signal.SIG_IGN, None):
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        weakref.finalize(task, signal.signal, signal.SIGINT, handler)


class _Task(Generic[T]):
    """A call without arguments, under the caller's limits on sizes and its budget.

    The Dask backend scatters large arguments to single workers, and they are lost when such a
    worker dies. What the function itself holds stays with the scheduler.
    """

    def __init__(self, call: Callable[[], T]) -> None:
        self._call = call
        self._caller = os.getpid()
        self._limits = {name: size for name, size in vars(limits).items() if name.isupper()}
        self._budget = current_budget().for_worker()

    def __call__(self) -> tuple[T, Budget]:
        _ignore_interrupts_during(self, self._caller)
        vars(limits).update(self._limits)
        with one_thread(), self._budget:
            return self._call(), self._budget


def run_tasks(
    calls: Sequence[Callable[[], T]], n_jobs: int | None, verbose: bool, label: str
) -> Iterator[T]:
    """Yield the results of `calls` in order, under a progress bar if `verbose`."""
    check_jobs(n_jobs)
    # Threads may share one limit, which the first task to end would otherwise lift for all.
    with one_thread():
        results = _results(calls, n_jobs)
        if verbose:
            from tqdm.auto import tqdm

            results = tqdm(results, desc=label, total=len(calls))
        yield from results


def n_workers(n_jobs: int | None) -> int:
    """Return how many tasks run at once."""
    return int(effective_n_jobs(n_jobs))


def _results(calls: Sequence[Callable[[], T]], n_jobs: int | None) -> Iterator[T]:
    backend, configured_jobs = get_active_backend()
    if (n_jobs or configured_jobs or backend.default_n_jobs) == 1:
        # joblib would run them here too, at a cost that a cheap replication notices.
        yield from (call() for call in calls)
        return
    yields = getattr(backend, "supports_return_generator", False)
    parallel = Parallel(n_jobs=n_jobs, return_as="generator" if yields else "list")
    # joblib would run a generator in a thread of its own, which lacks the caller's settings.
    for result, spent in parallel([delayed(_Task(call))() for call in calls]):
        current_budget().absorb(spent)
        yield result
