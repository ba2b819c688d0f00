"""Risk that lies in scenarios too rare to sample."""

import numpy as np
import pytest
from sklearn.base import clone

import riskgap as rg
from riskgap.cli import main

RARE = 1e-8
RISK = rg.Entropic(1)
# Going uninsured costs 25 once in 1e8 times, and insurance costs 1.
PROBLEM = rg.FiniteProblem(
    lambda insured, s: np.ones(len(s)) if insured else s[:, 0],
    rg.Discrete([0, 25], [1 - RARE, RARE]),
    [False, True],
)
TRUE_GAP = np.log(1 - RARE + RARE * np.exp(25)) - 1


@pytest.mark.parametrize("procedure", ["auto", "mrp", "exact"])
def test_assess_solves_exactly_where_samples_would_miss_the_risk(procedure):
    interval = rg.assess(PROBLEM, RISK, False, procedure=procedure, random_state=0)
    assert interval.high == pytest.approx(TRUE_GAP)
    assert (interval.sampling, interval.standard_error) == ("exact", 0)


@pytest.mark.filterwarnings("ignore:The samples missed")
def test_a_chosen_sample_size_is_kept_and_gets_a_warning():
    with pytest.warns(rg.CoverageWarning, match="handful"):
        interval = rg.assess(PROBLEM, RISK, False, n_samples=500, random_state=0)
    assert interval.sampling == "lhs" and interval.high >= TRUE_GAP * (1 - 1e-9)


@pytest.mark.filterwarnings("ignore:The samples missed")
def test_a_tail_that_samples_can_reach_is_sampled():
    interval = rg.assess(PROBLEM, rg.Entropic(0.01), False, procedure="mrp", random_state=0)
    assert interval.sampling == "lhs"


def test_the_exact_limits_are_the_true_values():
    exact = rg.make_procedure(PROBLEM, RISK, False).fit()
    assert exact.candidate_risk_limits() == pytest.approx((TRUE_GAP + 1, TRUE_GAP + 1))
    assert exact.optimal_value_limits()[0] == pytest.approx(1)
    assert exact.advice().next_step == "candidate"


def test_the_command_covers_the_entropic_gap_of_pgp2(shared_data, tmp_path, capsys):
    (tmp_path / "x.json").write_text("[1.5, 5.5, 5, 4.5]")
    files = ["--candidate", str(tmp_path / "x.json"), "--plot", str(tmp_path / "gap.png")]
    assert main(["assess", str(shared_data / "smps/pgp2"), "--risk", "entropic:0.002", *files]) == 0
    assert "at most 138.4 above" in (out := capsys.readouterr().out) and "Method: exact" in out


def test_an_exact_gap_of_zero_leaves_nothing_to_tighten():
    exact = rg.ExactBound(rg.TwoSampleGap(PROBLEM, RISK, True)).fit()
    assert exact.advice().next_step == "nothing"


@pytest.mark.parametrize("risk", [rg.Expectation(), rg.CVaR(0.9), rg.MeanSemideviation(0.5)])
def test_a_rare_disaster_that_the_samples_miss_gets_a_warning_under_any_measure(risk):
    problem = clone(PROBLEM).set_params(distribution=rg.Discrete([0, 1e9], [1 - RARE, RARE]))
    with pytest.warns(rg.CoverageWarning, match="missed rare, costly scenarios.*Use ExactBound"):
        interval = rg.assess(problem, risk, False, procedure="mrp", guard=False, random_state=0)
    assert interval.estimate < rg.exact_gap(problem, risk, False)


@pytest.mark.parametrize(
    ("risk", "weight"),
    [
        (rg.Expectation(), 1),
        (rg.CVaR(0.9), 10),
        (rg.MeanSemideviation(0.5), 1.5),
        (rg.Expectile(0.9), 9),
        (rg.MaxSpectral([rg.Expectation(), rg.CVaR(0.99)]), 100),
    ],
)
def test_the_samples_hold_a_listed_disaster_with_its_exact_weight(risk, weight):
    problem = clone(PROBLEM).set_params(distribution=rg.Discrete([0, 1e9], [1 - RARE, RARE]))
    interval = rg.assess(problem, risk, False, procedure="mrp", random_state=0)
    gap = weight * 1e9 * RARE - 1
    assert interval.estimate == pytest.approx(gap, rel=1e-5) and interval.high < 1.01 * gap


@pytest.mark.filterwarnings("ignore:The samples missed")
def test_the_guard_adds_the_risk_of_a_disaster_that_needs_many_usual_outcomes_at_once():
    coins = [rg.Discrete([0, 1], [0.75, 0.25])] * 13
    problem = rg.FiniteProblem(lambda x, s: 1e9 * s.all(axis=1), coins, [False])
    interval = rg.assess(problem, rg.Expectation(), False, procedure="mrp", random_state=0)
    assert interval.guard_terms["unseen tail"] == pytest.approx(1e9 / 4**13)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sampling", ["iid", "lhs"])
def test_samples_that_reach_the_whole_support_get_no_warning(sampling):
    problem = clone(PROBLEM).set_params(distribution=rg.Discrete([0, 25], [0.93, 0.07]))
    for seed in range(5):
        assert not rg.assess(
            problem, rg.CVaR(0.9), False, sampling=sampling, random_state=seed
        ).notes
