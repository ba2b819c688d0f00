"""Branch and bound on a knapsack, against trying every choice."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riskgap.solvers.lp._branching import BranchAndBound


@given(seed=st.integers(0, 2**32), nearness=st.sampled_from([0, 0.02, math.inf]))
def test_the_bound_is_valid_at_every_node_and_ends_at_the_optimum(seed, nearness):
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(1, 9, 7)
    gains = sizes * np.sort(rng.uniform(1, 2, 7))[::-1]
    room = sizes.sum() / 2
    choices = np.array(list(itertools.product((0, 1), repeat=7)))
    optimum = -(choices[choices @ sizes <= room] @ gains).max()

    def relax(lower, upper):
        """Fill what room is left, with the best gain for its size first."""
        left = room - lower @ sizes
        free = (upper - lower) * sizes
        x = lower + np.clip(left - (free.cumsum() - free), 0, free) / sizes
        return (-gains @ x, x) if left >= 0 else None

    tree = BranchAndBound(relax, np.zeros(7), np.ones(7), nearness=nearness)
    while not tree.is_finished():
        if solved := tree.visit():
            bound, x = solved
            fractions = np.abs(x - x.round())
            if fractions.any():
                tree.branch(x, fractions)
            else:
                tree.cutoff = bound
        assert tree.lower_bound() <= optimum + 1e-12
    assert tree.lower_bound() == tree.cutoff == pytest.approx(optimum)


def test_a_point_that_cannot_be_split_still_counts_in_the_bound():
    tree = BranchAndBound(lambda lower, _: (3.0, lower), np.ones(1), np.ones(1))
    tree.branch(tree.visit()[1], np.ones(1))
    assert tree.is_finished() and tree.lower_bound() == 3
