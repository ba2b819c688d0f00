"""A model as one matrix whose entries are affine in the random values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.problems.cvxpy._plain import PlainModel
from riskgap.solvers import Placement
from riskgap.solvers.conic._compile import CompiledProblem
from riskgap.solvers.conic._form import Cones
from riskgap.solvers.convex._expressions import is_elementwise


@dataclass(frozen=True, eq=False)
class Form:
    """A matrix that acts on the point (decision, recourse, auxiliary variables, 1).

    The last row of the product is the cost, and the others lie in `cones`. The matrix is `fixed`
    plus the random `terms`, several of which may share a place.

    Attributes
    ----------
    rows_of : dict of ndarray
        The rows of each constraint. Those of a comparison have its shape, and hold its larger or
        its right side less the other. The rows that no constraint has define auxiliary variables.
    n_decision, n_declared : int
        The number of entries in the decision, and in the decision and the recourse together.
    integer : ndarray of bool
    ages : ndarray
        Ranks the variables by when cvxpy made them, with 0 for the declared ones.
    """

    fixed: sparse.csr_array
    terms: Placement
    cones: Cones
    rows_of: dict[str, Array]
    n_decision: int
    n_declared: int
    integer: Array
    ages: Array

    @property
    def n_rows(self) -> int:
        """The number of constraints' rows, which is also the index of the cost's row."""
        return self.cones.n_rows

    @property
    def n_variables(self) -> int:
        """The number of variables, which is also the index of the constant's column."""
        return len(self.ages)

    @property
    def is_linear(self) -> bool:
        """Whether this is a linear or a mixed-integer linear program."""
        return self.cones.n_linear == self.n_rows

    @cached_property
    def places(self) -> tuple[Array, Array]:
        """The row and the column of every entry, with the fixed ones first."""
        fixed = self.fixed.tocoo()
        return np.append(fixed.row, self.terms.rows), np.append(fixed.col, self.terms.columns)

    def entries(self, table: Array) -> Array:
        """Return the values at `places`, one row for each row of the Parameters' values."""
        fixed = np.broadcast_to(self.fixed.data, (len(table), self.fixed.nnz))
        return np.hstack([fixed, self.terms.values(table)])

    def costs(self, table: Array) -> Array:
        """Return the cost's row, once for each row of the Parameters' values."""
        costs = np.tile(self.fixed[[-1]].toarray(), (len(table), 1))
        terms = Placement(*(part[self.terms.rows == self.n_rows] for part in self.terms))
        np.add.at(costs.T, terms.columns, terms.values(table).T)
        return costs

    def holds_variables_from(self, first: int) -> Array:
        """Return which rows have an entry for the variable `first`, or for a later one."""
        rows, columns = self.places
        is_counted = (columns >= first) & (columns < self.n_variables)
        return np.isin(np.arange(self.n_rows + 1), rows[is_counted])


def compile_form(model: PlainModel) -> Form:
    """Compile a model that is DPP, and read cvxpy's map from its Parameters to its data."""
    for parameter, _ in model.sources:
        parameter.save_value(np.ones(parameter.shape))  # cvxpy applies the map once itself.
    # cvxpy does not compile a problem without variables.
    anchor = 0 * cp.sum([*model.decision, *model.recourse][0])
    problem = cp.Problem(cp.Minimize(model.cost + anchor), list(model.constraints.values()))
    compiled = CompiledProblem(problem, keep_quadratic=False, keep_parameters=True)
    program, cones = compiled.program, compiled.form.cones

    declared = model.decision + model.recourse
    known = {variable.id for variable in declared}
    auxiliary = sorted((v for v in program.variables if v.id not in known), key=lambda v: v.id)
    variables = declared + auxiliary
    ranks = [0] * len(declared) + list(range(1, len(auxiliary) + 1))
    ages = np.repeat(ranks, [variable.size for variable in variables])

    rows, columns, sources, values = _read_tensors(program, cones.n_rows)
    columns = _own_columns(program, variables)[columns]
    sources = _own_sources(program, model)[sources]
    # An infinite limit constrains nothing, so its row is left empty.
    is_kept = ~np.isin(rows, rows[np.isposinf(values)]) & (values != 0)
    if not np.isfinite(values[is_kept]).all():
        raise InputError("The cvxpy model holds a number that is NaN or infinite.")
    is_fixed, is_random = is_kept & (sources < 0), is_kept & (sources >= 0)
    shape = (cones.n_rows + 1, len(ages) + 1)
    terms = Placement(rows, columns, sources, values, np.zeros(len(values)))
    return Form(
        fixed=sparse.csr_array((values[is_fixed], (rows[is_fixed], columns[is_fixed])), shape),
        terms=Placement(*(part[is_random] for part in terms)),
        cones=cones,
        rows_of=_rows_of_constraints(compiled, model),
        n_decision=model.n_decision,
        n_declared=len(model.integer),
        integer=np.pad(model.integer, (0, len(ages) - len(model.integer))),
        ages=ages,
    )


def _read_tensors(program: Any, n_rows: int) -> tuple[Array, Array, Array, Array]:
    """Return the row, cvxpy's column, cvxpy's parameter entry and the factor of each term.

    A tensor has a row for each entry of its matrix in Fortran order, and a column for each entry of
    a parameter. The last column of both is the constant's.
    """
    costs = sparse.coo_array(program.q)
    parts = [(np.full(costs.nnz, n_rows), costs.row, costs.col, costs.data)]
    if n_rows:
        entries = sparse.coo_array(program.A)
        entries.sum_duplicates()
        columns, rows = np.divmod(entries.row, n_rows)
        parts.append((rows, columns, entries.col, entries.data))
    rows, columns, sources, values = map(np.concatenate, zip(*parts, strict=True))
    return rows, columns, sources, values


def _own_columns(program: Any, variables: list[Any]) -> Array:
    """Return the form's column for each of cvxpy's."""
    columns = np.full(program.x.size + 1, sum(variable.size for variable in variables))
    end = 0
    for variable in variables:
        own = np.arange(end, end := end + variable.size).reshape(variable.shape)
        if (start := program.var_id_to_col.get(variable.id)) is not None:
            columns[start : start + variable.size] = own.ravel(order="F")
    return columns


def _own_sources(program: Any, model: PlainModel) -> Array:
    """Return the column of the Parameters' values for each of cvxpy's, and -1 for the constant."""
    sources = np.full(program.total_param_size + 1, -1)
    for parameter, columns in model.sources:
        if (start := program.param_id_to_col.get(parameter.id)) is not None:
            sources[start : start + parameter.size] = np.ravel(columns, order="F")
    return sources


def _rows_of_constraints(compiled: CompiledProblem, model: PlainModel) -> dict[str, Array]:
    """Find the model's constraints among cvxpy's, which leave out those without entries."""
    by_id = {}
    end = 0
    for constraint in compiled.program.constraints:
        by_id[constraint.id] = np.arange(end, end := end + sum(a.size for a in constraint.args))
    ids = compiled.constraint_ids()
    rows_of = {}
    for name, constraint in model.constraints.items():
        # cvxpy splits a power cone of many dimensions into several, none of which is the user's.
        if constraint.size and not isinstance(constraint, cp.PowConeND):
            rows = by_id[ids[constraint.id]]
            is_comparison = is_elementwise(constraint)
            rows_of[name] = rows.reshape(constraint.shape, order="F") if is_comparison else rows
    return rows_of
