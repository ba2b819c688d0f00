"""Trees of scenarios: what is known at each stage."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.models._multistage import split_paths


class Outcomes(NamedTuple):
    """The values that one stage may observe in one regime, and their probabilities.

    `sampled` says whether they are a sample of the stage's law, rather than all of it. `probes` is
    then a larger sample, which shows what the first has missed. No cut is made from it. `draws`
    is the first sample as it was drawn, with its repeats. Neither holds the rare outcomes that
    were put among the values on purpose.
    """

    values: Array
    probabilities: Array
    sampled: bool = False
    probes: Array | None = None
    draws: Array | None = None


@dataclass(frozen=True, eq=False)
class Branching:
    """What one stage may observe, which depends on the past only through the regime before it.

    Attributes
    ----------
    transitions : ndarray
        The chance of each regime, in a row for each regime of the stage before.
    outcomes : dict of int to Outcomes
        Those of each regime that can be reached. Independent stages have the regime 0 only.
    """

    transitions: Array
    outcomes: dict[int, Outcomes]

    @cached_property
    def values(self) -> Array:
        """The outcomes of all regimes, one a row."""
        return np.concatenate([own.values for own in self.outcomes.values()])

    @cached_property
    def regimes(self) -> Array:
        """The regime of each row of `values`."""
        return np.repeat(list(self.outcomes), [len(own.values) for own in self.outcomes.values()])

    @cached_property
    def probabilities(self) -> Array:
        """The chance of each row of `values`, in a row for each regime of the stage before."""
        in_regime = np.concatenate([own.probabilities for own in self.outcomes.values()])
        return self.transitions[:, self.regimes] * in_regime

    @property
    def draws(self) -> Array:
        """The `draws` of all regimes that were sampled."""
        tables = [own.draws for own in self.outcomes.values() if own.draws is not None]
        return np.concatenate(tables) if tables else np.zeros(0)

    @property
    def sampled(self) -> bool:
        """Whether the outcomes of any regime are a sample."""
        return any(own.sampled for own in self.outcomes.values())


class Tree(NamedTuple):
    """Paths, joined for as long as they have observed the same values.

    A node is one history up to a stage. A policy takes one decision in each node, and so cannot
    depend on what a path observes later. Each attribute has an array for each stage.

    Attributes
    ----------
    parents : list of ndarray
        Each node's predecessor in the stage before.
    observed : list of ndarray
        The values that each node observes, one a row.
    nodes : list of ndarray
        The node that each path passes through.
    """

    parents: list[Array]
    observed: list[Array]
    nodes: list[Array]

    @staticmethod
    def of(paths: Array, widths: Sequence[int]) -> "Tree":
        """Return the tree of paths that hold `widths[t]` values for stage t."""
        tree = Tree([], [], [])
        nodes = np.zeros(len(paths), dtype=np.intp)
        for values in split_paths(paths, widths):
            first, successors = distinct_rows(np.column_stack([nodes, values]))
            tree.parents.append(nodes[first])
            tree.observed.append(values[first])
            tree.nodes.append(successors)
            nodes = successors
        return tree


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """Return one index for each distinct row, in sorted order, and each row's place among those."""
    order = np.lexsort(table.T[::-1]) if table.shape[1] else np.arange(len(table))
    ordered = table[order]
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    places = np.empty(len(table), dtype=np.intp)
    places[order] = np.cumsum(is_new) - 1
    return order[is_new], places
