"""A creator with a finite list of scenarios is sampled from that list."""

import importlib

import numpy as np
import pytest
from sklearn.base import clone

import riskgap as rg

pyo = pytest.importorskip("pyomo.environ")
sputils = pytest.importorskip("mpisppy.utils.sputils")
MEAN = rg.Expectation()


def shop(name, case):
    """Buy x at 1 now, or y at 3 later. `case(name)` is the demand and its probability."""
    demand, probability = case(name)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 20))
    m.y = pyo.Var(bounds=(0, None))
    m.meet = pyo.Constraint(expr=m.x + m.y >= demand)
    m.cost = pyo.Objective(expr=m.x + 3 * m.y)
    m._mpisppy_probability = probability
    sputils.attach_root_node(m, m.x, [m.x])
    return m


def numbered(case, **options):
    return rg.PyomoProblem(shop, case=lambda name: case(sputils.extract_num(name)), **options)


def demands_and_probabilities(problem):
    numbers, probabilities = problem.support()
    return problem.losses([0], numbers) / 3, probabilities


def test_farmer_with_three_scenarios_has_the_textbook_optimum():
    farmer = importlib.import_module("mpisppy.tests.examples.farmer")
    problem = rg.PyomoProblem(farmer.scenario_creator, num_scens=3)
    assert problem.solve(MEAN, *problem.support()).value == pytest.approx(-108390)
    # Birge and Louveaux: the plan for average yields earns 1,150 less.
    assert rg.exact_gap(problem, MEAN, [80, 300, 120]) == pytest.approx(1150)


@pytest.mark.parametrize(
    "probabilities",
    [
        [0.1] * 10,
        [0.7, 0.2, 0.1],
        [0.5, 0, 0.5],
        [0.333] * 3,
        [0.1667] * 6,
        [0.999, 0.0005, 0.0005],
        [1 - 1e-9, 1e-9],
        [0.9, 0.1, 1e-7],
        [1e-7, 0.9, 0.1],
        pytest.param([1 / 600] * 600, marks=pytest.mark.slow),
        [1.0],
    ],
    ids=lambda probabilities: str(probabilities[:3]),
)
@pytest.mark.parametrize("beyond", ["fails", "starts over", "has probability 0"])
def test_the_list_ends_where_its_probabilities_are_complete(probabilities, beyond):
    def case(k):
        if beyond == "starts over":
            k %= len(probabilities)
        if beyond == "has probability 0" and k >= len(probabilities):
            return 99, 0
        return k + 1, probabilities[k]

    demands, found = demands_and_probabilities(numbered(case))
    possible = np.flatnonzero(probabilities)
    assert demands == pytest.approx(possible + 1)
    assert found == pytest.approx(np.take(probabilities, possible) / sum(probabilities), rel=1e-9)


@pytest.mark.parametrize("scheme", ["iid", "lhs", "sobol", "antithetic"])
def test_scenarios_are_drawn_with_their_probabilities(scheme):
    problem = numbered([(2, 0.7), (5, 0.25), (9, 0.05)].__getitem__)
    numbers = problem.sample(20_000, 0, scheme)
    assert np.bincount(numbers[:, 0].astype(int)) / 20_000 == pytest.approx(
        [0.7, 0.25, 0.05], abs=0.015
    )
    assert problem.losses([2], numbers) == pytest.approx(
        np.take([2, 11, 23], numbers[:, 0].astype(int))
    )


def test_a_bound_is_for_the_listed_scenarios():
    problem = numbered(lambda k: (k + 1, 0.1))
    # With demands from 1 to 10, the best order is 7 and costs 8.8. An order of 20 costs 20.
    assert rg.exact_gap(problem, MEAN, [20]) == pytest.approx(11.2)
    interval = rg.assess(problem, MEAN, [20], n_samples=100, n_replications=5, random_state=0)
    assert 11.2 - 1e-6 <= interval.high <= 12
    assert any("list of 10 scenarios, scen0 to scen9" in note for note in interval.notes)


@pytest.mark.parametrize("probability", ["uniform", 1 / 3])
@pytest.mark.parametrize(("prefix", "start"), [("scen", 0), ("scen", 1), ("Scenario", 1)])
def test_the_usual_names_are_found(prefix, start, probability):
    cases = {f"{prefix}{start + k}": (3 + k, probability) for k in range(3)}
    problem = rg.PyomoProblem(shop, case=cases.__getitem__)
    assert problem.support()[0].ravel().tolist() == [start, start + 1, start + 2]
    assert demands_and_probabilities(problem)[0] == pytest.approx([3, 4, 5])


def test_a_modules_own_names_come_first(monkeypatch):
    monkeypatch.setitem(globals(), "scenario_names_creator", lambda count: ["case1"])
    problem = numbered(lambda k: (k, 0.5))
    assert demands_and_probabilities(problem)[0] == pytest.approx([1, 2])


def test_any_names_can_be_given():
    cases = {"dry": (9, 0.2), "wet": (1, 0.8)}
    problem = rg.PyomoProblem(shop, case=cases.__getitem__, scenario_list=["wet", "dry"])
    demands, probabilities = demands_and_probabilities(problem)
    assert (demands.tolist(), probabilities.tolist()) == ([1, 9], [0.8, 0.2])
    with pytest.raises(rg.InputError, match="position in scenario_list, from 0 to 1"):
        problem.losses([0], [2])
    with pytest.raises(rg.InputError, match="pass them as scenario_list"):
        problem.set_params(scenario_list="auto").names()


@pytest.mark.parametrize(("probability", "choice"), [("uniform", "auto"), (0.5, "endless")])
def test_endless_numbers_are_kept_for_uniform_and_on_request(probability, choice):
    problem = numbered(lambda k: (k % 7, probability), scenario_list=choice)
    assert problem.law().support_size() is None
    assert len(np.unique(problem.sample(100, 0))) == 100


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        (lambda k: (k, 0.4), {}, "sum to 1.2"),
        ([(1, 0.4), (2, 0.4)].__getitem__, {}, "IndexError.*0.8 in all"),
        (lambda k: (k, -0.5), {}, "from 0 to 1"),
        (lambda k: (k, np.nan), {}, "from 0 to 1"),
        (lambda k: ([3, 5, 8][k - 1], "uniform"), {}, "from 0 or from 1"),
        (lambda k: ({0: 3, 1: 5, 3: 8}[k], "uniform"), {}, "takes a later name"),
        (lambda k: (np.random.RandomState(1000 * k).rand(), "uniform"), {}, "for every number"),
        (lambda k: (k, [0.3, 0.7][k % 2]), {"scenario_list": "endless"}, "differ in _mpisppy"),
        (lambda k: (k, 0.25), {"scenario_list": ["s1", "s2"]}, "sum to 0.5"),
        (lambda k: (k, 0.5), {"scenario_list": ["s1", "s1"]}, "once"),
        (lambda k: (k, 0.5), {"scenario_list": 2}, "list of names"),
        (lambda k: (k, 0.5), {"scenario_list": "all"}, "list of names"),
    ],
)
def test_a_list_that_is_not_clear_is_refused(case, options, message):
    with pytest.raises(rg.InputError, match=message):
        numbered(case, **options).names()


def test_a_list_is_found_once_and_again_after_a_change():
    def case(k):
        calls.append(k)
        return k, 0.02

    calls = []
    problem = numbered(case)
    problem.support()
    calls.clear()
    assert clone(problem).law().support_size() == 50
    assert calls == []
    assert problem.set_params(case=lambda name: (1, 0.5)).law().support_size() == 2


def test_a_worker_whose_creator_reads_other_data_is_refused():
    prices = {"demand": 4}

    def creator(name):
        return shop(name, lambda name: (prices["demand"] + sputils.extract_num(name), 0.5))

    problem = rg.PyomoProblem(creator)
    fingerprint = problem.law_fingerprint()
    clone(problem).check_law(fingerprint)
    prices["demand"] = 5
    with pytest.raises(rg.InputError, match="A worker draws other scenarios"):
        clone(problem).check_law(fingerprint)


def test_mpisppys_sizes_example_runs(tmp_path, monkeypatch):
    # The installed example lacks its data files, so this writes three small ones.
    sizes = importlib.import_module("mpisppy.tests.examples.sizes.sizes")
    monkeypatch.setattr(sizes, "__file__", str(tmp_path / "sizes.py"))
    (tmp_path / "SIZES3").mkdir()
    for k in (1, 2, 3):
        (tmp_path / "SIZES3" / f"Scenario{k}.dat").write_text(
            "param NumSizes := 2; param Capacity := 60; param UnitReductionCost := 0.1;\n"
            "param DemandsFirstStage := 1 5 2 8; param UnitProductionCosts := 1 1 2 1.3;\n"
            f"param DemandsSecondStage := 1 {3 * k} 2 {5 * k}; param SetupCosts := 1 9 2 9;\n"
        )
    names = ["Scenario1", "Scenario2", "Scenario3"]
    form = sputils.create_EF(names, sizes.scenario_creator, {"scenario_count": 3})
    pyo.SolverFactory("appsi_highs").solve(form, options={"mip_rel_gap": 0})

    problem = rg.PyomoProblem(sizes.scenario_creator, scenario_count=3)
    solution = problem.solve(MEAN, *problem.support())
    assert solution.value == pytest.approx(pyo.value(form.EF_Obj))
    assert rg.exact_gap(problem, MEAN, solution.x) == pytest.approx(0, abs=0.01)
