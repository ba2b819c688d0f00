"""Each scheme has the structure it claims, and every point is uniform on its own."""

import copy

import numpy as np
import pytest
from scipy import stats

import riskgap as rg
from riskgap.sampling import SCHEMES, Streams, as_distribution

CUBE = as_distribution([stats.uniform()] * 3)


def cells(points, count):
    return np.floor(points * count).astype(int)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_row_is_uniform_on_the_cube_across_streams(scheme):
    streams = Streams(0)
    samples = np.array([CUBE.sample_stream(streams.next("run", 5), scheme) for _ in range(400)])
    for points in samples.transpose(1, 0, 2):
        assert stats.kstest(points, "uniform").pvalue.min() > 1e-4
        assert (
            stats.chisquare(np.bincount(cells(points, 3) @ [1, 3, 9], minlength=27)).pvalue > 1e-4
        )
        # Replications are independent: one says nothing of the next.
        assert np.abs(np.corrcoef(points[:-1].T, points[1:].T)[:3, 3:]).max() < 4 / np.sqrt(400)


@pytest.mark.parametrize(("scheme", "n"), [("lhs", 37), ("sobol", 64)])
def test_each_column_has_one_point_in_each_stratum(scheme, n):
    points = CUBE.sample(n, np.random.default_rng(0), scheme)
    assert (np.sort(cells(points, n), axis=0) == np.arange(n)[:, None]).all()


@pytest.mark.parametrize(("n", "dimension"), [(1, 2), (500, 1), (37, 9)])
def test_a_latin_hypercube_has_scipys_points(n, dimension):
    seed = int.from_bytes(np.random.default_rng(0).bytes(16))
    expected = stats.qmc.LatinHypercube(dimension, rng=seed).random(n)
    assert np.array_equal(SCHEMES["lhs"](n, dimension, np.random.default_rng(0)), expected)


def test_sobol_points_fill_a_square_grid_too():
    points = CUBE.sample(64, np.random.default_rng(0), "sobol")
    assert len(np.unique(cells(points[:, :2], 8), axis=0)) == 64


def test_antithetic_rows_mirror_each_other_in_pairs():
    law = as_distribution([stats.uniform(), stats.multivariate_normal([1, 2], [[2, 1], [1, 2]])])
    points = law.sample(7, np.random.default_rng(0), "antithetic")
    assert points[0:6:2] + points[1::2] == pytest.approx(np.tile([1, 2, 4], (3, 1)))
    assert len(np.unique(points[:, 0])) == 7


def test_a_latin_hypercube_draws_each_outcome_in_proportion():
    sample = rg.Discrete([1, 2, 3], [0.1, 0.6, 0.3]).sample(50, np.random.default_rng(0), "lhs")
    assert np.unique(sample, return_counts=True)[1].tolist() == [5, 30, 15]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_scheme_follows_the_state_of_any_generator(scheme):
    # A jumped generator has an arbitrary seed sequence, and a keyed one has none.
    for bits in (lambda: np.random.PCG64(0).jumped(), lambda: np.random.Philox(key=1)):
        rng, twin = np.random.Generator(bits()), np.random.Generator(bits())
        first = CUBE.sample(4, rng, scheme)
        assert np.array_equal(first, CUBE.sample(4, twin, scheme))
        assert not np.isin(first, CUBE.sample(4, copy.deepcopy(rng), scheme)).any()


def test_the_ends_of_the_unit_interval_give_finite_scenarios(monkeypatch):
    monkeypatch.setitem(SCHEMES, "lhs", lambda n, dimension, rng: np.array([[0.0], [1.0]]))
    rng = np.random.default_rng(0)
    assert np.isfinite(as_distribution(stats.norm()).sample(2, rng, "lhs")).all()
    assert rg.Discrete(range(10), [0.1] * 10).sample(2, rng, "lhs").tolist() == [[0], [9]]


def test_an_unknown_scheme_is_refused_with_the_choices():
    with pytest.raises(rg.InputError, match="'iid', 'lhs', 'sobol', 'antithetic', got 'qmc'"):
        CUBE.sample(4, np.random.default_rng(0), "qmc")


def test_sobol_refuses_more_columns_than_it_reaches():
    with pytest.raises(rg.InputError, match="use 'lhs'"):
        as_distribution(stats.norm(np.zeros(30_000))).sample(2, np.random.default_rng(0), "sobol")
