"""The fresh sample that a procedure hands to `fit`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskgap._typing import Array


@dataclass(frozen=True, eq=False)
class FreshSample:
    """Scenarios that need not fit in memory, known by the candidate's losses in them.

    The losses were evaluated chunk by chunk. Indexing the sample, or `np.asarray`, draws all its
    scenarios again.

    Attributes
    ----------
    losses : ndarray
    draw : callable
        Returns the scenarios.
    weights : ndarray or None
        The probability of each scenario, if they differ.
    """

    losses: Array
    draw: Callable[[], Array]
    weights: Array | None = None

    @property
    def weight_option(self) -> dict[str, Array]:
        """The weights as a keyword argument, or nothing: a subclass's method may not take any."""
        return {} if self.weights is None else {"sample_weight": self.weights}

    def __len__(self) -> int:
        return len(self.losses)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.draw(), dtype=dtype)

    def __getitem__(self, index: Any) -> Array:
        return self.draw()[index]
