"""Thinning keeps every weighted sum's mean."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from riskgap.solvers.methods.sddp._thinning import thin


class Dial:
    """A generator whose one draw is set by hand."""

    def __init__(self, draw):
        self.draw = draw

    def random(self):
        return self.draw


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_each_item_is_kept_as_often_as_its_chance_says(seed, count):
    sizes = np.random.default_rng(seed).lognormal(0, 1, 10)
    stood_for = np.zeros(len(sizes))
    times = np.zeros(len(sizes))
    for draw in (np.arange(200) + 0.5) / 200:
        kept, chances = thin(sizes, count, Dial(draw))
        assert len(set(kept)) == min(count, len(sizes))
        stood_for[kept] = chances
        times[kept] += 1 / 200
    np.testing.assert_allclose(times, stood_for, atol=1 / 199)
    assert (np.diff(times[sizes.argsort()]) >= -2 / 199).all()
