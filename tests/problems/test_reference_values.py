"""Optima and gaps that were published or computed independently."""

import numpy as np
import pytest

import riskgap as rg

PGP2_ROWS = [
    (rg.Expectation(), 447.324356, 1.139948),
    (rg.CVaR(0.5), 499.258568, 9.484745),
    (rg.CVaR(0.9), 563.822473, 71.819826),
    (rg.Entropic(0.002), 458.63565, 138.3935),
    (rg.Spectral([0, 0.5, 0.9], [0.2, 0.3, 0.5]), 522.750521, 37.386483),
    (rg.MaxSpectral([rg.CVaR(0.8), rg.MeanCVaR(0.99, 0.5)]), 541.030234, 391.321219),
]


def check(problem, risk, candidate, best, gap):
    allowed = 1e-5 * abs(best)
    assert problem.solve(risk, *problem.support()).value == pytest.approx(best, abs=allowed)
    assert rg.exact_gap(problem, risk, candidate) == pytest.approx(gap, abs=allowed)


@pytest.mark.parametrize(
    ("risk", "best", "gap"),
    [(rg.Expectation(), 24642.32058, 164.8415), (rg.CVaR(0.9), 33627.84625, 2479.3206)],
)
def test_apl1p(risk, best, gap):
    check(rg.datasets.make_apl1p(), risk, [1111.11, 2300], best, gap)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "direct"])
@pytest.mark.parametrize(("risk", "best", "gap"), PGP2_ROWS)
def test_pgp2(shared_data, solver, risk, best, gap):
    problem = rg.read_smps(shared_data / "smps" / "pgp2", solver=solver)
    check(problem, risk, [1.5, 5.5, 5, 4.5], best, gap)


@pytest.mark.slow
def test_a_conic_solver_on_entropic_pgp2_is_right_or_says_that_it_failed(shared_data):
    bounds, refusals = [], {}
    for solver in ("CLARABEL", "ECOS"):
        problem = rg.read_smps(shared_data / "smps" / "pgp2", solver=solver)
        try:
            bounds.append(problem.solve(rg.Entropic(0.002), *problem.support()).lower_bound)
        except rg.SolverError as error:
            refusals[solver] = str(error)
    assert all(solver in message for solver, message in refusals.items())
    assert bounds, "At least one of the two solves it."
    assert all(458.6 < lower < 458.63566 for lower in bounds)


@pytest.mark.parametrize(
    ("risk", "best", "gap"),
    [(rg.CVaR(0.95), 0.02253433, 0.00461741), (rg.Entropic(20), 0.00040635, 0.00034254)],
)
def test_the_stock_portfolio(shared_data, risk, best, gap):
    problem = rg.read_table(shared_data / "sp500_prices.csv.gz")
    solution = problem.solve(risk, *problem.support())
    # The reference has eight decimals, which for the entropic row is coarser than 1e-5.
    allowed = max(1e-5 * best, 5e-9)
    assert solution.value == pytest.approx(best, abs=allowed)
    assert rg.exact_gap(problem, risk, np.full(20, 0.05)) == pytest.approx(gap, abs=allowed)


@pytest.mark.slow
def test_integers_in_both_stages_of_sslp(shared_data):
    problem = rg.read_smps(shared_data / "smps" / "sslp_5_25_50")
    solution = problem.solve(rg.Expectation(), *problem.support())
    assert solution.lower_bound <= -121.6 + 1e-9
    assert solution.value == pytest.approx(-121.6)


@pytest.mark.slow
def test_mixed_integers_of_sizes3(shared_data):
    problem = rg.read_smps(shared_data / "smps" / "sizes3")
    scenarios, _ = problem.support()
    # The published optimum is for 0.7, 1 and 1.3 times the core's demand. In this copy of the
    # file, four demands of the middle scenario are 10% above that.
    published = np.outer([0.7, 1, 1.3], scenarios[0] / 0.7)
    assert (~np.isclose(scenarios, published)).sum(axis=1).tolist() == [0, 4, 0]
    assert problem.solve(rg.Expectation(), published).value == pytest.approx(224433.73, rel=1e-5)
