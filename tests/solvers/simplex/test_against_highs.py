"""The simplex method finds what HiGHS finds, and finds it by itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskgap.solvers.simplex._arrays import INFEASIBLE, OPTIMAL, UNBOUNDED
from riskgap.solvers.stages._solver import StageSolver
from tests.solvers.simplex.programs import random_case

KINDS = {
    "plain": {},
    "degenerate": {"whole": True},
    "badly scaled": {"decades": 4},
    "free": {"free": 0.4},
    "without an optimum": {"safe": False, "size": 4},
    "random costs": {"vary": "costs"},
    "random bounds": {"vary": "bounds", "whole": True},
    "random entries": {"vary": "entries"},
    "cuts": {"n_cuts": 300},
    "degenerate cuts and costs": {"n_cuts": 40, "whole": True, "vary": "costs"},
    "more than a word of rows": {"size": 90, "n_outcomes": 2},
}


def solver_of(case):
    solver = StageSolver(case.program)
    solver.add_cuts(case.cuts, case.limits)
    return solver


def check_optimum(case, optima, k, truth):
    costs, matrix, row_lower, row_upper, lower, upper = case.instance(k)
    point = optima.points[k]
    assert optima.values[k] == pytest.approx(truth, rel=1e-7, abs=1e-7)
    assert optima.bounds[k] == pytest.approx(truth, rel=1e-7, abs=1e-7)
    assert costs @ point == pytest.approx(optima.values[k], abs=1e-9)
    assert np.all((lower - 1e-7 <= point) & (point <= upper + 1e-7))
    assert np.all((row_lower - 1e-7 <= matrix @ point) & (matrix @ point <= row_upper + 1e-7))


@pytest.mark.parametrize("kind", KINDS)
def test_statuses_optima_and_duals_are_right(kind):
    statuses = []
    n_by_highs = []

    @settings(max_examples=15, deadline=None, derandomize=True, database=None)
    @given(st.integers(0, 10**6), st.booleans())
    def check(seed, is_anchored):
        case = random_case(seed, **{"n_outcomes": 5, **KINDS[kind]})
        program, outcomes = case.program, case.outcomes
        solver = solver_of(case)
        if is_anchored:
            solver.anchor_at(outcomes.mean())
        optima = solver.solve(outcomes, np.arange(len(program.costs)), program.varying.rows)
        true_statuses, truths = np.transpose([case.truth(k) for k in range(len(optima.status))])
        np.testing.assert_array_equal(optima.status, true_statuses)
        solved = np.flatnonzero(optima.status == OPTIMAL)
        for k in solved:
            check_optimum(case, optima, k, truths[k])
            if "vary" not in KINDS[kind]:
                # Its duals give a cut that lies below the optimum of every other outcome.
                cut = optima.bounds[k] + (outcomes.shifts - outcomes.shifts[k]) @ optima.duals[k]
                assert np.all(cut[solved] <= truths[solved] + 1e-6)
        statuses.extend(optima.status)
        n_by_highs.append(solver.n_by_highs)

    check()
    n_optimal = statuses.count(OPTIMAL)
    assert n_optimal >= 10
    assert sum(n_by_highs) - (len(statuses) - n_optimal) <= 0.05 * n_optimal
    if kind == "without an optimum":
        assert {INFEASIBLE, UNBOUNDED} <= set(statuses)
