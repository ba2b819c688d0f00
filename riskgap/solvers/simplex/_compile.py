"""How functions are compiled, and how the machine code is cached."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def step(function: Function) -> Function:
    """Let compiled code call a function that makes no array.

    It is compiled into its callers without counting references to arrays, which would take longer
    than a small pivot.
    """
    return register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)


def entry_point(function: Function) -> Function:
    """Compile a function on its first call, to run without the GIL.

    The code is cached beside the source, or else in the user's cache folder. If neither can be
    written, each process compiles for itself.
    """
    # numba renews a cache when the function's own file changes, but not when a step's file does.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    try:
        return numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(nogil=True, **_OPTIONS)(function)


def _digest(folder: Path) -> str:
    """Return a digest of the source in `folder`, of this package, and of the tolerances."""
    here = Path(__file__).parent
    files = {*folder.glob("*.py"), *here.glob("*.py"), *here.parent.glob("_tolerances.py")}
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()[:12]
