"""Probabilities as pandas users hold them: labels decide, and they never become outcomes."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

import riskgap as rg
from riskgap.cli import main
from riskgap.sampling import as_distribution

pytestmark = pytest.mark.filterwarnings("error::riskgap.RiskGapWarning")

ASSETS = ["bond", "stock", "gold"]
RETURNS = np.random.default_rng(0).normal(0.04, 0.1, (8, 3)).round(3)
TABLE = pd.DataFrame(RETURNS, list("abcdefgh"), ASSETS)
CHANCE = pd.Series([0.3, 0.2, 0.15, 0.1, 0.1, 0.05, 0.05, 0.05], TABLE.index)
SORTED = TABLE.sort_values("stock")
RISK = rg.CVaR(0.8)
EQUAL = np.full(3, 1 / 3)
GAP_OF_EQUAL = 0.0471844


def gap(problem):
    return rg.exact_gap(problem, RISK, EQUAL)


@pytest.mark.parametrize("chance", [CHANCE, CHANCE.to_frame()])
def test_a_sorted_table_keeps_its_probabilities(chance):
    assert gap(rg.Portfolio(rg.Discrete(SORTED, chance))) == pytest.approx(GAP_OF_EQUAL, abs=1e-7)
    assert rg.Portfolio(SORTED).solve(RISK, SORTED, chance).value == pytest.approx(0.00698225)


@given(st.permutations(range(8)), st.booleans())
def test_the_order_of_labelled_weights_does_not_matter(order, numbered):
    losses, chance = TABLE["stock"], CHANCE
    if numbered:
        losses, chance = losses.reset_index(drop=True), chance.reset_index(drop=True)
    right = rg.CVaR(0.6).fit(RETURNS[:, 1], sample_weight=CHANCE.to_numpy()).risk_
    for sample, weights in ((losses.iloc[order], chance), (losses, chance.iloc[order])):
        fitted = rg.CVaR(0.6).fit(sample, sample_weight=weights)
        assert fitted.risk_ == pytest.approx(right)
        assert fitted.score(sample, sample_weight=weights) == pytest.approx(right)


def test_labels_that_do_not_match_are_refused_and_default_ones_are_positions():
    with pytest.raises(rg.InputError, match="no label 'a'.*to_numpy"):
        rg.Discrete(TABLE, CHANCE.rename({"a": "z"}))
    assert_allclose(rg.Discrete(SORTED, CHANCE.reset_index(drop=True)).probabilities, CHANCE)


def test_probabilities_may_be_labelled_by_the_outcomes():
    chance = pd.Series({40: 0.5, 10: 0.2, 20: 0.3})
    assert_allclose(rg.Discrete([10, 20, 40], chance).probabilities, [0.2, 0.3, 0.5])


def test_a_benchmark_is_matched_to_the_rows_of_a_law():
    problem = rg.Portfolio(rg.Discrete(SORTED, CHANCE), benchmark=TABLE["gold"].rename("index"))
    assert_allclose(problem.losses([0, 0, 1], problem.support()[0]), 0, atol=1e-15)


@pytest.fixture(params=["frame", "file"])
def portfolio(request, tmp_path):
    def from_file(table):
        table.to_csv(tmp_path / "table.csv", index=False)
        return rg.read_table(tmp_path / "table.csv", "returns")

    return rg.Portfolio if request.param == "frame" else from_file


@pytest.mark.parametrize("name", ["Probability", "Pr", "p", "Prob.", "weight", "scenario_prob"])
def test_a_column_of_probabilities_weighs_the_rows(portfolio, name):
    problem = portfolio(SORTED.assign(**{name: CHANCE}))
    assert problem.names() == ASSETS
    assert gap(problem) == pytest.approx(GAP_OF_EQUAL, abs=1e-7)


@pytest.mark.parametrize(
    "column", [{"kans": CHANCE}, {"q": 1 / 8}, {"Probability": 100 * CHANCE}, {"p": CHANCE * 0.99}]
)
def test_a_column_that_may_be_probabilities_is_refused(portfolio, column):
    with pytest.raises(rg.InputError, match="sum to 1"):
        portfolio(TABLE.assign(**column)).names()


@pytest.mark.parametrize("column", [{"cash": 1 / 8}, {"PR": RETURNS[::-1, 0]}, {"fund": 0.01}])
def test_an_asset_that_resembles_probabilities_is_kept(portfolio, column):
    assert portfolio(TABLE.assign(**column)).names() == [*ASSETS, *column]


@pytest.mark.parametrize("unit", [1, 100])
def test_probabilities_beside_percentages_may_be_in_either_unit(tmp_path, unit):
    (100 * TABLE).assign(p=unit * CHANCE).to_csv(tmp_path / "table.csv", index=False)
    problem = rg.read_table(tmp_path / "table.csv", "returns", percent=True)
    assert gap(problem) == pytest.approx(GAP_OF_EQUAL, abs=1e-7)


def test_solve_takes_the_column_of_probabilities_as_its_weights():
    table = SORTED.assign(p=CHANCE)
    assert rg.Portfolio(table).solve(RISK, table).value == pytest.approx(0.00698225)


def test_a_law_that_kept_its_column_of_probabilities_is_no_portfolio():
    table = TABLE.assign(p=CHANCE)
    with pytest.raises(rg.InputError, match="'p' holds probabilities"):
        rg.Portfolio(rg.Discrete(table, table["p"])).names()


def test_the_command_weighs_the_rows_and_holds_none_out(tmp_path, capsys):
    TABLE.assign(p=CHANCE).to_csv(tmp_path / "table.csv", index=False)
    (tmp_path / "equal.json").write_text(str(EQUAL.tolist()))
    words = ["assess", str(tmp_path / "table.csv"), "--table", "returns", "--risk", "cvar:0.8"]
    assert main([*words, "--json", "--candidate", str(tmp_path / "equal.json")]) == 0
    assert "0.047184" in capsys.readouterr().out
    assert main([*words, "--holdout", "50%"]) == 2
    assert "probabilities" in capsys.readouterr().err


def test_value_counts_is_the_law_that_it_states():
    counts = pd.Series([10, 10, 20, 40]).value_counts(normalize=True)
    stock = rg.TwoStageProblem(counts, c=[1], q=[3], T=[[1]], W=[[1]], h=[0], random=[("h", 0)])
    assert rg.exact_gap(stock, rg.Expectation(), [10]) == pytest.approx(5)
    outcomes, chances = as_distribution([counts, counts]).support()
    assert len(outcomes) == 9 and chances @ outcomes == pytest.approx([20, 20])
    joint = as_distribution(pd.DataFrame({"a": [1, 1, 2], "b": 5}).value_counts(normalize=True))
    assert joint.names == ["a", "b"] and joint.probabilities == pytest.approx([2 / 3, 1 / 3])


@pytest.mark.parametrize(
    "series",
    [
        pd.Series([10, 10, 20]).value_counts(),
        pd.Series([0, 1, 1, 2]).value_counts().sort_index(),
        pd.Series({10: 0.75, 20: 0.25}),
        pd.Series([10, 20, 40]).value_counts(normalize=True).round(3),
        pd.Series([10, 10, 20]).value_counts().to_frame(),
        pd.DataFrame({"demand": [10, 10, 20]}).groupby("demand").size(),
    ],
)
def test_other_frequencies_get_a_warning(series):
    with pytest.warns(rg.RiskGapWarning, match="frequencies of its labels"):
        as_distribution(series)


DEMAND = pd.DataFrame({"demand": [10, 20, 40], "prob": [0.7, 0.2, 0.1]})


def stock_gap(law):
    """Return the gap of a stock of 20, which is 1 under the probabilities of `DEMAND`."""
    stock = rg.FiniteProblem(lambda x, s: x + 3 * np.maximum(s[:, 0] - x, 0), law, [10, 20, 40])
    return rg.exact_gap(stock, rg.Expectation(), 20)


@pytest.mark.parametrize(
    "law",
    [
        DEMAND.assign(prob=[70, 20, 10]),
        DEMAND.assign(prob=[0.07, 0.02, 0.01]),
        DEMAND[["demand"]].assign(weight=[70, 20, 10]),
        rg.Discrete(DEMAND),
    ],
)
def test_probabilities_that_do_not_weigh_the_rows_get_a_warning(law):
    with pytest.warns(rg.RiskGapWarning, match="drawn as equally likely"):
        stock_gap(law)


def test_probabilities_that_are_used_or_are_a_random_quantity_get_none():
    assert stock_gap(DEMAND) == stock_gap(rg.Discrete(DEMAND, DEMAND["prob"])) == pytest.approx(1)
    assert stock_gap(DEMAND[["demand"]].assign(default_probability=[0.1, 0.2, 0.3])) == 0


def test_observed_counts_are_outcomes():
    assert as_distribution(pd.Series([3, 9, 4], name="count")).values.sum() == 16


@pytest.mark.parametrize("n", [3, 7, 300, 30_000])
@pytest.mark.parametrize("form", [".6f", ".8f", ".6g"])
def test_rounded_probabilities_are_accepted(n, form):
    law = rg.Discrete(np.arange(n), [float(format(1 / n, form))] * n)
    assert_allclose(law.probabilities, 1 / n)


def test_a_lost_outcome_is_not_taken_for_rounding():
    for chances in ([0.5, 0.4999], np.random.default_rng(0).dirichlet(np.ones(30_000)) * 0.999):
        with pytest.raises(rg.InputError, match="sum to 1"):
            rg.Discrete(np.arange(len(chances)), chances)


@pytest.mark.parametrize("is_requested", [True, False])
def test_neg_score_passes_routed_weights_on(is_requested):
    losses = np.random.default_rng(0).normal(size=60)
    options = {"cv": 3, "params": {"sample_weight": 1 + 4.0 * (losses > 1)}}
    with sklearn.config_context(enable_metadata_routing=True):
        risk = rg.CVaR(0.5).set_fit_request(sample_weight=True)
        risk.set_score_request(sample_weight=is_requested)
        scores = cross_val_score(risk, losses, scoring=rg.neg_score, **options)
        assert_allclose(scores, -cross_val_score(risk, losses, **options))
