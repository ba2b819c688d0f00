"""Turn what a user passes as a distribution into a `Distribution`."""

from typing import Any

from riskgap.exceptions import InputError
from riskgap.sampling._base import Distribution
from riskgap.sampling._discrete import Discrete
from riskgap.sampling._independent import Independent
from riskgap.sampling._opaque import Sampler, from_estimator
from riskgap.sampling._probabilities import (
    law_of_counts,
    law_of_frame,
    warn_of_frequencies,
    warn_of_unused_probabilities,
)
from riskgap.sampling._scipy import from_scipy


def as_distribution(source: Any) -> Distribution:
    """Return the `Distribution` for a law, a list of laws, a callable, a generator or data."""
    if isinstance(source, list | tuple):
        if any(_as_law(part) for part in source if not isinstance(part, float | int | list)):
            return Independent([as_distribution(part) for part in source])
        return Discrete(source)
    law = _as_law(source)
    if law is None and hasattr(source, "__array__"):
        law = _law_of_data(source)
    if law is None:
        raise InputError(
            "distribution must be a frozen scipy.stats law, a list of laws, a callable (n, rng), "
            f"a fitted generator, or an array or data frame of rows, got {type(source).__name__}."
        )
    warn_of_unused_probabilities(law)
    return law


def _law_of_data(data: Any) -> Discrete:
    if _is_series(data):
        warn_of_frequencies(data)
    elif hasattr(data, "iloc"):
        if data.shape[1] == 1:
            warn_of_frequencies(data.iloc[:, 0])
        return law_of_frame(data)
    return Discrete(data)


def _is_series(source: Any) -> bool:
    return hasattr(source, "iloc") and source.ndim == 1


def _as_law(source: Any) -> Distribution | None:
    """Return the distribution for anything but data."""
    if isinstance(source, Distribution):
        return source
    if hasattr(source, "__array__"):
        return law_of_counts(source) if _is_series(source) else None
    if hasattr(source, "fit") and hasattr(source, "get_params") and hasattr(source, "sample"):
        return from_estimator(source)
    if hasattr(source, "rvs") or hasattr(source, "icdf"):
        return from_scipy(source)
    return Sampler(source) if callable(source) else None
