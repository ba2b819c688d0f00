"""A law as a product of independent factors, of which each discrete one is a table."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from riskgap._typing import Array
from riskgap.sampling._base import Distribution
from riskgap.sampling._discrete import Discrete
from riskgap.sampling._independent import Independent
from riskgap.sampling._scipy import Marginals

# A discrete law of scipy is read as a table if that is small. One without an upper end counts if
# its first few values hold all its probability, as for the number of rare events.
_MAX_TABLE_VALUES = 2**20
_FEW_VALUES = 16
# Tables are joined into one of up to this many rows, which lists their outcomes' coincidences. If
# not all of them fit, those with an outcome below this probability come first.
_MAX_JOINT_OUTCOMES = 4096
_VERY_RARE = 1e-3


class Factors(NamedTuple):
    """A law, the independent laws of its source, and where each column lies among theirs."""

    whole: Distribution
    laws: list[Distribution]
    columns: Array | slice

    @classmethod
    def of(cls, law: Distribution) -> Self:
        """Return the factors of a law."""
        parts = _parts_of(law.source)
        joined = _tables_to_join(parts)
        if len(joined) < 2:
            return cls(law, parts, slice(None))
        others = [index for index in range(len(parts)) if index not in joined]
        joint = Discrete(*Independent([parts[index] for index in joined]).outcomes())
        # A user's sampler shows its width only when it is called.
        rng = np.random.default_rng(0)
        widths = [part.n_columns or part.sample(2, rng).shape[1] for part in parts]
        order = joined + others
        owners = np.repeat(order, [widths[index] for index in order])
        laws = [joint, *(parts[index] for index in others)]
        return cls(law, laws, owners.argsort(kind="stable"))

    def in_order(self, rows: Array) -> Array:
        """Return scenarios of the whole law, given the factors' columns side by side."""
        return self.whole.from_source(rows[..., self.columns])


def _tables_to_join(parts: Sequence[Distribution]) -> list[int]:
    tables = {i: part for i, part in enumerate(parts) if isinstance(part, Discrete)}
    sizes = {i: table.support_size() for i, table in tables.items()}
    if math.prod(sizes.values()) <= _MAX_JOINT_OUTCOMES:
        return list(tables)
    joined: list[int] = []
    for index in sorted(tables, key=sizes.__getitem__):
        chances = tables[index].probabilities
        fits = math.prod(sizes[i] for i in [*joined, index]) <= _MAX_JOINT_OUTCOMES
        if fits and chances is not None and chances.min() < _VERY_RARE:
            joined.append(index)
    return joined


def _parts_of(law: Distribution) -> list[Distribution]:
    """Return independent laws whose columns make up `law`. Each that lists outcomes is a table."""
    if isinstance(law, Marginals):
        return _as_tables(law) or [law]
    if isinstance(law, Independent):
        factors = [factor for part in law.parts for factor in _parts_of(part)]
        if any(isinstance(factor, Discrete) for factor in factors):
            return factors
    return [law]


def _as_tables(law: Marginals) -> list[Distribution]:
    """Return a table for each column of a discrete law, or none if they would be long."""
    if law.opaque or not law.is_discrete() or not np.isfinite(law.low).all():
        return []
    is_finite = law.support_size() is not None
    length = int((law.high - law.low).max()) + 1 if is_finite else _FEW_VALUES
    if length * len(law.low) > _MAX_TABLE_VALUES:
        return []
    values = law.low + np.arange(length, dtype=float)[:, None]
    masses = law.law.pmf(values)
    if not is_finite and masses.sum(axis=0).min() < 1 - 4 * np.finfo(float).eps:
        return []
    return [Discrete(*column) for column in zip(values.T, masses.T, strict=True)]
