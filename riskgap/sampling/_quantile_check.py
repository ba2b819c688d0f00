"""Decide whether a law's quantile function, `ppf`, may stand in for its sampler, `rvs`."""

from typing import Any

import numpy as np
from scipy import special, stats

from riskgap._typing import Array
from riskgap.sampling._fingerprint import borrowed_global_state, probe_generator

_LOW_LEVELS = np.array([1e-5, 1e-3, 0.01, 0.05, 0.15, 0.3])
_LEVELS = np.concatenate([_LOW_LEVELS, [0.5], 1 - _LOW_LEVELS[::-1]])[:, None]
_MOST_DRAWS = 2**14
_FEWEST_DRAWS = 2**6
_MOST_VALUES = 2**20
# A count of draws speaks against a quantile when its chance is below exp(-_SURPRISE).
_SURPRISE = 25.0


def doubt_about_quantiles(law: Any, n_columns: int) -> str | None:
    """Return the reason not to draw a univariate law by its quantile function, or None.

    The verdict depends on the law alone, so every worker reaches the same one.
    """
    if not hasattr(law, "rvs"):
        return None
    family = getattr(law, "dist", law)
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        if _overrides(family, "rvs"):
            # The circular laws wrap their draws, which may move too few for any test to see.
            return "rvs adjusts its draws in a way that the quantile function may not share"
        if not _overrides(family, "_rvs"):
            return None  # scipy itself draws this law by its quantile function.
        if _sums_an_endless_tail(family):
            return "scipy finds its quantiles by a sum that a long tail makes too large"
    if not _quantiles_fit_draws(law, n_columns):
        return "its quantile function, ppf, fails or does not fit the draws of rvs"
    return None


def _overrides(family: Any, method: str) -> bool:
    base = stats.rv_discrete if isinstance(family, stats.rv_discrete) else stats.rv_continuous
    return getattr(type(family), method) is not getattr(base, method)


def _sums_an_endless_tail(family: Any) -> bool:
    if not isinstance(family, stats.rv_discrete):
        return False
    has_formula = _overrides(family, "_cdf") or _overrides(family, "_ppf")
    # A family with `_get_support` takes the end of its support from its parameters.
    return not has_formula and np.isinf(family.b) and not _overrides(family, "_get_support")


def _quantiles_fit_draws(law: Any, n_columns: int) -> bool:
    """Test that P(X < ppf(level)) <= level <= P(X <= ppf(level)), at each level and column."""
    n = int(np.clip(_MOST_VALUES // n_columns, _FEWEST_DRAWS, _MOST_DRAWS))
    with borrowed_global_state():
        draws = law.rvs(size=(n, n_columns), random_state=probe_generator())
    try:
        quantiles = law.ppf(np.tile(_LEVELS, n_columns))
    except (ArithmeticError, RuntimeError, ValueError):  # scipy's search for a root can fail.
        return False
    below = np.array([np.count_nonzero(draws < quantile, axis=0) for quantile in quantiles])
    up_to = np.array([np.count_nonzero(draws <= quantile, axis=0) for quantile in quantiles])
    nearest_share = np.clip(_LEVELS, below / n, up_to / n)
    surprise = n * _divergence(nearest_share, _LEVELS)
    return bool(np.isfinite(quantiles).all() and surprise.max() < _SURPRISE)


def _divergence(share: Array, level: Array) -> Array:
    """Return the exponent, for each draw, of Chernoff's bound on the chance of such a share."""
    return special.rel_entr(share, level) + special.rel_entr(1 - share, 1 - level)
