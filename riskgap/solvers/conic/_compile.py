"""Let cvxpy bring a problem into canonical form, and carry a solution back."""

import copy
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from riskgap import limits
from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.solvers._budget import add_work, check_deadline
from riskgap.solvers.conic._form import Cones, ConicForm

_CANCELLATION = 1e-14


class CompiledProblem:
    """A cvxpy minimisation as a `ConicForm`.

    Parameters
    ----------
    problem : cvxpy.Problem
    keep_quadratic : bool
        Whether a quadratic objective may stay one. Otherwise it becomes second-order cones.
    keep_parameters : bool, default=False
        Whether `program` keeps the map from the Parameters of a DPP problem to its data.

    Attributes
    ----------
    form : ConicForm
    program : cvxpy.reductions.dcp2cone.cone_matrix_stuffing.ParamConeProg
    offset : float
        The constant that the form's objective leaves out.
    """

    def __init__(self, problem: Any, keep_quadratic: bool, keep_parameters: bool = False) -> None:
        check_deadline()  # A compilation cannot be broken off.
        self._problem = problem
        data, self._chain, self._inverse_data = problem.get_problem_data(
            _canonical_target(keep_quadratic),
            enforce_dpp=keep_parameters,
            ignore_dpp=not keep_parameters,
        )
        limits.check(
            "MAX_MODEL_NONZEROS", data["A"].nnz, "The number of coefficients in the conic model"
        )
        self.program = data["param_prob"]
        self.offset = float(self._inverse_data[-1]["offset"])
        self.form = self._read_form(data)
        add_work(0.008 + 7e-4 * len(problem.constraints) + 7e-7 * self.form.size)
        self._origin = np.zeros(len(self.form.costs))
        self._basis = sparse.eye_array(len(self.form.costs), format="csr")

    def fix(self, variable: Any, value: Array) -> "CompiledProblem":
        """Return the problem with `variable` held at `value`, without compiling it again."""
        return self.substitute(variable, value, np.zeros((variable.size, 0)))

    def substitute(self, variable: Any, origin: Array, basis: Array) -> "CompiledProblem":
        """Return the problem in which `variable` is `origin + basis @ w`, for new columns w."""
        place, n_columns = self.columns(variable), len(self.form.costs)
        shift = np.zeros(n_columns)
        shift[place] = origin
        parts = [sparse.eye_array(place.start), basis, sparse.eye_array(n_columns - place.stop)]
        return self.change_columns(shift, sparse.csr_array(sparse.block_diag(parts)))

    def change_columns(self, shift: Array, change: sparse.csr_array) -> "CompiledProblem":
        """Return the problem in which the form's point is `shift + change @ w`."""
        form, changed = self.form, copy.copy(self)
        changed._origin = self._origin + self._basis @ shift
        changed._basis = self._basis @ change
        changed.offset = self.offset + form.objective(shift)

        matrix = form.matrix @ change
        if change.nnz > change.shape[1]:
            matrix = matrix * (abs(matrix) > _CANCELLATION * (abs(form.matrix) @ abs(change)))
        row_limits = form.limits - form.matrix @ shift
        # What is left of a limit that the origin meets exactly is rounding, of either sign.
        row_limits[np.abs(row_limits) <= _CANCELLATION * np.abs(form.limits - row_limits)] = 0
        changed.form = ConicForm(
            quadratic=sparse.csr_array(change.T @ form.quadratic @ change),
            costs=(form.costs + form.quadratic @ shift) @ change,
            matrix=sparse.csr_array(matrix),
            limits=row_limits,
            cones=form.cones,
            integer=form.integer @ abs(change) > 0,
        )
        return changed

    def columns(self, variable: Any) -> slice:
        """Return the columns of a variable that has no attributes, such as the decision."""
        start = self.program.var_id_to_col[variable.id]
        return slice(start, start + variable.size)

    def constraint_ids(self) -> dict[int, int]:
        """Return the id in `program` for the id of each of the problem's constraints."""
        return self._chain.compose_constr_id_map()

    def assign(self, values: Array) -> None:
        """Give the problem's variables the values that the form's point `values` stands for."""
        point = self._origin + self._basis @ values
        solution = self._chain.invert(point, self._inverse_data)
        for variable in self._problem.variables():
            variable.save_value(solution.primal_vars[variable.id])

    def _read_form(self, data: dict[str, Any]) -> ConicForm:
        n_columns, sizes = len(data["c"]), data["dims"]
        matrix = sparse.csr_array(data["A"])
        matrix.eliminate_zeros()
        quadratic = sparse.csr_array(data.get("P", (n_columns, n_columns)))
        quadratic.eliminate_zeros()
        row_limits = np.array(data["b"], dtype=float)

        # An infinite limit constrains nothing, so its row becomes 0 <= 1.
        unlimited = np.isposinf(row_limits)
        unlimited[: sizes.zero] = unlimited[sizes.zero + sizes.nonneg :] = False
        if unlimited.any():
            matrix = sparse.diags_array(1.0 * ~unlimited).tocsr() @ matrix
            row_limits[unlimited] = 1.0
        if not all(np.isfinite(part).all() for part in (matrix.data, row_limits, data["c"])):
            raise InputError("The cvxpy model holds a number that is NaN or infinite.")

        integer = np.zeros(n_columns, dtype=bool)
        binary = [int(index[0]) for index in self.program.x.boolean_idx]
        integer[[int(index[0]) for index in self.program.x.integer_idx] + binary] = True
        n_inequalities = sizes.nonneg
        if binary:
            picks = sparse.eye_array(n_columns, format="csr")[binary]
            split = sizes.zero
            matrix = sparse.vstack([matrix[:split], -picks, picks, matrix[split:]], format="csr")
            row_limits = np.insert(row_limits, split, np.repeat([0.0, 1.0], len(binary)))
            n_inequalities += 2 * len(binary)

        end = len(row_limits) - 3 * len(sizes.p3d)
        cones = Cones(
            n_equalities=sizes.zero,
            n_inequalities=n_inequalities,
            second_order=np.array(sizes.soc, dtype=int),
            semidefinite=list(sizes.psd),
            logarithmic=self._find_logarithms(matrix[end - 3 * sizes.exp : end]),
            powers=np.array(sizes.p3d, dtype=float),
        )
        return ConicForm(quadratic, np.array(data["c"]), matrix, row_limits, cones, integer)

    def _find_logarithms(self, rows: sparse.csr_array) -> Array:
        """Return which of the exponential cones in `rows` model a logarithm.

        cvxpy makes a variable for an atom's value after those of its arguments, so the value is
        the cone's newest variable. A logarithm's stands in x, and an exponential's in z.
        """
        if not rows.shape[0]:
            return np.zeros(0, dtype=bool)
        age = np.zeros(rows.shape[1])
        for variable in self.program.variables:
            age[self.columns(variable)] = variable.id
        ages = sparse.csr_array((age[rows.indices], rows.indices, rows.indptr), shape=rows.shape)
        newest = ages.max(axis=1).toarray().reshape(-1, 3)
        return newest[:, 0] > newest[:, 1:].max(axis=1)


@cache
def _canonical_target(keep_quadratic: bool) -> Any:
    """Return a cvxpy solver interface that only compiles, to the cones of `Cones`.

    It takes no bounds on variables. cvxpy 1.9 would infer wrong ones for auxiliary variables, as
    for maximum(3 * t, t / 2) with t = A @ x, and they would cut off the optimum.
    """
    from cvxpy.constraints import PowConeND
    from cvxpy.reductions.solution import Solution
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

    class CanonicalTarget(CLARABEL):
        MIP_CAPABLE = True
        BOUNDED_VARIABLES = False
        SUPPORTED_CONSTRAINTS = [c for c in CLARABEL.SUPPORTED_CONSTRAINTS if c is not PowConeND]

        def name(self) -> str:
            return "RISKGAP"

        def supports_quad_obj(self) -> bool:
            return keep_quadratic

        def invert(self, values: Array, inverse_data: Any) -> Any:
            return Solution("optimal", 0.0, {inverse_data[self.VAR_ID]: values}, {}, {})

    return CanonicalTarget()
