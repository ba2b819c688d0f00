"""Repair the scipy laws that a pickle or a deep copy would change.

- `Normal(mu=5)` comes back as a standard normal, because `Normal.__new__` is called without it.
- `poisson_binom(p)` comes back as separate Bernoulli laws, one for each entry of p.

The repairs are registered with `copyreg`, for the whole process, because such a law can sit where
no code of riskgap sees it on its way to a worker: in the closure of a user's sampler, or in a
global that a user's subclass reads. The pickles that they write need only scipy to open.
"""

import copyreg
from functools import partial
from typing import Any

from scipy import stats

_PoissonBinomial: Any = type(stats.poisson_binom([0.5]))


def repaired(law: Any) -> Any:
    """Return `law` as it was meant, even if it was pickled without the repairs."""
    if type(law) is _PoissonBinomial:
        return stats.poisson_binom(*law.args, **law.kwds)
    return law


def _reduce_normal(law: Any) -> tuple:
    return object.__new__, (stats.Normal,), law.__getstate__()


def _reduce_poisson_binomial(law: Any) -> tuple:
    return partial(_PoissonBinomial, law.dist, *law.args, **law.kwds), ()


copyreg.pickle(stats.Normal, _reduce_normal)
copyreg.pickle(_PoissonBinomial, _reduce_poisson_binomial)
