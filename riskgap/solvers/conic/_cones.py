"""Move a solver's multipliers into the dual cones, where weak duality holds for them."""

import math

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.conic._form import Cones, triangle_places


def project_on_dual_cones(duals: Array, cones: Cones) -> Array:
    """Return a point of the dual cones near `duals`. A point inside them stays where it is."""
    duals = duals.copy()
    duals[cones.inequality_rows] = np.maximum(duals[cones.inequality_rows], 0)
    _project_second_order(duals, cones)
    _project_semidefinite(duals, cones)
    _project_exponential(duals, cones)
    _project_power(duals, cones)
    return duals


def _project_second_order(duals: Array, cones: Cones) -> None:
    """The cone is its own dual: raise t to |w|."""
    heads, rows = cones.second_order_heads, cones.second_order_rows
    if len(heads):
        squares = duals[rows] ** 2
        squares[heads - rows.start] = 0
        norms = np.sqrt(np.add.reduceat(squares, heads - rows.start))
        duals[heads] = np.maximum(duals[heads], norms)


def _project_semidefinite(duals: Array, cones: Cones) -> None:
    """The cone is its own dual: drop the negative eigenvalues."""
    for order, rows in zip(cones.semidefinite, cones.semidefinite_rows, strict=True):
        i, j = triangle_places(order)
        factors = np.where(i == j, 1.0, math.sqrt(2))
        matrix = np.zeros((order, order))
        matrix[i, j] = matrix[j, i] = duals[rows] / factors
        eigenvalues, vectors = np.linalg.eigh(matrix)
        duals[rows] = ((vectors * np.maximum(eigenvalues, 0)) @ vectors.T)[i, j] * factors


def _project_exponential(duals: Array, cones: Cones) -> None:
    """The dual cone is u <= 0, w >= 0 and v >= u (1 + log(w / -u)): raise v to that."""
    x, y, z = cones.exponential_rows
    tiny = np.finfo(float).tiny
    u = np.minimum(duals[x], -tiny)
    w = np.maximum(duals[z], tiny)
    duals[x], duals[z] = u, w
    duals[y] = np.maximum(duals[y], u * (1 + np.log(w) - np.log(-u)))


def _project_power(duals: Array, cones: Cones) -> None:
    """The dual cone is (u / a)^a (v / (1 - a))^(1 - a) >= |w|: shrink w to that."""
    x, y, z = cones.power_rows
    a = cones.powers
    u = np.maximum(duals[x], 0)
    v = np.maximum(duals[y], 0)
    largest = (u / a) ** a * (v / (1 - a)) ** (1 - a)
    duals[x], duals[y] = u, v
    duals[z] = np.clip(duals[z], -largest, largest)
