"""The working set of tail scenarios."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import riskgap as rg
from riskgap.solvers.methods._working_set import WorkingSet, tail_probability


@given(seed=st.integers(0, 2**32), level=st.sampled_from([0.5, 0.8, 0.97]))
def test_a_set_that_covers_the_tail_gives_the_risk(seed, level):
    rng, risk = np.random.default_rng(seed), rg.CVaR(level)
    weights, losses = rng.dirichlet(np.ones(40)), rng.integers(12, size=40).astype(float)
    held = WorkingSet(weights, tail_probability(risk))
    assert not held.covers(losses)
    assert held.add_tail(losses) and held.covers(losses) and not held.add_tail(losses)
    assert len(held.scenarios) < 40
    without_others = np.where(held.is_held, losses, -1e3)
    assert risk.value(without_others, weights) == pytest.approx(risk.value(losses, weights))


def test_ties_do_not_make_the_set_grow():
    held = WorkingSet(np.full(8, 1 / 8), tail=0.2)
    held.add(np.array([5, 7]))
    assert held.covers(np.ones(8))


@pytest.mark.parametrize("risk", [rg.Expectation(), rg.MeanCVaR(0.9, 0.5), rg.Entropic(1)])
def test_a_measure_that_weighs_every_loss_has_no_thin_tail(risk):
    assert tail_probability(risk) == 1
