"""Decision rules, and the one way in which any of them is followed along paths."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, InputError
from riskgap.solvers._tolerances import FEASIBILITY_TOLERANCE
from riskgap.solvers.models._base import describe
from riskgap.solvers.models._multistage import MultistageModel, StageMatrices
from riskgap.solvers.models._tree import Tree

# A variable counts as having at least this share of its unit, even in a decision that is all 0.
_LEAST_SIZE = 1e-2


class Advice(NamedTuple):
    """A rule's answer in some nodes of a stage, one a row, in the user's units.

    Attributes
    ----------
    decisions : ndarray
    future : ndarray
        The cost that the rule puts on the later stages.
    duals : ndarray
        The slopes of the stage's cost plus `future` in the right-hand side of each row.
    """

    decisions: Array
    future: Array
    duals: Array

    @staticmethod
    def without_values(decisions: Array, n_rows: int) -> "Advice":
        """Return the answer of a rule that only decides."""
        unknown = np.full((len(decisions), 1 + n_rows), np.nan)
        return Advice(decisions, unknown[:, 0], unknown[:, 1:])

    def taking(
        self, decisions: Array, stage: StageMatrices, previous: Array, observed: Array
    ) -> "Advice":
        """Return the advice with decisions that are as good, but may cost more now or later."""
        value = stage.costs(previous, self.decisions, observed) + self.future
        return Advice(decisions, value - stage.costs(previous, decisions, observed), self.duals)


class DecisionRule(ABC):
    """Takes the decisions of one stage in many nodes."""

    @property
    def heeds_cost_so_far(self) -> bool:
        """Whether a decision depends on what the earlier stages have cost."""
        return False

    @abstractmethod
    def decide(
        self, stage: int, previous: Array, memory: Array, observed: Array
    ) -> tuple[Array, Array]:
        """Return a decision for each node, and what to remember of that node's history.

        Every array has a row for each node. `memory` is what the rule returned for the node's
        parent. In the first stage there is one node, and the arrays have no columns.
        """

    def advise(
        self,
        index: int,
        previous: Array,
        observed: Array,
        spent: Array,
        stage: StageMatrices | None = None,
    ) -> Advice:
        """Answer in nodes that the rule has not been led to, whose earlier stages cost `spent`.

        `stage`, if it is given, stands in for the model's own. It differs only in its constants and
        its limits.
        """
        raise InputError("This policy can only be followed from stage 0, as `simulate` does.")

    def on_threads(self, n_jobs: int) -> Self:
        """Return the same rule, which may use this many threads if it can."""
        return self


@dataclass(frozen=True, eq=False)
class Trained:
    """What a solve of a tree found.

    Attributes
    ----------
    rule : DecisionRule
    lower_bound : float
        No policy has a lower risk on that tree.
    status : {"optimal", "settled", "time_limit", "iteration_limit", "interrupted", "gap"}
    method : str
    history : ndarray
        The lower bound after each iteration.
    largest_influence : float
        How far the optimum would move, per unit of probability, if the most extreme outcome of a
        sampled stage became likelier.
    unseen_gain : float
        How far it would fall through outcomes that are far better than all the sampled ones.
    estimated_gap : float
        About how far the rule's risk on that tree lies above `lower_bound`.
    upper_bound : float
        A certain bound on the rule's own risk on that tree, if the method gives one.
    """

    rule: DecisionRule
    lower_bound: float
    status: str
    method: str
    history: Array = field(repr=False)
    largest_influence: float = 0.0
    unseen_gain: float = 0.0
    estimated_gap: float = math.nan
    upper_bound: float = math.inf


class Step(NamedTuple):
    """The decision, the cost and the rule's memory in each node of one stage."""

    decisions: Array
    costs: Array
    memory: Array


def follow(model: MultistageModel, rule: DecisionRule, tree: Tree) -> Iterator[Step]:
    """Yield each stage's decisions and costs.

    The rule is asked stage by stage, so it has seen no later value of any path when it decides.
    Its decisions are checked and priced here, from the model's own data.
    """
    decisions = np.zeros((1, 0))
    memory = np.zeros((1, 0))
    for index in range(len(model.stages)):
        parents = tree.parents[index]
        observed = tree.observed[index]
        previous = decisions[parents]
        proposed, memory = rule.decide(index, previous.copy(), memory[parents], observed.copy())
        decisions, costs = priced(model, index, previous, proposed, observed)
        yield Step(decisions, costs, memory)


def priced(
    model: MultistageModel, index: int, previous: Array, proposed: Array, observed: Array
) -> tuple[Array, Array]:
    """Return a stage's checked decisions and their costs, or raise `InfeasibleError`."""
    stage = model.stages[index]
    decisions = _within_bounds(stage, index, proposed, observed)
    points = np.column_stack([previous, decisions, np.ones(len(decisions))])
    rows = stage.multiply(points, observed)
    _check_rows(model, index, points, rows[:, :-1], observed)
    return decisions, rows[:, -1]


def _within_bounds(stage: StageMatrices, index: int, proposed: Array, observed: Array) -> Array:
    """Return the decisions without their rounding errors, or raise if they miss by more."""
    sizes = np.maximum(_sizes(proposed, stage.units, stage.integer), stage.integer)
    rounded = np.where(stage.integer, np.round(proposed), proposed)
    for what, excess, size in (
        ("the lower bound of", stage.lower - proposed, sizes),
        ("the upper bound of", proposed - stage.upper, sizes),
        ("the integrality of", np.abs(proposed - rounded), 10.0),
    ):
        _refuse(excess, FEASIBILITY_TOLERANCE * size, what, stage.variable_names, index, observed)
    return np.clip(rounded, stage.lower, stage.upper) + 0.0


def _check_rows(
    model: MultistageModel, index: int, points: Array, rows: Array, observed: Array
) -> None:
    """Raise if a constraint is missed by more than a small share of its own terms."""
    stage = model.stages[index]
    units = np.append(model.previous_units(index), stage.units)
    was_integer = model.stages[index - 1].integer if index else np.zeros(0, dtype=bool)
    sizes = _sizes(points[:, :-1], units, np.append(was_integer, stage.integer))
    terms = stage.multiply(np.column_stack([sizes, points[:, -1]]), observed, absolute=True)
    excess = np.maximum(stage.row_lower - rows, rows - stage.row_upper)
    allowed = FEASIBILITY_TOLERANCE * terms[:, :-1]
    _refuse(excess, allowed, "the constraint", stage.row_names, index, observed)


def _sizes(values: Array, units: Array, integer: Array) -> Array:
    """Return the size of each value. One that should be 0 has only the others to be judged by."""
    share = np.clip(np.abs(values / units).max(axis=1, keepdims=True), _LEAST_SIZE, 1)
    # An integer gets no floor: its big M would let a closed switch pass anything.
    return np.maximum(np.abs(values), share * units * ~integer)


def _refuse(
    excess: Array, allowed: Array | float, what: str, names: list[str], stage: int, observed: Array
) -> None:
    broken = np.argwhere(excess > allowed)
    if len(broken):
        node, item = broken[0]
        where = f"in stage {stage}, after observing {describe(observed[node])}, " if stage else ""
        raise InfeasibleError(
            f"The candidate is infeasible: {where}it violates {what} {names[item]} by "
            f"{excess[node, item]:.3g}."
        )
