"""The product of independent laws."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from riskgap._typing import Array
from riskgap.sampling._base import Distribution


class Independent(Distribution):
    """Independent laws side by side; each fills one or more columns."""

    def __init__(self, parts: Sequence[Distribution]) -> None:
        self.parts = list(parts)
        self.n_columns = _total([part.n_columns for part in parts])
        self.n_uniforms = _total([part.n_uniforms for part in parts])
        self.opaque = any(part.opaque for part in parts)
        if all(part.names for part in parts):
            self.names = [name for part in parts for name in part.names or ()]

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return np.hstack([part.sample(n, rng) for part in self.parts])

    def from_uniforms(self, points: Array) -> Array:
        return np.hstack([part.from_uniforms(own) for part, own in self._share(points)])

    def drive(self, points: Array, rng: np.random.Generator) -> Array:
        return np.hstack([part.drive(own, rng) for part, own in self._share(points)])

    def notes(self, sampling: str = "iid") -> list[str]:
        notes = (note for part in self.parts for note in part.notes(sampling))
        return list(dict.fromkeys(notes))

    def fingerprint(self) -> Array | None:
        found = [part.fingerprint() for part in self.parts]
        known = [fingerprint for fingerprint in found if fingerprint is not None]
        return np.hstack(known) if known else None

    def support_size(self) -> int | None:
        sizes = [part.support_size() for part in self.parts]
        return None if None in sizes else math.prod(size or 0 for size in sizes)

    def outcomes(self) -> tuple[Array, Array]:
        size = period = self.support_size() or 0
        columns, probabilities = [], np.ones(size)
        for part in self.parts:
            values, weights = part.outcomes()
            period //= len(values)
            rows = np.arange(size) // period % len(values)
            columns.append(values[rows])
            probabilities *= weights[rows]
        return np.hstack(columns), probabilities

    def _share(self, points: Array) -> Iterator[tuple[Distribution, Array]]:
        """Yield each part with the columns of `points` that drive it."""
        start = 0
        for part in self.parts:
            stop = start + (part.n_uniforms or 0)
            yield part, points[:, start:stop]
            start = stop

    def __repr__(self) -> str:
        return f"Independent({len(self.parts)} laws)"


class Copies(Independent):
    """Independent copies of one law side by side, which one call of that law draws."""

    def __init__(self, law: Distribution, count: int) -> None:
        super().__init__([law] * count)
        self.names = None

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.parts[0].sample(n * len(self.parts), rng).reshape(n, -1)

    def drive(self, points: Array, rng: np.random.Generator) -> Array:
        stacked = points.reshape(len(points) * len(self.parts), -1)
        return self.parts[0].drive(stacked, rng).reshape(len(points), -1)

    def fingerprint(self) -> Array | None:
        return self.parts[0].fingerprint()


def _total(counts: list[int | None]) -> int | None:
    return None if None in counts else sum(count or 0 for count in counts)
