"""The law that is drawn is the law that was given: in any units, by any scheme, in any worker."""

import copy
import pickle
import random
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from sklearn.mixture import GaussianMixture

import riskgap as rg
from riskgap.sampling import SCHEMES, as_distribution

CORRELATION = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])
UNITS = np.array([1e-3, 5e8, 1e-2])
COVARIANCE = CORRELATION * np.outer(UNITS, UNITS)


def problem_of(law):
    return rg.LinearProblem(law, bounds=(0, 1))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    exponents=st.lists(st.integers(-9, 12), min_size=2, max_size=6),
    rank=st.integers(1, 6),
    seed=st.integers(0, 100),
)
def test_a_normal_vector_has_its_covariance_in_any_units(exponents, rank, seed):
    units = 10.0 ** np.array(exponents)
    loadings = np.random.default_rng(seed).normal(size=(rank, len(units)))
    covariance = loadings.T @ loadings
    law = stats.multivariate_normal(None, covariance * np.outer(units, units), allow_singular=True)
    # The map from standard normals is linear, so unit vectors show all of it.
    factor = as_distribution(law).from_uniforms(special.ndtr(np.eye(len(units)))) / units
    assert factor.T @ factor == pytest.approx(covariance, abs=1e-10)


def mixture():
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(3), CORRELATION, 50_000)
    return GaussianMixture(reg_covar=0, init_params="random").fit(rows * UNITS)


@pytest.mark.parametrize(
    ("make", "inflation"),
    [
        (lambda: stats.multivariate_normal(None, COVARIANCE, allow_singular=True), 1),
        (lambda: stats.multivariate_t(None, COVARIANCE, df=12, allow_singular=True), 1.2),
        (lambda: stats.multivariate_t(None, COVARIANCE, df=np.inf, allow_singular=True), 1),
        (mixture, 1),
    ],
)
def test_rates_keep_their_spread_beside_an_amount_of_money(make, inflation):
    sample = problem_of(make()).sample(50_000, 0) / UNITS
    assert np.cov(sample.T) == pytest.approx(inflation * CORRELATION, abs=0.05)


def test_a_normal_column_without_variance_is_constant():
    law = stats.multivariate_normal([1, 2], np.diag([0, 4]), allow_singular=True)
    sample = problem_of(law).sample(1024, 0, "sobol")
    assert (sample[:, 0] == 1).all()
    assert sample[:, 1].std() == pytest.approx(2, rel=0.01)


def test_a_covariance_that_only_its_units_make_look_valid_is_refused():
    impossible = np.array([[1, 0, 1.5], [0, 1, 0], [1.5, 0, 1]]) * np.outer(UNITS, UNITS)
    with pytest.raises(rg.InputError, match="not positive semidefinite"):
        as_distribution(stats.multivariate_normal(None, impossible, allow_singular=True))


class Outages(stats.rv_continuous):
    """Uniform on (0, 1) by its formulas, while a share of its draws are 50."""

    def _argcheck(self, share):
        return share >= 0

    def _cdf(self, x, share):
        return x

    def _ppf(self, q, share):
        return q

    def _rvs(self, share, size=None, random_state=None):
        return np.where(random_state.random(size) < share, 50, random_state.random(size))


@pytest.mark.parametrize("scheme", [scheme for scheme in SCHEMES if scheme != "iid"])
def test_a_quantile_function_that_misses_rare_draws_is_not_used(scheme):
    law = as_distribution([Outages(a=0, b=1, name="outages")(0.002), stats.uniform()])
    sample = law.sample(2**16, np.random.default_rng(0), scheme)
    assert (sample[:, 0] == 50).mean() == pytest.approx(0.002, rel=0.4)
    assert sample[:, 1].mean() == pytest.approx(0.5, abs=1e-6)  # Its neighbour keeps the scheme.
    assert "outages were drawn independently" in law.notes(scheme)[0]
    assert law.notes("iid") == []


def test_a_quantile_function_that_fits_the_draws_is_used():
    law = as_distribution(Outages(a=0, b=1)(0))
    sample = law.sample(50, np.random.default_rng(0), "lhs")
    assert np.array_equal(np.sort(np.floor(50 * sample[:, 0])), np.arange(50))


def test_a_poisson_binomial_that_was_pickled_by_scipy_alone_is_repaired():
    damaged = stats.poisson_binom([0.1, 0.5, 0.9])
    damaged.dist = copy.deepcopy(damaged.dist)
    values, probabilities = problem_of(damaged).support()
    assert values.ravel().tolist() == [0, 1, 2, 3]
    assert probabilities == pytest.approx([0.045, 0.455, 0.455, 0.045])


def test_a_law_inside_a_function_keeps_its_parameters_on_the_way_to_a_worker():
    normal = stats.Normal(mu=5, sigma=2)
    count = stats.poisson_binom([0.9, 0.9])
    problem = problem_of(lambda n, rng: normal.sample(n, rng=rng) + count.rvs(n, random_state=rng))
    arrived = pickle.loads(cloudpickle.dumps(problem))
    arrived.check_law(problem.law_fingerprint())
    assert arrived.sample(10_000, 0).mean() == pytest.approx(6.8, abs=0.1)


class Forgetful:
    """A sampler that loses its scale in a pickle."""

    scale = 1e-9

    def __call__(self, n, rng):
        return np.column_stack([rng.normal(1e9, 1e8, n), rng.normal(0, self.scale, n)])

    def __getstate__(self):
        return {}


def forgetful():
    sampler = Forgetful()
    sampler.scale = 2e-9
    return sampler


@pytest.mark.parametrize("law", [forgetful(), [stats.norm(), forgetful(), [1.0, 2.0]]])
def test_a_copy_that_draws_another_law_is_refused(law):
    problem = problem_of(law)
    problem.check_law(problem.law_fingerprint())
    with pytest.raises(rg.InputError, match="A worker draws other scenarios"):
        copy.deepcopy(problem).check_law(problem.law_fingerprint())


def test_a_fingerprint_leaves_the_users_streams_alone():
    def state():
        return pickle.dumps((np.random.get_state(), random.getstate(), own.bit_generator.state))  # noqa: NPY002

    def from_globals(n, rng):
        return np.random.random(n) < 1e-9 * random.random()  # noqa: NPY002

    own = np.random.default_rng(0)
    seeded = stats.norm()
    seeded.random_state = own
    before = state()
    assert problem_of(from_globals).law_fingerprint() is None
    assert problem_of(seeded).law_fingerprint() is not None
    assert problem_of(seeded).law().notes("lhs") == []
    assert state() == before


@pytest.mark.slow
def test_a_run_refuses_workers_that_read_another_value_from_a_module(tmp_path):
    (tmp_path / "market.py").write_text(
        "SPREAD = 1\ndef draw(n, rng):\n    return rng.normal(0, SPREAD, n)\n"
    )
    code = (
        "import market, riskgap as rg\n"
        "market.SPREAD = 5\n"
        "problem = rg.LinearProblem(market.draw, bounds=(0, 1))\n"
        "rg.assess(problem, rg.CVaR(0.9), [1], n_jobs=2, random_state=0)\n"
    )
    (tmp_path / "run.py").write_text(code)
    done = subprocess.run(
        [sys.executable, tmp_path / "run.py"], capture_output=True, text=True, timeout=120
    )
    assert "InputError: A worker draws other scenarios" in done.stderr


def test_a_bound_says_that_a_law_was_drawn_outside_its_scheme():
    problem = problem_of(stats.vonmises(2, loc=3))
    options = {"n_samples": 50, "n_replications": 3, "sampling": "lhs", "random_state": 0}
    notes = rg.assess(problem, rg.Expectation(), [1], **options).notes
    assert any("vonmises were drawn independently" in note for note in notes)
