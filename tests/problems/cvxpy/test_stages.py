"""`Stage.from_model` against whole trees that are written out in plain cvxpy."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import riskgap as rg

# Each outcome holds two inflows, a price and a fee, and the share of the water that is kept.
OUTCOMES = np.array([[1, 4, 3, 1, 0.9], [6, 0, 1, 0.5, 1.0], [2, 2, 5, 0, 0.7]])
FIRST = np.array([3, 1, 2, 1, 1.0])
INITIAL = np.array([4.0, 7.0])
N_STAGES = 3


def reservoirs(before, inflow, price, fee, kept):
    """Return the cost, the constraints and the storage. Random values meet in h, T, q and c."""
    stored = cp.Variable(2, name="stored", bounds=[0, 9])
    is_parameter = isinstance(before, cp.Parameter)  # cvxpy takes no Variable in a bound.
    release = cp.Variable(2, name="release", bounds=[0, 1 + before / 2 if is_parameter else None])
    bought = cp.Variable(name="bought", nonneg=True)
    cost = (price + fee) * bought + 0.2 * cp.abs(release[0] - release[1]) + 1
    cost += 0.1 * cp.sum(before) + 0.01 * (price - fee) * before[0] + fee
    constraints = [
        (stored + release <= (kept + 0.01 * fee) * before + inflow).set_label("water"),
        (cp.sum(release) + bought >= 9 + fee - inflow[1] / 2).set_label("power"),
        bought <= 20,
    ]
    return cost, constraints + [release <= 1 + before / 2] * (not is_parameter), stored


def stages(objective=cp.Minimize, sign=1, law=OUTCOMES):
    before = cp.Parameter(2, name="before", value=INITIAL)
    inflow = cp.Parameter(2, name="inflow", value=FIRST[:2])
    names = ("price", "fee", "kept")
    others = [cp.Parameter(name=n, value=value) for n, value in zip(names, FIRST[2:], strict=True)]
    cost, constraints, stored = reservoirs(before, inflow, *others)
    model = cp.Problem(objective(sign * cost), constraints)
    random = [inflow, *others] if law is None else {(inflow, *others): law}
    later = rg.Stage.from_model(model, {before: stored}, random)
    return [rg.Stage.from_model(model, {before: stored}), *[later] * (N_STAGES - 1)]


def least_cvar_in_cvxpy(alpha):
    totals, constraints = [], []

    def branch(stage, before, values, so_far):
        cost, own, stored = reservoirs(before, values[:2], *values[2:])
        constraints.extend(own)
        if stage == N_STAGES - 1:
            totals.append(so_far + cost)
        else:
            for outcome in OUTCOMES:
                branch(stage + 1, stored, outcome, so_far + cost)

    branch(0, INITIAL, FIRST, 0)
    level = cp.Variable()
    cvar = level + cp.sum(cp.pos(cp.hstack(totals) - level)) / (len(totals) * (1 - alpha))
    return cp.Problem(cp.Minimize(cvar), constraints).solve(solver="CLARABEL")


@pytest.mark.parametrize("solver", ["direct", "cuts"])
@pytest.mark.parametrize("alpha", [0, 0.6])
def test_one_model_serves_every_stage(alpha, solver):
    problem = pickle.loads(pickle.dumps(rg.MultistageProblem(stages(), solver=solver)))
    policy = problem.train(rg.CVaR(alpha), tolerance=1e-7, random_state=0)
    assert policy.lower_bound == pytest.approx(least_cvar_in_cvxpy(alpha), rel=1e-5)


def test_a_problem_maximises_if_its_stages_do():
    profits = stages(cp.Maximize, sign=-1)
    for options in ({}, {"sense": "max"}):
        policy = rg.MultistageProblem(profits, **options).train(rg.CVaR(0.6))
        assert policy.lower_bound == pytest.approx(least_cvar_in_cvxpy(0.6), rel=1e-6)
    with pytest.raises(rg.InputError, match="All must minimise, or all maximise"):
        rg.MultistageProblem([stages()[0], profits[1]]).train(rg.Expectation())
    with pytest.raises(rg.InputError, match="sense='max'"):
        rg.MultistageProblem(stages(), sense="max").train(rg.Expectation())


def test_a_tree_may_give_the_law():
    paths = np.array([[second, third] for second in OUTCOMES for third in OUTCOMES])
    tree = rg.ScenarioTree([paths[:, 0], paths[:, 1]])
    policy = rg.MultistageProblem(stages(law=None), tree=tree).train(rg.CVaR(0.6))
    assert policy.lower_bound == pytest.approx(least_cvar_in_cvxpy(0.6), rel=1e-6)


def test_variables_rows_and_random_values_have_their_names():
    stage = stages()[1]
    visible = stage.variable_names[: -stage.n_auxiliary]
    assert visible == ["stored[0]", "stored[1]", "release[0]", "release[1]", "bought"]
    assert {"water[0]", "water[1]", "power", "constraint_2"} <= set(stage.constraint_names)
    assert stage.observed_names == ["inflow[0]", "inflow[1]", "price", "fee", "kept"]
    assert stage.bounds[0].tolist() == [0, 9]


def test_results_leave_out_the_auxiliary_variables():
    problem = rg.MultistageProblem(stages())
    policy = problem.train(rg.CVaR(0.6))
    assert list(policy.to_series().index) == list(problem.simulate(policy, 2).to_frame())
    assert len(policy.x) == 5
    again = problem.train(rg.CVaR(0.6), first_stage=policy.to_series())
    assert again.lower_bound == pytest.approx(policy.lower_bound, rel=1e-6)


def test_a_function_decides_only_the_models_own_variables():
    level, before, target = cp.Variable(2, name="level"), cp.Parameter(2), cp.Parameter()
    before.value, target.value = np.zeros(2), 0
    cost = 1e6 * cp.max(cp.abs(level - target)) + 1e3 * cp.sum_largest(level, 1)
    model = cp.Problem(cp.Minimize(cost), [(cp.norm1(level - before) <= 5).set_label("ramp")])
    first = rg.Stage.from_model(model, {before: level})
    later = rg.Stage.from_model(model, {before: level}, {target: [0, 7]})
    problem = rg.MultistageProblem([first, later])

    def climb(step):
        return lambda stage, previous, observed: {"level": previous + step if stage else [1, 2]}

    assert problem.losses(climb(2), [0, 7]) == pytest.approx([6e6 + 6e3] * 2, rel=1e-9)
    with pytest.raises(rg.InfeasibleError, match="stage 1, .* the constraint ramp by 1"):
        problem.losses(climb(3), [0, 7])


def test_a_row_keeps_its_right_hand_side():
    x, y, limit = cp.Variable(name="x"), cp.Variable(name="y"), cp.Parameter(value=4)
    constraints = [x + y >= limit, 2 * x <= 7, x - y == 1, x + 1 <= 3 * y + 3]
    stage = rg.Stage.from_model(cp.Problem(cp.Minimize(x), constraints))
    rows = zip(stage.W.toarray().tolist(), stage.row_sense, stage.h, strict=True)
    assert dict(zip(stage.constraint_names, rows, strict=True)) == {
        "constraint_0": ([1, 1], ">=", 4),
        "constraint_1": ([2, 0], "<=", 7),
        "constraint_2": ([1, -1], "==", 1),
        "constraint_3": ([1, -3], "<=", 2),
    }


def selling_stage(previous):
    """Sell up to 1 or 5 units of the state at 2 each."""
    stock, demand, sold = cp.Parameter(), cp.Parameter(), cp.Variable(integer=True)
    model = cp.Problem(cp.Minimize(-2 * sold), [sold <= stock, sold <= demand])
    return rg.Stage.from_model(model, {stock: previous}, {demand: [1, 5]})


def test_the_state_may_be_a_slice_or_a_name():
    bought = cp.Variable((2, 2), name="bought", bounds=[0, np.array([[9, 3.5], [9, 9]])])
    first = rg.Stage.from_model(cp.Problem(cp.Minimize(0.5 * cp.sum(bought))))
    as_matrices = rg.Stage(q=[1, 0.5], bounds=(0, 3.5), variable_names=["other", "stock"])
    for pair in ([first, selling_stage(bought[0, -1])], [as_matrices, selling_stage("stock")]):
        policy = rg.MultistageProblem(pair).train(rg.Expectation())
        assert policy.x[1] == pytest.approx(3)
        assert policy.lower_bound == pytest.approx(1.5 - 4)


def test_a_state_that_cannot_be_found_is_named():
    first = rg.Stage(q=[1], variable_names=["stock"])
    with pytest.raises(rg.InputError, match="Stage 1: its state stored is no variable"):
        rg.MultistageProblem([first, selling_stage("stored")]).train(rg.Expectation())
    x, before = cp.Variable(name="x"), cp.Parameter()
    stage = rg.Stage.from_model(cp.Problem(cp.Minimize(x), [x >= before]), {before: x})
    with pytest.raises(rg.InputError, match="Stage 0: .* state x needs a value"):
        rg.MultistageProblem([stage, stage]).train(rg.Expectation())


X, BEFORE = cp.Variable(name="x"), cp.Parameter(name="before")
PRICE = cp.Parameter(name="price", nonneg=True)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (PRICE * X + cp.square(X), "must be linear or piecewise linear, and the objective"),
        (PRICE + BEFORE * X, "state is a variable of the stage before"),
        (X / PRICE, "affine in its random Parameters, and are not at x / price"),
        (PRICE * cp.abs(X), "convex only while price is nonneg"),
    ],
)
def test_a_stage_that_is_not_linear_is_refused(cost, message):
    model = cp.Problem(cp.Minimize(cost), [X >= BEFORE])
    with pytest.raises(rg.InputError, match=message):
        rg.Stage.from_model(model, {BEFORE: X}, {PRICE: stats.norm(3, 1)})
