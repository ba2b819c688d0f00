"""The data of a multistage linear model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers.models._polyhedron import Polyhedron
from riskgap.solvers.models._scaling import Scaling, equilibrate
from riskgap.solvers.models._two_stage_matrices import Placement


@dataclass(frozen=True, eq=False)
class StageMatrices:
    """One stage, as one matrix that acts on the point (previous decision, decision, 1).

    The last row of the product is the stage's cost. Each other row is a constraint less its
    right-hand side, and must lie between `row_lower` and `row_upper`, which are 0 or infinite.
    The matrix is `fixed` plus the `random` entries, which the stage's observed values set.

    Solvers work on the decision divided by `units`, with the constraints times `row_factors`.
    The last `n_auxiliary` variables stand for terms such as an absolute value, and are not shown.
    """

    fixed: sparse.coo_array
    random: Placement
    n_observed: int
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Array
    units: Array
    row_factors: Array
    variable_names: list[str]
    row_names: list[str]
    n_auxiliary: int = 0

    @property
    def n_variables(self) -> int:
        """The size of the decision."""
        return len(self.lower)

    @property
    def n_visible(self) -> int:
        """The size of the decision as a user sees it."""
        return self.n_variables - self.n_auxiliary

    @property
    def n_previous(self) -> int:
        """The size of the previous decision."""
        return self.fixed.shape[1] - self.n_variables - 1

    @property
    def n_rows(self) -> int:
        """The number of constraints, which is also the index of the cost's row."""
        return len(self.row_lower)

    @property
    def offset(self) -> float:
        """The stage's fixed cost."""
        fixed = self.fixed
        return float(
            fixed.data[(fixed.row == self.n_rows) & (fixed.col == fixed.shape[1] - 1)].sum()
        )

    @cached_property
    def places(self) -> tuple[Array, Array]:
        """The row and the column of every entry, with the fixed ones first."""
        rows = np.append(self.fixed.row, self.random.rows)
        return rows, np.append(self.fixed.col, self.random.columns)

    @cached_property
    def state_columns(self) -> Array:
        """The entries of the previous decision that this stage depends on."""
        columns = self.places[1]
        return np.unique(columns[columns < self.n_previous])

    def entries(self, observed: Array) -> Array:
        """Return the values at `places`, one row for each row of `observed`."""
        fixed = np.broadcast_to(self.fixed.data, (len(observed), self.fixed.nnz))
        return np.hstack([fixed, self.random.values(observed)])

    def multiply(self, points: Array, observed: Array, absolute: bool = False) -> Array:
        """Return the matrix times each point. With `absolute`, the entries lose their signs."""
        fixed = self.fixed.tocsr()
        values = self.random.values(observed)
        if absolute:
            fixed = abs(fixed)
            values = np.abs(values)
        products = fixed @ points.T
        np.add.at(products, self.random.rows, (values * points[:, self.random.columns]).T)
        return products.T

    def costs(self, previous: Array, decisions: Array, observed: Array) -> Array:
        """Return the cost of each decision."""
        points = np.column_stack([previous, decisions, np.ones(len(decisions))])
        return self.multiply(points, observed)[:, -1]

    def fixed_at(self, x: Array) -> "StageMatrices":
        """Return the stage whose decision is `x`, whatever its rows say."""
        free = np.full(self.n_rows, np.inf)
        return replace(self, lower=x, upper=x, row_lower=-free, row_upper=free)

    @property
    def is_fixed(self) -> bool:
        """Whether the stage is one that `fixed_at` returned."""
        return bool(np.isinf([self.row_lower, self.row_upper]).all())

    def own_region(self) -> Polyhedron:
        """Return the feasible set of the first stage, which depends on nothing before it."""
        constraints = self.fixed.tocsr()[: self.n_rows]
        constants = constraints[:, [-1]].toarray().ravel()
        return Polyhedron(
            matrix=constraints[:, :-1],
            row_lower=self.row_lower - constants,
            row_upper=self.row_upper - constants,
            lower=self.lower,
            upper=self.upper,
            integer=self.integer,
            units=self.units,
            row_factors=self.row_factors,
        )

    def scaled(self, previous_units: Array, cost_unit: float) -> "StageMatrices":
        """Return the stage in the solvers' units."""
        by_row = np.append(self.row_factors, 1 / cost_unit)
        by_column = np.concatenate([previous_units, self.units, [1.0]])
        fixed = self.fixed.copy()
        fixed.data *= by_row[fixed.row] * by_column[fixed.col]
        random = self.random
        factors = by_row[random.rows] * by_column[random.columns]
        return replace(
            self,
            fixed=fixed,
            random=random._replace(
                factors=factors * random.factors, shifts=factors * random.shifts
            ),
            lower=self.lower / self.units,
            upper=self.upper / self.units,
            units=np.ones(self.n_variables),
            row_factors=np.ones(self.n_rows),
        )


@dataclass(frozen=True, eq=False)
class MultistageModel:
    """Stages whose total cost is the loss. Solvers count that cost in `cost_unit`.

    Under a Markov chain, stage 0 is in the `initial_regime`, and the last value that each later
    stage observes is the number of its regime. Without one, every stage is in the regime 0.
    """

    stages: tuple[StageMatrices, ...]
    cost_unit: float = 1.0
    initial_regime: int | None = None

    @property
    def widths(self) -> list[int]:
        """The number of values that each stage observes. A path holds them side by side."""
        return [stage.n_observed for stage in self.stages]

    @property
    def integer_recourse(self) -> bool:
        """Whether any variable after the first stage is integer."""
        return any(stage.integer.any() for stage in self.stages[1:])

    def regimes(self, observed: Array) -> Array:
        """Return the regime in which a stage is, for each row of what it observes."""
        if self.initial_regime is None or not observed.shape[1]:
            return np.full(len(observed), self.initial_regime or 0)
        return observed[:, -1].astype(np.intp)

    def previous_units(self, index: int) -> Array:
        """Return the units of the decision that comes before a stage."""
        return self.stages[index - 1].units if index else np.zeros(0)

    def scaled_stages(self) -> list[StageMatrices]:
        """Return the stages in the solvers' units."""
        return [
            stage.scaled(self.previous_units(index), self.cost_unit)
            for index, stage in enumerate(self.stages)
        ]

    def with_first_stage(self, x: Array) -> "MultistageModel":
        """Return the model in which the first decision is `x`, which has been checked."""
        # The check allows rounding errors that a solver would not, so the rows are switched off.
        return self.with_stage(0, self.stages[0].fixed_at(x))

    def with_stage(self, index: int, stage: StageMatrices) -> "MultistageModel":
        """Return the model with one stage replaced."""
        return replace(self, stages=(*self.stages[:index], stage, *self.stages[index + 1 :]))

    def equilibrated(self, paths: Array) -> "MultistageModel":
        """Return the model with units that bring its numbers near 1, on paths like these."""
        scaling = _scaling(self.stages, split_paths(paths, self.widths))
        units = split_paths(scaling.units, [stage.n_variables for stage in self.stages])
        row_factors = split_paths(scaling.row_factors, [stage.n_rows for stage in self.stages])
        stages = [
            replace(stage, units=own_units, row_factors=own_factors)
            for stage, own_units, own_factors in zip(self.stages, units, row_factors, strict=True)
        ]
        return replace(self, stages=tuple(stages), cost_unit=scaling.cost_unit)


def split_paths(paths: Array, widths: Sequence[int]) -> list[Array]:
    """Return the columns that belong to each stage."""
    return np.split(paths, np.cumsum(widths)[:-1], axis=-1)


def _scaling(stages: Sequence[StageMatrices], observed: Sequence[Array]) -> Scaling:
    """Equilibrate the model of a single path, on which each random entry has its mean size."""
    costs = np.zeros(sum(stage.n_variables for stage in stages))
    limits = np.zeros(sum(stage.n_rows for stage in stages))
    blocks = []
    first_row = 0
    first_column = 0
    for stage, values in zip(stages, observed, strict=True):
        rows, columns = stage.places
        sizes = np.append(stage.fixed.data, np.abs(stage.random.values(values)).mean(axis=0))
        is_cost = rows == stage.n_rows
        is_constant = columns == stage.n_previous + stage.n_variables
        rows = rows + first_row
        columns = columns + first_column - stage.n_previous
        np.add.at(costs, columns[is_cost & ~is_constant], np.abs(sizes[is_cost & ~is_constant]))
        limits[rows[is_constant & ~is_cost]] = sizes[is_constant & ~is_cost]
        in_matrix = ~is_cost & ~is_constant
        blocks.append((rows[in_matrix], columns[in_matrix], sizes[in_matrix]))
        first_row += stage.n_rows
        first_column += stage.n_variables

    rows, columns, values = (np.concatenate(part) for part in zip(*blocks, strict=True))
    return equilibrate(
        entries=(rows, columns, values),
        limits=limits,
        required=np.concatenate([_required_rows(stage) for stage in stages]),
        bounds=np.hstack([[stage.lower, stage.upper] for stage in stages]),
        costs=costs,
        integer=np.concatenate([stage.integer for stage in stages]),
    )


def _required_rows(stage: StageMatrices) -> Array:
    """Return the rows whose limit is no stand-in for infinity: it is random, or 0 misses it."""
    at_zero = stage.fixed.tocsc()[:, [-1]].toarray().ravel()[:-1]
    required = (at_zero < stage.row_lower) | (at_zero > stage.row_upper)
    random = stage.random
    is_limit = (random.columns == stage.fixed.shape[1] - 1) & (random.rows < stage.n_rows)
    required[random.rows[is_limit]] = True
    return required
