"""Every law of scipy is drawn as scipy defines it: under every scheme, and after a pickle."""

import copy
import pickle

import cloudpickle
import numpy as np
import pytest
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete
from sklearn.base import clone

import riskgap as rg
from riskgap.sampling import SCHEMES

TRIPS = {
    "pickle": lambda problem: pickle.loads(pickle.dumps(problem)),
    "cloudpickle": lambda problem: pickle.loads(cloudpickle.dumps(problem)),
    "deepcopy": copy.deepcopy,
    "clone": clone,
}
# scipy builds some laws of local functions. Plain pickle refuses those, and workers get them by
# cloudpickle.
WITHOUT_PICKLE = [trip for trip in TRIPS if trip != "pickle"]
# scipy's own table of valid parameters for each of its families.
SHAPES = {name: shapes for name, shapes in distcont + distdiscrete if isinstance(name, str)}
QUICK = {"lognorm", "vonmises", "wrapcauchy", "poisson_binom", "zipf", "binom", "truncnorm"}
# One quantile of these takes milliseconds or more, so they get few draws.
COSTLY = {"studentized_range": 2, "kstwo": 4, "ksone": 4, "genhyperbolic": 4}
# These wrap or shift their draws, or have a quantile function that fails far out in a tail.
MAY_FALL_BACK = {"vonmises", "vonmises_line", "wrapcauchy", "levy_stable", "norminvgauss"}
MAY_FALL_BACK |= {"zipf", "logser", "betanbinom"}
LEVELS = np.array([0.02, 0.25, 0.5, 0.75, 0.98])
CORRELATED = np.array([[2.0, 0.6], [0.6, 1.0]])


def problem_of(law):
    return rg.LinearProblem(law, bounds=(0, 1))


def assert_survives_every_trip(problem, schemes, n=3, trips=TRIPS):
    expected = {scheme: problem.sample(n, 0, scheme) for scheme in schemes}
    for trip in trips:
        arrived = TRIPS[trip](problem)
        for scheme in schemes:
            assert np.array_equal(arrived.sample(n, 0, scheme), expected[scheme]), (trip, scheme)


def assert_same_law(sample, reference):
    """Compare the shares up to the reference's quantiles, allowing five standard errors."""
    assert sample.shape[1:] == reference.shape[1:]
    for cut in np.quantile(reference, LEVELS, axis=0):
        cut = cut + 1e-9 * np.abs(cut)
        counts = np.array([(values <= cut).sum(axis=0) for values in (sample, reference)])
        # An antithetic pair may be worth one draw. The arcsine steadies the variance.
        sizes = np.array([[len(sample)], [len(reference)]])
        angles = 2 * np.arcsin(np.sqrt(counts / sizes))
        error = np.sqrt(2 / len(sample) + 1 / len(reference))
        assert np.abs(angles[0] - angles[1]).max() <= 5 * error


def classic(name):
    """Return the family's law in two columns, with a loc and a scale of their own."""
    family = getattr(stats, name)
    if isinstance(family, stats.rv_discrete):
        return family(*SHAPES[name], loc=[3, -2])
    return family(*SHAPES[name], loc=[3, -2e6], scale=[0.01, 1e6])


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in SHAPES]
)
def test_a_classic_law_is_drawn_as_its_rvs_draws(name):
    law = classic(name)
    problem = problem_of(law)
    if name in COSTLY:
        points = law.cdf(problem.sample(COSTLY[name], 0, "lhs"))
        strata = np.sort(np.floor(points * len(points)), axis=0)
        assert (strata == np.arange(len(points))[:, None]).all()
        assert_survives_every_trip(problem, ["iid"], n=1, trips=["pickle"])
        return
    family = type(law.dist)
    searches = family._ppf in (stats.rv_continuous._ppf, stats.rv_discrete._ppf)
    n = 24 if searches else 1024
    reference = law.rvs(size=(4 * n, 2), random_state=1)
    for scheme in SCHEMES:
        assert_same_law(problem.sample(n, 0, scheme), reference)
    assert_survives_every_trip(problem, ["iid"] if searches else ["iid", "lhs"], n=2)
    assert name in MAY_FALL_BACK or not problem.law().notes("lhs")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_circular_law_stays_on_the_circle_of_its_rvs(scheme):
    sample = problem_of(stats.vonmises(2, loc=3)).sample(1000, 0, scheme)
    assert np.abs(sample).max() <= np.pi
    assert stats.circmean(sample) == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize(
    "law",
    [
        stats.gamma([0.5, 20]),
        stats.truncnorm([-1, 2], 3, 5, [1, 2]),
        stats.binom([3, 40], [0.5, 0.1], 2),
        stats.poisson_binom([0.1, 0.5, 0.9]),
        stats.poisson_binom(p=[[0.1, 0.5, 0.9], [0.9, 0.9, 0.8]]),
        stats.vonmises([1, 9], loc=0.01),
    ],
    ids=lambda law: law.dist.name,
)
def test_shape_parameters_that_are_vectors_give_columns(law):
    problem = problem_of(law)
    reference = law.rvs(size=(1024, np.size(law.median())), random_state=1)
    for scheme in SCHEMES:
        assert_same_law(problem.sample(128, 0, scheme), reference)
    assert_survives_every_trip(problem, ["iid", "sobol"])


RANDOM_VARIABLES = {
    "Normal": lambda: stats.Normal(mu=[5, -1e6], sigma=[2, 1e5]),
    "standard Normal": lambda: stats.Normal(),
    "Uniform": lambda: stats.Uniform(a=[1, 2], b=7),
    "Logistic": lambda: 3 * stats.Logistic() + 1,
    "Binomial": lambda: stats.Binomial(n=[4, 30], p=0.3),
    "shifted": lambda: 1 - 2 * stats.Normal(mu=5, sigma=2),
    "exp": lambda: stats.exp(stats.Normal(mu=1, sigma=0.5)),
    "log": lambda: stats.log(stats.Uniform(a=1, b=9)),
    "abs": lambda: abs(stats.Normal(mu=1, sigma=2)),
    "square": lambda: stats.Normal(mu=1, sigma=2) ** 2,
    "truncated": lambda: stats.truncate(stats.Normal(mu=5, sigma=2), 4, 9),
    "order statistic": lambda: stats.order_statistic(stats.Normal(mu=5, sigma=2), r=4, n=5),
    "Mixture": lambda: stats.Mixture(
        [stats.Normal(mu=-3, sigma=1), stats.Normal(mu=4, sigma=2)], weights=[0.2, 0.8]
    ),
    "made continuous": lambda: stats.make_distribution(stats.gamma)(a=[2, 5]),
    "made discrete": lambda: stats.make_distribution(stats.poisson)(mu=4),
}


@pytest.mark.parametrize("name", RANDOM_VARIABLES)
def test_a_random_variable_is_drawn_as_its_sample_draws(name):
    if name in ("Logistic", "Binomial", "made discrete") and not hasattr(stats, "Logistic"):
        pytest.skip("This scipy has no such law.")
    law = RANDOM_VARIABLES[name]()
    problem = problem_of(law)
    reference = law.sample(2048, rng=np.random.default_rng(1)).reshape(2048, -1)
    for scheme in SCHEMES:
        assert_same_law(problem.sample(512, 0, scheme), reference)
    local = name in ("exp", "log", "square") or name.startswith("made")
    assert_survives_every_trip(problem, ["lhs"], trips=WITHOUT_PICKLE if local else TRIPS)


MULTIVARIATE = {
    "multivariate_normal": ([1, 2], CORRELATED),
    "multivariate_t": ([1, 2], CORRELATED, 3),
    "matrix_normal": (np.eye(2), CORRELATED, CORRELATED),
    "matrix_t": (np.eye(2), CORRELATED, CORRELATED, 5),
    "dirichlet": ([1, 2, 3],),
    "wishart": (4, CORRELATED),
    "invwishart": (4, CORRELATED),
    "multinomial": (6, [0.2, 0.3, 0.5]),
    "multivariate_hypergeom": ([5, 8, 3], 6),
    "ortho_group": (3,),
    "special_ortho_group": (3,),
    "uniform_direction": (3,),
    "vonmises_fisher": ([0.6, 0.8], 3),
    "random_table": ([4, 6], [3, 7]),
    "normal_inverse_gamma": (5, 1, 3, 2),
}


@pytest.mark.parametrize("name", [name for name in MULTIVARIATE if hasattr(stats, name)])
def test_a_multivariate_law_is_drawn_as_its_rvs_draws_or_the_scheme_is_refused(name):
    law = getattr(stats, name)(*MULTIVARIATE[name])
    problem = problem_of(law)
    drawn = law.rvs(size=2048, random_state=1)
    reference = np.column_stack(drawn) if isinstance(drawn, tuple) else drawn.reshape(2048, -1)
    schemes = list(SCHEMES) if name == "multivariate_normal" else ["iid"]
    for scheme in schemes:
        sample = problem.sample(1024, 0, scheme)
        assert_same_law(sample, reference)
        # The product of two columns shows their dependence.
        assert_same_law(sample[:, :1] * sample[:, -1:], reference[:, :1] * reference[:, -1:])
    for scheme in SCHEMES.keys() - schemes:
        with pytest.raises(rg.InputError, match="Use sampling='iid'"):
            problem.sample(4, 0, scheme)
    local = name in ("multinomial", "multivariate_hypergeom", "random_table")
    assert_survives_every_trip(problem, schemes, trips=WITHOUT_PICKLE if local else TRIPS)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.multinomial([3, 50], [0.5, 0.5]), "pass a list"),
        (stats.multivariate_hypergeom([[5, 8], [1, 9]], 4), "pass a list"),
        (stats.normal_inverse_gamma([0, 9], 1, 3, 2), "pass a list"),
        (stats.random_correlation([0.5, 1.5]), "wrap it in a function"),
        (stats.unitary_group(2), "real numbers"),
        (stats.dirichlet_multinomial([1, 2], 3), "distribution must be"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_multivariate_law_that_gives_no_rows_of_real_scenarios_is_refused(law, message):
    with pytest.raises(rg.InputError, match=message):
        problem_of(law).sample(2, 0)
