"""How the previous decision and the observed values reach a stage's rows."""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.models._multistage import StageMatrices
from riskgap.solvers.models._two_stage_matrices import Placement


class Link:
    """The terms of a stage's rows that its own decision does not move.

    They are affine in the *linked* entries of the previous decision, the stage's `state_columns`.

    Attributes
    ----------
    rows : ndarray
        The constraints whose term varies. The cost's term follows theirs in every table.
    fixed_terms : ndarray
        The term of every other constraint, and 0 in `rows`.
    """

    def __init__(self, stage: StageMatrices) -> None:
        constant = stage.fixed.shape[1] - 1
        outside = np.append(stage.state_columns, constant)
        is_outside = np.isin(stage.fixed.col, outside)
        places = stage.fixed.row[is_outside], outside.searchsorted(stage.fixed.col[is_outside])
        matrix = np.zeros((stage.n_rows + 1, len(outside)))
        np.add.at(matrix, places, stage.fixed.data[is_outside])
        matrix[stage.n_rows, -1] = 0.0  # The offset moves every risk alike, and would cost digits.

        is_outside = np.isin(stage.random.columns, outside)
        random = Placement(*(part[is_outside] for part in stage.random))
        varies = np.count_nonzero(matrix[:, :-1], axis=1) > 0
        varies[random.rows] = True
        varies[stage.n_rows] = True
        rows = np.flatnonzero(varies)
        self.rows = rows[:-1]
        self.fixed_terms = np.where(varies, 0.0, matrix[:, -1])[:-1]
        self._slopes = matrix[rows, :-1]
        self._constants = matrix[rows, -1]

        # A random entry either multiplies an entry of the state, or stands alone.
        random = random._replace(rows=rows.searchsorted(random.rows))
        is_alone = random.columns == constant
        alone = Placement(*(part[is_alone] for part in random))
        self._by_observed = np.zeros((stage.n_observed, len(rows)))
        np.add.at(self._by_observed, (alone.sources, alone.rows), alone.factors)
        np.add.at(self._constants, alone.rows, alone.shifts)
        random = random._replace(columns=outside.searchsorted(random.columns))
        self._products = Placement(*(part[~is_alone] for part in random))

    def terms(self, linked: Array, observed: Array) -> Array:
        """Return the terms, with a row for each row of the two tables."""
        terms = linked @ self._slopes.T + self._constants
        if self._by_observed.size:  # A problem in which nothing is random still has one column.
            terms += observed @ self._by_observed
        products = self._products
        if len(products.rows):
            values = products.values(observed) * linked[:, products.columns]
            np.add.at(terms.T, products.rows, values.T)
        return terms

    def slopes(self, prices: Array, observed: Array) -> Array:
        """Return the slopes in the linked entries of the terms' worth at `prices`."""
        slopes = prices @ self._slopes
        products = self._products
        if len(products.rows):
            values = products.values(observed) * prices[:, products.rows]
            np.add.at(slopes.T, products.columns, values.T)
        return slopes
