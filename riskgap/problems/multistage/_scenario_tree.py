"""The joint law of stages that depend on each other."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from riskgap._validation import as_floats, in_order_of
from riskgap.exceptions import InputError, RiskGapWarning
from riskgap.sampling import Discrete
from riskgap.solvers.multistage import Tree

# A tree of fewer paths is written by hand, and what it reveals is meant.
_FEWEST_PATHS_OF_HISTORY = 5
# A tree is taken for a history if its paths know more than this share of their future.
_MOST_FORESIGHT = 0.5


class ScenarioTree(Discrete):
    """A list of paths with their probabilities.

    Two paths share their decisions for as long as they have observed the same values. A path that
    is alone knows the rest of its values. So the years of a history, which all part at once, are no
    tree to plan on, and they get a warning.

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

    # The column labels of each later stage's table, or None for one without.
    column_labels: Sequence[Any] = ()

    def __init__(self, observed: Sequence[Any], probabilities: Any = None) -> None:
        # pandas objects are matched by their labels.
        observed = list(observed)
        rows = next((table for table in observed if hasattr(table, "iloc")), None)
        observed = [in_order_of(rows, table, "observed") for table in observed]
        probabilities = in_order_of(rows, probabilities, "probabilities")
        self.column_labels = [getattr(table, "columns", None) for table in observed]
        tables = [np.atleast_1d(as_floats(table, "observed")) for table in observed]
        if len({len(table) for table in tables}) != 1 or max(table.ndim for table in tables) > 2:
            raise InputError(
                "observed must hold a table for each stage after the first, each with a row for "
                f"every path, got the shapes {[table.shape for table in tables]}."
            )
        tables = [table if table.ndim == 2 else table[:, None] for table in tables]
        super().__init__(np.hstack(tables), probabilities)
        self.widths = [0] + [table.shape[1] for table in tables]
        if len(self.values) >= _FEWEST_PATHS_OF_HISTORY and self._foresight() > _MOST_FORESIGHT:
            warnings.warn(
                f"The {len(self.values)} paths of this tree part early and hardly branch again, as "
                "the years of a history do. A policy can tell which path it is on, so it knows the "
                "future, and the optimum is lower than any real policy can reach. Give each Stage "
                "its own rows as its distribution instead, which drops the dependence between the "
                "stages. To keep it, pass MarkovChain.from_paths(history, n_regimes) as the tree, "
                "or make what carries over, such as the last inflow, a variable.",
                RiskGapWarning,
                stacklevel=2,
            )

    def _foresight(self) -> float:
        """Return the share of the later random values that a path knows, because it is alone."""
        tree = Tree.of(np.unique(self.values, axis=0), self.widths)
        shares = [
            np.mean(np.bincount(before)[before] == 1)
            for before, observed in zip(tree.nodes[1:-1], tree.observed[2:], strict=True)
            if (observed != observed[0]).any()
        ]
        return float(np.mean(shares)) if shares else 0.0

    def __repr__(self) -> str:
        return f"ScenarioTree({len(self.values)} paths through {len(self.widths)} stages)"
