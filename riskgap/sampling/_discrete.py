"""A finite law."""

from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_probabilities, check_scenarios, in_order_of
from riskgap.sampling._base import Distribution


class Discrete(Distribution):
    """A law on the rows of a table.

    Parameters
    ----------
    values : array-like or data frame of shape (k,) or (k, q)
        One outcome a row. A data frame's column names are kept.
    probabilities : array-like of shape (k,), default=None
        They must sum to 1, but for rounding to six decimals. None makes the rows equally likely.
        A series is matched by label to the index of `values`, or else to the values themselves.

    Examples
    --------
    >>> from riskgap import Discrete
    >>> Discrete([900, 1000], [0.25, 0.75]).support()[1]
    array([0.25, 0.75])
    """

    n_uniforms = 1
    # The index of a series or data frame of outcomes.
    labels: Any = None

    def __init__(self, values: Any, probabilities: Any = None) -> None:
        self.values = check_scenarios(values, None, "distribution")
        self.n_columns = self.values.shape[1]
        if hasattr(values, "columns"):
            self.names = [str(name) for name in values.columns]
        if hasattr(values, "iloc"):
            self.labels = values.index
        self.probabilities = None
        if probabilities is not None:
            rows = values if self.labels is not None else _as_labels(self.values, probabilities)
            probabilities = in_order_of(rows, probabilities, "probabilities")
            weights = check_probabilities(probabilities, len(self.values), "probabilities")
            self.values, self.probabilities = self.values[weights > 0], weights[weights > 0]
            if self.labels is not None:
                self.labels = self.labels[weights > 0]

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


def _as_labels(outcomes: Array, probabilities: Any) -> Any:
    """Return a series whose index is the outcomes, if they are what labels the probabilities."""
    if not hasattr(probabilities, "iloc") or outcomes.shape[1] > 1:
        return None
    labels = set(probabilities.index)
    # The row numbers of a sorted table can equal its outcomes by chance.
    is_counted = getattr(probabilities, "name", None) in ("proportion", "count")
    is_row_numbers = labels == set(range(len(outcomes))) and not is_counted
    if is_row_numbers or labels != set(outcomes[:, 0]) or len(probabilities) != len(outcomes):
        return None
    return probabilities.set_axis(outcomes[:, 0])
