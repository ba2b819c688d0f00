"""The joint law of stages that depend on each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from riskgap._validation import as_floats
from riskgap.exceptions import InputError
from riskgap.sampling import Discrete


class ScenarioTree(Discrete):
    """A list of paths with their probabilities.

    Two paths share their decisions for as long as they have observed the same values.

    Parameters
    ----------
    observed : list of array-like
        A table for each stage after the first, with a row for each path.
    probabilities : array-like of shape (n_paths,), default=None
        None makes the paths equally likely.

    Examples
    --------
    A dry second stage is followed by a dry third one more often than a wet one is:

    >>> from riskgap import ScenarioTree
    >>> ScenarioTree([[0, 0, 9, 9], [0, 9, 0, 9]], [0.4, 0.1, 0.1, 0.4])
    ScenarioTree(4 paths through 3 stages)
    """

    def __init__(self, observed: Sequence[Any], probabilities: Any = None) -> None:
        tables = [np.atleast_1d(as_floats(table, "observed")) for table in observed]
        if len({len(table) for table in tables}) != 1 or max(table.ndim for table in tables) > 2:
            raise InputError(
                "observed must hold a table for each stage after the first, each with a row for "
                f"every path, got the shapes {[table.shape for table in tables]}."
            )
        tables = [table if table.ndim == 2 else table[:, None] for table in tables]
        super().__init__(np.hstack(tables), probabilities)
        self.widths = [0] + [table.shape[1] for table in tables]

    def __repr__(self) -> str:
        return f"ScenarioTree({len(self.values)} paths through {len(self.widths)} stages)"
