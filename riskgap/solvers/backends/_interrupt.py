"""Keep Ctrl-C working while compiled code runs."""

import atexit
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")


def interruptibly(work: Callable[[], T], cancel: threading.Event | None = None) -> T:
    """Return `work()`, run in another thread so that this one can take a KeyboardInterrupt.

    An interrupt sets `cancel`. Work that does not watch it is left to finish unseen.
    """
    if threading.current_thread() is not threading.main_thread():
        return work()
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    try:
        while not result.done():
            wait([result], 0.1)  # Windows delivers no interrupt to a wait without a timeout.
    except KeyboardInterrupt:
        if cancel is not None:
            cancel.set()
            wait([result], 1)
            # HiGHS aborts the process if it calls back while Python is shutting down.
            atexit.register(wait, [result], 20)
        raise
    return result.result()
