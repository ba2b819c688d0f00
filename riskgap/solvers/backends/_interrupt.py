"""Keep Ctrl-C and other signals working while compiled code runs."""

import atexit
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")

# The work that was interrupted and may still be running.
_abandoned: list[Future] = []


def interruptibly(work: Callable[[], T], cancel: threading.Event | None = None) -> T:
    """Return `work()`, run in another thread so that this one can handle signals.

    An exception from a signal handler, such as `KeyboardInterrupt` or `SystemExit`, sets `cancel`
    and is raised within a second. Work that does not watch `cancel` is left to finish unseen.
    """
    if threading.current_thread() is not threading.main_thread():
        return work()  # Python runs signal handlers in the main thread only.
    result: Future[T] = Future()

    def run() -> None:
        if not result.set_running_or_notify_cancel():
            return
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    try:
        threading.Thread(target=run, daemon=True).start()
        while not result.done():
            wait([result], 0.1)  # Windows delivers no interrupt to a wait without a timeout.
    except BaseException:
        never_started = result.cancel()
        if cancel is not None and not never_started:
            cancel.set()
            _abandoned[:] = [*(other for other in _abandoned if not other.done()), result]
            wait([result], 1)
        raise
    return result.result()


@atexit.register
def _wait_for_abandoned_work() -> None:
    """Let cancelled work end: HiGHS aborts the process if it calls back during the shutdown."""
    wait(_abandoned)
