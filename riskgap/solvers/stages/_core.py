"""The part of a second stage in which its scenarios differ.

Most variables of a large model are basic in every scenario, or in none. Seen from one shared
basis, the former are rows of the simplex tableau that never bind, and the latter are columns that
never enter. The *core* is the small linear program that is left without them.
"""

from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._tolerances import FLOAT_NOISE
from riskgap.solvers.stages._products import LinearMap
from riskgap.solvers.stages._standard_form import BASIC, Bounds, StandardForm, Vertices


class CoreVertices(NamedTuple):
    """For each scenario, the status, value and reduced cost of each variable of a core."""

    status: Array
    values: Array
    reduced_costs: Array


class SharedBasis:
    """A basis that all scenarios are seen from.

    Attributes
    ----------
    status : ndarray of shape (n_columns,)
    basic : ndarray of shape (n_rows,)
        The basic variables, in ascending order.
    inverse : ndarray of shape (n_rows, n_rows)
    tableau : ndarray of shape (n_rows, n_columns)
        The inverse times A.
    """

    def __init__(self, form: StandardForm, status: Array) -> None:
        self.status = status
        self.basic = np.flatnonzero(status == BASIC)
        self.inverse = form.invert(self.basic)
        self.tableau = form.prices(self.inverse)
        self.tableau[np.abs(self.tableau) < FLOAT_NOISE] = 0
        self.apply_inverse = LinearMap(self.inverse)
        self.apply_transposed_inverse = LinearMap(self.inverse.T)


class Core:
    """Minimise d v subject to u + `tableau` v = b, with (u, v) within `bounds`.

    Here u are the `chosen` variables that are in the shared basis, and v the other chosen ones.
    Every variable that is not chosen keeps its status.

    Attributes
    ----------
    variables : ndarray
        The places of (u, v) in the standard form.
    tableau, transposed : ndarray
    bounds : Bounds
    tie_breaks : ndarray of shape (1, len(v))
        What the standard form's extra costs add to d.
    """

    def __init__(self, form: StandardForm, shared: SharedBasis, chosen: Array) -> None:
        self._form = form
        self._shared = shared
        # One variable of each kind is always chosen, so that the tableau is never empty.
        chosen = chosen.copy()
        chosen[[shared.basic[0], np.flatnonzero(shared.status)[0]]] = True
        self._rows = np.flatnonzero(chosen[shared.basic])
        self._v = np.flatnonzero(chosen & (shared.status != BASIC))
        self.variables = np.append(shared.basic[self._rows], self._v)
        self.bounds = Bounds(form.bounds.lower[self.variables], form.bounds.upper[self.variables])

        self._columns = shared.tableau[:, self._v]
        self.tableau = np.ascontiguousarray(self._columns[self._rows])
        self.transposed = np.ascontiguousarray(self.tableau.T)
        resting_values = form.bounds.nonbasic_values(shared.status) * ~chosen
        self._resting_activities = form.activities(resting_values[None])
        self.tie_breaks = self.reduced_costs(form.tie_breaks[None])

    def right_hand_sides(self, rhs: Array) -> Array:
        """Return b for each of the standard form's r."""
        return self._shared.apply_inverse(rhs - self._resting_activities)[:, self._rows]

    def reduced_costs(self, costs: Array) -> Array:
        """Return d for each of the standard form's c."""
        return costs[:, self._v] - costs[:, self._shared.basic] @ self._columns

    def lift(self, vertices: CoreVertices, rhs: Array, costs: Array) -> Vertices:
        """Return the vertices of the standard form that belong to vertices of the core."""
        form = self._form
        shared = self._shared
        status = np.tile(shared.status, (len(rhs), 1))
        status[:, self.variables] = vertices.status
        values = form.bounds.nonbasic_values(status)
        values[:, self.variables] = vertices.values
        if len(self._rows) < form.n_rows:
            # The other basic variables make up what the rows still lack.
            changes = shared.apply_inverse(rhs - form.activities(values))
            changes[:, self._rows] = 0
            values[:, shared.basic] += changes

        # The duals price each variable of the shared basis at its cost less its reduced cost.
        prices = np.broadcast_to(costs[:, shared.basic], rhs.shape).copy()
        prices[:, self._rows] -= vertices.reduced_costs[:, : len(self._rows)]
        return Vertices(status, values, shared.apply_transposed_inverse(prices))
