"""Trees of scenarios: what is known at each stage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.models._multistage import split_paths


class Outcomes(NamedTuple):
    """The values that one stage may observe, whatever came before, and their probabilities.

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
