"""What HiGHS claims is checked, and what fails is tried again."""

import numpy as np
import pytest
from scipy import sparse

from riskgap.exceptions import SolverError
from riskgap.solvers.lp._highs import LinearProgram


def gentle_gains(**defaults):
    """Each of 1,000 variables could gain 5e-8, which is within the tolerance that is set here."""
    lp = LinearProgram(dual_feasibility_tolerance=1e-7, **defaults)
    lp.add_columns(np.full(1000, -5e-8), 0.0, np.inf)
    rows = sparse.eye_array(1000, format="csr")
    lp.add_sparse_rows(
        rows.indptr[:-1], rows.indices, rows.data, np.full(1000, -np.inf), np.ones(1000)
    )
    return lp


def test_a_false_optimum_gives_no_bound_above_the_true_one():
    lp = gentle_gains(presolve="off")
    assert lp.solve() == "optimal"
    assert -2e-4 < lp.lower_bound() <= -5e-5 * (1 - 1e-9)


def test_duals_that_no_rung_proves_are_refused(monkeypatch):
    monkeypatch.setattr("riskgap.solvers.lp._highs.overlooked_gain", lambda _: 0.5)
    lp = LinearProgram()
    lp.add_rows(lp.add_columns([1.0], 0.0, np.inf), np.array([[1e7]]), np.array([1e7]))
    assert lp.solve() == "optimal"
    assert lp.lower_bound() == pytest.approx(0.5)
    with pytest.raises(SolverError, match="no lower bound can be proved"):
        lp.duals()


def short_by(amount):
    lp = LinearProgram()
    lp.add_rows(lp.add_columns([1.0, 2.0], 0.0, 1.0), np.ones((1, 2)), np.array([2 + amount]))
    return lp


def test_a_program_that_is_known_to_be_feasible_may_miss_a_row_by_rounding():
    assert short_by(1e-7).solve() == "infeasible"
    lp = short_by(1e-7)
    assert lp.solve(is_feasible=True) == "optimal"
    assert lp.lower_bound() == pytest.approx(3)
    with pytest.raises(SolverError, match="infeasible"):
        short_by(1e-3).solve(is_feasible=True)
