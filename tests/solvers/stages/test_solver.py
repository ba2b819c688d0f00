"""A stage's solver follows changes of its program, keeps its limits, and repeats its numbers."""

import numpy as np
import pytest

from riskgap.solvers import _budget
from riskgap.solvers._budget import Budget, OutOfTime, deadline, solve_budget
from riskgap.solvers.simplex._arrays import OPTIMAL, UNSOLVED, Optima
from riskgap.solvers.stages import _solver
from riskgap.solvers.stages._solver import StageSolver
from tests.solvers.simplex.programs import random_case


def truths(case):
    return [case.truth(k)[1] for k in range(len(case.outcomes.shifts))]


@pytest.mark.parametrize("by_highs", [False, True])
def test_cuts_costs_and_bounds_can_change_between_solves(by_highs, monkeypatch):
    if by_highs:
        monkeypatch.setattr(_solver, "MAX_ROWS", 0)
    case = random_case(3, n_outcomes=3, n_cuts=60)
    program = case.program
    solver = StageSolver(program)
    for end in (20, 40, 60):
        solver.add_cuts(case.cuts[end - 20 : end], case.limits[end - 20 : end])
        so_far = case._replace(cuts=case.cuts[:end], limits=case.limits[:end])
        np.testing.assert_allclose(solver.solve(case.outcomes).bounds, truths(so_far))

    costs = program.costs.copy()
    costs[program.cut_columns] *= 3
    lower, upper = np.clip([program.lower, program.upper], -50, 50)
    solver.set_costs(costs)
    solver.set_bounds(np.arange(len(costs)), lower, upper)
    case = case._replace(program=program._replace(costs=costs, lower=lower, upper=upper))
    np.testing.assert_allclose(solver.solve(case.outcomes).bounds, truths(case))

    is_kept = np.arange(60) % 20 == 7
    solver.keep_cuts(is_kept)
    if not by_highs:  # A dropped cut that is held as a row may stay, so start without any.
        solver = StageSolver(case.program)
        solver.add_cuts(case.cuts, case.limits)
        solver.keep_cuts(is_kept)
    fewer = case._replace(cuts=case.cuts[is_kept], limits=case.limits[is_kept])
    np.testing.assert_allclose(solver.solve(case.outcomes).bounds, truths(fewer))
    assert solver.n_by_highs == (15 if by_highs else 0)


def test_threads_and_slices_change_no_number(monkeypatch):
    case = random_case(5, n_outcomes=1300, whole=True, n_cuts=30)

    def results(n_jobs):
        solver = StageSolver(case.program)
        solver.add_cuts(case.cuts, case.limits)
        columns = np.arange(len(case.program.costs))
        solver.solve(case.outcomes, n_jobs=n_jobs)
        return solver.solve(case.outcomes, columns, case.program.varying.rows, n_jobs)

    with Budget() as alone:
        expected = results(1)
    with Budget() as together:
        np.testing.assert_equal(results(3), expected)
    assert alone.work == together.work > 0
    monkeypatch.setattr(_solver, "_OPERATIONS_PER_CALL", 5000)
    np.testing.assert_equal(results(2), expected)


def test_the_deadline_ends_a_long_call(monkeypatch):
    monkeypatch.setattr(_solver, "_OPERATIONS_PER_CALL", 5000)
    monkeypatch.setattr(_budget, "_FREE_WORK", 0.0)
    case = random_case(5, n_outcomes=400)
    optima = Optima.empty(400)
    with solve_budget(1e-9), deadline(), pytest.raises(OutOfTime):
        StageSolver(case.program).pivot(case.outcomes, optima)
    assert optima.status[0] == OPTIMAL
    assert optima.status[-1] == UNSOLVED
