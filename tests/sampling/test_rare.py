"""Rare listed outcomes are drawn on purpose, and the weights keep the law."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import riskgap as rg
from riskgap.sampling import Streams, as_distribution, find_rare_outcomes


def weighted_samples(law, n, count, sampling="iid", survey=None):
    law = as_distribution(law)
    rare = find_rare_outcomes(law, n, survey)
    streams = Streams(0)
    samples = [rare.sample(law, streams.next("replication", n), sampling) for _ in range(count)]
    return np.array(samples), rare.weights(n)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(-12, -4), min_size=1, max_size=4), st.integers(64, 400))
def test_each_rare_column_of_a_product_has_its_exact_mean(exponents, n):
    chances = 10.0 ** np.array(exponents)
    [sample], weights = weighted_samples([stats.bernoulli(p) for p in chances], n, 1)
    assert len(sample) == n and weights.min() > 0
    assert weights.sum() == pytest.approx(1, abs=1e-14)
    assert weights @ sample == pytest.approx(chances, rel=1e-3, abs=0)


@pytest.mark.parametrize("sampling", ["iid", "lhs", "sobol", "antithetic"])
def test_the_weighted_law_is_the_given_one_also_where_marked_outcomes_meet(sampling):
    laws = [stats.bernoulli(0.02), stats.uniform(), rg.Discrete([0, 1, 9], [0.5, 0.47, 0.03])]
    samples, weights = weighted_samples(laws, 32, 400, sampling)
    first, level, last = np.moveaxis(samples, 2, 0)
    facts = [(first, 0.02), (last, 0.74), (first * (last == 9), 6e-4), (level * last, 0.37)]
    for values, mean in facts:
        estimates = values @ weights
        assert abs(estimates.mean() - mean) <= 4 * estimates.std() / 20 + 1e-12


def test_more_rare_outcomes_than_rows_share_them_without_bias():
    rng = np.random.default_rng(0)
    values = np.append(0, 1e9 * rng.random(500))
    chances = np.append(1, 1e-9 * rng.random(500))
    chances /= chances.sum()
    samples, weights = weighted_samples(rg.Discrete(values, chances), 64, 200)
    estimates = samples[:, :, 0] @ weights
    assert abs(estimates.mean() - chances @ values) <= 4 * estimates.std() / 200**0.5
    assert estimates.std() < chances @ values


def test_a_survey_finds_the_disaster_among_outcomes_that_look_alike():
    def survey(scenarios):
        return 1e9 * (scenarios == 1234)

    [sample], weights = weighted_samples(np.arange(5000.0), 64, 1, survey=survey)
    assert weights @ survey(sample[:, 0]) == pytest.approx(1e9 / 5000)


def test_a_count_of_rare_events_is_a_list_too():
    [sample], weights = weighted_samples([stats.poisson(1e-6), stats.norm()], 64, 1)
    assert weights @ sample[:, 0] == pytest.approx(1e-6)


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.poisson(5), stats.bernoulli(0.2), np.arange(5000.0)]
)
def test_a_law_without_an_outcome_that_stands_out_is_left_alone(law):
    assert find_rare_outcomes(as_distribution(law), 64) is None
