"""`assess_losses` is `MRP` on numbers from elsewhere."""

import numpy as np
import pandas as pd
import pytest

import riskgap as rg

PROBLEM, TAIL = rg.datasets.make_newsvendor(), rg.CVaR(0.9)


def run_and_numbers(risk, **options):
    """Return a fitted MRP, and what a user with another solver would hold of its samples."""
    sizes = {"n_samples": 300, "n_fresh": 3000, "n_replications": 6, "random_state": 0}
    run = rg.make_procedure(PROBLEM, risk, [2.0], sampling="iid", **sizes, **options).fit()
    return run, {
        "fresh": run._progress.schedule.fresh_losses,
        "losses": np.array([each.losses for each in run.estimates_]),
        "lower_bounds": np.array([each.solution.lower_bound for each in run.estimates_]),
        "solution_losses": np.array([each.solution.losses for each in run.estimates_]),
    }


@pytest.fixture
def numbers():
    return run_and_numbers(TAIL)[1]


@pytest.mark.parametrize("guard", [True, False])
@pytest.mark.parametrize("risk", [rg.Expectation(), TAIL, rg.Entropic(0.1), rg.Expectile(0.8)])
def test_it_agrees_with_mrp_on_the_same_numbers(risk, guard):
    run, numbers = run_and_numbers(risk, guard=guard)
    if isinstance(risk, rg.CoherentRisk):
        with pytest.raises(rg.InputError, match=r"minimise risk.worst_case\(fresh\)"):
            rg.assess_losses(risk, **numbers, solved_risk=risk)
        numbers["solved_risk"] = risk.worst_case(numbers["fresh"])
    interval = rg.assess_losses(risk, **numbers, guard=guard)
    for name in ("high", "estimate", "standard_error", "guard", "candidate_risk", "n_fresh"):
        assert getattr(interval, name) == pytest.approx(getattr(run.interval_, name), rel=1e-12)


def test_without_the_solutions_the_guard_takes_the_candidates_own_spread(numbers):
    del numbers["solution_losses"]
    values = TAIL.fit(numbers["fresh"]).transform(numbers["losses"].ravel()).reshape(6, -1)
    differences = values - numbers["lower_bounds"][:, None]
    interval = rg.assess_losses(TAIL, **numbers)
    assert interval.estimate == pytest.approx(differences.mean())
    extreme = np.abs(differences - differences.mean()).max()
    assert interval.guard_terms["extreme scenario"] == pytest.approx(3 * extreme / 1800)


def test_a_candidate_that_wins_every_sample_still_gets_a_margin():
    losses = np.random.default_rng(0).normal(size=(6, 200))
    job = (rg.Expectation(), losses[0], losses[1:], losses[1:].mean(axis=1))
    assert rg.assess_losses(*job, solution_losses=losses[1:]).high > 3 * 2 / 1000


def test_labels_decide(numbers):
    names = list("abcdef")
    labelled = {
        "fresh": pd.Series(numbers["fresh"]),
        "losses": pd.DataFrame(numbers["losses"], names),
        "lower_bounds": pd.Series(numbers["lower_bounds"], names)[::-1],
        "solution_losses": pd.DataFrame(numbers["solution_losses"], names).iloc[::-1, ::-1],
    }
    expected = rg.assess_losses(TAIL, **numbers).high
    assert rg.assess_losses(TAIL, **labelled).high == pytest.approx(expected, rel=1e-12)
    labelled["lower_bounds"].index = list("uvwxyz")
    with pytest.raises(rg.InputError, match="by label"):
        rg.assess_losses(TAIL, **labelled)


@pytest.mark.parametrize(
    ("name", "change", "error", "message"),
    [
        ("lower_bounds", lambda z: z + 0.1, rg.SolverError, "Replication 0.*its solution"),
        ("lower_bounds", lambda z: z * np.nan, rg.InputError, "lower_bounds contains NaN"),
        ("losses", np.transpose, rg.InputError, "Transpose losses"),
        ("losses", lambda y: y[0], rg.InputError, r"shape \(k, n\)"),
        ("losses", lambda y: y[[0, 1, 2, 3, 4, 4]], rg.InputError, "not independent"),
        ("solution_losses", lambda y: y[:, 1:], rg.InputError, "the shape of losses"),
    ],
)
def test_numbers_that_support_no_bound_are_refused(numbers, name, change, error, message):
    with pytest.raises(error, match=message):
        rg.assess_losses(TAIL, **numbers | {name: change(numbers[name])})


def test_a_fresh_sample_that_pools_the_replications_is_refused():
    rng = np.random.default_rng(0)
    losses = rng.normal(size=(6, 500))
    with pytest.raises(rg.InputError, match="not independent"):
        rg.assess_losses(TAIL, rng.permutation(losses.ravel()), losses, np.zeros(6))


def test_it_has_the_warnings_of_mrp(numbers):
    with pytest.warns(rg.ConvergenceWarning, match="6 of 6 solves stopped"):
        rg.assess_losses(TAIL, **numbers | {"lower_bounds": numbers["lower_bounds"] - 1})
    claims = 1 + np.random.default_rng(0).pareto(1.2, (11, 10_000))
    with pytest.warns(rg.CoverageWarning, match="looks infinite"):
        rg.assess_losses(TAIL, claims[0], claims[1:], np.full(10, 8.0))
    with pytest.warns(rg.CoverageWarning, match="handful of scenarios"):
        rg.assess_losses(TAIL, numbers["fresh"], numbers["losses"][:, :50], np.full(6, -30))
