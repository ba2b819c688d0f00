import json
import math
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

import riskgap as rg
from tests.bounds.newsvendor import two_sample

INTERVAL = rg.GapInterval(0.0, 1.23401, 1.0, 0.1, 0.95, -50.0, "MRP", "iid", 200, 1000, 30)


def test_it_is_immutable_and_unpacks():
    low, high = INTERVAL
    assert (low, high) == (0, 1.23401)
    with pytest.raises(FrozenInstanceError):
        INTERVAL.high = 0


def test_the_sentence_rounds_the_bound_up():
    assert str(INTERVAL) == (
        "With 95% confidence, the candidate's risk is at most 1.235 above the best possible "
        "(2.47% of its estimated risk of -50)."
    )


def test_the_sentence_never_claims_certainty():
    assert "With 99.99999% confidence" in str(replace(INTERVAL, confidence_level=0.9999999))


@pytest.mark.parametrize(
    ("high", "risk", "relative"),
    [(2, -50, 0.04), (2, 0, math.inf), (0, 0, 0), (math.inf, math.inf, math.inf)],
)
def test_relative_is_a_share_of_the_size_of_the_risk(high, risk, relative):
    interval = replace(INTERVAL, high=high, candidate_risk=risk)
    assert interval.relative == relative
    assert "inf%" not in str(interval) and "nan" not in str(interval)


def test_a_fitted_interval_describes_its_run_in_plain_values():
    sizes = {"n_samples": 100, "n_fresh": 20_000, "n_replications": 2}
    record = rg.MRP(two_sample(), sampling="lhs", random_state=0, **sizes).fit().interval_.to_dict()
    assert json.loads(json.dumps(record)) == record
    assert record.items() >= (sizes | {"procedure": "MRP", "sampling": "lhs", "notes": []}).items()
    assert record["candidate_risk"] == pytest.approx(2.5, abs=0.01)
    assert record["relative"] == record["high"] / record["candidate_risk"]


def test_an_exact_bound_claims_no_confidence_and_owns_up_to_an_early_stop():
    exact = replace(INTERVAL, sampling="exact")
    assert "exact" in str(exact) and "95%" not in str(exact) + exact._repr_html_()
    assert "early" not in str(exact)
    assert str(replace(exact, solver_slack=1.0)).endswith("may be as small as 0.234.")


def test_a_solve_that_stops_early_leaves_the_gap_between_the_two_ends():
    class Hasty(rg.LinearProblem):
        def solve(self, *args, **options):
            solution = super().solve(*args, **options)
            return replace(solution, lower_bound=solution.value - 0.5, status="time_limit")

    gap = rg.TwoSampleGap(Hasty([[2.0]], bounds=(0, 1)), rg.Expectation(), [1])
    with pytest.warns(rg.ConvergenceWarning):
        interval = rg.ExactBound(gap).fit().interval_
    assert (interval.high, interval.solver_slack) == pytest.approx((2.5, 0.5))


def test_only_a_bound_on_a_table_says_that_it_speaks_of_its_rows():
    rows = np.random.default_rng(0).normal(size=(120, 2))

    def sentence(distribution, X=None):
        gap = rg.TwoSampleGap(rg.Portfolio(distribution), rg.CVaR(0.5), [1, 0])
        return str(
            rg.MRP(gap, n_samples=30, n_fresh=30, n_replications=2, random_state=0).fit(X).interval_
        )

    assert "only of the table's 120 rows" in sentence(rows)
    assert "table" not in sentence(rows, X=rows) + sentence(rg.Discrete(rows))
