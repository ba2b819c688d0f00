"""The nested risk of given costs on a tree, by backward recursion."""

from collections.abc import Iterator, Sequence

import numpy as np

from riskgap._typing import Array
from riskgap.risk import Nested
from riskgap.solvers.models._tree import Tree


class NestedTree:
    """A tree whose paths have positive `probabilities`, with a measure over each node's children.

    Attributes
    ----------
    parents : list of ndarray
        As in `Tree`. The children of a node are neighbours.
    chances : list of ndarray
        The probability of each node, given its parent.
    measures : dict
        The measure over the nodes of each stage after the first.
    """

    def __init__(self, tree: Tree, probabilities: Array, risk: Nested) -> None:
        self.parents = tree.parents
        masses = [np.bincount(nodes, probabilities) for nodes in tree.nodes]
        pairs = zip(masses, tree.parents, strict=True)
        self.chances = [own / np.bincount(parents, own)[parents] for own, parents in pairs]
        self.measures = dict(enumerate(risk.by_stage(len(masses) - 1), start=1))
        self._last_nodes = tree.nodes[-1]

    def families(self, stage: int) -> Iterator[slice]:
        """Yield the nodes of this stage that follow on each node of the stage before."""
        ends = np.cumsum(np.bincount(self.parents[stage])).tolist()
        return map(slice, [0, *ends], ends)

    def values(self, costs: Sequence[Array | float]) -> list[Array]:
        """Return each node's cost plus the nested risk of all that follows it, by stage."""
        values = [np.asarray(costs[-1])]
        for stage in reversed(self.measures):
            measure, chances, later = self.measures[stage], self.chances[stage], values[0]
            to_go = [
                measure.value(later[family], chances[family]) for family in self.families(stage)
            ]
            values.insert(0, costs[stage - 1] + np.array(to_go))
        return values

    def risk(self, losses: Array) -> float:
        """Return the nested risk of the paths' total costs.

        A sure cost passes through a measure unchanged, so all costs may fall in the last stage.
        """
        totals = np.empty(len(self.parents[-1]))
        totals[self._last_nodes] = losses
        return float(self.values([*[0.0] * len(self.measures), totals])[0][0])
