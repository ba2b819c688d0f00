"""Each tuned method for linear losses, alone, at a size where it has to screen."""

import cvxpy as cp
import numpy as np
import pytest

import riskgap as rg
from riskgap.solvers import _dispatch
from tests.solvers.truth import MEASURES, assert_solves, optimum

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:cvxpy")


@pytest.fixture
def no_fallback(monkeypatch):
    tuned = [m for m in _dispatch.METHODS if m.name in ("cvar-dual", "newton", "spectral-dual")]
    monkeypatch.setattr(_dispatch, "METHODS", tuned)


def returns(seed, n, d=8):
    rng = np.random.default_rng(seed)
    return 0.01 * (rng.standard_t(4, (n, d)) + rng.standard_t(4, (n, 1)) + rng.uniform(0, 0.3, d))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("name", "n"),
    [
        ("cvar", 1500),
        ("mean-cvar", 1000),
        ("spectral", 1000),
        ("entropic", 1000),
        ("variance", 1000),
        ("exponential", 60),
        ("power", 60),
    ],
)
def test_the_tuned_method_needs_no_fallback(no_fallback, name, n, seed):
    sample = returns(seed, n)
    sample = sample[np.random.default_rng(seed).integers(n, size=n)]  # With repeated rows.
    x = cp.Variable(8)
    truth = optimum(name, -100 * sample @ x, [x >= 0, x <= 0.4, cp.sum(x) == 1])
    problem = rg.Portfolio(sample, bounds=(0, 0.4))
    assert_solves(problem, MEASURES[name][0](0.01), sample, truth, 0.01, start=np.eye(8)[0])


@pytest.mark.parametrize(
    "risk",
    [
        rg.ExponentialSpectral(10),
        rg.PowerSpectral(3),
        # Its slope has a dip, so a swap can gain less in the middle than at either end.
        rg.ContinuousSpectral(lambda t: 1 + 4 * (2 * t - 1) ** 3 / 4),
        rg.ContinuousSpectral(lambda t: np.where(t < 0.5, 0.5, 1.5)),
    ],
)
def test_a_spectrum_on_many_scenarios_agrees_with_plain_cuts(risk):
    sample = returns(0, 3000)
    tuned = rg.Portfolio(sample).solve(risk, sample)
    cuts = rg.Portfolio(sample, solver="cuts").solve(risk, sample)
    assert max(tuned.lower_bound, cuts.lower_bound) <= min(tuned.value, cuts.value) + 1e-12
    assert tuned.lower_bound == pytest.approx(cuts.value, rel=1e-6)


def test_a_spectrum_is_solved_without_an_n_by_n_model(monkeypatch):
    sample = returns(0, 20_000)
    monkeypatch.setattr(rg.limits, "MAX_MODEL_NONZEROS", len(sample))
    solution = rg.Portfolio(sample).solve(rg.ExponentialSpectral(10), sample)
    weights = np.diff(np.expm1(10 * np.linspace(0, 1, len(sample) + 1))) / np.expm1(10)
    assert solution.lower_bound == pytest.approx(np.sort(-sample @ solution.x) @ weights, rel=1e-6)


def test_a_large_spectrum_is_certified_without_handing_over_to_cuts(no_fallback):
    problem = rg.datasets.make_gaussian_portfolio(20)
    solution = problem.solve(rg.ExponentialSpectral(10), problem.sample(100_000, random_state=1))
    assert solution.lower_bound == pytest.approx(solution.value, rel=2e-7)


@pytest.mark.parametrize("risk", [rg.CVaR(0.9), rg.Entropic(20), rg.ExponentialSpectral(5)])
def test_a_large_sample_of_few_rows_has_the_optimum_of_their_weighted_table(risk):
    rng = np.random.default_rng(0)
    table, chosen = rng.normal(0.01, 0.05, (30, 4)), rng.integers(30, size=25_000)
    truth = rg.Portfolio(table, solver="direct").solve(risk, table, np.bincount(chosen))
    solution = rg.Portfolio(table).solve(risk, table[chosen])
    assert solution.lower_bound == pytest.approx(truth.value, abs=1e-7)
    np.testing.assert_allclose(solution.losses, -table[chosen] @ solution.x, atol=1e-12)
