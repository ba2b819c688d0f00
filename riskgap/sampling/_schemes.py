"""Sampling schemes: points in the unit cube, each of them uniform on its own.

That marginal uniformity is what gives condition (6) of the paper.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from riskgap._typing import Array
from riskgap.exceptions import InputError

MAX_SOBOL_DIMENSION = qmc.Sobol.MAXDIM
_SOBOL_BITS = 30
_EDGE = 2.0**-53


def _iid(n: int, dimension: int, rng: np.random.Generator) -> Array:
    return rng.random((n, dimension))


def _engine_seed(rng: np.random.Generator) -> int:
    # Given `rng` itself, an engine would spawn from its seed sequence and ignore its state.
    return int.from_bytes(rng.bytes(16))


def _latin_hypercube(n: int, dimension: int, rng: np.random.Generator) -> Array:
    """Each column has one point in each of n equal strata, in a random order."""
    # These are the points of `qmc.LatinHypercube`, which is slow to build for a small sample.
    child = np.random.SeedSequence(_engine_seed(rng)).spawn(1)[0]
    rng = np.random.default_rng(child)
    offsets = rng.random((n, dimension))
    strata = np.tile(np.arange(1, n + 1), (dimension, 1))
    return (rng.permuted(strata, axis=1).T - offsets) / n


def _sobol(n: int, dimension: int, rng: np.random.Generator) -> Array:
    if dimension > MAX_SOBOL_DIMENSION:
        raise InputError(
            f"sampling='sobol' reaches {MAX_SOBOL_DIMENSION} random values a scenario, "
            f"got {dimension}: use 'lhs'."
        )
    engine = qmc.Sobol(dimension, scramble=True, bits=_SOBOL_BITS, rng=_engine_seed(rng))
    points = engine.random_base2((n - 1).bit_length())[:n]
    # The points lie on a grid; a uniform offset within the cell makes them exactly uniform.
    return points + rng.random(points.shape) * 2.0**-_SOBOL_BITS


def _antithetic(n: int, dimension: int, rng: np.random.Generator) -> Array:
    """Rows 2i and 2i + 1 are a pair."""
    points = np.repeat(rng.random(((n + 1) // 2, dimension)), 2, axis=0)
    points[1::2] = 1 - points[1::2]
    return points[:n]


SCHEMES: dict[str, Callable[[int, int, np.random.Generator], Array]] = {
    "iid": _iid,
    "lhs": _latin_hypercube,
    "sobol": _sobol,
    "antithetic": _antithetic,
}
# This scheme needs a candidate's `Focus`, so only the replications of a procedure can have it.
FOCUSED_SCHEME = "sobol-tail"
PROCEDURE_SCHEMES = (*SCHEMES, FOCUSED_SCHEME)


def without_focus(scheme: str) -> str:
    """Return the scheme of a run's other samples, whose scenarios must be equally likely."""
    return "sobol" if scheme == FOCUSED_SCHEME else scheme


def uniforms(scheme: str, n: int, dimension: int, rng: np.random.Generator) -> Array:
    """Return n points strictly inside the unit cube, where every quantile function is finite."""
    return inside_cube(SCHEMES[scheme](n, dimension, rng))


def inside_cube(points: Array) -> Array:
    """Return the points, with any that lie on the unit cube's surface moved just inside."""
    return np.clip(points, _EDGE, 1 - _EDGE)
