"""Focused points stand for the uniform law under their weights."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from riskgap.sampling import Focus, uniforms

DIRECTION = np.array([0.0, -0.6, 0.8])


def focus_on_top_tenth(unit=1.0):
    points = uniforms("sobol", 2048, 3, np.random.default_rng(0))
    losses = unit * np.exp(3 * special.ndtri(points) @ DIRECTION)
    return Focus.learn(points, losses, 1.0 * (losses > np.quantile(losses, 0.9)))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_it_finds_the_direction_of_a_heavy_tailed_loss_and_crowds_into_its_tail(unit):
    focus = focus_on_top_tenth(unit)
    assert focus.direction == pytest.approx(DIRECTION, abs=0.01) and focus.explained > 0.99
    scores = special.ndtri(focus.points(256, np.random.default_rng(1))) @ DIRECTION
    in_tail = scores > special.ndtri(0.9)
    assert in_tail.mean() > 0.6
    assert focus.weights(256) @ in_tail == pytest.approx(0.1, abs=0.002)


@pytest.mark.parametrize("n", [2, 13, 16])
def test_the_weighted_probability_of_a_box_is_unbiased_even_in_tiny_samples(n):
    focus = focus_on_top_tenth()
    rng = np.random.default_rng(2)
    corners = np.array([[0.5, 1, 1], [1, 0.1, 1], [1, 1, 0.3], [0.8, 0.6, 0.9]])
    found = np.array(
        [
            focus.weights(n) @ (focus.points(n, rng)[:, None] < corners).all(axis=2)
            for _ in range(400)
        ]
    )
    errors = found.mean(axis=0) - corners.prod(axis=1)
    assert (np.abs(errors) < 4 * found.std(axis=0) / 20).all()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 300), st.integers(1, 5), st.integers(1, 100), st.booleans())
def test_any_fit_gives_positive_weights_that_sum_to_one(m, dimension, n, constant):
    rng = np.random.default_rng(m)
    losses = np.ones(m) if constant else rng.standard_cauchy(m)
    focus = Focus.learn(rng.random((m, dimension)), losses, 1.0 * (losses > 3))
    weights = focus.weights(n)
    points = focus.points(n, rng)
    assert weights.sum() == pytest.approx(1) and 0 < weights.min() <= weights.max() <= 4.001 / n
    assert points.shape == (n, dimension) and 0 < points.min() <= points.max() < 1
