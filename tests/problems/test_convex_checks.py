"""What a cvxpy model accepts as feasible, and the scales at which it solves."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import riskgap as rg

SAMPLE = np.linspace(1.0, 3.0, 30)[:, None]


@pytest.mark.parametrize("atom", [cp.inv_pos, lambda t: t**3, lambda t: cp.quad_over_lin(1, t)])
def test_a_candidate_outside_a_functions_domain_is_refused(atom):
    problem = rg.ConvexProblem(lambda x, s: (atom(x[0]) + s[:, 0] * x[0], []), SAMPLE, 1)
    with pytest.raises(rg.InfeasibleError, match="domain"):
        problem.check_candidate([-1])


def test_an_optimum_on_the_edge_of_a_domain_is_found():
    problem = rg.ConvexProblem(lambda x, s: (x[0] ** 1.5 + s[:, 0] * x[0], []), SAMPLE, 1)
    assert problem.check_candidate([-1e-10]) == 0
    assert problem.solve(rg.CVaR(0.5), SAMPLE).value == pytest.approx(0, abs=1e-7)


def test_a_large_row_of_a_constraint_lends_no_slack_to_a_small_one():
    problem = rg.ConvexProblem(lambda x, s: (s[:, 0] * x[1], [x <= np.array([1e9, 1])]), SAMPLE, 2)
    with pytest.raises(rg.InfeasibleError, match="by 499"):
        problem.check_candidate([0, 500])


def test_a_row_against_zero_is_judged_by_its_terms():
    problem = rg.ConvexProblem(lambda x, s: (s[:, 0] * x[1], [x[0] - x[1] == 0]), SAMPLE, 2)
    problem.check_candidate([1e7, 1e7 + 1e-3])
    with pytest.raises(rg.InfeasibleError):
        problem.check_candidate([1e7, 1e7 + 1e3])


def test_a_constraint_on_the_decision_holds_in_every_scenario():
    problem = rg.ConvexProblem(lambda x, s: (s[:, 0] * x[0], [x[0] >= s[:, 0]]), SAMPLE, 1)
    with pytest.raises(rg.InfeasibleError, match="constraint 0"):
        problem.losses([2.99], SAMPLE)


@pytest.mark.parametrize("scale", [1e3, 1e6])
def test_a_quadratic_loss_solves_on_large_data(scale):
    sample = scale * SAMPLE
    problem = rg.ConvexProblem(lambda x, s: (cp.square(x[0] - s[:, 0]), []), sample, 1)
    solution = problem.solve(rg.Expectation(), sample)
    assert (1 - 1e-5) * sample.var() <= solution.lower_bound <= sample.var()


def test_a_loose_conic_tolerance_leaves_the_losses_exact():
    def model(x, scenarios):
        y = cp.Variable(len(scenarios))
        return x[0] + 3 * y, [y >= 0, x[0] + y >= scenarios[:, 0]]

    loose = {"tol_feas": 0.1, "tol_gap_abs": 0.1, "tol_gap_rel": 0.1}
    losses = rg.ConvexProblem(model, SAMPLE, 1, solver_params=loose).losses([2], SAMPLE)
    assert losses == pytest.approx(2 + 3 * np.maximum(SAMPLE[:, 0] - 2, 0))


def test_a_parameter_without_a_value_is_named():
    price = cp.Parameter(name="price")
    problem = rg.ConvexProblem(lambda x, s: (cp.abs(x[0] - price * s[:, 0]), []), SAMPLE, 1)
    with pytest.raises(rg.InputError, match="price has no value"):
        problem.losses([1], SAMPLE)


def shared_recourse(x, scenarios):
    y = cp.Variable()
    return x[0] + y + 0 * scenarios[:, 0], [y >= scenarios[:, 0] - x[0]]


def centred(x, scenarios):
    return x[0] * (scenarios[:, 0] - scenarios.mean()), []


@pytest.mark.parametrize("model", [shared_recourse, centred])
def test_a_model_that_links_its_scenarios_is_refused(model):
    with pytest.raises(rg.InputError, match="links its scenarios"):
        rg.assess(rg.ConvexProblem(model, stats.uniform(1, 2), 1), rg.CVaR(0.5), [1.0])


def test_rounded_weights_are_moved_with_a_note_unless_that_breaks_another_constraint():
    def portfolio(cap):
        def model(x, returns):
            return -returns @ x, [cp.sum(x) == 1, x >= 0, cp.norm(x) <= cap]

        return rg.ConvexProblem(model, np.eye(3), 3)

    assert portfolio(1).check_candidate([0.33] * 3) == pytest.approx([1 / 3] * 3)
    assert len(portfolio(1).candidate_notes([0.33] * 3)) == 1
    assert portfolio(1).candidate_notes([0.5, 0.25, 0.25]) == []
    with pytest.raises(rg.InfeasibleError, match="constraint 0"):
        portfolio(0.575).check_candidate([0.33] * 3)
