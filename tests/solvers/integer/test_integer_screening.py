"""A MIP of the tail's scenarios, against the MIP of all."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import riskgap as rg
from riskgap.solvers import _dispatch, limit_work
from riskgap.solvers.methods.integer import _screening
from tests.solvers.integer.models import random_case, true_losses, true_optimum


@settings(max_examples=settings().max_examples // 4)
@given(
    seed=st.integers(0, 2**32),
    risk=st.sampled_from([rg.CVaR(0.8), rg.Spectral([0.75, 0.9], [0.5, 0.5])]),
    work_limit=st.sampled_from([None, None, 1e-2]),
    has_start=st.booleans(),
    integer=st.sampled_from(["y", "y", ""]),
    complete=st.booleans(),
    parts=st.sampled_from(["h,T,c", "q,h", "W,T"]),
    decades=st.sampled_from([0, 4]),
)
def test_screening_agrees_with_the_direct_model(seed, risk, work_limit, has_start, **shape):
    rng = np.random.default_rng(seed)
    case = random_case(rng, n=12, **shape)
    problem = case.problem.set_params(integrality=[1, 0, 0])
    arguments = (risk, case.scenarios, case.weights, [1, 0.3, 0.2] if has_start else None)

    def screen():
        with (
            patch.object(_dispatch, "METHODS", (_screening.IntegerScreening(),)),
            patch.object(_screening, "_MIN_SCENARIOS", 1),
            limit_work(work_limit),
        ):
            return problem.set_params(solver="auto").solve(*arguments)

    try:
        direct = problem.set_params(solver="direct").solve(*arguments)
    except rg.InfeasibleError:
        assert not shape["complete"] and true_optimum(case, risk) == np.inf
        with pytest.raises(rg.InfeasibleError):
            screen()
        return
    solution = screen()
    error = 1e-5 * case.scale
    assert solution.lower_bound <= direct.value + error
    assert (solution.losses >= true_losses(case, solution.x) - error).all()
    if work_limit is None:
        assert solution.lower_bound == pytest.approx(direct.lower_bound, abs=5 * error)
        assert solution.value == pytest.approx(direct.value, abs=5 * error)
