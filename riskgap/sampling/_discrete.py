"""A finite law."""

from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_probabilities, check_scenarios
from riskgap.sampling._base import Distribution


class Discrete(Distribution):
    """A law on the rows of a table.

    Parameters
    ----------
    values : array-like or data frame of shape (k,) or (k, q)
        One outcome a row. A data frame's column names are kept.
    probabilities : array-like of shape (k,), default=None
        They must sum to 1. None makes the rows equally likely.

    Examples
    --------
    >>> from riskgap import Discrete
    >>> Discrete([900, 1000], [0.25, 0.75]).support()[1]
    array([0.25, 0.75])
    """

    n_uniforms = 1

    def __init__(self, values: Any, probabilities: Any = None) -> None:
        self.values = check_scenarios(values, None, "distribution")
        self.n_columns = self.values.shape[1]
        if hasattr(values, "columns"):
            self.names = [str(name) for name in values.columns]
        self.probabilities = None
        if probabilities is not None:
            weights = check_probabilities(probabilities, len(self.values), "probabilities")
            self.values, self.probabilities = self.values[weights > 0], weights[weights > 0]

    def from_uniforms(self, points: Array) -> Array:
        if self.probabilities is None:
            rows = (points[:, 0] * len(self.values)).astype(np.intp)
        else:
            rows = np.searchsorted(np.cumsum(self.probabilities), points[:, 0], side="right")
        return self.values.take(rows, axis=0, mode="clip")

    def fingerprint(self) -> None:
        # A table arrives in a worker as it is.
        return None

    def support_size(self) -> int:
        return len(self.values)

    def outcomes(self) -> tuple[Array, Array]:
        if self.probabilities is None:
            return self.values.copy(), np.full(len(self.values), 1 / len(self.values))
        return self.values.copy(), self.probabilities.copy()

    def __repr__(self) -> str:
        return f"Discrete({len(self.values)} outcomes of {self.n_columns} values)"
