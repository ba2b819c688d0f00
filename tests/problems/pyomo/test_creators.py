import contextlib
import importlib
import pickle
import random
import subprocess
import sys
import time
from collections import Counter

import joblib
import numpy as np
import pytest
from sklearn.base import clone

import riskgap as rg
from riskgap.problems.pyomo import _listing, _problem

pyo = pytest.importorskip("pyomo.environ")
sputils = pytest.importorskip("mpisppy.utils.sputils")
MEAN = rg.Expectation()


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    def load(name):
        # Importing some of the examples writes a log to the working directory.
        with contextlib.chdir(tmp_path_factory.mktemp("mpisppy")):
            return importlib.import_module(f"mpisppy.tests.examples.{name}").scenario_creator

    return load


def shop(name, change=None, demand=None):
    """Buy x at 1 now, or y at 3 later. `change(model, number)` edits the model."""
    number = sputils.extract_num(name)
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, None))
    m.need = demand(number) if demand else 10 * random.Random(number).random()
    m.meet = pyo.Constraint(expr=m.x + m.y >= m.need)
    m.cost = pyo.Objective(expr=m.x + 3 * m.y)
    sputils.attach_root_node(m, m.x, [m.x])
    if change:
        change(m, number)
    return m


def extensive_form(creator, numbers, fixed=None, alpha=None, **kwargs):
    """Return the least risk by mpi-sppy's extensive form, with Rockafellar and Uryasev's CVaR."""

    def create(name):
        model = creator(name, **kwargs)
        model._mpisppy_probability = 1 / len(numbers)
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        losses.append(objective.expr if objective.is_minimizing() else -objective.expr)
        for variable, value in (fixed or {}).items():
            model.add_component(
                f"fix {variable}", pyo.Constraint(expr=model.find_component(variable) == value)
            )
        return model

    losses = []
    form = sputils.create_EF([f"scen{int(k)}" for k in numbers], create, suppress_warnings=True)
    for objective in form.component_data_objects(pyo.Objective):
        objective.deactivate()
    risk = sum(losses) / len(losses)
    if alpha:
        form.u, form.excess = pyo.Var(), pyo.Var(range(len(losses)), bounds=(0, None))
        form.tail = pyo.Constraint(
            range(len(losses)), rule=lambda m, k: m.excess[k] >= losses[k] - m.u
        )
        risk = form.u + sum(form.excess.values()) / len(losses) / (1 - alpha)
    form.risk = pyo.Objective(expr=risk)
    exact = {"mip_rel_gap": 0, "mip_feasibility_tolerance": 1e-9}
    pyo.SolverFactory("appsi_highs").solve(form, options=exact)
    return pyo.value(form.risk)


def assert_matches_extensive_form(creator, n=14, alpha=None, **kwargs):
    exact = {"HIGHS": {"mip_rel_gap": 0}}
    problem = rg.PyomoProblem(creator, scenario_list="endless", solver_params=exact, **kwargs)
    numbers, risk = problem.sample(n, random_state=0)[:, 0], rg.CVaR(alpha) if alpha else MEAN
    solution = problem.solve(risk, numbers)
    truth = extensive_form(creator, numbers, alpha=alpha, **kwargs)
    assert solution.value == pytest.approx(truth, rel=1e-6)
    assert truth - 1e-5 * abs(truth) <= solution.lower_bound <= truth + 1e-9 * abs(truth)
    fixed = dict(zip(problem.names(), problem.check_candidate(solution.x), strict=True))
    each = [extensive_form(creator, [k], fixed, **kwargs) for k in numbers[:3]]
    assert clone(problem).losses(fixed, numbers[:3]) == pytest.approx(each, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "alpha", "kwargs"),
    [
        ("apl1p", None, {}),
        ("apl1p", 0.75, {"num_scens": 3}),
        ("farmer", None, {"crops_multiplier": 2}),
        ("farmer", 0.75, {"sense": pyo.maximize}),
        ("farmer", None, {"use_integer": True, "sense": pyo.maximize}),
    ],
)
def test_examples_match_mpisppys_extensive_form(example, name, alpha, kwargs):
    assert_matches_extensive_form(example(name), alpha=alpha, **kwargs)


@pytest.mark.parametrize(("sense", "word"), [(pyo.minimize, "min"), (pyo.maximize, "max")])
def test_farmer_has_the_textbook_solution_in_either_sense(example, sense, word):
    problem = rg.PyomoProblem(example("farmer"), sense=sense)
    solution = problem.solve(MEAN, [0, 1, 2])
    assert problem.sense == word
    assert solution.value == pytest.approx(-108390)
    assert solution.to_series()["DevotedAcreage[WHEAT0]"] == pytest.approx(170)


@pytest.mark.slow
def test_apl1p_bound_covers_the_known_gap(example):
    problem = rg.PyomoProblem(example("apl1p"))
    options = {"n_samples": 100, "n_fresh": 400, "n_replications": 8, "random_state": 0}
    interval = rg.assess(problem, rg.CVaR(0.9), [1111.11, 2300], confidence_level=0.999, **options)
    assert 2479.3206 <= interval.high <= 3 * 2479.3206


def constant(m, k):
    m.cost.expr += 100 + k % 7


def maximised_with_constant(m, k):
    m.cost.set_value(k % 7 - m.cost.expr)
    m.cost.sense = pyo.maximize


def fixed_recourse(m, k):
    m.price = pyo.Var()
    m.price.fix(1 + k % 3)
    m.cost.expr += m.price * m.y + m.price
    m.trivial = pyo.Constraint(expr=m.price >= 1)


ALL_FIXED = pytest.mark.filterwarnings("ignore:Every first-stage variable is fixed")


def fixed_first_stage(m, k):
    m.x.fix(4)


def fixed_in_some_scenarios(m, k):
    if k % 2:
        m.x.fix(4)


def integer_first_stage(m, k):
    m.x.domain = pyo.Integers


def integer_recourse(m, k):
    m.y.domain = pyo.Integers


def integer_in_some_scenarios(m, k):
    m.y.domain = pyo.Integers if k % 2 else pyo.Reals


def ranged(m, k):
    m.band = pyo.Constraint(expr=(k % 3, m.y + 0.5, 7 + k % 2))
    m.first = pyo.Constraint(expr=(1, 2 * m.x + 1, 9))


def equalities(m, k):
    m.w, m.left = pyo.Var(), pyo.Var(bounds=(0, None))
    m.meet.set_value(m.x + m.y - m.left == m.need)
    m.twice = pyo.Constraint(expr=m.w == 2 * m.x + 1)
    m.cost.expr += 0.1 * m.w + m.left
    sputils.attach_root_node(m, m.x, [m.w, m.x, m.w])


def varying_recourse_bounds(m, k):
    m.cheap = pyo.Var(bounds=(k % 2, None if k % 3 == 0 else 1 + k % 5))
    m.meet.set_value(m.x + m.y + m.cheap >= m.need)
    m.cost.expr += 1.5 * m.cheap


def varying_first_stage_bounds(m, k):
    m.x.bounds = (k % 2, 2 + m.need / 10)


def varying_first_stage_constraint(m, k):
    m.cap = pyo.Constraint(expr=(1 + m.need / 10) * m.x <= 5)


def varying_costs(m, k):
    m.cost.set_value((k % 3) * m.x + (2 + k % 5) * m.y)


def vanishing_coefficients(m, k):
    m.z = pyo.Var(bounds=(0, 2))
    m.meet.set_value((k % 2) * m.x + m.y + (k % 3) * m.z >= m.need)
    m.cap = pyo.Constraint(expr=m.x - (k % 2) * m.z <= 1)
    m.cost.expr += m.z


def idle_first_stage(m, k):
    m.idle, m.paid = pyo.Var(), pyo.Var(bounds=(-1, 2))
    m.cost.expr -= m.paid
    sputils.attach_root_node(m, m.x, [m.idle, m.x, m.paid])


def no_recourse(m, k):
    m.meet.deactivate()
    m.cost.set_value((m.need - 8) * m.x)


def recourse_in_no_constraint(m, k):
    m.meet.deactivate()
    m.y.setub(m.need)
    m.cost.set_value(m.x - m.y)


def differing_structure(m, k):
    m.extra = pyo.Block(range(k % 4))
    for i, block in m.extra.items():
        block.v = pyo.Var(bounds=(1, 9))
        block.c = pyo.Constraint(expr=block.v >= m.x - i if k % 3 else block.v <= m.x + 2)
        m.cost.expr += (0.3 if k % 3 else -0.3) * block.v
    if k % 4 == 3:
        m.extra[0].deactivate()


def supplementary(m, k):
    sputils.attach_root_node(m, m.x, [m.x], nonant_ef_suppl_list=[m.y])
    m.cost.set_value(m.x + 0.5 * m.y)


def surrogate(m, k):
    m.total = pyo.Var()
    m.define = pyo.Constraint(expr=m.total == 2 * m.x)
    sputils.attach_root_node(m, m.x, [m.x], surrogate_nonant_list=[m.total])


@pytest.mark.parametrize(
    "change",
    [
        constant,
        maximised_with_constant,
        fixed_recourse,
        pytest.param(fixed_first_stage, marks=ALL_FIXED),
        fixed_in_some_scenarios,
        integer_first_stage,
        integer_recourse,
        integer_in_some_scenarios,
        ranged,
        equalities,
        varying_recourse_bounds,
        varying_first_stage_bounds,
        varying_first_stage_constraint,
        varying_costs,
        vanishing_coefficients,
        idle_first_stage,
        no_recourse,
        recourse_in_no_constraint,
        differing_structure,
        supplementary,
        surrogate,
    ],
)
def test_feature_matches_mpisppys_extensive_form(change):
    assert_matches_extensive_form(shop, change=change)


def test_supplementary_variables_are_part_of_the_decision():
    problem = rg.PyomoProblem(shop, change=supplementary)
    with pytest.raises(rg.InputError, match="missing 'y'"):
        problem.check_candidate({"x": 1})


@pytest.mark.parametrize(
    ("change", "candidate", "broken"),
    [
        (ranged, [4.5], "constraint first by 1"),
        (equalities, {"x": 1, "w": 0}, "constraint twice"),
        (integer_first_stage, [0.5], "integrality of x"),
        pytest.param(fixed_first_stage, [5], "upper bound of x", marks=ALL_FIXED),
    ],
)
def test_infeasible_candidate_is_refused_by_name(change, candidate, broken):
    with pytest.raises(rg.InfeasibleError, match=broken):
        rg.PyomoProblem(shop, change=change).check_candidate(candidate)


def test_rare_first_stage_constraint_binds_in_its_scenario_only():
    def change(m, k):
        m.cap = pyo.Constraint(expr=m.x <= (2 if k == 77 else 15))

    problem = rg.PyomoProblem(shop, change=change, demand=lambda k: 5 + k % 2)
    assert problem.solve(MEAN, [1, 3]).x == pytest.approx([6])
    assert problem.solve(MEAN, [1, 77]).x == pytest.approx([2])
    with pytest.raises(rg.InfeasibleError, match="scen77 is infeasible"):
        problem.losses([6], [1, 77, 3])


def test_unbounded_recourse_names_its_scenario():
    problem = rg.PyomoProblem(shop, change=lambda m, k: k == 5 and m.cost.set_value(-m.y))
    with pytest.raises(rg.UnboundedError, match="scen5 is unbounded"):
        problem.losses([1], [4, 5])


def test_order_repeats_and_weights_of_scenarios_are_kept():
    problem = rg.PyomoProblem(shop, demand=lambda k: k % 10)
    assert problem.losses([2], [9, 1, 9, 4]) == pytest.approx([23, 2, 23, 8])
    assert problem.subgradients([2], [9, 1]).ravel() == pytest.approx([-2, 1])
    assert problem.solve(MEAN, [9, 1, 9, 4]).losses == pytest.approx([9, 9, 9, 9])
    assert problem.solve(MEAN, [9, 1, 4], sample_weight=[1, 9, 0]).x == pytest.approx([1])


def test_creator_that_ignores_the_number_warns_and_gets_its_exact_gap():
    problem = rg.PyomoProblem(shop, demand=lambda k: 5)
    with pytest.warns(rg.RiskGapWarning, match="same model"):
        interval = rg.assess(problem, MEAN, [4], n_samples=20, n_replications=2, n_fresh=20)
    assert interval.high == pytest.approx(2)


def recording(calls):
    def creator(name):
        if (number := sputils.extract_num(name)) not in _listing.PROBES:
            calls.append(number)
        return shop(name, integer_recourse if creator.integer else None)

    creator.integer = False
    return creator


@pytest.mark.filterwarnings("ignore::riskgap.CoverageWarning")
@pytest.mark.parametrize(
    ("risk", "options", "integer"),
    [
        (rg.CVaR(0.5), {"n_replications": 2}, False),
        (rg.CVaR(0.5), {"procedure": "2rp"}, True),
        (rg.Expectile(0.8), {"n_replications": 2, "n_third": 10}, False),
    ],
)
def test_each_number_of_a_run_is_built_once_and_none_is_the_candidates(risk, options, integer):
    problem = rg.PyomoProblem(recording(calls := []))
    problem.scenario_creator.integer = integer
    numbers = problem.sample(15, random_state=0)
    candidate = problem.solve(MEAN, numbers).x
    assert sorted(calls) == sorted(numbers[:, 0])
    rg.assess(problem, risk, candidate, n_samples=15, n_fresh=40, random_state=0, **options)
    assert len(calls) == 15 + 2 * 15 + 40 + options.get("n_third", 0)
    assert set(Counter(calls).values()) == {1}


def test_large_sample_is_converted_in_chunks(monkeypatch):
    sizes, join = [], _problem.join

    def watched(first, scenarios):
        problem, table = join(first, scenarios)
        sizes.append(table.shape)
        return problem, table

    monkeypatch.setattr(_problem, "join", watched)
    monkeypatch.setattr(_problem, "_CHUNK", 10)
    losses = rg.PyomoProblem(shop, demand=lambda k: k % 30).losses([0], np.arange(25))
    assert losses == pytest.approx(3 * np.arange(25))
    assert sizes == [(10, 1), (10, 1), (5, 1)]


def seeds_globally(k):
    np.random.seed(k)  # noqa: NPY002
    time.sleep(1e-4)  # Another thread's chance to seed in between.
    return np.random.rand()  # noqa: NPY002


def draws_globally(k):
    return np.random.rand() + random.random()  # noqa: NPY002


@pytest.mark.parametrize("demand", [seeds_globally, draws_globally])
def test_global_generators_give_each_number_its_own_data_and_are_restored(demand):
    def state():
        return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002

    before, problem = state(), rg.PyomoProblem(shop, demand=demand)
    first, second = problem.losses([0], [1, 2, 3]), problem.losses([0], [3, 4, 5])
    assert first[2] == pytest.approx(second[0])
    assert len({*first, *second[1:]}) == 5
    assert state() == before


def test_threads_do_not_mix_a_creators_draws():
    gap = rg.TwoSampleGap(rg.PyomoProblem(shop, demand=seeds_globally), MEAN, [0.2])
    procedure = rg.MRP(gap, n_samples=30, n_replications=4, random_state=0)
    alone = procedure.fit().gaps_
    with joblib.parallel_config("threading"):
        assert np.array_equal(procedure.set_params(n_jobs=2).fit().gaps_, alone)


def test_creator_with_an_unseeded_stream_is_refused():
    stream = np.random.default_rng(0)
    with pytest.raises(rg.InputError, match="two different models for one scenario name"):
        rg.PyomoProblem(shop, demand=lambda k: stream.random()).names()


def test_unknown_keyword_is_named():
    with pytest.raises(rg.InputError, match="unexpected keyword argument 'colour'"):
        rg.PyomoProblem(shop, colour=1).names()


def test_multistage_model_is_refused(example):
    data = {"start_seed": 0, "mu_dev": 0, "sigma_dev": 40, "start_ups": False}
    problem = rg.PyomoProblem(example("aircond"), branching_factors=[2, 2], **data)
    with pytest.raises(rg.InputError, match="multistage model with 3 stages"):
        problem.names()


def special_set(m, k):
    m.v = pyo.Var([1, 2], bounds=(0, 1))
    m.one = pyo.SOSConstraint(var=m.v, sos=1)


def disjunction(m, k):
    m.either = importlib.import_module("pyomo.gdp").Disjunction(expr=[[m.y <= 0], [m.y >= 2]])


def foreign_variable(m, k):
    m.other = [shop("scen0")]
    m.cost.expr += m.other[0].y


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, k: m.cost.set_value(m.x**2 + m.y), "cost is nonlinear"),
        (lambda m, k: m.meet.set_value(m.x * m.y >= 1), "meet is nonlinear"),
        (lambda m, k: k == 3 and m.meet.set_value(abs(m.y) >= 1), "scen3.*meet is nonlinear"),
        (special_set, "one is a SOSConstraint"),
        (disjunction, "either.* is a Disjunct"),
        (foreign_variable, "have one name"),
        (lambda m, k: m.cost.deactivate(), "one active objective, and has 0"),
        (lambda m, k: m.add_component("more", pyo.Objective(expr=m.x)), "and has 2"),
        (lambda m, k: m.cost.set_sense(-1 if k == 3 else 1), "the other maximises"),
        (lambda m, k: m.cost.set_value(np.nan * m.y), "NaN"),
        (lambda m, k: m.x.setlb(30), "bounds that cross"),
        (lambda m, k: m.y.fix(None), "cannot be used"),
        (lambda m, k: setattr(m.y, "domain", pyo.RangeSet(0, 10, 2)), "domain of y"),
        (lambda m, k: delattr(m, "_mpisppy_node_list"), "attach_root_node"),
        (lambda m, k: sputils.attach_root_node(m, 0, []), "no first-stage variable"),
        (lambda m, k: k == 3 and sputils.attach_root_node(m, 0, [m.y]), "variables of .* differ"),
        (lambda m, k: k == 3 and integer_first_stage(m, k), "variables of .* differ"),
        (lambda m, k: k == 3 and setattr(m, "_mpisppy_probability", 0.1), "_mpisppy_prob"),
    ],
)
def test_model_that_cannot_be_read_faithfully_is_refused(change, message):
    with pytest.raises(rg.InputError, match=message):
        rg.PyomoProblem(shop, change=change).losses([1], [2, 3])


def test_transformed_disjunction_is_read():
    def change(m, k):
        m.y.setub(20)
        disjunction(m, k)
        pyo.TransformationFactory("gdp.bigm").apply_to(m)

    problem = rg.PyomoProblem(shop, change=change, demand=lambda k: k % 5)
    assert problem.losses([0], [0, 1, 3]) == pytest.approx([0, 6, 9])


@pytest.mark.parametrize("scenarios", [[1.5], [-1], [1e300], [[1, 2]]])
def test_scenario_must_be_a_number(scenarios):
    with pytest.raises(rg.InputError, match="its number|shape"):
        rg.PyomoProblem(shop).losses([1], scenarios)


def test_keywords_are_parameters_that_clone_pickle_and_print(example):
    problem = rg.PyomoProblem(example("farmer"), sense=pyo.maximize, time_limit=5)
    assert len(problem.names()) == 3
    gap = clone(rg.TwoSampleGap(problem, MEAN, None))
    gap.set_params(problem__crops_multiplier=2, problem__solver="direct")
    copy = pickle.loads(pickle.dumps(gap)).problem
    assert copy.kwargs == {"sense": pyo.maximize, "crops_multiplier": 2}
    assert (copy.solver, copy.time_limit, len(copy.names())) == ("direct", 5, 6)
    assert "crops_multiplier=2" in repr(copy)
    assert "crops_multiplier" in gap._repr_html_()
    assert "crops_multiplier" not in problem.get_params()
    assert len(problem.set_params(crops_multiplier=3).names()) == 9


def test_solver_options_reach_the_engine():
    problem = rg.PyomoProblem(shop, change=integer_recourse, solver="cuts")
    with pytest.raises(rg.InputError, match="solver='cuts' needs subgradients"):
        problem.solve(MEAN, [1, 2])


def test_missing_pyomo_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyomo.environ", None)
    with pytest.raises(rg.MissingExtraError, match="extra 'pyomo'"):
        rg.PyomoProblem(shop).names()


@pytest.mark.slow
def test_importing_riskgap_loads_neither_pyomo_nor_matplotlib():
    code = "import sys, riskgap; riskgap.plot.gaps; print({'pyomo', 'matplotlib'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
