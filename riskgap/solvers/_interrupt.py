"""Keep Ctrl-C and other signals working while compiled code runs."""

import atexit
import math
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")

# The work that was interrupted and may still be running.
_abandoned: list[Future] = []


def interruptibly(
    work: Callable[[], T],
    cancel: threading.Event | None = None,
    seconds: float = math.inf,
    swallows_ctrl_c: bool = False,
) -> T:
    """Return `work()`, run in another thread so that this one can handle signals.

    An exception from a signal handler, such as `KeyboardInterrupt` or `SystemExit`, sets `cancel`
    and is raised within a second. Work that does not watch `cancel` is left to finish unseen. After
    `seconds`, a `TimeoutError` does the same. If the work `swallows_ctrl_c` in a handler of its
    own, Python's handler is put back while it runs.
    """
    give_up = time.monotonic() + seconds
    is_main = threading.current_thread() is threading.main_thread()
    if math.isinf(seconds) and not is_main:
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
        # Windows delivers no interrupt to a wait without a timeout.
        while not wait([result], 0.1).done:
            if time.monotonic() > give_up:
                raise TimeoutError
            if swallows_ctrl_c and is_main and (handler := signal.getsignal(signal.SIGINT)):
                signal.signal(signal.SIGINT, handler)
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
