"""Solve a whole tree under nested risk, as one linear program.

Beside its decision, each node has a *value*: its cost plus its risk to go. The risk to go is held
above the measure of the children's values, exactly for a mixture of a few CVaRs, and otherwise by
tangents that are added until it is met.

The root's optimum does not care what is done in a node that a measure gives no weight. So the
stages are then solved again in turn, each with the earlier decisions fixed.
"""

import math
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError, UnboundedError
from riskgap.risk import Nested
from riskgap.solvers._budget import NoBoundInTime, OutOfTime, current_budget, deadline
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._tolerances import LP_TOLERANCE, RELATIVE_TOLERANCE
from riskgap.solvers.certify._bound import check_lower_bound
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.methods._epigraph import Mixture, small_mixture
from riskgap.solvers.methods.nested._recursion import NestedTree
from riskgap.solvers.methods.sddp._node import INFEASIBLE_MESSAGE
from riskgap.solvers.methods.sddp._stage import UNBOUNDED_MESSAGE
from riskgap.solvers.models._multistage import MultistageModel
from riskgap.solvers.models._tree import Tree
from riskgap.solvers.multistage._extensive import TreeModel
from riskgap.solvers.multistage._rules import Trained, follow
from riskgap.solvers.multistage._table import TableRule

_MAX_ROUNDS = 300
# Some entries of a matrix: their rows, their columns and their coefficients.
_Term: TypeAlias = tuple[Array, Array, Array | float]


def solve_nested_tree(
    model: MultistageModel, tree: Tree, probabilities: Array, risk: Nested, options: SolverOptions
) -> Trained:
    """Find the decisions of least nested risk in all nodes of a tree."""
    nested = NestedTree(tree, probabilities, risk)
    whole = TreeModel(model, tree)
    with options.budget() as budget, deadline():
        program = _TreeProgram(whole, nested, options)
        try:
            x, lower_bound, is_closed = program.minimize(stage=0)
        except OutOfTime:
            raise NoBoundInTime.under(budget) from None
        status = "optimal" if is_closed else "gap" if budget.seconds_left() else "time_limit"
        x = program.best_in_every_node(x)

    rule = TableRule(tree, whole.by_stage(x))
    costs = [step.costs for step in follow(model, rule, tree)]
    value = float(nested.values(costs)[0][0])
    size = sum(float(np.abs(own).max()) for own in costs)
    lower_bound = check_lower_bound(lower_bound, value, size)
    return Trained(
        rule=rule,
        lower_bound=lower_bound,
        status=status,
        method="extensive-form",
        history=np.array([lower_bound]),
        estimated_gap=value - lower_bound,
        upper_bound=value,
    )


class _TreeProgram:
    """The program of the module's docstring. Its values leave out the stages' fixed costs."""

    def __init__(self, whole: TreeModel, nested: NestedTree, options: SolverOptions) -> None:
        self._whole = whole
        self._nested = nested
        self._unit = whole.cost_unit
        self._lp = lp = LinearProgram(options.highs_params())
        lp.add_region(whole.region)
        self._tolerance = options.mip_gap() if whole.region.integer.any() else RELATIVE_TOLERANCE
        self._values = [self._free_columns(len(parents)) for parents in nested.parents]
        self._to_go = [self._free_columns(len(parents)) for parents in nested.parents]
        lp.set_bounds(self._to_go[-1], *np.zeros((2, len(self._to_go[-1]))))
        self._offsets = [self._define_values(stage) for stage in range(len(self._values))]
        self._by_tangents = []
        for stage, measure in nested.measures.items():
            mixture = small_mixture(measure)
            if mixture is None:  # Its first tangent is the mean.
                self._by_tangents.append(stage)
                mixture = Mixture(1.0, np.zeros(0), np.zeros(0))
            self._hold_above(stage, mixture)
        lp.set_integer(whole.region.integer)

    def minimize(self, stage: int) -> tuple[Array, float, bool]:
        """Minimise the sum of the values of a stage's nodes.

        Return the best decisions, a lower bound on that sum, and whether the two agree.
        """
        for index, columns in enumerate(self._values):
            self._lp.set_costs(columns, np.full(len(columns), float(index == stage)))
        offset = len(self._values[stage]) * sum(self._offsets[stage:])
        best, least, bound = np.zeros(0), math.inf, -math.inf
        for _ in range(int(min(_MAX_ROUNDS, current_budget().iterations))):
            try:
                solution = self._solve()
            except OutOfTime:
                if math.isinf(least):
                    raise
                break
            bound = max(bound, self._unit * self._lp.lower_bound() + offset)
            region = self._whole.region
            x = region.snap(solution[: region.units.size] * region.units)
            values = self._values_of(x, stage)
            if values.sum() < least:
                best, least = x, values.sum()
            size = max(np.abs(values - offset / len(values)).sum(), self._unit)
            if least - bound <= self._tolerance * size:
                return best, bound, True
            if current_budget().is_spent() or not self._add_tangents(solution, stage):
                break
        return best, bound, False

    def best_in_every_node(self, x: Array) -> Array:
        """Return decisions no worse than `x`, which are best from each node on if time allows."""
        columns = self._whole.by_stage(np.arange(len(x), dtype=np.int32))
        units = self._whole.region.units
        with suppress(OutOfTime, SolverError, InfeasibleError, UnboundedError):
            for stage in range(1, len(columns)):
                if current_budget().is_spent():
                    break
                fixed = columns[stage - 1].ravel()
                self._lp.set_bounds(fixed, x[fixed] / units[fixed], x[fixed] / units[fixed])
                x = self._better_by_node(x, self.minimize(stage)[0], stage)
        return x

    def _better_by_node(self, old: Array, new: Array, stage: int) -> Array:
        """Return, from each node of a stage on, the better of two sets of decisions."""
        is_worse = self._values_of(new, stage) > self._values_of(old, stage)
        tables = zip(self._whole.by_stage(old), self._whole.by_stage(new), strict=True)
        parts = []
        for index, (before, after) in enumerate(tables):
            if index > stage:
                is_worse = is_worse[self._nested.parents[index]]
            parts.append(before if index < stage else np.where(is_worse[:, None], before, after))
        return np.concatenate([part.ravel() for part in parts])

    def _solve(self) -> Array:
        status = self._lp.solve(may_stop=True)
        if status == "infeasible":
            raise InfeasibleError(INFEASIBLE_MESSAGE)
        if status == "unbounded":
            raise UnboundedError(UNBOUNDED_MESSAGE)
        self._lp.polish()
        return self._lp.values()

    def _values_of(self, x: Array, stage: int) -> Array:
        point = np.append(x, 1.0)
        return self._nested.values([costs @ point for costs in self._whole.node_costs])[stage]

    def _define_values(self, stage: int) -> float:
        """Add: value = cost + risk to go - offset. Return the offset, which would cost digits."""
        costs = self._whole.node_costs[stage]
        constants = costs[:, [-1]].toarray().ravel()
        offset = float(constants.mean())
        scaled = sparse.coo_array(costs[:, :-1] * (self._whole.region.units / self._unit))
        nodes = np.arange(len(constants))
        limits = (constants - offset) / self._unit
        terms = [(nodes, self._values[stage], 1.0), (nodes, self._to_go[stage], -1.0)]
        self._add_rows([*terms, (scaled.row, scaled.col, -scaled.data)], limits, limits)
        return offset

    def _hold_above(self, stage: int, mixture: Mixture) -> None:
        """Hold each risk to go of the stage before above a mixture of its children's values."""
        parents, chances = self._nested.parents[stage], self._nested.chances[stage]
        values, to_go = self._values[stage], self._to_go[stage - 1]
        children, own = np.arange(len(values)), np.arange(len(to_go))
        terms: list[_Term] = [(own, to_go, 1.0), (parents, values, -mixture.mean_share * chances)]
        for level, share in zip(mixture.levels, mixture.shares, strict=True):
            thresholds = self._free_columns(len(own))
            excesses = self._lp.add_columns(np.zeros(len(children)), 0.0, np.inf)
            excess = [(excesses, 1.0), (thresholds[parents], 1.0), (values, -1.0)]
            self._add_rows([(children, *term) for term in excess], np.zeros(len(children)))
            terms += [
                (own, thresholds, -share),
                (parents, excesses, -share / (1 - level) * chances),
            ]
        self._add_rows(terms, np.zeros(len(own)))

    def _add_tangents(self, solution: Array, first_stage: int) -> bool:
        """Add a tangent wherever a risk to go lies below its measure. Return whether any does."""
        n_rows = self._lp.n_rows
        for stage in (stage for stage in self._by_tangents if stage > first_stage):
            measure, chances = self._nested.measures[stage], self._nested.chances[stage]
            values, to_go = solution[self._values[stage]], self._to_go[stage - 1]
            tangents = [
                measure.evaluator(chances[family])(self._unit * values[family])
                for family in self._nested.families(stage)
            ]
            risks = np.array([risk for risk, _ in tangents]) / self._unit
            slopes = np.concatenate([gradient for _, gradient in tangents])
            parents = self._nested.parents[stage]
            limits = risks - np.bincount(parents, slopes * values)
            is_short = risks - solution[to_go] > 10 * LP_TOLERANCE * np.maximum(np.abs(risks), 1)
            rows, counts = np.cumsum(is_short) - 1, is_short[parents]
            terms = [
                (rows[is_short], to_go[is_short], 1.0),
                (rows[parents][counts], self._values[stage][counts], -slopes[counts]),
            ]
            self._add_rows(terms, limits[is_short])
        return self._lp.n_rows > n_rows

    def _free_columns(self, count: int) -> Array:
        return self._lp.add_columns(np.zeros(count), -np.inf, np.inf)

    def _add_rows(
        self,
        terms: list[_Term],
        lower: Array,
        upper: Array | None = None,
    ) -> None:
        """Add the rows that the `terms` sum to."""
        if not len(lower):
            return
        parts = zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
        rows, columns, values = map(np.concatenate, parts)
        matrix = sparse.csr_array((values, (rows, columns)), (len(lower), self._lp.n_columns))
        matrix.eliminate_zeros()
        upper = np.full(len(lower), np.inf) if upper is None else upper
        self._lp.add_sparse_rows(matrix.indptr[:-1], matrix.indices, matrix.data, lower, upper)
