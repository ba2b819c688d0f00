"""The data of a two-stage linear model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers.models._polyhedron import Polyhedron
from riskgap.solvers.models._scaling import Scaling, equilibrate

# About this many scenarios are enough to tell the size of each random entry.
_SCALING_ROWS = 256


class Placement(NamedTuple):
    """Random entries: the one at (rows[k], columns[k]) is shifts[k] + factors[k] * xi[sources[k]].

    A vector is a matrix of one column.
    """

    rows: Array
    columns: Array
    sources: Array
    factors: Array
    shifts: Array

    def values(self, scenarios: Array) -> Array:
        """Return the entries, one row for each scenario."""
        return scenarios[:, self.sources] * self.factors + self.shifts

    def summed(self, width: int) -> tuple["Placement", sparse.csc_array]:
        """Return one entry for each place, where several at one place are terms of a sum.

        A sum reads a further column of `hstack([scenarios, scenarios @ weights])`, for scenarios of
        this `width` and the weights that are returned.
        """
        keys = self.rows.astype(np.int64) * (1 + self.columns.max(initial=0)) + self.columns
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        if len(first) == len(keys):
            return self, sparse.csc_array((width, 0))
        is_sum = np.bincount(place) > 1
        weights = sparse.csc_array((self.factors, (self.sources, place)), (width, len(first)))
        entries = Placement(
            rows=self.rows[first],
            columns=self.columns[first],
            sources=np.where(is_sum, width + np.cumsum(is_sum) - 1, self.sources[first]),
            factors=np.where(is_sum, 1.0, self.factors[first]),
            shifts=np.bincount(place, self.shifts),
        )
        return entries, weights[:, is_sum]


@dataclass(frozen=True, eq=False)
class TwoStageMatrices:
    """Minimise offset + c x + q y over x in `region`, with T x + W y against h.

    `T` and `W` are (rows, columns, values). All fixed parts are 0 where `random` has an entry.
    A row's `sign` is 1 for >=, -1 for <= and 0 for ==.
    """

    region: Polyhedron
    offset: float
    c: Array
    q: Array
    T: tuple[Array, Array, Array]
    W: tuple[Array, Array, Array]
    h: Array
    sign: Array
    lower: Array
    upper: Array
    integer: Array
    random: dict[str, Placement]

    @cached_property
    def row_slack(self) -> tuple[Array, Array]:
        """What to add to h for the lower and for the upper limit of each row."""
        return np.where(self.sign < 0, -np.inf, 0.0), np.where(self.sign > 0, np.inf, 0.0)

    def scaling(self, scenarios: Array) -> Scaling:
        """Return the scaling of both stages together, for scenarios like these."""
        some = scenarios[:: 1 + len(scenarios) // _SCALING_ROWS]

        def random_sizes(part: str) -> Array:
            place = self.random[part]
            return np.abs(place.values(some)).mean(axis=0) if len(place.rows) else np.zeros(0)

        def typical(fixed: Array, part: str) -> Array:
            vector = fixed.copy()
            vector[self.random[part].rows] = random_sizes(part)
            return vector

        # The matrix is [[A, 0], [T, W]], where A has k rows and d columns.
        first = self.region
        k, d = first.matrix.shape
        random_T = self.random["T"]
        random_W = self.random["W"]
        blocks = [
            (first.entry_rows, first.matrix.indices, first.matrix.data),
            (self.T[0] + k, self.T[1], self.T[2]),
            (random_T.rows + k, random_T.columns, random_sizes("T")),
            (self.W[0] + k, self.W[1] + d, self.W[2]),
            (random_W.rows + k, random_W.columns + d, random_sizes("W")),
        ]
        rows, columns, values = (np.concatenate(part) for part in zip(*blocks, strict=True))
        required = self.sign * self.h >= 0
        required[self.random["h"].rows] = True
        return equilibrate(
            entries=(rows, columns, values),
            limits=np.append(first.row_upper, typical(self.h, "h")),
            required=np.append((first.row_lower > 0) | (first.row_upper < 0), required),
            bounds=np.hstack([[first.lower, first.upper], [self.lower, self.upper]]),
            costs=np.append(typical(self.c, "c"), typical(self.q, "q")),
            integer=np.append(first.integer, self.integer),
        )

    def scaled_region(self, scaling: Scaling) -> Polyhedron:
        """Return the first stage's region with its part of `scaling`."""
        k, d = self.region.matrix.shape
        return replace(self.region, units=scaling.units[:d], row_factors=scaling.row_factors[:k])
