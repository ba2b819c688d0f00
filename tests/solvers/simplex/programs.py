"""Random linear programs under many outcomes, and their optima by SciPy's own call of HiGHS."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from riskgap.solvers.simplex._arrays import INFEASIBLE, OPTIMAL, UNBOUNDED, Outcomes
from riskgap.solvers.stages._program import StageProgram, Varying


class Case(NamedTuple):
    program: StageProgram
    outcomes: Outcomes
    cuts: np.ndarray
    limits: np.ndarray

    def instance(self, k):
        """Return outcome k in full: costs, matrix, row limits and bounds. The cuts are rows."""
        program, outcomes, varying = self.program, self.outcomes, self.program.varying
        costs, lower, upper = program.costs.copy(), program.lower.copy(), program.upper.copy()
        costs[varying.costs] = outcomes.costs[k]
        lower[varying.bounds] = outcomes.lower[k]
        upper[varying.bounds] = outcomes.upper[k]
        matrix = program.matrix.toarray()
        matrix[varying.entry_rows, varying.entry_columns] = outcomes.entries[k]
        shifts = np.zeros(len(matrix))
        shifts[varying.rows] = outcomes.shifts[k]
        cuts = np.zeros((len(self.limits), len(costs)))
        cuts[:, program.cut_columns] = self.cuts
        row_lower = np.append(program.row_lower + shifts, self.limits)
        row_upper = np.append(program.row_upper + shifts, np.full(len(cuts), np.inf))
        return costs, np.vstack([matrix, cuts]), row_lower, row_upper, lower, upper

    def truth(self, k):
        """Return the status and the optimum of outcome k."""
        costs, matrix, row_lower, row_upper, lower, upper = self.instance(k)
        rows = np.vstack([matrix, -matrix])
        limits = np.append(row_upper, -row_lower)
        is_limited = np.isfinite(limits)
        model = {
            "A_ub": rows[is_limited],
            "b_ub": limits[is_limited],
            "bounds": np.column_stack([lower, upper]),
            "options": {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
        }
        result = optimize.linprog(costs, **model)
        if result.status == 0:
            return OPTIMAL, result.fun
        is_feasible = optimize.linprog(0 * costs, **model).status == 0
        return (UNBOUNDED if is_feasible else INFEASIBLE), np.nan


def random_case(
    seed, *, n_outcomes=8, size=12, whole=False, decades=0.0, free=0.0, safe=True, vary="", n_cuts=0
):
    """Return a program whose right-hand side varies, and whichever else `vary` names.

    With `whole` numbers it is degenerate. Its rows and columns are scaled over some `decades`, and
    the share `free` of its columns has no bounds. Every outcome of a `safe` one has an optimum.
    """
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, size + 1), rng.integers(2, 2 * size + 1)

    def draw(*shape):
        return rng.integers(-2, 3, shape).astype(float) if whole else rng.normal(size=shape)

    matrix = draw(m, n) * (rng.random((m, n)) < max(min(0.5, 4 / m), 1 / n))
    lower = np.where(rng.random(n) < 0.8, np.minimum(draw(n), 0), -np.inf)
    upper = np.where(rng.random(n) < 0.5, np.maximum(draw(n), 0), np.inf)
    is_free = rng.random(n) < free
    lower[is_free], upper[is_free] = -np.inf, np.inf
    row_lower = np.where(rng.random(m) < 0.7, 0.0, -np.inf)
    row_upper = np.where(rng.random(m) < 0.6, np.maximum(draw(m), 0), np.inf)
    costs = draw(n)
    if safe:
        # These duals are feasible, and dear columns make up for any shortfall of a row.
        duals = draw(m)
        duals = np.where(np.isfinite(np.where(duals > 0, row_lower, row_upper)), duals, 0)
        slopes = np.where(np.isfinite(np.where(costs > 0, lower, upper)), costs, 0)
        costs = np.append(duals @ matrix + slopes, np.full(2 * m, 20.0))
        matrix = np.hstack([matrix, np.eye(m), -np.eye(m)])
        lower, upper = np.append(lower, np.zeros(2 * m)), np.append(upper, np.full(2 * m, np.inf))

    cut_columns = np.zeros(0, dtype=int)
    cuts, limits = np.zeros((0, 0)), np.zeros(0)
    boxed = np.flatnonzero(np.isfinite(upper - lower))
    if n_cuts:
        # A free column lies above the tangents of a bowl in some of the others.
        cut_columns = np.append(boxed[:4], len(costs))
        touching = draw(n_cuts, len(cut_columns) - 1)
        cuts, limits = np.column_stack([-2 * touching, np.ones(n_cuts)]), -(touching**2).sum(1)
        matrix = np.column_stack([matrix, np.zeros(m)])
        costs, lower, upper = (
            np.append(costs, 1),
            np.append(lower, -np.inf),
            np.append(upper, np.inf),
        )

    factors = 10 ** (decades * rng.uniform(-0.5, 0.5, m))
    units = 10 ** (decades * rng.uniform(-0.5, 0.5, len(costs)))
    rows = np.flatnonzero(rng.random(m) < 0.7)
    priced, bounded, changed = (
        boxed[: 3 * (name in vary)] for name in ("costs", "bounds", "entries")
    )
    changed_rows = rng.integers(m, size=len(changed))
    program = StageProgram(
        costs * units,
        sparse.csr_array(factors[:, None] * matrix * units),
        factors * row_lower,
        factors * row_upper,
        lower / units,
        upper / units,
        Varying(rows, priced, bounded, changed_rows, changed),
        cut_columns,
    )
    least = draw(n_outcomes, len(bounded))
    outcomes = Outcomes.of(
        shifts=draw(n_outcomes, len(rows)) * factors[rows],
        costs=draw(n_outcomes, len(priced)) * units[priced],
        lower=least / units[bounded],
        upper=(least + abs(draw(*least.shape))) / units[bounded],
        entries=draw(n_outcomes, len(changed)) * factors[changed_rows] * units[changed],
    )
    return Case(program, outcomes, cuts * units[cut_columns], limits)
