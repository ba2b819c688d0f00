"""Solve a whole tree as one program, with a copy of each stage's variables in each of its nodes."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from riskgap import limits
from riskgap._typing import Array
from riskgap.exceptions import SolverError
from riskgap.risk import RiskStatistic
from riskgap.solvers._budget import OutOfTime, deadline
from riskgap.solvers._dispatch import minimize
from riskgap.solvers._options import SolverOptions
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.models._base import ExtensiveForm, SampleModel
from riskgap.solvers.models._multistage import MultistageModel
from riskgap.solvers.models._polyhedron import Polyhedron
from riskgap.solvers.models._tree import Tree
from riskgap.solvers.multistage._rules import Trained
from riskgap.solvers.multistage._table import TableRule


def solve_tree(
    model: MultistageModel,
    tree: Tree,
    probabilities: Array,
    risk: RiskStatistic,
    options: SolverOptions,
) -> Trained:
    """Find the decisions of least risk in all nodes of a tree, whose paths have `probabilities`."""
    whole = TreeModel(model, tree)
    solution = minimize(whole, risk, probabilities, None, options)
    x = solution.x
    if not risk.is_neutral():
        with suppress(OutOfTime), options.budget(), deadline():
            x = _without_waste(whole, x, probabilities)
    return Trained(
        rule=TableRule(tree, whole.by_stage(x)),
        lower_bound=solution.lower_bound,
        status=solution.status,
        method="extensive-form",
        history=np.array([solution.lower_bound]),
        estimated_gap=solution.value - solution.lower_bound,
    )


class TreeModel(SampleModel):
    """A tree as a one-stage model. Its decision holds those of all nodes, stage after stage."""

    linear_program = True
    scaled = True
    region: Polyhedron

    def __init__(self, model: MultistageModel, tree: Tree) -> None:
        self._stages = model.stages
        self._tree = tree
        self._counts = [len(parents) for parents in tree.parents]
        pairs = list(zip(self._counts, model.stages, strict=True))
        n_entries = sum(count * len(stage.places[0]) for count, stage in pairs)
        limits.check("MAX_MODEL_NONZEROS", n_entries, "The number of coefficients in the tree")
        self._starts = np.cumsum([0] + [count * stage.n_variables for count, stage in pairs])
        self.n_scenarios = len(tree.nodes[0])
        self.n_variables = int(self._starts[-1])
        self.cost_unit = model.cost_unit

        constraints, costs = zip(*map(self._rows_of_stage, range(len(pairs))), strict=True)
        #: For each stage, the rows that give its nodes' costs. The last column is constant.
        self.node_costs = costs
        self.region = self._region(sparse.vstack(constraints, format="csr"))
        totals = sum(cost[nodes] for cost, nodes in zip(costs, tree.nodes, strict=True))
        self._loss_matrix, self._loss_offset = _without_last_column(totals)

    def losses(self, x: Array) -> Array:
        return self._loss_matrix @ x + self._loss_offset

    def extensive_form(self, which: Array | None = None) -> ExtensiveForm:
        if which is None:
            return ExtensiveForm(self.region, self._loss_matrix, self._loss_offset)
        return ExtensiveForm(self.region, self._loss_matrix[which], self._loss_offset[which])

    def by_stage(self, x: Array) -> list[Array]:
        """Return a table for each stage, with a row for the decision of each node."""
        parts = np.split(x, self._starts[1:-1])
        return [part.reshape(count, -1) for part, count in zip(parts, self._counts, strict=True)]

    def _rows_of_stage(self, index: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the constraints and the costs of a stage's nodes. The last column is constant."""
        stage = self._stages[index]
        count = self._counts[index]
        nodes = np.arange(count)[:, None]
        parents = self._tree.parents[index][:, None]
        previous_start = self._starts[max(index - 1, 0)]
        column_of = np.hstack(
            [
                previous_start + parents * stage.n_previous + np.arange(stage.n_previous),
                self._starts[index] + nodes * stage.n_variables + np.arange(stage.n_variables),
                np.full((count, 1), self.n_variables),
            ]
        )
        rows, columns = stage.places
        height = stage.n_rows + 1
        places = ((nodes * height + rows).ravel(), column_of[:, columns].ravel())
        values = stage.entries(self._tree.observed[index]).ravel()
        matrix = sparse.csr_array((values, places), shape=(count * height, self.n_variables + 1))
        matrix.eliminate_zeros()
        is_cost = np.arange(count * height) % height == stage.n_rows
        return matrix[~is_cost], matrix[is_cost]

    def _region(self, constraints: sparse.csr_array) -> Polyhedron:
        def in_all_nodes(name: str) -> Array:
            pairs = zip(self._stages, self._counts, strict=True)
            return np.concatenate([np.tile(getattr(stage, name), count) for stage, count in pairs])

        matrix, constants = _without_last_column(constraints)
        return Polyhedron(
            matrix=matrix,
            row_lower=in_all_nodes("row_lower") - constants,
            row_upper=in_all_nodes("row_upper") - constants,
            lower=in_all_nodes("lower"),
            upper=in_all_nodes("upper"),
            integer=in_all_nodes("integer"),
            units=in_all_nodes("units"),
            row_factors=in_all_nodes("row_factors"),
        )


def _without_last_column(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
    return matrix[:, :-1], matrix[:, [-1]].toarray().ravel()


def _without_waste(whole: TreeModel, x: Array, probabilities: Array) -> Array:
    """Return decisions of the least mean cost among those that cost no more than `x` on any path.

    A measure such as CVaR ignores the good paths, so its optimum may throw money away on them.
    """
    form = whole.extensive_form()
    region = form.region
    costs = sparse.csr_array(form.loss_matrix * (region.units / whole.cost_unit))
    scaled = x / region.units
    lp = LinearProgram(presolve="choose")
    lp.add_region(region)
    no_limit = np.full(whole.n_scenarios, -np.inf)
    lp.add_sparse_rows(costs.indptr[:-1], costs.indices, costs.data, no_limit, costs @ scaled)
    lp.set_costs(np.arange(len(x)), whole.n_scenarios * probabilities @ costs)
    integers = np.flatnonzero(region.integer)
    lp.set_bounds(integers, scaled[integers], scaled[integers])
    try:
        if lp.solve() != "optimal":
            return x
    except SolverError:
        return x
    thrifty = region.snap(lp.values() * region.units)
    return x if region.violation(thrifty) else thrifty
