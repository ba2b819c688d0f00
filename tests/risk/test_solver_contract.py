"""What the solvers rely on. A tangent above the risk would make a lower bound too high."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import riskgap as rg
from riskgap.risk import HasHessian
from tests.risk.cases import AWKWARD, CASES, SCALES, TRIPLES, cases, entropic, mixture


def assert_supports(case, y, p, others):
    value, slopes = case.risk.evaluator(p)(y)
    assert value == pytest.approx(case.definition(y, p), abs=10 * case.tolerance(y))
    assert slopes.sum() == pytest.approx(1)
    for z in others:
        assert case.definition(z, p) >= value + slopes @ (z - y) - case.tolerance(y, z)


@cases()
@given(triple=TRIPLES, scale=SCALES, weighted=st.booleans())
def test_a_tangent_touches_the_risk_and_lies_below_it(case, triple, scale, weighted):
    y, z, counts = triple[0] * scale, triple[1] * scale, triple[2] ** weighted
    others = [y + step * (z - y) for step in (1, 1e-2, 1e-4, -1e-4, -1e-2, -1)]
    assert_supports(case, y, counts / counts.sum(), others)


@cases()
def test_a_tangent_at_ties_and_kinks_lies_below_the_risk(case):
    for y in AWKWARD.values():
        moves = np.vstack([np.eye(len(y)), np.ones(len(y))])
        others = [y + step * move for move in moves for step in (-1, -1e-3, 1e-3, 1)]
        assert_supports(case, y, np.full(len(y), 1 / len(y)), others)


@pytest.mark.parametrize("theta", [1e-2, 1e-4, 1e-6])
def test_a_regret_that_rounds_coarsely_still_gives_tangents_below_the_risk(theta):
    # exp(x) - 1 rounds at the size of 1, however small x is.
    risk = rg.Quadrangle(lambda t: (np.exp(theta * t) - 1) / theta)
    p = np.full(20, 0.05)
    for y, z in np.random.default_rng(0).normal(size=(20, 2, 20)):
        value, slopes = risk.evaluator(p)(y)
        assert value == pytest.approx(entropic(y, p, theta), abs=1e-8)
        assert entropic(z, p, theta) >= value + slopes @ (z - y) - 1e-8


def test_a_tangent_of_a_steep_regret_is_tight_and_below_the_risk():
    risk, p = rg.Quadrangle(lambda t: 1000 * np.maximum(t, 0)), np.full(20, 0.05)
    for y, z in np.random.default_rng(0).normal(size=(20, 2, 20)):
        value, slopes = risk.evaluator(p)(y)
        assert value == pytest.approx(y.max(), abs=1e-8)
        assert z.max() >= value + slopes @ (z - y) - 1e-8


@cases()
def test_gradient_is_the_derivative_where_there_are_no_ties(case):
    rng = np.random.default_rng(0)
    y, p = rng.normal(size=7), rng.dirichlet(np.full(7, 5))
    differences = [case.definition(y + h, p) - case.definition(y - h, p) for h in 1e-5 * np.eye(7)]
    assert case.risk.gradient(y, p) == pytest.approx(np.array(differences) / 2e-5, abs=1e-6)


@cases()
def test_monotone_says_whether_a_higher_loss_can_lower_the_risk(case):
    low, high, p = np.array([-10.0, 10.0]), np.array([0.0, 10.0]), np.full(2, 0.5)
    assert case.risk.monotone == case.monotone
    assert (case.definition(high, p) >= case.definition(low, p)) == case.monotone


def minimum_of_expression(risk, y, p):
    losses = cp.Variable(len(y))
    objective, constraints = risk.expression(losses, p)
    return cp.Problem(cp.Minimize(objective), [losses == y, *constraints]).solve("CLARABEL")


@cases(lambda case: case.risk.expression(cp.Variable(1), np.ones(1)) is not None)
def test_the_minimum_of_the_expression_is_the_risk(case):
    rng = np.random.default_rng(0)
    for y in (AWKWARD["one"], AWKWARD["ties"], rng.normal(size=25)):
        p = rng.dirichlet(np.full(len(y), 5))
        expected = case.definition(y, p)
        assert minimum_of_expression(case.risk, y, p) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("y", "expected"), [([0, 0, 0, 8], 7.2 + 0.2), ([0, 0, 8, 8], 8)])
def test_the_minimum_of_the_expression_is_the_largest_of_finite_mixtures(y, expected):
    risk = rg.MaxSpectral([rg.CVaR(0.5), rg.MeanCVaR(0.75, 0.9)])
    assert minimum_of_expression(risk, np.array(y), np.full(4, 0.25)) == pytest.approx(expected)


@cases(lambda case: case.risk.mixture() is not None)
def test_mixture_lists_the_cvars_of_the_risk(case):
    y, p = np.random.default_rng(0).normal(size=30), np.full(30, 1 / 30)
    assert mixture(y, p, *case.risk.mixture()) == pytest.approx(case.definition(y, p))


@cases(lambda case: isinstance(case.risk, HasHessian))
def test_hessian_is_the_second_derivative(case):
    rng = np.random.default_rng(0)
    y, p, jacobian = rng.normal(size=9), rng.dirichlet(np.ones(9)), rng.normal(size=(9, 3))

    def second(a, b):
        signs = [(i, j) for i in (1, -1) for j in (1, -1)]
        return sum(i * j * case.definition(y + 1e-4 * (i * a + j * b), p) for i, j in signs) / 4e-8

    expected = np.array([[second(a, b) for a in jacobian.T] for b in jacobian.T])
    assert case.risk.hessian(y, p, jacobian) == pytest.approx(expected, abs=1e-6)


@cases(lambda case: case.risk.rescaled(2.0) is not None)
@pytest.mark.parametrize("unit", [1e-6, 3.0, 1e6])
def test_rescaled_is_the_risk_in_another_unit(case, unit):
    z, p = AWKWARD["ties"], np.full(8, 1 / 8)
    expected = case.definition(unit * z, p) / unit
    assert case.risk.rescaled(unit).value(z, p) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kind", [rg.Entropic, rg.ExponentialSpectral, rg.Expectile])
def test_a_single_precision_parameter_does_not_lower_the_precision(kind):
    y, p = AWKWARD["ties"], np.full(8, 1 / 8)
    parameter = np.float32(0.7)
    single, double = kind(parameter), kind(float(parameter))
    assert single.value(y, p) == pytest.approx(double.value(y, p), rel=1e-14)
    assert single.evaluator(p)(y)[0] == pytest.approx(double.value(y, p), rel=1e-14)


def test_only_the_mean_is_neutral():
    neutral = {name for name, case in CASES.items() if case.risk.is_neutral()}
    assert neutral == {"expectation", "cvar-0", "evar-0"}
    assert rg.MeanCVaR(0.9, 0).is_neutral()


def test_tail_share_is_the_part_of_the_sample_that_carries_the_risk():
    y = np.arange(1000.0)
    assert rg.Expectation().tail_share(y) == 1
    assert rg.MeanCVaR(0.9, 0.1).tail_share(y) == pytest.approx(0.1)
    assert rg.MaxSpectral([rg.CVaR(0.5), rg.CVaR(0.9)]).tail_share(y) == pytest.approx(0.1)
    assert rg.Entropic(100).tail_share(y) == pytest.approx(0.001)
    # One over the integral of the squared spectrum, 2 t.
    assert rg.PowerSpectral(2).tail_share(y) == pytest.approx(0.75, rel=1e-5)


def test_an_outlier_that_carries_the_variance_is_a_thin_tail():
    assert rg.MeanVariance(1).tail_share(np.append(np.zeros(999), 1e6)) < 0.005


class WorstPercent(rg.RiskStatistic):
    """CVaR(0.99), without a gradient."""

    def statistic(self, losses, weights):
        return np.quantile(losses, 0.99, weights=weights, method="inverted_cdf")

    def integrand(self, losses, statistic):
        return statistic + 100 * np.maximum(losses - statistic, 0)


def test_a_measure_without_a_gradient_has_its_thin_tail_noticed():
    problem = rg.FiniteProblem(
        lambda x, scenarios: x * np.ravel(scenarios), lambda n, rng: rng.random(n), [1, 2]
    )
    assert WorstPercent().tail_share(np.arange(995.0)) == pytest.approx(10 / 995)
    assert WorstPercent().tail_share(np.ones(10)) == 1
    assert rg.assess(problem, WorstPercent(), 2, random_state=0).n_samples >= 5000
    with pytest.warns(rg.CoverageWarning, match="handful of scenarios"):
        rg.assess(problem, WorstPercent(), 2, n_samples=200, random_state=0)
