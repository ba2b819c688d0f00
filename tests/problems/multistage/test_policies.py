"""Users' own policies, simulations, and the checks of a problem's arguments."""

import re

import numpy as np
import pytest

import riskgap as rg
from tests.multistage_truth import reservoir, spend_at_once


def test_a_function_is_priced_by_the_problem():
    # 30 are bought at first, 100 and 50 unserved in a dry stage, and nothing in a wet one.
    losses = reservoir(prices=(50, 60, 80)).losses(spend_at_once, [[0, 150], [150, 100]])
    assert losses == pytest.approx([30 * 50 + 100 * 60 + 50 * 500, 30 * 50 + 50 * 80])


def test_a_function_sees_neither_the_future_nor_other_paths():
    stages_seen = []

    def prying(stage, previous, observed):
        assert previous.base is None and observed.base is None
        assert observed.shape == (1 if stage else 0,)
        stages_seen.append(stage)
        decision = spend_at_once(stage, previous, observed)
        previous[:] = observed[:] = 1e6
        return decision

    problem = reservoir()
    paths = problem.sample(50, random_state=0)
    assert problem.losses(prying, paths) == pytest.approx(problem.losses(spend_at_once, paths))
    # Every earlier decision was taken before the last stage showed any value.
    before_last = stages_seen[: stages_seen.index(4)]
    assert before_last == sorted(before_last)
    assert before_last.count(3) >= len(np.unique(paths[:, :3], axis=0))


def test_a_function_that_keeps_notes_is_refused():
    calls = []

    def forgetful(stage, previous, observed):
        calls.append(stage)
        return spend_at_once(stage, previous, observed) + len(calls) * np.array([0, -1, 1, 0, 1])

    with pytest.raises(rg.InputError, match="two different decisions"):
        reservoir().simulate(forgetful, 5, random_state=0)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (
            [1, 0, 0, 0, 0],
            rg.InfeasibleError,
            r"stage 2, after observing \[.*constraint water by 1",
        ),
        ([0, 0, 0, 200, 0], rg.InfeasibleError, "stage 2.*upper bound of thermal"),
        ([np.nan, 0, 0, 0, 0], rg.InputError, "stage 2"),
    ],
)
def test_each_decision_is_checked(change, error, message):
    def cheating(stage, previous, observed):
        return np.add(spend_at_once(stage, previous, observed), change if stage == 2 else 0)

    with pytest.raises(error, match=message):
        reservoir().simulate(cheating, 5, random_state=0)


def test_a_function_may_answer_by_name():
    def named(stage, previous, observed):
        names = ["volume", "hydro", "spill", "thermal", "unserved"]
        return dict(sorted(zip(names, spend_at_once(stage, previous, observed), strict=True)))

    simulation = reservoir().simulate(named, 7, random_state=0)
    assert simulation.losses == pytest.approx(reservoir().losses(spend_at_once, simulation.paths))
    assert simulation.to_frame().loc[(3, 2), "hydro"] == simulation.decisions[2][3, 1]


def test_a_policy_says_where_it_does_not_apply():
    problem = reservoir(prices=(50, 60, 80))
    policy = problem.train(rg.MeanSemideviation(0.5))
    with pytest.raises(rg.InputError, match=r"no decision for the values \[7\] in stage 2"):
        problem.losses(policy, [[0, 7]])
    with pytest.raises(rg.InputError, match="another problem"):
        reservoir().simulate(policy, 1)
    with pytest.raises(rg.InputError, match="first_stage"):
        problem.simulate(policy.x, 1)


FIRST = rg.Stage(q=[1])
ROW = {"q": [1], "W": [[1]], "h": [0]}


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ([FIRST], "two or more"),
        ([rg.Stage([1, 2], **ROW, random=[("h", 0)]), FIRST], "before anything random"),
        ([rg.Stage(**ROW, T=[[1]]), FIRST], "Stage 0: .*no T"),
        ([FIRST, rg.Stage(**ROW, T=[[1, 1]])], r"Stage 1: T must have shape \(1, 1\)"),
        ([FIRST, rg.Stage([1, 2], **ROW)], "Stage 1: random places 0 columns"),
        ([FIRST, rg.Stage(**ROW, random=[("h", 0)])], "distribution has 0"),
        ([FIRST, rg.Stage(q=[1], W=[[1]])], "W and h"),
        ([rg.Stage(q=1), FIRST], "q must be a vector"),
    ],
)
def test_a_malformed_stage_is_named(stages, message):
    with pytest.raises(rg.InputError, match=message):
        rg.MultistageProblem(stages).train(rg.Expectation())


def test_a_problem_without_randomness_is_a_linear_program():
    problem = rg.MultistageProblem([FIRST, rg.Stage(q=[2], T=[[1]], W=[[1]], h=[3])])
    for solver in ("auto", "cuts"):
        assert rg.exact_gap(problem.set_params(solver=solver), rg.CVaR(0.5), [1]) == pytest.approx(
            2
        )


def test_a_function_that_remembers_an_earlier_stage_is_refused():
    """Asked stage by stage, it would recall the first path's value, and seem to spend nothing."""
    seen = {}

    def spend_what_was_seen(stage, previous, observed):
        seen[stage] = observed
        return seen[1] if stage == 2 else [0]

    watch = rg.Stage([0, 10], q=[0], random=[("q", 0)])
    problem = rg.MultistageProblem([rg.Stage(q=[0]), watch, rg.Stage(q=[1])])
    with pytest.raises(rg.InputError, match="arguments alone"):
        rg.exact_gap(problem, rg.Expectation(), spend_what_was_seen)
    with pytest.raises(rg.InputError, match="arguments alone"):
        problem.simulate(spend_what_was_seen, 20, random_state=0)


def test_a_notebook_shows_a_policy_and_its_costs():
    buy = rg.Stage([2, 2], q={"<b>": 3}, W=[[1]], h=[0], random=[("h", 0)])
    first = rg.Stage(q={"<i>": 1}, bounds=(5, 9))
    problem = rg.MultistageProblem([first, buy])
    policy = problem.train(rg.Expectation())
    view = re.sub(r"(<[^>]*>)+", "|", policy._repr_html_())
    assert "|Lower bound on the whole tree|11|" in view
    assert "|First stage: &lt;i&gt;|5|" in view
    assert "bound" not in problem.check_candidate(lambda *_: [5])._repr_html_()
    view = re.sub(r"(<[^>]*>)+", "|", problem.simulate(policy, 10, 0)._repr_html_())
    assert "|Total|11|11|11|11|Stage 0|5|5|5|5|Stage 1|6|6|6|6|" in view
