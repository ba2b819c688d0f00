"""Issue a run's warnings, or hold them back."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_silent = ContextVar("silent", default=False)


@contextmanager
def silenced() -> Iterator[None]:
    """Make `issue` do nothing in this thread.

    Threads that overlap in `warnings.catch_warnings` can leave its filter on for good.
    """
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def is_silenced() -> bool:
    """Return whether this run is a step of a larger one, which speaks to the user for it."""
    return _silent.get()


def issue(found: Iterable[Warning]) -> None:
    """Warn at the user's line: at one of ours, Python would hide every later run's warning."""
    if _silent.get():
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("riskgap."):
        frame = frame.f_back
        level += 1
    for warning in found:
        warnings.warn(warning, stacklevel=level)
