"""Evaluate a decision's second stage in many scenarios."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, UnboundedError
from riskgap.solvers._merge import merge_duplicates
from riskgap.solvers._options import SolverOptions
from riskgap.solvers.models._base import Tangents, describe
from riskgap.solvers.models._two_stage_matrices import Placement, TwoStageMatrices
from riskgap.solvers.recourse._bunching import MAX_ROWS, BasisPool
from riskgap.solvers.recourse._subproblem import RecourseProgram

_CHUNK_ROWS = 1 << 14
_CHUNK_VALUES = 1 << 21


class Recourse:
    """The losses of a two-stage model, scaled for scenarios like `examples`."""

    def __init__(self, data: TwoStageMatrices, examples: Array, options: SolverOptions) -> None:
        self._data, self._options = data, options
        self.scaling = data.scaling(examples)
        (k, d), m = data.region.matrix.shape, len(data.h)
        self._row_factors, units = self.scaling.row_factors[k:], self.scaling.units[d:]
        self._scales = (self._row_factors, units, self.scaling.cost_unit)
        self._program = RecourseProgram(data, self._scales, options.highs_params())
        self._chunk = int(np.clip(_CHUNK_VALUES // max(m, examples.shape[1]), 1, _CHUNK_ROWS))

        # r = h - T x. Its random terms are those of h, with the multiplier 1, and those of T.
        h, T = data.random["h"], data.random["T"]
        terms = h._replace(columns=np.full(len(h.rows), d))
        self._terms = Placement(*map(np.concatenate, zip(terms, T, strict=True)))
        self._rows, places = np.unique(self._terms.rows, return_inverse=True)
        count = np.arange(len(places))
        scales = self._row_factors[self._terms.rows]
        self._gather = _operator((places, count, scales), (len(self._rows), len(places)))
        self._T = _operator(data.T, (m, d))
        self._scatter = _operator((count[: len(T.rows)], T.columns, 1.0), (len(T.rows), d))

        self._pool = None
        only_rhs = not (len(data.random["q"].rows) or len(data.random["W"].rows))
        if only_rhs and not data.integer.any() and m <= MAX_ROWS and m * len(units) < 1e7:
            W = np.zeros((m, len(units)))
            W[data.W[:2]] = data.W[2] * self._row_factors[data.W[0]] * units[data.W[1]]
            lower = np.append(data.lower / units, -data.row_slack[1])
            upper = np.append(data.upper / units, -data.row_slack[0])
            self._pool = BasisPool(W, lower, upper, self._rows)

    def losses(self, x: Array, scenarios: Array) -> Array:
        """Return the losses, or raise an error that names a scenario without any.

        With integers they are those of incumbents, so they can only be too high.
        """
        losses = np.empty(len(scenarios))
        for start in range(0, len(scenarios), self._chunk):
            chunk = scenarios[start : start + self._chunk]
            values, _, infeasible = self._evaluate(x, chunk, None)
            if infeasible.any():
                index = int(infeasible.argmax())
                raise InfeasibleError(
                    f"The recourse is infeasible in scenario {start + index}, "
                    f"{describe(chunk[index])}: this decision has no finite loss there."
                )
            losses[start : start + len(chunk)] = values
        return losses

    def tangents(self, x: Array, scenarios: Array, bases: Array) -> Tangents:
        """Return the tangents. `bases` keeps each scenario's last basis, or None."""
        if len(scenarios) <= self._chunk:
            return self._evaluate(x, scenarios, bases)
        parts = [slice(i, i + self._chunk) for i in range(0, len(scenarios), self._chunk)]
        results = [self._evaluate(x, scenarios[part], bases[part]) for part in parts]
        return Tangents(*map(np.concatenate, zip(*results, strict=True)))

    def _evaluate(self, x: Array, scenarios: Array, bases: Array | None) -> Tangents:
        """Return the losses, and with `bases` also their slopes."""
        data, terms, cost_unit = self._data, self._terms, self.scaling.cost_unit
        base = (data.h - self._T @ x) * self._row_factors
        entries = scenarios.T[terms.sources] * terms.factors[:, None] + terms.shifts[:, None]
        deltas = self._gather @ (entries * np.append(-x, 1.0)[terms.columns, None])
        values, duals, infeasible = self._solve(base, deltas, scenarios, bases)

        feasible, c, offset = ~infeasible, data.random["c"], data.random["offset"]
        first_stage: Any = data.offset + data.c @ x
        if len(c.rows) or len(offset.rows):
            first_stage += c.values(scenarios) @ x[c.rows] + offset.values(scenarios).sum(axis=1)
        values = values * cost_unit + first_stage * feasible
        if bases is None:
            return Tangents(values, duals, infeasible)
        duals *= self._row_factors * cost_unit
        slopes = feasible[:, None] * data.c - duals @ self._T
        if len(T_rows := data.random["T"].rows):
            slopes -= (duals[:, T_rows] * entries[-len(T_rows) :].T) @ self._scatter
        if len(c.rows):
            slopes[:, c.rows] += c.values(scenarios) * feasible[:, None]
        return Tangents(values, slopes, infeasible)

    def _solve(
        self, base: Array, deltas: Array, scenarios: Array, bases: Array | None
    ) -> tuple[Array, Array, Array]:
        """Return the scaled optima, their duals if there are `bases`, and which are violations."""
        n, pool, program = len(scenarios), self._pool, self._program
        values, infeasible = np.zeros(n), np.zeros(n, dtype=bool)
        duals = np.zeros((n, 0 if bases is None else len(base)))
        found, todo = np.full(n, -1), np.arange(n)
        if pool is not None:
            todo = pool.match(base, deltas, todo, found)
        repeats = originals = todo[:0]
        if bases is None and len(todo) > 1:
            first, place = merge_duplicates(scenarios[todo])
            repeats, originals, todo = todo, todo[first[place]], todo[first]
        changed = None
        while len(todo):
            i, todo, rhs = todo[0], todo[1:], base.copy()
            rhs[self._rows] += deltas[:, i]
            program.load(scenarios[i], rhs, changed)
            changed = self._rows
            if bases is not None and bases[i] is not None:
                program.highs.setBasis(bases[i])
            status = program.solve(self._options.time_limit)
            if status == "unbounded":
                raise UnboundedError(
                    f"The recourse is unbounded in the scenario {describe(scenarios[i])}."
                )
            if status == "infeasible":
                infeasible[i] = True
                if bases is None:
                    break
                self._elastic.load(scenarios[i], rhs)
                self._elastic.solve()
                values[i], duals[i] = self._elastic.objective(), self._elastic.duals()
                continue
            values[i] = program.objective()
            if bases is not None:
                bases[i], duals[i] = program.highs.getBasis(), program.duals()
            if pool is not None and pool.add(program, rhs):
                todo = pool.match(base, deltas, todo, found, first=pool.size - 1)
        found[repeats], values[repeats] = found[originals], values[originals]
        if pool is not None and pool.size:
            known, settled = pool.duals[: pool.size], found >= 0
            pooled = (pool.constants[: pool.size] + known @ base)[found]
            pooled += np.einsum("ij,ji->i", known[:, self._rows].take(found, axis=0), deltas)
            values = np.where(settled, pooled, values)
            if bases is not None:
                duals[settled] = known[found[settled]]
        return values, duals, infeasible

    @cached_property
    def _elastic(self) -> RecourseProgram:
        return RecourseProgram(self._data, self._scales, self._options.highs_params(), True)


def _operator(entries: tuple[Array, Array, Any], shape: tuple[int, int]) -> Any:
    """Return a matrix: dense if small, where a sparse product is all overhead."""
    rows, columns, values = entries
    if shape[0] * shape[1] > 4096:
        return sparse.csr_array((np.broadcast_to(values, rows.shape), (rows, columns)), shape=shape)
    matrix = np.zeros(shape)
    matrix[rows, columns] = values
    return matrix
