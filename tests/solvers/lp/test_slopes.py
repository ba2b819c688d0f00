"""Nearly parallel columns give the right bound or a clear refusal, and exact duplicates do no harm.

Each problem has a well-conditioned twin in other coordinates, whose optimum SciPy finds.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import riskgap as rg
from riskgap.exceptions import SolverError, UnboundedError
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.lp._slopes import FlatValleyError

FREE = (None, None)
FEATURES = np.random.default_rng(0).uniform(0.5, 2, (40, 3))
TARGET = 3 * FEATURES[:, 0] ** 2
ANGLES = [1e-8, 1e-9, 1e-10, 1e-11, 1e-12, 1e-13]
ALWAYS_SOLVED = 1e-8


def squeeze(angle):
    """Return coordinates whose first two columns are opposite but for `angle`."""
    return np.array([[1, -1, 0], [angle, angle, 0], [0, 0, 1.0]])


def fit(features, target, bounds=FREE, c=None, **options):
    """Minimise the mean absolute error of a linear model."""
    d = features.shape[1]
    scenarios = np.column_stack([features, target])
    problem = rg.TwoStageProblem(
        scenarios,
        c=np.zeros(d) if c is None else c,
        bounds=bounds,
        q=np.ones(2),
        W=[[1, -1.0]],
        T=np.zeros((1, d)),
        h=[0.0],
        row_sense="==",
        random=[*(("T", 0, j) for j in range(d)), ("h", 0)],
        **options,
    )
    return problem.solve(rg.Expectation(), scenarios)


def least_error(features, target, integrality=0):
    n, d = features.shape
    return linprog(
        np.append(np.zeros(d), np.full(2 * n, 1 / n)),
        A_eq=np.hstack([features, np.eye(n), -np.eye(n)]),
        b_eq=target,
        bounds=[FREE] * d + [(0, None)] * (2 * n),
        integrality=np.append(np.broadcast_to(integrality, d), np.zeros(2 * n)),
    ).fun


def assert_right_or_refused(solve, optimum, angle):
    """Between the angles that must be solved and those that cannot be, the processor decides."""
    try:
        lower_bound = solve().lower_bound
    except SolverError:
        assert angle < ALWAYS_SOLVED
    else:
        # The data hold the twin only to their rounding, which the angle magnifies.
        assert lower_bound == pytest.approx(optimum, abs=1e-6 + 1e-15 / angle)


@pytest.mark.parametrize("angle", ANGLES)
@pytest.mark.parametrize("solver", ["auto", "cuts", "direct"])
def test_nearly_parallel_features_give_no_bound_above_the_optimum(solver, angle):
    features = FEATURES @ squeeze(angle)
    optimum = least_error(FEATURES, TARGET)
    assert_right_or_refused(lambda: fit(features, TARGET, solver=solver), optimum, angle)


@pytest.mark.parametrize("angle", ANGLES)
def test_nearly_parallel_features_beside_an_integer(angle):
    features = FEATURES @ squeeze(angle)
    options = {"bounds": [FREE, FREE, (-9, 9)], "integrality": [0, 0, 1], "solver": "direct"}
    optimum = least_error(FEATURES, TARGET, [0, 0, 1])
    assert_right_or_refused(lambda: fit(features, TARGET, **options), optimum, angle)


@pytest.mark.parametrize("angle", ANGLES)
def test_the_dual_program_follows_a_gentle_slope_to_its_end(angle):
    losses = FEATURES - 1.15
    box = np.vstack([np.eye(3), -np.eye(3)])
    limits = [1, 2, 3, 1, 1, 1.0]
    optimum = linprog(losses.mean(axis=0), A_ub=box, b_ub=limits, bounds=FREE).fun
    scenarios = losses @ squeeze(angle)
    problem = rg.LinearProblem(scenarios, A_ub=box @ squeeze(angle), b_ub=limits, bounds=FREE)
    assert_right_or_refused(lambda: problem.solve(rg.Expectation(), scenarios), optimum, angle)


def with_parallel_recourse(scenarios, angle, random):
    return rg.TwoStageProblem(
        scenarios,
        c=[2.0],
        q=[1 + angle / 2, -1 + angle / 2, 3],
        W=[[1, -1, 0], [1 + angle, -1 + angle, 1]],
        T=[[0], [1.0]],
        h=[0, 0.0],
        row_sense=["==", ">="],
        random=random,
    )


@pytest.mark.parametrize("angle", ANGLES)
def test_nearly_parallel_recourse_is_not_overpriced(angle):
    """Equal amounts of the first two columns meet the demand at 0.5, and the third does at 3."""
    demand = FEATURES[:, :1]
    problem = with_parallel_recourse(demand, angle, random=[("h", 1)])
    optimum = 0.5 * demand.mean()
    assert_right_or_refused(lambda: problem.solve(rg.Expectation(), demand), optimum, angle)


@pytest.mark.parametrize("angle", ANGLES)
def test_recourse_that_pays_in_few_scenarios_is_not_overpriced(angle):
    """As above, but the price of the third column is random, and mostly the lower one."""
    scenarios = np.random.default_rng(0).uniform(0.5, 2, (60, 2))
    scenarios[:, 1] = np.where(np.arange(60) % 9 == 4, 1.5, 0.2)
    problem = with_parallel_recourse(scenarios, angle, random=[("h", 1), ("q", 2)])
    optimum = np.mean(scenarios[:, 0] * np.minimum(scenarios[:, 1], 0.5))
    assert_right_or_refused(lambda: problem.solve(rg.Expectation(), scenarios), optimum, angle)


@pytest.mark.parametrize("angle", ANGLES)
def test_a_valley_that_only_another_integer_choice_opens(angle):
    """The second coefficient of the twin must be 0 unless a switch is on, which is not free."""
    twin = np.column_stack([FEATURES[:, :2], np.zeros(len(FEATURES))])
    target = TARGET + 6 * FEATURES[:, 1]
    options = {
        "bounds": [FREE, FREE, (0, 1)],
        "integrality": [0, 0, 1],
        "A_ub": [[angle, angle, -9], [-angle, -angle, -9]],
        "b_ub": [0, 0.0],
        "solver": "direct",
        "c": [0, 0, 0.01],
    }
    optimum = least_error(twin, target) + 0.01
    assert_right_or_refused(lambda: fit(twin @ squeeze(angle), target, **options), optimum, angle)


@pytest.mark.parametrize("degree", [3, 4, 5, 6])
def test_a_polynomial_in_the_calendar_year(degree):
    rng = np.random.default_rng(2)
    years = rng.integers(-10, 11, 60).astype(float)
    target = np.sin(0.3 * years) + 0.1 * rng.normal(size=60)
    optimum = least_error(np.vander(years / 10, degree + 1), target)
    features = np.vander(years + 2020, degree + 1)
    assert_right_or_refused(lambda: fit(features, target), optimum, 200.0**-degree)


@pytest.mark.parametrize("angle", [1e-12, 1e-13])
@pytest.mark.parametrize("solver", ["cuts", "direct"])
@pytest.mark.parametrize("bounds", [FREE, (0, None), (-1e14, 1e14)])
@given(seed=st.integers(0, 10**6))
@settings(max_examples=5)
def test_columns_parallel_to_twelve_digits_are_refused_by_their_cause(bounds, solver, angle, seed):
    rng = np.random.default_rng(seed)
    features = rng.uniform(0.5, 2, (40, 3)) @ squeeze(angle) * 10 ** rng.uniform(-3, 3, 3)
    with pytest.raises(FlatValleyError, match="nearly duplicate each other"):
        fit(features, TARGET, bounds, solver=solver)


@pytest.mark.parametrize("c", [[0, 0, 0.0], [1, -1, 0.0]])
@pytest.mark.parametrize("bounds", [FREE, (0, None)])
def test_a_problem_that_passed_on_one_sample_is_checked_on_the_next(bounds, c):
    random = [("T", 0, 0), ("T", 0, 1), ("T", 0, 2), ("h", 0)]
    recourse = {"q": [9, 9], "W": [[1, -1]], "T": np.zeros((1, 3)), "h": [0], "row_sense": "=="}
    apart = np.column_stack([FEATURES, TARGET])
    problem = rg.TwoStageProblem(apart, c=c, bounds=bounds, random=random, **recourse)
    assert problem.solve(rg.Expectation(), apart).status == "optimal"
    with pytest.raises(FlatValleyError):
        problem.solve(rg.Expectation(), np.column_stack([FEATURES @ squeeze(1e-13), TARGET]))


@pytest.mark.parametrize("bounds", [(-5, 5), [(0, None), (None, 0), FREE]])
def test_parallel_columns_without_the_room_to_cancel_are_solved(bounds):
    solution = fit(FEATURES @ squeeze(1e-12), TARGET, bounds)
    assert solution.lower_bound == pytest.approx(least_error(FEATURES[:, ::2], TARGET), abs=1e-6)


def test_two_plants_whose_data_agree_to_twelve_digits_are_solved():
    demand = FEATURES[:, :1]
    third = round(1 / 3, 12)
    problem = rg.TwoStageProblem(
        demand, c=[9.0], q=[3, 1, 2], W=[[1, third, 1]], T=[[1]], h=[0], random=[("h", 0)]
    )
    assert problem.solve(rg.Expectation(), demand).value == pytest.approx(2 * demand.mean())


@pytest.mark.parametrize("solver", ["cuts", "direct"])
@pytest.mark.parametrize(
    ("extra", "bounds"),
    [(FEATURES[:, 1], FREE), (FEATURES[:, 0] + FEATURES[:, 1], FREE), (-FEATURES, (0, None))],
    ids=["copy", "sum", "split"],
)
def test_exactly_dependent_features_are_solved(extra, bounds, solver):
    solution = fit(np.column_stack([FEATURES, extra]), TARGET, bounds, solver=solver)
    assert solution.lower_bound == pytest.approx(least_error(FEATURES, TARGET), abs=1e-6)


@pytest.mark.parametrize("bounds", [FREE, (-1e9, 1e9)])
def test_exact_copies_beside_an_integer_are_solved(bounds):
    features = FEATURES[:, [0, 0, 1, 2]]
    options = {"integrality": [0, 0, 0, 1], "solver": "direct"}
    solution = fit(features, TARGET, [bounds] * 3 + [(-9, 9)], **options)
    assert solution.lower_bound == pytest.approx(least_error(FEATURES, TARGET, [0, 0, 1]), abs=1e-5)


def test_the_rounding_of_many_scenarios_is_no_slope():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(1000, 4)) * [1, 10, 0.1, 3] + 1
    target = features @ [1, 0.1, 3, 0] + rng.standard_t(3, 1000)
    dependent = np.column_stack([features, features[:, 0] + features[:, 1]])
    solution = fit(dependent, target, solver="direct")
    assert solution.lower_bound == pytest.approx(least_error(features, target), abs=1e-6)


def valley(slope, length):
    """Return the program that minimises (1 - slope) u - v over u = v between 0 and `length`."""
    program = LinearProgram()
    columns = program.add_columns([1 - slope, -1.0], 0.0, length)
    program.add_sparse_rows([0], columns, [1.0, -1.0], [0.0], [0.0])
    return program


def test_a_slope_below_the_tolerance_is_followed_to_its_end():
    program = valley(2.0**-36, 2.0**36)
    assert program.solve() == "optimal"
    assert program.lower_bound() == pytest.approx(-1)


def test_a_slope_below_the_tolerance_without_an_end_is_refused():
    with pytest.raises(FlatValleyError):
        valley(2.0**-36, np.inf).solve()


def test_a_gentle_ray_that_meets_no_limit_is_still_unbounded():
    scenarios = np.array([[1 - 1e-6, -1.0]])
    problem = rg.LinearProblem(scenarios, A_eq=[[1, -1.0]], b_eq=[0.0], bounds=(0, None))
    with pytest.raises(UnboundedError):
        problem.solve(rg.Expectation(), scenarios)
