"""The policy of an exact solve: a decision for each node of the tree."""

from collections.abc import Callable
from contextvars import Context
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.solvers._tolerances import FEASIBILITY_TOLERANCE
from riskgap.solvers.models._base import describe
from riskgap.solvers.models._multistage import MultistageModel, StageMatrices
from riskgap.solvers.models._tree import Tree
from riskgap.solvers.multistage._rules import Advice, DecisionRule

_OFF_TREE = -1
_REMEDY = (
    "A policy answers any state and any values only if SDDP could have trained it: with stages "
    "that are independent or follow a MarkovChain, no integers after stage 0, and a measure that "
    "solver='cuts' takes."
)


@dataclass(frozen=True, eq=False)
class TableRule(DecisionRule):
    """Looks up the decision of each node of the tree that was solved.

    It remembers the node and the cost so far. Off the tree it follows its `backup`, which also
    gives the duals. `make_backup` trains that when it is first needed, which most runs never do.
    """

    tree: Tree
    decisions: list[Array]
    model: MultistageModel | None = None
    make_backup: Callable[[], DecisionRule] | None = None

    @cached_property
    def backup(self) -> DecisionRule | None:
        """The rule for all that is not in the tree, if there is one."""
        # An empty context has no budget, so the rule does not depend on who needs it first.
        return None if self.make_backup is None else Context().run(self.make_backup)

    def decide(
        self, stage: int, previous: Array, memory: Array, observed: Array
    ) -> tuple[Array, Array]:
        parents, spent = memory.T if stage else np.zeros((2, 1))
        known = self._nodes[stage]
        nodes = np.array([known.get(key, _OFF_TREE) for key in _keys(parents, observed)])
        decisions = self.decisions[stage][nodes]
        if (off := nodes == _OFF_TREE).any():
            what = f"the values {describe(observed[off][0])} in stage {stage}: they are"
            advice = self._backup_for(what).advise(stage, previous[off], observed[off], spent[off])
            decisions[off] = advice.decisions
        if self.model is not None:
            spent = spent + self.model.stages[stage].costs(previous, decisions, observed)
        return decisions, np.column_stack([nodes, spent])

    def advise(
        self,
        index: int,
        previous: Array,
        observed: Array,
        spent: Array,
        stage: StageMatrices | None = None,
    ) -> Advice:
        if stage is not None:
            backup = self._backup_for(f"this state in stage {index}: it is")
            return backup.advise(index, previous, observed, spent, stage)
        own = self.stages[index]
        rows = zip(previous, observed, spent, strict=True)
        nodes = np.array([self._find(index, *row) for row in rows])
        decisions = self.decisions[index][nodes]
        if self.backup is None and (nodes != _OFF_TREE).all():
            return Advice.without_values(decisions, own.n_rows)

        backup = self._backup_for(f"this state and these values in stage {index}: they are")
        advice = backup.advise(index, previous, observed, spent)
        decisions = np.where(nodes[:, None] == _OFF_TREE, advice.decisions, decisions)
        return advice.taking(decisions, own, previous, observed)

    @cached_property
    def totals(self) -> list[Array]:
        """For each stage, what the path to each node has cost, with the node's own decision."""
        totals = [np.zeros(1)]
        for index, stage in enumerate(self.stages):
            parents, observed = self.tree.parents[index], self.tree.observed[index]
            previous = self.decisions[index - 1][parents] if index else np.zeros((1, 0))
            costs = stage.costs(previous, self.decisions[index], observed)
            totals.append(totals[-1][parents] + costs)
        return totals[1:]

    def _find(self, index: int, previous: Array, observed: Array, spent: float) -> int:
        """Return a node that has this state and these values, or `_OFF_TREE`."""
        if index == 0:
            return 0
        nodes = np.flatnonzero((self.tree.observed[index] == observed).all(axis=1))
        parents = self.tree.parents[index][nodes]
        linked = self.stages[index].state_columns
        states = self.decisions[index - 1][np.ix_(parents, linked)]
        nodes = nodes[_agree(states, previous[linked], self.stages[index - 1].units[linked])]

        totals = self.totals[index - 1]
        before = totals[self.tree.parents[index][nodes], None]
        has_cost = _agree(before, np.array([spent]), np.abs(totals).mean())
        if has_cost.any() or (self.backup is not None and self.backup.heeds_cost_so_far):
            nodes = nodes[has_cost]
        if not len(nodes):
            return _OFF_TREE
        found = self.decisions[index][nodes]
        if self.backup is None and not _agree(found, found[0], self.stages[index].units).all():
            raise InputError(
                f"Several nodes of stage {index} have this state and these values, and the policy "
                "decides differently in them. Give cost_so_far, or the whole path to "
                "simulate(paths=...)."
            )
        return int(nodes[0])

    def _backup_for(self, what: str) -> DecisionRule:
        if self.backup is None:
            raise InputError(
                f"The policy has no decision for {what} not in the tree that it was solved on. "
                f"{_REMEDY}"
            )
        return self.backup

    @property
    def stages(self) -> tuple[StageMatrices, ...]:
        """The stages of the model."""
        assert self.model is not None, "A policy that can be asked has given its rule the model."
        return self.model.stages

    @cached_property
    def _nodes(self) -> list[dict[tuple[float, ...], int]]:
        return [
            {key: node for node, key in enumerate(_keys(parents, observed))}
            for parents, observed in zip(self.tree.parents, self.tree.observed, strict=True)
        ]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle that lists the nodes by their keys, as an earlier release wrote them."""
        if "tree" not in state:
            keys = [np.array(list(nodes)) for nodes in state["_nodes"]]
            parents = [table[:, 0].astype(np.intp) for table in keys]
            tree = Tree(parents, [table[:, 1:] for table in keys], [])
            state = {"tree": tree, "decisions": state["_decisions"]}
        vars(self).update(state)


def _keys(parents: Array, observed: Array) -> list[tuple[float, ...]]:
    return list(map(tuple, np.column_stack([parents, observed]).tolist()))


def _agree(table: Array, row: Array, units: Any) -> Array:
    """Return whether each row of a table is `row`, but for rounding."""
    allowed = FEASIBILITY_TOLERANCE * np.maximum(np.abs(row), units)
    return (np.abs(table - row) <= allowed).all(axis=1)
