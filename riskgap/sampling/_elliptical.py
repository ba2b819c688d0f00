"""The multivariate normal and t laws, whatever the units of their columns."""

import numpy as np
from scipy import special

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.sampling._base import Distribution
from riskgap.sampling._fingerprint import fingerprint_of

# An eigenvalue of a correlation matrix that lies further below 0 is no rounding error.
_NEGATIVE_VARIANCE = -1e-6


class MultivariateNormal(Distribution):
    """A normal vector, driven by one uniform number for each principal component."""

    def __init__(self, mean: Array, covariance: Array) -> None:
        self.factor = _principal_factor(covariance)
        self.mean = mean
        self.n_columns = self.n_uniforms = len(mean)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((n, len(self.mean))) @ self.factor + self.mean

    def from_uniforms(self, points: Array) -> Array:
        return special.ndtri(points) @ self.factor + self.mean

    def fingerprint(self) -> Array:
        # Another machine may pick other principal axes, and so other draws from the same law.
        variances = np.square(self.factor).sum(axis=0)
        return np.hstack([fingerprint_of(self.mean), fingerprint_of(variances)])


class MultivariateT(Distribution):
    """Student's t vector: a normal vector, divided by the root of a mean of squared normals."""

    def __init__(self, location: Array, shape: Array, degrees_of_freedom: float) -> None:
        self.normal = MultivariateNormal(np.zeros(len(location)), shape)
        self.location = location
        self.degrees_of_freedom = degrees_of_freedom
        self.n_columns = len(location)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        drawn = self.normal.draw(n, rng)
        if np.isfinite(self.degrees_of_freedom):
            squares = rng.chisquare(self.degrees_of_freedom, size=(n, 1))
            drawn /= np.sqrt(squares / self.degrees_of_freedom)
        return drawn + self.location

    def fingerprint(self) -> Array:
        parameters = np.append(self.location, 1 / self.degrees_of_freedom)
        return np.hstack([self.normal.fingerprint(), fingerprint_of(parameters)])


def _principal_factor(covariance: Array) -> Array:
    """Return F with F'F = `covariance`. Its rows are the principal components, largest first.

    The components are those of the correlation matrix. Rounding errs in proportion to the largest
    eigenvalue, so in the covariance matrix an amount of money would drown a rate. The order
    gives the most even coordinates of Sobol' points to the components that matter most.
    """
    deviations = np.sqrt(np.abs(np.diag(covariance)))
    units = np.where(deviations > 0, deviations, 1.0)
    correlation = covariance / np.outer(units, units)
    variances, axes = np.linalg.eigh(correlation)
    if variances[0] < _NEGATIVE_VARIANCE:
        raise InputError(
            "The covariance matrix is not positive semidefinite, so no law has it: its "
            f"correlation matrix has the eigenvalue {variances[0]:.3g}."
        )
    components = (axes * np.sqrt(np.maximum(variances, 0))).T
    return components[::-1] * deviations
