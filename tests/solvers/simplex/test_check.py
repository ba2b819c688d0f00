"""Nothing that the pivots get wrong is believed."""

import numpy as np
import pytest
from scipy import sparse

from riskgap.solvers.simplex import _check
from riskgap.solvers.simplex._arrays import OPTIMAL, UNBOUNDED, Outcomes
from riskgap.solvers.stages._layout import lay_out
from riskgap.solvers.stages._program import StageProgram, Varying
from riskgap.solvers.stages._solver import StageSolver
from tests.solvers.simplex.programs import random_case


def shortage(costs, upper=(np.inf, np.inf), entries=(1.0, 1.0)):
    """Return the program in which two columns meet a demand."""
    limits = (np.zeros(1), np.full(1, np.inf))
    bounds = (np.zeros(2), np.array(upper))
    matrix = sparse.csr_array([entries])
    return StageProgram(np.array(costs), matrix, *limits, *bounds, Varying(np.array([0])))


DAMAGE = {
    "inverse": lambda simplex: simplex.inverse.entries,
    "weights": lambda simplex: simplex.inverse.weights,
    "values": lambda simplex: simplex.basis.values,
    "duals": lambda simplex: simplex.basis.duals,
    "reduced costs": lambda simplex: simplex.basis.reduced_costs,
}


@pytest.mark.parametrize("part", DAMAGE)
@pytest.mark.parametrize("factor", [1.001, -1.0, np.nan])
def test_a_damaged_basis_changes_no_result(part, factor):
    for seed in range(4):
        case = random_case(seed, n_outcomes=3, n_cuts=20 * (seed % 2))
        solver = StageSolver(case.program)
        solver.add_cuts(case.cuts, case.limits)
        rows = case.program.varying.rows
        intact = solver.solve(case.outcomes, rows=rows)
        damaged = DAMAGE[part](solver._simplex)
        damaged[damaged != 0] *= factor
        optima = solver.solve(case.outcomes, rows=rows)
        assert (optima.status == OPTIMAL).all()
        np.testing.assert_allclose(optima.values, intact.values, atol=1e-8)
        np.testing.assert_allclose(optima.bounds, intact.values, atol=1e-8)
        np.testing.assert_allclose(optima.duals, intact.duals, atol=1e-8)


@pytest.mark.parametrize(
    ("point", "dual", "gap"),
    [([3, 0, 0], 1, 0), ([0, 3, 0], 1, 3), ([3, 0, 0], 0.5, 1.5), ([3, 0, 0], 1 + 1e-10, np.inf)],
)
def test_the_gap_is_the_cost_less_the_lagrangian_bound(point, dual, gap):
    simplex = lay_out(shortage([1.0, 2.0]))
    simplex.basis.values[:] = point
    simplex.basis.duals[:] = dual
    reduced_costs = simplex.program.costs - dual
    with np.errstate(invalid="ignore"):
        found = _check.duality_gap(simplex.program, simplex.basis, np.zeros(1), reduced_costs)
    assert found == gap


def test_an_optimum_beyond_the_stand_in_for_infinity_is_found():
    # The second column earns 1 a unit, and only the row stops it, at 1e8.
    solver = StageSolver(shortage([1.0, -1.0], upper=(0, np.inf), entries=(1.0, -1e-4)))
    optima = solver.solve(Outcomes.of(np.array([[-1e4], [-1.0]])))
    np.testing.assert_allclose(optima.bounds, [-1e8, -1e4])


def test_a_gentle_slope_is_not_taken_for_level():
    demand = Outcomes.of(np.ones((1, 1)))
    assert StageSolver(shortage([1.0, -1e-7])).solve(demand).status[0] == UNBOUNDED
    bounded = StageSolver(shortage([1.0, -1e-11], upper=(np.inf, 1e10))).solve(demand)
    assert bounded.bounds[0] == pytest.approx(-0.1)
