"""Laws that foreign code draws: a user's function, or a fitted generator."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.sampling._base import Distribution


class Sampler(Distribution):
    """A function `(n, rng)` that returns n independent scenarios."""

    opaque = True

    def __init__(self, function: Callable[[int, np.random.Generator], Any]) -> None:
        try:
            inspect.signature(function).bind(1, None)
        except TypeError as error:
            raise InputError(
                f"A callable distribution must take the arguments (n, rng): {error}."
            ) from error
        except ValueError:
            pass  # Compiled functions have no signature to check.
        self.function = function

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        drawn = self.function(n, rng)
        # A copy, because a simulator may write its next sample into the same buffer.
        return drawn.copy() if isinstance(drawn, np.ndarray) else drawn


class FittedGenerator(Distribution):
    """A fitted estimator with a `sample` method: a scikit-learn density or a skfolio copula."""

    opaque = True

    def __init__(self, estimator: Any) -> None:
        if isinstance(estimator, FrozenEstimator):
            # A random_state set on the wrapper would never reach the estimator.
            estimator = estimator.estimator
        try:
            check_is_fitted(estimator)
        except NotFittedError as error:
            raise InputError(
                f"This {type(estimator).__name__} is not fitted: fit it before using it as a "
                "distribution."
            ) from error
        self.estimator = estimator
        self.n_columns = getattr(estimator, "n_features_in_", None)
        if hasattr(estimator, "feature_names_in_"):
            self.names = [str(name) for name in estimator.feature_names_in_]

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        # The estimator's own random_state would give the same draws on every call.
        state = np.random.RandomState(rng.integers(2**32, size=4))
        if "random_state" in inspect.signature(self.estimator.sample).parameters:
            drawn = self.estimator.sample(n, random_state=state)
        else:
            estimator = copy.deepcopy(self.estimator)
            estimator.random_state = state
            drawn = estimator.sample(n)
        # A mixture returns (rows, labels), with the rows sorted by component.
        return rng.permutation(np.asarray(drawn[0] if isinstance(drawn, tuple) else drawn))


class FittedMixture(FittedGenerator):
    """A Gaussian mixture of scikit-learn whose columns are correlated.

    The mixture's own `sample` decomposes each covariance matrix as it stands, which loses the
    small columns beside one in much larger units. A Cholesky factor does not.
    """

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        means, weights = self.estimator.means_, self.estimator.weights_.astype(float)
        n_components, n_columns = means.shape
        factors = np.linalg.cholesky(self.estimator.covariances_)
        factors = np.broadcast_to(factors, (n_components, n_columns, n_columns))
        components = rng.choice(n_components, size=n, p=weights / weights.sum())
        drawn = rng.standard_normal((n, n_columns))
        for component, (mean, factor) in enumerate(zip(means, factors, strict=True)):
            rows = components == component
            drawn[rows] = mean + drawn[rows] @ factor.T
        return drawn


def from_estimator(estimator: Any) -> Distribution:
    """Return the distribution for a fitted estimator that has a `sample` method."""
    is_mixture = getattr(estimator.sample, "__module__", "").startswith("sklearn.mixture")
    if is_mixture and estimator.covariance_type in ("full", "tied"):
        return FittedMixture(estimator)
    return FittedGenerator(estimator)
