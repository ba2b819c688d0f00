"""A second stage with a fixed matrix, as equations: minimise c z with A z = r and z within bounds.

The variables z are the recourse y, then a slack for each row. Arrays that describe many scenarios
have one row for each.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from riskgap._typing import Array
from riskgap.solvers._tolerances import LEAST_SLOPE, LP_TOLERANCE
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.models._scaling import Scaling
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices
from riskgap.solvers.stages._products import LinearMap, is_sparse
from riskgap.solvers.stages._subproblem import PRIMAL_TOLERANCE
from riskgap.solvers.stages._tie_breaks import tie_breaks

# A basis is stored as the status of each variable. A nonbasic one may move in that direction.
BASIC = 0
AT_LOWER = 1
AT_UPPER = -1


class Vertices(NamedTuple):
    """A basis for each scenario, with its primal and its dual solution."""

    status: Array
    values: Array
    duals: Array


class Bounds:
    """The bounds of some variables.

    Attributes
    ----------
    lower, upper : ndarray
    movable : ndarray
        It is 0 for a variable whose bounds are equal, and else 1.
    rest_at_zero : bool
        Whether every nonbasic variable is 0.
    """

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower = lower
        self.upper = upper
        self.movable = (lower < upper).astype(float)
        self._at_lower = np.where(np.isfinite(lower), lower, 0.0)
        self._at_upper = np.where(np.isfinite(upper), upper, 0.0)
        self.rest_at_zero = not (self._at_lower.any() or self._at_upper.any())

    def nonbasic_values(self, status: Array) -> Array:
        """Return all variables: each nonbasic one at its bound, and 0 for the basic ones."""
        if self.rest_at_zero:
            return np.zeros(status.shape)
        return (status == AT_LOWER) * self._at_lower + (status == AT_UPPER) * self._at_upper

    def resting_values(self, variables: Array, status: Array) -> Array:
        """Return the values of single nonbasic variables."""
        return np.where(status == AT_UPPER, self._at_upper[variables], self._at_lower[variables])


class StandardForm:
    """The scaled second stage.

    A free variable that is not basic rests at 0, as if that were its lower bound. It gets a negated
    twin, whose rise stands for its fall.

    Attributes
    ----------
    n_rows, n_columns : int
        The shape of A.
    columns : ndarray of shape (n_columns, n_rows)
        The transpose of A.
    activities, prices : LinearMap
        They give A z for each z, and p A for each dual solution p.
    bounds : Bounds
    has_random_costs : bool
    tie_breaks : ndarray of shape (n_columns,)
        The extra costs that steer the dual simplex method.
    """

    def __init__(self, data: TwoStageMatrices, scaling: Scaling) -> None:
        row_factors, units, cost_unit = scaling
        m = len(data.h)
        p = len(data.q)
        self._free = np.flatnonzero(np.isinf(data.lower) & np.isinf(data.upper))
        self.n_rows = m
        self.n_columns = p + m + len(self._free)

        W_rows, W_columns, W_values = data.W
        self.columns = np.zeros((self.n_columns, m))
        self.columns[W_columns, W_rows] = W_values * row_factors[W_rows] * units[W_columns]
        self.columns[p : p + m] = np.eye(m)
        self.columns[p + m :] = -self.columns[self._free]
        self.activities = LinearMap(self.columns.T)
        self.prices = LinearMap(self.columns)

        infinite = np.full(len(self._free), np.inf)
        self.bounds = Bounds(
            np.concatenate([data.lower / units, -data.row_slack[1], -infinite]),
            np.concatenate([data.upper / units, -data.row_slack[0], infinite]),
        )

        self._q = data.q
        self._random_q = data.random["q"]
        self._cost_factors = units / cost_unit
        self.has_random_costs = bool(len(self._random_q.rows))
        self.tie_breaks = np.append(tie_breaks(data), np.zeros(self.n_columns - p))

    def costs(self, scenarios: Array) -> Array:
        """Return each scenario's c. Where it is fixed, that is a single row."""
        q = np.tile(self._q, (len(scenarios) if self.has_random_costs else 1, 1))
        q[:, self._random_q.rows] = self._random_q.values(scenarios[: len(q)])
        q *= self._cost_factors
        return np.hstack([q, np.zeros((len(q), self.n_rows)), -q[:, self._free]])

    def invert(self, basic: Array) -> Array:
        """Return the inverse of a basis, or raise `LinAlgError`."""
        basis = self.columns[basic].T
        if not is_sparse(basis):
            return np.linalg.inv(basis)
        try:
            return splu(sparse.csc_array(basis)).solve(np.eye(len(basis)))
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error

    def status_of(self, lp: LinearProgram) -> Array | None:
        """Return the basis with which HiGHS has just solved this second stage, if there is one."""
        basic = lp.basic_variables()
        if basic is None:
            return None
        values = np.zeros(self.n_columns)
        values[: len(self._q)] = lp.values()
        is_nearer_upper = self.bounds.upper - values < values - self.bounds.lower
        status = np.where(is_nearer_upper & (self.bounds.movable > 0), AT_UPPER, AT_LOWER)
        status[np.where(basic < 0, len(self._q) - 1 - basic, basic)] = BASIC
        return status.astype(np.int8)

    def are_optimal(self, vertices: Vertices, rhs: Array, costs: Array) -> Array:
        """Return which vertices meet the conditions of optimality, as strictly as a `Subproblem`.

        The test uses only the model's own numbers, so it holds however the vertices were found.
        """
        status, values, duals = vertices
        is_feasible = (np.abs(self.activities(values) - rhs) <= PRIMAL_TOLERANCE).all(axis=1)
        is_feasible &= (values >= self.bounds.lower - PRIMAL_TOLERANCE).all(axis=1)
        is_feasible &= (values <= self.bounds.upper + PRIMAL_TOLERANCE).all(axis=1)
        # A variable may gain by rising only at its upper bound, and by falling only at its lower.
        reduced_costs = costs - self.prices(duals)
        reduced_costs *= self.bounds.movable
        # Rounding grows with the terms of a reduced cost, and the scaled matrix is near 1.
        terms = np.abs(costs).max(axis=-1, keepdims=True) + np.abs(duals).max(axis=1, keepdims=True)
        level = np.minimum(LEAST_SLOPE * terms, LP_TOLERANCE)
        cannot_gain = (reduced_costs >= -level) | (status == AT_UPPER)
        cannot_gain &= (reduced_costs <= level) | (status == AT_LOWER)
        return is_feasible & cannot_gain.all(axis=1)
