"""Tell whether the copy of a law in a worker draws what the original draws.

A fingerprint is an array of two rows. The first holds weighted sums of values that the law gave,
and the second the sums of their sizes, against which a difference is judged.
"""

import pickle
import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError

# A few draws show a scipy law, and some are slow. Foreign code may mix several cases.
_KNOWN_DRAWS = 8
_FOREIGN_DRAWS = 64
# Machines may round differently.
_TOLERANCE = 1e-6
_LOCK = threading.RLock()


def probe_generator() -> np.random.Generator:
    """Return a generator for checks. It is always the same, and no sample of a run uses it."""
    return np.random.default_rng(int.from_bytes(b"riskgap probe"))


@contextmanager
def borrowed_global_state() -> Iterator[None]:
    """Let one thread at a time run foreign code, then put back the global random state."""
    with _LOCK:
        numpy_state, python_state = _global_state()
        try:
            yield
        finally:
            np.random.set_state(numpy_state)  # noqa: NPY002
            random.setstate(python_state)


def fingerprint_of(values: Array) -> Array:
    """Return the fingerprint of each column of a table. A vector counts as one row."""
    table = np.atleast_2d(values)
    weights = np.linspace(1, 2, len(table))
    return np.array([weights @ table, weights @ np.abs(table)])


def fingerprint_of_draws(
    sample: Callable[[int, np.random.Generator], Array], foreign: bool
) -> Array | None:
    """Return the fingerprint of a few draws, or None if the generator does not decide them."""
    if not foreign:
        return fingerprint_of(sample(_KNOWN_DRAWS, probe_generator()))
    with borrowed_global_state():
        before = pickle.dumps(_global_state())
        first = sample(_FOREIGN_DRAWS, probe_generator())
        second = sample(_FOREIGN_DRAWS, probe_generator())
        used_global_state = pickle.dumps(_global_state()) != before
    if used_global_state or not np.array_equal(first, second):
        return None
    return fingerprint_of(first)


def check_same_law(original: Array, copy: Array | None) -> None:
    """Raise `InputError` unless the fingerprints of a law and of its copy agree."""
    if copy is not None and copy.shape == original.shape:
        sizes = original[1]
        if (np.abs(copy - original) <= _TOLERANCE * sizes).all():
            return
    raise InputError(
        "A worker draws other scenarios from this problem than the main process does with the "
        "same seed, so its bound would be for another distribution. Either the distribution "
        "changes when it is pickled, or it reads something that the worker does not have, such "
        "as a module's variable that was set after the import, or another version of a package. "
        "Run with n_jobs=1, or pass such values as arguments."
    )


def _global_state() -> tuple[dict, tuple]:
    return np.random.get_state(legacy=False), random.getstate()  # noqa: NPY002
