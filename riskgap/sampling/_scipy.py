"""Laws from `scipy.stats`."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from riskgap._typing import Array
from riskgap.exceptions import InputError, RiskGapError
from riskgap.sampling._base import Distribution
from riskgap.sampling._discrete import Discrete
from riskgap.sampling._elliptical import MultivariateNormal, MultivariateT
from riskgap.sampling._independent import Independent
from riskgap.sampling._opaque import Sampler
from riskgap.sampling._quantile_check import doubt_about_quantiles
from riskgap.sampling._scipy_pickles import repaired


class Marginals(Distribution):
    """A univariate law. Parameters that are vectors give independent columns.

    A classic law has two ways to draw: `rvs`, and the quantile function `ppf`, which the
    stratified schemes need. Where the two disagree, `rvs` serves every scheme. A law of scipy's
    newer classes is always drawn through its quantile function, `icdf`.
    """

    def __init__(self, law: Any) -> None:
        self.law = law
        self.low, self.high = np.broadcast_arrays(*map(np.atleast_1d, law.support()))
        if self.low.ndim > 1 or np.isnan(self.low).any():
            raise InputError(
                "A scipy law needs valid parameters that are numbers or vectors, got "
                f"{getattr(law, 'args', law)} {getattr(law, 'kwds', '')}."
            )
        self.n_columns = self.n_uniforms = len(self.low)
        self.opaque = hasattr(law, "rvs") and not _is_from_scipy(law)
        if _is_classic_discrete(law) and _has_fractional_loc(law):
            raise InputError(
                "The loc of a discrete scipy law must be a whole number, because scipy cuts the "
                "fraction off its draws. Use riskgap.Discrete, or shift the value in the model."
            )

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        if hasattr(self.law, "rvs"):
            return self.law.rvs(size=(n, self.n_columns), random_state=rng)
        return super().draw(n, rng)

    def from_uniforms(self, points: Array) -> Array:
        if self._doubt:
            raise InputError(f"Uniform numbers cannot drive {self._name()}, because {self._doubt}.")
        return self.law.ppf(points) if hasattr(self.law, "ppf") else self.law.icdf(points)

    def drive(self, points: Array, rng: np.random.Generator) -> Array:
        return self.draw(len(points), rng) if self._doubt else self.from_uniforms(points)

    def notes(self, sampling: str = "iid") -> list[str]:
        if sampling == "iid" or not self._doubt:
            return []
        return [
            f"The values of {self._name()} were drawn independently by its rvs method, and not "
            f"by the scheme {sampling!r}, because {self._doubt}."
        ]

    @cached_property
    def _doubt(self) -> str | None:
        """The reason not to use the quantile function, if there is one."""
        return doubt_about_quantiles(self.law, len(self.low))

    def _name(self) -> str:
        return f"the law {_name(self.law)}"

    def is_discrete(self) -> bool:
        """Return whether the law takes whole numbers only."""
        # A newer law has a pmf even if it is continuous, and scipy does not export its base class.
        bases = [base.__name__ for base in type(self.law).__mro__]
        return _is_classic_discrete(self.law) or "DiscreteDistribution" in bases

    def support_size(self) -> int | None:
        if not self.is_discrete() or not np.isfinite(self.high - self.low).all():
            return None
        return math.prod(int(width) + 1 for width in self.high - self.low)

    def outcomes(self) -> tuple[Array, Array]:
        values = self.low + np.arange((self.high - self.low).max() + 1, dtype=float)[:, None]
        masses, inside = self.law.pmf(values), values <= self.high
        columns = zip(values.T, masses.T, inside.T, strict=True)
        return Independent([Discrete(v[kept], p[kept]) for v, p, kept in columns]).outcomes()


class _Variates:
    """The sampler of a multivariate law that has only `rvs`."""

    def __init__(self, law: Any) -> None:
        self.law = law

    def __call__(self, n: int, rng: np.random.Generator) -> Array:
        drawn = self.law.rvs(size=n, random_state=rng)
        return np.column_stack(drawn) if isinstance(drawn, tuple) else np.reshape(drawn, (n, -1))


def from_scipy(law: Any) -> Distribution:
    """Return the distribution for an object of `scipy.stats`, once it has shown that it works.

    Two trial samples show that. A batch of k multivariate laws fails one of them, where its k draws
    could pass for k scenarios of one law. A user's own class is not tried, since it may count or
    record its draws.
    """
    if not _is_from_scipy(law):
        return _convert(law)
    try:
        distribution = _convert(law)
        distribution.support_size()
        for n in (2, 3):
            distribution.draw(n, np.random.default_rng(0))
    except RiskGapError:
        raise
    except Exception as error:
        raise InputError(
            f"This {_name(law)} law cannot draw a given number of scenarios from a given random "
            f"generator: {error}. If its parameters stand for several laws, pass a list of those. "
            "Otherwise wrap it in a function (n, rng)."
        ) from error
    return distribution


def _convert(law: Any) -> Distribution:
    if hasattr(_family(law), "xk"):
        return _from_listed_values(law)
    if callable(law) and not isinstance(law, stats.rv_histogram):
        raise InputError(
            "A scipy law must be frozen: call it with its parameters, as in norm(0, 1)."
        )
    if hasattr(law, "cov_object"):
        return MultivariateNormal(law.mean, law.cov)
    if type(law).__name__ == "multivariate_t_frozen":
        return MultivariateT(law.loc, law.shape, law.df)
    if hasattr(law, "support") and (hasattr(law, "ppf") or hasattr(law, "icdf")):
        return Marginals(repaired(law))
    return Sampler(_Variates(law))


def _from_listed_values(law: Any) -> Distribution:
    """Return the distribution for `rv_discrete(values=...)`, with a column for each loc."""
    family = _family(law)
    shifts = np.ravel(law.support()[0] - family.xk[0])
    parts = [Discrete(family.xk + shift, family.pk / family.pk.sum()) for shift in shifts]
    return parts[0] if len(parts) == 1 else Independent(parts)


def _name(law: Any) -> str:
    return getattr(_family(law), "name", type(law).__name__.removesuffix("_frozen"))


def _family(law: Any) -> Any:
    """Return `stats.norm` for `stats.norm(0, 1)`, and any other kind of law as it is."""
    return getattr(law, "dist", law)


def _is_from_scipy(law: Any) -> bool:
    return type(_family(law)).__module__.startswith("scipy.")


def _is_classic_discrete(law: Any) -> bool:
    return isinstance(getattr(law, "dist", None), stats.rv_discrete)


def _has_fractional_loc(law: Any) -> bool:
    # The loc follows the shape parameters.
    positional = law.args[law.dist.numargs :]
    loc = positional[0] if positional else law.kwds.get("loc", 0)
    return bool(np.any(np.asarray(loc) % 1))
