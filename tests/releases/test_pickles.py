"""What a release pickled loads, shows what it showed then, and can be used further."""

import dataclasses
import json
import pickle
import pkgutil
import zipfile

import numpy as np
import pytest
import sklearn.exceptions
from sklearn.base import clone

import riskgap as rg
from riskgap import _moved
from tests.releases.release import each, each_pickle, each_release

import stored

pytestmark = pytest.mark.filterwarnings(
    "ignore::riskgap.RiskGapWarning", "ignore::sklearn.exceptions.InconsistentVersionWarning"
)


def assert_same(found, recorded, place="the result"):
    """Compare nested values. `found` may have more keys, and numbers may differ as solves do."""
    if isinstance(recorded, dict):
        for key, value in recorded.items():
            assert_same(found[key], value, f"{key} of {place}")
    elif np.asarray(recorded).dtype.kind != "f":
        assert found == recorded, place
    else:
        assert found == pytest.approx(recorded, rel=1e-5, abs=1e-7), place


@each("name", lambda release: release.recorded["parameters"])
def test_an_estimator_has_its_parameters_and_prints_and_clones(release, name):
    estimator = release.load(name)
    assert set(release.recorded["parameters"][name].split()) <= set(estimator.get_params())
    assert repr(estimator).startswith((type(estimator).__name__, "PyomoProblem.from_model("))
    copy = clone(estimator).set_params(**estimator.get_params(deep=False))
    assert repr(copy) == repr(estimator)
    assert set(vars(pickle.loads(pickle.dumps(estimator)))) >= set(vars(estimator)) - {"_cache"}


@each_pickle("problem")
def test_a_problem_samples_evaluates_and_solves(release, name):
    assert_same(
        stored.see_problem(release.load(name), **release.seen[name]["at"]),
        release.seen[name]["seen"],
    )


@each_pickle("law")
def test_a_law_draws_what_a_new_one_draws(release, name):
    law = release.load(name)
    new = release.stored.PROBLEMS[name.removeprefix("law/")]().law()
    assert law.n_columns == release.seen[name]
    old_draws, new_draws = (each.sample(4000, np.random.default_rng(0)) for each in (law, new))
    standard_error = new_draws.std(axis=0) * np.sqrt(2 / 4000)
    assert np.all(np.abs(old_draws.mean(axis=0) - new_draws.mean(axis=0)) <= 5 * standard_error)
    assert old_draws.std(axis=0) == pytest.approx(new_draws.std(axis=0), rel=0.15)


@each_pickle("measure")
def test_a_fitted_measure_scores_and_fits_again(release, name):
    measure = release.load(name)
    assert_same(stored.see_measure(measure), release.seen[name])
    assert_same(stored.see_measure(measure.fit(stored.LOSSES)), release.seen[name])


@each_pickle("estimator")
def test_a_fitted_gap_estimator_scores_and_fits_again(release, name):
    estimator = release.load(name)
    assert_same(stored.see_estimator(estimator), release.seen[name])
    assert_same(stored.see_estimator(estimator.fit(stored.DEMANDS)), release.seen[name])


@each_pickle("procedure")
def test_a_fitted_procedure_gives_levels_limits_and_advice(release, name):
    procedure = release.load(name)
    assert_same(stored.see_procedure(procedure), release.seen[name])
    assert_same(stored.see_interval(procedure.interval()), release.seen[name]["interval_"])
    interval = procedure.interval_
    margin_share = 1 - interval.estimate / interval.high if interval.high else 0
    assert procedure.advice().sampling_share == pytest.approx(margin_share, abs=1e-6)


@each_pickle("procedure")
def test_a_fitted_procedure_fits_again_as_its_clone_does(release, name):
    procedure = release.load(name)
    fitted_clone = stored.fit(name, clone(procedure))
    expected = fitted_clone.interval_
    stored.fit(name, procedure)
    if procedure.get_params().get("warm_start"):
        # It may keep the replications that the release solved, on another processor.
        assert procedure.gaps_.tolist() in (release.seen[name]["gaps"], fitted_clone.gaps_.tolist())
        assert procedure.interval_.high >= procedure.gaps_.mean()
    else:
        assert procedure.interval_ == expected
    if "piloted" not in name:  # A pilot run may come to choose better sizes.
        assert expected.n_samples == release.seen[name]["interval_"]["n_samples"]


@pytest.mark.slow
@each_release
@pytest.mark.parametrize("name", ["procedure/bagging-on-data", "procedure/exact", "search"])
def test_a_fitted_procedure_can_be_drawn(release, name, tmp_path):
    pytest.importorskip("matplotlib")
    rg.plot.save(release.load(name), tmp_path / "plot.svg")
    assert "Optimality gap" in (tmp_path / "plot.svg").read_text(encoding="utf-8")


@each_release
def test_a_search_keeps_its_result_and_searches_again(release):
    search = release.load("search")
    assert_same(stored.see_search(search), release.seen["search"])
    assert search.fit().interval_ == stored.search().fit().interval_


@each_release
def test_an_unfitted_procedure_fits(release):
    assert release.load("unfitted").fit().interval_ == stored.PROCEDURES["mrp"]().fit().interval_


@each_release
def test_an_interval_keeps_its_fields_and_is_a_value(release):
    interval = release.load("interval")
    assert_same(interval.to_dict(), release.seen["interval"])
    assert tuple(interval) == (0, release.seen["interval"]["high"])
    assert {interval} == {dataclasses.replace(interval)}
    assert "95% confidence" in str(interval) and repr(interval).startswith("GapInterval(")


@each_release
def test_the_dict_of_an_interval_builds_it_again(release):
    fields = {key: value for key, value in release.seen["interval"].items() if key != "relative"}
    assert rg.GapInterval(**fields | {"notes": tuple(fields["notes"])}) == release.load("interval")


@each_release
def test_a_solution_keeps_its_fields(release):
    solution = release.load("solution")
    assert_same(stored.see_solution(solution), release.seen["solution"])
    assert_same(stored.see_solution(dataclasses.replace(solution)), release.seen["solution"])
    assert repr(solution).startswith("SAASolution(")


@each_release
def test_advice_and_a_coverage_study_keep_their_figures(release):
    advice, study = release.load("advice"), release.load("coverage")
    assert_same(dataclasses.asdict(advice), release.seen["advice"])
    assert f"{advice.sampling_share:.0%}" in str(advice)
    assert_same([study.coverage, study.mean_bound, study.n_trials], release.seen["coverage"])


@each_release
def test_a_transformer_and_a_region_work(release):
    assert np.ravel(release.load("transformer").transform([[1.0], [6.0]])) == pytest.approx(
        [-5, -20]
    )
    assert release.load("region").violation(np.array([1.0, 0.5])) == ("row", 0, pytest.approx(0.5))


@each_release
def test_errors_keep_their_kinds(release):
    not_fitted, bad_input, stopped = release.load("errors")
    assert isinstance(not_fitted, sklearn.exceptions.NotFittedError)
    assert isinstance(bad_input, rg.InputError) and str(bad_input) == "b"
    assert isinstance(stopped, sklearn.exceptions.ConvergenceWarning)


@each_pickle("multistage")
def test_a_multistage_problem_samples_and_trains(release, name):
    assert_same(release.stored.see_multistage(release.load(name)), release.seen[name])


def setting_of(release, name):
    """Return a new copy of the problem that a pickled policy was made for, and its measure."""
    problem, risk, _ = release.stored.POLICIES[name.removeprefix("policy/")]
    return release.stored.MULTISTAGE[problem](), risk


@each_pickle("policy")
def test_a_policy_has_the_costs_that_it_had_even_if_pickled_again(release, name):
    problem, _ = setting_of(release, name)
    policy, recorded = release.load(name), release.seen[name]
    for copy in (policy, pickle.loads(pickle.dumps(policy))):
        assert_same(release.stored.see_policy(copy, problem, recorded["paths"]), recorded["seen"])
    assert "stages" in policy._repr_html_() and repr(policy).startswith("Policy(")


@each_pickle("policy")
def test_a_policy_can_be_asked_and_saved_once_its_problem_has_seen_it(release, name, tmp_path):
    problem, _ = setting_of(release, name)
    with pytest.raises(rg.InputError, match="check_candidate"):
        release.load(name).decide(0)
    policy = problem.check_candidate(release.load(name))
    paths = problem.sample(5, 0)
    if policy.method != "function":
        policy.save(tmp_path / "policy.json")
        again = rg.read_policy(tmp_path / "policy.json")
        assert problem.losses(again, paths).tolist() == problem.losses(policy, paths).tolist()
    assert policy.decide(0).x == pytest.approx(policy.x)


@each_pickle("policy")
def test_a_policy_can_be_simulated_and_assessed(release, name):
    problem, risk = setting_of(release, name)
    policy = release.load(name)
    simulation = problem.simulate(policy, 20, random_state=0)
    assert simulation.losses == pytest.approx(problem.losses(policy, simulation.paths))
    assert simulation.decisions[0][0] == pytest.approx(policy.x)

    if problem.samples_tree():
        interval = rg.assess(problem, risk, policy, n_replications=3, **stored.SIZES)
        assert 0 < interval.high < interval.candidate_risk
        return
    paths, probabilities = problem.support()
    recorded = release.seen[name]
    assert paths.tolist() == recorded["paths"]
    own_risk = risk.value(np.array(recorded["seen"]["losses"]), probabilities)
    optimum = problem.set_params(solver="auto").train(risk).lower_bound
    interval = rg.assess(problem, risk, policy, random_state=0)
    assert interval.high == pytest.approx(own_risk - optimum, abs=1e-4 * abs(optimum))


@each_pickle("policy-estimator")
def test_a_fitted_policy_gap_estimates(release, name):
    estimator, recorded = release.load(name), release.seen[name]
    assert_same(release.stored.see_policy_estimator(estimator, recorded["paths"]), recorded["seen"])


@each_pickle("simulation")
def test_a_simulation_keeps_its_paths_and_its_policy_repeats_it(release, name):
    simulation, recorded = release.load(name), release.seen[name]
    assert_same(release.stored.see_simulation(simulation), recorded)
    assert "6 paths" in repr(simulation) and "6 paths" in simulation._repr_html_()

    policy_name = name.replace("simulation/", "policy/")
    problem, _ = setting_of(release, policy_name)
    again = problem.simulate(release.load(policy_name), 6, random_state=0)
    assert_same(release.stored.see_simulation(again), recorded)


@each_pickle("comparison")
def test_a_comparison_and_its_json_give_the_same_verdict(release, name):
    recorded = release.seen[name]
    for comparison in (release.load(name), rg.Comparison.from_dict(recorded["dict"])):
        assert_same(release.stored.see_comparison(comparison), recorded["seen"])
        assert recorded["dict"].items() <= json.loads(json.dumps(comparison.to_dict())).items()
        assert "the best of the" in str(comparison) and "<table" in comparison._repr_html_()


@each_release
def test_the_table_of_released_names_covers_the_record(release):
    named = {(module, name) for name, module in release.recorded.get("homes", {}).items()}

    class Listener(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    with zipfile.ZipFile(release.folder / "pickles.zip") as archive:
        for name in archive.namelist():
            with archive.open(name) as file:
                Listener(file).load()
    private = {(m, name) for m, name in named if m.startswith("riskgap.") and "._" in m}
    listed = {
        (f"riskgap.{place}", name)
        for place, names in _moved.RELEASED.items()
        for name in names.split()
    }
    assert len(private) > 40 and private <= listed


@pytest.mark.parametrize("place", _moved.RELEASED)
def test_every_name_that_a_pickle_can_hold_resolves(place):
    for name in _moved.RELEASED[place].split():
        found = pickle.loads(f"criskgap.{place}\n{name}\n.".encode())
        assert found is pkgutil.resolve_name(f"{found.__module__}:{found.__qualname__}")
