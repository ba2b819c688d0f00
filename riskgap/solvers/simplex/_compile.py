"""How functions are compiled, and how the machine code is cached."""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning. No function
# makes an array, so none counts references to arrays, which would take longer than a small pivot.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "_nrt": False,
}

# A stored index is unsigned. This makes it a plain integer, so that a step needs one signature.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]


def step(function: Function) -> Function:
    """Let compiled code call a function."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def phase(function: Callable[..., Any]) -> Any:
    """Let compiled code call a function that is made of many steps.

    Its body is pasted into its caller, or else each level of calls would compile those steps anew.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function on its first call from Python, to run without the GIL.

    The code is cached beside the source, or else in the user's cache folder. If neither can be
    written, each process compiles for itself.
    """
    # numba renews a cache when the function's own file changes, but not when a step's file does.
    function.__qualname__ += "_" + _digest()
    jit = partial(numba.njit, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
    try:
        return jit(cache=True)(function)
    except RuntimeError:
        return jit(cache=False)(function)


def _digest() -> str:
    """Return a digest of all the source that goes into the machine code."""
    here = Path(__file__).parent
    files = sorted([*here.glob("*.py"), *here.parent.glob("_tolerances.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]
