"""Names, candidates and bad input."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import riskgap as rg

RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0.01, 0.05, (60, 3)), columns=[*"bca"])
RISK = rg.CVaR(0.8)
SHORTFALL = {"c": [1], "q": [3], "T": [[1]], "W": [[1]], "h": [0], "random": [("h", 0)]}


def shortfall(**changes):
    return rg.TwoStageProblem([10.0, 20.0], **{**SHORTFALL, **changes})


def test_column_names_reach_the_solution_whatever_the_order_of_the_scenarios():
    problem = rg.Portfolio(RETURNS)
    plain = rg.Portfolio(RETURNS.to_numpy()).solve(RISK, RETURNS.to_numpy())
    series = problem.solve(RISK, RETURNS[[*"abc"]]).to_series()
    assert list(series.index) == [*"bca"]
    np.testing.assert_allclose(series, plain.x)


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_a_candidate_is_matched_by_name(form):
    x = rg.Portfolio(RETURNS).check_candidate(form({"a": 0.5, "b": 0.2, "c": 0.3}))
    assert x.tolist() == [0.2, 0.3, 0.5]


def test_a_series_without_names_counts_by_position():
    assert rg.Portfolio(RETURNS).check_candidate(pd.Series([0.2, 0.3, 0.5])).tolist() == [
        0.2,
        0.3,
        0.5,
    ]


def test_the_weights_of_a_skfolio_model_work_as_a_candidate():
    skfolio = pytest.importorskip("skfolio")
    from skfolio.optimization import MeanRisk

    model = MeanRisk(risk_measure=skfolio.RiskMeasure.CVAR, cvar_beta=0.8).fit(RETURNS)
    assert rg.exact_gap(rg.Portfolio(RETURNS), RISK, model.weights_) < 1e-6


@pytest.mark.parametrize(
    ("candidate", "message"),
    [
        ({"a": 0.5, "b": 0.25}, "'budget' by 0.25"),
        ({"a": 0.5, "b": 0.5, "c": 0, "Cash": 1}, "unknown 'Cash'"),
        ([0.5, 0.5], r"shape \(3,\)"),
        ([0.5, np.nan, 0.5], "NaN"),
        ([0.5, 0.4, 0.0], "'budget' by 0.1"),
        ([0.6, -0.1, 0.5], "lower bound of c"),
        ([0.1, 0.1, 0.8], r"A_ub\[0\]"),
    ],
)
def test_a_bad_candidate_is_refused_with_its_cause(candidate, message):
    with pytest.raises(rg.InputError, match=message):
        rg.Portfolio(RETURNS, A_ub=[[0, 0, 1]], b_ub=[0.7]).check_candidate(candidate)


def test_constraints_and_integers_are_named():
    problem = shortfall(
        A_ub=[[1]], b_ub=[5], constraint_names=["room"], integrality=1, variable_names=["n"]
    )
    with pytest.raises(rg.InfeasibleError, match="constraint room"):
        problem.check_candidate([6])
    with pytest.raises(rg.InfeasibleError, match="integrality of n"):
        problem.check_candidate([2.5])


def test_infeasible_and_unbounded_recourse_name_the_scenario():
    def model(x, scenarios):
        y = cp.Variable(len(scenarios))
        return x[0] + 3 * y, [x[0] + y >= scenarios[:, 0], y <= 1]

    for problem in (shortfall(recourse_bounds=(0, 1)), rg.ConvexProblem(model, [1.0], 1)):
        with pytest.raises(rg.InfeasibleError, match=r"scenario 2, \[20\]"):
            problem.losses([10], [9.0, 11.0, 20.0, 10.0])
    with pytest.raises(rg.UnboundedError, match=r"scenario.*\[-2\]"):
        shortfall(random=[("q", 0)]).losses([1], [1.0, -2.0])


@pytest.mark.slow
@pytest.mark.parametrize("risk", [RISK, rg.Entropic(1), rg.PowerSpectral(2)])
@pytest.mark.parametrize("solver", ["auto", "direct"])
def test_infeasible_and_unbounded_problems_are_told_apart(risk, solver):
    costs = np.random.default_rng(0).uniform(1, 2, (20, 1))
    infeasible = [
        rg.LinearProblem(costs, A_ub=[[1]], b_ub=[-1]),
        rg.LinearProblem(costs, A_eq=[[2]], b_eq=[1], integrality=1),
        shortfall(bounds=(0, 0.1), recourse_bounds=(0, 0.1)),
        rg.ConvexProblem(lambda x, s: (s @ x, [x >= 1, x <= 0]), costs, 1),
    ]
    unbounded = [
        rg.LinearProblem(costs, sense="max"),
        rg.LinearProblem(costs, sense="max", integrality=1),
        shortfall(c=[-1]),
        rg.ConvexProblem(lambda x, s: (s @ x, []), costs, 1),
    ]
    for problems, error in ((infeasible, rg.InfeasibleError), (unbounded, rg.UnboundedError)):
        for problem in problems:
            with pytest.raises(error):
                problem.set_params(solver=solver).solve(risk, costs)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"T": [[1, 2]]}, r"T must have shape \(1, 1\)"),
        ({"W": sparse.csr_array([[np.nan]])}, "W contains NaN"),
        ({"random": [("h", 3)]}, "no place in h"),
        ({"random": [("rhs", 0)]}, "must be one of"),
        ({"random": [("h", 0), ("h", 0)]}, "set twice"),
        ({"random": [("h", 0), ("q", 0)]}, "places 2 columns"),
        ({"random": []}, "random must list"),
        ({"row_sense": ">"}, "row_sense"),
        ({"sense": "maximum"}, "sense must be one of"),
        ({"A_ub": [[1]]}, "given together"),
        ({"bounds": (2, 1)}, "infeasible"),
        ({"bounds": [(0, 1), (0, 1)]}, "pair"),
        ({"integrality": 2}, "0 or 1"),
    ],
)
def test_a_bad_two_stage_model_is_refused_with_its_cause(changes, message):
    with pytest.raises(rg.InputError, match=message):
        shortfall(**changes).solve(RISK, [10.0])


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ([[np.inf, 0, 0]], "infinite"),
        ([], "empty"),
        ([[1, 2]], r"shape \(n, 3\)"),
        ([["a"] * 3], "real numbers"),
    ],
)
def test_bad_scenarios_are_refused_with_their_cause(scenarios, message):
    with pytest.raises(rg.InputError, match=message):
        rg.Portfolio(RETURNS).solve(RISK, scenarios)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x, s: s @ x, "must return"),
        (lambda x, s: (cp.sum(s @ x), []), "one loss a scenario"),
        (lambda x, s: (-cp.abs(s @ x), []), "must be convex"),
        (lambda x, s: (s @ x, [cp.abs(x) >= 1]), "constraint 0 is not"),
    ],
)
def test_a_bad_cvxpy_model_is_refused_with_its_cause(model, message):
    with pytest.raises(rg.InputError, match=message):
        rg.ConvexProblem(model, [1.0, 2.0], 1).solve(RISK, [1.0, 2.0])


def test_a_finite_problem_checks_its_candidate_and_its_losses():
    problem = rg.FiniteProblem(lambda x, s: s[:1, 0], [1.0], np.arange(0, 1, 0.1))
    assert problem.check_candidate(0.3) == problem.alternatives[3]
    with pytest.raises(rg.InfeasibleError, match="not among"):
        problem.check_candidate(0.35)
    with pytest.raises(rg.InputError, match="1 values for 2 scenarios"):
        problem.losses(0.3, [1.0, 2.0])


def test_an_entry_can_be_shifted_scaled_and_shared():
    random = [rg.RandomEntry("h", 0, 0, factor=2, shift=1), rg.RandomEntry("offset", None, 0)]
    assert shortfall(random=random).losses([1], [10.0]).tolist() == [1 + 3 * 20 + 10]


def test_changing_a_parameter_takes_effect():
    problem = shortfall()
    assert problem.losses([0], [1.0]) == [3]
    assert problem.set_params(q=[4]).losses([0], [1.0]) == [4]
