"""Labelled arguments are matched by name, and prices are not taken for returns in silence."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import riskgap as rg

pytestmark = pytest.mark.filterwarnings("error::riskgap.RiskGapWarning")

NAMES = ["b", "c", "a"]
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0.01, 0.05, (60, 3)), columns=NAMES)
MATRIX = pd.DataFrame([[1.0, 2, 3], [4, 5, 6]], index=["top", "low"], columns=NAMES)
LIMITS = pd.Series({"top": 7.0, "low": 8.0})
BOUNDS = pd.DataFrame({"lower": [0, 0.1, 0.2], "upper": [0.7, 0.8, 0.9]}, index=NAMES)
SHUFFLED = MATRIX[["a", "b", "c"]]


@given(st.permutations(NAMES), st.permutations(NAMES), st.permutations(list(MATRIX.index)))
def test_the_order_of_labels_does_not_change_the_feasible_set(columns, others, rows):
    region = rg.LinearProblem(
        RETURNS,
        A_ub=MATRIX[columns],
        b_ub=LIMITS[rows],
        A_eq=-MATRIX[others],
        b_eq=dict(-LIMITS[rows]),
        bounds=BOUNDS.loc[others],
        integrality=pd.Series({"b": 1, "c": 0, "a": 0})[columns],
    ).feasible_set()
    assert_array_equal(region.matrix.toarray(), np.vstack([MATRIX, -MATRIX]))
    assert region.row_upper.tolist() == [7, 8, -7, -8]
    assert region.lower.tolist() == [0, 0.1, 0.2]
    assert region.integer.tolist() == [True, False, False]


@pytest.mark.parametrize(
    "matrix",
    [
        SHUFFLED,
        [SHUFFLED.loc["top"], SHUFFLED.loc["low"]],
        [SHUFFLED.loc["top"], [4, 5, 6]],
        SHUFFLED.to_dict("records"),
        SHUFFLED.to_dict("index"),
        pd.DataFrame(MATRIX.to_numpy()),
        sparse.dok_array(MATRIX.to_numpy()),
    ],
    ids=["frame", "series", "mixed", "mappings", "named rows", "no labels", "dictionary of keys"],
)
def test_every_form_of_a_matrix_is_matched(matrix):
    region = rg.Portfolio(RETURNS, A_ub=matrix, b_ub=LIMITS, budget=None).feasible_set()
    assert_array_equal(region.matrix.toarray(), MATRIX)


def test_an_asset_that_a_labelled_row_excludes_is_not_bought():
    best = RETURNS.mean().idxmax()
    row = pd.Series(RETURNS.columns == best, index=NAMES, dtype=float).sort_index()
    weights = rg.Portfolio(RETURNS, A_ub=row, b_ub=0).solve(rg.Expectation(), RETURNS).to_series()
    assert weights.idxmax() == RETURNS.mean().drop(best).idxmax()
    assert weights[best] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize(
    "form",
    [
        lambda table: table.T,
        lambda table: {name: tuple(pair) for name, pair in table.iterrows()},
        lambda table: table.apply(tuple, axis=1),
        lambda table: (table["lower"], dict(table["upper"])),
    ],
    ids=["across", "mapping", "series of pairs", "two sides"],
)
def test_every_form_of_bounds_is_matched(form, size):
    table = BOUNDS[:size]
    region = rg.Portfolio(RETURNS[table.index], bounds=form(table[::-1])).feasible_set()
    assert_array_equal(np.column_stack([region.lower, region.upper]), table)


def test_one_side_of_the_bounds_may_be_labelled():
    region = rg.Portfolio(RETURNS, bounds=(None, BOUNDS["upper"][::-1])).feasible_set()
    assert region.lower.tolist() == [-np.inf] * 3
    assert region.upper.tolist() == [0.7, 0.8, 0.9]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A_ub": MATRIX[["a", "b"]], "b_ub": LIMITS}, "columns of A_ub .*missing 'c'"),
        ({"A_eq": MATRIX.rename(columns={"a": "z"}), "b_eq": [1, 2]}, "A_eq .*unknown 'z'"),
        ({"A_ub": MATRIX, "b_ub": {"top": 1, "mid": 2}}, "b_ub .*row labels of A_ub: unknown"),
        ({"bounds": {"a": (0, 1)}}, "bounds .*missing 'b', 'c'"),
        ({"bounds": BOUNDS[:1]}, "bounds .*missing 'c', 'a'"),
        ({"bounds": BOUNDS["upper"][:2]}, "pair for each name"),
        ({"integrality": {"a": 1, "b": 0, "d": 0}}, "integrality .*unknown 'd'; missing 'c'"),
        ({"variable_names": ["a", "b", "c"]}, "another order"),
    ],
)
def test_a_wrong_label_is_named(arguments, message):
    with pytest.raises(rg.InputError, match=message):
        rg.LinearProblem(RETURNS, **arguments).feasible_set()


def test_without_names_labels_count_by_position_and_must_agree():
    problem = rg.Portfolio(RETURNS.to_numpy(), A_ub=MATRIX, b_ub=LIMITS, bounds=BOUNDS)
    assert_array_equal(problem.feasible_set().matrix.toarray()[:2], MATRIX)
    with pytest.raises(rg.InputError, match="no names that say which order"):
        problem.set_params(A_ub=SHUFFLED).feasible_set()


@pytest.mark.parametrize("names", [None, ["oil", "gas"]])
def test_both_stages_of_a_two_stage_problem_are_matched(names):
    costs = pd.Series({"oil": 1.0, "gas": 2.0})
    problem = rg.TwoStageProblem(
        [[10.0]],
        c=costs[::-1] if names else costs,
        q={"buy": 3.0, "hire": 5.0},
        h={"heat": 0.0, "power": 8.0},
        T=pd.DataFrame({"gas": {"power": 2, "heat": 0}, "oil": {"power": 0, "heat": 1}}),
        W={"power": {"hire": 1, "buy": 0}, "heat": {"hire": 0, "buy": 1}},
        row_sense={"power": ">=", "heat": "=="},
        recourse_bounds={"hire": (7, None), "buy": (0, None)},
        bounds={"gas": (0, 1), "oil": (0, 4)},
        random=[("h", 0)],
        variable_names=names,
    )
    # Heat lacks 10 - 4, and power lacks 8 - 2 but must hire 7.
    assert_allclose(problem.losses([4, 1], [[10.0]]), [4 + 2 + 3 * 6 + 5 * 7])
    assert problem.feasible_set().upper.tolist() == [4, 1]


@pytest.mark.parametrize("turn", [lambda frame: frame, lambda frame: frame.T])
def test_a_frame_of_one_column_or_row_is_a_candidate(turn):
    frame = pd.DataFrame({"weight": {"a": 0.5, "b": 0.2, "c": 0.3}})
    assert rg.Portfolio(RETURNS).check_candidate(turn(frame)).tolist() == [0.2, 0.3, 0.5]


def test_a_labelled_alternative_is_found_by_its_labels():
    alternatives = [pd.Series({"a": 1, "b": 2}), pd.Series({"a": 2, "b": 1})]
    problem = rg.FiniteProblem(lambda x, s: x["a"] * s[:, 0], [1.0], alternatives)
    assert problem.check_candidate(pd.Series({"b": 1, "a": 2})) is alternatives[1]
    with pytest.raises(rg.InfeasibleError):
        problem.check_candidate(pd.Series({"a": 1, "z": 2}))


def test_a_simulator_gets_the_sample_with_its_repeats():
    seen = []

    def loss(x, scenarios):
        seen.append(scenarios[:, 0].tolist())
        return scenarios[:, 0]

    rg.FiniteProblem(loss, [1.0], [0]).solve(rg.Expectation(), [2.0, 1.0, 2.0])
    assert seen == [[2, 1, 2]]


PRICES = 100 * (1 + RETURNS).cumprod()


@pytest.mark.parametrize(
    ("distribution", "scenarios"),
    [
        (PRICES, PRICES),
        (PRICES[:3], PRICES[:3]),
        (PRICES / 1e4, PRICES / 1e4),
        (RETURNS + 1, RETURNS + 1),
        (RETURNS.assign(c=PRICES["c"]), RETURNS),
        (RETURNS, PRICES),
    ],
    ids=["prices", "three rows", "pennies", "gross returns", "one column", "only the sample"],
)
def test_prices_given_as_returns_get_one_warning(distribution, scenarios):
    with pytest.warns(rg.RiskGapWarning, match="look like prices.*pct_change") as caught:
        rg.Portfolio(distribution).solve(rg.Expectation(), scenarios)
    assert len(caught) == 1


def test_cash_and_lucky_draws_are_not_taken_for_prices():
    with_cash = RETURNS.assign(cash=np.linspace(0.001, 0.002, 60))
    assert rg.Portfolio(with_cash).solve(rg.CVaR(0.9), with_cash).to_series().idxmax() == "cash"
    assert rg.Portfolio([stats.norm()]).losses([1], [1.5, 2.0]).tolist() == [-1.5, -2]
